"""Sweeps on a healthy cluster, and what is refused before one starts."""

import json
import signal
import sys

import pytest

from cluster.laptop import MID_TRIAL, PROBE, TRIALS
from cluster.probe import write_distribution
from cluster.processes import Process, free_port
from wattsweep.results.folder import SweepFolder

pytestmark = pytest.mark.cluster


def test_two_sweeps_start_at_once_on_a_new_folder(reference, laptop):
    del laptop.environment["MLFLOW_TRACKING_URI"]
    for driver in [laptop.run(), laptop.run()]:
        assert "warning: MLflow" not in driver.ends_with(0)
    for name in (laptop.name, f"{laptop.name}-2"):
        laptop.assert_nothing_lost(reference, laptop.results(name))


def test_a_ray_job_uses_its_cluster_and_a_failing_trial_spares_the_rest(stack, laptop, probe):
    params = {"gain": {"choice": [0.3, 0.6]}, "mishap": {"choice": ["none", "raise"]}}
    crasher = {"agent": "probe", "params": {"mishap": "die"}}
    laptop.write_sweep({"probe": {"params": params}, "crasher": crasher}, prune=False)
    submit = ["ray", "job", "submit", "--address", stack.dashboard, "--working-dir", "."]
    job = laptop.start(*submit, "--", "wattsweep", "run", "sweep.yaml")
    assert "which RAY_ADDRESS names" in job.ends_with(0)
    assert {entry["node"] for entry in probe.rounds()} <= {"worker-1", "worker-2"}

    results = SweepFolder.open(stack.shared / "runs", laptop.name)
    assert results.report_file.exists()
    for trial in results.trials():
        assert trial.status == ("complete" if trial.params["mishap"] == "none" else "failed")
    failed = next(trial for trial in results.trials() if trial.params["mishap"] == "raise")
    assert failed.error == "RuntimeError: the probe was told to fail"
    assert 'probe_agent.py", line' in failed.traceback
    assert "its worker died" in results.scores().boards[0].failures["crasher"]
    laptop.assert_mlflow_mirrors(results)
    run = next(run for run in laptop.mlflow_runs() if run.info.run_name == failed.id)
    logged = laptop.mlflow().download_artifacts(run.info.run_id, "traceback.txt", laptop.folder)
    assert (laptop.folder / logged).read_text() == failed.traceback


def test_a_sweep_in_which_all_fails_stops_early(laptop):
    laptop.write_sweep({"probe": {"params": PROBE["params"] | {"mishap": "raise"}, "trials": 500}})
    output = laptop.run().ends_with(1)
    assert "Every agent failed" in output
    assert "the probe was told to fail" in output
    assert len(laptop.results().trials()) < TRIALS
    laptop.assert_mlflow_mirrors(laptop.results())


def test_a_wrong_address_or_token_is_named(stack, laptop):
    laptop.join = ["--address", f"127.0.0.1:{free_port()}"]
    assert "could not join Ray there" in laptop.run().ends_with(2)
    laptop.join, laptop.environment["RAY_AUTH_TOKEN"] = ["--address", stack.address], "stale"
    assert "token" in laptop.run().ends_with(2).rpartition("error: ")[2]


def test_other_versions_and_unshared_storage_are_named(stack, laptop, probe, tmp_path):
    site = write_distribution(tmp_path, "numba", "0.1")
    probe.shut(MID_TRIAL)
    driver = laptop.run("--name", "late")
    driver.until(lambda: probe.held(MID_TRIAL), "the sweep to be under way")
    try:
        stack.add_worker("old", PYTHONPATH=f"{site}:{stack.environment['PYTHONPATH']}")
        assert "has numba 0.1, and this machine" in driver.ends_with(2)
        assert not probe.rounds(node="old")
        laptop.join[-1] = laptop.folder / "unshared"
        output = laptop.run().ends_with(2)
    finally:
        stack.remove_worker("old")
    assert output.count("has numba 0.1, and this machine") == 1
    assert not laptop.results().trials()
    if not stack.hides_laptop:
        pytest.skip("without mount namespaces, every node shares every folder")
    assert output.count(f"does not share {laptop.join[-1]}") == 3


@pytest.fixture
def bucket(stack):
    """An S3 client, with the bucket `sweeps` on a mock server."""
    import boto3
    from botocore.config import Config

    port = free_port()
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", port]
    server = Process(command, stack.environment, stack.root)
    try:
        server.until(lambda: "Running on" in server.output, "the S3 mock to listen")
        client = boto3.client(
            "s3",
            endpoint_url=f"http://127.0.0.1:{port}",
            region_name="us-east-1",
            aws_access_key_id="dummy",
            aws_secret_access_key="dummy",
            config=Config(proxies={}, defaults_mode="legacy"),
        )
        client.create_bucket(Bucket="sweeps")
        yield client
    finally:
        server.kill()


def checkpoints_in(bucket):
    objects = bucket.list_objects_v2(Bucket="sweeps").get("Contents", [])
    return [item["Key"] for item in objects if not item["Key"].endswith("/")]


def test_checkpoints_in_s3_and_no_credential_anywhere(reference, stack, laptop, probe, bucket):
    secret, endpoint = "Sesame0pen", bucket.meta.endpoint_url.removeprefix("http://")
    options = f"region=us-east-1&scheme=http&endpoint_override={endpoint}"
    laptop.join[-1] = f"s3://dummy:{secret}@sweeps/prefix?{options}"
    laptop.environment["MLFLOW_TRACKING_URI"] = f"http://me:{secret}@127.0.0.1:{free_port()}"
    probe.shut(MID_TRIAL, after=1)
    driver = laptop.run()
    driver.until(lambda: len(probe.held(MID_TRIAL)) == 2, "two trials to be half done")
    held = probe.held(MID_TRIAL)
    assert len(checkpoints_in(bucket)) >= len(held)
    driver.popen.send_signal(signal.SIGHUP)
    output = driver.ends_with(128 + signal.SIGHUP)
    assert "warning: MLflow at http://***@127.0.0.1" in output

    probe.open(MID_TRIAL)
    laptop.environment["MLFLOW_TRACKING_URI"] = stack.mlflow_uri.replace("//", f"//me:{secret}@")
    output += laptop.resume().ends_with(0)
    laptop.assert_nothing_lost(reference)
    for mark in held:
        assert len(probe.rounds(gain=mark["gain"], seed=mark["seed"], round=1)) == 1
    assert not checkpoints_in(bucket)

    assert secret not in output
    assert secret not in json.dumps([run.to_dictionary() for run in laptop.mlflow_runs()])
    for folder in (laptop.home, stack.root / "artifacts", stack.root / "ray"):
        files = [path for path in folder.rglob("*") if path.is_file()]
        assert files
        assert not [path for path in files if secret.encode() in path.read_bytes()]
