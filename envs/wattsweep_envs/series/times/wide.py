"""Tables with a column for each slot of the day, or each day or time, unfolded to a row a slot."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from wattsweep_envs.series.common.trace import DAY_S
from wattsweep_envs.series.common.units import find_unit
from wattsweep_envs.series.files.cells import is_blank, to_cells
from wattsweep_envs.series.files.table import Column, Table
from wattsweep_envs.series.times.dates import is_date

SLOT = "time slot"
"""The column that takes the headers. Every column after it holds values."""

_CLOCK = re.compile(r"(?<![\d.])(\d\d?)[:.h](\d\d)(?::\d\d)?(?![.\d])(?: ?([AaPp])\.? ?[Mm]\.?)?")
_DATED = re.compile(r"(\D*\d+[^\d:]+(?:\d\d?[^\d:]+)?\d+)(?:\D*|\D+\d\d?:\d\d.*)")
_NUMBERED = re.compile(r"(\D{0,20}?)0*(\d{1,4})(?:\s*[-–]\s*\d\d?)?(\D{0,12})")
_SLOTS_A_DAY = (24, 48, 96, 144, 288, 1440)
_MOST_KEPT = 30
"""Columns beside the slots, such as the date and the meter, are repeated for every slot."""

_Families = dict[str, list[Column]]


def unfold(table: Table) -> tuple[Table, int | None]:
    """The table with a row a slot, or as it is if its headers are not times.

    Where slots evenly fill the day they are numbered from 1, and their length in seconds is
    returned. That spares asking whether they are labelled by their start or their end.
    """
    headers = ((column, _DATED.fullmatch(column.name)) for column in table.columns)
    dated = [column for column, found in headers if found and is_date(found[1], with_year=True)]
    if len(dated) >= max(2, len(table.columns) - 3) or len(dated) >= _SLOTS_A_DAY[0]:
        return _melt(table, {"value": dated}, [column.name for column in dated]), None
    families = _clock_slots(table.columns) or _numbered_slots(table.columns)
    if not families:
        return table, None
    slots = next(iter(families.values()))
    per_day = _slots_a_day(slots)
    if per_day is None or not _start_at_midnight(slots, per_day):
        clocks = (_CLOCK.search(column.name) for column in slots)
        return _melt(table, families, [clock[0] if clock else "" for clock in clocks]), None

    if len(families) == 1:
        # The day on which clocks go back runs on into columns that have no header.
        after = table.columns[table.columns.index(slots[-1]) + 1 :][: per_day // 24]
        slots += [c for c in after if c.name.startswith("column ") and is_blank(c.cells).any()]
    long = _melt(table, families, [str(number) for number in range(1, len(slots) + 1)])
    # Blanks at the end of a row are how a day of 23 hours, or of only 24, shows.
    is_late = np.arange(len(long)) % len(slots) >= per_day * 23 // 24
    is_empty = np.logical_and.reduce([is_blank(c.cells) for c in long.columns[-len(families) :]])
    return long.take(~(is_late & is_empty)), DAY_S // per_day


def _melt(table: Table, families: _Families, labels: list[str]) -> Table:
    row, slot = np.divmod(np.arange(len(table) * len(labels)), len(labels))
    melted = {column for family in families.values() for column in family}
    kept = [c for c in table.columns if c not in melted and c.name not in families][:_MOST_KEPT]
    long = replace(table, columns=kept).take(row)
    columns = [*long.columns, Column(SLOT, to_cells(labels).take(slot))]
    for name, family in families.items():
        cells = pa.concat_arrays([column.cells for column in family]).take(slot * len(table) + row)
        unit = find_unit(family[0].header)
        columns.append(Column(name, cells, (unit.name,) if unit else ()))
    return replace(long, columns=columns)


def _slots_a_day(slots: list[Column]) -> int | None:
    return next((n for n in _SLOTS_A_DAY if n <= len(slots) <= n + n // 24), None)


def _start_at_midnight(slots: list[Column], per_day: int) -> bool:
    """Whether the headers count through the day, with no place kept for a repeated hour."""
    found = [clock for column in slots[:per_day] if (clock := _CLOCK.search(column.name))]
    if not found:
        return True
    hours = [int(c[1]) % 12 + 12 * (c[3] in "Pp") if c[3] else int(c[1]) for c in found]
    minutes = np.array(hours) * 60 + [int(clock[2]) for clock in found]
    step = 1440 // per_day
    return bool(minutes[0] <= step and (np.diff(minutes) % 1440 == step).all())


def _clock_slots(columns: list[Column]) -> _Families:
    """Columns such as `00:15`, by what else their headers say: a file may have `In` and `Out`."""
    families: _Families = {}
    for column in columns:
        if _CLOCK.search(column.name):
            rest = re.sub(r" #\d+$|\bto\b", "", _CLOCK.sub("", column.name)).strip(" -–_")
            families.setdefault(" ".join(rest.split()), []).append(column)
    return _longest(families, at_least=12)


def _numbered_slots(columns: list[Column]) -> _Families:
    """Columns such as `1` to `24`, or `H00` to `H23`."""
    families: _Families = {}
    numbers: dict[Column, int] = {}
    for column in columns:
        if (found := _NUMBERED.fullmatch(column.name)) and found[1] != "column ":
            families.setdefault(f"{found[1]}{found[3]}".strip(" _"), []).append(column)
            numbers[column] = int(found[2])
    counting = {
        name: family
        for name, family in families.items()
        if _slots_a_day(family) and numbers[family[0]] <= 1
        if (np.diff([numbers[column] for column in family]) == 1).all()
    }
    return _longest(counting, at_least=24)


def _longest(families: _Families, at_least: int) -> _Families:
    most = max(at_least, *map(len, families.values()), 0)
    longest = {name: family for name, family in families.items() if len(family) == most}
    return {name if name and len(longest) > 1 else "value": f for name, f in longest.items()}
