"""Train Stable-Baselines3's PPO, import it, and compare it with one of wattsweep's agents."""

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import wattsweep

STEPS = 100_000
torch.set_num_threads(1)  # more threads slow a network this small


def make_env():
    return gymnasium.make("wattsweep_envs:wattsweep/Battery-v1", scenario="demo-installed")


env = VecNormalize(DummyVecEnv([make_env] * 8))
model = PPO("MlpPolicy", env, n_steps=128, batch_size=256, seed=0).learn(STEPS)
wattsweep.import_policy(model, env, "my-policy")

agents = {"mine": {"policy": "my-policy"}, "timer": {"trials": 5}}
result = wattsweep.run({"name": "mine", "agents": agents}, "demo-installed")
print(result.to_frame()[["agent", "saving_share"]])
