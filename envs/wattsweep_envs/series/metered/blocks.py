"""Tables stacked in one file over the same times, told apart by what stands above each."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from wattsweep_envs.series.common.trace import runs
from wattsweep_envs.series.files.cells import distinct, to_cells
from wattsweep_envs.series.files.table import Column, Table
from wattsweep_envs.series.times.wide import SLOT
from wattsweep_envs.support.arrays import Flags, Floats

BLOCK = "block"
"""The column that gets each block's header or title."""

_HEADING_LINES = 4
_MOST_BLOCKS = 50_000
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}")

_Line = dict[str, str]


def with_blocks(
    table: Table, written: Table, times_s: Floats, timed: Flags, numbers: list[Column]
) -> Table:
    """The table with a column `block`, if headings between its rows explain why times repeat.

    `written` is the table before it was unfolded, `timed` marks the rows that are measurements,
    and `numbers` are the columns of values.
    """
    starts, lengths = runs(timed)
    times = pd.Series(times_s[timed])
    repeats = int(times.duplicated().sum())
    if not 1 < len(starts) <= _MOST_BLOCKS or repeats <= 0.05 * len(times) or table.has(BLOCK):
        return table
    headings = _headings(written, table.lines[starts], table.lines[starts + lengths - 1])
    block_of_row = (np.searchsorted(starts, np.arange(len(table)), side="right") - 1).clip(0)
    for labels, renamed in _labellings(table, headings, numbers):
        cells = to_cells(labels).take(block_of_row)
        pairs = pd.DataFrame({"time": times, "label": distinct(cells)[1][timed]})
        if all(labels) and pairs.duplicated().sum() <= 0.1 * repeats:
            columns = [replace(c, name=renamed.get(c.name, c.name)) for c in table.columns]
            # Every column after the slots' is taken for one of values.
            columns.insert(0 if table.has(SLOT) else len(columns), Column(BLOCK, cells))
            return replace(table, columns=columns)
    return table


def _headings(table: Table, first_lines: np.ndarray, last_lines: np.ndarray) -> list[list[_Line]]:
    """The last few lines above each block but the first, from the nearest upwards."""
    between = np.searchsorted(table.lines, [last_lines[:-1], first_lines[1:]]).T
    rows_above = [np.arange(start - 1, end, -1)[:_HEADING_LINES] for end, start in between]
    rows = np.concatenate(rows_above)
    cells = {c.name: c.cells.take(rows).to_pylist() for c in table.columns}
    lines = (dict(zip(cells, line, strict=True)) for line in zip(*cells.values(), strict=True))
    return [[next(lines) for _ in above] for above in rows_above]


def _labellings(
    table: Table, headings: list[list[_Line]], numbers: list[Column]
) -> Iterator[tuple[list[str], dict[str, str]]]:
    """Ways to name the blocks, the likeliest first, each with the columns to rename for it."""
    names = [column.name for column in numbers]
    if not all(headings):
        return
    if table.has(SLOT):  # its header has a cell for each slot
        has_headers = all(sum(map(bool, lines[0].values())) >= 12 for lines in headings)
    else:
        has_headers = bool(names) and all(lines[0][n] for lines in headings for n in names)
    if has_headers and not table.has(SLOT):
        differing = [n for n in names if any(lines[0][n] != n for lines in headings)]
        labels = [", ".join(lines[0][name] for name in differing) for lines in headings]
        plain = ["value"] if len(differing) == 1 else [f"value {n + 1}" for n in range(len(names))]
        yield [", ".join(differing), *labels], dict(zip(differing, plain, strict=False))

    titles = [list(reversed(table.preamble))]
    for lines in headings:
        titles.append([" ".join(filter(None, line.values())) for line in lines[has_headers:]])
    for depth in range(min(map(len, titles))):
        yield [" ".join(_DATE.sub("", above[depth]).split()) for above in titles], {}
