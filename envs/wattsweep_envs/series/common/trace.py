"""A series as a step function of time, and how it moves to another grid with its energy kept."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wattsweep_envs.series.common.findings import RepairLog
from wattsweep_envs.series.common.limits import MAX_INTERVALS, check_size
from wattsweep_envs.support.arrays import Flags, Floats

Seconds = NDArray[np.int64]

HOUR_S = 3600
DAY_S = 24 * HOUR_S


def grid(start_s: int, end_s: int, step_s: int) -> Seconds:
    """The edges of the whole steps from `start_s` up to `end_s`."""
    count = (end_s - start_s) // step_s
    fix = f"It runs from {when(start_s)} to {when(end_s)}: is one of those dates wrong?"
    check_size(count, MAX_INTERVALS, "intervals", fix)
    return start_s + step_s * np.arange(count + 1, dtype=np.int64)


def when(seconds: int | np.integer) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ")[:16]


def runs(mask: Flags) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each run of true values starts, and its length."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return changes[::2], changes[1::2] - changes[::2]


@dataclass(frozen=True)
class Trace:
    """`values[i]`, a power or a price, holds between edges `i` and `i + 1`. NaN is a gap."""

    edges_s: Seconds
    values: Floats

    @classmethod
    def of_intervals(cls, starts_s: Seconds, ends_s: Seconds, values: Floats) -> Self:
        """From intervals in order of time. One that runs into the next is cut short."""
        edges_s = np.append(starts_s, ends_s[-1])
        gaps = np.flatnonzero(ends_s[:-1] < starts_s[1:])
        return cls(np.insert(edges_s, gaps + 1, ends_s[gaps]), np.insert(values, gaps + 1, np.nan))

    @property
    def step_s(self) -> int:
        """The step of a regular trace."""
        return int(self.edges_s[1] - self.edges_s[0])

    def at(self, times_s: Seconds) -> Floats:
        padded = np.concatenate([[np.nan], self.values, [np.nan]])
        return padded[np.searchsorted(self.edges_s, times_s, side="right")]

    def on(self, edges_s: Seconds, min_cover: float = 1.0) -> Trace:
        """The mean over each new interval, where at least `min_cover` of it has values."""
        first = int(np.searchsorted(self.edges_s, edges_s[0]))
        if np.array_equal(self.edges_s[first : first + len(edges_s)], edges_s):
            return Trace(edges_s, self.values[first : first + len(edges_s) - 1])
        # Cut time at the edges of both grids: each piece then lies in one interval of either.
        cuts_s = np.concatenate([edges_s, self.edges_s.clip(edges_s[0], edges_s[-1])])
        cuts_s.sort(kind="stable")
        lengths_s = np.diff(cuts_s)
        cuts_s, lengths_s = cuts_s[:-1][lengths_s > 0], lengths_s[lengths_s > 0]
        values = self.at(cuts_s)
        lengths_s[np.isnan(values)] = 0
        firsts = np.searchsorted(cuts_s, edges_s[:-1])
        covered_s = np.add.reduceat(lengths_s, firsts)
        means = np.add.reduceat(np.nan_to_num(values) * lengths_s, firsts) / covered_s.clip(1)
        return Trace(edges_s, np.where(covered_s >= min_cover * np.diff(edges_s), means, np.nan))

    def held(self) -> Trace:
        """With the last value before each gap repeated through it."""
        places = np.where(np.isnan(self.values), 0, np.arange(len(self.values)))
        return replace(self, values=self.values[np.maximum.accumulate(places)])

    def interpolated(self, max_hours: float, log: RepairLog, *, holds: bool = False) -> Trace:
        """A regular trace with its short gaps filled linearly, or with the value before them."""
        missing = np.isnan(self.values)
        starts, lengths = runs(missing)
        inside = (starts > 0) & (starts + lengths < len(missing))
        short = inside & (lengths * self.step_s <= max_hours * HOUR_S)
        if not short.any():
            return self
        filled = np.flatnonzero(missing)[np.repeat(short, lengths)]
        values = self.values.copy()
        if holds:
            values[filled] = self.held().values[filled]
        else:
            values[filled] = np.interp(filled, np.flatnonzero(~missing), values[~missing])
        how = "with the value before" if holds else "linearly"
        message = f"Filled {{n}} interval(s) {how}, in gaps of up to {max_hours:g} h."
        log.add("interpolated", len(filled), message)
        return replace(self, values=values)
