"""The net load of the last weeks by the clock, and the futures that it suggests."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattsweep_agents.forecasting.forecaster import Regression
from wattsweep_agents.forecasting.predictors import HISTORY_DAYS
from wattsweep_agents.forecasting.stages import NET_LOAD, POWERS, Stages
from wattsweep_envs.billing.demand import DEFAULT_MINUTES
from wattsweep_envs.support.arrays import Flags, Floats, Ints
from wattsweep_envs.support.jit import kernel

DAYS = 28
"""Whole weeks, so that a training day can stand in for the same day of the week."""
HISTORY_HOURS = 24.0 * (DAYS + 1 + HISTORY_DAYS) + 2
"""Those days, and what the forecasts on the first of them read."""

_DAYS_BEFORE, _DAYS_AFTER = DAYS + 1, 7
_MEMORY_DAYS = 15.0
"""A day that is this much older counts 1/e as much."""
_STAND_IN_WEIGHT = 0.1
_OTHER_DAY_OFF_WEIGHT, _OTHER_KIND_WEIGHT = 0.3, 0.03
_COMPARED_HOURS = 4.0
_FORECAST_TRUST = 0.85
"""How far an earlier day is moved by the difference between today's forecast and its own."""
_SURPRISE_SHARE, _SURPRISE_HOURS = 0.3, 2.0
"""How much of an interval's surprise goes on, and for how long, until the next forecast has it."""


class Days(NamedTuple):
    """Whole days of equal slots on the local clock, in the form that compiled code reads."""

    net_kw: Floats
    """By slot. Where the load is not known, a training day stands in."""
    known_share: Floats
    """By day, as is `kind`."""
    kind: Ints
    """0 on a working day, 1 on Saturday, and 2 on Sunday or a holiday."""
    forecast_kw: Floats
    """Of the net load, by stage and lead."""
    applies: Flags
    """By slot and demand charge."""
    slots_a_stage: int
    slots_a_day: int


class RecentDays:
    """A lagged timeline as `Days`, which start some weeks before it and end a week after."""

    def __init__(self, stages: Stages, regression: Regression, stand_ins_kw: Floats) -> None:
        self._stages, self._regression = stages, regression
        timeline, tariff = stages.timeline, stages.timeline.ledger.tariff
        self.slot_of_row, self.dates, net_kw = _by_slot(stages)
        a_day, is_known = net_kw.shape[1], np.isfinite(net_kw)
        starts = pd.date_range(
            self.dates[0], periods=net_kw.size, freq=pd.Timedelta(days=1) / a_day
        ).tz_localize(timeline.times.tz, np.ones(net_kw.size, bool), "shift_forward")
        is_holiday = tariff.is_holiday(starts[a_day // 2 :: a_day])
        on_meter_clock = tariff.on_meter_clock(starts)
        self.days = Days(
            net_kw=np.where(is_known, net_kw, stand_ins_kw[_place(self.dates)]).ravel(),
            known_share=is_known.mean(axis=1),
            kind=np.where(is_holiday, 2, np.maximum(self.dates.day_of_week - 4, 0)).astype(
                np.int64
            ),
            forecast_kw=np.zeros((len(self.dates) * stages.a_day, regression.leads)),
            applies=np.column_stack([charge.applies(on_meter_clock) for charge in tariff.demand]),
            slots_a_stage=a_day // stages.a_day,
            slots_a_day=a_day,
        )
        self.day_of_row = self.slot_of_row // a_day
        self._is_ready, self._is_forecast = np.zeros((2, len(self.dates)), dtype=bool)

    def ready_for(self, rows: Ints) -> Days:
        """With the forecasts that the futures at these rows read. Each is made only once."""
        for today in self.day_of_row[rows][~self._is_ready[self.day_of_row[rows]]]:
            for day in today - np.flatnonzero(~self._is_forecast[today : today - DAYS - 1 : -1]):
                self._forecast(day)
            self._is_ready[today] = True
        return self.days

    def _forecast(self, day: int) -> None:
        origins = self._stages.plan_rows[self.day_of_row[self._stages.plan_rows] == day]
        # Of an hour that comes twice, only the first is known at all of its rows.
        stages, first = np.unique(
            self.slot_of_row[origins] // self.days.slots_a_stage, return_index=True
        )
        if len(stages):
            forecast = self._regression.forecast(self._stages, origins[first])
            self.days.forecast_kw[stages] = forecast.power_kw @ NET_LOAD
        self._is_forecast[day] = True

    def before(self, today: int) -> tuple[Floats, Flags, Floats]:
        """The last days, oldest first: their net load, where charges apply, and their weights.

        Charges change with the season, so each day gets those of its weekday in the present month.
        """
        days, date, ages = self.days, self.dates[today], np.arange(DAYS, 0, -1)
        ahead = -ages % 7
        ahead -= 7 * (date.day + ahead > date.days_in_month)
        applies = days.applies.reshape(len(self.dates), days.slots_a_day, -1)[today + ahead]
        net_kw = days.net_kw.reshape(len(self.dates), -1)[today - ages]
        weights = np.exp(-ages / _MEMORY_DAYS) * (_STAND_IN_WEIGHT + days.known_share[today - ages])
        return net_kw, applies, weights / weights.sum()


def stand_ins_kw(stages: Stages) -> Floats:
    """Four weeks of training days by slot, for a policy that is given less history than that."""
    _, dates, net_kw = _by_slot(stages)
    known_share, places = np.isfinite(net_kw).mean(axis=1), _place(dates)
    # The fullest day, at the same place in the four weeks or else in the week, and the latest.
    apart = places - np.arange(DAYS)[:, None]
    merit = 4 * known_share + (apart % 7 == 0) + (apart == 0) / 2 + np.linspace(0, 0.1, len(dates))
    return np.asarray(np.nan_to_num(net_kw[merit.argmax(axis=1)]))


def _place(dates: pd.DatetimeIndex) -> Ints:
    return np.asarray(dates).astype("datetime64[D]").astype(np.int64) % DAYS


def _by_slot(stages: Stages) -> tuple[Ints, pd.DatetimeIndex, Floats]:
    """Each row's slot, the dates, and the net load by date and slot. A slot is the shortest
    part of a stage that is as long as a demand meter's window."""
    timeline, each = stages.timeline, stages.rows_each
    sizes = (n for n in range(1, each) if each % n == 0)
    rows_a_slot = next((n for n in sizes if n * timeline.step_minutes >= DEFAULT_MINUTES), each)
    stage = (timeline.day + _DAYS_BEFORE) * stages.a_day + stages.slot[stages.of_row]
    slot = (stage * each + stages.place) // rows_a_slot
    first = timeline.times[0].tz_localize(None).normalize() - pd.Timedelta(days=_DAYS_BEFORE)
    dates = pd.date_range(first, periods=_DAYS_BEFORE + timeline.day[-1] + 1 + _DAYS_AFTER)

    row_kw, size = stages.intervals[:, POWERS] @ NET_LOAD, len(dates) * stages.a_day * each
    # The hour that comes again in autumn must not change what was read during the first.
    counts = np.isfinite(row_kw) & (slot == np.maximum.accumulate(slot))
    total_kw = np.bincount(slot[counts], row_kw[counts], size // rows_a_slot)
    count = np.bincount(slot[counts], minlength=size // rows_a_slot)
    return slot, dates, (total_kw / np.where(count, count, np.nan)).reshape(len(dates), -1)


@kernel
def _distance(days: Days, now: int, future: int) -> float:
    back, total = (future + 1) * days.slots_a_day, 0.0
    for slot in range(now - int(_COMPARED_HOURS / 24 * days.slots_a_day), now):
        total += (days.net_kw[slot] - days.net_kw[slot - back]) ** 2
    return total


@kernel
def _fill_weights(days: Days, now: int, weights: Floats) -> None:
    """A day counts more if it is recent, measured, of today's kind and like the last hours."""
    a_day, total, mean_distance = days.slots_a_day, 0.0, 1e-12
    kind = days.kind[now // a_day]
    for future in range(DAYS):
        day = now // a_day - future - 1
        weight = math.exp(-future / _MEMORY_DAYS) * (_STAND_IN_WEIGHT + days.known_share[day])
        if days.kind[day] != kind:
            weight *= _OTHER_DAY_OFF_WEIGHT if days.kind[day] and kind else _OTHER_KIND_WEIGHT
        weights[future] = weight
        total += weight
        mean_distance += weight * _distance(days, now, future)
    mean_distance, total = mean_distance / total, 0.0
    for future in range(DAYS):
        weights[future] /= mean_distance + 2 * _distance(days, now, future)
        total += weights[future]
    for future in range(DAYS):
        weights[future] /= total


@kernel
def fill_futures(
    days: Days, now: int, highest_kw: float, futures_kw: Floats, weights: Floats
) -> None:
    """Fill in the net load from slot `now` on, by slot and future, and each future's probability.

    A future is one of the last days, moved by how today's forecast and last slots differ from its
    own. So it holds a forecast error that really happened, with every short peak. None goes above
    `highest_kw`, since a site's machines can only all be on.
    """
    a_day, a_stage = days.slots_a_day, days.slots_a_stage
    stage, place, hours = now // a_stage, now % a_stage, 24 / a_day
    fading = math.exp(-hours / _SURPRISE_HOURS)
    for future in range(DAYS):
        back = (future + 1) * a_day
        trust = _FORECAST_TRUST * days.known_share[(now - back) // a_day]
        ours, theirs = days.forecast_kw[stage], days.forecast_kw[stage - back // a_stage]
        surprise_kw = 0.0
        for slot in range(now - place, now):
            unforeseen_kw = days.net_kw[slot] - days.net_kw[slot - back]
            unforeseen_kw -= trust * (ours[0] - theirs[0])
            surprise_kw += _SURPRISE_SHARE * (unforeseen_kw - surprise_kw)
        for ahead in range(len(futures_kw)):
            lead, net_kw = (place + ahead) // a_stage, days.net_kw[now - back + ahead]
            moved_kw = trust * (ours[lead] - theirs[lead]) if lead < len(ours) else 0.0
            futures_kw[ahead, future] = min(net_kw + moved_kw + surprise_kw, highest_kw)
            surprise_kw *= fading
    _fill_weights(days, now, weights)
