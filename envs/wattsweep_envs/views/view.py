"""A view is the agent's side of a scenario: what it sees, does and is rewarded for."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, field_validator

from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.spec import PositiveFraction, Spec
from wattsweep_envs.views.actions import ACTION_MODES, ActionMap, ActionMode
from wattsweep_envs.views.features import find_feature
from wattsweep_envs.views.rewards import check_term_name, expand_preset


class View(Spec):
    """What a learner sees, does and is rewarded for."""

    observation: tuple[str, ...] = Field(
        ("hour_sin", "hour_cos", "day_type", "soc", "net_load", "net_load_24h", "price"),
        min_length=1,
    )
    """The names of the features that it observes."""
    action_mode: ActionMode = "absolute"
    """What an action from −1 to 1 means. `absolute` is a power, and `offset` a power on top of
    self-consumption. `anchored` runs from exporting through self-use to charging. `target` is a
    SoC, `correction` moves a guide's plan, and `cap` moves the import cap; these three need
    `control`."""
    action_levels: int | None = Field(None, ge=2, le=255)
    """How many evenly spaced actions there are; without it, the action is continuous."""
    action_span_kw: PositiveFloat | None = None
    """What an action of ±1 asks for; without it, the battery's rated power."""
    correction_span: PositiveFraction = 0.2
    """How far an action of ±1 moves a plan's charge levels, as a share of the usable charge, or the
    import cap, as a share of the battery's power."""
    reward: dict[str, float] = Field({"saving": 1.0}, min_length=1)
    """A weight for each reward term. Penalties are negative, so weights are positive. `dairy`,
    `community`, `residential` or `microgrid` stands for a paper's weights, and `{preset: dairy,
    wear: 1}` amends them."""
    episode_days: int = Field(1, ge=1)
    """The length of an episode, in local days."""
    start_soc: Literal["random", "initial"] = "random"
    """Whether an episode starts at a `random` charge, or at the battery's `initial` one."""
    bootstrap: bool = True
    """Whether an episode ends by truncation, so that its last state keeps its value. If false, it
    terminates."""

    @field_validator("observation")
    @classmethod
    def _check_features(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            find_feature(name)
            if names.count(name) > 1:
                raise ValueError(f"{name!r} is listed twice. Remove one.")
        return names

    @field_validator("reward", mode="before")
    @classmethod
    def _expand_reward_preset(cls, reward: Any) -> Any:
        return expand_preset(reward)

    @field_validator("reward")
    @classmethod
    def _check_terms(cls, weights: dict[str, float]) -> dict[str, float]:
        for name in weights:
            check_term_name(name)
        return weights

    @property
    def levels(self) -> Floats:
        """The level of each discrete action; empty if the action is continuous."""
        return np.linspace(-1.0, 1.0, self.action_levels or 0)

    def action_map(self, plant: Plant) -> ActionMap:
        return ActionMap(
            ACTION_MODES.index(self.action_mode),
            self.action_span_kw or plant.charge_kw,
            self.action_span_kw or plant.discharge_kw,
            (self.action_mode == "correction")
            * self.correction_span
            * (plant.soc_max - plant.soc_min),
            (self.action_mode == "cap") * self.correction_span * plant.discharge_kw,
        )
