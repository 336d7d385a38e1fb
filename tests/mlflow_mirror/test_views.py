import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

import wattsweep
from sites import write_scenario
from sweeping import run_without_ray
from wattsweep import InputError
from wattsweep.api.sweeping import make_request, prepare
from wattsweep.cli.ui_views import views_of
from wattsweep.results.attribution import experiment_of
from wattsweep.runner.launch import Compute
from wattsweep.runner.progress import Progress
from wattsweep.runner.run_params import labelled
from wattsweep.sweep.plan import Contender
from wattsweep.sweep.spec import AgentEntry
from wattsweep_mlflow import Tracking
from wattsweep_mlflow.runs import RunRecord, RunStore


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("views")
    sites = [str(write_scenario(home, name=name, seed=len(name))) for name in ("home", "dairy")]
    dial = {"trials": 5, "sampler": "random", "params": {"error": {"uniform": [0, 1]}}}
    sweep = {"name": "study", "scenarios": sites, "agents": {"dial": dial}}
    folder = run_without_ray(home, sweep | {"seeds": 1, "finalists": 1, "final_seeds": 1})
    wattsweep.resume("study", home=home, quiet=True)
    return folder


def shown(folder, view):
    client = Tracking.at(folder.home).client()
    order = f"{view.best_first_by} {'ASC' if view.is_lowest_best else 'DESC'}"
    experiment = client.get_experiment_by_name("study").experiment_id
    return client.search_runs([experiment], view.search, order_by=[order])


def test_a_study_opens_on_its_overall_leaderboard(folder):
    runs = shown(folder, views_of(folder, None, None)["leaderboard"])
    assert [(run.info.run_name, run.data.metrics["test/saving_share"]) for run in runs] == [
        (row.agent, row.mean_share) for row in wattsweep.compare("study", home=folder.home).overall
    ]


def test_a_scenario_is_chosen_by_name_and_pruned_trials_stand_apart(folder):
    views = views_of(folder, "dairy", "dial")
    assert views["leaderboard"].search == "tags.level = 'agent' and tags.scenario = 'dairy'"
    assert "params.`error`" in views["trials"].columns
    own = [t for t in folder.trials() if t.stage == "search" and t.contender == "dairy.dial"]
    for key, status in (("trials", "complete"), ("pruned", "pruned")):
        names = {run.info.run_name for run in shown(folder, views[key])}
        assert names == {trial.id for trial in own if trial.status == status} != set()
    with pytest.raises(InputError, match=r"no scenario named 'diary'.*dairy"):
        views_of(folder, "diary", None)


def test_observation_sets_get_short_labels_that_differ_from_the_start():
    sets = [["hour", "soc"], ["hour", "soc", "net_load"]]
    entry = AgentEntry(params={"observation": {"choice": sets}})
    contender = Contender("q", "q", "house", entry)
    params = [{"observation": features} for features in sets]
    texts = [labelled(contender, each, contender.space.point_of(each)) for each in params]
    assert [text["observation"] for text in texts] == ["base", "+net_load"]
    assert texts[0]["observation.value"] == '["hour", "soc"]'


def test_a_parameter_that_an_earlier_version_worded_otherwise_holds_nothing_back(folder):
    tracking = Tracking.at(folder.home)
    record = RunRecord("key", "name", 0.0, status="RUNNING", params={"observation": '["hour"]'})
    RunStore(tracking, "other", "group").write(record)
    store = RunStore(tracking, "other", "group")
    store.write(replace(record, status="FINISHED", params={"observation": "base"}))
    assert tracking.client().get_run(store.run_id("key")).info.status == "FINISHED"


def test_mlflows_variable_names_the_experiment_unless_one_is_given(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "batteries")
    request = make_request({"name": "s"}, write_scenario(tmp_path), None, None)
    for given, expected in ((None, "batteries"), ("mine", "mine")):
        new = prepare(request, tmp_path, Compute(), Progress(quiet=True), given)
        assert experiment_of(new) == expected


@pytest.mark.parametrize("uri", ["mlruns", "./mlruns", "/data/mlruns", "file:///data", "C:\\runs"])
def test_a_folder_as_the_store_gives_way_to_the_database(uri, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    assert Tracking.at(tmp_path).is_embedded
    assert "is a folder" in Tracking.at(tmp_path).notice
    for other in ("databricks", "http://127.0.0.1:5999", "sqlite:///other.db"):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", other)
        assert (Tracking.at(tmp_path).uri, Tracking.at(tmp_path).notice) == (other, None)


def test_a_store_of_an_earlier_mlflow_is_backed_up_and_upgraded(folder, tmp_path, monkeypatch):
    """MLflow gains a migration that adds a column, and no table."""
    from alembic.script import ScriptDirectory
    from mlflow.store import db_migrations

    def query(path, sql):
        with closing(sqlite3.connect(path)) as store:
            return store.execute(sql).fetchone()[0]

    store = Path(shutil.copy(folder.home / "mlflow.db", tmp_path))
    old = query(store, "SELECT version_num FROM alembic_version")
    migrations = shutil.copytree(db_migrations.__path__[0], tmp_path / "migrations")
    (migrations / "versions/later.py").write_text(
        f"from alembic import op\nrevision, down_revision = 'later', {old!r}\n"
        "def upgrade():\n    op.execute('ALTER TABLE runs ADD COLUMN later TEXT')\n"
    )
    monkeypatch.setattr(ScriptDirectory, "from_config", lambda _: ScriptDirectory(migrations))
    assert Tracking.at(tmp_path).client().get_experiment_by_name("study")
    backup = tmp_path / f"mlflow.db.{old}.backup"
    assert query(backup, "SELECT version_num FROM alembic_version") == old
    count = query(backup, "SELECT count(*) FROM runs")
    assert query(store, "SELECT count(*) FROM runs WHERE later IS NULL") == count > 0
