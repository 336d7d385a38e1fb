"""Trying users' features and reward terms on a scenario, before anything is trained on them.

The checks look at a sample of rows. They catch mistakes, and prove nothing.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import DAYS_AHEAD, Timeline
from wattsweep_envs.support.arrays import Flags, Floats, Ints
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.registry import Plugin
from wattsweep_envs.views.features import FEATURES, USER_FEATURES
from wattsweep_envs.views.rewards import REWARD_TERMS
from wattsweep_envs.views.task import Task, transition
from wattsweep_envs.views.user_columns import finite_column, raw_column
from wattsweep_envs.views.view import View

_RANKS = 8
"""How many rows are sampled by a feature's value, beside one for each hour of the day."""
_TOLERANCE = 1e-6
"""About what float32, in which policies see features, can tell apart."""
_HISTORIES_HOURS = (1, 2, 3, 6, 12, 24, 48, 72, 168, 336, 744)
"""What is tried, in order to tell a user which history would do."""
_COLUMNS = ("load_kw", "pv_kw", "wind_kw", "net_load_kw", "buy", "sell", "co2_kg_per_kwh")


def check_features(names: Iterable[str], scenario: Scenario) -> None:
    """Refuse a registered feature that a live policy could not compute as it is scored."""
    timeline, plant = scenario.observed, scenario.per_command.plant
    for feature in [USER_FEATURES.find(n) for n in dict.fromkeys(names) if n not in FEATURES]:
        _check_leaves_timeline_alone(feature, timeline, plant)
        scored = raw_column(feature, timeline, plant)
        rows = _sample_rows(timeline, scored)
        _check_reads_no_future(feature, timeline, plant, scored, rows)
        finite_column(feature, timeline, plant)
        if scenario.splits.blocks["train"]:
            finite_column(feature, scenario.training.observed, plant)
        _check_history(feature, scenario, scored, rows)


def _check_leaves_timeline_alone(feature: Plugin, timeline: Timeline, plant: Plant) -> None:
    own = {name: getattr(timeline, name).copy() for name in _COLUMNS if name != "net_load_kw"}
    spare = replace(timeline, **own)
    raw_column(feature, spare, plant)
    for name in _COLUMNS:
        if not np.array_equal(getattr(spare, name), getattr(timeline, name), equal_nan=True):
            raise InputError(
                f"the feature {feature.name!r} writes to timeline.{name}, which every agent "
                "shares. Work on a copy."
            )


def _sample_rows(timeline: Timeline, values: Floats) -> Ints:
    """Every hour of the day, and the feature's whole range: a leak may show only in rare values."""
    known = np.flatnonzero(timeline.is_known)
    hours, random = timeline.minute[known] // 60, np.random.default_rng(0)
    by_hour = [random.choice(known[hours == hour]) for hour in np.unique(hours)]
    ranked = known[np.argsort(values[known], kind="stable")]
    by_value = ranked[np.linspace(0, len(ranked) - 1, _RANKS).astype(int)]
    return np.unique([*by_hour, *by_value])


def _differs(values: Floats, scored: Floats, rows: Ints | int) -> Flags:
    finite = np.abs(scored[np.isfinite(scored)])
    noise = _TOLERANCE * finite.mean() if len(finite) else 0.0
    return np.asarray(~np.isclose(values, scored[rows], _TOLERANCE, noise, equal_nan=True))


def _check_reads_no_future(
    feature: Plugin, timeline: Timeline, plant: Plant, scored: Floats, rows: Ints
) -> None:
    if _differs(raw_column(feature, timeline, plant), scored, np.arange(len(scored))).any():
        raise InputError(
            f"the feature {feature.name!r} answers differently each time that it is called. "
            "Let it depend on the timeline and the plant alone."
        )
    known = np.flatnonzero(timeline.is_known)
    for now in rows:
        # No earlier row may change either, and comparing them all costs nothing more.
        past = known[known <= now]
        values = raw_column(feature, timeline.as_of(now), plant)
        if len(changed := past[_differs(values[past], scored, past)]):
            row = changed[-1]
            raise InputError(
                f"the feature {feature.name!r} reads the future: at {timeline.times[row]} it is "
                f"{scored[row]:.6g}, but {values[row]:.6g} from what is known at "
                f"{timeline.times[now]}. At each row, read measurements only up to that row and "
                "prices only before timeline.published_until[row], and take no mean, maximum or "
                "rank over the whole series."
            )


def _check_history(feature: Plugin, scenario: Scenario, scored: Floats, rows: Ints) -> None:
    def live_value(row: int, hours: float) -> Floats:
        timeline, now = _live_timeline(scenario, row, hours)
        return raw_column(feature, timeline, scenario.per_command.plant)[now : now + 1]

    def first_miss(hours: float) -> int | None:
        return next((r for r in rows if _differs(live_value(r, hours), scored, r).any()), None)

    declared = feature.settings["history_hours"]
    if (row := first_miss(declared)) is None:
        return
    enough = next((h for h in _HISTORIES_HOURS if h > declared and first_miss(h) is None), None)
    fix = f"Register it with history_hours={enough}."
    if enough is None:
        fix = (
            f"Even {_HISTORIES_HOURS[-1]} hours would not do. Use a window of fixed length, set "
            "history_hours to it, and let nothing depend on where the timeline starts or ends."
        )
    raise InputError(
        f"the feature {feature.name!r} looks further back than its history_hours = {declared:g}: "
        f"at {scenario.observed.times[row]} it is scored as {scored[row]:.6g}, but a live policy "
        f"would compute {live_value(row, declared)[0]:.6g}. {fix}"
    )


def _live_timeline(scenario: Scenario, row: int, history_hours: float) -> tuple[Timeline, int]:
    """What an exported policy builds at `row` from that much history, and the row's place in it."""
    observed, frame = scenario.observed, scenario.per_command.frame
    now = observed.times[row]
    last = now - pd.Timedelta(minutes=observed.step_minutes * observed.is_lagged)
    first = last - pd.Timedelta(hours=history_hours)
    midnight = observed.times[np.searchsorted(observed.day, observed.day[row])]
    window = frame[min(first, midnight) : now + pd.Timedelta(days=DAYS_AHEAD)].copy()
    measured = window.columns.intersection(["load", "pv", "wind", "co2"])
    window.loc[window.index < first, measured] = np.nan
    spec = scenario.spec
    timeline = Timeline.from_frame(window, spec.tariff, observed.step_minutes, spec.published)
    timeline = timeline.lagged if observed.is_lagged else timeline
    place = int(timeline.times.get_loc(now))
    return timeline.as_of(place), place


def check_reward_terms(names: Iterable[str], scenario: Scenario) -> None:
    """Compile each registered term, and refuse one that is not a number at the battery's limits."""
    for name in [name for name in dict.fromkeys(names) if name not in REWARD_TERMS]:
        task = Task.build(scenario, View(observation=("soc",), reward={name: 1.0}))
        plant, intervals = task.plant, task.timeline.intervals[task.rows]
        extremes = task.rows[np.unique([intervals.argmin(axis=0), intervals.argmax(axis=0)])]
        rows = np.union1d(task.rows[: task.timeline.rows_in(24)], extremes)
        socs = np.linspace(plant.soc_min, plant.soc_max, 3)
        for row, soc, level in itertools.product(rows, socs, (-1.0, 0.0, 1.0)):
            try:
                transition(task.dynamics, row, soc, level)
            except FloatingPointError:
                raise InputError(
                    f"the reward term {name!r} raises an error, or gives NaN or infinity, at "
                    f"{task.timeline.times[row]} with before.soc = {soc:g} and the action level "
                    f"{level:g}. Make it return a number for every step."
                ) from None
