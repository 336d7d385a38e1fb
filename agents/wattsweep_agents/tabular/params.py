"""The parameters of the tabular learners."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from wattsweep_agents.residual.policy import LearnerParams
from wattsweep_agents.tabular.decay import DECAYS, Decay, DecaySchedule, LearningRateDecay
from wattsweep_envs.support.spec import Fraction, PositiveFraction
from wattsweep_envs.views.actions import ActionMode
from wattsweep_envs.views.features import SOC, find_feature

MAX_CELLS = 10_000_000
"""States times actions. A cell takes 16 bytes while it learns."""
MAX_BINS = 10_000
MAX_EPISODES = 10**12

Update = Literal["taken", "charges", "all"]


class QLearningParams(LearnerParams):
    observation: tuple[str, ...] = Field(("hour", "price_rank", "net_load_24h", SOC), min_length=1)
    guided_defaults: ClassVar[Mapping[str, Any]] = {
        "observation": ("price_rank", "plan_charge_to", "fitted_surplus", SOC),
        "correction_span": 0.1,
        "action_levels": 3,
    }
    action_mode: ActionMode = "anchored"
    action_levels: int = Field(5, ge=2, le=255)

    bins: dict[str, Annotated[int, Field(ge=1, le=MAX_BINS)]] = Field(default_factory=dict)
    """Bins by feature, such as `{hour: 96, soc: 20}`. By default `hour` has 24, `soc` 10 and a
    measured feature 5. One that is not observed is ignored, so `observation` can be searched."""
    binning: Literal["quantile", "even"] = "quantile"
    """How measured features are cut. The SoC and the calendar are always cut evenly."""

    episodes: int = Field(60_000, ge=1, le=MAX_EPISODES)
    """The budget. Each episode is drawn at random from the training blocks."""
    update: Update = "charges"
    """What a recorded step updates: the one action taken, as in the textbook; an action at each
    charge level; or every action at each charge level."""
    discount: Fraction = 0.995
    """γ for a step or, with `control`, for an hour, so that it means the same at any interval."""
    smoothing: Fraction = 0.1
    """How much a neighbouring bin counts when the policy is read from the table."""

    learning_rate: PositiveFraction = 0.7
    """α at the start."""
    learning_rate_final: Fraction = 0.003
    """α at the end. If it is above the start, α stays at the start."""
    learning_rate_decay: LearningRateDecay = "exponential"
    """The shape of its fall."""
    learning_rate_decay_fraction: PositiveFraction = 0.8
    """The part of the budget that the fall takes, unless it is given in episodes."""
    learning_rate_decay_episodes: PositiveInt | None = None
    """The episodes that the fall takes. It overrides the fraction."""
    learning_rate_half_visits: PositiveFloat = 100.0
    """With the shape `visits`, the updates of a cell after which its α has fallen halfway."""

    epsilon: Fraction = 1.0
    """The chance ε of a random action, at the start. `update: all` does not use it."""
    epsilon_final: Fraction = 0.5
    """ε at the end. If it is above the start, ε stays at the start."""
    epsilon_decay: Decay = "linear"
    """The shape of its fall."""
    epsilon_decay_fraction: PositiveFraction = 0.8
    """The part of the budget that the fall takes, unless it is given in episodes."""
    epsilon_decay_episodes: PositiveInt | None = None
    """The episodes that the fall takes. It overrides the fraction."""

    @field_validator("bins")
    @classmethod
    def _check_binned_features(cls, bins: dict[str, int]) -> dict[str, int]:
        for name in bins:
            find_feature(name)
        return bins

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        bins = {name: self.bins_of(name) for name in self.observation}
        if (cells := math.prod(bins.values()) * self.action_levels) > MAX_CELLS:
            sizes = " × ".join(f"{name} {count}" for name, count in bins.items())
            raise ValueError(
                f"bins ({sizes}) and action_levels = {self.action_levels} make a Q-table of "
                f"{cells:,} cells, over the limit of {MAX_CELLS:,}. "
                "Lower bins or action_levels, or take a feature out of observation."
            )
        return self

    def over_steps_of(self, hours: float) -> Self:
        """With what fades by the hour turned into what fades in a step of that length."""
        fading = {"discount", "trace_decay"} & type(self).model_fields.keys()
        return self.model_copy(update={name: getattr(self, name) ** hours for name in fading})

    def bins_of(self, feature: str) -> int:
        return self.bins.get(feature, find_feature(feature).bins)

    @property
    def replays(self) -> bool:
        """Without bins for the SoC, the only charge level to update is the battery's own."""
        return self.update != "taken" and SOC in self.observation and self.bins_of(SOC) > 1

    @property
    def learning_rate_schedule(self) -> DecaySchedule:
        span = (
            self.learning_rate_decay_episodes or self.learning_rate_decay_fraction * self.episodes
        )
        if self.learning_rate_decay == "visits":
            span = self.learning_rate_half_visits
        return _schedule(
            self.learning_rate_decay, self.learning_rate, self.learning_rate_final, span
        )

    @property
    def epsilon_schedule(self) -> DecaySchedule:
        span = self.epsilon_decay_episodes or self.epsilon_decay_fraction * self.episodes
        return _schedule(self.epsilon_decay, self.epsilon, self.epsilon_final, span)


class TdLambdaParams(QLearningParams):
    """The defaults are the textbook's algorithm, whose traces need a gentler learning rate."""

    observation: tuple[str, ...] = Field(("hour", "price_rank", SOC), min_length=1)
    episodes: int = Field(300_000, ge=1, le=MAX_EPISODES)
    update: Update = "taken"
    discount: Fraction = 0.99
    learning_rate: PositiveFraction = 0.1
    learning_rate_final: Fraction = 0.001

    trace_decay: Fraction = 0.5
    """λ, for a step or an hour as `discount` is. At 0 the learner is Q-learning."""
    cut_traces: bool = False
    """Whether an exploratory action ends every trace, as in Watkins's Q(λ)."""
    trace_cutoff: Fraction = 0.001
    """With `update: taken`, a trace is dropped once (γλ)^age is below this."""


def _schedule(decay: str, start: float, final: float, span: float) -> DecaySchedule:
    # A search may draw a start below the final rate, and a decay must not rise.
    return DecaySchedule(DECAYS.index(decay), start, min(final, start), float(span))
