"""Sweeps that run as Ray jobs."""

import json
import re
import shutil

import pytest

from cluster.laptop import MID_TRIAL, PROBE, TABLE
from cluster.processes import free_port, wait_for
from wattsweep.results.folder import SweepFolder

pytestmark = pytest.mark.cluster


def test_a_submitted_sweep_needs_no_laptop(reference, stack, laptop, probe):
    probe.shut(MID_TRIAL, after=1)
    submit = laptop.start("wattsweep", "submit", "sweep.yaml", "--address", stack.dashboard)
    advice = submit.ends_with(0)
    for name in ("sweep.yaml", "house.yaml", "house.csv"):
        (laptop.folder / name).unlink()
    wait_for(lambda: len(probe.held(MID_TRIAL)) == 2, "the job to run trials")

    following = laptop.type_printed(advice, "ray job logs")
    laptop.type_printed(advice, "ray job stop").ends_with(0)
    assert "Stopped by SIGTERM" in following.ends_with(0)
    assert {run.info.status for run in laptop.mlflow_runs()} <= {"FINISHED", "KILLED"}

    probe.open(MID_TRIAL)
    output = laptop.type_printed(advice, "wattsweep resume").ends_with(0)
    there = re.search(r"copy (\S+) from the head", output)[1]
    assert there == str(stack.shared / "runs" / laptop.name)
    shutil.copytree(there, laptop.home / laptop.name)
    laptop.assert_nothing_lost(reference)
    compared = laptop.type_printed(output, "wattsweep compare").ends_with(0)
    assert "probe" in compared


def test_run_submits_to_a_dashboard_and_a_taken_name_is_numbered(reference, stack, laptop):
    home = stack.shared / "elsewhere"
    (home / laptop.name).mkdir(parents=True)
    laptop.write_sweep({"probe": PROBE, "q-learning": TABLE | {"prune": False}})
    laptop.join = ["--address", stack.dashboard, "--home", home, "--json"]
    output = laptop.run().ends_with(0)
    printed, _ = json.JSONDecoder().raw_decode(output, output.index('{\n  "job"'))
    assert (printed["folder"], printed["finished"]) == (str(home / f"{laptop.name}-2"), True)
    laptop.assert_nothing_lost(reference, SweepFolder.open(home, printed["name"]))
    runs = laptop.mlflow_runs(printed["name"])
    finalist = next(run for run in runs if run.data.tags.get("stage") == "final")
    artifacts = laptop.mlflow().list_artifacts(finalist.info.run_id, "checkpoint/policy")
    assert "checkpoint/policy/policy.json" in [artifact.path for artifact in artifacts]


def test_what_is_refused_is_explained_on_the_laptop(stack, laptop):
    def submit(*options, address=stack.dashboard):
        return laptop.start("wattsweep", "submit", "sweep.yaml", "--address", address, *options)

    refusals = {
        "gpus = 1, which no node has": submit("--set", "agents.probe.gpus=1"),
        "must hold no credential": submit("--storage", "s3://me:Sesame@bucket/sweeps"),
        "no answer from": submit(address=f"http://me:Sesame@127.0.0.1:{free_port()}"),
    }
    laptop.environment["RAY_AUTH_TOKEN"] = "stale"
    refusals["Set RAY_AUTH_TOKEN"] = submit()
    for reason, process in refusals.items():
        output = process.ends_with(2)
        assert reason in output
        assert not re.search("Traceback|Sesame|may now disconnect", output)
