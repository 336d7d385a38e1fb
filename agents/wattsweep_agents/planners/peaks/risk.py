"""The coming hours against the caps: whether to raise them now, and what an emptier battery risks.

Each future is run against the caps at several shifts, which gives the shift that it needs from
any charge. A cap that is raised now is paid for. One that is raised too late must go up further,
because the charge is spent by then. The cap is put where those two costs balance, as in the
newsvendor problem. The cost that each charge level leaves is added to the plan's cost curve, so
the floor rises as far as the prices make that worth while.
"""

from typing import NamedTuple

import numpy as np

from wattsweep_agents.planners.peaks.month import Outlook, chance_of_holding, expected_peak_kw
from wattsweep_agents.planners.peaks.needs import NO_CAP_KW, Store, drawn_kwh
from wattsweep_agents.planners.peaks.recent_days import DAYS, Days, fill_futures
from wattsweep_envs.support.arrays import Flags, Floats, Ints
from wattsweep_envs.support.jit import compiled, inlined, kernel

LEVELS = 11
"""The risk is worked out at this many charges, from empty to full."""
_HOURS, _SHIFTS, _BISECTIONS = 18, 10, 10
_ERRORS, _ERROR_CHANCES = (-1.0, 0.0, 1.1), (0.25, 0.45, 0.3)
"""A few weeks miss the rare days, so each future is also moved by these multiples of a margin."""
_ANY_RISK = 0.0006
"""The chance of a peak as high as the battery's power, at any time and for no reason."""


class Caution(NamedTuple):
    """How risks are weighed. The defaults were searched on the benchmark's tuning sites."""

    margin_of_peak: float = 0.04
    """The margin is this share of the peak to come, plus the next of the battery's power."""
    margin_of_power: float = 0.058
    lateness: float = 1.2
    """A cap that is 1 kW too low now ends this many kW above what would have done."""
    risk_weight: float = 4.2
    """Each future's cap is chosen with foresight, which understates the risk."""
    surprise: float = 0.0035
    """The chance that the highest load of the last weeks comes again unannounced."""

    def scaled(self, by: float) -> Caution:
        return Caution(*(by * value for value in self))


class _Hours(NamedTuple):
    """Room for what one row's futures ask of the battery."""

    futures_kw: Floats
    """By slot and future."""
    weights: Floats
    peaks_kw: Floats
    """By charge and future: the highest load while the charge applies."""
    reach_kw: Floats
    """By charge: the highest cap while it applies, which another charge may keep below its own."""
    shifts_kw: Floats
    now_kwh: Floats
    """By shift and future: the charge that it takes now, and the most that it takes at any time."""
    most_kwh: Floats
    least_kw: Floats
    """By future: the shift that it needs even with a full battery, and from some charge now."""
    needed_kw: Floats


class _Month(NamedTuple):
    """One row's view of the month. Each array runs by charge."""

    held_kw: Floats
    to_come_kw: Floats
    spread_kw: Floats
    price_per_kw: Floats
    lost_at_kw: Floats
    highest_kw: Floats
    margin_kw: float
    caution: Caution


@inlined
def _cap_kw(applies: Flags, held_kw: Floats) -> float:
    cap_kw = NO_CAP_KW
    for charge in range(len(held_kw)):
        cap_kw = min(cap_kw, held_kw[charge]) if applies[charge] else cap_kw
    return cap_kw


@inlined
def _fill_shift(hours: _Hours, takes_kwh: Floats, has_kwh: float, shift_kw: Floats) -> None:
    """The lowest shift at which each future takes no more than the battery has."""
    step_kw = hours.shifts_kw[1] - hours.shifts_kw[0]
    for future in range(DAYS):
        shift_kw[future] = hours.shifts_kw[0]
    for shift in range(_SHIFTS - 1):
        for future in range(DAYS):
            kwh, next_kwh = takes_kwh[shift, future], takes_kwh[shift + 1, future]
            short = (kwh - has_kwh) / (kwh - next_kwh + 1e-9)
            shift_kw[future] += step_kw * min(max(short, 0.0), 1.0)


@kernel
def _run_futures(store: Store, hours: _Hours, applies: Flags, month: _Month) -> None:
    futures_kw, lowest_kw, highest_kw = hours.futures_kw, NO_CAP_KW, 0.0
    for charge in range(len(month.held_kw)):
        hours.reach_kw[charge] = -NO_CAP_KW
        for future in range(DAYS):
            hours.peaks_kw[charge, future] = -NO_CAP_KW
        for slot in range(len(futures_kw)):
            if applies[slot, charge]:
                cap_kw = _cap_kw(applies[slot], month.held_kw)
                lowest_kw = min(lowest_kw, cap_kw)
                hours.reach_kw[charge] = max(hours.reach_kw[charge], cap_kw)
                for future in range(DAYS):
                    load_kw = futures_kw[slot, future] + store.standby_kw
                    hours.peaks_kw[charge, future] = max(hours.peaks_kw[charge, future], load_kw)
                    highest_kw = max(highest_kw, load_kw - cap_kw)
    first_kw = -min(lowest_kw, 2 * _ERRORS[-1] * month.margin_kw)
    for shift in range(_SHIFTS):
        hours.shifts_kw[shift] = first_kw + (highest_kw - first_kw) * shift / (_SHIFTS - 1)
        now_kwh, most_kwh = hours.now_kwh[shift], hours.most_kwh[shift]
        for future in range(DAYS):
            now_kwh[future] = most_kwh[future] = 0.0
        for slot in range(len(futures_kw) - 1, -1, -1):
            cap_kw = _cap_kw(applies[slot], month.held_kw) + hours.shifts_kw[shift]
            for future in range(DAYS):
                kwh = max(now_kwh[future] + drawn_kwh(store, futures_kw[slot, future], cap_kw), 0.0)
                now_kwh[future], most_kwh[future] = kwh, max(most_kwh[future], kwh)
    _fill_shift(hours, hours.most_kwh, store.usable_kwh, hours.least_kw)


@inlined
def _peak_kw(
    store: Store, hours: _Hours, month: _Month, charge: int, future: int, error: int, by_kw: float
) -> float:
    """A charge's peak in a future with one of the errors, once the caps are shifted by so much."""
    error_kw = _ERRORS[error] * month.margin_kw
    load_kw = hours.peaks_kw[charge, future] + error_kw
    capped_kw = hours.reach_kw[charge] + max(by_kw, hours.least_kw[future] + error_kw)
    peak_kw: float = max(min(load_kw, capped_kw), load_kw - store.discharge_kw)
    return max(peak_kw, month.held_kw[charge])


@inlined
def _cost(month: _Month, charge: int, peak_kw: float) -> float:
    peak_kw = min(max(peak_kw, month.held_kw[charge]), month.lost_at_kw[charge])
    expected_kw = expected_peak_kw(peak_kw, month.to_come_kw[charge], month.spread_kw[charge])
    cost: float = month.price_per_kw[charge] * expected_kw
    return cost


@inlined
def _price(month: _Month, charge: int, peak_kw: float) -> float:
    """The slope of `_cost`."""
    holds = chance_of_holding(peak_kw, month.to_come_kw[charge], month.spread_kw[charge])
    price: float = month.price_per_kw[charge] * holds * (peak_kw < month.lost_at_kw[charge])
    return price


@kernel
def _risk(store: Store, hours: _Hours, month: _Month, emptiness: float) -> float:
    _fill_shift(hours, hours.now_kwh, (1 - emptiness) * store.usable_kwh, hours.needed_kw)
    risk = 0.0
    for charge in range(len(month.held_kw)):
        if not 0 <= hours.reach_kw[charge] < NO_CAP_KW / 2:
            continue
        for error in range(len(_ERRORS)):
            chance, error_kw = _ERROR_CHANCES[error], _ERRORS[error] * month.margin_kw
            for future in range(DAYS):
                by_kw = hours.needed_kw[future] + error_kw
                peak_kw = _peak_kw(store, hours, month, charge, future, error, by_kw)
                cost = _cost(month, charge, peak_kw)
                risk += month.caution.risk_weight * chance * hours.weights[future] * cost
        usual_kw = month.to_come_kw[charge] or month.held_kw[charge]
        above_kw = max(month.highest_kw[charge] - usual_kw, 0.0) * emptiness
        risk += month.caution.surprise * _cost(month, charge, usual_kw + above_kw)
        risk += _ANY_RISK * month.price_per_kw[charge] * store.discharge_kw * emptiness
    return risk


@kernel
def _raising_pays(store: Store, hours: _Hours, month: _Month, applies: Flags, by_kw: float) -> bool:
    """Whether a cap that is already raised by so much should go up further."""
    held_kw, lateness, gain = _cap_kw(applies, month.held_kw), month.caution.lateness, 0.0
    for charge in range(len(month.held_kw)):
        price_now = _price(month, charge, held_kw + by_kw)
        for error in range(len(_ERRORS) * applies[charge]):
            for future in range(DAYS):
                chance = _ERROR_CHANCES[error] * hours.weights[future]
                needed_kw = hours.needed_kw[future] + _ERRORS[error] * month.margin_kw
                anyway_kw = _peak_kw(store, hours, month, charge, future, error, -NO_CAP_KW)
                late_kw = held_kw + needed_kw + lateness * (needed_kw - by_kw)
                if needed_kw <= by_kw:
                    gain -= chance * price_now * (held_kw + by_kw >= anyway_kw)
                elif late_kw > anyway_kw:
                    gain += chance * lateness * _price(month, charge, late_kw)
    return gain > 0


@kernel
def _raise_kw(store: Store, hours: _Hours, month: _Month, applies: Flags, has_kwh: float) -> float:
    _fill_shift(hours, hours.now_kwh, has_kwh, hours.needed_kw)
    if not _raising_pays(store, hours, month, applies, 0.0):
        return 0.0
    low_kw, high_kw = 0.0, hours.shifts_kw[-1] + _ERRORS[-1] * month.margin_kw
    for _ in range(_BISECTIONS):
        by_kw = (low_kw + high_kw) / 2
        pays = _raising_pays(store, hours, month, applies, by_kw)
        low_kw, high_kw = (by_kw, high_kw) if pays else (low_kw, by_kw)
    return float(high_kw)


@compiled
def raises_and_risks(
    store: Store,
    days: Days,
    outlook: Outlook,
    caution: Caution,
    slots: Ints,
    stored_kwh: Floats,
    held_kw: Floats,
) -> tuple[Floats, Floats]:
    """For each of some slots: how far to raise the caps, and the risk at each of `LEVELS`.

    `held_kw` has the lowest cap of each charge at each of them.
    """
    count, charges = max(round(_HOURS / 24 * days.slots_a_day), 1), held_kw.shape[1]
    hours = _Hours(
        np.empty((count, DAYS)),
        np.empty(DAYS),
        np.empty((charges, DAYS)),
        np.empty(charges),
        np.empty(_SHIFTS),
        np.empty((_SHIFTS, DAYS)),
        np.empty((_SHIFTS, DAYS)),
        np.empty(DAYS),
        np.empty(DAYS),
    )
    raises_kw, risks = np.empty(len(slots)), np.empty((len(slots), LEVELS))
    for i, now in enumerate(slots):
        day, applies = now // days.slots_a_day, days.applies[now : now + count]
        peak_kw = power_kw = 0.0
        for charge in range(charges):
            peak_kw = max(peak_kw, outlook.to_come_kw[day, charge])
            power_kw = max(power_kw, min(outlook.highest_kw[day, charge], store.discharge_kw))
        month = _Month(
            held_kw[i],
            outlook.to_come_kw[day],
            outlook.spread_kw[day],
            outlook.price_per_kw[day],
            outlook.lost_at_kw[day],
            outlook.highest_kw[day],
            caution.margin_of_peak * peak_kw + caution.margin_of_power * power_kw,
            caution,
        )
        highest_kw = days.net_kw[(day - DAYS) * days.slots_a_day : now].max()
        fill_futures(days, now, highest_kw, hours.futures_kw, hours.weights)
        _run_futures(store, hours, applies, month)
        raises_kw[i] = _raise_kw(store, hours, month, applies[0], stored_kwh[i])
        for level in range(LEVELS):
            risks[i, level] = _risk(store, hours, month, 1 - level / (LEVELS - 1))
    return raises_kw, risks
