"""The deep agents. Ray and torch are imported when one is built, not when it is looked up."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from wattsweep_agents.direct.agent import OBSERVATION as DIRECT_OBSERVATION
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.residual.policy import BaseController
from wattsweep_agents.rllib.export import actor_policy
from wattsweep_agents.rllib.params import (
    DEFAULTS_IN_MARKET,
    DEFAULTS_WITH_CONTROL,
    ROUNDS,
    DdpgParams,
    DeepParams,
    PpoParams,
    SacParams,
)
from wattsweep_agents.rllib.training.devices import one_thread
from wattsweep_agents.rllib.training.scaling import Scaling
from wattsweep_envs.scenarios.scenario import Scenario

DeepParamsT = TypeVar("DeepParamsT", bound=DeepParams)

# Narrow, and around the defaults: a sweep can afford few trials of a network.
_SHARED_SPACE = {
    "learning_rate": {"log": [1e-3, 6e-3]},
    "learning_rate_decay": {"choice": ["linear", "exponential"]},
    "hourly_discount": {"uniform": [0.985, 0.999]},
    "hidden_size": {"choice": [32, 64]},
}
# With `control`, the defaults are those that did best on the benchmark's tuning sites.
_TUNED = {
    **DEFAULTS_WITH_CONTROL,
    "observation": (*DIRECT_OBSERVATION, "soc"),
    "action_mode": "target",
    "hidden_size": 32,
    "learning_rate": 4e-3,
}
_TUNED_OFF_POLICY = {**_TUNED, "steps": 120_000, "n_step": 1}
_SHARED_WITH_CONTROL = {
    "action_mode": {"choice": ["target", "anchored"]},
    "hidden_size": 32,
    "learning_rate": {"log": [3e-3, 6e-3]},
    "learning_rate_decay": "linear",
    "hourly_discount": {"uniform": [0.99, 0.999]},
}


class DeepAgent(Agent[DeepParamsT]):
    """Runs an RLlib Algorithm in whole iterations, so rounds do not change what it learns."""

    rounds = ROUNDS
    is_stochastic = True
    defaults_with_control: ClassVar[Mapping[str, Any]] = DEFAULTS_WITH_CONTROL
    defaults_in_market = DEFAULTS_IN_MARKET
    space_in_market: ClassVar[Mapping[str, Any]] = {"action_mode": "anchored"}
    is_squashed: ClassVar[bool] = True
    """Whether the actor's output passes through tanh."""

    def __init__(self, scenario: Scenario, params: DeepParamsT, seed: int) -> None:
        from wattsweep_agents.rllib.configs import build_algorithm

        super().__init__(scenario, params, seed)
        self.base = BaseController.fit(scenario, params)
        training = self.base.training(scenario)
        self.scaling = Scaling.fit(training, self.params)
        self.algorithm = build_algorithm(training, self.params, self.scaling, seed)

    @classmethod
    def extra_cpus(cls, params: DeepParamsT) -> int:
        return params.env_runners

    def train(self, until: float = 1.0) -> dict[str, float]:
        with one_thread():
            while self.steps < round(until * self.params.steps):
                self.algorithm.train()  # type: ignore[no-untyped-call]
                self.steps = self.algorithm.steps_sampled
        return dict(self.algorithm.diagnostics)

    def policy(self) -> CausalPolicy:
        layers, plant = self.algorithm.module.actor.to_numpy(), self.scenario.plant
        learnt = actor_policy(layers, self.scaling, self.params, plant, squashed=self.is_squashed)
        return self.base.policy(learnt)

    def save(self, directory: Path) -> None:
        self.algorithm.save_to_path(directory.resolve(), filesystem=_local_files())

    def restore(self, directory: Path) -> None:
        self.algorithm.restore_from_path(directory.resolve(), filesystem=_local_files())
        self.steps = self.algorithm.steps_sampled

    def close(self) -> None:
        self.algorithm.stop()  # type: ignore[no-untyped-call]


class PpoAgent(DeepAgent[PpoParams]):
    """Proximal policy optimisation: a network that learns from many cheap, fresh steps.

    See Schulman et al. (2017), arXiv:1707.06347. Advantages are those of Schulman et al. (2016),
    arXiv:1506.02438.
    """

    name = "ppo"
    Params = PpoParams
    is_squashed = False
    search_space: ClassVar[Mapping[str, Any]] = {
        **_SHARED_SPACE,
        "action_levels": {"choice": [5, 9, None]},
        "gae_lambda": {"uniform": [0.8, 0.95]},
        "entropy_bonus": {"log": [3e-3, 3e-2]},
    }
    # A continuous level charges at any rate, which did better than five modes and costs less.
    defaults_with_control: ClassVar[Mapping[str, Any]] = {
        **_TUNED,
        "steps": 1_000_000,
        "action_levels": None,
        "activation": "tanh",
        "initial_noise": 0.3,
        "entropy_bonus": 1e-3,
        "gae_lambda": 0.9,
    }
    space_with_control: ClassVar[Mapping[str, Any]] = {
        **_SHARED_WITH_CONTROL,
        "action_levels": None,
        "entropy_bonus": {"log": [1e-4, 3e-3]},
        "gae_lambda": {"uniform": [0.87, 0.93]},
    }


class SacAgent(DeepAgent[SacParams]):
    """Soft actor-critic: networks that learn from replayed steps and keep exploring.

    See Haarnoja et al. (2018), arXiv:1812.05905.
    """

    name = "sac"
    Params = SacParams
    search_space: ClassVar[Mapping[str, Any]] = {
        **_SHARED_SPACE,
        "n_step": {"int": [1, 4]},
        "target_entropy": {"uniform": [-2.0, -0.5]},
    }
    defaults_with_control: ClassVar[Mapping[str, Any]] = _TUNED_OFF_POLICY
    space_with_control: ClassVar[Mapping[str, Any]] = {
        **_SHARED_WITH_CONTROL,
        "n_step": {"int": [1, 2]},
    }


class DdpgAgent(DeepAgent[DdpgParams]):
    """Deep deterministic policy gradient, by default with TD3's twin critics and delayed actor.

    See Lillicrap et al. (2015), arXiv:1509.02971, and for TD3 Fujimoto et al. (2018),
    arXiv:1802.09477.
    """

    name = "ddpg"
    Params = DdpgParams
    search_space: ClassVar[Mapping[str, Any]] = {
        **_SHARED_SPACE,
        "n_step": {"int": [1, 4]},
        "exploration_noise": {"uniform": [0.15, 0.5]},
    }
    defaults_with_control: ClassVar[Mapping[str, Any]] = {
        **_TUNED_OFF_POLICY,
        "hidden_size": 64,
        "exploration_noise": 0.5,
        "target_rate": 0.1,
    }
    space_with_control: ClassVar[Mapping[str, Any]] = {
        **_SHARED_WITH_CONTROL,
        "hidden_size": 64,
        "n_step": {"int": [1, 2]},
        "exploration_noise": {"uniform": [0.3, 0.6]},
    }


def _local_files() -> Any:
    """Without it, RLlib parses a path as a URI."""
    from pyarrow.fs import LocalFileSystem

    return LocalFileSystem()
