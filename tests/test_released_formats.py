"""What earlier versions stored must open, whole. Never regenerate `fixtures/`: add to it."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import wattsweep
from sites import make_scenario
from sweeping import run_trials
from wattsweep.results.earlier_defaults import with_its_own_defaults
from wattsweep.results.folder import SweepFolder
from wattsweep.runner import launch
from wattsweep.sizing.outputs import write_sizing
from wattsweep.sweep.plan import Plan
from wattsweep.sweep.spec import AgentEntry
from wattsweep_mlflow import Tracking

FIXTURES = Path(__file__).parent / "fixtures"
every_format = pytest.mark.parametrize(
    "stored", ["format-1", "format-2", "format-3"], indirect=True
)


@pytest.fixture
def stored(request, tmp_path):
    """A copy, with `expected.json`: what the version that wrote it answered."""
    folder = shutil.copytree(FIXTURES / request.param, tmp_path / "stored")
    return folder, json.loads((folder / "expected.json").read_text())


def history(folder):
    frame = pd.read_csv(folder / "house.csv", usecols=["time", "load", "pv"])
    return frame.set_index(pd.to_datetime(frame.pop("time"), utc=True))


def bills(comparison):
    return {row.agent: row.exported_bill for row in comparison.leaderboards[0].agents}


@every_format
def test_a_finished_sweep_is_compared_exported_reported_and_logged(stored):
    folder, expected = stored
    comparison = wattsweep.resume("finished", home=folder / "runs", quiet=True)
    assert comparison.winner == expected["winner"]
    assert bills(comparison) == pytest.approx(expected["exported_bills"])
    assert comparison.winner in (folder / "runs/finished/report.html").read_text(encoding="utf-8")

    client = Tracking.at(folder / "runs").client()
    experiment = client.get_experiment_by_name("finished").experiment_id
    trials = client.search_runs([experiment], "tags.level = 'trial'")
    assert len(trials) == len(list(folder.glob("runs/finished/trials/*.json")))

    wattsweep.export("finished", folder / "out", home=folder / "runs")
    bill = wattsweep.evaluate(folder / "out", folder / "house.yaml")["bill"]
    assert bill == pytest.approx(expected["exported_bills"][comparison.winner], abs=1e-4)


@every_format
def test_a_stopped_sweep_goes_on_from_its_checkpoint(stored, monkeypatch):
    folder, expected = stored
    monkeypatch.setattr(launch, "_run_trials", lambda folder, *rest: run_trials(folder))
    comparison = wattsweep.resume("stopped", home=folder / "runs", quiet=True)
    assert bills(comparison) == pytest.approx(expected["exported_bills"], abs=1e-4)


@pytest.mark.parametrize("stored", ["format-2"], indirect=True)
@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_stored_sweep_keeps_the_defaults_that_it_began_with(stored, is_mixed):
    manifest = SweepFolder.open(stored[0] / "runs", "stopped").manifest
    (site,) = manifest.spec.scenarios
    scenarios = [site, *[site | {"name": "paper", "control": None}] * is_mixed]
    names = ("q-learning", "ppo", "sac")
    agents = {name: AgentEntry(params={"learning_rate": 0.01}) for name in names}
    spec = manifest.spec.model_copy(update={"scenarios": scenarios, "agents": agents})
    plan = Plan(with_its_own_defaults(manifest.model_copy(update={"spec": spec})), {})
    installed = make_scenario(control={})
    table, ppo, sac, *on_paper = (
        one.with_defaults(one.entry.params, installed if one.has_control else make_scenario())
        for one in plan.contenders
    )
    assert (table["update"], table["episodes"], table["learning_rate"]) == ("charges", 60_000, 0.01)
    assert (ppo["action_mode"], ppo["action_levels"], ppo["steps"]) == ("anchored", 5, 1_500_000)
    assert (len(sac["observation"]), sac["n_step"], sac["start_soc"]) == (15, 3, "random")
    assert [len(params["observation"]) for params in on_paper] == [4, 12, 12] * is_mixed


@every_format
@pytest.mark.parametrize("kind", ["onnx", "planner", "rule"])
def test_a_bundle_acts_as_it_did(stored, kind):
    folder, expected = stored
    policy, frame = wattsweep.load_policy(folder / "bundles" / kind), history(folder)
    powers_kw = [policy.act(frame.iloc[:rows], 0.4) for rows in range(200, 224)]
    assert policy.manifest["kind"] == kind
    assert powers_kw == pytest.approx(expected["powers_kw"][kind], abs=1e-4)


@pytest.mark.parametrize("stored", ["format-2"], indirect=True)
@pytest.mark.parametrize("kind", ["onnx", "planner", "rule", "assisted", "peak-shaving"])
def test_a_bundle_commands_as_it_did(stored, kind):
    folder, expected = stored
    policy, frame = wattsweep.load_policy(folder / "bundles" / kind), history(folder)
    assert policy.manifest["kind"] == kind
    for rows, stored_command in zip(range(200, 224, 3), expected["commands"][kind], strict=True):
        command = policy.command(frame.iloc[:rows], 0.4, peaks=[1.2]).to_dict()
        wanted = dict(stored_command)
        if not policy.manifest["site"]["battery"]["discharge_to_grid"]:
            # A battery that may not sell is no longer told to.
            wanted["export_to"] = 1.0
            wanted["mode"] = wanted["mode"].replace("export", "no-charge")
        assert {key: command[key] for key in wanted} == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("stored", ["format-3"], indirect=True)
def test_each_kind_of_bundle_gives_its_whole_commands(stored):
    folder, expected = stored
    frame = history(folder)
    assert expected["commands"].keys() == {path.name for path in (folder / "bundles").iterdir()}
    for kind, commands in expected["commands"].items():
        policy = wattsweep.load_policy(folder / "bundles" / kind)
        for rows, wanted in zip(range(200, 224, 3), commands, strict=True):
            command = policy.command(frame.iloc[:rows], 0.4, peaks=[1.2]).to_dict()
            assert {key: command[key] for key in wanted} == pytest.approx(wanted, abs=1e-4), kind


@pytest.mark.parametrize("stored", ["format-3"], indirect=True)
def test_a_study_and_a_sizing_give_what_they_gave(stored):
    folder, expected = stored
    overall = wattsweep.compare("study", home=folder / "runs").to_dict()["overall"]
    assert {row["agent"]: row["mean_share"] for row in overall} == pytest.approx(
        expected["mean_shares"]
    )
    sizing = write_sizing(SweepFolder.open(folder / "runs", "quotes-size"))
    assert [candidate.npv for candidate in sizing.candidates] == pytest.approx(expected["npv"])
