"""One of RLlib's Algorithms, trained in whole iterations."""

import math
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import ray
from ray import cloudpickle
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.utils.metrics import (
    ENV_RUNNER_RESULTS,
    EPISODE_RETURN_MEAN,
    LEARNER_RESULTS,
    NUM_ENV_STEPS_SAMPLED_LIFETIME,
)

from wattsweep_agents.rllib.stock.env import EnvRecipe, ScaledEnvs
from wattsweep_agents.rllib.stock.internals import build
from wattsweep_agents.rllib.stock.params import StockParams
from wattsweep_agents.rllib.stock.randomness import RandomState
from wattsweep_agents.rllib.stock.settings import algorithm_config
from wattsweep_agents.rllib.training.devices import has_gpu, one_thread
from wattsweep_agents.rllib.training.learner import rates_kept
from wattsweep_agents.rllib.training.scaling import Scaling
from wattsweep_envs.environments.env import action_space, observation_space
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.views.plugins import PackedPlugins

_LOGGED = (
    *("total_loss", "policy_loss", "vf_loss", "vf_explained_var", "entropy", "mean_kl_loss"),
    *("qf_loss", "qf_mean", "td_error_mean", "alpha_value"),
)
"""Those of the Learner's metrics that tell how learning goes. Each algorithm has some."""
_WEIGHT_LIMIT = 1e6
"""Far beyond any sound weight. RLlib zeroes gradients that overflow, so few ever turn NaN."""
_RATES = ("lr", "actor_lr", "critic_lr", "alpha_lr")
_COEFFICIENTS = ("curr_log_alpha", "curr_kl_coeffs_per_module")
"""SAC's temperature and the weight of the KL penalty, which RLlib's state leaves out."""


class StockRun:
    def __init__(
        self, scenario: Scenario, params: StockParams, scaling: Scaling, seed: int
    ) -> None:
        self._config, self._seed = _config_on(scenario, params, scaling), seed
        self.steps = 0
        self.diagnostics: dict[str, float] = {}
        self._start()

    @property
    def module(self) -> Any:
        """The Learner's, which is never behind that of a runner."""
        return self._learner.module[DEFAULT_MODULE_ID]

    def train(self, until_steps: int) -> None:
        with self._isolated():
            while self.steps < until_steps:
                try:
                    result = self.algorithm.train()
                except RuntimeError, ValueError:  # torch's distributions refuse NaN
                    self._check_weights()
                    raise
                self._check_weights()
                self._record(result)

    def checkpoint(self) -> bytes:
        """RLlib's state, and what else has been learnt. Its own files would hold the scenario."""
        learnt = {name: tensor.item() for name, tensor in self._coefficients().items()}
        state = {
            "algorithm": self.algorithm.get_state(),
            "left_out": learnt | {"replay": self.algorithm.local_replay_buffer},
            "own": (self.steps, self.diagnostics),
        }
        return bytes(cloudpickle.dumps(state))

    def restore(self, checkpoint: bytes) -> None:
        """As in RLlib, the environments start new episodes."""
        state = pickle.loads(checkpoint)
        self.steps, self.diagnostics = state["own"]
        self.close()  # an Algorithm silently keeps weights that it counts as newer
        self._start()
        sampled = {NUM_ENV_STEPS_SAMPLED_LIFETIME: self.steps}  # DQN explores by this count
        is_scheduled = any(isinstance(self._config.get(rate), list) for rate in _RATES)
        with self._isolated(), nullcontext() if is_scheduled else rates_kept(self._learner):
            self.algorithm.set_state(state["algorithm"])
            self.algorithm.env_runner_group.foreach_env_runner(lambda it: it.set_state(sampled))
        self.algorithm.local_replay_buffer = state["left_out"]["replay"]
        for name, tensor in self._coefficients().items():
            tensor.data.fill_(state["left_out"].get(name, tensor.item()))

    def close(self) -> None:
        self.algorithm.stop()

    def _start(self) -> None:
        """A restored run gets new random streams, so that it does not repeat its first episodes."""
        seed, restart = self._seed, [self.steps] if self.steps else []

        def seed_runner(runner: Any) -> None:
            # RLlib's `seed` adds the runner's index, so adjacent seeds would share streams.
            entropy = [seed, 1 + runner.worker_index, *restart]
            runner.env.env.next_seed = int(np.random.default_rng(entropy).integers(2**31))
            RandomState.seeded(entropy).install()

        self._random = RandomState.seeded([seed])
        with self._isolated():
            self.algorithm = build(self._config)
            self.algorithm.env_runner_group.foreach_env_runner(
                seed_runner, local_env_runner=not self._config.num_env_runners
            )
        self._learner = next(iter(self.algorithm.learner_group.foreach_learner(lambda x: x))).get()
        if self.algorithm.local_replay_buffer is not None:
            self.algorithm.local_replay_buffer.rng = np.random.default_rng(seed)

    def _coefficients(self) -> dict[str, Any]:
        names = (name for name in _COEFFICIENTS if hasattr(self._learner, name))
        return {name: getattr(self._learner, name)[DEFAULT_MODULE_ID] for name in names}

    @contextmanager
    def _isolated(self) -> Iterator[None]:
        """RLlib then neither changes the process's random state nor depends on it."""
        with one_thread(), self._random.in_use():
            yield

    def _record(self, result: dict[str, Any]) -> None:
        sampling = result.get(ENV_RUNNER_RESULTS, {})
        self.steps = int(sampling.get(NUM_ENV_STEPS_SAMPLED_LIFETIME, self.steps))
        learning = result.get(LEARNER_RESULTS, {}).get(DEFAULT_MODULE_ID, {})
        found = {name: learning.get(name) for name in _LOGGED}
        found[EPISODE_RETURN_MEAN] = sampling.get(EPISODE_RETURN_MEAN)
        values = {name: float(np.mean(x)) for name, x in found.items() if x is not None}
        self.diagnostics |= {name: x for name, x in values.items() if math.isfinite(x)}

    def _check_weights(self) -> None:
        if not all(weights.abs().max() < _WEIGHT_LIMIT for weights in self.module.parameters()):
            raise FloatingPointError(
                f"training diverged after step {self.steps}: the weights have run away. "
                "Lower the learning rates in config."
            )


def _config_on(scenario: Scenario, params: StockParams, scaling: Scaling) -> Any:
    if params.env_runners and not ray.is_initialized():
        raise InputError(
            f"config.num_env_runners = {params.env_runners} needs a running Ray, and none is "
            "started for you. Train in a sweep, connect to Ray first, or set it to 0."
        )
    config = algorithm_config(params.algorithm, params.steps, params.config)
    if "gamma" not in params.config:
        config.training(gamma=params.discount(scenario.plant))
    plugins = PackedPlugins.of_this_process() if params.env_runners else None
    recipe = EnvRecipe(scenario, params, scaling, config.gamma, plugins)
    config.environment(ScaledEnvs, env_config={"recipe": recipe})
    config.environment(
        observation_space=observation_space(params), action_space=action_space(params)
    )
    # The trial reserves the runners' CPUs, and its seeds take turns on them.
    config.env_runners(gym_env_vectorize_mode="vector_entry_point", num_cpus_per_env_runner=0)
    return config.learners(num_gpus_per_learner=int(has_gpu()))
