"""What a forecast of load, pv and wind starts from: their profiles, and the last days."""

from typing import NamedTuple

import numpy as np

from wattsweep_agents.forecasting.stages import POWERS, Stages
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.views.forecasts import known_mean, or_else

HISTORY_DAYS = 7
_LOAD, _PV = 0, 1
_DAY_TYPES, _SEASONS = 3, 52
_SEASON_WIDTH = 0.25
"""In radians of the year: about two weeks."""
_RECENT = slice(-3, None)
"""The last stages: long enough to outlast one cloud or one kettle."""
_DAYS_A_YEAR, _SOLSTICE_TO_NEW_YEAR_DAYS = 365, 10
_EQUINOX_DISTANCE = 0.75
"""Spring and autumn have the same sun, so the year is an ellipse on which they lie closer."""
_RATIO_FLOOR = 0.2
"""Of a series' mean, added below a ratio, which would otherwise explode at dawn and dusk."""
_SCALE_FLOOR = 0.3
"""Of pv's mean, added to the scale of its errors for the same reason."""
_TINY = 1e-9


class Predictors(NamedTuple):
    """Each array runs by origin and, but for `coverage`, by lead and series."""

    base_kw: Floats
    """The forecast before regression."""
    terms_kw: Floats
    """What may explain a departure from the base, on a further axis."""
    scale: Floats
    """What errors are in proportion to: for pv its usual power, otherwise 1."""
    coverage: Floats
    """The share of the last day that is known."""


def fit_profiles(stages: Stages) -> tuple[Floats, Floats]:
    """Mean kW by season, day type, slot and series; and from 0 to 1, how well each season is seen.

    Only load follows the day of the week, and only pv the season: the little that wind and load
    owe to the calendar is not worth its noise, and shows in the last days anyway.
    """
    known = stages.of_row[stages.origins]
    power_kw, in_slot = stages.power_kw(known), np.eye(stages.a_day)[stages.slot[known]]
    any_day_kw = in_slot.T @ power_kw / np.maximum(in_slot.sum(axis=0), 1)[:, None]
    profile_kw = np.tile(any_day_kw, (_SEASONS, _DAY_TYPES, 1, 1))

    # One average day among them steadies a type of day that is seldom seen.
    of_type = np.eye(_DAY_TYPES)[:, stages.day_type[known]]
    total_kw = of_type * power_kw[:, _LOAD] @ in_slot + any_day_kw[:, _LOAD]
    profile_kw[..., _LOAD] = total_kw / (of_type @ in_slot + 1)

    angle = 2 * np.pi * (np.arange(_SEASONS) + 0.5) / _SEASONS
    place = np.cos(angle) + 1j * _EQUINOX_DISTANCE * np.sin(angle)
    distance = np.abs(place[:, None] - place[_season(stages, known)]) / _SEASON_WIDTH
    nearness = np.exp(-0.5 * distance**2)
    days = nearness @ in_slot
    profile_kw[..., _PV] = (nearness * power_kw[:, _PV] @ in_slot / (days + 1e-30))[:, None]
    return profile_kw, days.mean(axis=1) / (days.mean(axis=1) + 1)


def _season(stages: Stages, which: Ints) -> Ints:
    """Weeks since the December solstice."""
    return np.asarray(
        (stages.day_of_year[which] + _SOLSTICE_TO_NEW_YEAR_DAYS)
        * _SEASONS
        // _DAYS_A_YEAR
        % _SEASONS
    )


def predictors(
    stages: Stages, origins: Ints, leads: int, profile_kw: Floats, trust: Floats
) -> Predictors:
    """Reads the latest measurement at each origin, and the whole stages before it."""
    a_day, season = stages.a_day, _season(stages, stages.of_row[origins])
    past = HISTORY_DAYS * a_day
    span = stages.at(origins, np.arange(-past, leads))
    span_kw = profile_kw[season[:, None], stages.day_type[span], stages.slot[span]]
    past_kw = stages.power_kw(span[:, :past])
    same_time = np.arange(leads) % a_day

    # How far the last days were above the profile, by origin, time of day from now, and series.
    above_kw = (past_kw - span_kw[:, :past]).reshape(len(origins), HISTORY_DAYS, a_day, 3)
    mean_kw = or_else(known_mean(above_kw, axis=1), 0.0)
    highest_kw = or_else(np.fmax.reduce(above_kw, axis=1), 0.0)
    latest_kw = or_else(above_kw[:, -1], mean_kw)
    now = -1 if stages.timeline.is_lagged else 0  # the stage of the latest measurement, by lead
    now_kw = stages.timeline.intervals[origins, POWERS] - span_kw[:, past + now]
    now_kw = or_else(now_kw, mean_kw[:, now])
    usual_now_kw = np.maximum(span_kw[:, past + now] + mean_kw[:, now], 0.0)

    # Clouds take a share of the sun, whatever its height, so departures also count as ratios.
    usual_kw = np.maximum(span_kw[:, past:] + mean_kw[:, same_time], 0.0)
    level_kw = profile_kw[:, 0].mean(axis=(0, 1)) + _TINY
    was_usual_kw = (
        np.maximum(span_kw[:, past - a_day : past] + mean_kw, 0.0) + _RATIO_FLOOR * level_kw
    )
    unusual_kw = latest_kw - mean_kw
    ratios = [
        (now_kw - mean_kw[:, now]) / (usual_now_kw + _RATIO_FLOOR * level_kw),
        unusual_kw[:, _RECENT].mean(axis=1) / was_usual_kw[:, _RECENT].mean(axis=1),
        unusual_kw.mean(axis=1) / was_usual_kw.mean(axis=1),
    ]

    # In a season that training hardly saw, the last days stand in for the profile.
    shift_kw = (1 - trust[season, None, None]) * mean_kw
    base_kw = span_kw[:, past:] + shift_kw[:, same_time]
    mean_kw, highest_kw, latest_kw = (kw - shift_kw for kw in (mean_kw, highest_kw, latest_kw))
    levels_kw = [now_kw - shift_kw[:, now], latest_kw[:, -1]]
    levels_kw += [kw.mean(axis=1) for kw in (latest_kw[:, _RECENT], latest_kw, mean_kw)]
    terms_kw = [
        base_kw,
        *(kw[:, same_time] for kw in (latest_kw, mean_kw, highest_kw)),
        *(kw[:, None] for kw in levels_kw),
        *(usual_kw * np.tanh(ratio[:, None]) for ratio in ratios),
    ]

    scale = np.ones_like(base_kw)
    scale[..., _PV] = (np.maximum(base_kw + usual_kw, 0.0) / 2 + _SCALE_FLOOR * level_kw)[..., _PV]
    coverage = np.isfinite(past_kw[:, -a_day:, _LOAD]).mean(axis=1)
    return Predictors(base_kw, np.stack(np.broadcast_arrays(*terms_kw), axis=-1), scale, coverage)
