"""Dates as they are written, and whether the day or the month comes first."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from wattsweep_envs.series.common.findings import RepairLog, SeriesError, quoted
from wattsweep_envs.series.common.spec import DateOrder
from wattsweep_envs.series.common.trace import DAY_S
from wattsweep_envs.series.common.words import TOTAL, fold, month_number
from wattsweep_envs.series.files.cells import Cells, distinct
from wattsweep_envs.support.arrays import Floats

PLACEHOLDER_YEAR = 2000
"""Stands in where dates have no year. It is a leap year, so that every date exists."""

_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class _Written:
    """A date's numbers, and their order if the spelling settles it."""

    numbers: tuple[int, ...]
    order: str | None

    def day(self, order: str) -> float:
        """Days since 1970, or NaN if there is no such date in this order."""
        order = self.order or (order if len(self.numbers) == 3 else order.replace("y", ""))
        parts = dict(zip(order, self.numbers, strict=True))
        year = parts.get("y", PLACEHOLDER_YEAR)
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        try:
            day = date(year, parts["m"], parts["d"])
        except ValueError, OverflowError:
            return np.nan
        return day.toordinal() - _EPOCH if 1900 < year < 2200 else np.nan


def _written(text: str) -> _Written | None:
    folded = fold(text[:80])
    words = re.findall(r"[a-z]{3,}", folded)
    digits = re.findall(r"[0-9]+", folded)
    # More words than a weekday and a month make a sentence, such as a footer.
    if TOTAL.search(folded) or len(words) > 2 or re.search(r"[a-z]:", text.lower()):
        return None
    if len(digits) == 1 and len(compact := digits[0]) == 8:
        year_first = re.match(r"(19|20)\d\d(0|1[0-2])", compact)
        cuts = (4, 6) if year_first else (2, 4)
        digits = [compact[: cuts[0]], compact[cuts[0] : cuts[1]], compact[cuts[1] :]]
    numbers = tuple(map(int, digits))
    months = [month for word in words if (month := month_number(word))]
    if months and len(digits) in (1, 2):
        return _Written(
            (months[-1], *numbers), "myd" if len(digits[0]) == 4 else "mdy"[: len(digits) + 1]
        )
    if len(digits) == 3:
        return _Written(numbers, "ymd" if len(digits[0]) == 4 else None)
    if len(digits) == 2 and max(map(len, digits)) <= 2:
        return _Written(numbers, None)
    return None


def is_date(text: str, *, with_year: bool = False) -> bool:
    written = _written(text)
    if written is None or (with_year and len(written.numbers) < 3):
        return False
    return any(not np.isnan(written.day(order)) for order in _ORDERS)


def order_in_header(header: str) -> DateOrder | None:
    """The order that a header such as `Date (DD/MM/YYYY)` states."""
    found = re.search(r"(dd|tt|jj)\W?mm|(mm\W?dd\W?yy)|(yy\W?mm)", header.lower())
    return _ORDERS[found.lastindex - 1] if found and found.lastindex else None


def parse_dates(cells: Cells, order: DateOrder | None, log: RepairLog) -> tuple[Floats, bool]:
    """The midnight of each date in seconds (NaN if it is none), and whether they have years."""
    dictionary, codes = distinct(cells)
    texts: list[str] = dictionary.to_pylist()
    written = [_written(text) for text in texts]
    rows = np.bincount(codes, minlength=len(texts))
    sizes = np.array([len(one.numbers) if one else 0 for one in written])
    has_year = rows[sizes == 3].sum() >= rows[sizes == 2].sum()
    dates = [
        one if size == 2 + has_year else None for one, size in zip(written, sizes, strict=True)
    ]
    readings = {
        candidate: np.array([one.day(candidate) if one else np.nan for one in dates], dtype=float)
        for candidate in _ORDERS
    }
    chosen = order or _settle_order(readings, texts, len(cells), log)
    for text, one, day in zip(texts, dates, readings[chosen], strict=True):
        if one and np.isnan(day) and is_date(text):
            raise SeriesError(
                f"{quoted(text)} is no date in the order {chosen}. Correct `date_order`, or write "
                "all the dates one way.",
                "date_order",
            )
    return readings[chosen][codes] * DAY_S, bool(has_year)


def _settle_order(
    readings: dict[DateOrder, Floats], texts: list[str], rows: int, log: RepairLog
) -> DateOrder:
    valid = {order: np.count_nonzero(~np.isnan(days)) for order, days in readings.items()}
    possible: list[DateOrder] = []
    for order, days in readings.items():
        repeats = any(np.array_equal(days, readings[other], equal_nan=True) for other in possible)
        if valid[order] == max(valid.values()) and not repeats:
            possible.append(order)
    if len(possible) == 1:
        return possible[0]

    differing = (readings[possible[0]] != readings[possible[1]]) & ~np.isnan(readings[possible[0]])
    example = texts[int(np.argmax(differing))]
    # A meter's days follow each other. Read the wrong way round, they lie months apart.
    spans = {order: np.nanmax(readings[order]) - np.nanmin(readings[order]) for order in possible}
    best, second = sorted(possible, key=spans.__getitem__)[:2]
    several_a_day = rows > 1.5 * valid[best]
    if 3 * spans[best] < spans[second] and (several_a_day or valid[best] > 12):
        reason = "its days then follow each other"
    elif "dmy" in possible and re.search(r"\d\.\d+\.", example):
        best, reason = "dmy", "dates with dots are"
    else:
        choices = (
            f"`date_order: {o}` if it is {_day(readings[o][texts.index(example)])}"
            for o in possible
        )
        message = (
            f"is the day or the month first in {quoted(example)}? Set {', or '.join(choices)}."
        )
        raise SeriesError(message, "date_order", best)
    message = (
        f"Read dates such as {quoted(example)} as {best}, as {reason}. If not, set `date_order`."
    )
    log.add("date_order", 1, message)
    return best


def _day(days: float) -> str:
    return "no date" if np.isnan(days) else f"{date.fromordinal(_EPOCH + int(days)):%d %B %Y}"
