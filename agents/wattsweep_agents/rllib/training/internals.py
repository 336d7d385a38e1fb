"""Our algorithms' uses of RLlib's private names. After an upgrade, look here first."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import ray
import torch
from ray._private import ray_constants
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner

from wattsweep_envs.environments.vector_env import BatteryVectorEnv

_POSITION = ("_ongoing_episodes", "_cached_to_module", "_shared_data", "_needs_initial_reset")
"""The attributes in which an env runner keeps its place in its episodes."""


class QuietAlgorithm(Algorithm):
    """An Algorithm that prints nothing, makes no folder and opens no socket as it is built."""

    def __init__(self, config: AlgorithmConfig, **kwargs: Any) -> None:
        # With this setting on and no Ray running, Ray would look for this node's address by
        # connecting a socket to a public one.
        was_enabled = ray_constants.ENABLE_RAY_CLUSTER
        ray_constants.ENABLE_RAY_CLUSTER = was_enabled and ray.is_initialized()
        try:
            with hushed():
                super().__init__(config, **kwargs)
        finally:
            ray_constants.ENABLE_RAY_CLUSTER = was_enabled

    def _setup_logdir(self) -> None:
        """Outside Tune, each Algorithm would leave an empty folder in ~/ray_results."""
        if self._storage:
            super()._setup_logdir()  # type: ignore[no-untyped-call]


class SelfContainedAlgorithm(QuietAlgorithm):
    def _create_local_replay_buffer_if_necessary(self, config: Any) -> None:
        """`ArrayReplay` takes its place."""


class ResumableEnvRunner(SingleAgentEnvRunner):
    """RLlib's env runner, with random streams of its own and a position that can be saved."""

    module: Any
    env: Any

    def make_env(self) -> None:
        """A runner is a process of its own, in which the user has registered nothing."""
        if plugins := getattr(self.config, "plugins", None):
            plugins.install()
        super().make_env()

    def seed_streams(self, seed: int) -> None:
        """RLlib adds the runner's index to the seed, so adjacent seeds would share streams."""
        self.module.random = np.random.default_rng([seed, self.worker_index])
        self._seed = int(self.module.random.integers(2**31))

    def get_position(self) -> dict[str, Any]:
        position = {"random": self.module.random.bit_generator.state}
        if isinstance(self.env.unwrapped, BatteryVectorEnv):
            position["env"] = self.env.unwrapped.get_state()
            position["runner"] = {name: getattr(self, name) for name in _POSITION}
        return position

    def set_position(self, position: dict[str, Any]) -> None:
        """Other environments have no state to save, and start new episodes."""
        self.module.random.bit_generator.state = position["random"]
        if "env" in position:
            self.env.unwrapped.set_state(position["env"])
            vars(self).update(position["runner"])


def adam_step(optimiser: Any, max_norm: float | None) -> None:
    """Clip the gradients of the optimiser's one group, step and clear them, if it has any."""
    (group,) = optimiser.param_groups
    gradients = [parameter.grad for parameter in group["params"]]
    if gradients[0] is None:
        return
    if max_norm is not None:
        excess = torch.stack([gradient.norm() for gradient in gradients]).norm() / max_norm
        if excess > 1:
            for gradient in gradients:
                gradient.div_(excess)
    optimiser.step()
    for parameter in group["params"]:  # `zero_grad` takes several times as long
        parameter.grad = None


@contextmanager
def hushed() -> Iterator[None]:
    """RLlib announces its API stack, and warns of its own deprecated calls."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.WARNING))
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
