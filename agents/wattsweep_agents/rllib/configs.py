"""From an agent's parameters to an RLlib Algorithm."""

from typing import Any

from gymnasium.vector import AutoresetMode

from wattsweep_agents.rllib.algorithms.algorithm import ArrayAlgorithm
from wattsweep_agents.rllib.params import DeepParams
from wattsweep_agents.rllib.training.devices import has_gpu
from wattsweep_agents.rllib.training.scaling import Scaling
from wattsweep_envs.environments.env import action_space, observation_space
from wattsweep_envs.environments.vector_env import BatteryVectorEnv
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.views.plugins import PackedPlugins

ENV_ID = "wattsweep_envs:wattsweep/Battery-v0"
"""The prefix has Gymnasium import the package, and so register the id, in an env runner."""


def build_algorithm(
    scenario: Scenario, params: DeepParams, scaling: Scaling, seed: int
) -> ArrayAlgorithm:
    """The agent's own config, completed with what all share: the site, sampling and the layers."""
    config = params.own_config()
    config.training(gamma=params.discount(scenario.plant))
    worth = scaling.worth.tolist() if params.credit_storage else None
    config.rewards(gain=scaling.reward_gain, observation_worth=worth, limit=params.reward_limit)
    config.rl_module(model_config=config.model_config | _model_config(params, scaling, seed))
    config.learners(num_gpus_per_learner=int(has_gpu()))
    config.env_runners(
        num_env_runners=params.env_runners,
        num_envs_per_env_runner=params.envs,
        rollout_fragment_length=params.fragment_steps,
        gym_env_vectorize_mode="vector_entry_point",
        # The trial reserves their CPUs, and its seeds take turns on them.
        num_cpus_per_env_runner=0,
    )
    config.environment(
        observation_space=observation_space(params), action_space=action_space(params)
    )
    repeat = params.repeat(scenario.plant)
    env_config = {"scenario": scenario, "stagger": True, "repeat": repeat, **params.view}
    envs = None
    if params.env_runners:
        config.environment(ENV_ID, env_config=env_config)
        config.plugins = PackedPlugins.of_this_process()
    else:
        env_config["group_size"] = params.envs_a_group(scenario.plant)
        envs = BatteryVectorEnv(params.envs, autoreset_mode=AutoresetMode.SAME_STEP, **env_config)
    algorithm: ArrayAlgorithm = config.algo_class(config, envs=envs)
    return algorithm


def _model_config(params: DeepParams, scaling: Scaling, seed: int) -> dict[str, Any]:
    return {
        "fcnet_hiddens": [params.hidden_size] * params.hidden_layers,
        "fcnet_activation": params.activation,
        "centre": scaling.centre.tolist(),
        "gain": scaling.gain.tolist(),
        "seed": seed,
    }
