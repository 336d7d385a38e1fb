"""Standard load profiles, with the variation from day to day and hour to hour of one real site."""

from datetime import tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd

from wattsweep_envs.series.common.spec import SeriesSpec
from wattsweep_envs.series.common.trace import Seconds, Trace, grid
from wattsweep_envs.series.modelled.shipped import package_file
from wattsweep_envs.support.arrays import Floats

_QUARTER_S = 900
# How much of one day's, or one hour's, departure from the profile carries over to the next.
_DAY_PERSISTENCE = 0.6
_HOUR_PERSISTENCE = 0.5
# The standard's polynomial in the day of the year.
_HOUSEHOLD_SEASONAL_CURVE = (-3.92e-10, 3.2e-7, -7.02e-5, 2.1e-3, 1.24)


def profile_trace(spec: SeriesSpec, zone: tzinfo, edges_s: Seconds) -> Trace:
    """The profile's shape, following the local clock. It is scaled afterwards."""
    start_s = int(edges_s[0]) // _QUARTER_S * _QUARTER_S
    quarters_s = grid(start_s, int(edges_s[-1]) + _QUARTER_S - 1, _QUARTER_S)
    local = pd.to_datetime(quarters_s[:-1], unit="s", utc=True).tz_convert(zone)
    quarter = np.asarray((local.day_of_year - 1) * 96 + local.hour * 4 + local.minute // 15)
    values = np.empty(len(local))
    for year in local.year.unique():
        rows = local.year == year
        values[rows] = _varied_year(spec, int(year))[quarter[rows]]
    return Trace(quarters_s, values).on(edges_s)


def _varied_year(spec: SeriesSpec, year: int) -> Floats:
    shape = _standard_year(str(spec.profile), year)
    # Seeded by year, so that a day looks the same however the series is cut.
    random = np.random.default_rng([spec.seed, year])
    days = random_factors(random, len(shape) // 96, spec.day_variation, _DAY_PERSISTENCE)
    hours = random_factors(random, len(shape) // 4, spec.hour_variation, _HOUR_PERSISTENCE)
    return shape * days.repeat(96) * hours.repeat(4)


def random_factors(
    random: np.random.Generator, count: int, sigma: float, persistence: float
) -> Floats:
    """Log-normal factors with mean 1, whose logarithms are a first-order autoregression."""
    noise = random.standard_normal(count)
    for index in range(1, count):
        noise[index] = persistence * noise[index - 1] + (1 - persistence**2) ** 0.5 * noise[index]
    return np.exp(sigma * noise - sigma**2 / 2)


@lru_cache(maxsize=32)
def _standard_year(profile: str, year: int) -> Floats:
    """Every quarter hour of the year, with mean 1.

    This reads demandlib's table of the BDEW profiles. Its `ElecSlp` turns warnings into errors
    for the whole process, and then fails on one from pandas.
    """
    table = pd.read_csv(package_file("demandlib", "bdew/bdew_data/selp_series.csv"))
    typical_days = {
        key: day.to_numpy() for key, day in table.groupby(["period", "weekday"])[profile]
    }
    days = pd.date_range(f"{year}-01-01", f"{year}-12-31")
    shape = np.array([typical_days[_season(day), day.isoweekday()] for day in days])
    if profile == "h0":
        shape *= np.polyval(_HOUSEHOLD_SEASONAL_CURVE, days.day_of_year)[:, None]
    return np.asarray(shape.ravel() / shape.mean())


def _season(day: pd.Timestamp) -> str:
    if (5, 15) <= (day.month, day.day) <= (9, 14):
        return "summer"
    return "transition" if (3, 21) <= (day.month, day.day) <= (10, 31) else "winter"
