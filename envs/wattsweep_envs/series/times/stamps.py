"""One column of text to dates, clocks and offsets."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from wattsweep_envs.series.common.findings import RepairLog
from wattsweep_envs.series.common.remembering import remembered
from wattsweep_envs.series.common.spec import DateOrder
from wattsweep_envs.series.common.trace import DAY_S, HOUR_S
from wattsweep_envs.series.common.zones import ABBREVIATION_HOURS, offset_seconds
from wattsweep_envs.series.files.cells import (
    SAMPLE_CELLS,
    Cells,
    map_distinct,
    matches,
    mostly,
    sample,
    to_cells,
)
from wattsweep_envs.series.files.table import Column
from wattsweep_envs.series.times.dates import is_date, parse_dates
from wattsweep_envs.support.arrays import Floats

_YMD = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_DATE = r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}\.?"
_AM_OR_PM = r"([AaPp])\.? ?[Mm]\b"
# Other ways to write a clock, each rewritten with colons if most of a column has it.
_REWRITES = (
    (rf"^({_YMD})[T :_-]?(\d\d)(\d\d)(\d\d)(\.\d+)?($|\D.*)", r"\1 \2:\3:\4\6"),
    (rf"^({_YMD}|{_DATE})[T :_-]?(\d\d)(\d\d)($|[ Z+].*)", r"\1 \2:\3\4"),
    (rf"^({_YMD})[T :_-]?(\d\d)$", r"\1 \2:00"),
    (rf"(^|{_DATE}\D+)(\d\d?) ?[-–] ?(\d\d?)$", r"\1\2:00 - \3:00"),
    (rf"({_DATE}[ T,]+(?:[a-z]+\.? )?)(\d\d?)[.h-](\d\d)(?:[.-]\d\d)?($|[^\d:.].*)", r"\1\2:\3\4"),
    (r"(^|[ -])(\d\d?)h(\d\d)", r"\1\2:\3"),
    (rf"(^| |[Mm.]-)(\d\d?)\.(\d\d) ?{_AM_OR_PM}", r"\1\2:\3 \4m"),
    (rf"(^| |[Mm.]-)(\d\d?) ?{_AM_OR_PM}", r"\1\2:00 \3m"),
    (rf"({_DATE}[ T]+)(\d\d?)h?$", r"\1\2:00"),
)
_PARTS = r"^(?P<date>.*?)(?P<clock>\d\d?:\d\d(?::\d\d)?)(?:[.,]\d+)?(?P<rest>.*)$"
_SPACED_RANGE = (
    r"^(?P<start>.*?\d:\d\d.*?)(?: - |\s*[–—~]\s*| [a-zà]{1,3} |/|--)(?P<end>.*\d:\d\d.*)$"
)
_TIGHT_RANGE = r"^(?P<start>.*?\d:\d\d[ .AaPpMm]{0,6}?) ?- ?(?P<end>.*\d:\d\d[ .AaPpMm]{0,6})$"
_MERIDIEM = re.compile(r"(?<![a-z])([ap])\.?\s?m\b\.?", re.IGNORECASE)
_OFFSET = re.compile(r"(?:^|\s|UTC|GMT)([-+−])([01]?\d)(?::?([0-5]\d))?(?::00)?(?![\d./-])")

_NUMBER_OR_CODE = re.compile(
    r"[-+]?[\d ]*[.,]?\d*([Ee][-+]?\d+)?( ?\w?[Ww]h?)?"
    r"|\d{1,3}([.,]\d{3})+([.,]\d+)?|\d\.\d\.\d"
)

_LONGEST_TIME = 120
"""Longer text is no time, and the patterns above would take long to find that out."""

_EXCEL_EPOCH_DAYS = 25_569
_EPOCH_RANGE_S = (3e8, 4.2e9)  # 1979 to 2103
_EXCEL_RANGE_DAYS = (29_000, 74_000)


@dataclass(frozen=True)
class Stamps:
    """Times as written, in seconds. NaN marks a part that a cell does not have."""

    midnight_s: Floats
    clock_s: Floats
    offset_s: Floats
    has_year: bool = True
    length_s: Floats | None = None
    """Known where a row states its end as well."""

    @property
    def wall_s(self) -> Floats:
        """What the clock showed. Spreadsheets leave the clock out at midnight."""
        return self.midnight_s + np.nan_to_num(self.clock_s)

    def take(self, rows: NDArray[Any]) -> Stamps:
        length_s = None if self.length_s is None else self.length_s[rows]
        parts = (self.midnight_s[rows], self.clock_s[rows], self.offset_s[rows])
        return Stamps(*parts, self.has_year, length_s)

    def until(self, end: Stamps) -> Stamps:
        """With the lengths that `end` gives, whose cells may be clocks alone."""
        by_clock = (end.clock_s - self.clock_s) % DAY_S
        length_s = np.where(np.isnan(end.midnight_s), by_clock, end.wall_s - self.wall_s)
        return replace(self, length_s=length_s - np.nan_to_num(end.offset_s - self.offset_s))


def blank(count: int) -> Floats:
    return np.full(count, np.nan)


@remembered
def describe(column: Column) -> tuple[int, int]:
    """How many different dates and clocks a column shows; 0 unless most of its cells have one."""
    texts = _short(column.sample)
    if not mostly(texts, re.compile(r"\d\D+\d|\d{8}|\d ?[A-Za-z]|[a-z] \d").search, 0.4):
        return 0, 0
    starts, _ = _split_range(_rewrite(to_cells(texts)))
    dates, clocks, _ = (part.to_pylist() for part in _split(starts))
    has_clocks = mostly(clocks, bool, 0.4)
    real = {text for text in set(dates) if _is_date(text, alone=not has_clocks)}
    has_dates = mostly(dates, real.__contains__)
    return len(real) if has_dates else 0, len(set(clocks) - {""}) if has_clocks else 0


def _short(texts: list[str]) -> list[str]:
    return [text if len(text) <= _LONGEST_TIME else "" for text in texts]


def _is_date(text: str, alone: bool) -> bool:
    """Without a clock beside it, `12.5` is a number and `1.8.0` a register."""
    if not alone:
        return is_date(text)
    if _NUMBER_OR_CODE.fullmatch(text):
        return bool(re.fullmatch(_YMD, text))
    return is_date(text, with_year=not re.fullmatch(r"\d\d?/\d\d?|.*[A-Za-z]{3}.*", text))


def parse_stamps(cells: Cells, order: DateOrder | None, log: RepairLog) -> Stamps:
    """Dates, clocks or both, or a range of them in each cell."""
    starts, ends = _split_range(_rewrite(cells))
    stamps = _parse(starts, order, log)
    return (
        stamps if ends is None else stamps.until(_parse(ends, order, RepairLog(), clocks_only=True))
    )


def _parse(
    cells: Cells, order: DateOrder | None, log: RepairLog, clocks_only: bool = False
) -> Stamps:
    dates, clocks, rests = _split(cells)
    midnight_s, has_year = (
        (blank(len(cells)), True) if clocks_only else parse_dates(dates, order, log)
    )
    clock_s = map_distinct(clocks, _clock_seconds, float)
    midnight_s[np.isinf(clock_s)] = np.nan
    clock_s[np.isinf(clock_s)] = np.nan
    half_s = map_distinct(rests, _half_day_seconds, float)
    clock_s = np.where(np.isnan(half_s), clock_s, clock_s % (12 * HOUR_S) + half_s)
    return Stamps(midnight_s, clock_s, map_distinct(rests, _offset_seconds, float), has_year)


def _rewrite(cells: Cells) -> Cells:
    if matches(cells, "[AB]:").any():  # the hour that comes twice, as 2A:00 and 2B:00
        cells = pc.replace_substring_regex(cells, r"(\d)[AB]:", r"\1:")
    texts = _short(sample(cells))
    for pattern, replacement in _REWRITES:
        if mostly(texts, re.compile(pattern).search):
            return pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def _split_range(cells: Cells) -> tuple[Cells, Cells | None]:
    texts = _short(sample(cells))
    for pattern in (_SPACED_RANGE, _TIGHT_RANGE):
        found = [match for text in texts if (match := re.match(pattern, text))]
        # In `12:00-05:00` the tail is an offset, unless it moves with the clock.
        moves = len({match["end"] for match in found}) > min(2, len(found) - 1)
        if len(found) > 0.7 * len(texts) and (moves or pattern == _SPACED_RANGE):
            starts, ends = pc.extract_regex(cells, pattern).flatten()
            return pc.coalesce(starts, cells), pc.fill_null(ends, "")
    return cells, None


def _split(cells: Cells) -> tuple[Cells, Cells, Cells]:
    """The date, the clock and what follows the clock."""
    dates, clocks, rests = _sliced(cells) or pc.extract_regex(cells, _PARTS).flatten()
    dates, clocks, rests = (
        pc.coalesce(dates, cells),
        pc.fill_null(clocks, ""),
        pc.fill_null(rests, ""),
    )
    if mostly(sample(rests), re.compile(rf"{_DATE}|(^|\s)(19|20)\d\d\b").search):
        # `00:15 31/01/2024`, or `Wed Jan 31 00:15:00 CET 2024`.
        later = pc.replace_substring_regex(
            rests, r"(?i)\b[ap]m\b|(?-i:\b[A-Z]{3,4}\b)|\s[-+][\d:]+", ""
        )
        dates = pc.binary_join_element_wise(dates, later, " ")
    return dates, clocks, rests


def _sliced(cells: Cells) -> list[Cells] | None:
    """The parts by position, which is several times faster, if every cell has one layout."""
    found = re.match(_PARTS, cells[0].as_py()) if len(cells) > SAMPLE_CELLS else None
    if not found or not found[0].isascii():
        return None
    layout = re.sub(r"\d", r"\\d", re.escape(found[0]))
    if not matches(cells, f"^{layout}$").all():
        return None
    raw = cells.cast(pa.binary())
    return [pc.binary_slice(raw, *found.span(part)).cast(pa.string()) for part in (1, 2, 3)]


def _clock_seconds(text: str) -> float:
    """NaN for no clock, and infinity for an impossible one."""
    if not text:
        return np.nan
    hours, minutes, seconds = map(int, f"{text}:0".split(":")[:3])
    total = hours * HOUR_S + minutes * 60 + seconds
    return total if total <= DAY_S and minutes < 60 and seconds <= 60 else np.inf


def _half_day_seconds(rest: str) -> float:
    found = _MERIDIEM.search(rest)
    return np.nan if not found else 12 * HOUR_S * (found[1].lower() == "p")


def _offset_seconds(rest: str) -> float:
    if found := _OFFSET.search(rest):
        return offset_seconds(*found.groups())
    named = {ABBREVIATION_HOURS.get(word) for word in re.findall(r"[A-Z]+", rest.upper())} - {None}
    # `CET/CEST` names a zone, not an offset.
    return (named.pop() or 0) * HOUR_S if len(named) == 1 else np.nan


def plain_numbers(cells: Cells) -> Floats:
    """Cells that are unsigned numbers as they stand, and NaN for the others."""
    fits = matches(cells, r"^\d+([.,]\d+)?([eE]\+?\d\d?)?$")
    numbers = blank(len(cells))
    numbers[fits] = pc.replace_substring(cells.filter(fits), ",", ".").cast(pa.float64()).to_numpy()
    return numbers


def parse_counted(cells: Cells) -> Stamps | None:
    """Times that count from an epoch: seconds to nanoseconds from 1970, or spreadsheet days."""
    numbers = plain_numbers(cells)
    if np.isnan(numbers).mean() > 0.3:
        return None
    typical = np.nanmedian(numbers)
    per_second = [
        1000.0**k for k in range(4) if _EPOCH_RANGE_S[0] < typical / 1000**k < _EPOCH_RANGE_S[1]
    ]
    if per_second:
        seconds, offset_s = np.round(numbers / per_second[0]), np.zeros(len(cells))
    elif _EXCEL_RANGE_DAYS[0] < typical < _EXCEL_RANGE_DAYS[1]:
        seconds, offset_s = np.round((numbers - _EXCEL_EPOCH_DAYS) * DAY_S), blank(len(cells))
    else:
        return None
    seconds[(seconds < _EPOCH_RANGE_S[0]) | (seconds > _EPOCH_RANGE_S[1])] = np.nan
    return Stamps(seconds - seconds % DAY_S, seconds % DAY_S, offset_s)
