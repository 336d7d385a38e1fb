"""Finding the files of a series, and telling their format from their content."""

import glob
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from wattsweep_envs.series.common.findings import Repair, SeriesError, listed, quoted
from wattsweep_envs.series.common.limits import (
    MAX_FILE_BYTES,
    MAX_FILES,
    check_size,
    check_unpacked,
)
from wattsweep_envs.series.files import archive as archives
from wattsweep_envs.series.files.cells import CellGrid
from wattsweep_envs.series.files.delimited import read_delimited
from wattsweep_envs.series.files.green_button import is_green_button, read_green_button
from wattsweep_envs.series.files.nem12 import is_nem12, read_if_nem12, read_nem12
from wattsweep_envs.series.files.structured import read_json, read_parquet
from wattsweep_envs.series.files.workbook import read_workbook, sheet_names
from wattsweep_envs.support.encoding import decode_telling, first_foreign_word

_ZIP, _GZIP, _PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"PAR1"
_WORKBOOKS = (_ZIP, b"\xd0\xcf\x11\xe0")
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')


def find_files(patterns: Iterable[Path]) -> list[Path]:
    """The files that paths and patterns such as `meter/*.csv` name."""
    paths: list[Path] = []
    for pattern in patterns:
        escaped = str(pattern).replace("[", "[[]")  # brackets are common in names of downloads
        found = [pattern] if pattern.exists() else sorted(map(Path, glob.glob(escaped)))  # noqa: PTH207
        if not found:
            beside = [path.name for path in pattern.parent.glob("*")]
            near = get_close_matches(pattern.name, beside, n=1)
            fix = f"Did you mean {near[0]!r}?" if near else "Check the path."
            raise SeriesError(f"there is no such file. {fix}", "file")
        paths += found
    check_size(len(paths), MAX_FILES, "files", "Join them into fewer.")
    return list(dict.fromkeys(paths))


def find_tables(patterns: Iterable[Path], sheets: Iterable[str]) -> list[tuple[Path, str | None]]:
    """Each file with each of `sheets`. In an archive those are members, or patterns for them."""
    tables: list[tuple[Path, str | None]] = []
    for path in find_files(patterns):
        names = list(sheets)
        if any("*" in name for name in names):
            with naming(path):
                members = table_names(path)
                names = [m for name in names for m in archives.matching_members(members, name)]
        tables += [(path, name) for name in dict.fromkeys(names) or (None,)]
    check_size(len(tables), MAX_FILES, "files", "Join them into fewer.")
    return tables


def table_names(path: Path) -> list[str]:
    """What `sheet` can choose: a workbook's long sheets, or an archive's data files."""
    with _reading(path):
        if archive := _archive(path):
            with archive:
                return list(archives.data_members(archive))
        return sheet_names(path.read_bytes()) if _magic(path) in _WORKBOOKS else []


def read_grid(path: Path, encoding: str | None = None, sheet: str | None = None) -> CellGrid:
    with _reading(path):
        if archive := _archive(path):
            with archive:
                return _read_member(archive, encoding, sheet)
        magic = _magic(path)
        if magic in _WORKBOOKS:
            return read_if_nem12(read_workbook(path, sheet))
        if sheet is not None:
            raise SeriesError("the file is not a workbook or an archive. Remove `sheet`.", "sheet")
        if magic == _PARQUET:
            return read_parquet(path)
        return _read_text(
            _unpacked(path) if magic.startswith(_GZIP) else path.read_bytes(), encoding
        )


@contextmanager
def naming(path: Path, sheet: str | None = None) -> Iterator[None]:
    """Put the file's name in front of a message."""
    try:
        yield
    except SeriesError as error:
        is_about_one = sheet is not None and error.key != "sheet"
        raise error.within(f"{path.name}, {quoted(sheet)}" if is_about_one else path.name) from None


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    if path.is_dir():
        raise SeriesError(f"it is a folder. Name its files, such as {path.name}/*.csv.", "file")
    if not path.is_file():
        raise SeriesError("there is no such file. Check the path.", "file")
    check_size(path.stat().st_size, MAX_FILE_BYTES, "bytes")
    try:
        yield
    except (OSError, EOFError, NotImplementedError, zlib.error, zipfile.BadZipFile) as error:
        raise SeriesError(f"it cannot be read ({error}). Check the file.", "file") from None


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _archive(path: Path) -> zipfile.ZipFile | None:
    """The open archive, if the file is a zip of other files. Workbooks are zips too."""
    if _magic(path) != _ZIP or not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        archives.check_archive(archive, path.stat().st_size)
        if archives.is_workbook(archive):
            return None
    return zipfile.ZipFile(path)


def _read_member(archive: zipfile.ZipFile, encoding: str | None, wanted: str | None) -> CellGrid:
    members = archives.data_members(archive)
    if wanted is not None:
        members = {name: members[name] for name in archives.matching_members(list(members), wanted)}
    name = archives.only_member(members)
    data = archives.unpack(archive, members[name])
    if data.startswith(_GZIP) or (data.startswith(_ZIP) and not _is_packed_workbook(data)):
        message = f"{quoted(name)} is an archive inside an archive. Unpack the outer one."
        raise SeriesError(message, "file")
    if data.startswith(_WORKBOOKS):
        try:
            grid = read_if_nem12(read_workbook(data, None, members[name].compress_size))
        except SeriesError as error:
            fix = " Unpack the archive first." if error.key == "sheet" else ""
            raise SeriesError(f"{quoted(name)}: {error}{fix}") from None
    elif data.startswith(_PARQUET):
        grid = read_parquet(io.BytesIO(data))
    else:
        grid = _read_text(data, encoding)
    others = [other for other in members if other != name]
    message = f"Read {quoted(name)}, and left out {{n}} smaller file(s): {listed(others)}."
    return replace(grid, repairs=(*grid.repairs, Repair("", "members", len(others), message, True)))


def _is_packed_workbook(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as inner:
        return archives.is_workbook(inner)


def _read_text(data: bytes, encoding: str | None) -> CellGrid:
    if data.isascii() and b"\0" not in data[:4]:
        return _read_utf8(data)
    text, guessed = decode_telling(data, encoding)
    grid = _read_utf8(text.encode())
    if guessed is None:
        return grid
    message = (
        f"Guessed the encoding to be {guessed}, which gives "
        f"{quoted(first_foreign_word(text))}. If that is garbled, set `encoding`."
    )
    repairs = (*grid.repairs, Repair("", "encoding", 1, message))
    return replace(grid, encoding=guessed, repairs=repairs)


def _read_utf8(data: bytes) -> CellGrid:
    if not re.search(rb"[^\s\0\x1a]", data):
        raise SeriesError("it is empty. Export it again.")
    if is_green_button(data):
        return read_green_button(data)
    if re.match(rb"\s*<[?!a-zA-Z][^,;\t\n]*>\s*[<\n]", data[:1000]):
        raise SeriesError(
            "it is HTML, or XML without Green Button readings. Open it in a spreadsheet, and save "
            "it as CSV or xlsx."
        )
    if _JSON.match(data):
        return read_json(data.decode())
    return read_nem12(data) if is_nem12(data) else read_delimited(data)


def _unpacked(path: Path) -> bytes:
    with gzip.open(path) as file:
        size = 0
        while block := file.read(1 << 24):
            size += len(block)
            check_unpacked(size, path.stat().st_size)
        file.seek(0)
        return file.read()
