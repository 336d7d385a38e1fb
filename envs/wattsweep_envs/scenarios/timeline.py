"""Load, generation and prices on one regular clock, with NaN for whatever is not known."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from wattsweep_envs.billing.ledger import Ledger
from wattsweep_envs.billing.tariff import Tariff
from wattsweep_envs.scenarios.issued import IssuedForecast
from wattsweep_envs.series.common.publication import (
    DAY_AHEAD,
    FORECASTS,
    LIVE,
    START,
    default_rule,
    epoch_s,
    forecast_name,
    known_from_s,
)
from wattsweep_envs.support.arrays import Flags, Floats, Ints

SPOT_PUBLISHED_AT_HOUR = int(DAY_AHEAD[:2])
DAYS_AHEAD = 2

_MEASURED = ("load_kw", "pv_kw", "wind_kw", "co2_kg_per_kwh")


@dataclass(frozen=True, eq=False)
class Timeline:
    """A site's data, with a row for each interval.

    Rows run from a local midnight to two days past the data, where only prices may be known.
    At a row, a policy may read the measurements up to that row, buying prices before
    `published_until`, selling prices before `sell_published_until`, and the calendar.

    Rows are `step_minutes` long. `load_kw`, `pv_kw` and `wind_kw` are means, and `co2_kg_per_kwh`
    is the grid's intensity. `is_holiday` marks the public holidays of `tariff`, and `follows_spot`
    says whether its prices follow a series.
    """

    times: pd.DatetimeIndex
    """The start of each interval, on the site's clock."""
    step_minutes: int
    load_kw: Floats
    pv_kw: Floats
    wind_kw: Floats
    buy: Floats
    """Per kWh, as is `sell`."""
    sell: Floats
    co2_kg_per_kwh: Floats
    is_holiday: Flags
    follows_spot: bool
    tariff: Tariff | None = None
    price_series: Mapping[str, Floats] = field(default_factory=dict)
    """The series that the tariff follows, by name."""
    published: Mapping[str, str] = field(default_factory=dict)
    """The rules of publication that the scenario gives, by series."""
    forecasts: Mapping[str, IssuedForecast] = field(default_factory=dict)
    """By what they forecast: load, pv or wind."""
    is_lagged: bool = False
    """Whether each row holds the measurements of the interval before it: see `lagged`."""
    supplied: Mapping[str, Floats] = field(default_factory=dict)
    """Features for training that come from outside: see `views.supplied`."""
    held_out: Mapping[str, Flags] = field(default_factory=dict)
    """Which rows are `validation` and which `test`, where a bill reads rows outside its block."""
    price_forecasts: Mapping[str, IssuedForecast] = field(default_factory=dict)
    """By the one of `price_series` that they forecast."""
    opening_prices: Mapping[str, Floats] = field(default_factory=dict)
    """Where a row is the mean of several real-time prices, the first of them: see `lagged`."""
    memo: dict[object, Any] = field(default_factory=dict, init=False, repr=False)
    """What is derived from this timeline, such as features, which many trials share."""

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        tariff: Tariff,
        step_minutes: int,
        published: Mapping[str, str] | None = None,
    ) -> Self:
        """From columns load, pv and wind in kW and, if there are any, prices, co2 and forecasts."""
        step, rules = pd.Timedelta(minutes=step_minutes), dict(published or {})
        first = frame.index[0]
        rows_since_midnight = (first - _midnight(first)) // step
        end = frame.index[-1] + pd.Timedelta(days=DAYS_AHEAD)
        times = pd.date_range(first - rows_since_midnight * step, end, freq=step)
        padded = frame.reindex(index=times)
        names = ["load", "pv", "wind", "co2", *tariff.price_series]
        load, pv, wind, co2, *prices = padded.reindex(columns=names).to_numpy(float).T.copy()
        series = dict(zip(tariff.price_series, prices, strict=True))
        buy, sell = tariff.prices(times, step_minutes, series)

        def forecasts_of(targets: Iterable[str]) -> dict[str, IssuedForecast]:
            return {
                target: IssuedForecast.from_frame(padded, name, rules.get(name, LIVE))
                for target in targets
                if (name := forecast_name(target)) in frame and name not in series
            }

        return cls(
            *(times, step_minutes, load, pv, wind, buy, sell, co2),
            is_holiday=tariff.is_holiday(times),
            follows_spot=tariff.follows_spot,
            tariff=tariff,
            price_series=series,
            published=rules,
            forecasts=forecasts_of(FORECASTS.values()),
            price_forecasts=forecasts_of(series),
        )

    def __len__(self) -> int:
        return len(self.times)

    def only(self, rows: Ints) -> Self:
        """A copy that has forgotten every measurement outside `rows`. Bands are not measured."""
        kept = np.zeros(len(self), dtype=bool)
        kept[rows] = True
        prices = dict.fromkeys(self.price_series, kept)
        return self._forgetting(kept, prices, lambda forecast: kept[:, None])

    def as_of(self, row: int) -> Self:
        """A copy that holds only what a policy may read at `row`."""
        rows, now_s = np.arange(len(self)), self.start_s[row]
        prices = {name: rows < self._known_until(name)[row] for name in self.price_series}
        return self._forgetting(rows <= row, prices, lambda forecast: forecast.issued_s <= now_s)

    def _forgetting(
        self,
        measured: Flags,
        prices: Mapping[str, Flags],
        issued: Callable[[IssuedForecast], Flags],
    ) -> Self:
        kept = dict.fromkeys(_MEASURED, measured)
        kept |= {side: prices[name] for side, name in self._followed.items()}
        changes: dict[str, Any] = {
            name: np.where(is_kept, getattr(self, name), np.nan) for name, is_kept in kept.items()
        }
        series = {n: np.where(prices[n], values, np.nan) for n, values in self.price_series.items()}
        for key in ("forecasts", "price_forecasts"):
            changes[key] = {n: one.where(issued(one)) for n, one in getattr(self, key).items()}
        return replace(self, **changes, price_series=series)

    @cached_property
    def lagged(self) -> Self:
        """What a policy gets that decides before each interval.

        Measurements, and prices that are known only once they have happened, move one row later.
        So whatever reads no further than its own row cannot see the interval that it controls.
        Of real-time prices that change within a row, it sees only the first.
        """
        changes: dict[str, Any] = {name: _a_row_later(getattr(self, name)) for name in _MEASURED}
        live = {n: _a_row_later(p) for n, p in self.price_series.items() if self.rule_of(n) == LIVE}
        if live or self.opening_prices:
            assert self.tariff is not None
            series = {**self.price_series, **live, **self.opening_prices}
            buy, sell = self.tariff.prices(self.times, self.step_minutes, series)
            changes |= {"price_series": series, "buy": buy, "sell": sell}
        return replace(self, **changes, is_lagged=True, opening_prices={})

    def rows_in(self, hours: float) -> int:
        """How many rows last `hours`, and at least one."""
        return max(1, round(hours * 60 / self.step_minutes))

    @cached_property
    def intervals(self) -> Floats:
        """A row for each interval and a column for each field of `physics.Interval`."""
        return np.column_stack([self.load_kw, self.pv_kw, self.wind_kw, self.buy, self.sell])

    @cached_property
    def ledger(self) -> Ledger:
        """The tariff on these rows. Without a tariff, each row pays `buy` and earns `sell`."""
        tariff, prices = self.tariff or Tariff.model_validate({"buy": 0}), (self.buy, self.sell)
        if tariff.netting:
            prices = tariff.contract_prices(self.times, self.step_minutes, self.price_series)
        return Ledger(tariff, self.times, self.step_minutes, *prices)

    @cached_property
    def is_known(self) -> Flags:
        has_prices = np.isfinite(self.ledger.sell)  # netting can hide that one from `intervals`
        return np.asarray(np.isfinite(self.intervals).all(axis=1) & has_prices)

    @cached_property
    def net_load_kw(self) -> Floats:
        return self.load_kw - self.pv_kw - self.wind_kw

    @cached_property
    def minute(self) -> Ints:
        """Minutes after midnight on the local clock."""
        return np.asarray(self.times.hour * 60 + self.times.minute, dtype=np.int64)

    @cached_property
    def weekday(self) -> Ints:
        """Monday is 0."""
        return np.asarray(self.times.day_of_week, dtype=np.int64)

    @cached_property
    def day(self) -> Ints:
        """Local days since the first row."""
        dates = self.times.tz_localize(None).normalize()
        return np.asarray((dates - dates[0]).days, dtype=np.int64)

    @cached_property
    def month(self) -> np.ndarray:
        """The month that each row is billed in, as `datetime64[M]`."""
        return self.ledger.clock.month.astype("datetime64[M]")

    @cached_property
    def start_s(self) -> Floats:
        """The start of each interval, in seconds since 1970."""
        return epoch_s(self.times)

    @cached_property
    def published_until(self) -> Ints:
        """For each row, the first row whose buying price a policy may not see yet."""
        return self._known_until(self._followed.get("buy"))

    @cached_property
    def sell_published_until(self) -> Ints:
        """The same for the selling price."""
        return self._known_until(self._followed.get("sell"))

    def is_live(self, side: str) -> bool:
        """Whether the price, `buy` or `sell`, is known only once it has happened."""
        return side in self._followed and self.rule_of(self._followed[side]) == LIVE

    def is_real_time(self, side: str) -> bool:
        """Whether nothing of that price is known before its interval begins."""
        return side in self._followed and self.rule_of(self._followed[side]) in (LIVE, START)

    def price_forecast(self, side: str) -> IssuedForecast | None:
        """That of `buy` or `sell`, with all that the tariff adds, if its series has one."""
        name = self._followed.get(side)
        if self.tariff is None or name is None or name not in self.price_forecasts:
            return None
        if (key := (Timeline.price_forecast, side)) not in self.memo:
            forecast, place = self.price_forecasts[name], ("buy", "sell").index(side)
            runs = [
                self.tariff.prices(self.times, self.step_minutes, {**self.price_series, name: run})
                for run in forecast.values.T
            ]
            self.memo[key] = replace(forecast, values=np.column_stack([r[place] for r in runs]))
        priced: IssuedForecast = self.memo[key]
        return priced

    def rule_of(self, series: str) -> str:
        """When `series` becomes known, as its key `published` would say it."""
        return self.published.get(series, default_rule(series))

    @cached_property
    def _followed(self) -> dict[str, str]:
        """The series behind `buy` and behind `sell`, where there is one."""
        if self.tariff is None:
            return {}
        buy, sell = self.tariff.buy.series, self.tariff.sell.series
        sells_at_buy = sell == "buy" or self.tariff.exports_cancel_imports
        sides = {"buy": buy, "sell": buy if sells_at_buy else sell}
        return {side: name for side, name in sides.items() if name}

    def _known_until(self, series: str | None) -> Ints:
        if series is None:
            return np.full(len(self), len(self))
        known_s = known_from_s(self.rule_of(series), self.times)
        ahead = np.searchsorted(known_s, self.start_s, side="right")
        return np.maximum(ahead, np.arange(len(self)) + 1)


def _a_row_later(values: Floats) -> Floats:
    return np.append(np.nan, values[:-1])


def _midnight(time: pd.Timestamp) -> pd.Timestamp:
    # Some zones change their clocks at midnight.
    wall = time.tz_localize(None).normalize()
    return wall.tz_localize(time.tz, ambiguous=True, nonexistent="shift_forward")
