"""A shared search on three hosts that have a network between them, and nothing else.

Beside the installed code, they share only the folder in which the probe meets the test.
"""

import shutil
import signal
import tempfile
import time
from pathlib import Path

import pytest

from cluster.hosts import SUBNET, Hosts, can_make_hosts
from cluster.laptop import MID_TRIAL, PROBE, Laptop
from cluster.probe import Probe
from cluster.processes import wait_for
from cluster.stack import Stack
from sites import write_scenario
from sweeping import new_folder, run_trials, score
from wattsweep.runner.training.worker import CHECKPOINT_EVERY_S

pytestmark = pytest.mark.cluster

HEAD, KEPT, CUT_OFF = "laptop", "worker-1", "worker-2"
SITES, TRIALS = ("house", "flat"), 4
# At Ray's defaults, it takes a minute to give up a silent node.
IMPATIENT = {"RAY_health_check_period_ms": "500", "RAY_health_check_timeout_ms": "2500"}


@pytest.fixture
def cluster(monkeypatch):
    if not can_make_hosts():
        pytest.skip("network and mount namespaces cannot be made here")
    root = Path(tempfile.mkdtemp(prefix="ws", dir="/tmp"))
    stack = Stack(root, proxy_url="")
    unwanted = ("HTTP_PROXY", "HTTPS_PROXY", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER")
    environment = {k: v for k, v in stack.environment.items() if k not in unwanted}
    environment |= IMPATIENT | {"RAY_AUTH_TOKEN": stack.token}
    monkeypatch.syspath_prepend(stack.site)
    monkeypatch.setenv("PROBE_DIR", environment["PROBE_DIR"])
    hosts = Hosts(root, (HEAD, KEPT, CUT_OFF), environment)
    try:
        hosts.up()
        yield stack, hosts
    finally:
        hosts.down()
        shutil.rmtree(root, ignore_errors=True)


def start_node(hosts, name, *options):
    own = [f"--node-ip-address={hosts.addresses[name]}", "--object-store-memory=100000000"]
    return hosts.start(name, "wattsweep", "node", *own, *options)


def wait_until_up(*nodes):
    for node in nodes:
        node.until(lambda node=node: "Ray runtime started" in node.output, "a node to start")


def outcomes(results):
    trials = {t.id: (t.status, t.params, [r.validation for r in t.curve]) for t in results.trials()}
    boards = results.scores().boards
    return trials, {(b.scenario, o.agent): o.test_bills for b in boards for o in b.outcomes}


def test_a_link_is_cut_and_the_driver_killed_and_no_trial_is_lost_or_doubled(cluster):
    stack, hosts = cluster
    for name in hosts.addresses:
        routes = hosts.namespaces[name].run("ip", "route").splitlines()
        assert [route.split()[0] for route in routes] == [f"{SUBNET}.0/24"]
    head = start_node(hosts, HEAD, "--head", "--num-cpus=0", "--include-dashboard=false")

    laptop, probe = Laptop(stack, "three-hosts"), Probe(Path(stack.environment["PROBE_DIR"]))
    del laptop.environment["MLFLOW_TRACKING_URI"]
    write_scenario(laptop.folder, name="flat", seed=1)
    study = {"scenario": None, "scenarios": [f"{site}.yaml" for site in SITES], "search": "shared"}
    laptop.write_sweep({"probe": PROBE | {"trials": TRIALS}}, prune=False, **study)
    probe.reset()
    run_trials(reference := new_folder(stack.root / "reference", laptop.folder / "sweep.yaml"))
    probe.reset()
    assert not hosts.namespaces[KEPT].run("ls", hosts.folders[HEAD])

    wait_until_up(head)
    join = f"--address={hosts.addresses[HEAD]}:6379"
    wait_until_up(*[start_node(hosts, name, join, "--num-cpus=1") for name in (KEPT, CUT_OFF)])
    probe.shut("round-2", after=2)
    driver = hosts.start(HEAD, "wattsweep", "run", "sweep.yaml", join, cwd=laptop.folder)
    driver.until(lambda: len(probe.held("round-2")) == 2, "both workers to be in a trial")
    checkpoint_due = time.monotonic() + CHECKPOINT_EVERY_S
    held = next(mark for mark in probe.held("round-2") if mark["node"] == KEPT)
    driver.until(lambda: len(laptop.finished_trials()) == 2, "two trials to be on record")
    finished = laptop.finished_trials()

    hosts.cut_link(CUT_OFF)
    driver.until(lambda: "Running up to 1 trial" in driver.output, "the driver to miss the host")
    time.sleep(max(0, checkpoint_due - time.monotonic()))
    probe.shut(MID_TRIAL)
    probe.open("round-2")
    checkpoints = laptop.results().checkpoints
    driver.until(lambda: len(list(checkpoints.glob("*.zip"))) == 3, "a checkpoint through Ray")

    driver.popen.kill()
    driver.ends_with(-signal.SIGKILL)
    wait_for(lambda: KEPT not in {m["node"] for m in probe.held(MID_TRIAL)}, "its worker to end")
    probe.open(MID_TRIAL)
    hosts.start(HEAD, "wattsweep", "resume", laptop.name, join, cwd=laptop.folder).ends_with(0)

    results = laptop.results()
    assert outcomes(results) == outcomes(score(reference))
    assert len([t for t in results.trials() if t.stage == "search"]) == TRIALS * len(SITES)
    assert {key: laptop.finished_trials()[key] for key in finished} == finished
    laptop.assert_mlflow_mirrors(results)
    once = [(t.contender.partition(".")[0], t.params["gain"]) for t in finished.values()]
    for site, gain in (*once, (held["site"], held["gain"])):
        rounds = probe.rounds(site=site, gain=gain, seed=held["seed"])
        assert [entry["round"] for entry in rounds] == [1, 2, 3, 4]
    assert {entry["node"] for entry in probe.rounds()} == {KEPT, CUT_OFF}
    assert len(list(results.path.glob("kept/board-*"))) == len(SITES)
