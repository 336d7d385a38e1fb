"""Made-up prices of a real-time market, for examples and tests. They are those of no real market.

The day-ahead price is hourly: a daily shape with a dip at noon, times a level that drifts. The
real-time price wanders about it every five minutes, and has rare spikes, mostly in the evening.
"""

from datetime import tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd

from wattsweep_envs.series.common.spec import SeriesSpec
from wattsweep_envs.series.common.trace import Seconds, Trace
from wattsweep_envs.series.modelled.profiles import random_factors
from wattsweep_envs.support.arrays import Floats

STEP_S = 300
_STEPS_AN_HOUR = 12
_USUAL_PRICE = 0.04
_HIGHEST_PRICE = 10.0
_SPIKES_AN_EVENING_HOUR = 0.06
_MEAN_SPIKE_STEPS = 4


def made_up_prices(spec: SeriesSpec, zone: tzinfo, edges_s: Seconds) -> Trace:
    """Per kWh. Each year has its own seed, so a day looks the same however the series is cut."""
    first, last = (pd.Timestamp(s, unit="s", tz=zone).year for s in (edges_s[0], edges_s[-1] - 1))
    years = [_year(spec.seed, year, zone)[str(spec.made_up)] for year in range(first, last + 1)]
    prices, start_s = np.concatenate(years), int(pd.Timestamp(str(first), tz=zone).timestamp())
    return Trace(start_s + STEP_S * np.arange(len(prices) + 1), prices)


@lru_cache(maxsize=8)
def _year(seed: int, year: int, zone: tzinfo) -> dict[str, Floats]:
    random = np.random.default_rng([seed, year])
    hours = pd.date_range(str(year), str(year + 1), freq="h", tz=zone, inclusive="left")
    hour, day = np.asarray(hours.hour) + 0.5, np.asarray(hours.day_of_year) - 1

    def around(centre_hour: float, width_hours: float) -> Floats:
        return np.asarray(np.exp(-(((hour - centre_hour) / width_hours) ** 2)))

    level, sun, scarcity = (random_factors(random, 366, s, 0.7)[day] for s in (0.25, 0.4, 0.7))
    demand = (0.7 + 0.4 * around(8, 2) + 0.8 * scarcity**0.5 * around(18.5, 2.5)) * level
    demand *= random_factors(random, len(hours), 0.08, 0.6)
    solar = 0.55 * sun * around(13, 3)
    spike_chance = _SPIKES_AN_EVENING_HOUR * scarcity * (0.05 + around(18.5, 2)) / _STEPS_AN_HOUR

    count = len(hours) * _STEPS_AN_HOUR
    real_time = demand.repeat(_STEPS_AN_HOUR) * random_factors(random, count, 0.3, 0.97)
    real_time *= random_factors(random, count, 0.15, 0.3)
    real_time -= solar.repeat(_STEPS_AN_HOUR)
    for start in np.flatnonzero(random.random(count) < spike_chance.repeat(_STEPS_AN_HOUR)):
        steps = random.geometric(1 / _MEAN_SPIKE_STEPS)
        real_time[start : start + steps] += random.lognormal(2.3, 1.1)
    return {
        "day-ahead": _USUAL_PRICE * (demand - solar).repeat(_STEPS_AN_HOUR),
        "real-time": np.minimum(_USUAL_PRICE * real_time, _HIGHEST_PRICE),
    }
