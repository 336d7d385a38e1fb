"""What the rest of the month is likely to cost, judged at each midnight from the last weeks.

An import is free if a later day would reach it anyway. So the cost of a peak is the charge on the
higher of it and the peak still to come, and that falls as the days run out. A cap also slows
charging in the cheap hours, so a higher cap or step is taken where trading would pay for it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from wattsweep_agents.forecasting.stages import PRICES, Stages
from wattsweep_agents.planners.peaks.needs import NO_CAP_KW, Store, daily_needs_kw
from wattsweep_agents.planners.peaks.recent_days import RecentDays
from wattsweep_agents.planners.soc_grid import SocGrid, back_up_under_cap
from wattsweep_envs.billing.demand import DemandCharge
from wattsweep_envs.plant.physics import interval_at
from wattsweep_envs.support.arrays import Flags, Floats
from wattsweep_envs.support.jit import compiled, inlined, interpreted

_SPREAD = 0.019
"""Of the peak to come, as a share of the highest need plus the battery's power."""
_SPREADS_BELOW = 2.6
"""A cap further below the peak to come would only wear the battery."""
_STEP_WIDTH = 0.25
"""A step counts as lost once a future passes its top by this share."""
_TRADED_DAYS = 14
_EARNED_SHARE = 0.8
"""How much of what a higher cap earned in hindsight is counted on. It cannot be taken back."""
_RAISES = (0.1, 0.2, 0.4, 0.7, 1.0)
"""The shares of the charging power by which a cap is tried higher."""

TradingBill = Callable[[float], float]
"""The energy bill for the rest of the month under a cap."""


class Outlook(NamedTuple):
    """Each array runs by day and demand charge."""

    target_kw: Floats
    """The cap to hold unless the month's peak or the coming hours ask for more."""
    planned_kw: Floats
    """The cap that plans count on."""
    to_come_kw: Floats
    """The median of the peak that the rest of the month will need."""
    spread_kw: Floats
    price_per_kw: Floats
    lost_at_kw: Floats
    """Where a step is lost, so that more import costs no more."""
    highest_kw: Floats
    """The highest net load of the last weeks."""


@inlined
def expected_peak_kw(peak_kw: float, to_come_kw: float, spread_kw: float) -> float:
    """The mean of the higher of a peak and the one to come, which follows Student's t(2)."""
    ahead_kw = peak_kw - to_come_kw
    return to_come_kw + (ahead_kw + math.sqrt(ahead_kw * ahead_kw + 4 * spread_kw * spread_kw)) / 2


@inlined
def chance_of_holding(peak_kw: float, to_come_kw: float, spread_kw: float) -> float:
    """That no peak to come is higher. This is the slope of `expected_peak_kw`."""
    ahead_kw = peak_kw - to_come_kw
    return (1 + ahead_kw / math.sqrt(ahead_kw * ahead_kw + 4 * spread_kw * spread_kw)) / 2


@compiled
def _cheapest_bill(grid: SocGrid, intervals: Floats, caps_kw: Floats) -> float:
    """With hindsight, from an empty battery. The caps only limit charging."""
    after, before = np.zeros(grid.cells + 1), np.zeros(grid.cells + 1)
    for stage in range(len(intervals) - 1, -1, -1):
        back_up_under_cap(grid, interval_at(intervals, stage), caps_kw[stage], 0.0, after, before)
        after, before = before, after
    return float(after[0])


class _Trading:
    """What the last weeks' energy would have cost under a cap. `grid` has the step of a stage."""

    def __init__(self, stages: Stages, recent: RecentDays, grid: SocGrid) -> None:
        first = stages.plan_rows
        rows_each = np.diff(first, append=len(stages.timeline))[:, None]
        means = np.add.reduceat(stages.intervals, first) / rows_each
        is_known = np.isfinite(means).all(axis=1)
        self._means, self._slots = means[is_known], recent.slot_of_row[first[is_known]]
        self._day, self._recent, self._grid = recent.day_of_row[first[is_known]], recent, grid

    def bill(self, today: int, charge: int, applies: Flags, days_left: int, cap_kw: float) -> float:
        """`applies` is that of `RecentDays.before`."""
        stages = slice(*np.searchsorted(self._day, [today - _TRADED_DAYS, today]))
        intervals, a_day = self._means[stages], self._recent.days.slots_a_day
        buy, sell = intervals[:, PRICES].T
        days = len(intervals) * self._grid.plant.step_hours / 24
        if days < 1 or max(np.ptp(buy), sell.max() - buy.min()) <= 0:
            return 0.0
        is_capped = applies[..., charge].ravel()[self._slots[stages] - today * a_day]
        bill = _cheapest_bill(self._grid, intervals, np.where(is_capped, cap_kw, np.inf))
        return _EARNED_SHARE * bill * days_left / days


def outlook_by_day(stages: Stages, recent: RecentDays, store: Store, grid: SocGrid) -> Outlook:
    """For the days of `recent` on which a measured timeline can be asked for a command."""
    timeline, trading = stages.timeline, _Trading(stages, recent, grid)
    charges = timeline.ledger.tariff.demand
    table = np.zeros((len(Outlook._fields), len(recent.dates), len(charges)))
    for today in np.unique(recent.day_of_row).tolist():
        net_kw, applies, weights = recent.before(today)
        date = recent.dates[today]
        days_left = date.days_in_month - date.day + 1
        peaks_kw = (applies * (net_kw[..., None] + store.standby_kw)).max(axis=1, initial=0.0)
        highest_kw = peaks_kw.max(axis=0)
        mean_price = [c.cost(kw) / (kw + 1e-9) for c, kw in zip(charges, highest_kw, strict=True)]
        needs_kw = daily_needs_kw(store, net_kw, applies, peaks_kw, np.array(mean_price))
        for index, charge in enumerate(charges):
            need_kw = needs_kw[:, index]
            to_come = _ToCome(
                kw=_peak_kw(need_kw, weights, charge, days_left),
                whole_month_kw=_peak_kw(need_kw, weights, charge, date.days_in_month),
                spread_kw=_SPREAD * (need_kw.max() + min(store.discharge_kw, highest_kw[index])),
            )
            bill = partial(trading.bill, today, index, applies, days_left)
            choose = _step if charge.steps else partial(_cap, store)
            table[:, today, index] = (*choose(charge, to_come, bill), highest_kw[index])
    table[Outlook._fields.index("spread_kw")] += 1e-9
    return Outlook(*table)


class _ToCome(NamedTuple):
    kw: float
    whole_month_kw: float
    spread_kw: float


def _peak_kw(needs_kw: Floats, weights: Floats, charge: DemandCharge, days: int) -> float:
    """The median of what a charge bills for so many days that are drawn from these."""
    order = np.argsort(needs_kw)
    share = math.exp(-(math.log(2) + (charge.highest_days - 1) / 2) / days)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(share, below, needs_kw[order]))


def _cap(
    store: Store, charge: DemandCharge, to_come: _ToCome, bill: TradingBill
) -> tuple[float, ...]:
    """The fields of `Outlook` but the last, under a price for each kW."""
    from_kw, width_kw = charge.free_until_kw(to_come.kw), 0.1 * store.discharge_kw
    from_kw = min(from_kw, NO_CAP_KW)
    price = (charge.cost(from_kw + width_kw) - charge.cost(from_kw)) / width_kw

    def cost(cap_kw: float) -> float:
        with interpreted():
            peak_kw = expected_peak_kw(cap_kw, to_come.kw, to_come.spread_kw)
        return price * peak_kw + bill(cap_kw)

    target_kw = lowest_kw = max(to_come.kw - _SPREADS_BELOW * to_come.spread_kw, 0.0)
    least = cost(target_kw)
    for share in _RAISES:
        if (higher := cost(cap_kw := lowest_kw + share * store.charge_kw)) >= least:
            break
        target_kw, least = cap_kw, higher
    planned_kw = max(target_kw, to_come.whole_month_kw)
    return target_kw, planned_kw, to_come.kw, to_come.spread_kw, price, NO_CAP_KW


def _step(charge: DemandCharge, to_come: _ToCome, bill: TradingBill) -> tuple[float, ...]:
    """The same under steps: the one with the lowest price, risk of the next, and energy bill."""
    tops_kw, prices, _ = charge.pieces
    tops_kw, rises = np.minimum(tops_kw, NO_CAP_KW), np.diff(prices, append=prices[-1])
    spread_kw = to_come.spread_kw + 1e-9
    with interpreted():
        holds = np.array([chance_of_holding(kw, to_come.kw, spread_kw) for kw in tops_kw])
    costs = prices + (1 - holds) * rises
    # A step that is likely to be lost would only keep the battery from trading.
    steps = np.flatnonzero((holds >= 0.5) & (tops_kw >= charge.minimum_kw)).tolist()
    best, least, unlimited = steps[0], math.inf, bill(math.inf)
    for step in steps:
        if costs[step] + unlimited >= least:
            break
        if (cost := costs[step] + bill(tops_kw[step])) < least:
            best, least = step, cost
    top_kw, width_kw = tops_kw[best], _STEP_WIDTH * tops_kw[best]
    return top_kw, top_kw, 0.0, 0.0, rises[best] / width_kw, top_kw + width_kw
