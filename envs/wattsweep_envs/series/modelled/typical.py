"""A typical year, laid on any calendar."""

from dataclasses import dataclass
from math import gcd

import numpy as np

from wattsweep_envs.series.common.trace import DAY_S, Seconds, Trace, grid
from wattsweep_envs.series.times.dates import PLACEHOLDER_YEAR
from wattsweep_envs.support.arrays import Floats

YEAR_START_S = int(np.datetime64(f"{PLACEHOLDER_YEAR}-01-01", "s").astype(np.int64))
_LEAP_DAY = 59


@dataclass(frozen=True)
class TypicalYear:
    """A trace in the placeholder year, on a clock that is always `offset_s` ahead of UTC."""

    trace: Trace
    offset_s: int

    @classmethod
    def of_hours(cls, values: Floats, offset_s: int) -> TypicalYear:
        """From the 8,760 hours of a common year."""
        values = np.insert(values, _LEAP_DAY * 24, np.full(24, np.nan))
        return cls(Trace(grid(YEAR_START_S, YEAR_START_S + 366 * DAY_S, 3600), values), offset_s)

    def on(self, edges_s: Seconds) -> Trace:
        """Each interval takes the values of its date and time. 29 February repeats the 28th."""
        fine_s = gcd(
            self.trace.step_s, int(edges_s[1] - edges_s[0]), int(edges_s[0]) + self.offset_s
        )
        fine_edges_s = grid(int(edges_s[0]), int(edges_s[-1]), fine_s)
        wall = (fine_edges_s[:-1] + self.offset_s).astype("datetime64[s]")
        years = wall.astype("datetime64[Y]")
        into_year_s = (wall - years).astype(np.int64)
        next_years = years + np.timedelta64(1, "Y")
        days_in_year = (next_years.astype("datetime64[D]") - years).astype(np.int64)
        into_year_s += DAY_S * ((days_in_year == 365) & (into_year_s >= _LEAP_DAY * DAY_S))
        values = self.trace.at(YEAR_START_S + into_year_s)
        leap_day = np.isnan(values) & (into_year_s // DAY_S == _LEAP_DAY)
        values[leap_day] = self.trace.at(YEAR_START_S + into_year_s[leap_day] - DAY_S)
        return Trace(fine_edges_s, values).on(edges_s)
