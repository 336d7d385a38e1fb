"""Penalties that cross-validation chooses, and errors out of sample."""

import numpy as np

from sites import make_frame, make_scenario
from wattsweep_agents.forecasting.forecaster import Analogs, Regression
from wattsweep_agents.forecasting.stages import Stages
from wattsweep_agents.planners.sdp import Sdp


def site(persistence, weeks=12):
    """A load that strays from its mean by the hour, and keeps that share from one to the next."""
    frame, random = make_frame(weeks=weeks), np.random.default_rng(0)
    strays = np.zeros(len(frame))
    for row in range(1, len(frame)):
        fresh = (1 - persistence**2) ** 0.5 * random.normal(0, 0.2)
        strays[row] = persistence * strays[row - 1] + fresh
    return make_scenario(frame.assign(load=np.maximum(0.5 + strays, 0), pv=0.0), control={})


NOISE, LASTING = site(0.0), site(0.99)


def test_forecasts_ignore_noise_but_follow_what_lasts():
    def spread_kw(scenario, ridge):
        stages = Stages(scenario.training.observed)
        forecast = Regression.fit(stages, 6, ridge).forecast(stages, stages.origins[::24])
        return forecast.power_kw[:, 0, 0].std()

    assert spread_kw(NOISE, None) < 0.7 * spread_kw(NOISE, 10.0)
    assert spread_kw(LASTING, None) >= spread_kw(LASTING, 10.0)


def test_futures_are_drawn_from_errors_out_of_sample():
    stages = Stages(LASTING.training.observed)
    whole, by_fold = Regression.fit_with_folds(stages, 6, None)
    assert Analogs.fit(stages, by_fold)[1] > 1.03 * Analogs.fit(stages, [whole])[1]


def test_values_are_shrunk_harder_where_nothing_can_be_foreseen():
    sites = (site(0.0, weeks=30), site(0.99, weeks=30))
    noise, lasting = (Sdp(s, Sdp.Params(), 0).train()["value_ridge"] for s in sites)
    assert lasting <= 10 < 1000 <= noise
