"""The windows, days and months of the local clock into which a bill groups rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattsweep_envs.billing.clock import MINUTES_A_DAY
from wattsweep_envs.support.arrays import Floats, Ints


class Groups(NamedTuple):
    """A division of some items into groups, which are numbered from zero."""

    of: Ints
    """The group of each item."""
    first: Ints
    """The first item of each group."""

    @classmethod
    def of_runs(cls, *keys: np.ndarray) -> Groups:
        """Neighbours that agree in every key."""
        starts = np.ones(len(keys[0]), dtype=bool)
        starts[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
        return cls(np.cumsum(starts) - 1, np.flatnonzero(starts))

    @classmethod
    def of_equals(cls, major: Ints, minor: Ints) -> Groups:
        """Items that agree in both keys, wherever they stand. The keys are not negative."""
        key = major * (minor.max(initial=0) + 1) + minor
        _, first, of = np.unique(key, return_index=True, return_inverse=True)
        return cls(of, first)

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.of, minlength=len(self.first))

    def sum(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.of, values, len(self.first)), dtype=float)

    def mean(self, values: Floats) -> Floats:
        return self.sum(values) / self.sizes

    def spread(self, totals: Floats) -> Floats:
        """Each group's total, shared evenly among its items."""
        return np.asarray((totals / self.sizes)[self.of])


class BilledMonths(NamedTuple):
    """The calendar months of some blocks. A month that two blocks share is there twice."""

    rows: Groups
    block: Ints
    month: np.ndarray
    days: Floats
    """How much of the month lies between the block's first and last row, gaps included."""
    share: Floats
    """The same as a fraction of the month."""

    def part(self, first: int, stop: int) -> BilledMonths:
        """Some of the months, with only their rows."""
        of = self.rows.of[(self.rows.of >= first) & (self.rows.of < stop)]
        own = slice(first, stop)
        return BilledMonths(
            Groups.of_runs(of), self.block[own], self.month[own], self.days[own], self.share[own]
        )


@dataclass(frozen=True, eq=False)
class LocalClock:
    """Regular rows as the meter's clock shows them."""

    times: pd.DatetimeIndex
    step_minutes: int

    @cached_property
    def wall(self) -> np.ndarray:
        return np.asarray(self.times.tz_localize(None)).astype("datetime64[m]")

    @cached_property
    def day(self) -> Ints:
        return self.wall.astype(np.int64) // MINUTES_A_DAY

    @cached_property
    def month(self) -> Ints:
        return self.wall.astype("datetime64[M]").astype(np.int64)

    def windows(self, minutes: int) -> Groups:
        """Windows from midnight on. The hour that comes twice in autumn is two hours."""
        wall = self.wall.astype(np.int64)
        times_put_back = np.cumsum(np.diff(wall, prepend=wall[0] - 1) <= 0)
        return Groups.of_runs(wall // minutes, times_put_back * (minutes <= 60))

    def billed_months(self, rows: Ints, block: Ints) -> BilledMonths:
        groups, blocks = Groups.of_runs(block, self.month[rows]), Groups.of_runs(block)
        month = self.month[rows[groups.first]].astype("datetime64[M]")
        next_month, step = month + np.timedelta64(1, "M"), np.timedelta64(self.step_minutes, "m")
        opens, closes = (edge.astype("datetime64[m]") for edge in (month, next_month))
        first_rows, last_rows = rows[blocks.first], rows[blocks.first + blocks.sizes - 1]
        own = blocks.of[groups.first]
        start = np.maximum(opens, self.wall[first_rows][own])
        end = np.minimum(closes, self.wall[last_rows][own] + step)
        days = (end - start).astype(float) / MINUTES_A_DAY
        return BilledMonths(
            groups, block[groups.first], month, days, (end - start) / (closes - opens)
        )
