"""When a value becomes known. Training, scoring and live commands all ask here."""

import re
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from wattsweep_envs.series.common.zones import find_zone
from wattsweep_envs.support.arrays import Floats

LIVE = "live"
START = "start"
"""Known as its interval begins, and no sooner: the rule of a real-time market."""
DAY_AHEAD = "13:00"
"""When Europe's day-ahead markets have published, and the rule of `spot` unless it has its own."""

FORECASTS = {"load_forecast": "load", "pv_forecast": "pv", "wind_forecast": "wind"}
"""Each forecast of a measurement, and what it forecasts. A price has one by `forecast_name`."""

_RULE = re.compile(r"([01]?\d|2[0-3])[:.]([0-5]\d)(?::00)?(?:\s+(\S.*))?")


def _read_rule(written: Any) -> str:
    text = str(written).strip()
    if text.lower() in (LIVE, START):
        return text.lower()
    if not (match := _RULE.fullmatch(text)):
        raise ValueError(
            'write the time on the day before, such as "16:00" or "13:00 Europe/Berlin", '
            "start for a price that is known as its interval begins, "
            "or live for a value that is known only once it has happened."
        )
    hour, minute, zone = match.groups()
    if zone:
        find_zone(zone)
    return f"{int(hour):02d}:{minute} {zone or ''}".strip()


Published = Annotated[str, BeforeValidator(_read_rule)]
"""`live`, `start`, or the time on the day before and, if it is not the site's, its zone."""


def forecast_name(series: str) -> str:
    return f"{series}_forecast"


def default_rule(series: str) -> str:
    """A series without a rule is known only once it has happened, so a new one cannot leak."""
    return DAY_AHEAD if series == "spot" else LIVE


def epoch_s(times: pd.DatetimeIndex) -> Floats:
    return np.asarray(times.as_unit("s").asi8, dtype=float)


def known_from_s(rule: str, times: pd.DatetimeIndex) -> Floats:
    """The instant from which each interval's value is known ahead; infinity if it never is."""
    if rule == LIVE:
        return np.full(len(times), np.inf)
    if rule == START:
        return epoch_s(times)
    clock, _, zone_name = rule.partition(" ")
    zone = find_zone(zone_name) if zone_name else times.tz
    day_of_row, days = pd.factorize(times.tz_convert(zone).tz_localize(None).normalize())
    wall = days - pd.Timedelta(days=1) + pd.Timedelta(f"{clock}:00")
    later = np.zeros(len(wall), dtype=bool)  # of two such instants, the later cannot leak
    instants = wall.tz_localize(zone, ambiguous=later, nonexistent="shift_forward")
    return np.asarray(epoch_s(instants)[day_of_row])


def run_columns(series: str, run: int) -> tuple[str, str]:
    """Where a frame holds the `run`-th latest forecast of each interval, and its time of issue.

    The time is in seconds since 1970. A forecast that follows a `published` rule has only the
    first column of run 0, which is the series' own name.
    """
    value = series if run == 0 else f"{series}.{run}"
    return value, f"{value}.issued"
