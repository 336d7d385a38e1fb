"""The month's peaks as they build up, row by row, for several runs at once.

The arithmetic is in small compiled functions, so that training loops and searches can inline it.
What they count never falls within a month: a window that is under way counts with its energy so
far, and each of the `highest_days` that is still to come counts as zero.
"""

from typing import NamedTuple

import numpy as np

from wattsweep_envs.billing.demand import EDGE_KW
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import compiled, inlined, kernel

NEVER = -1
"""The window of a row that a charge does not apply to, and the month of a run yet to start."""


class DemandTables(NamedTuple):
    """A tariff's demand charges on a timeline, in the form that compiled code reads."""

    month: Ints
    """By row, as is `day`."""
    day: Ints
    window: Ints
    """By row and charge: a number that the rows of one window share, or `NEVER`."""
    weight: Floats
    """By row and charge: the row's share of its window, or zero."""
    highest_days: Ints
    """By charge, as is `minimum_kw`."""
    minimum_kw: Floats
    top_kw: Floats
    """By charge and piece, as are `base` and `per_kw`: see `demand.Pieces`."""
    base: Floats
    per_kw: Floats


class Peaks(NamedTuple):
    """What each run has drawn so far in its month."""

    month: Ints
    """By run, as is `day`: those of the last row recorded."""
    day: Ints
    window: Ints
    """By run and charge, as are `window_kw` and `today_kw`."""
    window_kw: Floats
    today_kw: Floats
    earlier_kw: Floats
    """By run and charge: the highest peaks of earlier days, highest first."""


def new_peaks(tables: DemandTables, runs: int) -> Peaks:
    shape = (runs, len(tables.highest_days))
    return Peaks(
        month=np.full(runs, NEVER),
        day=np.full(runs, NEVER),
        window=np.full(shape, NEVER),
        window_kw=np.zeros(shape),
        today_kw=np.zeros(shape),
        earlier_kw=np.zeros((*shape, tables.highest_days.max(initial=1))),
    )


@inlined
def _piece(tables: DemandTables, charge: int, charged_kw: float) -> int:
    piece = 0
    while charged_kw > tables.top_kw[charge, piece] + EDGE_KW:
        piece += 1
    return piece


@inlined
def charge_cost(tables: DemandTables, charge: int, billed_kw: float) -> float:
    """`DemandCharge.cost`."""
    charged_kw = max(billed_kw, tables.minimum_kw[charge])
    piece = _piece(tables, charge, charged_kw)
    cost: float = tables.base[charge, piece] + tables.per_kw[charge, piece] * charged_kw
    return cost


@inlined
def free_until_kw(tables: DemandTables, charge: int, billed_kw: float) -> float:
    """`DemandCharge.free_until_kw`."""
    charged_kw: float = max(billed_kw, tables.minimum_kw[charge])
    piece = _piece(tables, charge, charged_kw)
    top_kw: float = tables.top_kw[charge, piece]
    return max(charged_kw, top_kw) if tables.per_kw[charge, piece] == 0.0 else charged_kw


@inlined
def billed_kw(tables: DemandTables, peaks: Peaks, run: int, row: int, charge: int) -> float:
    """A charge's billed kW so far in the month of `row`."""
    if peaks.month[run] != tables.month[row]:
        return 0.0
    days = tables.highest_days[charge]
    total_kw = max(peaks.earlier_kw[run, charge, days - 1], peaks.today_kw[run, charge])
    for rank in range(days - 1):
        total_kw += peaks.earlier_kw[run, charge, rank]
    mean_kw: float = total_kw / days
    return mean_kw


@inlined
def free_import_kw(tables: DemandTables, peaks: Peaks, run: int, row: int, charge: int) -> float:
    """`DemandCharge.free_import_kw`, in the month of `row`."""
    days = tables.highest_days[charge]
    free_kw: float = free_until_kw(tables, charge, billed_kw(tables, peaks, run, row, charge))
    if peaks.month[run] != tables.month[row]:
        return free_kw
    left_kw, today_kw = days * free_kw, peaks.today_kw[run, charge]
    for rank in range(days - 1):
        # Today's peak takes its place among the earlier ones, and pushes the lower ones down.
        earlier_kw = peaks.earlier_kw[run, charge, rank]
        left_kw -= max(earlier_kw, today_kw)
        today_kw = min(earlier_kw, today_kw)
        free_kw = min(free_kw, left_kw / (days - 1 - rank))
    return free_kw


@inlined
def _turn_day(tables: DemandTables, peaks: Peaks, run: int, row: int) -> None:
    is_same_month = peaks.month[run] == tables.month[row]
    for charge in range(len(tables.highest_days)):
        peak_kw = peaks.today_kw[run, charge]
        for rank in range(tables.highest_days[charge]):
            held_kw = peaks.earlier_kw[run, charge, rank]
            peaks.earlier_kw[run, charge, rank] = max(held_kw, peak_kw) if is_same_month else 0.0
            peak_kw = min(held_kw, peak_kw)
        peaks.today_kw[run, charge] = peaks.window_kw[run, charge] = 0.0
    peaks.month[run], peaks.day[run] = tables.month[row], tables.day[row]


@inlined
def record_import(
    tables: DemandTables, peaks: Peaks, run: int, row: int, import_kw: float
) -> float:
    """Count a row's import, and return what it adds to the month's demand charges.

    The charge for no import at all, which a floor or a first step sets, is not added by any row.
    """
    if peaks.day[run] != tables.day[row] or peaks.month[run] != tables.month[row]:
        _turn_day(tables, peaks, run, row)
    added = 0.0
    for charge in range(len(tables.highest_days)):
        if peaks.window[run, charge] != tables.window[row, charge]:
            peaks.window[run, charge] = tables.window[row, charge]
            peaks.window_kw[run, charge] = 0.0
        peaks.window_kw[run, charge] += tables.weight[row, charge] * import_kw
        if peaks.window_kw[run, charge] > peaks.today_kw[run, charge]:
            added -= charge_cost(tables, charge, billed_kw(tables, peaks, run, row, charge))
            peaks.today_kw[run, charge] = peaks.window_kw[run, charge]
            added += charge_cost(tables, charge, billed_kw(tables, peaks, run, row, charge))
    return added


class PeakMeter:
    """The running peaks of several runs that are simulated in step.

    Each method takes a timeline row for each run. `runs` says which runs those are, if they are
    not the first ones.
    """

    def __init__(self, tables: DemandTables, runs: int) -> None:
        self.tables = tables
        self.peaks = new_peaks(tables, runs)

    def billed_kw(self, rows: Ints, runs: Ints | None = None) -> Floats:
        """By run and charge, the billed kW so far in the month of the run's row."""
        return self._read(rows, runs)[0]

    def free_import_kw(self, rows: Ints, runs: Ints | None = None) -> Floats:
        """By run and charge, the import that the rest of the month can reach at no cost."""
        return self._read(rows, runs)[1]

    def record(self, rows: Ints, import_kw: Floats, runs: Ints | None = None) -> Floats:
        """Count each run's import, and return what that adds to its demand charges."""
        added = np.zeros(len(rows))
        if len(self.tables.highest_days):
            _record(self.tables, self.peaks, _or_first(runs, rows), rows, import_kw, added)
        return added

    def _read(self, rows: Ints, runs: Ints | None) -> tuple[Floats, Floats]:
        if not len(self.tables.highest_days):
            return np.zeros((len(rows), 0)), np.zeros((len(rows), 0))
        return _read(self.tables, self.peaks, _or_first(runs, rows), rows)


def _or_first(runs: Ints | None, rows: Ints) -> Ints:
    return np.arange(len(rows)) if runs is None else runs


@kernel
def _record(
    tables: DemandTables, peaks: Peaks, runs: Ints, rows: Ints, import_kw: Floats, added: Floats
) -> None:
    for i in range(len(rows)):
        added[i] = record_import(tables, peaks, runs[i], rows[i], import_kw[i])


@compiled
def _read(tables: DemandTables, peaks: Peaks, runs: Ints, rows: Ints) -> tuple[Floats, Floats]:
    shape = (len(rows), len(tables.highest_days))
    billed, free = np.empty(shape), np.empty(shape)
    for i in range(len(rows)):
        for charge in range(shape[1]):
            billed[i, charge] = billed_kw(tables, peaks, runs[i], rows[i], charge)
            free[i, charge] = free_import_kw(tables, peaks, runs[i], rows[i], charge)
    return billed, free
