"""Columns of text. They stay in Arrow, where millions of cells cost little time or memory."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from wattsweep_envs.series.common.findings import Repair
from wattsweep_envs.series.common.limits import MAX_CELL_CHARACTERS
from wattsweep_envs.support.arrays import Flags

type Cells = pa.Array
"""Trimmed strings; an empty cell is ""."""

SAMPLE_CELLS = 400
_ODD_SPACE = "[\xa0\u2007\u2009\u202f]"  # no-break, figure and thin spaces


@dataclass(frozen=True)
class CellGrid:
    """The cells of a file or sheet, column by column."""

    columns: list[Cells]
    names: list[str] | None = None
    """Known where the format has a schema. Otherwise the header is among the cells."""
    separator: str | None = None
    """None unless the file is delimited text."""
    sheet: str | None = None
    encoding: str | None = None
    """That of a text file, if it had to be guessed."""
    repairs: tuple[Repair, ...] = ()
    """What was assumed or left out to get these cells."""


def to_cells(values: Iterable[str | None] | pa.Array | pa.ChunkedArray) -> Cells:
    cells = (
        values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, pa.string())
    )
    cells = pc.fill_null(cells.cast(pa.string()), "")
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    if pc.any(pc.starts_with(cells, '="')).as_py():  # how exports stop Excel from reformatting
        cells = pc.replace_substring_regex(cells, r'^="(.*)"$', r"\1")
    if pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        cells = pc.ascii_trim(cells, " \t\r\n'")
    else:
        cells = pc.replace_substring_regex(cells, _ODD_SPACE, " ")
        cells = pc.utf8_trim(cells, " \t\r\n\u200b\u200e\u200f\ufeff'")
    return shortened(cells)


def shortened(cells: Cells) -> Cells:
    if (pc.max(pc.binary_length(cells)).as_py() or 0) <= MAX_CELL_CHARACTERS:
        return cells
    return pc.utf8_slice_codeunits(cells, 0, MAX_CELL_CHARACTERS)


def time_cells(wall_s: NDArray[np.int64], offset: str) -> Cells:
    """Times in seconds as text, each followed by an offset such as `Z`."""
    text = pa.array(wall_s, pa.timestamp("s")).cast(pa.string())
    return pc.binary_join_element_wise(text, offset, "")


def matches(cells: Cells, pattern: str) -> Flags:
    return np.asarray(pc.match_substring_regex(cells, pattern), dtype=bool)


def is_blank(cells: Cells) -> Flags:
    return np.asarray(pc.equal(cells, ""), dtype=bool)


def distinct(cells: Cells) -> tuple[Cells, NDArray[np.int32]]:
    """The different texts, in order of appearance, and which of them each cell holds."""
    encoded = pc.dictionary_encode(cells)
    return encoded.dictionary, encoded.indices.to_numpy()


def map_distinct(cells: Cells, parse: Callable[[str], Any], dtype: DTypeLike) -> NDArray[Any]:
    """Call `parse` once for each different text: ten years of minutes have just 1,440 clocks."""
    texts, codes = distinct(cells)
    return np.array([parse(text) for text in texts.to_pylist()], dtype=dtype)[codes]


def sample(cells: Cells) -> list[str]:
    """Filled cells from the top and from all along the column, in their order."""
    filled = np.flatnonzero(~is_blank(cells))
    if len(filled) > SAMPLE_CELLS:
        # Random, because a fixed stride could meet the same hour of every day.
        spread = np.random.default_rng(0).choice(filled, SAMPLE_CELLS // 2)
        filled = np.union1d(filled[: SAMPLE_CELLS // 2], spread)
    texts: list[str] = cells.take(filled).to_pylist()
    return texts


def mostly(texts: list[str], test: Callable[[str], object], share: float = 0.7) -> bool:
    return bool(texts) and sum(bool(test(text)) for text in texts) >= share * len(texts)
