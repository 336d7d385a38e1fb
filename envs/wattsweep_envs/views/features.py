"""What an agent can observe. Users add to `FEATURES` with `plugins.register_feature`.

A feature at a row may read measurements up to that row, and prices up to
`timeline.published_until`. It skips what is unknown, and is finite wherever the row is known.

With `control`, features are computed on `Timeline.lagged`. "This interval" then means, for a
measurement, the last one that is over.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.dispatch import balancing_power_kw
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.registry import Registry
from wattsweep_envs.views.forecasts import (
    HISTORY_HOURS,
    dearer_need_kwh,
    expected_kwh,
    forecast_kw,
    or_else,
    price_outlook,
    recent_mean,
)
from wattsweep_envs.views.relative_prices import (
    RELATIVE_PRICES,
    SCALE_HOURS,
    RelativePrice,
    price_scale,
)
from wattsweep_envs.views.supplied import PEAK_FEATURES, PLAN_FEATURES, Supplied
from wattsweep_envs.views.user_columns import finite_column

SOC = "soc"
OFF_PEAK, STANDARD, PEAK = 0, 1, 2
_SOLSTICE_TO_NEW_YEAR_DAYS = 10
_MOST_NEED = 1.5
"""Once a battery is sure to be needed in full, by how much no longer matters."""
FLAT_PRICES = 1e-12
"""Prices that differ by less are the same, but for rounding."""


@dataclass(frozen=True)
class Feature:
    """Something that an agent can observe: `compute` gives it for each row of a timeline."""

    unit: str
    """That of its values, or `1` if they have none."""
    description: str
    """How it is computed, fully enough to compute it without wattsweep."""
    compute: Callable[[Timeline, Plant], np.ndarray]
    bins: int = 5
    """How many bins a table gives it, unless told otherwise."""
    span: tuple[float, float] | None = None
    """Its range, if the calendar fixes one. Bins are then even; otherwise they are quantiles."""
    history_hours: float = 0.0
    """How far back it reads."""


def _turn(values: np.ndarray, period: float) -> Floats:
    return np.asarray(2 * np.pi * values / period, dtype=float)


def _season(timeline: Timeline) -> Floats:
    return _turn(np.asarray(timeline.times.day_of_year) + _SOLSTICE_TO_NEW_YEAR_DAYS, 365.25)


def day_type(timeline: Timeline) -> Ints:
    return np.where(timeline.is_holiday, 2, np.maximum(timeline.weekday - 4, 0))


def _load_forecast_kw(timeline: Timeline) -> Floats:
    return forecast_kw(timeline, timeline.load_kw)


def _generation_forecast_kw(timeline: Timeline) -> Floats:
    return forecast_kw(timeline, timeline.pv_kw + timeline.wind_kw)


def price_range(timeline: Timeline) -> tuple[Floats, Floats]:
    """The lowest and highest buying price of each row's local day, as far as it is published."""
    prices = pd.Series(timeline.buy)
    if timeline.is_live("buy"):
        last_day = prices.rolling(timeline.rows_in(24), min_periods=1)
        return last_day.min().to_numpy(), last_day.max().to_numpy()
    day_ends = np.searchsorted(timeline.day, timeline.day, side="right")
    last = np.minimum(day_ends, timeline.published_until) - 1
    lowest = prices.fillna(np.inf).groupby(timeline.day).cummin().to_numpy()[last]
    highest = prices.fillna(-np.inf).groupby(timeline.day).cummax().to_numpy()[last]
    is_unknown = lowest > highest
    return np.where(is_unknown, np.nan, lowest), np.where(is_unknown, np.nan, highest)


def _price_position(timeline: Timeline) -> Floats:
    lowest, highest = price_range(timeline)
    is_flat = highest - lowest < FLAT_PRICES
    return np.where(is_flat, 0.5, (timeline.buy - lowest) / np.where(is_flat, 1, highest - lowest))


def _price_level(timeline: Timeline) -> Floats:
    position = _price_position(timeline)
    return np.select([position < 1 / 3, position > 2 / 3], [OFF_PEAK, PEAK], STANDARD)


def _price_gain(timeline: Timeline) -> Floats:
    highest = price_outlook(timeline).highest
    size = np.abs(highest) + np.abs(timeline.buy)
    return np.asarray((highest - timeline.buy) / np.where(size > 0, size, 1.0))


def _dearer_need(timeline: Timeline, plant: Plant) -> Floats:
    need_kwh = dearer_need_kwh(timeline, plant.charge_efficiency * plant.discharge_efficiency)
    return np.minimum(need_kwh / plant.capacity_kwh, _MOST_NEED)


def _supplied(name: str, one: Supplied) -> Feature:
    def column(timeline: Timeline, plant: Plant) -> Floats:
        return timeline.supplied.get(name, np.full(len(timeline), one.default))

    return Feature(one.unit, one.description, column)


def _relative(one: RelativePrice) -> Feature:
    description = f"asinh(p / exp(log_price_scale)), where p is {one.description}"
    return Feature("1", description, lambda t, _: one.compute(t), history_hours=one.history_hours)


FEATURES: dict[str, Feature] = {
    SOC: Feature(
        "fraction",
        "Stored energy over capacity, at the start of the interval.",
        lambda t, plant: np.full(len(t), plant.soc_initial),  # the caller fills in the real one
        bins=10,
    ),
    "hour": Feature(
        "h",
        "Hours since midnight on the local clock, at the start of the interval.",
        lambda t, _: t.minute / 60,
        bins=24,
        span=(0, 24),
    ),
    "hour_sin": Feature(
        "1", "sin(2π × hour / 24).", lambda t, _: np.sin(_turn(t.minute, 1440)), span=(-1, 1)
    ),
    "hour_cos": Feature(
        "1", "cos(2π × hour / 24).", lambda t, _: np.cos(_turn(t.minute, 1440)), span=(-1, 1)
    ),
    "half_day_sin": Feature(
        "1", "sin(2π × hour / 12).", lambda t, _: np.sin(_turn(t.minute, 720)), span=(-1, 1)
    ),
    "half_day_cos": Feature(
        "1", "cos(2π × hour / 12).", lambda t, _: np.cos(_turn(t.minute, 720)), span=(-1, 1)
    ),
    "weekday": Feature(
        "1", "The local day, from Monday 0 to Sunday 6.", lambda t, _: t.weekday, 7, (0, 7)
    ),
    "weekday_sin": Feature(
        "1", "sin(2π × weekday / 7).", lambda t, _: np.sin(_turn(t.weekday, 7)), span=(-1, 1)
    ),
    "weekday_cos": Feature(
        "1", "cos(2π × weekday / 7).", lambda t, _: np.cos(_turn(t.weekday, 7)), span=(-1, 1)
    ),
    "day_type": Feature(
        "1",
        "0 from Monday to Friday, 1 on Saturday, 2 on Sunday and the tariff's public holidays.",
        lambda t, _: day_type(t),
        bins=3,
        span=(0, 3),
    ),
    "month": Feature(
        "1", "The local month, from 1 to 12.", lambda t, _: t.times.month, 12, (1, 13)
    ),
    "season_cos": Feature(
        "1",
        "cos(2π × days since 21 December / 365.25), which follows the length of the day.",
        lambda t, _: np.cos(_season(t)),
        bins=4,
    ),
    "season_sin": Feature(
        "1", "sin(2π × days since 21 December / 365.25).", lambda t, _: np.sin(_season(t)), bins=2
    ),
    "load": Feature("kW", "Mean load in this interval.", lambda t, _: t.load_kw),
    "pv": Feature("kW", "Mean PV generation in this interval.", lambda t, _: t.pv_kw),
    "wind": Feature("kW", "Mean wind generation in this interval.", lambda t, _: t.wind_kw),
    "net_load": Feature("kW", "load − pv − wind.", lambda t, _: t.net_load_kw),
    "balancing_power": Feature(
        "kW",
        "The battery power that brings the meter to zero: −net_load, less any converter losses.",
        balancing_power_kw,
    ),
    "net_load_24h": Feature(
        "kW",
        "Mean net_load over the 24 hours that end with this interval.",
        lambda t, _: recent_mean(t.net_load_kw, t.rows_in(24)),
        history_hours=24,
    ),
    "load_forecast": Feature(
        "kW",
        "Mean load expected in the 3 hours after this interval: their usual load (the mean of 24, "
        "48 and 72 hours earlier) plus half of what load is above its usual now, and at least 0. "
        "Without a history, load.",
        lambda t, _: _load_forecast_kw(t),
        history_hours=HISTORY_HOURS,
    ),
    "generation_forecast": Feature(
        "kW",
        "As load_forecast, for pv + wind.",
        lambda t, _: _generation_forecast_kw(t),
        history_hours=HISTORY_HOURS,
    ),
    "net_load_forecast": Feature(
        "kW",
        "load_forecast − generation_forecast.",
        lambda t, _: _load_forecast_kw(t) - _generation_forecast_kw(t),
        history_hours=HISTORY_HOURS,
    ),
    "surplus_ahead": Feature(
        "kWh",
        "Surplus expected in the 12 hours after this interval: 12 h × the mean of "
        "max(−net_load, 0) in those hours 1, 2 and 3 days earlier or, without a history, now.",
        lambda t, _: expected_kwh(t, -t.net_load_kw),
        history_hours=HISTORY_HOURS,
    ),
    "deficit_ahead": Feature(
        "kWh",
        "As surplus_ahead, for max(net_load, 0).",
        lambda t, _: expected_kwh(t, t.net_load_kw),
        history_hours=HISTORY_HOURS,
    ),
    "price": Feature("currency/kWh", "The buying price in this interval.", lambda t, _: t.buy),
    "sell_price": Feature(
        "currency/kWh", "The selling price in this interval.", lambda t, _: t.sell
    ),
    "price_position": Feature(
        "fraction",
        "Where price lies between the local day's lowest (0) and highest (1); 0.5 on a flat day. "
        "For a live price, the last 24 hours stand for the day.",
        lambda t, _: _price_position(t),
        span=(0, 1),
    ),
    "price_level": Feature(
        "1",
        "0 (off-peak) where price_position is under 1/3, 2 (peak) where it is over 2/3, else 1.",
        lambda t, _: _price_level(t),
        bins=3,
        span=(0, 3),
    ),
    "price_mean_ahead": Feature(
        "currency/kWh",
        "The mean of the published buying prices in this interval and the 12 hours after it.",
        lambda t, _: price_outlook(t).mean,
    ),
    "price_min_ahead": Feature(
        "currency/kWh",
        "The lowest published buying price in this interval and the 12 hours after it.",
        lambda t, _: price_outlook(t).lowest,
    ),
    "price_max_ahead": Feature(
        "currency/kWh",
        "The highest published buying price in this interval and the 12 hours after it.",
        lambda t, _: price_outlook(t).highest,
    ),
    "price_rank": Feature(
        "fraction",
        "The share of the published buying prices in this interval and the 12 hours after it "
        "that are below price. Those equal to it, itself included, count half.",
        lambda t, _: price_outlook(t).rank,
        span=(0, 1),
    ),
    "price_gain": Feature(
        "fraction",
        "(price_max_ahead − price) / (|price_max_ahead| + |price|), or 0 where both are 0.",
        lambda t, _: _price_gain(t),
    ),
    "dearer_need": Feature(
        "fraction",
        "The most that the battery is expected to deliver in the next 24 hours, over its capacity "
        "and at most 1.5. Sampled every 30 minutes or step, a usual deficit (the mean of 1, 2 and "
        "3 days earlier) counts where the price after losses is above price, and a usual surplus "
        "counts against it, until a price is lower than price after losses.",
        _dearer_need,
        history_hours=HISTORY_HOURS,
    ),
    "log_price_scale": Feature(
        "1",
        f"The logarithm of the recent price level: the square of the mean of √|price| over the "
        f"{SCALE_HOURS} hours that end with this interval, and at least 0.001 a kWh.",
        lambda t, _: np.log(price_scale(t)),
        history_hours=SCALE_HOURS,
    ),
    **{name: _relative(one) for name, one in RELATIVE_PRICES.items()},
    **{name: _supplied(name, one) for name, one in (PLAN_FEATURES | PEAK_FEATURES).items()},
}
USER_FEATURES = Registry("feature", "wattsweep.features", FEATURES, ("timeline", "plant"))


def find_feature(name: str) -> Feature:
    if name in FEATURES:
        return FEATURES[name]
    own = USER_FEATURES.find(name)
    return Feature(own.unit, own.description, partial(finite_column, own), **own.settings)


def _memo_key(name: str, plant: Plant) -> tuple[object, ...]:
    return (name, plant) if name in FEATURES else (name, plant, USER_FEATURES.revision)


def user_features_computed_on(timeline: Timeline, plant: Plant) -> list[str]:
    return [name for name in USER_FEATURES.loaded if _memo_key(name, plant) in timeline.memo]


def feature_column(name: str, timeline: Timeline, plant: Plant) -> Floats:
    """A feature at every row. The array is shared: do not write to it.

    Args:
        name: One that `wattsweep list features` shows.
        timeline: The one that a rule or a feature of your own is given.
        plant: The one that comes with it.
    """
    key = _memo_key(name, plant)
    if key not in timeline.memo:
        values = np.asarray(find_feature(name).compute(timeline, plant), dtype=float)
        # The first command, and the first after a gap, have no measurement to go by.
        timeline.memo[key] = or_else(values, 0.0) if timeline.is_lagged else values
    column: Floats = timeline.memo[key]
    return column


def feature_matrix(names: Sequence[str], timeline: Timeline, plant: Plant) -> np.ndarray:
    """A row for each interval and a column for each name, in the precision that policies see."""
    columns = [feature_column(name, timeline, plant) for name in names]
    return np.column_stack(columns).astype(np.float32)
