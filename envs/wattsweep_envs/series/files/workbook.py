"""Spreadsheets: xlsx, xls, xlsb and ods."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

from wattsweep_envs.series.common.findings import SeriesError, listed, quoted
from wattsweep_envs.series.common.limits import MAX_SHEET_CELLS, check_padding, check_shape
from wattsweep_envs.series.common.words import fold
from wattsweep_envs.series.files.archive import check_archive, unpack
from wattsweep_envs.series.files.cells import CellGrid, to_cells

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_DAY_ZERO = datetime(1899, 12, 31)
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,8})(\d{1,12})"[^>/]{0,200}>')


def read_workbook(
    path: Path | bytes, sheet: str | None, packed_bytes: int | None = None
) -> CellGrid:
    """The named sheet, or else the only one that is long enough to be the data.

    `packed_bytes` is the size in which it came, if that was inside an archive.
    """
    with _opened(path, packed_bytes) as (book, unpacked_bytes):
        if sheet is None:
            name = _data_sheet(_long_sheets(book))
        else:
            name = next((n for n in book.sheet_names if fold(n) == fold(sheet)), "")
        if not name:
            message = f"it has no sheet {quoted(sheet)}. Choose from: {listed(book.sheet_names)}."
            raise SeriesError(message, "sheet")
        cells = _sheet(book, name)
        last_row, last_column = cells.end or (0, 0)
        check_padding((last_row + 1) * (last_column + 1), unpacked_bytes)
        rows = cells.to_python(skip_empty_area=False)
    return CellGrid([to_cells(list(map(_text, cells))) for cells in zip_longest(*rows)], sheet=name)


def sheet_names(data: bytes) -> list[str]:
    """The sheets that are long enough to be data."""
    with _opened(data, None) as (book, _):
        return list(_long_sheets(book))


@contextmanager
def _opened(
    source: Path | bytes, packed_bytes: int | None
) -> Iterator[tuple["CalamineWorkbook", int]]:
    """The workbook and its size. The content tells the kind: exports often have a wrong suffix."""
    from python_calamine import CalamineError, CalamineWorkbook

    data = source if isinstance(source, bytes) else source.read_bytes()
    try:
        is_packed = data.startswith(b"PK")
        unpacked_bytes = _checked_size(data, packed_bytes or len(data)) if is_packed else len(data)
        yield CalamineWorkbook.from_filelike(io.BytesIO(data)), unpacked_bytes
    except (CalamineError, zipfile.BadZipFile) as error:
        raise SeriesError(
            f"it is not a readable workbook or archive ({error}). Download it again, or save it "
            "as xlsx or CSV."
        ) from None


def _checked_size(data: bytes, packed_bytes: int) -> int:
    """A small file can unpack to a huge one, or span a huge sheet with two far-apart cells."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_archive(archive, packed_bytes)
        unpacked_bytes, cells = 0, 0
        for member in archive.infolist():
            xml = unpack(archive, member)
            unpacked_bytes += len(xml)
            if re.search(r"worksheets/[^/]*\.xml$", member.filename):
                places = _FILLED_CELL.findall(xml)
                width = max(map(_column_number, {letters for letters, _ in places}), default=0)
                height = max((int(row) for _, row in places), default=0)
                check_shape(height, width, MAX_SHEET_CELLS)
                cells += height * width
    check_padding(cells, unpacked_bytes)
    return unpacked_bytes


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:8])))


def _sheet(book: "CalamineWorkbook", name: str) -> "CalamineSheet":
    return book.get_sheet_by_name(name, load_merged_cells=False)


def _long_sheets(book: "CalamineWorkbook") -> dict[str, int]:
    heights = {name: _sheet(book, name).height for name in book.sheet_names}
    longest = max(heights.values(), default=0)
    return {name: height for name, height in heights.items() if height > longest / 4}


def _data_sheet(long: dict[str, int]) -> str:
    if len(long) > 1:
        message = f"it has several sheets of data. Set `sheet` to one or more of: {listed(long)}."
        raise SeriesError(message, "sheet", max(long, key=long.__getitem__))
    if not long:
        raise SeriesError("it is empty. Export it again.")
    return next(iter(long))


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    elif isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, time())
    if isinstance(value, datetime):
        if value.year > 1900:
            # A spreadsheet's times are fractions of a day, and often a hair short.
            return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
        value = max(value - _DAY_ZERO, value - datetime.combine(value, time()))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)
