"""Features of a price that has spikes and goes negative, as in a real-time market.

Each is a buying price over `price_scale`, passed through asinh: near zero that is linear, and far
from it logarithmic. So a spike of 200 times the usual price is about 6, at any price level and in
any currency. A typical price is the signed square of the mean of signed square roots, which one
spike moves far less than it moves the mean.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.views.forecasts import known_mean, or_else, recent_mean, shifted, usual

SCALE_HOURS = 48
_LEAST_SCALE = 1e-3
"""Per kWh. It keeps days of prices at zero from making every price a spike."""
_USUAL_DAYS = 7
_RECENT_HOURS = {"15min": 0.25, "1h": 1, "4h": 4, "24h": 24}
_COMING_HOURS = ((0, 1), (1, 2), (2, 4), (4, 8), (8, 16))
_SAMPLE_HOURS = 0.5
_OUTLOOK_HOURS = _COMING_HOURS[-1][1]


class RelativePrice(NamedTuple):
    """`price` gives it for each row of a timeline, per kWh."""

    description: str
    price: Callable[[Timeline], Floats]
    history_hours: float = SCALE_HOURS

    def compute(self, timeline: Timeline) -> Floats:
        return np.asarray(np.arcsinh(self.price(timeline) / price_scale(timeline)))


def _root(prices: Floats) -> Floats:
    return np.asarray(np.sign(prices) * np.sqrt(np.abs(prices)))


def _square(roots: Floats) -> Floats:
    return np.asarray(roots * np.abs(roots))


def price_scale(timeline: Timeline) -> Floats:
    if price_scale not in timeline.memo:
        roots = recent_mean(np.sqrt(np.abs(timeline.buy)), timeline.rows_in(SCALE_HOURS))
        timeline.memo[price_scale] = np.fmax(roots**2, _LEAST_SCALE)
    scale: Floats = timeline.memo[price_scale]
    return scale


def _typical(timeline: Timeline, hours: float) -> Floats:
    return _square(recent_mean(_root(timeline.buy), timeline.rows_in(hours)))


def _extreme(timeline: Timeline, hours: float, which: str) -> Floats:
    window = pd.Series(timeline.buy).rolling(timeline.rows_in(hours), min_periods=1)
    return np.asarray(window.agg(which))


def _swing(timeline: Timeline, hours: float) -> Floats:
    changes = np.abs(timeline.buy - shifted(timeline.buy, -1))
    return or_else(recent_mean(changes, timeline.rows_in(hours)), 0.0)


def _usual_roots(timeline: Timeline, days: int) -> Floats:
    """By the row that they stand for. They are known a day before it."""
    if (_usual_roots, days) not in timeline.memo:
        roots = usual(timeline, _root(timeline.buy), days)
        # A live price lies one row after its interval.
        is_late = timeline.is_lagged and timeline.is_live("buy")
        timeline.memo[_usual_roots, days] = shifted(roots, int(is_late))
    remembered: Floats = timeline.memo[_usual_roots, days]
    return remembered


def _usual_ahead(timeline: Timeline, hours: tuple[int, int], days: int) -> Floats:
    first, last = (round(one * 60 / timeline.step_minutes) for one in hours)
    roots = shifted(recent_mean(_usual_roots(timeline, days), last - first), last)
    return or_else(_square(roots), _typical(timeline, 24))


def _expected_at(timeline: Timeline, lead: int, fallback: Floats) -> Floats:
    """The price `lead` rows on: as published, or else as forecast, or else as usual."""
    rows = np.arange(len(timeline)) + lead
    prices = np.full(len(rows), np.nan)
    if not timeline.is_real_time("buy"):
        prices = np.where(rows < timeline.published_until, shifted(timeline.buy, lead), np.nan)
    if forecast := timeline.price_forecast("buy"):
        prices = or_else(prices, forecast.known(timeline.start_s, rows))
    usual_prices = _square(shifted(_usual_roots(timeline, _USUAL_DAYS), lead))
    return or_else(or_else(prices, usual_prices), fallback)


def _expected(timeline: Timeline, key: object) -> Floats:
    """One of the summaries of the expected prices, which are all made in one pass."""
    if _expected not in timeline.memo:
        fallback, stride = _typical(timeline, 24), timeline.rows_in(_SAMPLE_HOURS)
        now = _expected_at(timeline, 0, fallback)
        summaries: dict[object, Floats] = {"now": now, "min": now, "max": now}
        for hours in _COMING_HOURS:
            first, last = (round(one * 60 / timeline.step_minutes) for one in hours)
            leads = range(last, first, -stride)
            prices = np.array([_expected_at(timeline, lead, fallback) for lead in leads])
            summaries[hours] = known_mean(prices, axis=0)
            summaries["min"] = np.minimum(summaries["min"], prices.min(axis=0))
            summaries["max"] = np.maximum(summaries["max"], prices.max(axis=0))
        timeline.memo[_expected] = summaries
    summary: Floats = timeline.memo[_expected][key]
    return summary


_EXPECTED = (
    "An expected price is the published one, or else the latest forecast, or else the typical "
    f"price at that time on the last {_USUAL_DAYS} days, or else that of the last 24 hours."
)
_WEEK_HOURS = 24.0 * _USUAL_DAYS

RELATIVE_PRICES: dict[str, RelativePrice] = {
    "relative_price": RelativePrice("the buying price in this interval.", lambda t: t.buy),
    "relative_last_price": RelativePrice(
        "the buying price one interval earlier, or else in this one.",
        lambda t: or_else(shifted(t.buy, -1), t.buy),
    ),
    **{
        f"relative_price_{name}": RelativePrice(
            f"the typical price of the last {name}: the signed square of the mean of its signed "
            "square roots.",
            partial(_typical, hours=hours),
        )
        for name, hours in _RECENT_HOURS.items()
    },
    **{
        f"relative_{which}_{hours}h": RelativePrice(
            f"the {word} price of the last {hours}h.", partial(_extreme, hours=hours, which=which)
        )
        for which, word in (("min", "lowest"), ("max", "highest"))
        for hours in (1, 24)
    },
    **{
        f"relative_swing_{hours}h": RelativePrice(
            f"the mean size of the price's change between intervals in the last {hours}h.",
            partial(_swing, hours=hours),
        )
        for hours in (1, 24)
    },
    **{
        f"relative_{name}_{hours[0]}_{hours[1]}h": RelativePrice(
            f"the typical price from {hours[0]} to {hours[1]} hours ahead, as it was {when}; "
            "without a history, that of the last 24 hours.",
            partial(_usual_ahead, hours=hours, days=days),
            max(SCALE_HOURS, 24.0 * days),
        )
        for name, when, days in (
            ("yesterday", "a day earlier", 1),
            ("usual", f"on the last {_USUAL_DAYS} days", _USUAL_DAYS),
        )
        for hours in _COMING_HOURS
    },
    **{
        f"relative_expected_{name}": RelativePrice(
            f"{what}. {_EXPECTED}", partial(_expected, key=key), _WEEK_HOURS
        )
        for name, key, what in (
            ("now", "now", "what was expected for this interval, before any real-time price"),
            ("min", "min", f"the lowest expected price up to {_OUTLOOK_HOURS} hours ahead"),
            ("max", "max", f"the highest expected price up to {_OUTLOOK_HOURS} hours ahead"),
            *(
                (
                    f"{first}_{last}h",
                    (first, last),
                    f"the mean expected price from {first} to {last} hours ahead, sampled back "
                    "from the end every 30 minutes or step",
                )
                for first, last in _COMING_HOURS
            ),
        )
    },
}
