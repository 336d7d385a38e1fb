"""The time of day as a number: hours 0–23 or 1–24, periods 1–96, `2345`, or a day's fraction."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from wattsweep_envs.series.common import words
from wattsweep_envs.series.common.trace import DAY_S, HOUR_S
from wattsweep_envs.series.common.units import find_unit
from wattsweep_envs.series.files.table import Column
from wattsweep_envs.series.times.stamps import Stamps, plain_numbers
from wattsweep_envs.series.times.wide import SLOT
from wattsweep_envs.support.arrays import Floats

_SLOTS_A_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class Slots:
    columns: list[Column]
    clock_s: Floats
    numbered: bool = False
    """They count slots from 1, and `clock_s` is the start of each."""


def find_slots(columns: list[Column], midnight_s: Floats, slot_s: int | None) -> Slots | None:
    """The time of day in whichever of `columns` runs through each day."""
    if slot_s is not None:
        column = next(column for column in columns if column.name == SLOT)
        return Slots([column], (plain_numbers(column.cells) - 1) * slot_s, numbered=True)
    if len(pd.unique(midnight_s)) == len(midnight_s):
        return None  # a row a day
    plain = [column for column in columns if not find_unit(column.header)]
    minute = next((column for column in plain if column.is_called(words.MINUTE)), None)
    if minute is None and (found := _hour_and_minute(plain)):
        return found
    for column in sorted(plain, key=lambda column: not _is_named(column)):
        numbers = plain_numbers(pc.replace_substring_regex(column.cells, r"^[A-Za-z]+ ?| ?h$", ""))
        known = numbers[~np.isnan(numbers) & ~np.isnan(midnight_s)]
        if column is minute or len(known) < 0.7 * len(numbers) or known.min() == known.max():
            continue
        if not _is_named(column) and not (np.diff(known) == 1).mean() > 0.9:
            continue
        if found := _interpret(column, numbers, known):
            if minute and known.max() <= 25:
                minutes = plain_numbers(minute.cells)
                # Weather files write each hour of 1–24 with the minute 60, or 0.
                clock_s = found.clock_s + 60 * minutes * (np.nanmin(minutes) < 60)
                ends = np.nanmin(minutes) > 0 and np.nanmax(minutes) == 60 > np.nanmin(minutes)
                clock_s -= 60 * np.nanmin(minutes) * ends
                return Slots([column, minute], clock_s, found.numbered or bool(ends))
            return found
    return None


def _hour_and_minute(columns: list[Column]) -> Slots | None:
    """Neighbouring columns of any names that, read as hour and minute, rise by a steady step."""
    for hour, minute in pairwise(columns):
        if not all(len(text) <= 2 for text in (*hour.sample, *minute.sample)):
            continue
        hours, minutes = plain_numbers(hour.cells), plain_numbers(minute.cells)
        clock_s = hours * HOUR_S + minutes * 60
        moves_s = np.diff(clock_s)
        step_s = np.median(np.nan_to_num(moves_s))
        if 0 < step_s < HOUR_S and (moves_s == step_s).mean() > 0.9 and np.nanmax(clock_s) <= DAY_S:
            return Slots([hour, minute], clock_s)
    return None


def _is_named(column: Column) -> bool:
    return any(column.is_called(called) for called in (words.HOUR, words.PERIOD, words.TIME))


def _interpret(column: Column, numbers: Floats, known: Floats) -> Slots | None:
    low, high = known.min(), known.max()
    if (known % 1).any():
        if high <= 1:
            return Slots([column], np.round(numbers * DAY_S))
        hundredths = np.round(known % 1 * 100)
        if high <= 24 and hundredths.max() < 60 and set(hundredths) != {0, 50}:  # 13.45
            return Slots([column], numbers // 1 * HOUR_S + np.round(numbers % 1 * 100) * 60)
        return Slots([column], np.round(numbers * HOUR_S)) if high <= 24 else None
    if (
        high < 24
        and (low == 0 or not column.is_called(words.PERIOD))
        and not (low == 1 and high == 23)
    ):
        return Slots([column], numbers * HOUR_S)
    for per_day in _SLOTS_A_DAY:
        if high <= per_day + per_day // 24:
            from_one = bool(low > 0)
            return Slots([column], (numbers - from_one) * (DAY_S // per_day), numbered=from_one)
    if 1200 <= high <= 2400 and (known % 100 < 60).all():
        return Slots([column], numbers // 100 * HOUR_S + numbers % 100 * 60)
    return None


def on_the_clock(stamps: Stamps, zone: tzinfo) -> Stamps:
    """Move the slots of days with 23 or 25 hours of them to what the clock showed.

    A file that numbers the short day 1, 2, 4, ... 24 follows the clock already.
    """
    by_day = pd.Series(stamps.clock_s).groupby(stamps.midnight_s)
    last_s = by_day.max()
    days = pd.to_datetime(last_s.index, unit="s")

    def start_of(days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return days.tz_localize(
            zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward"
        )

    starts = start_of(days)
    lengths_s = (start_of(days + pd.Timedelta(days=1)) - starts).total_seconds().to_numpy()
    counted = (lengths_s != DAY_S) & (last_s < lengths_s) & (last_s >= lengths_s - HOUR_S)
    clock_s = stamps.clock_s.copy()
    for day in np.flatnonzero(counted):
        rows = by_day.indices[last_s.index[day]]
        shown = (starts[day] + pd.to_timedelta(clock_s[rows], unit="s")).tz_localize(None)
        clock_s[rows] = (shown - days[day]).total_seconds()
    # An hour 25 on any other day is an empty place kept for that one.
    return replace(
        stamps, clock_s=clock_s, midnight_s=np.where(clock_s < DAY_S, stamps.midnight_s, np.nan)
    )
