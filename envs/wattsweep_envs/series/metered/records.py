"""A file as timed rows: its table without the lines that are not measurements."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wattsweep_envs.series.common.findings import RepairLog, SeriesError, listed, quoted
from wattsweep_envs.series.common.remembering import remembered
from wattsweep_envs.series.common.spec import SeriesSpec
from wattsweep_envs.series.common.words import TOTAL, fold
from wattsweep_envs.series.files.cells import distinct, is_blank, map_distinct, matches, to_cells
from wattsweep_envs.series.files.formats import read_grid
from wattsweep_envs.series.files.layout import find_table
from wattsweep_envs.series.files.numbers import is_numeric
from wattsweep_envs.series.files.table import Column, Table
from wattsweep_envs.series.metered.blocks import with_blocks
from wattsweep_envs.series.times.axis import Axis, find_axis
from wattsweep_envs.series.times.dates import is_date
from wattsweep_envs.series.times.stamps import describe
from wattsweep_envs.series.times.wide import SLOT, unfold
from wattsweep_envs.support.arrays import Flags, Floats

DAY = "date in the title"
"""The column that gets the date of a file which holds one day."""
_DAY_IN_TITLE = re.compile(
    r"(?<![\d:])(\d{8}|\d{1,4}[-._/]\d\d?[-._/]\d{1,4}"
    r"|(?:\d\d?\.? [^\W\d]{3,}|[^\W\d_]{3,} \d\d?,?) \d{4})(?!\d)"
)
MAX_LABELS = 200
"""A column with more different texts than this does not name registers."""


@dataclass(frozen=True, eq=False)
class Records:
    table: Table
    axis: Axis
    log: RepairLog
    """The repairs that hold for every series in the file."""

    def take(self, rows: NDArray[Any]) -> Records:
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, table=self.table.take(rows), axis=self.axis.take(rows))

    @property
    def times_s(self) -> Floats:
        """In UTC where a row has an offset, and otherwise as the clock showed."""
        return self.axis.stamps.wall_s - np.nan_to_num(self.axis.stamps.offset_s)

    @cached_property
    def data_columns(self) -> list[Column]:
        """The columns that do not tell the time."""
        others = (c for c in self.table.columns if c.name not in self.axis.columns)
        return [column for column in others if not any(describe(column))]

    @cached_property
    def number_columns(self) -> list[Column]:
        if SLOT in self.axis.columns:
            names = [column.name for column in self.table.columns]
            return self.table.columns[names.index(SLOT) + 1 :]
        return [column for column in self.data_columns if is_numeric(column)]

    def label_columns(self) -> list[Column]:
        """The columns with a few different texts, which may name registers or meters."""
        most = min(MAX_LABELS, len(self.table) / 2)
        return [column for column in self.data_columns if 1 < _variety(column) <= most]

    def where(self, conditions: Mapping[str, str | tuple[str, ...]]) -> Records:
        """The rows whose columns contain a text, or equal one of several, in any case."""
        records = self
        for name, wanted in conditions.items():
            column = records.table.find(name, "where")
            if isinstance(wanted, str):
                keep = records._containing(column, wanted)
            else:
                keep = _is_one_of(column, wanted)
            if not keep.any():
                texts = quoted(wanted) if isinstance(wanted, str) else listed(wanted)
                found = listed(distinct(column.cells)[0][:20].to_pylist())
                message = f"no row has {texts} under {quoted(column.name)}. It has: {found}."
                raise SeriesError(message, "where")
            records = records.take(keep)
        return records

    def _containing(self, column: Column, text: str) -> Flags:
        """Rows that only contain the text give way to rows of the same times that equal it."""
        wanted = as_label(text)
        contains = map_distinct(column.cells, lambda cell: wanted in as_label(cell), bool)
        equals = _is_one_of(column, (text,))
        if (others := contains & ~equals).any() and equals.any():
            times_s = self.times_s
            if np.isin(times_s[others], times_s[equals]).mean() > 0.5:
                return equals
        return contains


def as_label(text: str) -> str:
    """A text as `where` compares it: in any case and spacing."""
    return " ".join(text.casefold().split())


def _is_one_of(column: Column, labels: tuple[str, ...]) -> Flags:
    wanted = set(map(as_label, labels))
    return map_distinct(column.cells, lambda cell: as_label(cell) in wanted, bool)


@remembered
def _variety(column: Column) -> int:
    """How many different texts it has, or at least more than labels would."""
    sampled = len(set(column.sample))
    return sampled if sampled > MAX_LABELS else len(distinct(column.cells)[0])


def read_records(path: Path, spec: SeriesSpec, sheet: str | None = None) -> Records:
    log = RepairLog()
    written = find_table(read_grid(path, spec.encoding, sheet), log)
    table, slot_s = unfold(written)
    # The time of issue is a column of times too, and must not be taken for the rows' own.
    issued = table.find(spec.issued, "issued") if spec.issued else None
    others = replace(table, columns=[column for column in table.columns if column is not issued])
    try:
        axis = find_axis(others, spec.time, spec.date_order, slot_s, log)
    except SeriesError as error:
        day = _day_in((sheet or "", path.stem, *table.preamble))
        if error.key != "time" or day is None or issued:
            raise
        table = replace(table, columns=[Column(DAY, to_cells([day] * len(table))), *table.columns])
        axis = find_axis(table, spec.time and (DAY, *spec.time), spec.date_order, slot_s, log)
        if len(np.unique(axis.stamps.wall_s)) <= 0.9 * len(table):  # not the times of one day
            raise
        log.add("date_in_title", 1, "The rows have no date, so the title or file name gave it.")
    if issued:
        axis = replace(axis, columns=(*axis.columns, issued.name))
    records = Records(table, axis, log)
    timed = ~np.isnan(records.axis.stamps.midnight_s)
    _refuse_unread_times(records, timed)
    timed &= ~_is_total(records)
    timed &= ~_is_signature(records, timed)
    if not timed.any():
        raise SeriesError("it has no rows with a time and a value. Export it again.")
    lines = np.setdiff1d(table.lines[~timed], table.lines[timed]) if slot_s else table.lines[~timed]
    if len(lines):
        message = f"Skipped {{n}} line(s) of totals or notes, the first being line {lines[0]}."
        log.add("skipped_rows", len(lines), message)
        stacked = with_blocks(
            table, written, records.times_s, timed, records.take(timed).number_columns
        )
        records = replace(records, table=stacked)
    return records.take(timed)


def _day_in(titles: tuple[str, ...]) -> str | None:
    """The date in the first title that gives just one."""
    found = (set(_DAY_IN_TITLE.findall(title[:300])) for title in titles)
    dates = ([text for text in texts if is_date(text, with_year=True)] for texts in found)
    return next((days[0] for days in dates if len(days) == 1), None)


def _refuse_unread_times(records: Records, timed: Flags) -> None:
    """A few broken times leave gaps. Many mean that the column was not understood."""
    column = records.table.find(records.axis.columns[0], "time")
    untimed = np.flatnonzero(~timed)
    broken = untimed[matches(column.cells.take(untimed), r"^\d.*\d:\d\d")]
    if not len(broken):
        return
    row = int(broken[0])
    example = f"{quoted(column.cells[row].as_py())} on line {records.table.lines[row]}"
    if len(broken) > 0.02 * len(timed):
        message = f"{example} is not a time. Mend it, or name another column under `time`."
        raise SeriesError(message, "time")
    message = f"Dropped {{n}} row(s) with a time that does not exist, such as {example}."
    records.log.add("bad_times", len(broken), message, doubtful=True)


def _is_total(records: Records) -> Flags:
    """Rows that have a date, and `Total` where the others have something else."""
    total = np.zeros(len(records.table), dtype=bool)
    for column in records.table.columns:
        if column.name not in records.axis.columns and not is_numeric(column):
            texts, codes = distinct(column.cells)
            if len(texts) <= MAX_LABELS:
                named = np.array([bool(TOTAL.fullmatch(fold(t))) for t in texts.to_pylist()])[codes]
                total |= named & (named.mean() < 0.1)
    return total


def _is_signature(records: Records, timed: Flags) -> Flags:
    """Lines that have a time and nothing else: `Day of 2024-02-05`, or a last `Exported ...`."""
    signature = np.zeros(len(timed), dtype=bool)
    time = records.table.find(records.axis.columns[0], "time")
    others = [c for c in records.table.columns if c.name not in records.axis.columns]
    rows = np.flatnonzero(timed)
    if len(rows) and not time.cells[int(rows[0])].as_py()[:1].isalpha():
        last = np.union1d(rows[-5:], rows[np.isnan(records.axis.stamps.clock_s[rows])])
        bare = np.logical_and.reduce([is_blank(c.cells.take(last)) for c in others])
        signature[last] = bare & matches(time.cells.take(last), r"^\D")
    return signature
