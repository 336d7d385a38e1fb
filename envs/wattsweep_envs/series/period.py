"""The period that a site's series share, as a grid of whole steps."""

from collections.abc import Mapping
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np
import pandas as pd

from wattsweep_envs.series.common.findings import RepairLog, SeriesError
from wattsweep_envs.series.common.roles import is_flow, is_price
from wattsweep_envs.series.common.spec import SeriesSpec
from wattsweep_envs.series.common.trace import DAY_S, Seconds, grid
from wattsweep_envs.series.common.zones import offset_at
from wattsweep_envs.series.metered.measured import Measured
from wattsweep_envs.series.modelled import simbench
from wattsweep_envs.support.errors import InputError

DEFAULT_YEAR = 2023
"""The calendar when no series has one of its own."""

_Span = tuple[int, int]
_ASKED = "start and end"
_MUCH_SHARE, _MUCH_S = 0.1, 7 * DAY_S
"""Losing more of a series than both of these is worth a warning."""


def holds_last_price(name: str, spec: SeriesSpec) -> bool:
    """A sensor that falls silent may be dead, but a contract runs until the next one."""
    return is_price(name) and spec.missing == "hold" and bool(spec.file)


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
    # A price that holds until it changes ends only when everything else does.
    ends_s = [span[1] for span in spans.values()]
    ends_s += [midnight_s(end + timedelta(days=1))] if end else []
    spans |= {n: (spans[n][0], max(ends_s)) for n in spans if holds_last_price(n, specs[n])}
    if not spans:
        year = simbench.YEAR if any(spec.simbench for spec in specs.values()) else DEFAULT_YEAR
        first = start or date(end.year if end else year, 1, 1)
        start, end = first, end or (pd.Timestamp(first) + pd.DateOffset(years=1, days=-1)).date()
    if start or end:
        first_s = midnight_s(start) if start else min(span[0] for span in spans.values())
        last_s = (
            midnight_s(end + timedelta(days=1)) if end else max(span[1] for span in spans.values())
        )
        spans[_ASKED] = first_s, last_s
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


def log_cut_off(spans: dict[str, _Span], zone: tzinfo, logs: Mapping[str, RepairLog]) -> None:
    """Warn of each series that cuts off much of the site's longest series.

    Prices often come from a long archive, so they count as cut off only where there is no flow.
    """
    low_s, high_s = spans.get(_ASKED, (-np.inf, np.inf))
    own = {n: (max(a, low_s), min(b, high_s)) for n, (a, b) in spans.items() if n != _ASKED}
    if not (names := [name for name in own if is_flow(name)] or list(own)):
        return
    longest = max(names, key=lambda name: own[name][1] - own[name][0])
    first_s, last_s = own[longest]
    for name, (start_s, end_s) in own.items():
        lost_s = max(start_s - first_s, 0) + max(last_s - end_s, 0)
        if lost_s > max(_MUCH_SHARE * (last_s - first_s), _MUCH_S):
            may_hold = is_price(name) and end_s < last_s
            hold = ", set `missing: hold` if its last price still holds" if may_hold else ""
            message = (
                f"It runs only from {_local(int(start_s), zone)} to {_local(int(end_s), zone)}, "
                f"which cuts off {{n}} of the {(last_s - first_s) / DAY_S:,.0f} days of {longest}. "
                f"Give more of it{hold}, or set `start` and `end` to the period that you mean."
            )
            logs[name].add("cuts_off", round(lost_s / DAY_S), message, doubtful=True)


def _local(instant_s: int, zone: tzinfo) -> str:
    return f"{pd.Timestamp(instant_s, unit='s', tz=zone):%Y-%m-%d %H:%M}"
