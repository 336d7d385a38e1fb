"""A timeline in means over its control intervals."""

from dataclasses import replace

import pandas as pd

from wattsweep_envs.scenarios.spec import ScenarioSpec
from wattsweep_envs.scenarios.timeline import DAYS_AHEAD, Timeline
from wattsweep_envs.series.common.publication import START


def in_means(
    timeline: Timeline, frame: pd.DataFrame, spec: ScenarioSpec, rows_each: int
) -> tuple[Timeline, pd.DataFrame]:
    """A timeline and its frame in steps of `rows_each` rows, from the same first midnight."""
    if (in_means, rows_each) not in timeline.memo:
        minutes = rows_each * timeline.step_minutes
        bins = frame.resample(f"{minutes}min", origin=timeline.times[0])
        # A mean of forecasts is known once the last of them is.
        means = bins.agg({name: "max" if name.endswith(".issued") else "mean" for name in frame})
        last = timeline.times[-1] - pd.Timedelta(days=DAYS_AHEAD)
        times = pd.date_range(timeline.times[0], last, freq=f"{minutes}min")
        coarse = Timeline.from_frame(means.reindex(times), spec.tariff, minutes, spec.published)
        opening = {
            name: frame[name].reindex(coarse.times).to_numpy(float)
            for name in coarse.price_series
            if coarse.rule_of(name) == START
        }
        timeline.memo[in_means, rows_each] = replace(coarse, opening_prices=opening), means
    remembered: tuple[Timeline, pd.DataFrame] = timeline.memo[in_means, rows_each]
    return remembered
