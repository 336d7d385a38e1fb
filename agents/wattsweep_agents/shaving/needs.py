"""What a site's past load says about its peaks: the cap that could have been held, and the charge
that this took."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Flags, Floats, Ints
from wattsweep_envs.views.features import day_type

RECENT_DAYS = 7
"""A whole week holds every kind of day."""
HISTORY_HOURS = 24.0 * (RECENT_DAYS + 1) + 1
"""The week before the last midnight, on a day that may have 25 hours."""
_LEAST_KNOWN_SHARE = 0.5
_BISECTIONS = 12
_FLOOR_QUANTILE = 0.98
"""Running out once costs the month's peak, so the floor covers nearly every day."""


def charges_apply(timeline: Timeline) -> Flags:
    """By row and demand charge."""
    return np.asarray(timeline.ledger.tables.weight > 0)


def recent_need_kw(timeline: Timeline, plant: Plant) -> Floats:
    """By row and charge: the lowest cap that could have been held in the week before that day.

    For a charge in steps it is that week's mean import instead. Steps are wide, so the lowest cap
    jumps between them with each chance peak, and the step to take is one with room for trading.

    It is NaN where too little of that week is known, or the charge never applied in it.
    `timeline` is lagged.
    """
    if (recent_need_kw, plant) not in timeline.memo:
        midnights = np.flatnonzero(np.diff(timeline.day, prepend=-1))
        rows = timeline.rows_in(24 * RECENT_DAYS)
        # A lagged row holds the load of the row before, so the charges' times move with it.
        applied = np.roll(charges_apply(timeline), 1, axis=0)

        def weeks(values: np.ndarray, padding: float) -> np.ndarray:
            padded = np.concatenate([np.full(rows - 1, padding, values.dtype), values])
            return sliding_window_view(padded, rows)[midnights]

        net_kw = weeks(timeline.net_load_kw + plant.standby_kw, np.nan)
        is_telling, by_day = np.isfinite(net_kw).mean(axis=1) >= _LEAST_KNOWN_SHARE, []
        for charge, applies in zip(timeline.ledger.tariff.demand, applied.T, strict=True):
            counts = weeks(applies, False) & np.isfinite(net_kw)
            if charge.steps:
                imported_kw = np.where(counts, np.maximum(net_kw, 0.0), 0.0)
                week_kw = imported_kw.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
            else:
                week_kw = _lowest_cap_kw(net_kw, counts, plant)
            by_day.append(np.where(is_telling & counts.any(axis=1), week_kw, np.nan))
        timeline.memo[recent_need_kw, plant] = np.column_stack(by_day)[timeline.day]
    need_kw: Floats = timeline.memo[recent_need_kw, plant]
    return need_kw


def _lowest_cap_kw(net_kw: Floats, counts: Flags, plant: Plant) -> Floats:
    """For each week, by bisection on the deepest that the battery would have been drawn down."""
    highest_kw = np.where(counts, net_kw, 0.0).max(axis=1, initial=0.0)
    low_kw, high_kw = np.maximum(highest_kw - plant.discharge_kw, 0.0), highest_kw
    for _ in range(_BISECTIONS):
        cap_kw = (low_kw + high_kw) / 2
        drawn = np.cumsum(
            _drawn_soc(net_kw, np.where(counts, cap_kw[:, None], np.inf), plant), axis=1
        )
        deepest = (drawn - np.minimum(np.minimum.accumulate(drawn, axis=1), 0.0)).max(axis=1)
        holds = deepest <= plant.soc_max - plant.soc_min
        low_kw, high_kw = np.where(holds, low_kw, cap_kw), np.where(holds, cap_kw, high_kw)
    return np.asarray(high_kw)


def _drawn_soc(net_kw: Floats, cap_kw: Floats, plant: Plant) -> Floats:
    """What holding the cap takes from the battery at each row; negative where it can refill."""
    over_kw = np.nan_to_num(net_kw) - cap_kw
    spare_kw = -over_kw if plant.charge_from_grid else -np.nan_to_num(net_kw)
    drawn_kw = np.clip(over_kw, 0.0, plant.discharge_kw) / plant.discharge_efficiency
    drawn_kw -= np.clip(spare_kw, 0.0, plant.charge_kw) * plant.charge_efficiency
    return np.asarray(drawn_kw * (plant.step_hours / plant.capacity_kwh))


def hour_slot(timeline: Timeline) -> Ints:
    """The hour of the day, plus 24 on a day off."""
    return np.asarray(timeline.minute // 60 + 24 * (day_type(timeline) > 0))


def needed_charge(timeline: Timeline, plant: Plant, cap_kw: Floats) -> Floats:
    """By `hour_slot`: the SoC above empty that holding these caps took from then on.

    `timeline` is not lagged, and `cap_kw` has a cap for each of its rows.
    """
    # The need at a row is the most that is drawn from there to any later row.
    drawn = np.cumsum(_drawn_soc(timeline.net_load_kw + plant.standby_kw, cap_kw, plant))
    needed = np.maximum.accumulate(drawn[::-1])[::-1] - drawn
    slot, known = hour_slot(timeline), timeline.is_known
    return np.array(
        [
            np.quantile(np.append(needed[known & (slot == each)], 0.0), _FLOOR_QUANTILE)
            for each in range(2 * 24)
        ]
    )
