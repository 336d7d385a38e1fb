from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from sites import BANDED, SPOT, make_frame, make_scenario
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_agents.deployment.deployed import load_policy
from wattsweep_agents.forecasting.forecaster import Analogs, Regression
from wattsweep_agents.forecasting.stages import Stages
from wattsweep_agents.optimum.optimal import Optimal
from wattsweep_agents.planners.mpc import Mpc
from wattsweep_agents.planners.planner import ARRAYS_FILE
from wattsweep_agents.planners.sdp import Sdp
from wattsweep_agents.rule_based.rules import Idle, SelfConsumption
from wattsweep_envs.support.errors import InputError

each_planner = pytest.mark.parametrize("planner", [Mpc, Sdp])
NO_SUN = make_frame().assign(pv=0.0)
WORLDS = {
    "banded": {},
    "spot quarter-hours": {"tariff": SPOT, "step_minutes": 15},
    "two-hour steps": {"step_minutes": 120},
    "one-day blocks": {"weeks": 2, "split": {"block_days": 1}},
    "autumn clock change": {"frame": make_frame(5, 30, start="2023-10-09"), "step_minutes": 30},
    "no generation": {"frame": NO_SUN},
    "not linear": {
        "battery": {"rate_capacity": {}, "wear": {"depth_of_discharge": {"cost_per_kwh": 20}}},
        "converters": {"storage": {"rated_kw": 3}},
    },
}


@cache
def world(name):
    return make_scenario(**WORLDS[name])


@cache
def trained(planner, name):
    return planner(world(name), planner.Params(), seed=0).policy()


def dispatch(agent, scenario):
    policy = agent(scenario, agent.Params(), seed=0).policy()
    return policy.dispatch(scenario, scenario.blocks("validation"))


def share(agent, scenario):
    idle, best, own = (dispatch(a, scenario).bill.sum() for a in (Idle, Optimal, agent))
    return (idle - own) / (idle - best)


@each_planner
@pytest.mark.parametrize("name", WORLDS)
def test_a_planner_lies_between_self_consumption_and_the_optimum(planner, name):
    assert share(SelfConsumption, world(name)) < share(planner, world(name)) <= 1


@each_planner
def test_a_planner_is_near_the_optimum_where_every_day_is_the_same(planner):
    frame = make_frame().assign(load=1.0, pv=0.0)
    assert share(planner, make_scenario(frame)) > 0.95


@each_planner
@pytest.mark.parametrize("price", [0.3, 0.0])
def test_a_planner_rests_where_nothing_can_be_gained(planner, price):
    assert not dispatch(planner, make_scenario(NO_SUN, tariff={"buy": price})).power_kw.any()


@each_planner
def test_a_planner_does_not_empty_the_battery_for_the_end_of_the_week(planner):
    # The night is cheap only before midnight, so Sunday's purchase serves the next week.
    tariff = {**BANDED, "buy": {"default": 0.4, "bands": [{"hours": "21:00-24:00", "price": 0.1}]}}
    assert dispatch(planner, make_scenario(NO_SUN, tariff=tariff)).soc[-1] > 0.8


@each_planner
def test_a_planner_reads_neither_the_future_nor_unpublished_prices(planner):
    scenario, policy = world("spot quarter-hours"), trained(planner, "spot quarter-hours")
    timeline, soc = scenario.timeline, np.linspace(0, 1, 21)
    rows, random = np.arange(len(timeline)), np.random.default_rng(0)
    for row in 16 * 96 + np.array([0, 13, 28, 50, 51, 52, 70, 95]):
        hidden = dict.fromkeys(["load_kw", "pv_kw", "wind_kw"], rows > row)
        hidden |= dict.fromkeys(["buy", "sell"], rows >= timeline.published_until[row])
        noise = {key: mask * random.uniform(0, 9, len(rows)) for key, mask in hidden.items()}
        other = replace(timeline, **{key: getattr(timeline, key) + noise[key] for key in noise})
        answers = [
            policy.controller(t, scenario.plant)(np.full(21, row), soc) for t in (timeline, other)
        ]
        assert answers[0] == pytest.approx(answers[1])


@each_planner
@pytest.mark.parametrize("name", ["banded", "spot quarter-hours"])
def test_a_deployed_planner_acts_as_it_was_scored(planner, name, tmp_path):
    scenario, policy = world(name), trained(planner, name)
    write_bundle(tmp_path, policy, planner.name, scenario, {})
    deployed, frame = load_policy(tmp_path), make_frame(5, scenario.timeline.step_minutes)
    scored = policy.dispatch(scenario, scenario.blocks("validation"))
    for i in [*np.random.default_rng(0).integers(1, len(scored.rows), 12), -1]:
        row = scored.rows[i]
        history = frame[["load", "pv"]].iloc[: row + 1]
        spot = frame.spot.iloc[: scenario.timeline.published_until[row]]
        power_kw = deployed.act(history, scored.soc[i - 1], spot)
        assert power_kw == pytest.approx(scored.power_kw[i], abs=1e-6)
    assert np.isfinite(deployed.act(history.iloc[-1:], 0.5, spot.iloc[row:]))


@each_planner
def test_a_restored_planner_is_the_one_that_was_saved(planner, tmp_path):
    scenario = world("banded")
    first, second = (planner(scenario, planner.Params(), seed) for seed in (0, 1))
    metrics = first.train()
    first.save(tmp_path)
    second.restore(tmp_path)
    assert (second.steps, second.train()) == (first.steps, metrics)
    assert np.isfinite(list(metrics.values())).all()
    for name, array in trained(planner, "banded").arrays.items():
        np.testing.assert_array_equal(second.policy().arrays[name], array)


def test_a_damaged_bundle_and_another_step_are_refused(tmp_path):
    policy, other = trained(Mpc, "banded"), world("two-hour steps")
    with pytest.raises(InputError, match=r"step_minutes = 120.*Set step_minutes: 60"):
        policy.controller(other.timeline, other.plant)
    write_bundle(tmp_path, policy, "mpc", world("banded"), {})
    (tmp_path / ARRAYS_FILE).write_bytes((tmp_path / ARRAYS_FILE).read_bytes()[:1000])
    with pytest.raises(InputError, match="damaged"):
        load_policy(tmp_path)


def test_unpublished_prices_are_those_of_the_last_published_days():
    frame = make_frame(1)
    frame["spot"] = frame.index.day.astype(float)
    timeline = make_scenario(frame, tariff=SPOT).timeline
    noon = timeline.times.get_loc(pd.Timestamp("2023-03-09 12:00", tz="Europe/Berlin"))
    at_noon, at_one = Stages(timeline).prices(np.array([noon, noon + 1]), 14)[..., 1]
    assert at_noon == pytest.approx([9] * 12 + [(7 + 8 + 9) / 3] * 2)
    assert at_one == pytest.approx([9] * 11 + [10] * 3)


def test_forecasts_learn_persistence_and_scenarios_span_the_outcomes():
    frame, random = make_frame(30), np.random.default_rng(0)
    gusts = pd.Series(random.normal(size=len(frame))).ewm(alpha=0.05).mean()
    frame["wind"] = np.maximum(5 + 10 * gusts.to_numpy(), 0)
    scenario = make_scenario(frame)
    training, stages = Stages(scenario.training.timeline), Stages(scenario.timeline)
    regression = Regression.fit(training, leads=13, ridge=10)
    analogs, _ = Analogs.fit(training, [regression])

    origins = np.concatenate(scenario.blocks("validation"))
    forecast = regression.forecast(stages, origins)
    outcomes_kw = analogs.scenarios_kw(stages, origins, forecast, 12)[:, :, 3, 2]
    actual_kw = frame.wind.to_numpy()[origins + 3]
    # Three steps on, the best possible forecast leaves √(1 − 0.95⁶) = 0.51 of the spread.
    assert (forecast.power_kw[:, 3, 2] - actual_kw).std() < 0.62 * frame.wind.std()
    is_inside = (outcomes_kw.min(axis=1) <= actual_kw) & (actual_kw <= outcomes_kw.max(axis=1))
    assert is_inside.mean() == pytest.approx(11 / 13, abs=0.1)
