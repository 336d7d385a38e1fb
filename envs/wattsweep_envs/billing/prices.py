"""The price of a kWh: flat, banded by the local clock and calendar, or following a series."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from pydantic import PositiveFloat, model_validator

from wattsweep_envs.billing import clock
from wattsweep_envs.support.arrays import Flags, Floats
from wattsweep_envs.support.spec import Spec

_DAY_NAMES = np.array([*(day[:3] for day in clock.DAYS), clock.HOLIDAY])


class Period(Spec):
    """The times that meet every condition given."""

    days: clock.Days | None = None
    """Such as `[sat, Sunday]`, `mon-fri`, `weekend` or `holiday`. An interval has its own day, also
    after midnight. A public holiday counts as a Sunday, unless a band of that price names
    `holiday`."""
    hours: clock.Hours | None = None
    """Such as `"23:00-07:00"`."""
    months: clock.Months | None = None
    """Such as `nov-mar` or `[6, 7, 8]`."""
    dates: clock.Dates | None = None
    """Such as `"15 Oct - 31 Mar"`, with both days included."""

    def matches(self, times: pd.DatetimeIndex, day_names: np.ndarray) -> Flags:
        match = np.ones(len(times), dtype=bool)
        if self.days:
            match &= np.isin(day_names, self.days)
        if self.hours:
            match &= clock.within(times.hour * 60 + times.minute, *clock.minute_range(self.hours))
        if self.months:
            match &= np.isin([name[:3] for name in clock.MONTHS], self.months)[times.month - 1]
        if self.dates:
            first, last = clock.date_range(self.dates)
            match &= clock.within(times.month * 100 + times.day, first, last + 1)
        return match


def names_holidays(periods: Iterable[Period]) -> bool:
    return any(clock.HOLIDAY in (period.days or ()) for period in periods)


def name_days(times: pd.DatetimeIndex, is_holiday: Flags, periods: Iterable[Period]) -> np.ndarray:
    """The day of each time. A holiday is a Sunday, unless one of the periods names holidays."""
    as_holiday = 7 if names_holidays(periods) else 6
    return np.asarray(_DAY_NAMES[np.where(is_holiday, as_holiday, times.day_of_week)])


class EnergyTier(Spec):
    """The price of what a month buys above a limit, which is given in one of three ways."""

    price: float
    """The price of each kWh above the limit."""
    above_kwh: PositiveFloat | None = None
    """The limit, in kWh a month."""
    above_kwh_per_day: PositiveFloat | None = None
    """The limit, in kWh for each day of the month."""
    above_kwh_per_kw: PositiveFloat | None = None
    """The limit, in kWh for each kW of the month's highest quarter hour."""

    @model_validator(mode="after")
    def _check_limit(self) -> Self:
        if np.count_nonzero(self.limits) != 1:
            raise ValueError("give one of above_kwh, above_kwh_per_day and above_kwh_per_kw.")
        return self

    @property
    def limits(self) -> tuple[float, float, float]:
        return self.above_kwh or 0.0, self.above_kwh_per_day or 0.0, self.above_kwh_per_kw or 0.0


def _check_rising(tiers: tuple[EnergyTier, ...]) -> None:
    for lower, upper in pairwise(tiers):
        if upper.limits[np.argmax(lower.limits)] <= max(lower.limits):
            raise ValueError("give the tiers' limits in one way, and from lowest to highest.")


class _Priced(Spec):
    price: float
    """The price of a kWh."""


class Band(Period, _Priced):
    """A price for the intervals that meet every condition given.

    An interval that crosses the edge of `hours` pays each price for its share of the time.
    """

    tiers: tuple[EnergyTier, ...] = ()
    """What takes the place of `price` as the month's use grows."""

    @model_validator(mode="after")
    def _check_tiers(self) -> Self:
        _check_rising(self.tiers)
        return self


class Price(Spec):
    """`series × (1 + percent / 100) + add`, plus the first band that matches or else `default`."""

    series: str | None = None
    """The name of a price series or, for the selling price, `buy`."""
    percent: float = 0.0
    """A markup on the series, in percent, such as VAT."""
    add: float = 0.0
    """An amount that is added to each kWh."""
    default: float | None = None
    """The price of a kWh where no band matches."""
    bands: tuple[Band, ...] = ()
    """Prices by time, of which the first that matches counts."""
    cap: float | None = None
    """The most that a kWh costs, all parts together."""
    tiers: tuple[EnergyTier, ...] = ()
    """What takes the place of `default` as the month's use grows."""

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.series is None and self.default is None:
            raise ValueError(
                "no price is given for times outside the bands. Add default, or series: spot."
            )
        if self.series is None and self.percent:
            raise ValueError(
                f"percent = {self.percent:g} applies to a series. Add series: spot, or remove it."
            )
        _check_rising(self.tiers)
        return self

    @property
    def all_bands(self) -> tuple[Band, ...]:
        """The bands, and last the default as a band that always matches."""
        return (*self.bands, Band(price=self.default or 0.0, tiers=self.tiers))

    @property
    def has_tiers(self) -> bool:
        return bool(self.tiers) or any(band.tiers for band in self.bands)

    def by_band(
        self, values: list[float], times: pd.DatetimeIndex, step_minutes: int, is_holiday: Flags
    ) -> Floats:
        """For each interval the value of its band, out of one for each of `all_bands`."""
        if not self.bands:
            return np.full(len(times), values[-1])
        day_names = name_days(times, is_holiday, self.bands)
        # An interval that straddles the edge of a band pays each price for its share of the time.
        edges = [m for band in self.bands if band.hours for m in clock.minute_range(band.hours)]
        # The meter's clock may be half an hour from the one that the intervals follow.
        edges += np.unique(times.minute).tolist()
        parts = [
            np.select(
                [band.matches(times + pd.Timedelta(minutes=m), day_names) for band in self.bands],
                values[:-1],
                values[-1],
            )
            for m in range(0, step_minutes, math.gcd(step_minutes, *edges))
        ]
        return np.asarray(np.mean(parts, axis=0))
