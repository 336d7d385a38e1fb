"""From the parameters of `rllib` to one of RLlib's own configs."""

import inspect
from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any

from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.algorithms.appo import APPOConfig
from ray.rllib.algorithms.dqn import DQNConfig
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.algorithms.sac import SACConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig

from wattsweep_agents.rllib.params import ROUNDS
from wattsweep_agents.rllib.stock.export import ACTIVATIONS
from wattsweep_agents.rllib.stock.read_settings import ALIASES, SAMPLING
from wattsweep_agents.rllib.training.internals import hushed
from wattsweep_envs.support.errors import suggest

CONFIGS: dict[str, type[AlgorithmConfig]] = {
    "PPO": PPOConfig,
    "SAC": SACConfig,
    "APPO": APPOConfig,
    "DQN": DQNConfig,
}

_BATCH, _MODEL, _REPLAY = "train_batch_size_per_learner", "model_config", "replay_buffer_config"
_MODEL_KEYS = tuple(
    field.name
    for field in fields(DefaultModelConfig)
    if not any(word in field.name for word in ("conv", "lstm", "seq_len"))
)
_OLD_MODEL_KEY = f"RLlib's new API stack ignores it. Use {_MODEL}."
_REFUSED = {
    "seed": "The sweep gives each trial its seeds.",
    "env": "The scenario is the environment.",
    "env_config": "Write the keys of the view, such as observation, beside config.",
    "observation_filter": "Features are standardised already, and a filter would not be exported.",
    "num_learners": "A trial has one Learner, in its own process.",
    "use_lstm": "An exported policy keeps no state. Give it features of the past instead.",
    "lr_schedule": "Give lr as a list of [step, rate].",
    "entropy_coeff_schedule": "Give entropy_coeff as a list of [step, weight].",
    **dict.fromkeys(("model", "q_model_config", "policy_model_config", "hiddens"), _OLD_MODEL_KEY),
}


def starting_settings(algorithm: str, steps: int) -> dict[str, Any]:
    """Where a trial departs from RLlib's defaults, which are sized for far larger problems.

    Under a small budget, an iteration shrinks so that every round has one.
    """
    steps_a_round = max(steps // ROUNDS, 2)
    envs = min(32, steps_a_round // 2)
    model = {"fcnet_hiddens": [64, 64], "fcnet_activation": "relu", "fusionnet_hiddens": []}
    shared = {"num_env_runners": 0, "num_envs_per_env_runner": envs, _MODEL: model}
    if algorithm == "PPO":
        batch = min(2048, steps_a_round // envs * envs)
        return shared | {
            _BATCH: batch,
            "minibatch_size": min(512, batch),
            "num_epochs": 4,
            "lr": [[0, 3e-3], [steps, 1e-4]],
            "lambda_": 0.85,
            "entropy_coeff": 0.003,
        }
    if algorithm == "APPO":
        fragment = min(16, steps_a_round // envs)
        return shared | {
            _BATCH: envs * fragment,
            "rollout_fragment_length": fragment,
            "lr": [[0, 2e-3], [steps, 1e-4]],
            "entropy_coeff": 0.003,
            "circular_buffer_num_batches": 2,
        }
    replaying = shared | {
        _BATCH: min(128, steps_a_round),
        "num_steps_sampled_before_learning_starts": min(1500, steps_a_round),
        # Its trees are laid out in full, in memory and in every checkpoint.
        _REPLAY: {"capacity": min(2 * steps + envs, 100_000)},
    }
    if algorithm == "SAC":
        rates = dict.fromkeys(("actor_lr", "critic_lr", "alpha_lr"), 3e-3)
        return replaying | rates | {"initial_alpha": 0.05, "tau": 0.05}
    return replaying | {"lr": 2e-3, "epsilon": [[0, 1.0], [max(steps // 3, 1), 0.05]]}


def algorithm_config(algorithm: str, steps: int, written: Mapping[str, Any]) -> Any:
    """The config without its environment, or a `ValueError` that names the setting at fault."""
    config: Any = CONFIGS[algorithm]()
    given = {ALIASES.get(key, key): value for key, value in written.items()}
    _check_keys(given, [*_training_keys(config), *SAMPLING, _MODEL], "config", algorithm)
    _check_numbers(given, config)
    starting = starting_settings(algorithm, steps)
    model = starting.pop(_MODEL) | _checked_model(given.pop(_MODEL, {}), algorithm)
    settings: dict[str, Any] = starting | given
    try:
        if _REPLAY in starting:
            settings[_REPLAY] = starting[_REPLAY] | settings[_REPLAY]
        if "minibatch_size" in starting and "minibatch_size" not in given:
            settings["minibatch_size"] = min(settings["minibatch_size"], settings[_BATCH])
        with hushed():
            config.env_runners(**{k: settings.pop(k) for k in SAMPLING if k in settings})
            config.training(**settings).rl_module(model_config=model)
            config.learners(num_learners=0, num_aggregator_actors_per_learner=0)
            config.validate()
    except (AssertionError, AttributeError, TypeError, ValueError) as error:
        reason = " ".join(str(error).partition("\nTo suppress")[0].split())
        raise ValueError(f"RLlib's {algorithm} refuses config: {reason}") from None
    # An iteration that is timed would make a run unrepeatable, and so would a replaced runner.
    config.reporting(min_time_s_per_iteration=0, min_sample_timesteps_per_iteration=0)
    return config.fault_tolerance(restart_failed_env_runners=False).debugging(log_sys_usage=False)


def _training_keys(config: AlgorithmConfig) -> list[str]:
    """Each class of config takes some keywords, and hands the rest to its parent."""
    methods = [vars(cls)["training"] for cls in type(config).__mro__ if "training" in vars(cls)]
    return [
        name
        for method in methods
        for name, parameter in inspect.signature(method).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in _REFUSED
    ]


def _check_numbers(given: Mapping[str, Any], defaults: AlgorithmConfig) -> None:
    """RLlib would meet a word in a number's place only in the middle of training."""
    for key, value in given.items():
        is_word = isinstance(value, str) and value != "auto"
        if is_word and isinstance(getattr(defaults, key, None), int | float):
            raise ValueError(f"config.{key} = {value!r} should be a number, true or false.")


def _checked_model(model: Any, algorithm: str) -> dict[str, Any]:
    where = f"config.{_MODEL}"
    if not isinstance(model, Mapping):
        raise ValueError(f"{where} should be a mapping, as in {{fcnet_hiddens: [64, 64]}}.")
    _check_keys(model, _MODEL_KEYS, where, algorithm)
    for key, value in model.items():
        if key.endswith("_activation") and value not in ACTIVATIONS:
            choices = ", ".join(ACTIVATIONS)
            raise ValueError(f"{where}.{key} = {value!r} cannot be exported. Use one of {choices}.")
        is_sizes = isinstance(value, list) and all(type(n) is int and n > 0 for n in value)
        if key.endswith("_hiddens") and not is_sizes:
            raise ValueError(f"{where}.{key} = {value!r} should list layer sizes, as in [64, 64].")
    return dict(model)


def _check_keys(
    given: Mapping[str, Any], known: Collection[str], where: str, algorithm: str
) -> None:
    for key in given:
        if key in _REFUSED:
            raise ValueError(f"{where}.{key} cannot be set. {_REFUSED[key]}")
        if key not in known:
            hint = f"Write it under {_MODEL}." if key in _MODEL_KEYS else suggest(key, list(known))
            raise ValueError(f"{where}.{key} is not a setting of {algorithm} here. {hint}")
