"""Training through RLlib's remote env runners, on a live Ray."""

import math

import pytest

from registering import own_plugins  # noqa: F401
from sites import make_scenario
from wattsweep.runner.ray_session import ray_session
from wattsweep_agents.rllib.agents import SacAgent
from wattsweep_agents.rllib.algorithms.ddpg import DdpgConfig
from wattsweep_agents.rllib.algorithms.ppo import PpoConfig
from wattsweep_agents.rllib.algorithms.sac import SacConfig
from wattsweep_agents.rllib.stock.agent import StockAgent
from wattsweep_envs import register_feature, register_reward_term

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module", autouse=True)
def _ray(tmp_path_factory):
    with ray_session(tmp_path_factory.mktemp("ray"), cpus=2):
        yield


@pytest.mark.parametrize(
    ("config", "settings"),
    [
        (PpoConfig, {"train_batch_size_per_learner": 256, "num_epochs": 2}),
        (SacConfig, {"num_steps_sampled_before_learning_starts": 0, "training_intensity": 8}),
        (DdpgConfig, {"num_steps_sampled_before_learning_starts": 0, "training_intensity": 8}),
    ],
)
def test_trains_on_a_standard_env_with_a_remote_runner(config, settings):
    config = config().environment("Pendulum-v1").training(**settings)
    config.env_runners(num_env_runners=1, num_envs_per_env_runner=2, rollout_fragment_length=128)
    algorithm = config.build_algo()
    try:
        algorithm.train()
        weights = algorithm.module.actor.weight_0.numpy(force=True).copy()
        result = algorithm.train()
        (sampled_with,) = algorithm.env_runner_group.foreach_env_runner(
            lambda runner: runner.module.actor.weight_0.numpy(force=True), local_env_runner=False
        )
    finally:
        algorithm.stop()
    assert result["num_env_steps_sampled_lifetime"] >= 512
    assert math.isfinite(result["learners"]["default_policy"]["policy_loss"])
    assert (sampled_with == weights).all()
    assert (algorithm.module.actor.weight_0.numpy(force=True) != weights).any()


def test_an_agent_with_remote_runners_resumes_exactly(tmp_path):
    # Each runner is a process of its own, which these two must reach.
    register_feature(lambda timeline, plant: timeline.pv_kw > 1, name="is_sunny")
    register_reward_term(lambda plant, interval, before, flow: flow.soc, name="charged")
    view = {"observation": ["soc", "is_sunny"], "reward": {"saving": 1, "charged": 0.01}}
    params = SacAgent.Params(steps=1600, env_runners=2, envs=4, episode_days=1, **view)
    assert SacAgent.extra_cpus(params) == 2
    agent = SacAgent(make_scenario(), params, 0)
    try:
        agent.train(0.5)
        agent.save(tmp_path)
        agent.train()
        unbroken = agent.policy().model
        agent.restore(tmp_path)
        assert agent.policy().model != unbroken
        agent.train()
        assert agent.policy().model == unbroken
    finally:
        agent.close()


@pytest.mark.parametrize("algorithm", ["PPO", "APPO"])
def test_a_stock_algorithm_goes_on_from_a_checkpoint_with_a_remote_runner(algorithm, tmp_path):
    register_feature(lambda timeline, plant: timeline.pv_kw > 1, name="is_sunny")
    params = StockAgent.Params(
        algorithm=algorithm,
        steps=2000,
        observation=["soc", "is_sunny"],
        config={"num_env_runners": 1},
    )
    assert StockAgent.extra_cpus(params) == 1
    agent = StockAgent(make_scenario(), params, 0)
    try:
        agent.train(0.5)
        agent.save(tmp_path)
        halfway = agent.policy().model
        agent.train()
        unbroken = agent.policy().model
        agent.restore(tmp_path)
        assert agent.policy().model == halfway != unbroken
        agent.train()
        assert agent.steps >= 2000 and agent.policy().model != halfway
    finally:
        agent.close()
