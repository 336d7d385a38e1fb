"""The period that a site's series share, as a grid of whole steps."""

from collections.abc import Mapping
from datetime import date, datetime, time, timedelta, tzinfo

import pandas as pd

from wattsweep_envs.series.common.findings import SeriesError
from wattsweep_envs.series.common.spec import SeriesSpec
from wattsweep_envs.series.common.trace import Seconds, grid
from wattsweep_envs.series.common.zones import offset_at
from wattsweep_envs.series.metered.measured import Measured
from wattsweep_envs.series.modelled import simbench
from wattsweep_envs.support.errors import InputError

DEFAULT_YEAR = 2023
"""The calendar when no series has one of its own."""

_Span = tuple[int, int]


def find_spans(
    specs: Mapping[str, SeriesSpec],
    measured: dict[str, Measured],
    zone: tzinfo,
    start: date | None,
    end: date | None,
) -> dict[str, _Span]:
    """The period of everything that limits the calendar."""

    def midnight_s(day: date) -> int:
        return int(datetime.combine(day, time(), zone).timestamp())

    spans = {
        name: (int(one.trace.edges_s[0]), int(one.trace.edges_s[-1]))
        for name, one in measured.items()
        if not one.typical
    }
    for name, spec in specs.items():
        if spec.year is not None and not spec.file:
            spans[name] = midnight_s(date(spec.year, 1, 1)), midnight_s(date(spec.year + 1, 1, 1))
    if not spans:
        year = simbench.YEAR if any(spec.simbench for spec in specs.values()) else DEFAULT_YEAR
        first = start or date(end.year if end else year, 1, 1)
        start, end = first, end or (pd.Timestamp(first) + pd.DateOffset(years=1, days=-1)).date()
    if start or end:
        first_s = midnight_s(start) if start else min(span[0] for span in spans.values())
        last_s = (
            midnight_s(end + timedelta(days=1)) if end else max(span[1] for span in spans.values())
        )
        spans["start and end"] = first_s, last_s
    return spans


def common_grid(spans: dict[str, _Span], step_s: int, zone: tzinfo, source: object) -> Seconds:
    start_s = max(span[0] for span in spans.values())
    end_s = min(span[1] for span in spans.values())
    start_s += -(start_s + offset_at(zone, start_s)) % step_s  # whole steps of the local clock
    if end_s - start_s < step_s:
        periods = "; ".join(
            f"{name}: {_local(first_s, zone)} to {_local(last_s, zone)}"
            for name, (first_s, last_s) in spans.items()
        )
        raise InputError(
            f"{source}: the series do not overlap ({periods}). Give one period for all."
        )
    try:
        return grid(start_s, end_s, step_s)
    except SeriesError as error:
        raise InputError(f"{source}: {error} If not, raise step_minutes.") from None


def _local(instant_s: int, zone: tzinfo) -> str:
    return f"{pd.Timestamp(instant_s, unit='s', tz=zone):%Y-%m-%d %H:%M}"
