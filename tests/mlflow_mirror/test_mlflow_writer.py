import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace

import psutil
import pytest

from wattsweep_envs.support.credentials import redact
from wattsweep_mlflow import Tracking
from wattsweep_mlflow.mirroring.child import started_early
from wattsweep_mlflow.runs import MetricPoint, RunRecord, RunStore
from wattsweep_mlflow.writer import RunWriter

PARENT = RunRecord("parent", "parent", started=1.0, status="RUNNING")
CURVE = [MetricPoint("validation/bill", 5.0 - step, 2.0 + step, step) for step in range(3)]
CHILD = RunRecord("child", "child", 1.0, "parent", params={"odd$key": "x" * 9000}, metrics=CURVE)


def write(tracking, *records):
    writer = RunWriter(tracking, "it's mine", "group").start()
    for record in records:
        writer.put(record)
    return writer.close(), writer.error


def test_writing_everything_again_doubles_nothing(tmp_path):
    tracking = Tracking.at(tmp_path / "a folder 100%")
    assert write(tracking, PARENT, replace(CHILD, status="RUNNING", metrics=CURVE[:2])) == (0, None)
    variables = dict(os.environ)
    assert write(tracking, replace(PARENT, status="FINISHED"), CHILD) == (0, None)
    for record in (PARENT, CHILD, replace(PARENT, status="FINISHED")):
        RunStore(tracking, "it's mine", "group").write(record)
    assert dict(os.environ) == variables

    client = tracking.client()
    runs = client.search_runs([client.get_experiment_by_name("it's mine").experiment_id])
    child, parent = sorted(runs, key=lambda run: run.info.run_name)
    assert (child.info.status, parent.info.status) == ("FINISHED", "FINISHED")
    assert child.data.tags["mlflow.parentRunId"] == parent.info.run_id
    history = client.get_metric_history(child.info.run_id, "validation/bill")
    assert [point.value for point in history] == [5, 4, 3]
    assert [path.name for path in tmp_path.rglob("mlflow.db")] == ["mlflow.db"]
    assert (tracking.home / "mlflow.db").exists()


def test_a_dead_server_holds_nothing_up_and_its_password_stays_hidden(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        uri = f"http://me:hunter2@127.0.0.1:{unused.getsockname()[1]}"
        started = time.monotonic()
        behind, error = write(Tracking(uri, tmp_path), PARENT, CHILD)
    assert behind == 2
    assert "hunter2" not in error
    assert time.monotonic() - started < 120  # MLflow's own retries take four minutes


def test_the_child_finishes_its_work_when_every_process_is_asked_to_stop(tmp_path):
    writer = RunWriter(Tracking.at(tmp_path), "a", "b").start()
    while os.path.exists(writer._spool_path):  # noqa: PTH110 (the child removes it as it starts)
        time.sleep(0.01)
    writer._child.terminate()
    writer.put(PARENT)
    assert (writer.close(), writer.error) == (0, None)


def test_a_child_that_was_started_early_does_the_writing(tmp_path):
    others = set(psutil.Process().children())
    with started_early():
        (early,) = set(psutil.Process().children()) - others
        writer = RunWriter(Tracking.at(tmp_path), "a", "b").start()
    assert writer._child.pid == early.pid
    writer.put(PARENT)
    assert (writer.close(), writer.error) == (0, None)


def test_a_child_that_was_started_early_for_nothing_is_ended():
    others = set(psutil.Process().children())
    with suppress(KeyboardInterrupt), started_early():
        (early,) = set(psutil.Process().children()) - others
        raise KeyboardInterrupt
    assert not early.is_running()


def test_the_child_ends_with_a_parent_that_is_killed(tmp_path):
    script = (
        "import pathlib, sys; from wattsweep_mlflow import Tracking, writer;"
        "kept = writer.RunWriter(Tracking.at(pathlib.Path()), 'a', 'b').start();"
        "print('mlflow' in sys.modules, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    variables = os.environ | {"TMPDIR": str(tmp_path)}
    with psutil.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, env=variables, **pipes
    ) as parent:
        assert parent.stdout.readline() == b"False\n"
        (child,) = parent.children()
        parent.kill()
    deadline = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("postgresql://me:p@ss@db:5432/x", "postgresql://***@db:5432/x"),
        ("at s3://KEY:ab/cd+e@bucket/runs.", "at s3://***@bucket/runs."),
        ("https://token@host/", "https://***@host/"),
        ("s3://b?secret_key=abc&region=eu", "s3://b?secret_key=***&region=eu"),
        ("http://host:5000/a@b", "http://host:5000/a@b"),
    ],
)
def test_credentials_are_taken_out_of_uris(text, shown):
    assert redact(text) == shown
