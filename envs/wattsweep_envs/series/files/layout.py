"""Where the table lies in a grid: under which preamble, and with which lines of header."""

import re
from collections import Counter

import numpy as np

from wattsweep_envs.series.common.findings import RepairLog, SeriesError, quoted
from wattsweep_envs.series.common.limits import MAX_CELL_CHARACTERS
from wattsweep_envs.series.common.trace import runs
from wattsweep_envs.series.common.units import parse_unit
from wattsweep_envs.series.files.cells import CellGrid, Cells, is_blank, matches, mostly
from wattsweep_envs.series.files.table import Column, Table
from wattsweep_envs.support.arrays import Flags

_HEAD_ROWS = 1000
_SURE_RUN = 6
"""This many rows in a row that look like data are data, not part of a preamble."""

_DATED = (
    r"^(\pL+\.?,? +){0,2}(\d{1,4}[-./ ]+(\d{1,2}|\pL{3,}\.?)[-./ ,]+\d{1,4}|\d{1,2}:\d\d"
    r"|\d{8}[T :_]\d\d|\d{4}\pL\d|\d{1,2}(st|nd|rd|th)?,? \d{4}|\d{1,2},? \d{1,2}:\d\d)"
)
_NUMBER = r"^[-+]?\d[\d.,]*([eE][-+]?\d+)?$"
_UNIT_OR_FORMAT = re.compile(r"[(\[].*[)\]]$|(?i:.*(yyyy|dd\W?mm|hh:mm))|\W*$")


def find_table(grid: CellGrid, log: RepairLog) -> Table:
    if not grid.columns or not len(grid.columns[0]):
        raise SeriesError("it holds no rows. Export it again.")
    lines = np.arange(1, len(grid.columns[0]) + 1)
    for repair in grid.repairs:
        log.add(repair.kind, repair.count, repair.message, doubtful=repair.doubtful)
    if grid.names is not None:
        names = [name[:MAX_CELL_CHARACTERS] for name in grid.names]
        columns = [Column(*pair) for pair in zip(names, grid.columns, strict=True)]
        return Table(columns, lines, encoding=grid.encoding)

    filled = ~np.logical_and.reduce([is_blank(cells) for cells in grid.columns])
    head = np.flatnonzero(filled)[:_HEAD_ROWS]
    key, first = _first_data_row(grid, head)
    above = [[cells[row].as_py() for cells in grid.columns] for row in head[:first]]
    names, notes, preamble = _header(above or [[""] * len(grid.columns)], key)
    columns = [
        Column(name, cells, tuple(filter(None, (line[index] for line in notes))))
        for index, (name, cells) in enumerate(zip(names, grid.columns, strict=True))
    ]
    body = filled & (lines > head[first])
    log.add("empty_rows", np.count_nonzero(~filled[head[first] :]), "Skipped {n} empty row(s).")
    texts = tuple(" ".join(filter(None, line)) for line in preamble)
    table = Table(columns, lines, texts, grid.separator).take(body)
    if any(names) and grid.separator == ",":
        _refuse_split_numbers(table)
    return Table(_named(table.columns), table.lines, texts, grid.separator, grid.encoding)


def _first_data_row(grid: CellGrid, head: np.ndarray) -> tuple[int, int]:
    """The column that best tells data from other lines, and the first data among `head`."""
    tops = [cells.take(head) for cells in grid.columns]
    dated = [matches(cells, _DATED) for cells in tops]
    is_header = np.sum(dated, axis=0) > max(_SURE_RUN, 0.75 * len(tops))  # a column for each time
    dated = [sign & ~is_header for sign in dated]
    numeric = [matches(cells, _NUMBER) for cells in tops]
    has_dates = max(map(np.sum, dated)) >= max(1, 0.5 * max(map(np.sum, numeric)))
    signs: list[Flags] = dated if has_dates else numeric
    most = max(map(np.sum, signs))
    if not most:
        raise SeriesError("it has no rows of times and numbers. Is it the right file?")
    key = next(index for index, sign in enumerate(signs) if sign.sum() >= 0.8 * most)
    starts, lengths = runs(signs[key])
    first = int(starts[lengths >= min(_SURE_RUN, int(lengths.max()))][0])
    # Subtotals or repeated headers may break the data into short runs before the first long one.
    shape = [sign[first] for sign in numeric]
    if has_dates and any(shape) and first and not _is_new_header(tops, first - 1, numeric):
        alike = signs[key] & (np.column_stack(numeric) == shape).all(axis=1)
        first = int(np.argmax(alike))
        while first and signs[key][first - 1]:
            first -= 1
    return key, first


def _is_new_header(tops: list[Cells], row: int, numeric: list[Flags]) -> bool:
    lines = list(zip(*(cells[: row + 1].to_pylist() for cells in tops), strict=True))
    has_names = sum(map(bool, lines[-1])) > 1 and not any(sign[row] for sign in numeric)
    return has_names and lines[-1] not in lines[:-1]


def _header(above: list[list[str]], key: int) -> tuple[list[str], list[list[str]], list[list[str]]]:
    """Split the lines above the data into the names, other lines of header, and the preamble."""
    scores = [len({cell for cell in line if cell and not _is_unit(cell)}) for line in above]
    # The names are in the last line with about as many different texts as any near the data.
    near = range(max(0, len(above) - 8), len(above))
    best = max(scores[index] for index in near)
    chosen = next(index for index in reversed(near) if scores[index] > 0.75 * best or not best)
    if _is_plain_header(above[-1], above[chosen], key):
        chosen = len(above) - 1
    top = chosen
    while top and not above[top - 1][key] and key == 0:
        top -= 1  # titles of groups of columns leave the time column's cell empty
    names = [" ".join(name.split()) for name in above[chosen]]
    names[0] = names[0].lstrip("# ")
    return names, [*above[chosen + 1 :], *reversed(above[top:chosen])], above[:top]


def _is_plain_header(last: list[str], rival: list[str], key: int) -> bool:
    """Whether the last line is one like `Time;kWh`, under a preamble like `Meter;12345`."""
    is_wider = any(cell and not name for cell, name in zip(rival, last, strict=True))
    has_values = any(re.match(r"\d[^:]*$|.*:$", cell) for cell in rival)
    names = sum(not _is_unit(cell) for cell in last)
    return not _is_unit(last[key]) and (has_values or (is_wider and names > 1))


def _is_unit(cell: str) -> bool:
    return bool(_UNIT_OR_FORMAT.match(cell) or parse_unit(cell))


def _refuse_split_numbers(table: Table) -> None:
    """An unquoted `1,5` between commas is two cells, and reading the first would lose the 5."""
    last = max(index for index, column in enumerate(table.columns) if column.name or not index)
    if 0 < last < min(len(table.columns) - 1, 20):
        extra = table.columns[last + 1]
        if not extra.notes and mostly(extra.sample, re.compile(r"\d+(\.\d+)?").fullmatch, 1):
            row = int(np.argmin(is_blank(extra.cells)))
            text = ",".join(column.cells[row].as_py() for column in table.columns)
            raise SeriesError(
                f"line {table.lines[row]}, {quoted(text)}, has more fields than the header. If "
                "its numbers hold commas, export it with semicolons; if not, name every column."
            )


def _named(columns: list[Column]) -> list[Column]:
    """Give every column a name of its own, and drop the nameless empty ones at the right."""
    columns = list(columns)
    while len(columns) > 1 and not columns[-1].name and not columns[-1].sample:
        columns.pop()
    seen: Counter[str] = Counter()
    named = []
    for position, column in enumerate(columns, 1):
        name = column.name or f"column {position}"
        seen[name] += 1
        name = f"{name} #{seen[name]}" if seen[name] > 1 else name
        named.append(Column(name, column.cells, column.notes))
    return named
