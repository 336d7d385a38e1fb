"""What a series is, as its name tells, and the keys that go with that."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches

from wattsweep_envs.series.common.findings import RepairLog, SeriesError
from wattsweep_envs.series.common.publication import FORECASTS, LIVE, START, forecast_name
from wattsweep_envs.series.common.spec import (
    BATTERY_SERIES,
    POWER_SERIES,
    SERIES_NAMES,
    SeriesSpec,
)
from wattsweep_envs.series.common.units import parse_unit
from wattsweep_envs.support.errors import suggest


def is_flow(series: str) -> bool:
    """Whether it is held in kW: a measured power, or the forecast of one."""
    return series in POWER_SERIES or series in FORECASTS


def is_price(series: str) -> bool:
    return series == "spot" or series not in SERIES_NAMES


def forecasts_among(names: Collection[str], billed: Collection[str] = ()) -> set[str]:
    """The series that are forecasts. One that is `billed` is a price, whatever its name."""
    of_prices = {forecast_name(name) for name in names if is_price(name)}.difference(billed)
    return {name for name in names if name in FORECASTS or name in of_prices}


def check_role(
    series: str, specs: Mapping[str, SeriesSpec], log: RepairLog, billed: Collection[str] = ()
) -> None:
    """Refuse a name, or a key that does not go with it, before any file is read."""
    spec = specs[series]
    if series not in SERIES_NAMES:
        _check_price_name(series, spec)
    if spec.made_up and not is_price(series):
        raise SeriesError(f"only prices are made up, not {series}. Give a file.", "made_up")
    if series in forecasts_among(specs, billed):
        _check_forecast(spec, log)
        return
    if series.endswith(forecast_name("")) and series not in billed:
        prices = [name for name in specs if is_price(name) and not name.endswith(forecast_name(""))]
        message = (
            "It forecasts no series of this scenario, so no controller uses it as a forecast. "
            f"Name it after its price, such as {forecast_name([*prices, 'spot'][0])}."
        )
        log.add("forecasts_nothing", 1, message, doubtful=True)
    if spec.issued:
        names = ", ".join([*FORECASTS, "or the name of a price and _forecast"])
        raise SeriesError(f"only a forecast is issued. Remove it, or use one of {names}.", "issued")
    if spec.published and series in POWER_SERIES:
        forecast = forecast_name(series)
        rename = f", or name the series {forecast} if it is one" if forecast in FORECASTS else ""
        message = f"a measurement is known only once it has happened. Remove the key{rename}."
        raise SeriesError(message, "published")
    if series in BATTERY_SERIES:
        _check_battery(series, set(specs))
    if series not in SERIES_NAMES and not spec.published:
        message = (
            "It has no `published`, so it counts as live: no controller sees it ahead. Add the "
            'time on the day before, such as `published: "16:00"`, `published: start` or '
            "`published: live`."
        )
        log.add("live", 1, message, doubtful=True)


def _check_price_name(series: str, spec: SeriesSpec) -> None:
    unknown = f"unknown series. {suggest(series, SERIES_NAMES)}"
    says_more = spec.unit or spec.column or spec.published
    if series.lower() in SERIES_NAMES or (_looks_mistyped(series) and not says_more):
        raise SeriesError(unknown)
    if not (spec.file or spec.made_up) or (spec.unit and not _has_price_unit(spec)):
        raise SeriesError(f"{unknown} Any other name is a price: a file in a unit like EUR/MWh.")
    if not re.fullmatch(r"[^\W\d][\w-]{0,63}", series) or series in ("time", "soc"):
        raise SeriesError(
            "that cannot name a price. Use letters, digits and _, such as export_price; "
            "time and soc are taken."
        )


def _looks_mistyped(series: str) -> bool:
    """Whether it is a slip away from a flow, whose file may well hold a price beside it."""
    flows = [name for name in SERIES_NAMES if is_flow(name) and abs(len(name) - len(series)) <= 1]
    return bool(get_close_matches(series.lower(), flows, cutoff=0.75))


def _has_price_unit(spec: SeriesSpec) -> bool:
    unit = parse_unit(spec.unit or "")
    return unit is not None and unit.quantity == "price"


def as_unknown_name(series: str, spec: SeriesSpec, error: SeriesError) -> SeriesError:
    """The error for a file that was read as a price only because its name is not a known one."""
    if series in SERIES_NAMES or _has_price_unit(spec):
        return error
    if error.key not in ("unit", "column") and not get_close_matches(series, SERIES_NAMES):
        return error
    unknown = f"unknown series. {suggest(series, SERIES_NAMES)}"
    return SeriesError(f"{unknown} Any other name is read as a price, which failed: {error}")


def _check_forecast(spec: SeriesSpec, log: RepairLog) -> None:
    if spec.published and spec.issued:
        raise SeriesError("it has published and issued. Keep one.")
    if not (spec.published or spec.issued):
        raise SeriesError(
            'a forecast must say when it was known. Add `published: "18:00"`, the time on the day '
            "before, or `issued: COLUMN`, the column with each row's time of issue."
        )
    if spec.published in (LIVE, START):
        when = "live" if spec.published == LIVE else "as its interval starts"
        message = (
            f"It is published {when}, so no controller sees it ahead. Give a time, or `issued`."
        )
        log.add("live", 1, message, doubtful=True)


def _check_battery(series: str, given: set[str]) -> None:
    if series == "battery":
        return
    if "battery" in given:
        raise SeriesError("series.battery holds both directions already. Keep one of the two.")
    other = "battery_discharge" if series == "battery_charge" else "battery_charge"
    if other not in given:
        raise SeriesError(
            f"it is one direction only. Add {other}; or, if it holds both, name it battery, "
            "with `scale: -1` if discharging is positive."
        )
