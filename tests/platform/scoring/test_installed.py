"""What a sweep and `evaluate` say about a policy that will be installed."""

import numpy as np
import pandas as pd
import pytest

import wattsweep
from sites import SHARED, make_scenario, write_scenario
from sweeping import Dial, new_folder, run_trials, score
from wattsweep import InputError
from wattsweep.api.sweeping import make_request
from wattsweep.results.folder import SweepFolder
from wattsweep.scoring.leaderboard import leaderboards_of, rank
from wattsweep.sweep.loading import load_plan
from wattsweep_agents import Rule, find_agent, register_agent
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_envs import load_scenario
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.scenarios.scenario_file import read_scenario_data

DEAR_NIGHTS = {"buy": {"default": 0.1, "bands": [{"hours": "23:00-07:00", "price": 0.4}]}}


@register_agent
class Peeker(Rule):
    """Tops up before a dull day, which it cannot know of."""

    name = "peeker"

    @staticmethod
    def commander(params, timeline, plant):
        sun_to_come = np.nan_to_num(np.roll(timeline.pv_kw, -9), nan=9)
        level = 1.0 * (timeline.minute == 180) * (sun_to_come < 8)
        return lambda rows, soc, peaks_kw: Command(level[rows], charge_to=level[rows], rate_kw=5)


@register_agent
class Fragile(Dial):
    """Survives only on the first of the final seeds."""

    name = "fragile"

    def train(self, until=1.0):
        if self.seed in self.fatal_seeds:
            raise FloatingPointError("it diverged")
        return super().train(until)


def sweep(home, agents, scenario, **keys):
    run_trials(folder := new_folder(home, {"agents": agents, **keys}, scenario))
    return leaderboards_of(score(folder))


def rows_of(board):
    return {row.agent: row for row in board.agents}


def unbroken_saving_per_year(policy, scenario):
    result = wattsweep.evaluate(policy, scenario, "all")
    return result["saving"] * 365 / result["days"]


def export(folder, name, scenario):
    agent = find_agent(name)(scenario, find_agent(name).Params(), 0)
    write_bundle(folder, agent.policy(), name, scenario, {})
    return folder


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    home = tmp_path_factory.mktemp("installed")
    path = write_scenario(home, weeks=10, control={})
    (board,) = sweep(home, {"sdp": {"trials": 1}, "timer": {"trials": 2}, "peeker": None}, path)
    return home, path, board


def test_every_block_but_the_validation_ones_is_tested(installed):
    home, path, board = installed
    assert (board.test_blocks, board.rotations) == (8, [0, 1, 3])
    wattsweep.export("sweep", home / "policy", agent="sdp", home=home)
    result, row = wattsweep.evaluate(home / "policy", path), rows_of(board)["sdp"]
    assert (result["blocks"], result["in_sample"], result["warnings"]) == (2, False, [])
    assert result["bill"] == pytest.approx(row.exported_bill)
    assert row.saving == pytest.approx(rows_of(board)["idle"].bill - row.bill)
    assert sum(row.monthly_bills.values()) == pytest.approx(row.bill)


def test_the_verdict_says_what_the_winner_adds_to_self_use(installed):
    _, _, board = installed
    added = board.best.saving_per_year - rows_of(board)["self-consumption"].saving_per_year
    low, high = board.best.added_per_year_interval
    assert 0 < low < added < high
    assert f"self-use mode, it adds {added:,.0f} EUR a year" in board.verdict


def test_a_rule_that_peeks_is_not_ranked(installed):
    _, path, board = installed
    assert "peeker" not in rows_of(board)
    assert "reads the future" in board.failures["peeker"]
    assert "reads the future" in wattsweep.evaluate("peeker", path)["warnings"][0]


@pytest.mark.parametrize("keys", [{}, {"control": {}}], ids=["released", "installed"])
def test_money_a_year_is_that_of_an_unbroken_run(tmp_path, keys):
    path = write_scenario(tmp_path, weeks=15, battery={"capacity_kwh": 25, "power_kw": 5}, **keys)
    (board,) = sweep(tmp_path, {"mpc": {"trials": 1, "params": {"scenarios": 2}}}, path)
    for rule in ("self-consumption", "time-of-use"):
        unbroken = unbroken_saving_per_year(rule, path)
        assert rows_of(board)[rule].saving_per_year == pytest.approx(unbroken, rel=0.01)
    wattsweep.export("sweep", tmp_path / "policy", agent="mpc", home=tmp_path)
    unbroken = unbroken_saving_per_year(tmp_path / "policy", path)
    assert rows_of(board)["mpc"].saving_per_year == pytest.approx(unbroken, rel=0.05)
    low, high = rows_of(board)["mpc"].saving_per_year_interval
    assert low < unbroken < high


@pytest.mark.parametrize(
    ("split", "days"), [({"kind": "chronological"}, 14), ({"test_from": "2023-04-17"}, 28)]
)
def test_missing_seasons_are_counted_in_test_days(tmp_path, split, days):
    (board,) = sweep(tmp_path, {}, write_scenario(tmp_path, weeks=10, control={}, split=split))
    assert f"like the {days} test days" in board.verdict
    assert (board.best.interval is not None) == ("test_from" in split)


def test_the_only_seed_that_survived_is_no_clear_winner(tmp_path):
    path = write_scenario(tmp_path, weeks=15)
    folder = new_folder(tmp_path, {"agents": {"fragile": {"params": {"error": 0}}}}, path)
    Fragile.fatal_seeds = folder.plan.seeds("final", 3)[1:]
    run_trials(folder)
    board = score(folder).scores().boards[0]
    (fragile,) = (outcome for outcome in board.outcomes if outcome.agent == "fragile")
    assert (fragile.lost_seeds, len(fragile.test_bills)) == (2, 1)
    board.outcomes = [o for o in board.outcomes if o.agent in ("idle", "optimal", "fragile")]
    ranked = rank({"sweep": board})
    assert (ranked.winner, ranked.rivals, ranked.clear_winner) == ("fragile", [], False)
    assert "2 of its final trainings failed" in ranked.verdict


def test_training_rows_stay_in_sample_when_the_start_moves(tmp_path):
    path = write_scenario(tmp_path, weeks=7)
    bundle = export(tmp_path / "policy", "mpc", load_scenario(path))
    moved = read_scenario_data(path)[0] | {"name": "moved", "start": "2023-03-13"}
    result = wattsweep.evaluate(bundle, load_scenario(moved, folder=tmp_path))
    assert result["in_sample"]
    assert "trained on some of these test rows" in result["warnings"][0]
    neighbour = write_scenario(tmp_path, weeks=7, seed=1, name="neighbour", start="2023-03-13")
    assert not wattsweep.evaluate(bundle, neighbour)["in_sample"]

    same_files = write_scenario(tmp_path, weeks=7, name="moved", start="2023-03-13")
    keys = {"transfer": {"house": [str(same_files), str(neighbour)]}}
    boards = sweep(tmp_path, {"mpc": {"trials": 1}}, None, scenarios=[str(path)], **keys)
    assert [board.in_sample for board in boards] == [False, True, False]


@pytest.mark.parametrize("keys", [{}, {"control": {}}], ids=["released", "installed"])
def test_a_bundle_is_scored_on_the_tariff_that_it_would_act_on(tmp_path, keys):
    old, new = make_scenario(**keys), make_scenario(tariff=DEAR_NIGHTS, **keys)
    bundle = export(tmp_path / "old", "time-of-use", old)
    stale = wattsweep.evaluate(bundle, new, "all", dispatch=tmp_path / "stale.csv")
    wattsweep.evaluate(bundle, old, "all", dispatch=tmp_path / "own.csv")
    acted, own = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("stale", "own"))
    assert list(acted) == ["time", "power_kw", "soc", "import_kw", "export_kw"]
    assert acted["power_kw"].to_numpy() == pytest.approx(own["power_kw"].to_numpy())
    assert stale["bill"] == pytest.approx(acted["import_kw"] @ new.timeline.buy[: len(acted)])
    assert stale["saving"] < 0
    assert "set-tariff" in stale["warnings"][0]

    fresh = wattsweep.evaluate(wattsweep.set_tariff(bundle, new, tmp_path / "new"), new)
    assert fresh["warnings"] == []
    assert fresh["bill"] == pytest.approx(wattsweep.evaluate("time-of-use", new)["bill"])
    with pytest.raises(InputError, match="holds other files"):
        wattsweep.set_tariff(bundle, new, bundle)


def test_a_dispatch_never_replaces_another_kind_of_file(tmp_path):
    path = write_scenario(tmp_path)
    with pytest.raises(InputError, match="holds something else"):
        wattsweep.evaluate("idle", path, dispatch=tmp_path / "house.csv")


@pytest.mark.cluster
@pytest.mark.skipif(not SHARED.exists(), reason="the measured sites are not beside this checkout")
@pytest.mark.parametrize("site", ["home", "business", "farm"])
def test_on_measured_sites_money_a_year_holds_wherever_the_cycle_starts(tmp_path, site):
    path = SHARED / f"sites/installed/{site}.yaml"
    first = load_scenario(path).frame.index[0].date()
    for weeks in range(5):
        start = str(first + pd.Timedelta(weeks=weeks))
        data = {"name": f"from-{weeks}", "agents": {"timer": {"trials": 2}}}
        request = make_request(data, path, None, {"scenario.start": start})
        folder = SweepFolder.create(tmp_path, load_plan(request), request)
        run_trials(folder)
        (board,), scenario = leaderboards_of(score(folder)), folder.plan.scenarios[site]
        for name in ("self-consumption", "time-of-use", "timer"):
            row = rows_of(board)[name]
            unbroken = unbroken_saving_per_year(folder.policies / row.policy, scenario)
            assert row.saving_per_year == pytest.approx(unbroken, rel=0.05)
            assert row.saving_per_year_interval[0] < unbroken < row.saving_per_year_interval[1]
