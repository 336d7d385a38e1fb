"""Caps that a planner chooses while it runs."""

import numpy as np
import pandas as pd
import pytest

from sites import make_frame, make_scenario
from wattsweep_agents import load_policy
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_agents.planners.mpc import Mpc
from wattsweep_agents.planners.peaks.needs import Store, daily_needs_kw
from wattsweep_agents.rule_based.rules import SelfConsumption
from wattsweep_agents.shaving.peak_shaving import fitted

FLAT = {"buy": 0.2, "sell": 0.05, "demand": [{"price_per_kw": 14}]}
STORE = Store(10.0, 5.0, 5.0, 1.0, 1.0, 0.0, True)


def months(**changes):
    """February to June: April is the validation month, and June the test month."""
    return make_frame(weeks=23, start="2023-01-30").assign(**changes)


def planner(scenario, **params):
    return Mpc(scenario, Mpc.Params(scenarios=2, **params), 0).policy()


def cap_kw(policy, scenario, time, free_kw=0.0):
    row = scenario.observed.times.get_loc(pd.Timestamp(time, tz="Europe/Berlin"))
    commander = policy.commander(scenario.observed, scenario.plant)
    return commander(np.array([row]), np.array([1.0]), np.array([[free_kw]])).import_cap_kw[0]


@pytest.fixture(scope="module")
def grown():
    """The load triples in June, after the last training month."""
    frame = make_frame(weeks=31, start="2023-01-30").assign(pv=0.0)
    frame.loc["2023-06-01":, "load"] *= 3
    scenario = make_scenario(frame, tariff=FLAT, control={}, split={"test_from": "2023-06-01"})
    return scenario, planner(scenario)


def test_a_days_need_is_set_by_the_charge_or_by_the_power():
    net_kw = np.zeros((2, 24))
    net_kw[0, 8:13], net_kw[1, 8] = 6.0, 8.0
    peaks_kw, applies = net_kw.max(axis=1)[:, None], np.ones((2, 24, 1), bool)
    needs_kw = daily_needs_kw(STORE, net_kw, applies, peaks_kw, np.ones(1))
    # 10 kWh take 2 kW off five hours, less a tenth for the lack of foresight.
    assert needs_kw[:, 0] == pytest.approx([4.2, 3.0])


@pytest.mark.parametrize("dearer", [0, 1])
def test_the_battery_goes_to_the_dearer_of_two_charges(dearer):
    net_kw, applies = np.zeros((1, 24)), np.zeros((1, 24, 2), bool)
    net_kw[0, 8:16], applies[0, 8:12, 0], applies[0, 12:16, 1] = 6.0, True, True
    prices = np.where(np.arange(2) == dearer, 20.0, 5.0)
    needs_kw = daily_needs_kw(STORE, net_kw, applies, np.full((1, 2), 6.0), prices)[0]
    assert needs_kw[dearer] < 4.1 < 5.7 < needs_kw[1 - dearer]


def test_the_cap_follows_the_last_weeks_the_days_left_and_the_months_peak(grown):
    scenario, policy = grown
    before, after, last_day = (
        cap_kw(policy, scenario, f"2023-{day} 02:00") for day in ("05-01", "07-01", "07-31")
    )
    assert after > 2.5 * before
    assert last_day < after
    assert cap_kw(policy, scenario, "2023-07-01 02:00", free_kw=9.0) == pytest.approx(9.0)


def test_a_bundle_commands_as_scored_and_works_with_one_row_of_history(grown, tmp_path):
    scenario, policy = grown
    write_bundle(tmp_path, policy, "mpc", scenario, {})
    live, history = load_policy(tmp_path), scenario.frame[["load", "pv"]]
    whole = live.command(history[:"2023-07-10 17:00"], 1.0, peaks=[0.0])
    assert whole.import_cap_kw == pytest.approx(cap_kw(policy, scenario, "2023-07-10 18:00"))
    short = live.command(history[:"2023-05-10 01:00"][-1:], 1.0, peaks=[0.0])
    usual_kw = cap_kw(policy, scenario, "2023-05-10 02:00")
    assert short.import_cap_kw == pytest.approx(usual_kw, rel=0.15)


@pytest.mark.parametrize(("night_price", "top_kw"), [(0.29, 2), (0.02, 6)])
def test_a_higher_step_is_taken_only_if_trading_pays_for_it(night_price, top_kw):
    steps = [{"up_to_kw": 2, "price": 5}, {"up_to_kw": 6, "price": 12}, {"price": 40}]
    buy = {"default": 0.3, "bands": [{"hours": "01:00-03:00", "price": night_price}]}
    tariff = {"buy": buy, "demand": [{"steps": steps}]}
    scenario = make_scenario(months(pv=0.0), tariff=tariff, control={})
    chosen_kw = cap_kw(planner(scenario), scenario, "2023-04-01 01:00", free_kw=2.0)
    assert chosen_kw == pytest.approx(top_kw, rel=1e-4)


def test_with_modes_it_does_not_lose_to_self_use():
    frame = months()
    frame["load"] += 4.0 * (np.random.default_rng(1).random(len(frame)) < 0.004)
    scenario = make_scenario(frame, tariff=FLAT, control={"modes": ["self-use", "hold", "charge"]})
    blocks = scenario.blocks("validation") + scenario.blocks("test")
    self_use = SelfConsumption(scenario, SelfConsumption.Params(), 0).policy()
    own, plain = (p.dispatch(scenario, blocks).bill.sum() for p in (planner(scenario), self_use))
    assert own <= plain + 1e-9


def test_a_shaver_is_fitted_once_for_the_same_months_of_the_same_site():
    def fit(frame, tariff=FLAT, fold=None):
        scenario = make_scenario(frame, tariff=tariff, control={})
        return fitted(scenario if fold is None else scenario.fold(fold), effort=0.01)

    first, dearer = fit(months()), FLAT | {"demand": [{"price_per_kw": 15}]}
    assert fit(months()) is first
    for other in (fit(months(pv=0.0)), fit(months(), dearer), fit(months(), fold=0)):
        assert other is not first
