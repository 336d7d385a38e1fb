"""Warnings about series that were read without fault, and still cannot be right."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from wattsweep_envs.series.aligned import AlignedSeries
from wattsweep_envs.series.common.publication import FORECASTS
from wattsweep_envs.series.common.roles import forecasts_among, is_price
from wattsweep_envs.series.common.spec import BATTERY_SERIES, POWER_SERIES
from wattsweep_envs.series.common.trace import runs

USUAL_PRICES = {
    **dict.fromkeys(("EUR", "GBP", "CHF"), 0.08),
    **{"USD": 0.05, "CAD": 0.06, "AUD": 0.1, "NZD": 0.15, "DKK": 0.6, "NOK": 0.6, "SEK": 0.6},
    **{"PLN": 0.45, "RON": 0.5, "CZK": 2.3, "HUF": 40.0, "JPY": 12.0, "KRW": 130.0, "INR": 5.0},
    **{"ZAR": 1.5, "BRL": 0.3, "CNY": 0.4},
}
"""The order of size of a market price for a kWh, by currency. It only tells units apart."""

_STUCK_HOURS = 24
_SPIKE_FACTOR = 50
_SIZE_FACTOR = 200
"""A wrong prefix is a factor of 1,000. No real pairing is a fifth of that apart."""
_NIGHT_HOURS = [23, 0, 1, 2]
_RESTING_KW = 0.025
"""Less than any home draws at night, and about what an inverter leaves when it aims at zero."""
_BOTH_WAYS = ("grid_import", "battery")


@dataclass(frozen=True)
class Doubt:
    """Something implausible in one series."""

    series: str
    key: str
    """The key of that series which is most likely to be wrong."""
    message: str

    def __str__(self) -> str:
        return f"{self.series}: {self.message}"


def plausibility_warnings(series: AlignedSeries, *, capacity_kwh: float | None = None) -> list[str]:
    """Sentences for the user: the doubtful repairs of `series`, and whatever looks implausible.

    `capacity_kwh` is the battery's, to compare the load with.
    """
    doubtful = (repair for repair in series.repairs if repair.doubtful)
    return [*map(str, doubtful), *map(str, find_doubts(series, capacity_kwh))]


def find_doubts(series: AlignedSeries, capacity_kwh: float | None = None) -> list[Doubt]:
    frame = series.frame
    doubts = []
    for name, values in frame.items():
        if name in forecasts_among(list(frame)) and values.isna().all():
            continue  # its runs are held apart
        checks = [("column", _stuck(name, values, series.step_minutes))]
        if name in POWER_SERIES:
            checks += [("column", _spikes(values)), ("scale", _signs(name, values))]
        if name in ("pv", "pv_forecast"):
            checks.append(("column", _daylight(values)))
        checks.append(("unit", _level(name, values, series.currencies.get(name))))
        doubts += [Doubt(name, key, message) for key, check in checks for message in check]
    return [*doubts, *_sizes(frame, capacity_kwh), *_twins(frame), *_hidden_battery(frame)]


def _stuck(name: str, values: pd.Series, step_minutes: int) -> Iterator[str]:
    array = values.to_numpy()
    if not np.nan_to_num(array).any():
        yield "It is zero throughout. Check `column` and `where`."
        return
    if is_price(name) and name != "spot":
        return  # a supplier's price may be fixed for months
    # Generation and export rest at zero for days. A load does not.
    same = np.isclose(array[1:], array[:-1], rtol=1e-9, atol=0) & (
        (array[1:] != 0) | (name == "load")
    )
    starts, lengths = runs(same)
    hours = (lengths + 1) * step_minutes / 60
    # A turbine stays at its rated power for as long as a storm lasts.
    stuck = (hours > _STUCK_HOURS) & ~((name == "wind") & (array[starts] == np.nanmax(array)))
    if stuck.any():
        longest = int(np.argmax(hours * stuck))
        others = f", and likewise {stuck.sum() - 1} more times" if stuck.sum() > 1 else ""
        yield (
            f"It stays at {array[starts[longest]]:.4g} for {hours[longest]:,.0f} h from "
            f"{values.index[starts[longest]]:%Y-%m-%d %H:%M}{others}. Was the meter stuck?"
        )


def _spikes(values: pd.Series) -> Iterator[str]:
    sizes = values.abs()
    high_kw = sizes[sizes > 0].quantile(0.98, interpolation="lower")
    if sizes.max() > _SPIKE_FACTOR * high_kw:
        yield (
            f"It reaches {sizes.max():,.4g} kW at {sizes.idxmax():%Y-%m-%d %H:%M}, and is rarely "
            f"above {high_kw:,.3g} kW. Is that row a total or a fault?"
        )


def _signs(name: str, values: pd.Series) -> Iterator[str]:
    negative = -values.clip(upper=0).sum()
    if name not in _BOTH_WAYS and negative > 0.02 * values.abs().sum():
        yield (
            f"It is negative in {(values < 0).mean():.0%} of the intervals. If it is the net flow "
            "at the meter, name it grid_import, with `scale: -1` if export is positive."
        )


def _daylight(pv: pd.Series) -> Iterator[str]:
    by_hour = pv.clip(lower=0).groupby(pv.index.hour).mean().fillna(0)
    if len(by_hour) < 24 or not by_hour.sum():
        return
    night = by_hour[_NIGHT_HOURS].sum() / by_hour.sum()
    angles = (by_hour.index.to_numpy() + 0.5) * (2 * np.pi / 24)
    noon = np.angle((by_hour.to_numpy() * np.exp(1j * angles)).sum()) * 24 / (2 * np.pi) % 24
    if night > 0.01:
        yield (
            f"{night:.0%} of it comes at night, between 23:00 and 03:00. Check `column` and "
            "`timezone`."
        )
    elif not 10 <= noon <= 15.5:
        yield f"Its day is centred on {int(noon):02}:{int(noon % 1 * 60):02}. Check `timezone`."


def _level(name: str, values: pd.Series, currency: str | None) -> Iterator[str]:
    mean = values.abs().mean()
    if name == "co2" and mean > 2:
        yield f"It averages {mean:,.4g} kg a kWh, more than any power station. Is `unit` g/kWh?"
    if is_price(name):
        usual = USUAL_PRICES.get(currency or "")
        # Cents read as a price for a MWh are a tenth of the truth, and as one for a kWh a hundred
        # times it. Without a currency, the price may as well be in crowns or yen.
        low, high = (usual / 8, usual * 25) if usual else (USUAL_PRICES["USD"] / 8, 20)
        if 0 < mean < low:
            yield (
                f"It averages only {mean:.2g} a kWh. Are the prices for a kWh or in cents, and "
                "`unit` for a MWh?"
            )
        if mean > high:
            yield (
                f"It averages {mean:,.4g} a kWh. Are the prices for a MWh or in cents, and `unit` "
                "for a kWh?"
            )
    if name in ("load", "grid_import") and 0 < mean < 0.005:
        yield f"It averages only {mean * 1000:.2g} W. Check `unit` and `decimal`."


def _sizes(frame: pd.DataFrame, capacity_kwh: float | None) -> Iterator[Doubt]:
    name = "load" if "load" in frame else "grid_import"
    if name not in frame or not (load_kw := frame[name].abs().mean()) > 0:
        return
    # Against six hours of load, which is about what a home's battery holds.
    if capacity_kwh and not 1 / _SIZE_FACTOR < 6 * load_kw / capacity_kwh < _SIZE_FACTOR:
        message = (
            f"It averages {load_kw:,.4g} kW, beside a battery of {capacity_kwh:,g} kWh. "
            "Check `unit`, `cumulative` and battery.capacity_kwh."
        )
        yield Doubt(name, "unit", message)
    for other in ("pv", "wind", "grid_export", *BATTERY_SERIES, *FORECASTS):
        other_kw = frame[other].abs().mean() if other in frame else 0
        too_small = other != "grid_export" and 0 < other_kw < load_kw / _SIZE_FACTOR
        if too_small or other_kw > _SIZE_FACTOR * load_kw:
            message = (
                f"It averages {other_kw:,.3g} kW, and {name} {load_kw:,.3g} kW. Check the `unit` "
                "of both."
            )
            yield Doubt(other, "unit", message)


def _twins(frame: pd.DataFrame) -> Iterator[Doubt]:
    for first, second in combinations(frame, 2):
        expected = {first, second} in ({"load", "grid_import"}, {"pv", "grid_export"})
        expected |= is_price(first) and is_price(second)
        if not expected and frame[first].any() and frame[first].equals(frame[second]):
            message = f"It equals {first} throughout. Check `file`, `column` and `where`."
            yield Doubt(second, "column", message)


def _hidden_battery(frame: pd.DataFrame) -> Iterator[Doubt]:
    """A site draws something all night, unless a battery holds its meter at zero."""
    if "grid_import" not in frame or set(frame) & {"load", *BATTERY_SERIES}:
        return
    net_kw = (frame["grid_import"] - frame.get("grid_export", 0)).resample("h").mean().dropna()
    # A battery that is filled by the sun is often empty before midnight.
    dark_kw = net_kw[net_kw.index.hour.isin([20, 21, 22, *_NIGHT_HOURS])]
    resting = dark_kw.abs() < max(_RESTING_KW, 0.03 * net_kw.clip(lower=0).mean())
    if resting.sum() >= 4 and resting.mean() > 0.15 and net_kw.any():
        message = (
            f"The meter rests at zero in {resting.mean():.0%} of the hours from 20:00 to 03:00, as "
            "it does behind a battery. A battery here would then be a second one. If the site "
            "has one, add its flow as `battery`, or give `load` and `pv`."
        )
        yield Doubt("grid_import", "file", message)
