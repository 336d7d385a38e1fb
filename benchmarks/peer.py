"""Stable-Baselines3, given our environment, scaling, reward shaping, networks and schedules."""

import math
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv

from wattsweep_agents.rllib.training.experience import Experience, shaped_rewards
from wattsweep_agents.rllib.training.scaling import Scaling
from wattsweep_envs.environments.vector_env import BatteryVectorEnv


class PeerEnv(VecEnv):
    """The native vector env in Stable-Baselines3's interface, as our networks see it."""

    def __init__(
        self, scenario: Any, params: Any, scaling: Scaling, kind: type = BatteryVectorEnv
    ) -> None:
        plant = scenario.per_command.plant
        options = {"autoreset_mode": "SameStep", "stagger": True, "repeat": params.repeat(plant)}
        self.envs = kind(params.envs, scenario, **options, **params.view)
        self.scaling, self.discount = scaling, params.discount(plant)
        spaces = self.envs.single_observation_space, self.envs.single_action_space
        super().__init__(params.envs, *spaces)

    def reset(self) -> np.ndarray:
        self.observations, _ = self.envs.reset(seed=self._seeds[0])
        return self.scaling.scaled(self.observations)

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> Any:
        before = self.observations
        self.observations, rewards, terminated, truncated, info = self.envs.step(self.actions)
        after, ends = info.get("final_obs", self.observations), terminated | truncated
        step = Experience(before, self.actions, rewards, after, terminated, ends)
        rewards = shaped_rewards(step, self.scaling.worth, self.discount) * self.scaling.reward_gain
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        for env in np.flatnonzero(ends):
            last = self.scaling.scaled(after[env])
            infos[env] = {"terminal_observation": last, "TimeLimit.truncated": truncated[env]}
        return self.scaling.scaled(self.observations), rewards, ends, infos

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs, attr_name)] * self.num_envs

    def close(self) -> None:
        self.envs.close()

    def _unsupported(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError("the copies are not separate objects")

    set_attr = env_method = env_is_wrapped = _unsupported


class EntropyDecay(BaseCallback):
    """Our PPO's falling entropy bonus, for which Stable-Baselines3 has no setting."""

    def __init__(self, params: Any) -> None:
        super().__init__()
        self.params = params

    def _on_rollout_start(self) -> None:
        remaining = 1 - self.model.num_timesteps / self.params.steps
        self.model.ent_coef = self.params.entropy_bonus * remaining

    def _on_step(self) -> bool:
        return True


def updates_per_iteration(params: Any) -> int:
    return round(params.envs * params.fragment_steps * params.updates_per_step)


def build_peer(name: str, env: PeerEnv, params: Any, seed: int) -> Any:
    knots = np.array(params.rate_schedule(params.learning_rate)).T
    sizes = [params.hidden_size] * params.hidden_layers
    activation = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}[params.activation]
    network = {"net_arch": sizes, "activation_fn": activation}
    shared = {
        "learning_rate": lambda left: float(np.interp((1 - left) * params.steps, *knots)),
        "batch_size": params.batch_size,
        "gamma": env.discount,
        "policy_kwargs": network,
        "seed": seed,
        "device": "cpu",
    }
    if name == "ppo":
        network["log_std_init"] = math.log(params.initial_noise)
        return sb3.PPO(
            "MlpPolicy",
            env,
            n_steps=params.fragment_steps,
            n_epochs=params.epochs,
            gae_lambda=params.gae_lambda,
            clip_range=params.clip,
            vf_coef=params.value_loss_weight,
            max_grad_norm=params.max_gradient_norm,
            **shared,
        )
    shared |= {
        "buffer_size": params.replay_capacity,
        "learning_starts": min(params.warm_up_steps, params.steps // 10),
        "tau": params.target_rate,
        "train_freq": params.fragment_steps,
        "gradient_steps": updates_per_iteration(params),
        "n_steps": params.n_step,
    }
    if name == "sac":
        temperature = f"auto_{params.initial_temperature}"
        return sb3.SAC(
            "MlpPolicy", env, ent_coef=temperature, target_entropy=params.target_entropy, **shared
        )
    width = env.action_space.shape[0]
    return sb3.TD3(
        "MlpPolicy",
        env,
        action_noise=NormalActionNoise(np.zeros(width), np.full(width, params.exploration_noise)),
        policy_delay=params.policy_delay,
        target_policy_noise=params.target_noise,
        target_noise_clip=params.target_noise_clip,
        **shared,
    )


def actor_layers(name: str, model: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    """The weights and biases, as `actor_policy` takes them."""
    if name == "ppo":
        parts = [model.policy.mlp_extractor.policy_net, model.policy.action_net]
    else:
        parts = [model.actor.latent_pi, model.actor.mu] if name == "sac" else [model.actor.mu]
    return [
        (layer.weight.numpy(force=True).T.copy(), layer.bias.numpy(force=True)[None].copy())
        for layer in torch.nn.ModuleList(parts).modules()
        if isinstance(layer, torch.nn.Linear)
    ]
