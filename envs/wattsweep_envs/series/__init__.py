"""Time series for a site: from the user's files, standard load profiles or weather years."""

from functools import partial
from typing import TYPE_CHECKING

from wattsweep_envs.support.lazy import lazy_name

if TYPE_CHECKING:
    from wattsweep_envs.series.aligned import AlignedSeries
    from wattsweep_envs.series.common.findings import Repair
    from wattsweep_envs.series.common.spec import SERIES_NAMES, SeriesSpec
    from wattsweep_envs.series.loading import load_series
    from wattsweep_envs.series.plausibility import plausibility_warnings

__all__ = [
    "SERIES_NAMES",
    "AlignedSeries",
    "Repair",
    "SeriesSpec",
    "load_series",
    "plausibility_warnings",
]

__getattr__ = partial(lazy_name, __name__)
