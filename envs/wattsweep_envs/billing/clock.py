"""Days, months and times of day as people write them."""

import calendar
import re
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from wattsweep_envs.support.arrays import Flags, Ints
from wattsweep_envs.support.errors import suggest

MINUTES_A_DAY = 24 * 60
DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
HOLIDAY = "holiday"
_DAY_GROUPS = {"weekday": "mon-fri", "weekend": "sat-sun"}
_DASH = r"\s*(?:-|–|\bto\b)\s*"


def _position(word: str, names: tuple[str, ...]) -> int:
    for position, name in enumerate(names):
        if len(word) >= 3 and name.startswith(word):
            return position
    raise ValueError(f"{word!r} is not known. {suggest(word, (name[:3] for name in names))}")


def _expand(text: str, names: tuple[str, ...]) -> list[str]:
    """`Monday` is [mon], and `nov-feb` is [nov, dec, jan, feb]."""
    ends = [_position(word, names) for word in re.split(_DASH, text, maxsplit=1)]
    length = (ends[-1] - ends[0]) % len(names) + 1
    return [names[(ends[0] + offset) % len(names)][:3] for offset in range(length)]


def _words(value: Any) -> list[str]:
    items = value if isinstance(value, list | tuple) else str(value).split(",")
    if not items:
        raise ValueError("an empty list matches nothing. Fill it, or leave the key out.")
    return [str(item).strip().lower() for item in items]


def _read_days(value: Any) -> list[str]:
    days = []
    for word in _words(value):
        singular = word.removesuffix("s")
        days += [HOLIDAY] if singular == HOLIDAY else _expand(_DAY_GROUPS.get(singular, word), DAYS)
    return days


def _read_months(value: Any) -> list[str]:
    def named(number: re.Match[str]) -> str:
        return MONTHS[int(number[0]) - 1] if 1 <= int(number[0]) <= 12 else number[0]

    words = [re.sub(r"\d+", named, word) for word in _words(value)]
    return [month for word in words for month in _expand(word, MONTHS)]


def _read_month(value: Any) -> str:
    first, *more = _read_months(value)
    if more:
        raise ValueError("give one month, such as jul.")
    return first


def month_number(name: str) -> int:
    """January is 0."""
    return _position(name, MONTHS)


def shorten(names: tuple[str, ...] | None) -> str:
    """Days or months as people write them: [mon, tue, wed, sat] is `mon-wed, sat`."""
    following = {a[:3]: b[:3] for a, b in (*pairwise(DAYS), *pairwise((*MONTHS, MONTHS[0])))}
    runs: list[list[str]] = []
    for name in names or ():
        if runs and following.get(runs[-1][-1]) == name:
            runs[-1].append(name)
        else:
            runs.append([name])
    return ", ".join(run[0] if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def minute_range(hours: str) -> tuple[int, int]:
    """The start and end of `23:00-07:00`, in minutes after midnight."""
    time = r"(\d{1,2})(?:[:.]([0-5]\d)(?::00)?)?"
    if match := re.fullmatch(time + _DASH + time, hours.strip()):
        start, end = (60 * int(match[i]) + int(match[i + 1] or 0) for i in (1, 3))
        if start < MINUTES_A_DAY and end <= MINUTES_A_DAY and start != end:
            return start, end
    raise ValueError('write two different times of day, such as "23:00-07:00" or "00:00-24:00".')


def date_range(dates: str) -> tuple[int, int]:
    """The first and last day of `1 Nov - 31 Mar`, each as 100 × month + day."""
    date = r"(\d{1,2})\.? *([a-z]+)"
    if match := re.fullmatch(date + _DASH + date, dates.strip().lower()):
        ends = [(_position(match[i + 1], MONTHS) + 1, int(match[i])) for i in (1, 3)]
        if all(1 <= day <= calendar.monthrange(2000, month)[1] for month, day in ends):
            first, last = (100 * month + day for month, day in ends)
            return first, last
    raise ValueError('write the first and last day, such as "1 Nov - 31 Mar".')


def within(values: Ints, start: int, end: int) -> Flags:
    """Which values lie in [start, end), a range that may wrap round midnight or New Year."""
    after, before = values >= start, values < end
    return np.asarray(after & before if start < end else after | before)


def _check_hours(hours: str) -> str:
    minute_range(hours)
    return hours


def _check_dates(dates: str) -> str:
    date_range(dates)
    return dates


Days = Annotated[tuple[str, ...], BeforeValidator(_read_days)]
Months = Annotated[tuple[str, ...], BeforeValidator(_read_months)]
Month = Annotated[str, BeforeValidator(_read_month)]
Hours = Annotated[str, AfterValidator(_check_hours)]
Dates = Annotated[str, AfterValidator(_check_dates)]
