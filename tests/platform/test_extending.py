"""Extending finished sweeps, with the real coordinator and workers but no Ray."""

import shutil
from pathlib import Path

import optuna
import pytest
from typer.testing import CliRunner

import wattsweep
from sites import write_scenario
from sweeping import new_folder, run_trials, score
from wattsweep import InputError
from wattsweep.api.extending import record_extension
from wattsweep.cli.main import app
from wattsweep.results import redundant_files
from wattsweep.results.best_sweep import best_sweep_text
from wattsweep.results.folder import SweepFolder
from wattsweep.runner import launch
from wattsweep.runner.progress import Progress
from wattsweep_mlflow import Tracking

FIXTURES = Path(__file__).parents[1] / "fixtures"
ONE_EACH = {"seeds": 1, "finalists": 1, "final_seeds": 1, "prune": False}
SWEEP = ONE_EACH | {"trials": 3, "agents": {"dial": {"params": {"error": {"uniform": [0.4, 1]}}}}}
BETTER = {"agents.dial.params.error.uniform": [0, 1], "agents.dial.start_from": [{"error": 0}]}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    folder = new_folder(site / "runs", SWEEP, write_scenario(site, split={"block_days": 2}))
    run_trials(folder)
    return score(folder)


@pytest.fixture
def folder(original, tmp_path):
    return SweepFolder(shutil.copytree(original.path, tmp_path / "runs" / original.name))


def recorded(folder, settings):
    return record_extension(folder, settings, Progress(quiet=True))


def extended(folder, settings):
    run_trials(folder := recorded(folder, settings))
    return score(folder)


def searched(folder):
    return [trial for trial in folder.trials() if trial.stage == "search"]


def records(folder):
    return {path.name: path.read_bytes() for path in folder.path.glob("trials/*")}


def test_three_trials_become_six_in_the_folder_the_report_and_mlflow(folder, monkeypatch):
    def run_and_log(folder, compute, progress, log, *rest):
        run_trials(folder)
        for trial in folder.trials():
            log.trial(trial)

    monkeypatch.setattr(launch, "_run_trials", run_and_log)
    first, before = wattsweep.resume("sweep", home=folder.home, quiet=True), records(folder)
    settings = [f"--set={key}={value}" for key, value in ({"trials": 6} | BETTER).items()]
    words = ["extend", "sweep", "--home", str(folder.home), *settings]
    shown = CliRunner().invoke(app, words, catch_exceptions=False).stdout

    assert before.items() < records(folder).items()
    now = wattsweep.compare("sweep", home=folder.home)
    table = now.trials.query("stage == 'search'")
    assert list(table["trial"]) == [f"dial-00{number}" for number in range(6)]
    assert table.loc[table["validation_share"].idxmax(), "error"] == 0
    assert (first.test_looks, now.test_looks) == (1, 2)
    assert "error=0" in shown.split()
    for text in (shown, folder.report_file.read_text(encoding="utf-8")):
        assert "looked at 2 times" in text

    client = Tracking.at(folder.home).client()
    runs = client.search_runs([client.get_experiment_by_name("sweep").experiment_id])
    trials = [run for run in runs if run.data.tags["level"] == "trial"]
    (agent,) = (run for run in runs if run.info.run_name == "dial")
    assert sorted(run.info.run_name for run in trials) == sorted(now.trials["trial"])
    assert {run.data.tags["mlflow.parentRunId"] for run in trials} == {agent.info.run_id}
    assert (agent.data.params["error"], agent.data.metrics["budget/trials"]) == ("0.0", 6)
    assert {run.info.status for run in runs} == {"FINISHED"}


def test_seeds_and_agents_are_added_without_touching_the_search(folder):
    before = searched(folder)
    folder = extended(folder, {"final_seeds": 2, "agents.schedule": {"trials": 1}})
    *_, dial, schedule = folder.scores().boards[0].outcomes
    assert (len(dial.test_bills), schedule.agent) == (2, "schedule")
    assert [trial for trial in searched(folder) if trial.contender == "dial"] == before


def test_a_fixed_parameter_can_become_a_searched_one(folder):
    noise = {"choice": {"some": {"uniform": [0.1, 0.2]}, "none": 0}}
    folder = extended(folder, {"trials": 5, "agents.dial.params.noise": noise})
    assert [trial.point["noise"] for trial in searched(folder)[:3]] == ["none"] * 3
    folder = extended(folder, {"trials": 6, "agents.dial.params.noise": {"uniform": [0, 1]}})
    assert all(t.point["noise"] == t.params["noise"] for t in folder.trials())
    assert (len(searched(folder)), folder.test_looks) == (6, 3)


def test_a_covered_space_gets_trials_for_its_new_values(folder):
    def entry(*values):
        return {"agent": "dial", "params": {"error": {"choice": values}}}

    folder = extended(folder, {"agents.few": entry(0.5)})
    folder = extended(folder, {"agents.few.params": entry(0.7, 0.5)["params"]})
    assert [t.params["error"] for t in searched(folder) if t.contender == "few"] == [0.5, 0.7]


def test_earlier_trials_teach_the_sampler(folder):
    class Watching(optuna.samplers.RandomSampler):
        def before_trial(self, study, trial):
            self.known = [earlier.value for earlier in study.trials if earlier.value]

    bills = [trial.validation_bill for trial in searched(folder)]
    run_trials(recorded(folder, {"trials": 4, "sampler": (sampler := Watching())}))
    assert sampler.known == bills
    score(folder := SweepFolder(folder.path))
    with pytest.raises(InputError, match="Watching from Python"):
        recorded(folder, {"trials": 5})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "say what to add"),
        ({"seed": 1}, "rest on seed"),
        ({"scenario.battery.capacity_kwh": 3}, "rest on scenario"),
        ({"objectives": ["cycles"]}, "rest on objectives"),
        ({"trials": 2}, "already has 3"),
        ({"trails": 6}, "Did you mean 'trials'"),
        ({"trials": 6, "prune": True}, "prune = true: the finished trials ran with false"),
        ({"trials": 6, "agents.dial.params.noise": 0.1}, "noise = 0.0 would no longer be"),
        ({"trials": 6, "agents.dial.params.error": {"uniform": [0, 0.99]}}, "error = 1.0 would no"),
        ({"agents.dial": None}, "its row must stay"),
        ({"agents.dial": {"agent": "schedule"}}, "ran with dial"),
        ({"seeds": 2}, "nothing new.*final_seeds"),
    ],
)
def test_what_would_change_the_meaning_of_finished_trials_is_refused(folder, settings, cause):
    before = (folder.path / "sweep.json").read_bytes()
    with pytest.raises(InputError, match=cause):
        recorded(folder, settings)
    assert (folder.path / "sweep.json").read_bytes() == before


def test_an_unfinished_sweep_is_not_extended(folder):
    for path in folder.path.rglob("scores.json"):
        path.unlink()
    with pytest.raises(InputError, match="First: wattsweep resume sweep"):
        recorded(folder, {"trials": 6})


def test_an_extension_that_is_killed_at_any_point_loses_nothing(folder, tmp_path, monkeypatch):
    def essence(folder):
        return [(t.id, t.params, t.validation_bill) for t in folder.trials()], folder.test_looks

    def dying(path, content):
        if not next(writes):
            raise KeyboardInterrupt
        write(path, content)

    settings, write = {"trials": 5} | BETTER, redundant_files.write_atomically
    unbroken = extended(SweepFolder(shutil.copytree(folder.path, tmp_path / "copy")), settings)
    before = wattsweep.compare("sweep", home=folder.home)
    # Before the manifest, between its two copies, and in the records of the new trials.
    for count in (0, 1, 1, 2, 1):
        writes = iter(range(count, -1, -1))
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(redundant_files, "write_atomically", dying)
            extended(folder, settings)
        assert wattsweep.compare("sweep", home=folder.home) == before
    assert not SweepFolder(folder.path).is_finished
    (folder := extended(folder, settings)).mend()
    assert essence(folder) == essence(unbroken)
    assert folder.is_finished
    assert folder.warning_of_edits() is None


@pytest.mark.parametrize("stored", sorted(FIXTURES.glob("format-*")), ids=lambda path: path.name)
def test_a_folder_of_each_released_format_is_extended(stored, tmp_path):
    folder = SweepFolder(shutil.copytree(stored / "runs/finished", tmp_path / "finished"))
    assert folder.warning_of_edits() is None
    before, count = records(folder), folder.plan.spec.agents["q-learning"].trials + 1
    wider = {"agents.q-learning.params.learning_rate": {"log": [0.01, 1]}}
    folder = extended(folder, {"agents.q-learning.trials": count} | wider)
    assert before.items() < records(folder).items()
    rows = wattsweep.compare("finished", home=tmp_path).leaderboards[0].agents
    assert next(row.trials for row in rows if row.agent == "q-learning") == count


def test_resume_says_that_the_saved_sweep_file_was_edited(folder, monkeypatch, capsys):
    monkeypatch.setattr("wattsweep.api.sweeping.finish", lambda *arguments: None)
    text = folder.sweep_file.read_text()
    for edited, warning in [
        (f"# A comment is no edit.\n{text}", ""),
        (text.replace("    trials: 3", "    trials: 9"), "extend sweep --set agents.dial.trials=9"),
        (text.replace("seed: 0", "seed: 5"), "was edited, at seed"),
        (text + "]", "no longer valid"),
    ]:
        folder.sweep_file.write_text(edited)
        wattsweep.resume("sweep", home=folder.home)
        said = capsys.readouterr().err
        assert warning in said if warning else not said


def test_the_chosen_parameters_are_a_sweep_file_that_gives_the_same_scores(folder):
    folder.best_file.write_text(best_sweep_text(folder))
    run_trials(again := new_folder(folder.home, folder.best_file))
    chosen, repeated = (one.scores().boards[0].outcomes[-1] for one in (folder, score(again)))
    assert (repeated.params, repeated.test_bills) == (chosen.params, chosen.test_bills)
    assert (again.name, repeated.budget.trials) == ("sweep-best", 1)
