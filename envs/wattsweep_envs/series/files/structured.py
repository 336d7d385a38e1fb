"""JSON and Parquet, which name their own columns."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from wattsweep_envs.series.common.findings import SeriesError
from wattsweep_envs.series.common.limits import (
    MAX_CELL_CHARACTERS,
    MAX_JSON_BYTES,
    check_padding,
    check_shape,
    check_size,
)
from wattsweep_envs.series.files.cells import CellGrid, Cells, shortened, to_cells

_Record = dict[str, Any]
_TIME_KEY = re.compile(r"\d+$|\d+\D\d+\D\d+")
_COLUMNS_AT_ONCE = 50
"""Each read of Parquet walks the whole schema, and holds its columns in memory twice."""


@dataclass
class _Budget:
    """Counts the cells that flattening copies, since a short document can repeat many."""

    file_bytes: int
    cells: int = 0

    def spend(self, cells: int) -> None:
        self.cells += cells
        check_padding(self.cells, self.file_bytes)


def read_parquet(path: Path | BinaryIO) -> CellGrid:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(path)
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        names = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        # A long text that every row repeats is stored once, and is cut before it is repeated.
        texts = [field.name for field in file.schema_arrow if _is_text(field.type)]
        file = pq.ParquetFile(path, metadata=file.metadata, read_dictionary=texts)
        columns = []
        for first in range(0, len(names), _COLUMNS_AT_ONCE):
            some = names[first : first + _COLUMNS_AT_ONCE]
            table = file.read(some, use_threads=False)
            columns += [_parquet_cells(table.column(name)) for name in some]
    except (pa.ArrowException, OSError, KeyError) as error:
        raise SeriesError(f"it is not readable Parquet ({error}). Export it again.") from None
    return CellGrid(columns, names)


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _parquet_cells(column: pa.ChunkedArray) -> Cells:
    if pa.types.is_dictionary(column.type):
        parts = [shortened(c.dictionary.cast(pa.string())).take(c.indices) for c in column.chunks]
        column = pa.chunked_array(parts, pa.string())
    return to_cells(_in_seconds(column))


def _in_seconds(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pa.types.is_timestamp(column.type):
        return column
    text = column.cast(pa.timestamp("s"), safe=False).cast(pa.string())
    # Without its zone a timestamp is in UTC, and Arrow prints those far faster.
    return pc.binary_join_element_wise(text, "Z", "") if column.type.tz else text


def read_json(text: str) -> CellGrid:
    """The longest table anywhere in a JSON document, or in one document a line."""
    check_size(len(text), MAX_JSON_BYTES, "bytes of JSON", "Convert it to CSV or Parquet.")
    try:
        records = _records(_documents(text), "", _Budget(len(text)))
    except RecursionError:
        raise SeriesError("its JSON is nested too deeply. Export a plain list of rows.") from None
    names = list(dict.fromkeys(name for record in records for name in record))
    check_shape(len(records), len(names))
    check_padding(len(records) * len(names), len(text))
    cells = ([_text(record.get(name)) for record in records] for name in names)
    return CellGrid([to_cells(column) for column in cells], names)


def _documents(text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return json.loads("[" + ",".join(filter(str.strip, text.split("\n"))) + "]")
    except ValueError as error:
        raise SeriesError(f"it is not valid JSON ({error}). Export it again.") from None


def _text(value: object) -> str:
    return (
        "" if value is None else str(value)[:MAX_CELL_CHARACTERS].encode(errors="replace").decode()
    )


def _is_plain(value: object) -> bool:
    return not isinstance(value, list | dict)


def _records(node: Any, name: str, budget: _Budget) -> list[_Record]:
    """Flat rows. What stands beside a table, such as its unit, is repeated in each row."""
    if _is_plain(node):
        return [{name or "value": node}]
    if isinstance(node, list):
        if node and all(isinstance(row, list) and all(map(_is_plain, row)) for row in node):
            return _rows_of_lists(node)
        return [record for item in node for record in _records(item, name, budget)]
    if len(node) > 1 and all(map(_TIME_KEY.match, node)):
        keyed = [(key, row) for key, item in node.items() for row in _records(item, name, budget)]
        budget.spend(sum(len(row) for _, row in keyed))
        return [{"index": key, **row} for key, row in keyed]
    if all(map(_is_plain, node.values())):
        return [node]
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        rows = [row for row in node["data"] if isinstance(row, list)]
        node = {"index": node.get("index"), "data": _rows_of_lists([node["columns"], *rows])}
    return _side_by_side(node, budget)


def _rows_of_lists(rows: list[list[Any]]) -> list[_Record]:
    if all(isinstance(cell, str) and not cell[:1].isdigit() for cell in rows[0]):
        return [dict(zip(rows[0], row, strict=False)) for row in rows[1:]]
    return [{f"column {n}": cell for n, cell in enumerate(row, 1)} for row in rows]


def _side_by_side(node: dict[str, Any], budget: _Budget) -> list[_Record]:
    parts = {key: _records(value, key[:MAX_CELL_CHARACTERS], budget) for key, value in node.items()}
    length = max(map(len, parts.values()))
    for rows in parts.values():
        budget.spend(sum(map(len, rows)) * (length if len(rows) == 1 else 1))
    tables = {key: rows for key, rows in parts.items() if len(rows) > max(1, length // 4)}
    if len(tables) > 1 and not _share_rows(list(tables.values())):
        # Such as {"import": [...], "export": [...]}: a row a register, told apart by `key`.
        return [{**row, "key": key} for key, rows in tables.items() for row in rows]
    joined: list[_Record] = [{} for _ in range(length)]
    # The long parts go first, so that they keep their plain names.
    for key, rows in sorted(parts.items(), key=lambda part: -len(part[1])):
        if len(rows) in (1, length):
            for record, row in zip(joined, rows * (length // max(1, len(rows))), strict=True):
                for field, value in row.items():
                    nested = len(rows) == 1 and field != key
                    clash = field in record and field != "index"
                    record[f"{key[:MAX_CELL_CHARACTERS]}.{field}" if nested or clash else field] = (
                        value
                    )
    return joined


def _share_rows(tables: list[list[_Record]]) -> bool:
    """Whether these are columns of one table, rather than tables with times of their own."""
    first, *others = tables
    return all(
        len(other) == len(first)
        and not (first[0].keys() & other[0].keys()) - {"index"}
        and all(map(_same_index, first, other, strict=True))
        for other in others
    )


def _same_index(one: _Record, other: _Record) -> bool:
    return "index" not in one or "index" not in other or one["index"] == other["index"]
