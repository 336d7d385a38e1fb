"""A forecast series: the values that were issued for each interval, and when."""

from dataclasses import dataclass
from itertools import count, takewhile
from typing import Self

import numpy as np
import pandas as pd

from wattsweep_envs.released_paths import RenamedAttribute
from wattsweep_envs.series.common.publication import known_from_s, run_columns
from wattsweep_envs.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class IssuedForecast:
    """Both arrays run by timeline row and by run, the latest run first."""

    values: Floats
    """In kW, or per kWh."""
    issued_s: Floats

    power_kw = RenamedAttribute("values")
    known_kw = RenamedAttribute("known")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, series: str, rule: str) -> Self:
        """From the columns that `publication.run_columns` names, or else by the rule."""
        every_run = (run_columns(series, run) for run in count())
        runs = list(takewhile(lambda columns: columns[1] in frame, every_run))
        if not runs:
            return cls(frame[[series]].to_numpy(float), known_from_s(rule, frame.index)[:, None])
        values, instants = (list(names) for names in zip(*runs, strict=True))
        return cls(frame[values].to_numpy(float), frame[instants].to_numpy(float))

    def known(self, now_s: Floats, rows: Ints) -> Floats:
        """The latest forecast for each of `rows` that was issued by `now_s`, or else NaN.

        The arguments broadcast. A row off the timeline has no forecast.
        """
        is_inside = (rows >= 0) & (rows < len(self.values))
        rows = np.where(is_inside, rows, 0)
        known = np.full(np.broadcast_shapes(np.shape(now_s), rows.shape), np.nan)
        for values, issued_s in zip(self.values.T, self.issued_s.T, strict=True):
            is_wanted = np.isnan(known) & is_inside & (issued_s[rows] <= now_s)
            known = np.where(is_wanted, values[rows], known)
        return known

    def where(self, is_kept: Flags) -> Self:
        """A copy with NaN elsewhere. `is_kept` runs by row, and by run or with one column."""
        return type(self)(np.where(is_kept, self.values, np.nan), self.issued_s)
