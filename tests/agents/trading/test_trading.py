"""`thresholds` and `storage-value` on prices whose best trades are known."""

import numpy as np
import pandas as pd
import pytest

from sites import make_scenario
from wattsweep.scoring.scorer import Scorer
from wattsweep_agents import find_agent
from wattsweep_agents.forecasting.stages import Stages
from wattsweep_agents.trading.marginal_values import marginal_values
from wattsweep_envs import load_scenario
from wattsweep_envs.simulation.operation import operate
from wattsweep_envs.views.features import feature_matrix
from wattsweep_envs.views.relative_prices import RELATIVE_PRICES
from wattsweep_envs.views.task import Task
from wattsweep_envs.views.view import View

TIMES = pd.date_range("2023-05-01", periods=35 * 24, freq="h", tz="Europe/Berlin")
EVENING_PEAK = np.select([TIMES.hour.isin([2, 3, 4]), TIMES.hour.isin([18, 19])], [0.02, 0.3], 0.1)


def market(prices):
    return make_scenario(
        pd.DataFrame({"load": 0.0, "pv": 0.0, "wind": 0.0, "spot": prices}, TIMES),
        battery={"discharge_to_grid": True, "charge_efficiency": 0.9, "discharge_efficiency": 0.9},
        series={"spot": {"file": "spot.csv", "published": "start"}},
        tariff={"buy": {"series": "spot"}, "sell": {"series": "spot"}},
        control={},
    )


def policy_of(name, scenario, **params):
    agent = find_agent(name)(scenario, find_agent(name).Params(**params), 0)
    agent.train()
    return agent.policy()


def test_thresholds_trade_at_the_quantiles_unless_the_losses_eat_the_spread():
    def power_kw(prices):
        scenario = market(prices)
        policy = policy_of("thresholds", scenario, buy_quantile=0.1, sell_quantile=0.95)
        return policy.dispatch(scenario, scenario.blocks("all")).power_kw[-24:]

    np.testing.assert_allclose(power_kw(EVENING_PEAK)[[2, 3, 10, 18, 19]], [5, 5, 0, -5, -4])
    assert not power_kw(1 + EVENING_PEAK / 2).any()


def test_a_slice_is_worth_what_the_policy_later_sells_it_for():
    task = Task.build(market(EVENING_PEAK), View())
    levels = np.tile([1.0, 0.0, 0.0, 1.0], (len(task.rows), 1))
    levels[task.timeline.minute[task.rows] == 18 * 60, 3] = 0.0
    levels[task.timeline.minute[task.rows] == 22 * 60, 3] = 0.0
    values = marginal_values(task.dynamics, task.rows, levels, slices=4)
    # An hour at 18:00 sells just over half of the battery, and the rest goes at 22:00.
    np.testing.assert_allclose(values[12, [0, 1, 3]], 0.9 * np.array([0.3, 0.3, 0.1]))


def test_the_learner_beats_thresholds_on_made_up_prices():
    scenario = load_scenario({"preset": "demo-market", "end": "2023-04-16"})
    scorer = Scorer.of(scenario, "validation")
    learner = policy_of("storage-value", scenario, updates=600, iterations=4, networks=1)
    own, rule = (
        scorer.score(policy)["saving_share"]
        for policy in (learner, policy_of("thresholds", scenario))
    )
    assert own > rule + 0.05

    # Asked one interval at a time, the graph's own commands come to the same.
    day, observed = (scenario.blocks("validation")[0][:288],), scenario.observed
    batched = learner.commander(observed, scenario.plant)
    stepwise = learner.supplied_commander(observed, scenario.plant, lambda *asked: {})
    np.testing.assert_allclose(
        *(operate(scenario, day, one).soc for one in (batched, stepwise)), atol=1e-4
    )


@pytest.mark.parametrize("currency_factor", [1, 150])
def test_relative_prices_stay_small_through_spikes_and_days_at_zero(currency_factor):
    prices = EVENING_PEAK.copy()
    prices[[300, 301]], prices[400:500] = (20.3, -1.7), 0.0
    scenario = market(prices * currency_factor)
    features = feature_matrix(list(RELATIVE_PRICES), scenario.observed, scenario.plant)
    assert 4 < np.abs(features[:400]).max() < 6
    assert np.abs(features).max() < 13


def test_a_plan_expects_the_forecast_once_a_spike_has_faded():
    scenario = load_scenario({"preset": "demo-market", "end": "2023-01-05"})
    row = 3 * 288
    frame = scenario.frame.copy()
    frame.loc[frame.index[row], "spot"] = 20.0
    observed = type(scenario).from_frame(scenario.spec, frame, 5).observed
    expected = Stages(observed).prices(np.array([row]), 24)[0, :, 1]
    forecast = frame["spot_forecast"].to_numpy()[row : row + 288 : 12]
    np.testing.assert_allclose(expected[12:], forecast[12:], atol=1e-3)
    assert forecast[1] < expected[1] < 0.2
