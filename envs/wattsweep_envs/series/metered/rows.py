"""One column of a file as rows in order of time, each with its start and its length."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wattsweep_envs.series.common.findings import RepairLog, SeriesError
from wattsweep_envs.series.common.spec import SeriesSpec
from wattsweep_envs.series.common.trace import DAY_S, HOUR_S, Seconds
from wattsweep_envs.series.common.units import Unit
from wattsweep_envs.series.common.zones import find_zone
from wattsweep_envs.series.metered.counters import is_counter
from wattsweep_envs.series.metered.quantities import Amounts
from wattsweep_envs.series.times.axis import Axis
from wattsweep_envs.series.times.clock import ClockHabit, misfits, to_instants
from wattsweep_envs.series.times.slots import on_the_clock
from wattsweep_envs.series.times.stamps import Stamps
from wattsweep_envs.series.times.steps import Steps, describe_step, find_steps, nearest_step
from wattsweep_envs.support.arrays import Flags, Floats

_ENOUGH_FOR_A_STEP = 12


@dataclass(frozen=True)
class Rows:
    times_s: Seconds
    """When each interval starts, or when a counter was read."""
    lengths_s: Seconds
    values: Floats
    unit: Unit
    counter: bool
    regular: bool
    typical: bool
    """The dates have no year. Times are then those of the file's own clock, in the year 2000."""

    def later(self, by_s: Seconds) -> Rows:
        return replace(self, times_s=self.times_s + by_s)

    def take(self, rows: NDArray[Any]) -> Rows:
        parts = (self.times_s[rows], self.lengths_s[rows], self.values[rows])
        return Rows(*parts, self.unit, self.counter, self.regular, self.typical)


def timed_rows(
    axis: Axis, amounts: Amounts, spec: SeriesSpec, site: tzinfo, habit: ClockHabit, log: RepairLog
) -> Rows:
    """The rows in the order they were measured. Equal times are still there."""
    stated = find_zone(spec.timezone) if spec.timezone else axis.zone
    typical = not axis.stamps.has_year and spec.year is None
    zone = UTC if typical else stated or site
    stamps, values = _dated(axis, amounts.values, spec.year, zone, log)
    if amounts.unit.quantity != "power" and spec.missing == "gap":
        stamps, values = _at_own_step(stamps, values, log)

    times_s = (stamps.wall_s - np.nan_to_num(stamps.offset_s)).astype(np.int64)
    counter = _is_counter(spec, amounts.unit, times_s, values, log)
    ends = not counter and labels_end(axis, stamps, spec, log)
    stated_s = stamps.length_s
    if len(times_s) == 1 and spec.missing == "hold" and amounts.unit.quantity == "price":
        stated_s = np.array([float(HOUR_S)])  # the only contract so far, which is held from there
    steps = _steps(times_s, stated_s, ends, counter, log)
    if not (counter or spec.missing == "hold" or stamps.length_s is not None):
        _refuse_days_apart(times_s)
    rows = Rows(
        steps.times_s, steps.lengths_s, values, amounts.unit, counter, steps.regular, typical
    )
    local, doubt = np.isnan(stamps.offset_s), None if stated else habit
    if counter and axis.marks_start:
        rows = rows.later(rows.lengths_s)  # a reading for a range is taken at its end
    if not ends:
        # A file of ends would begin one step after midnight.
        sure = spec.labels == "start" or axis.marks_start or stamps.clock_s[0] == 0
        return _placed(rows, local, zone, doubt, log, surely_starts=bool(sure))
    # The hour before clocks go forward ends at 02:00 in most files, so its length comes off
    # first. In others it ends at 03:00, by the clock that then holds.
    starts = rows.later(-rows.lengths_s)
    if misfits(starts.times_s[local], zone) <= misfits(rows.times_s[local], zone):
        return _placed(starts, local, zone, doubt, log)
    rows = _placed(rows, local, zone, doubt, log)
    return rows.later(-rows.lengths_s)


def _dated(
    axis: Axis, values: Floats, year: int | None, zone: tzinfo, log: RepairLog
) -> tuple[Stamps, Floats]:
    """Oldest first, with years and with numbered slots turned into times of the clock."""
    order = _oldest_first(axis, log)
    stamps, values = axis.stamps.take(order), values[order]
    if not stamps.has_year and year is not None:
        stamps = replace(stamps, midnight_s=_in_year(stamps.midnight_s, year))
    if axis.counts_from_midnight:
        stamps = on_the_clock(stamps, zone)
    unreal = np.isnan(stamps.midnight_s)
    if not unreal.any():
        return stamps, values
    message = "Dropped {n} row(s) whose time does not exist."
    log.add("bad_times", unreal.sum(), message, doubtful=np.nan_to_num(values[unreal]).any())
    return stamps.take(~unreal), values[~unreal]


def _at_own_step(stamps: Stamps, values: Floats, log: RepairLog) -> tuple[Stamps, Floats]:
    """Without the blanks of a column that has, say, an hour's energy in every fourth row."""
    known = ~np.isnan(values)
    if known.mean() > 0.6 or known.sum() < _ENOUGH_FOR_A_STEP or stamps.length_s is not None:
        return stamps, values
    wall_s = stamps.wall_s
    row_s, gaps_s = np.median(np.diff(wall_s)), np.diff(wall_s[known])
    step_s = int(np.median(gaps_s))
    if not (0 < row_s < step_s <= HOUR_S and (gaps_s == step_s).mean() > 0.9):
        return stamps, values
    message = (
        f"Took {{n}} value(s) to last {describe_step(step_s)}, since the rows between are blank."
    )
    log.add("own_step", known.sum(), message)
    return stamps.take(known), values[known]


def _placed(
    rows: Rows,
    local: Flags,
    zone: tzinfo,
    habit: ClockHabit | None,
    log: RepairLog,
    *,
    surely_starts: bool = False,
) -> Rows:
    """With the `local` times turned into instants."""
    if not local.any():
        return rows
    times_s, keep = rows.times_s.copy(), np.ones(len(local), dtype=bool)
    times_s[local], keep[local] = to_instants(
        times_s[local], rows.values[local], zone, habit, log, surely_starts=surely_starts
    )
    lengths_s = rows.lengths_s
    if lengths_s.min() > HOUR_S and local.all():
        # A day lasts 23 or 25 hours when the clocks change.
        blanks = np.full(len(local), np.nan)
        ends_s, real = to_instants(rows.times_s + lengths_s, blanks, zone, None, RepairLog())
        lengths_s = np.where(real & keep, ends_s - times_s, lengths_s)
    rows = replace(rows, times_s=times_s, lengths_s=lengths_s)
    return rows if keep.all() else rows.take(keep)


def _oldest_first(axis: Axis, log: RepairLog) -> Any:
    moves = np.sign(np.diff(axis.stamps.wall_s))
    if moves.sum() >= 0:
        return slice(None)
    log.add("reversed", len(moves) + 1, "Reversed {n} row(s) that had the newest first.")
    return slice(None, None, -1)


def _in_year(midnight_s: Floats, year: int) -> Floats:
    """Dates without a year put in `year`, and in the next once they pass New Year."""
    dates = pd.to_datetime(midnight_s, unit="s")
    years = year + np.append(0, np.diff(midnight_s) < -300 * DAY_S).cumsum()
    parts = pd.DataFrame({"year": years, "month": dates.month, "day": dates.day})
    seconds = (pd.to_datetime(parts, errors="coerce") - pd.Timestamp(0)).dt.total_seconds()
    return np.asarray(seconds, dtype=float)


def _is_counter(
    spec: SeriesSpec, unit: Unit, times_s: Seconds, values: Floats, log: RepairLog
) -> bool:
    if spec.cumulative and unit.quantity != "energy":
        message = f"a counter counts energy, and this is in {unit.name}. Set `unit`, such as kWh."
        raise SeriesError(message, "cumulative")
    if spec.cumulative is None and unit.quantity == "energy":
        return is_counter(values[np.argsort(times_s, kind="stable")], log)
    return bool(spec.cumulative)


def labels_end(axis: Axis, stamps: Stamps, spec: SeriesSpec, log: RepairLog) -> bool:
    """Whether each time marks the end of its interval."""
    if axis.marks_start or spec.labels:
        return not axis.marks_start and spec.labels == "end"
    if axis.ends_because:
        message = f"Took the times as ends of intervals, since {axis.ends_because}."
        log.add("labels", 1, f"{message} If they are starts, set `labels: start`.")
        return True
    first_s, second_s = stamps.clock_s.take([0, 1], mode="wrap")
    if 0 < first_s == second_s / 2 <= HOUR_S and stamps.offset_s[0] != 0:
        message = (
            "Took the times as starts of intervals, although they begin one step after "
            "midnight, as ends do. Set `labels` to end or start."
        )
        log.add("labels_in_doubt", 1, message, doubtful=True)
    return False


def _steps(
    times_s: Seconds, stated_s: Floats | None, ends: bool, counter: bool, log: RepairLog
) -> Steps:
    # A counter is right about when it was read, so its times stay as they are.
    steps = find_steps(times_s, log, ends=ends, snap=not counter)
    if stated_s is not None and (stated_s > 0).mean() > 0.9:
        # An end such as 00:14:59 falls short, and a clock change bends one by an hour.
        stated_s = np.nan_to_num(stated_s)
        usual_s = nearest_step(float(np.median(stated_s[stated_s > 0])))
        if steps is None:
            return Steps(times_s, np.full(len(times_s), usual_s), regular=True)
        off_s = np.abs(stated_s - steps.lengths_s)
        trusted = (
            (stated_s > 0)
            & (off_s > 60)
            & (np.abs(off_s - HOUR_S) > 60)
            & (off_s < DAY_S - 2 * HOUR_S)
        )
        lengths_s = np.where(trusted, stated_s, steps.lengths_s).astype(np.int64)
        return Steps(steps.times_s, lengths_s, regular=True)
    if steps is None:
        raise SeriesError(
            "all its rows have the same time, so it has no step. Check `time`.", "time"
        )
    return steps


def _refuse_days_apart(times_s: Seconds) -> None:
    gaps_s = np.diff(np.unique(times_s[:10_000]))
    if len(gaps_s) and np.median(gaps_s) > 2 * DAY_S:
        raise SeriesError(
            "its rows are days apart. Export hourly or finer data, or correct `date_order`; or, "
            "if each value holds until the next, set `missing: hold`."
        )
