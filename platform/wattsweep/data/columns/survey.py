"""What a file holds: its times, and each column or register of numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wattsweep.data.columns.calendar import tells_the_time
from wattsweep_envs.series import SeriesSpec
from wattsweep_envs.series.common.findings import RepairLog, SeriesError
from wattsweep_envs.series.common.trace import HOUR_S
from wattsweep_envs.series.common.units import Unit, find_unit, is_other_quantity
from wattsweep_envs.series.common.words import UNIT
from wattsweep_envs.series.files.cells import distinct
from wattsweep_envs.series.files.numbers import is_numeric, parse_numbers, unit_suffixes
from wattsweep_envs.series.files.table import Column
from wattsweep_envs.series.metered.quantities import (
    header_unit,
    is_identifier,
    may_hold,
    unit_column,
)
from wattsweep_envs.series.metered.records import Records, read_records
from wattsweep_envs.series.metered.registers import register_column
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.errors import InputError

Guess = tuple[Any, str]
"""A key's value, and the question that it answers."""

_SAMPLE_ROWS = 200_000
"""Enough to judge a column by, and little to keep for each of a wide file's."""
_MAX_REGISTER_COLUMNS = 3
_MAX_CHANNELS = 500


@dataclass(frozen=True, eq=False)
class Channel:
    """The numbers of one column, or of one register in it."""

    column: str
    where: dict[str, str]
    unit: Unit | None
    may_be_power: bool
    count: int
    low: float
    high: float
    never_falls: bool
    dark_at_night: bool
    times_s: Floats
    """Those of the first `values`, in order: UTC if the file has offsets, or else its own clock."""
    values: Floats
    last_s: float
    subjects: tuple[str, ...] = ()
    """Further lines of its header, and texts that all its rows repeat, such as a sensor's name."""
    bookkeeping: str | None = None
    """What it is, if it numbers or dates the rows."""
    aliases: tuple[str, ...] = ()
    """Those of its subjects that tell it from other channels of its file."""

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [*self.where.values(), self.column]))

    @cached_property
    def step_s(self) -> int:
        """The usual time between its rows, in whole minutes unless it is less than one."""
        gaps_s = np.diff(self.times_s)
        usual_s = float(np.median(gaps_s[gaps_s > 0])) if gaps_s.any() else HOUR_S
        return 60 * round(usual_s / 60) or max(1, round(usual_s))


@dataclass(frozen=True, eq=False)
class Survey:
    path: Path
    records: Records
    channels: list[Channel]
    guesses: dict[str, Guess]
    """The keys without which the file could not be read."""
    sheet: str | None = None

    @property
    def name(self) -> str:
        return f"{self.path.name}, {self.sheet}" if self.sheet else self.path.name

    @property
    def other_columns(self) -> list[Column]:
        """Those that gave neither the times nor a channel."""
        read = {*self.records.axis.columns, *(channel.column for channel in self.channels)}
        return [column for column in self.records.table.columns if column.name not in read]

    @property
    def states_zone(self) -> bool:
        axis = self.records.axis
        return axis.zone is not None or not np.isnan(axis.stamps.offset_s).all()


def survey(path: Path, sheet: str | None = None, guesses: dict[str, Guess] | None = None) -> Survey:
    guesses = dict(guesses or {})
    while True:
        spec = SeriesSpec.model_validate({"file": path, **{k: v for k, (v, _) in guesses.items()}})
        try:
            records = read_records(path, spec, sheet or next(iter(spec.sheet), None))
            return Survey(path, records, _channels(records), guesses, sheet)
        except SeriesError as error:
            if error.key is None or error.guess is None or error.key in guesses:
                raise InputError(f"{path}: {error}") from None
            guesses[error.key] = (error.guess, str(error))


def _subjects(records: Records) -> list[str]:
    """Texts that every row repeats, such as the name of a sensor."""
    constant = (c for c in records.data_columns if len(set(c.sample)) == 1)
    return [column.sample[0] for column in constant if not is_numeric(column)]


def _channels(records: Records) -> list[Channel]:
    channels: list[Channel] = []
    for where, part in _registers(records, {}):
        if len(channels) > _MAX_CHANNELS:
            message = "Left out the remaining registers, which are too many to weigh."
            records.log.add("other_channels", 1, message)
            break
        subjects = [text for text in _subjects(part) if text not in where.values()]
        found = (_channel(part, c, where, subjects) for c in part.number_columns)
        channels += [channel for channel in found if channel and channel.column not in where]
    shared = {text for one in channels for text in one.subjects}
    shared = shared.intersection(*(one.subjects for one in channels))
    return [replace(c, aliases=tuple(t for t in c.subjects if t not in shared)) for c in channels]


def _registers(records: Records, where: dict[str, str]) -> Iterator[tuple[dict[str, str], Records]]:
    column = register_column(records) or _summary_column(records)
    if column is None or len(where) >= _MAX_REGISTER_COLUMNS:
        yield where, records
        return
    labels, codes = distinct(column.cells)
    for code, label in enumerate(labels.to_pylist()):
        yield from _registers(records.take(codes == code), {**where, column.name: label})


def _summary_column(records: Records) -> Column | None:
    """The column that tells the measurements from a few rows that sum longer periods."""
    texts = [column for column in records.label_columns() if not is_numeric(column)]
    if not texts:
        return None
    numbers = (_numbers(records, column) for column in records.number_columns[:5])
    sizes = [np.abs(n) for n in (records.axis.stamps.length_s, *numbers) if n is not None]
    for column in texts:
        codes = distinct(column.cells)[1]
        usual = codes == np.bincount(codes).argmax()
        for size in sizes if usual.mean() > 0.8 else ():
            few, many = size[~usual & (size > 0)], size[usual & (size > 0)]
            if len(few) and len(many) and np.median(few) > max(many.max(), 5 * many.mean()):
                return column
    return None


def _numbers(records: Records, column: Column) -> Floats | None:
    try:
        return parse_numbers(column, records.table, None, RepairLog())
    except SeriesError as error:
        if error.guess is None:
            return None
        return parse_numbers(column, records.table, str(error.guess), RepairLog())


def _channel(
    records: Records, column: Column, where: dict[str, str], subjects: list[str]
) -> Channel | None:
    values, stamps = _numbers(records, column), records.axis.stamps
    if values is None or np.isnan(values).all():
        return None
    times_s = stamps.wall_s - np.nan_to_num(stamps.offset_s)
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(times_s[rows], kind="stable")]
    known, sample = values[rows], rows[:_SAMPLE_ROWS]
    unit = _stated_unit(records, column)
    bookkeeping = None
    if is_identifier(column):
        bookkeeping = "an identifier"
    elif header_unit(column) is None and tells_the_time(stamps.wall_s[sample], values[sample]):
        bookkeeping = "part of the calendar"
    return Channel(
        column.name,
        where,
        unit,
        unit.quantity in ("power", "energy") if unit else _may_be_power(records, column, where),
        len(known),
        float(known.min()),
        float(known.max()),
        bool((np.diff(known) >= 0).all()),
        _is_dark_at_night(times_s[sample], values[sample]),
        times_s[sample],
        values[sample],
        float(times_s[rows[-1]]),
        (*column.notes, *subjects),
        bookkeeping,
    )


def _may_be_power(records: Records, column: Column, where: dict[str, str]) -> bool:
    """Whether neither its header nor its rows give a unit of something else, such as kvarh."""
    units = (f"({c.sample[0]})" for c in records.data_columns if c.is_called(UNIT) and c.sample)
    return may_hold(column, "load") and not any(map(is_other_quantity, (*where.values(), *units)))


def _stated_unit(records: Records, column: Column) -> Unit | None:
    if (suffixes := unit_suffixes(column)) is not None:
        units = map(find_unit, distinct(suffixes)[0].to_pylist())
        return next(filter(None, units), None)
    unit = header_unit(column)
    if unit is None and may_hold(column, "load") and (beside := unit_column(records, column)):
        return next(filter(None, map(find_unit, beside.sample)), None)
    return unit


def _is_dark_at_night(times_s: Floats, values: Floats) -> bool:
    """Whether next to nothing flows in the same four hours of every day, as with PV."""
    moves = np.diff(values, prepend=values[0])
    if (moves > 0).sum() > 10 * (moves < 0).sum():  # a counter
        values = moves.clip(0)
    hours = (times_s // HOUR_S % 24).astype(int)
    by_hour = np.bincount(hours, np.abs(values), minlength=24)
    if times_s[-1] - times_s[0] < 23 * HOUR_S or len(np.unique(hours)) < 8:
        return False
    quietest = min(np.roll(by_hour, -start)[:4].sum() for start in range(24))
    return bool(quietest < 0.002 * by_hour.sum())
