"""The month's peaks as they build up, row by row, for several runs at once.

The arithmetic is in small compiled functions, so that training loops and searches can inline it.
What they count never falls within a month: a window that is under way counts with its energy so
far, and each of the `highest_days` that is still to come counts as zero.
"""

from typing import NamedTuple

import numpy as np

from wattsweep_envs.billing.demand import EDGE_KW
from wattsweep_envs.billing.periods import Groups
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import inlined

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


class MonthWindows(NamedTuple):
    """The windows of one month that count towards one demand charge."""

    places: Ints
    """Of their rows, among the month's."""
    weight: Floats
    windows: Groups
    days: Groups
    """The day of each window."""
    highest_days: int

    @classmethod
    def of(cls, tables: DemandTables, charge: int, rows: Ints) -> MonthWindows | None:
        """None if the charge does not apply to any of the month's `rows`."""
        places = np.flatnonzero(tables.window[rows, charge] != NEVER)
        if not len(rows := rows[places]):
            return None
        windows = Groups.of_runs(tables.window[rows, charge])
        days = Groups.of_runs(tables.day[rows[windows.first]])
        highest_days = min(tables.highest_days[charge], len(days.first))
        return cls(places, tables.weight[rows, charge], windows, days, highest_days)

    def peaks_kw(self, window_kw: Floats) -> Floats:
        """The peaks of the highest days, in rising order. Their mean is the billed kW."""
        return np.sort(np.maximum.reduceat(window_kw, self.days.first))[-self.highest_days :]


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
