"""What the writer's child does, run in this process so that faults can be put in its way."""

import io
import shutil
import threading
from dataclasses import replace

import pytest

from wattsweep_mlflow import Tracking
from wattsweep_mlflow.mirroring.mirror import Mirror
from wattsweep_mlflow.runs import MetricPoint, RunRecord, RunStore
from wattsweep_mlflow.writer import Spool

CURVE = [MetricPoint("validation/bill", 5.0 - step, 2.0 + step, step) for step in range(3)]
PARENT = RunRecord("parent", "parent", started=1.0)
TRIALS = [
    RunRecord(
        f"o'{n}", f"t{n}", 1.0, "parent", params={"n": str(n)}, metrics=CURVE, texts={"a": "b"}
    )
    for n in range(9)
]


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    tracking = Tracking.at(tmp_path_factory.mktemp("empty"))
    tracking.client()
    return tracking.home


@pytest.fixture
def tracking(empty_store, tmp_path):
    return Tracking.at(shutil.copytree(empty_store, tmp_path / "my runs"))


def mirror(tracking, *records, group="group"):
    file, finishing = io.BytesIO(), threading.Event()
    writing = Spool(file)
    for record in records:
        writing.append(record)
    finishing.set()
    return Mirror(Spool(file), tracking, "sweep", group).run(finishing)


def runs_of(tracking, experiment="sweep"):
    client = tracking.client()
    runs = client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    return sorted(runs, key=lambda run: run.info.run_name)


def test_a_run_created_after_its_retry_is_removed(tracking, monkeypatch):
    client_type = type(tracking.client())
    create_run, requests = client_type.create_run, []

    def time_out_once(self, *request):
        requests.append(request)
        if len(requests) == 1:
            raise TimeoutError
        create_run(self, *requests[0])
        return create_run(self, *request)

    monkeypatch.setattr(client_type, "create_run", time_out_once)
    assert mirror(tracking, replace(TRIALS[1], parent=None)).behind == 0
    (run,) = runs_of(tracking)
    assert (run.info.status, run.data.params) == ("FINISHED", {"n": "1"})


def test_a_failing_artifact_store_holds_back_nothing_else(tracking):
    obstacle = tracking.home / "mlartifacts"
    obstacle.touch()
    outcome = mirror(tracking, PARENT, *TRIALS)
    assert (outcome.behind, outcome.lacking_only_files) == (9, 9)
    assert "mlartifacts" in outcome.error
    _, *trials = runs_of(tracking)
    assert [(r.info.status, r.data.params, r.data.metrics) for r in trials] == [
        ("FINISHED", {"n": str(n)}, {"validation/bill": 3.0}) for n in range(9)
    ]

    obstacle.unlink()
    assert mirror(tracking, PARENT, *TRIALS).behind == 0
    assert len(list(obstacle.glob("*/artifacts/a"))) == 9


def test_a_hanging_artifact_store_holds_back_nothing_else(tracking, monkeypatch):
    monkeypatch.setattr(RunStore, "write_files", lambda *_: threading.Event().wait())
    monkeypatch.setattr("wattsweep_mlflow.mirroring.mirror.PATIENCE_S", 4.0)
    assert mirror(tracking, PARENT, *TRIALS[:3]).lacking_only_files == 3
    assert [run.info.status for run in runs_of(tracking)] == ["FINISHED"] * 4


def test_a_refused_run_holds_up_no_other(tracking):
    mirror(tracking, PARENT, TRIALS[0])
    refused = replace(TRIALS[0], params={"../n": "MLflow takes no name that reads as a path"})
    outcome = mirror(tracking, PARENT, refused, *TRIALS[1:3])
    assert (outcome.behind, outcome.lacking_only_files) == (1, 0)
    assert len(runs_of(tracking)) == 4


def test_a_deleted_experiment_stays_deleted(tracking):
    mirror(tracking, PARENT, TRIALS[0], group="theirs")
    client = tracking.client()
    client.delete_experiment(client.get_experiment_by_name("sweep").experiment_id)
    for _ in range(2):
        assert mirror(tracking, PARENT).experiment == "sweep (2)"
    assert client.get_experiment_by_name("sweep").lifecycle_stage == "deleted"
    assert len(runs_of(tracking, "sweep (2)")) == 1


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_a_moved_results_folder_keeps_its_artifacts(tracking, tmp_path, move):
    mirror(tracking, PARENT, TRIALS[0])
    move(tracking.home, tmp_path / "100% elsewhere")
    moved = Tracking.at(tmp_path / "100% elsewhere")
    earlier = runs_of(moved)[1].info
    assert earlier.artifact_uri.startswith(moved.artifact_root)
    assert [file.path for file in moved.client().list_artifacts(earlier.run_id)] == ["a"]
    assert mirror(moved, PARENT, *TRIALS[:2]).behind == 0
    assert len(list(moved.home.glob("mlartifacts/*/artifacts/a"))) == 2


def test_folders_that_share_a_database_keep_their_own_artifacts(tracking, tmp_path):
    other = Tracking(tracking.uri, tmp_path / "other")
    mirror(tracking, PARENT, TRIALS[0])
    mirror(other, PARENT, TRIALS[1], group="theirs")
    for place, run in zip((tracking, other), runs_of(tracking)[2:], strict=True):
        assert run.info.artifact_uri.startswith(place.artifact_root)
        assert len(list(place.home.glob("mlartifacts/*/artifacts/a"))) == 1
