"""What can be said about the coming hours from the past and from published prices.

A forecast has a value for each row of a timeline, and skips values that are NaN.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wattsweep_envs.billing.clock import MINUTES_A_DAY
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import kernel

USUAL_DAYS = 3
"""Few, because a run of training weeks is short and starts without a history."""
HISTORY_HOURS = 24.0 * USUAL_DAYS
FORECAST_HOURS = 3
OUTLOOK_HOURS = 12
_NEED_STEP_HOURS = 0.5
PERSISTENCE = 0.5
"""How much of the present departure from the usual is expected to last through a forecast."""


class PriceOutlook(NamedTuple):
    mean: Floats
    lowest: Floats
    highest: Floats
    rank: Floats
    """The share of the prices that are below the present one; equal ones count half."""


def recent_mean(values: Floats, rows: int) -> Floats:
    """The mean over the `rows` rows that end with each row."""
    return np.asarray(pd.Series(values).rolling(rows, min_periods=1).mean())


def shifted(values: Floats, rows: int) -> Floats:
    """The value `rows` rows later, or earlier if that is negative."""
    moved = np.full(len(values), np.nan)
    count = max(len(values) - abs(rows), 0)
    moved[max(-rows, 0) :][:count] = values[max(rows, 0) :][:count]
    return moved


def or_else(values: Floats, fallback: Floats | float) -> Floats:
    return np.where(np.isnan(values), fallback, values)


def known_mean(values: Floats, axis: int) -> Floats:
    """The mean of what is not NaN, and NaN where nothing is."""
    count = np.isfinite(values).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(count, count, np.nan))


def usual(timeline: Timeline, values: Floats, days: int = USUAL_DAYS) -> Floats:
    """The mean at the same time on the days before. It is known up to a day ahead."""
    day_rows = MINUTES_A_DAY // timeline.step_minutes
    earlier = np.array([shifted(values, -day * day_rows) for day in range(1, days + 1)])
    return known_mean(earlier, axis=0)


def _coming_mean(values: Floats, rows: int) -> Floats:
    return shifted(recent_mean(values[::-1], rows)[::-1], 1)


def forecast_kw(timeline: Timeline, power_kw: Floats) -> Floats:
    """The mean of a power that is never negative, over the next `FORECAST_HOURS`."""
    usual_kw = usual(timeline, power_kw)
    coming_kw = _coming_mean(usual_kw, timeline.rows_in(FORECAST_HOURS))
    departure_kw = or_else(power_kw - usual_kw, 0.0)
    return np.maximum(or_else(coming_kw + PERSISTENCE * departure_kw, power_kw), 0.0)


def expected_kwh(timeline: Timeline, power_kw: Floats) -> Floats:
    """The energy in the positive part of a power, over the next `OUTLOOK_HOURS`."""
    positive_kw = np.maximum(power_kw, 0.0)
    coming_kw = _coming_mean(usual(timeline, positive_kw), timeline.rows_in(OUTLOOK_HOURS))
    return OUTLOOK_HOURS * or_else(coming_kw, positive_kw)


def price_outlook(timeline: Timeline, hours: float = OUTLOOK_HOURS) -> PriceOutlook:
    """The buying prices from each row to `hours` after it, as far as they are published."""
    if (price_outlook, hours) not in timeline.memo:
        stops = np.arange(len(timeline)) + timeline.rows_in(hours) + 1
        summary = np.full((len(PriceOutlook._fields), len(timeline)), np.nan)
        _summarise(timeline.buy, np.minimum(stops, timeline.published_until), summary)
        timeline.memo[price_outlook, hours] = summary
    return PriceOutlook(*timeline.memo[price_outlook, hours])


def dearer_need_kwh(timeline: Timeline, round_trip: float) -> Floats:
    """The energy that the next day's dearer hours are expected to need from the battery.

    A surplus before them counts against that, and a cheaper hour ends the count, since the
    battery could be filled then. A price that is not published is taken as that of a day earlier.
    """
    rows, day_rows = np.arange(len(timeline)), timeline.rows_in(24)
    # A lagged row holds the load of the row before it.
    usual_kw = shifted(usual(timeline, timeline.net_load_kw), int(timeline.is_lagged))
    recent_kw = or_else(recent_mean(timeline.net_load_kw, day_rows), 0.0)
    running_kw, most_kw = np.zeros((2, len(timeline)))
    counts = np.ones(len(timeline), dtype=bool)
    for lead in range(1, day_rows, stride := timeline.rows_in(_NEED_STEP_HOURS)):
        is_published = rows + lead < timeline.published_until
        price = or_else(
            np.where(is_published, shifted(timeline.buy, lead), np.nan),
            shifted(timeline.buy, lead - day_rows),
        )
        net_kw = or_else(shifted(usual_kw, lead), recent_kw)
        counts &= ~(price < round_trip * timeline.buy)
        is_dearer = round_trip * price > timeline.buy
        running_kw += counts * np.where(net_kw > 0, is_dearer * net_kw, net_kw)
        most_kw = np.maximum(most_kw, running_kw)
    return np.asarray(most_kw * (stride * timeline.step_minutes / 60))


@kernel
def _summarise(prices: Floats, stops: Ints, summary: Floats) -> None:
    for row, now in enumerate(prices):
        if np.isnan(now):
            continue
        count, total, lowest, highest, below = 0, 0.0, now, now, 0.0
        for price in prices[row : stops[row]]:
            if not np.isnan(price):
                count, total = count + 1, total + price
                lowest, highest = min(lowest, price), max(highest, price)
                below += 0.5 if abs(price - now) < 1e-12 else 1.0 * (price < now)
        # One by one, because assigning to a slice takes Numba seconds to compile.
        for field, value in enumerate((total / count, lowest, highest, below / count)):
            summary[field, row] = value
