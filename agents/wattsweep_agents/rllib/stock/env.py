"""The vector environment as a network should see it, since RLlib's own filters are not exported."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from gymnasium.vector import VectorWrapper

from wattsweep_agents.rllib.params import NetworkParams
from wattsweep_agents.rllib.training.experience import Experience, shaped_rewards
from wattsweep_agents.rllib.training.scaling import Scaling
from wattsweep_envs.environments.vector_env import BatteryVectorEnv
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.views.plugins import PackedPlugins


@dataclass(frozen=True, eq=False)
class EnvRecipe:
    scenario: Scenario
    params: NetworkParams
    scaling: Scaling
    discount: float
    plugins: PackedPlugins | None = None
    """For a remote runner, in whose process the user has registered nothing."""

    def __deepcopy__(self, memo: Any) -> Self:
        """RLlib copies its config many times over, and the data never changes."""
        return self


class ScaledEnvs(VectorWrapper):
    """Standardised features and scaled rewards, from RLlib's `env_config` with a `recipe`."""

    env: BatteryVectorEnv

    def __init__(self, env_config: Mapping[str, Any]) -> None:
        recipe: EnvRecipe = env_config["recipe"]
        if recipe.plugins:
            recipe.plugins.install()
        count, scenario, params = env_config["num_envs"], recipe.scenario, recipe.params
        repeat = params.repeat(scenario.plant)
        super().__init__(
            BatteryVectorEnv(count, scenario, stagger=True, repeat=repeat, **params.view)
        )
        self._scaling, self._discount = recipe.scaling, recipe.discount
        self._worth = recipe.scaling.worth * params.credit_storage
        self._observations = np.empty(0)
        self.next_seed: int | None = None
        """The seed of the next reset, for which RLlib gives none."""

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        seed, self.next_seed = self.next_seed if seed is None else seed, None
        self._observations, _ = self.env.reset(seed=seed, options=options)
        return self._scaled(), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Without `info`, which RLlib would copy into every episode."""
        if np.isnan(actions).any():
            raise FloatingPointError("training diverged: the actions are NaN. Lower the rates.")
        before = self._observations
        self._observations, rewards, terminated, truncated, info = self.env.step(actions)
        step = Experience(before, actions, rewards, self._observations, terminated, truncated)
        has_moved = info["_soc"]  # the others have only begun a new episode
        rewards = shaped_rewards(step, self._worth, self._discount) * has_moved
        return self._scaled(), rewards * self._scaling.reward_gain, terminated, truncated, {}

    def _scaled(self) -> np.ndarray:
        return self._scaling.scaled(self._observations)
