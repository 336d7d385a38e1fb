"""The parameters of `rllib`: an algorithm, its settings, and the view that it is trained on."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, JsonValue, PositiveInt, field_validator, model_validator

from wattsweep_agents.rllib.params import NetworkParams

AlgorithmName = Literal["PPO", "SAC", "APPO", "DQN"]

_ALGORITHM_DEFAULTS: dict[str, dict[str, Any]] = {
    "SAC": {"steps": 40_000, "action_levels": None},
    "DQN": {"steps": 60_000},
}
"""RLlib's replay makes a step cost many times what it does in PPO, so these take fewer."""


class StockParams(NetworkParams):
    action_levels: int | None = Field(5, ge=2, le=255)
    algorithm: AlgorithmName = "PPO"
    """Which of RLlib's algorithms is trained. DQN needs `action_levels`, and SAC's default is a
    continuous action."""
    config: dict[str, JsonValue] = Field(default_factory=dict)
    """Settings by RLlib's names, which are laid over a starting point for small problems. Its
    `gamma` overrides `hourly_discount`."""
    steps: PositiveInt = 300_000
    """The budget in environment steps, rounded up to a whole iteration. The default is 40,000 for
    SAC and 60,000 for DQN."""

    @model_validator(mode="before")
    @classmethod
    def _default_by_algorithm(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        return {**_ALGORITHM_DEFAULTS.get(str(data.get("algorithm")).upper(), {}), **data}

    @classmethod
    def _hint(cls, key: object, known: list[str]) -> str:
        return f"{super()._hint(key, known)} RLlib's own settings, such as lr, go under config."

    @field_validator("algorithm", mode="before")
    @classmethod
    def _in_capitals(cls, name: Any) -> Any:
        return name.upper() if isinstance(name, str) else name

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        if self.algorithm == "DQN" and self.action_levels is None:
            raise ValueError("DQN chooses among levels. Set action_levels, for instance to 5.")
        if self.config:  # only RLlib can judge these, and importing it takes seconds
            from wattsweep_agents.rllib.stock.settings import algorithm_config

            algorithm_config(self.algorithm, self.steps, self.config)
        return self

    @property
    def env_runners(self) -> int:
        count = self.config.get("num_env_runners", 0)
        return count if isinstance(count, int) else 0
