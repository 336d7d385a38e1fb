"""The quarter-hourly profiles of SimBench (Meinecke et al., 2020, doi 10.3390/en13123290).

They are read from the `simbench` package, whose data is under the Open Database License.
"""

from datetime import tzinfo
from functools import cache

import numpy as np
import pandas as pd

from wattsweep_envs.series.common.findings import SeriesError
from wattsweep_envs.series.common.spec import SeriesSpec
from wattsweep_envs.series.common.trace import Seconds, Trace, grid
from wattsweep_envs.series.modelled.profiles import random_factors
from wattsweep_envs.series.modelled.shipped import package_file
from wattsweep_envs.support.arrays import Floats, Ints

YEAR = 2016
STEP_S = 900
DAY_AHEAD = "day-ahead"

_ZONE = "Europe/Berlin"
_FOLDER = "networks/1-complete_data-mixed-all-0-sw"

# These give the price about the mean, spread and daily shape of Germany's in 2023 and 2024.
_WIND_SHARE, _PV_SHARE = 0.2, 0.1
_MEAN_EUR_PER_KWH, _DEVIATION_EUR_PER_KWH, _FLOOR_EUR_PER_KWH = 0.087, 0.045, -0.02
_NOISE, _NOISE_PERSISTENCE = 0.12, 0.9


def simbench_trace(series: str, spec: SeriesSpec, zone: tzinfo, edges_s: Seconds) -> Trace:
    """The profile times its rated power, following the local clock."""
    profiles = _profiles_for(series)
    names = {name.casefold(): name for name in profiles}
    if (name := names.get(str(spec.simbench).casefold())) is None:
        hint = f"Choose from: {', '.join(profiles)}."
        raise SeriesError(f"SimBench has no such profile for {series}. {hint}", "simbench")
    has_size = {spec.peak_kw, spec.rated_kw, spec.yearly_kwh, spec.daily_kwh} != {None}
    if has_size and series == "spot":
        raise SeriesError("a price has no size. Use `scale`.")
    if not has_size and series != "spot":
        rating = "rated_kw" if series == "wind" else "peak_kw"
        raise SeriesError(f"a profile has no size of its own. Add yearly_kwh or {rating}.")
    start_s = int(edges_s[0]) // STEP_S * STEP_S
    quarters_s = grid(start_s, int(edges_s[-1]) + STEP_S - 1, STEP_S)
    values = profiles[name][_rows_at(quarters_s[:-1], zone)]
    return Trace(quarters_s, values * (spec.peak_kw or spec.rated_kw or 1.0)).on(edges_s)


def _profiles_for(series: str) -> dict[str, Floats]:
    if series in ("load", "grid_import"):
        return _loads()
    if series in ("pv", "wind"):
        return _starting_with("PV" if series == "pv" else "WP", _generation())
    if series == "spot":
        return {DAY_AHEAD: _day_ahead_eur_per_kwh()}
    raise SeriesError(f"SimBench gives load, pv, wind or spot, not {series}.", "simbench")


def _rows_at(starts_s: Seconds, zone: tzinfo) -> Ints:
    """The row with the same time of day, on the nearest date of 2016 with the same weekday."""
    local = pd.to_datetime(starts_s, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    first = pd.Timestamp(YEAR, 1, 1)
    day = np.asarray(local.day_of_year) - 1
    day += (np.asarray(local.day_of_week) - first.day_of_week - day + 3) % 7 - 3
    day += 7 * (day < 0) - 7 * (day > 365)
    wall = first + pd.to_timedelta(day, unit="D") + (local - local.normalize())
    # In the hour that autumn repeats, the first pass is summer time.
    times = wall.tz_localize(_ZONE, ambiguous=~local.duplicated(), nonexistent="shift_forward")
    return np.asarray((times - first.tz_localize(_ZONE)) // pd.Timedelta(seconds=STEP_S))


@cache
def _day_ahead_eur_per_kwh() -> Floats:
    """A made-up hourly price that rises with SimBench's national load less its wind and PV."""

    def hourly_shape(prefix: str, profiles: dict[str, Floats]) -> Floats:
        total = np.sum(list(_starting_with(prefix, profiles).values()), axis=0)
        return np.asarray(total.reshape(-1, 4).mean(axis=1) / total.mean())

    germany = {name: kw for name, kw in _loads().items() if not name.startswith("HSexp")}
    residual = (
        hourly_shape("HS", germany)
        - _WIND_SHARE * hourly_shape("WP", _generation())
        - _PV_SHARE * hourly_shape("PV", _generation())
    )
    standardised = (residual - residual.mean()) / residual.std()
    # Without noise, tomorrow's prices would give away tomorrow's weather exactly.
    noise = random_factors(np.random.default_rng(YEAR), len(residual), _NOISE, _NOISE_PERSISTENCE)
    price = (_MEAN_EUR_PER_KWH + _DEVIATION_EUR_PER_KWH * standardised) * noise
    return np.asarray(price.clip(_FLOOR_EUR_PER_KWH).round(5).repeat(4))


def _starting_with(prefix: str, profiles: dict[str, Floats]) -> dict[str, Floats]:
    return {name: values for name, values in profiles.items() if name.startswith(prefix)}


def _loads() -> dict[str, Floats]:
    return _read("LoadProfile.csv", "_pload")


def _generation() -> dict[str, Floats]:
    return _read("RESProfile.csv", "")


@cache
def _read(file: str, suffix: str) -> dict[str, Floats]:
    """The columns of active power, as fractions of the rated power."""
    try:
        path = package_file("simbench", f"{_FOLDER}/{file}")
    except ModuleNotFoundError:
        message = "SimBench is not installed. Install it with: pip install 'wattsweep[sites]'"
        raise SeriesError(message, "simbench") from None
    table = pd.read_csv(
        path, sep=";", usecols=lambda name: name != "time" and name.endswith(suffix)
    )
    return {name.removesuffix(suffix): table[name].to_numpy(dtype=float) for name in table}
