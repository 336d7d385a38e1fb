"""Demand charges: what a month's highest import costs."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self, overload

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from wattsweep_envs.billing import clock
from wattsweep_envs.billing.prices import Period, name_days
from wattsweep_envs.billing.public_holidays import is_holiday
from wattsweep_envs.support.arrays import Flags, Floats
from wattsweep_envs.support.spec import Spec

DEFAULT_MINUTES = 15
"""The window of most demand meters."""
EDGE_KW = 1e-6
"""An import that is held at the top of a step must not be tipped over it by rounding."""


class Step(Spec):
    """The month's whole charge if the billed kW are at most `up_to_kw`."""

    up_to_kw: PositiveFloat | None = None
    """The top of the step, which belongs to it. The last step also holds above its top."""
    price: NonNegativeFloat
    """The charge for the month."""


class DemandTier(Spec):
    """The price of each billed kW between the tier before and `up_to_kw`."""

    up_to_kw: PositiveFloat | None = None
    """The top of the tier. The last tier needs none."""
    price_per_kw: NonNegativeFloat
    """The price of each kW within the tier, for a month."""


class Pieces(NamedTuple):
    """A cost in straight pieces: up to `top_kw[i]` it is `base[i] + per_kw[i] × kW`."""

    top_kw: Floats
    base: Floats
    per_kw: Floats


class DemandCharge(Period):
    """A charge for each calendar month on its billed kW.

    Those are the highest mean import over a window of `minutes` that starts within the period,
    or the mean of that over the `highest_days` highest days.
    """

    name: str | None = None
    """What reports call it. By default, it is named after its times."""
    price_per_kw: NonNegativeFloat | None = None
    """The price of each billed kW, for a month. Give this, `tiers` or `steps`."""
    tiers: tuple[DemandTier, ...] = ()
    """A price for the kW within each range."""
    steps: tuple[Step, ...] = ()
    """The whole charge for each range of billed kW."""
    minutes: int | None = Field(None, ge=1)
    """The window. It must divide a day, and be a whole number of the data's steps. By default it is
    15, or the data's step if that is longer."""
    minimum_kw: NonNegativeFloat = 0.0
    """At least this many kW are billed."""
    highest_days: int = Field(1, ge=1, le=31)
    """The mean of the peaks of this many days is billed."""
    periods: tuple[Period, ...] = ()
    """For one peak over several times of day. If there are any, a window must also start within one
    of these. A month in which no window counts pays nothing."""
    _holidays: str | None = None

    @field_validator("minutes")
    @classmethod
    def _check_window(cls, minutes: int | None) -> int | None:
        if minutes and clock.MINUTES_A_DAY % minutes:
            raise ValueError("windows follow the clock, so they must divide a day: 15, 30 or 60.")
        return minutes

    @model_validator(mode="after")
    def _check_price(self) -> Self:
        if (self.price_per_kw is not None) + bool(self.tiers) + bool(self.steps) != 1:
            raise ValueError("give one of price_per_kw, tiers and steps.")
        tops = [part.up_to_kw or np.inf for part in self.steps or self.tiers]
        if any(lower >= upper for lower, upper in pairwise(tops)):
            raise ValueError("up_to_kw must rise from each to the next. Only the last may lack it.")
        if any(lower.price > upper.price for lower, upper in pairwise(self.steps)):
            raise ValueError(
                "a step costs less than the one below. Give each step's whole price for a month."
            )
        return self

    def observing(self, holidays: str | None) -> Self:
        """The same charge with the public holidays of its tariff."""
        charge = self.model_copy()
        charge._holidays = holidays
        return charge

    @property
    def label(self) -> str:
        """Its name, or else its times in a few words."""
        months, days = (clock.shorten(names) for names in (self.months, self.days))
        parts = [part for part in (months, self.dates, days, self.hours) if part]
        return self.name or " ".join(parts) or ("some hours" if self.periods else "all hours")

    def window_minutes(self, step_minutes: int) -> int:
        """The window on data of that step, which cannot show a shorter one."""
        if self.minutes is None:
            whole_rows = range(step_minutes, clock.MINUTES_A_DAY + 1, step_minutes)
            fitting = (m for m in whole_rows if clock.MINUTES_A_DAY % m == 0)
            return next((m for m in fitting if m >= DEFAULT_MINUTES), step_minutes)
        return max(self.minutes, step_minutes)

    def applies(self, times: pd.DatetimeIndex) -> Flags:
        """Whether a window that starts at each of these local times counts."""
        day_names = name_days(times, is_holiday(self._holidays, times), (self, *self.periods))
        match = self.matches(times, day_names)
        if self.periods:
            match &= np.any([period.matches(times, day_names) for period in self.periods], axis=0)
        return match

    @property
    def pieces(self) -> Pieces:
        """The cost before `minimum_kw`. The last piece has no top."""
        if self.steps:
            top_kw = np.array([*(step.up_to_kw for step in self.steps[:-1]), np.inf])
            return Pieces(top_kw, np.array([s.price for s in self.steps]), np.zeros(len(top_kw)))
        top_kw = np.array([*(tier.up_to_kw for tier in self.tiers[:-1]), np.inf])
        per_kw = np.array([tier.price_per_kw for tier in self.tiers] or [self.price_per_kw or 0.0])
        return Pieces(top_kw, np.append(0.0, np.cumsum(-np.diff(per_kw) * top_kw[:-1])), per_kw)

    def _locate(self, billed_kw: float | Floats) -> tuple[Floats, Pieces]:
        pieces, charged_kw = self.pieces, np.maximum(billed_kw, self.minimum_kw)
        piece = np.searchsorted(pieces.top_kw[:-1] + EDGE_KW, charged_kw)
        return charged_kw, Pieces(*(column[piece] for column in pieces))

    @overload
    def cost(self, billed_kw: float) -> float: ...
    @overload
    def cost(self, billed_kw: Floats) -> Floats: ...
    def cost(self, billed_kw: float | Floats) -> float | Floats:
        """The charge for a whole month."""
        charged_kw, piece = self._locate(billed_kw)
        return piece.base + piece.per_kw * charged_kw

    @overload
    def free_until_kw(self, billed_kw: float) -> float: ...
    @overload
    def free_until_kw(self, billed_kw: Floats) -> Floats: ...
    def free_until_kw(self, billed_kw: float | Floats) -> float | Floats:
        """The billed kW that cost no more than these. Infinite on the last step."""
        charged_kw, piece = self._locate(billed_kw)
        return np.maximum(charged_kw, np.where(piece.per_kw == 0, piece.top_kw, 0.0))

    def free_import_kw(self, peaks_kw: float | Sequence[float]) -> float:
        """The mean import that every window left in the month can reach at no further cost.

        Args:
            peaks_kw: The month's billed kW so far, or each day's peak so far, today's included.
                Under `highest_days` the list is the better guide.
        """
        days = self.highest_days
        listed = np.full(days, peaks_kw) if np.ndim(peaks_kw) == 0 else np.asarray(peaks_kw)
        highest_kw = np.sort(np.append(np.zeros(days), listed))[::-1][:days]
        allowed_kw = days * self.free_until_kw(float(highest_kw.mean()))
        # Some of the highest days so far go on counting, and days to come share what is left.
        kept_kw = np.cumsum(highest_kw) - highest_kw
        return float(np.min((allowed_kw - kept_kw) / np.arange(days, 0, -1)))
