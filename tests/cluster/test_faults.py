"""No finished trial is lost or doubled, whatever breaks."""

import os
import resource
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

from cluster.laptop import MID_TRIAL, TRIALS
from cluster.processes import wait_for

pytestmark = pytest.mark.cluster


def hold_trials(driver, probe, count=2):
    def held():
        marks = probe.held(MID_TRIAL)
        return marks if len(marks) == count else None

    return driver.until(held, f"{count} trials to be half done")


def kill_driver(driver, probe, gate):
    """The driver alone: Ray must then end its workers."""
    driver.popen.kill()
    driver.ends_with(-signal.SIGKILL)
    wait_for(lambda: not probe.held(gate), "the driver's workers to end")


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


def assert_trained_once(probe, trials):
    for trial in trials:
        rounds = probe.rounds(gain=trial.params["gain"], seed=trial.seeds[0])
        assert [entry["round"] for entry in rounds] == list(range(1, len(trial.curve) + 1))


def assert_kept(laptop, probe, finished):
    assert finished
    assert {key: laptop.finished_trials()[key] for key in finished} == finished
    assert_trained_once(probe, finished.values())


def assert_went_on_from_checkpoints(laptop, probe, held):
    gains = {mark["gain"] for mark in held}
    trials = [t for t in laptop.results().trials() if t.stage == "search"]
    interrupted = [trial for trial in trials if trial.params["gain"] in gains]
    assert len(interrupted) == len(gains)
    assert_trained_once(probe, interrupted)


def test_the_driver_is_killed_at_every_stage(reference, stack, laptop, probe):
    """During the search, it is killed in `test_three_hosts.py`."""
    probe.shut(MID_TRIAL)
    driver = laptop.run()
    driver.until(lambda: "Starting Ray" in driver.output, "the results folder")
    kill_driver(driver, probe, MID_TRIAL)
    probe.open(MID_TRIAL)

    # Between two finalists.
    last_finalist = f"seed-{laptop.results().plan.seeds('final', 2)[1]}"
    probe.shut(last_finalist)
    driver = laptop.resume()
    driver.until(lambda: len(laptop.finished_trials()) == TRIALS + 1, "the first finalist")
    finished = laptop.finished_trials()
    assert "is still running" in laptop.resume().ends_with(2)
    kill_driver(driver, probe, last_finalist)
    probe.open(last_finalist)

    # While a worker scores the test weeks.
    probe.shut("scoring")
    driver = laptop.resume()
    driver.until(lambda: probe.held("scoring"), "scoring to start")
    finished = laptop.finished_trials() | finished
    kill_driver(driver, probe, "scoring")
    probe.open("scoring")

    # While it reports. A frozen MLflow keeps it from getting to the end.
    stack.running["mlflow"].signal_all(signal.SIGSTOP)
    try:
        driver = laptop.resume()
        driver.until(lambda: laptop.results().is_finished, "the scores", every_s=0.02)
        kill_driver(driver, probe, "scoring")
    finally:
        stack.running["mlflow"].signal_all(signal.SIGCONT)
    scores = laptop.results().scores()

    laptop.resume().ends_with(0)
    assert laptop.results().scores() == scores
    laptop.assert_nothing_lost(reference)
    assert_kept(laptop, probe, finished)


def test_signals_and_truncated_files(reference, laptop, probe):
    probe.shut(MID_TRIAL, after=1)
    driver = laptop.run()
    held = hold_trials(driver, probe)
    finished = driver.until(laptop.finished_trials, "a trial to finish")
    os.killpg(driver.popen.pid, signal.SIGINT)  # as a terminal does
    output = driver.ends_with(128 + signal.SIGINT)
    assert "Traceback" not in output
    assert "RUNNING" not in {run.info.status for run in laptop.mlflow_runs()}

    results = laptop.results()
    running = next(trial for trial in results.trials() if trial.status == "running")
    records = [f"trials/{trial_id}.json" for trial_id in (next(iter(finished)), running.id)]
    damaged = ["sweep.json", "data/house.parquet", *records]
    for name in (*damaged, "optuna.journal"):
        truncate(results.path / name)

    probe.open(MID_TRIAL)
    probe.shut("scoring")
    driver = laptop.type_printed(output, "wattsweep resume")
    driver.until(lambda: probe.held("scoring"), "scoring to start")
    driver.popen.terminate()
    output = driver.ends_with(128 + signal.SIGTERM)
    assert "Traceback" not in output
    assert "RUNNING" not in {run.info.status for run in laptop.mlflow_runs()}
    for name in damaged:
        assert (results.path / name).read_bytes() == (results.path / "spare" / name).read_bytes()

    truncate(next(results.checkpoints.glob("*-final-0.zip")))
    probe.open("scoring")
    laptop.type_printed(output, "wattsweep resume").ends_with(0)
    laptop.assert_nothing_lost(reference)
    assert_kept(laptop, probe, finished)
    assert_went_on_from_checkpoints(laptop, probe, held)


def test_nodes_come_and_go_a_worker_is_killed_and_mlflow_is_down(reference, stack, laptop, probe):
    def count_logged():
        ended = [run for run in laptop.mlflow_runs() if run.info.status != "RUNNING"]
        return sum(run.data.tags.get("level") == "trial" for run in ended)

    def count_handed_out():
        return sum(trial.status == "running" for trial in laptop.results().trials())

    last_finalist = f"seed-{reference.plan.seeds('final', 2)[1]}"
    probe.shut(MID_TRIAL, after=1)
    probe.shut(last_finalist)
    driver = laptop.run()
    assert {mark["node"] for mark in hold_trials(driver, probe)} == {"worker-1", "worker-2"}
    finished = driver.until(laptop.finished_trials, "a trial to finish")
    driver.until(count_logged, "MLflow to have a trial", every_s=0.5)
    stack.running["mlflow"].kill()
    try:
        newcomer = stack.add_worker("worker-3")
        held = hold_trials(driver, probe, count=3)
        driver.until(lambda: count_handed_out() == 3, "a record of each node's trial")

        victim = next(mark["pid"] for mark in held if mark["node"] == "worker-1")
        psutil.Process(victim).kill()
        newcomer.kill()
        probe.open(MID_TRIAL)
        driver.until(lambda: len(laptop.finished_trials()) > TRIALS, "the search to end without it")
    finally:
        stack.start_mlflow()
        stack.remove_worker("worker-3")
    driver.until(lambda: count_logged() > TRIALS, "MLflow to catch up", every_s=0.5)
    probe.open(last_finalist)
    assert "warning: MLflow" not in driver.ends_with(0)
    laptop.assert_nothing_lost(reference)
    assert_kept(laptop, probe, finished)
    assert_went_on_from_checkpoints(laptop, probe, held)
    assert_trained_once(probe, laptop.results().trials())


@pytest.fixture
def small_disk(stack, laptop):
    """Whether the results folder could be put on a disk of its own."""
    if not stack.hides_laptop:
        yield False
        return
    laptop.home.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "none", laptop.home], check=True)
    yield True
    subprocess.run(["umount", "--lazy", laptop.home], check=True)


def test_the_disk_fills_up(reference, laptop, probe, small_disk):
    del laptop.environment["MLFLOW_TRACKING_URI"]  # so that its database is on that disk too
    probe.shut(MID_TRIAL, after=1)
    driver = laptop.run()
    hold_trials(driver, probe)
    finished = driver.until(laptop.finished_trials, "a trial to finish")
    driver.until(lambda: (laptop.home / "mlartifacts").exists(), "MLflow's store to exist")
    filler = laptop.home / "filler"
    if small_disk:
        with filler.open("wb", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(2**20))
    else:
        driver.popen.rlimit(resource.RLIMIT_FSIZE, (100, 100))
    probe.open(MID_TRIAL)
    output = driver.ends_with(1)
    assert ("No space left on device" if small_disk else "File too large") in output
    assert "Traceback" not in output

    filler.unlink(missing_ok=True)
    laptop.type_printed(output, "wattsweep resume").ends_with(0)
    laptop.assert_nothing_lost(reference)
    assert_kept(laptop, probe, finished)
