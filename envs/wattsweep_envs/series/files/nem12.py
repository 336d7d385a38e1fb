"""NEM12, the Australian standard for interval data, as an ordinary table."""

import csv
import io
import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from wattsweep_envs.series.common.findings import Repair, SeriesError, listed
from wattsweep_envs.series.common.limits import MAX_ROWS, check_size
from wattsweep_envs.series.common.trace import DAY_S
from wattsweep_envs.series.files.cells import CellGrid, Cells, time_cells, to_cells

# The first letter of a channel's suffix. Others are reactive power and the like.
_DIRECTIONS = {"E": "import", "B": "export"}
# The first letter of a quality method. F is a substitute that is final.
_QUALITIES = {"E": "estimated", "S": "substituted", "F": "substituted", "N": "missing"}
_MARKET_OFFSET = "+10:00"  # Brisbane's, everywhere and all year
_START = re.compile(
    rb'(?im)^"?(?:100"?([,;\t])"?NEM12|200"?([,;\t])[^\r\n]*+[\s,;]*+"?300"?[,;\t]"?\d{8}\b)'
)
_START_BYTES, _START_ROWS = 4000, 10


@dataclass(frozen=True)
class _Channel:
    nmi: str
    suffix: str
    unit: str
    step_minutes: int


@dataclass
class _Day:
    channel: _Channel
    midnight_s: int
    values: list[str]
    qualities: list[str]


def is_nem12(data: bytes) -> bool:
    """Owners cut the `100` line and mask their meter's number, so neither is asked for."""
    return bool(_START.search(data[:_START_BYTES]))


def read_nem12(data: bytes) -> CellGrid:
    """A row for each interval of each channel of real energy."""
    days, others = _days(data)
    if not days:
        found = f" It has only: {listed(others)}." if others else ""
        raise SeriesError(f"it has no day of import (E) or export (B).{found} Export it again.")
    day_of_row = np.repeat(np.arange(len(days)), [len(day.values) for day in days])

    def by_day(texts: list[str]) -> Cells:
        return to_cells(texts).take(day_of_row)

    channels = [day.channel for day in days]
    starts_s = [day.midnight_s + np.arange(0, DAY_S, 60 * day.channel.step_minutes) for day in days]
    values = [
        "" if quality == "missing" else value
        for day in days
        for value, quality in zip(day.values, day.qualities, strict=True)
    ]
    columns = {
        "NMI": by_day([channel.nmi for channel in channels]),
        "channel": by_day([f"{_DIRECTIONS[c.suffix[0]]} {c.suffix}" for c in channels]),
        "time": time_cells(np.concatenate(starts_s), _MARKET_OFFSET),
        "value": to_cells(values),
        "unit": by_day([channel.unit for channel in channels]),
        "quality": to_cells([quality for day in days for quality in day.qualities]),
    }
    message = f"Left out {{n}} channel(s) that are not import or export: {listed(others)}."
    left_out = Repair("", "other_channels", len(others), message)
    return CellGrid(list(columns.values()), list(columns), repairs=(left_out,))


def read_if_nem12(sheet: CellGrid) -> CellGrid:
    """A sheet as it is, unless it is NEM12 that was saved from a spreadsheet."""
    top = CellGrid([cells[:_START_ROWS] for cells in sheet.columns])
    return read_nem12(_as_csv(sheet)) if is_nem12(_as_csv(top)) else sheet


def nem12_as_csv(data: bytes) -> bytes:
    """The table of `read_nem12`, as CSV."""
    return _as_csv(read_nem12(data))


def _as_csv(grid: CellGrid) -> bytes:
    text = io.StringIO()
    rows = zip(*(cells.to_pylist() for cells in grid.columns), strict=True)
    csv.writer(text).writerows([grid.names, *rows] if grid.names else rows)
    return text.getvalue().encode()


def _days(data: bytes) -> tuple[list[_Day], list[str]]:
    """The days of import and export, and the suffixes of the other channels.

    A `200` line describes a channel, each `300` line under it is one day, and `400` lines give
    the quality of parts of that day.
    """
    start = _START.search(data[:_START_BYTES])
    separator = (start[1] or start[2]).decode() if start else ","
    lines = csv.reader(io.StringIO(data.decode().replace("\0", ""), None), delimiter=separator)
    days: list[_Day] = []
    others: dict[str, None] = {}
    channel, rows = None, 0
    try:
        for fields in filter(None, lines):
            kind = fields[0].strip()
            if kind == "200":
                suffix = (fields[4] or fields[3]).strip().upper()
                channel = _Channel(fields[1], suffix, fields[7], int(fields[8] or 0))
            elif kind not in ("300", "400"):
                continue
            elif channel is None:
                raise ValueError("a day without its channel")
            elif channel.suffix[0] not in _DIRECTIONS:
                others[channel.suffix] = None
            elif kind == "300":
                days.append(_day(channel, fields))
                rows += len(days[-1].values)
                check_size(rows, MAX_ROWS, "or more intervals")
            else:
                _mark(days[-1], int(fields[1]), int(fields[2]), fields[3])
    except SeriesError:
        raise
    except ValueError, IndexError, ZeroDivisionError, csv.Error:
        raise SeriesError(f"line {lines.line_num} is not valid NEM12. Export it again.") from None
    return days, list(others)


def _day(channel: _Channel, fields: list[str]) -> _Day:
    count, rest = divmod(1440, channel.step_minutes)
    values, method = fields[2 : 2 + count], "".join(fields[2 + count : 3 + count]).strip()
    if rest or len(values) != count or method[:1].isdigit():
        raise ValueError("not as many values as the day has intervals")
    midnight_s = (date.fromisoformat(fields[1].strip()) - date(1970, 1, 1)).days * DAY_S
    return _Day(channel, midnight_s, values, [_quality(method)] * count)


def _mark(day: _Day, first: int, last: int, method: str) -> None:
    if not 1 <= first <= last <= len(day.values):
        raise ValueError("intervals outside the day")
    day.qualities[first - 1 : last] = [_quality(method)] * (last - first + 1)


def _quality(method: str) -> str:
    return _QUALITIES.get(method.strip()[:1].upper(), "actual")
