"""Money a year against an unbroken year, where blocks alone would misjudge it."""

import numpy as np
import pandas as pd
import pytest

import wattsweep
from sites import make_frame, make_scenario, write_scenario
from sweeping import new_folder, run_trials, score
from wattsweep.results.records import Board, Outcome
from wattsweep.scoring.leaderboard import leaderboards_of, rank
from wattsweep.scoring.unbroken import UnbrokenRun
from wattsweep_agents import find_agent

YEARLY = {"buy": 0.3, "sell": 0.1, "netting": "year"}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def policy(name, scenario):
    return find_agent(name)(scenario, find_agent(name).Params(), 0).policy()


def per_year(name, scenario):
    return UnbrokenRun(scenario).saving_per_year(policy(name, scenario))


def sunny_summers(start, end):
    """1 kW of load, and from April to September 3 kW of PV from 10 to 14."""
    times = pd.date_range(start, end, freq="h", tz="UTC", inclusive="left")
    is_sunny = times.month.isin(range(4, 10)) & times.hour.isin(range(10, 14))
    return pd.DataFrame({"load": 1.0, "pv": 3.0 * is_sunny, "wind": 0.0}, times)


def site(frame, tariff, **battery):
    return make_scenario(frame, timezone="UTC", tariff=tariff, battery=LOSSLESS | battery)


@pytest.mark.parametrize("name", ["self-consumption", "optimal"])
def test_a_summer_that_is_there_twice_counts_once(name):
    scenario = site(
        sunny_summers("2021-04", "2022-10"), {"buy": 0.3, "sell": 0.1}, discharge_to_grid=False
    )
    assert per_year(name, scenario) == pytest.approx(183 * 8 * (0.3 - 0.1), abs=1)


@pytest.mark.parametrize("period", [("2021-01", "2022-07"), ("2021-07", "2022-07")])
def test_under_yearly_netting_a_battery_can_use_only_the_years_surplus(period):
    # The day's band ends the year 183 × 12 − 365 × 4 = 736 kWh ahead, which the night can use.
    day = {"default": 0.3, "bands": [{"hours": "10:00-14:00", "price": 0.31}]}
    scenario = site(sunny_summers(*period), YEARLY | {"buy": day})
    moved_kwh = 183 * 8
    expected = 736 * (0.3 - 0.1) - (moved_kwh - 736) * 0.01
    assert per_year("self-consumption", scenario) == pytest.approx(expected)


def test_the_charge_that_a_battery_starts_with_is_no_saving(tmp_path):
    battery = {"capacity_kwh": 10, "power_kw": 5, "soc_initial": 1}
    series = {"load": {"profile": "h0", "yearly_kwh": 4500, "year": 2023}}
    keys = {"start": "2023-01-02", "end": "2023-02-05", "control": {}, "tariff": {"buy": 0.3}}
    path = write_scenario(tmp_path, battery=battery, series=series, **keys)
    run_trials(folder := new_folder(tmp_path, {"agents": {"timer": {"trials": 1}}}, path))
    (board,) = leaderboards_of(score(folder))
    savings = {row.agent: row.saving_per_year for row in board.agents}
    assert [savings[name] for name in ("optimal", "self-consumption", "timer")] == pytest.approx(
        [0] * 3
    )
    assert "saves nothing" in board.verdict


def test_a_battery_of_several_days_saves_what_it_does_in_an_unbroken_run(tmp_path):
    battery, tariff = {"capacity_kwh": 120, "power_kw": 5}, {"buy": 0.3, "sell": 0.02}
    frame = make_frame(15)
    frame["pv"] *= np.where(np.arange(len(frame)) // (24 * 5) % 2, 0.2, 3)
    path = write_scenario(tmp_path, battery=battery, tariff=tariff)
    frame.rename_axis("time").to_csv(tmp_path / "house.csv")
    sweep = {"agents": {"dial": {"params": {"error": 0.2}}}, "final_seeds": 1}
    run_trials(folder := new_folder(tmp_path, sweep, path))
    rows = {row.agent: row for row in leaderboards_of(score(folder))[0].agents}

    def unbroken(name):
        result = wattsweep.evaluate(folder.policies / rows[name].policy, path, "all")
        return result["saving"] * 365 / result["days"]

    assert rows["self-consumption"].saving_per_year == pytest.approx(unbroken("self-consumption"))
    assert rows["dial"].saving_per_year == pytest.approx(unbroken("dial"), rel=0.03)


def test_under_yearly_netting_no_validation_bill_depends_on_a_test_row():
    frame = sunny_summers("2021-01", "2022-01")
    scenario = site(frame, YEARLY)
    changed = frame.copy()
    changed.loc[scenario.timeline.times[np.concatenate(scenario.blocks("test"))], "pv"] = 20.0

    def bills(each, split):
        names = ("idle", "time-of-use", "optimal")
        return [policy(name, each).dispatch(each, each.blocks(split)).bill.sum() for name in names]

    other = site(changed, YEARLY)
    assert bills(other, "validation") == pytest.approx(bills(scenario, "validation"))
    assert bills(other, "test")[0] < bills(scenario, "test")[0]


def test_beating_self_use_and_adding_to_it_are_one_test():
    def outcome(agent, savings, **keys):
        bills = 20 - savings
        return Outcome(
            **dict.fromkeys(("agent", "kind"), agent),
            validation_bill=50 if agent == "planner" else 100,
            test_bills=[bills.tolist()],
            measures={"bill": bills.sum()},
            monthly_bills={},
            monthly_peak_kw={},
            **keys,
        )

    random, optimal, is_clear = np.random.default_rng(0), np.full(10, 10.0), []
    for _ in range(30):
        self_use = random.uniform(3, 7, 10)
        outcomes = [
            outcome("idle", 0 * optimal),
            outcome("optimal", optimal),
            outcome("self-consumption", self_use, saving_per_year=random.uniform(300, 700)),
            outcome("planner", self_use * 0.3 + random.uniform(3, 6, 10)),
        ]
        board = Board(
            **dict.fromkeys(("scenario", "trained_on", "optimal_method", "currency"), "x"),
            **{"in_sample": False, "block_days": 7, "fingerprint": {}, "days_of_data": 365},
            optimal_saving_per_year=1000,
            outcomes=outcomes,
        )
        ranked = rank({"sweep": board})
        is_clear.append("self-consumption" not in ranked.rivals)
        assert is_clear[-1] == (ranked.best.added_per_year_interval[0] > 0)
    assert 0 < sum(is_clear) < len(is_clear)
