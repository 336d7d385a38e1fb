"""Which columns tell the time, and what they say together."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from wattsweep_envs.series.common import words
from wattsweep_envs.series.common.findings import RepairLog, SeriesError, listed
from wattsweep_envs.series.common.spec import DateOrder
from wattsweep_envs.series.common.trace import DAY_S, HOUR_S
from wattsweep_envs.series.common.units import find_unit
from wattsweep_envs.series.common.zones import zone_in_header
from wattsweep_envs.series.files.cells import Cells, distinct, is_blank, mostly, to_cells
from wattsweep_envs.series.files.table import Column, Table
from wattsweep_envs.series.times import slots
from wattsweep_envs.series.times.dates import PLACEHOLDER_YEAR, order_in_header
from wattsweep_envs.series.times.stamps import (
    Stamps,
    blank,
    describe,
    parse_counted,
    parse_stamps,
    plain_numbers,
)
from wattsweep_envs.series.times.wide import SLOT

_DAY_OR_MONTH = re.compile(r"0?[1-9]|[12]\d|3[01]")


@dataclass(frozen=True)
class Axis:
    """The time of each row of a table."""

    stamps: Stamps
    columns: tuple[str, ...]
    """The columns that were read."""
    ends_because: str | None = None
    """Why the stamps seem to mark the end of each interval, if they do."""
    marks_start: bool = False
    """The stamps are starts, whatever `labels` says: they come from ranges or numbered slots."""
    counts_from_midnight: bool = False
    """Slots are numbered through the day, so they may not follow a clock change."""
    zone: tzinfo | None = None
    """The zone that the header states."""

    def take(self, rows: NDArray[Any]) -> Axis:
        return replace(self, stamps=self.stamps.take(rows))


def find_axis(
    table: Table,
    named: tuple[str, ...],
    order: DateOrder | None,
    slot_s: int | None,
    log: RepairLog,
) -> Axis:
    """Read the `named` columns, or those that look like times. `slot_s` comes from `unfold`."""
    columns = [table.find(name, "time") for name in named] or table.columns
    columns = columns + [c for c in table.columns if c.name == SLOT and c not in columns]
    variety = {column: describe(column) for column in columns}
    clocks = _by_preference([c for c in columns if variety[c][1] > 1 and variety[c][0] <= 1])
    dated = _by_preference([c for c in columns if variety[c][0]])
    # A column that hardly changes, such as the date of the export, is not the time.
    most = max((len(set(column.sample)) for column in dated), default=0)
    dated = [column for column in dated if len(set(column.sample)) >= most / 2]

    if dated:
        main = dated[0]
        order = order or order_in_header(main.header)
        stamps = parse_stamps(
            _filled_down(main.cells) if not variety[main][1] else main.cells, order, log
        )
        used = [main]
    else:
        stamps, used = _from_numbers(columns, named=bool(named))
    axis = Axis(stamps, tuple(c.name for c in used), zone=zone_in_header(used[0].header))

    if len(np.unique(np.nan_to_num(stamps.clock_s[:5000]))) == 1:
        others = [column for column in columns if column not in used]
        clocks = [column for column in clocks if column not in used]
        axis, labelled = _with_time_of_day(axis, others, clocks, slot_s)
    else:
        labelled = used[0]
        ends = [c for c in dated[1:] if variety[c][1] and c.is_called(words.END)]
        if ends and not labelled.is_called(words.END):
            end = parse_stamps(ends[0].cells, order, RepairLog())
            axis = replace(axis, stamps=stamps.until(end), columns=(*axis.columns, ends[0].name))
    return _with_labels(axis, labelled)


def _by_preference(columns: list[Column]) -> list[Column]:
    """Starts before ends, and times in a stated zone before local ones."""

    def rank(column: Column) -> tuple[bool, bool, bool]:
        has_offset = mostly(column.sample, re.compile(r"(Z|:\d\d ?[-+]\d\d:?\d\d)$").search)
        in_zone = has_offset or zone_in_header(column.header) is not None
        return column.is_called(words.BOOKKEEPING), _is_end(column), not in_zone

    return sorted(columns, key=rank)


def _is_end(column: Column) -> bool:
    return column.is_called(words.END) and not column.is_called(words.START)


def _filled_down(cells: Cells) -> Cells:
    """Spreadsheets often give the date on the first row of each day only."""
    return to_cells(pc.fill_null_forward(pc.if_else(is_blank(cells), None, cells)))


def _from_numbers(columns: list[Column], named: bool) -> tuple[Stamps, list[Column]]:
    """Dates that are counted from an epoch, or spread over columns of year, month and day."""
    plain = [column for column in columns if not find_unit(column.header)]
    year, month, day = (
        next((c for c in plain if c.is_called(called)), None)
        for called in (words.YEAR, words.MONTH, words.DAY)
    )
    if not (month and day):
        year, month, day = _date_by_shape(plain) or (year, month, day)
    if month and day:
        parts = pd.DataFrame({"month": _months(month), "day": plain_numbers(day.cells)})
        parts["year"] = plain_numbers(year.cells) if year else PLACEHOLDER_YEAR
        dates = pd.to_datetime(parts.where(parts < 2200), errors="coerce")
        midnight_s = (dates - pd.Timestamp(0)).dt.total_seconds().to_numpy()
        # A typical year is put together from months of different years.
        has_year = year is not None and not _is_patchwork(parts)
        if year and not has_year:
            return _from_numbers([c for c in columns if c is not year], named)
        stamps = Stamps(midnight_s, blank(len(parts)), blank(len(parts)), has_year)
        return stamps, [column for column in (year, month, day) if column]
    for column in sorted(plain, key=lambda column: not column.is_called(words.TIME)):
        may_be_time = (
            named or column is columns[0] or column.is_called(words.TIME) or _is_edge(column)
        )
        if may_be_time and (counted := parse_counted(_filled_down(column.cells))):
            return counted, [column]
    examples = listed(f"{c.name}: {c.sample[0]}" for c in columns if c.sample)
    raise SeriesError(
        f"no column holds dates. Name the one that does under `time`, or add one with times such "
        f"as 2024-01-31 13:00. The first cells are: {examples}.",
        "time",
    )


def _date_by_shape(columns: list[Column]) -> tuple[Column, Column, Column] | None:
    """Year, month and day under unknown names: three neighbours, of which the day changes most."""
    for place, year in enumerate(columns):
        if not mostly(year.sample, re.compile(r"(199|20[0-9])\d").fullmatch, 0.95):
            continue
        for pair in (columns[place + 1 : place + 3], columns[max(0, place - 2) : place]):
            if len(pair) == 2 and all(
                mostly(c.sample, _DAY_OR_MONTH.fullmatch, 0.95) for c in pair
            ):
                month, day = sorted(pair, key=_changes)
                if _changes(month) < _changes(day) and np.nanmax(plain_numbers(month.cells)) <= 12:
                    return year, month, day
    return None


def _changes(column: Column) -> int:
    return int(np.count_nonzero(np.diff(distinct(column.cells)[1])))


def _is_edge(column: Column) -> bool:
    return column.is_called(words.START) or column.is_called(words.END)


def _months(column: Column) -> NDArray[np.float64]:
    numbers = plain_numbers(column.cells)
    if np.isnan(numbers).all():
        names = column.cells.to_pylist()
        return np.array([words.month_number(words.fold(name)) for name in names], dtype=float)
    return numbers


def _is_patchwork(parts: pd.DataFrame) -> bool:
    years = parts.dropna().groupby("month")["year"]
    return bool((years.nunique() == 1).all() and years.first().nunique() > 2)


def _with_time_of_day(
    axis: Axis, others: list[Column], clocks: list[Column], slot_s: int | None
) -> tuple[Axis, Column | None]:
    """Add the time of day from a column of clocks, hours or numbered slots, and return that."""
    if clocks and slot_s is None:
        times = parse_stamps(clocks[0].cells, "ymd", RepairLog())
        used = clocks[:1]
        if len(clocks) > 1 and _is_end(clocks[1]):
            end = parse_stamps(clocks[1].cells, "ymd", RepairLog())
            times, used = times.until(replace(end, midnight_s=blank(len(end.clock_s)))), clocks[:2]
        midnight_s = np.where(np.isnan(times.clock_s), np.nan, axis.stamps.midnight_s)
        stamps = replace(times, midnight_s=midnight_s, has_year=axis.stamps.has_year)
        zone = axis.zone or zone_in_header(used[0].header)
        return Axis(stamps, (*axis.columns, *(c.name for c in used)), zone=zone), used[0]

    found = slots.find_slots(others, axis.stamps.midnight_s, slot_s)
    if found is None:
        return axis, None
    midnight_s = np.where(np.isnan(found.clock_s), np.nan, axis.stamps.midnight_s)
    stamps = replace(axis.stamps, midnight_s=midnight_s, clock_s=found.clock_s)
    names = (*axis.columns, *(column.name for column in found.columns))
    axis = replace(axis, marks_start=found.numbered, counts_from_midnight=found.numbered)
    return replace(axis, stamps=stamps, columns=names), found.columns[0]


def _with_labels(axis: Axis, labelled: Column | None) -> Axis:
    """Look for signs that the stamps mark the end of each interval."""
    stamps = axis.stamps
    if axis.marks_start or stamps.length_s is not None:
        return replace(axis, marks_start=True)
    # Some files date the midnight that ends a day with that day: 23:00, 00:00, then the next date.
    midnight_s, clock_s = stamps.midnight_s, stamps.clock_s
    closes_day = np.zeros(len(clock_s), dtype=bool)
    closes_day[1:] = (
        (clock_s[1:] == 0) & (clock_s[:-1] >= DAY_S - HOUR_S) & (np.diff(midnight_s) == 0)
    )
    if closes_day.any() and closes_day.sum() >= (clock_s == 0).sum() / 2:
        clock_s = np.where(closes_day, DAY_S, clock_s)
        axis = replace(axis, stamps=replace(stamps, clock_s=clock_s))
    if (clock_s == DAY_S).sum() > (clock_s == 0).sum():
        return replace(axis, ends_because="its days run to 24:00")
    if labelled and _is_end(labelled):
        return replace(axis, ends_because=f"their column is called {labelled.name!r}")
    return axis
