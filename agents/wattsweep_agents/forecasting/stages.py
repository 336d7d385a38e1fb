"""A timeline in stages, the resolution at which planners look ahead."""

import numpy as np

from wattsweep_envs.billing.clock import MINUTES_A_DAY
from wattsweep_envs.scenarios.issued import IssuedForecast
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Flags, Floats, Ints
from wattsweep_envs.views.features import day_type
from wattsweep_envs.views.forecasts import known_mean, or_else

POWERS, PRICES = slice(0, 3), slice(3, 5)
"""Columns of `Timeline.intervals`: load, pv and wind; buy and sell."""
NET_LOAD = np.array([1.0, -1.0, -1.0])
"""What each of the powers adds to the net load."""
POWER_NAMES = ("load", "pv", "wind")
PRICE_DAYS = 3
"""A price that is not published yet is taken as the mean at that time on this many days."""
_LIVE_PERSISTENCE = 0.7
"""The share of a live price's departure from the usual that is expected to last an hour."""
_UNKNOWN = -1
_SIDES = ("buy", "sell")


class Stages:
    """A stage is a clock hour, or one row where rows do not divide the hour.

    A lead counts stages from the present one, and a slot counts them from local midnight.
    On a lagged timeline, the stages hold what really happened in them, and the latest measurement
    at a row is that of the row before.
    """

    def __init__(self, timeline: Timeline) -> None:
        step = timeline.step_minutes
        minutes = step if 60 % step else 60
        self.timeline = timeline
        self.hours = minutes / 60
        self.rows_each = minutes // step
        self.a_day = MINUTES_A_DAY // minutes

        self.place = timeline.minute % minutes // step
        """Where each row lies within its stage."""
        is_first = np.append(True, self.place[1:] == 0)
        self.of_row = np.cumsum(is_first) - 1
        self._first_row = first = np.flatnonzero(is_first)
        self.slot = np.minimum(timeline.minute[first] // minutes, self.a_day - 1)
        self.day_type = day_type(timeline)[first]
        self.day_of_year = np.asarray(timeline.times[first].day_of_year, dtype=np.int64)

        self.intervals = _as_it_happened(timeline)
        self.is_known = np.isfinite(self.intervals).all(axis=1)
        known = np.flatnonzero(self.is_known)
        self.origins = known[np.diff(self.of_row[known], prepend=-1) > 0]
        """The first known row of each stage that has one: where forecasts are fitted."""
        self.plan_rows = first if timeline.is_lagged else self.origins
        """Where plans are made. One that is made ahead needs no measurement of its own stage."""
        total = np.add.reduceat(or_else(self.intervals, 0.0), first)
        count = np.add.reduceat(np.isfinite(self.intervals), first)
        means = total / np.where(count, count, np.nan)
        self._means = np.vstack([means, np.full(means.shape[1], np.nan)])

    def at(self, rows: Ints, leads: Ints) -> Ints:
        """The stage at each lead from each row. Nothing is known of one off the timeline."""
        stages = self.of_row[rows, None] + leads
        return np.where((stages >= 0) & (stages < len(self.slot)), stages, _UNKNOWN)

    def power_kw(self, stages: Ints) -> Floats:
        """Mean load, pv and wind, on a new last axis."""
        return self._means[stages, POWERS]

    def issued_kw(self, rows: Ints, leads: Ints) -> Floats:
        """The same as others had forecast it by each row, at each lead; NaN where they had not."""
        return self._issued(list(map(self.timeline.forecasts.get, POWER_NAMES)), rows, leads)

    def _issued(self, forecasts: list[IssuedForecast | None], rows: Ints, leads: Ints) -> Floats:
        stages = self.at(rows, leads)
        issued = np.full((*stages.shape, len(forecasts)), np.nan)
        if any(forecasts):
            targets = self._first_row[stages, None] + np.arange(self.rows_each)
            targets[stages == _UNKNOWN] = _UNKNOWN
            now_s = self.timeline.start_s[rows, None, None]
            for column, forecast in enumerate(forecasts):
                if forecast:
                    issued[..., column] = forecast.known(now_s, targets).mean(-1)
        return issued

    def prices(self, rows: Ints, leads: int) -> Floats:
        """Buy and sell by row and lead, as far as they can be known at that row.

        One that is not published is taken from its forecast, or else as the mean at that time on
        the last days that are.
        """
        days_back = np.arange(leads) - self.a_day * np.arange(PRICE_DAYS + 1)[:, None]
        stages = self.at(rows, days_back.ravel())
        is_published = self._first_row[stages, None] < self._published_until(rows)[:, None]
        prices = np.where(is_published, self._means[stages, PRICES], np.nan)
        prices = prices.reshape(len(rows), *days_back.shape, 2)
        usual = known_mean(prices[:, 1:], axis=1)
        now = or_else(self.timeline.intervals[rows, None, PRICES], or_else(usual[:, :1], 0.0))
        forecasts = list(map(self.timeline.price_forecast, _SIDES))
        expected = or_else(self._issued(forecasts, rows, np.arange(leads)), or_else(usual, now))
        # A real-time price departs from its usual for a while. A published one needs no guess.
        departure = now - expected[:, :1]
        # That of one interval may be a spike, which is over long before the plan's hour is.
        lasting = np.abs(expected).mean(axis=1, keepdims=True)
        departure = np.where(self._is_known_at_start, departure.clip(-lasting, lasting), departure)
        fading = _LIVE_PERSISTENCE ** (self.hours * np.arange(leads))[:, None]
        expected += self._is_real_time * fading * departure
        return or_else(prices[:, 0], expected)

    @property
    def _is_real_time(self) -> Flags:
        return np.array([self.timeline.is_real_time(side) for side in _SIDES])

    @property
    def _is_known_at_start(self) -> Flags:
        return self._is_real_time & [not self.timeline.is_live(side) for side in _SIDES]

    def _published_until(self, rows: Ints) -> Ints:
        """For buy and sell, the row at which the first stage that may not be read starts."""
        timeline = self.timeline
        until = np.column_stack(
            [timeline.published_until[rows], timeline.sell_published_until[rows]]
        )
        # The mean of the present stage would hold the real-time prices of its later rows.
        return np.where(self._is_real_time, self._first_row[self.of_row[rows], None], until)


def _as_it_happened(timeline: Timeline) -> Floats:
    """`Timeline.intervals`, with whatever was lagged back in its own row."""
    if not timeline.is_lagged:
        return timeline.intervals
    is_lagged = [True, True, True, timeline.is_live("buy"), timeline.is_live("sell")]
    earlier = np.vstack([timeline.intervals[1:], np.full(len(is_lagged), np.nan)])
    return np.where(is_lagged, earlier, timeline.intervals)
