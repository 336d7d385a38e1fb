"""One real sweep through the command line, the embedded Ray and MLflow."""

import json
import os
import socketserver
import subprocess
import sys
import threading
import time
import uuid
from contextlib import suppress
from types import SimpleNamespace

import psutil
import pytest

from sites import write_scenario
from wattsweep_mlflow import Tracking

SWEEP = """
name: tiny
scenario: house.yaml
seeds: 1
finalists: 1
final_seeds: 2
agents:
  q-learning:
    trials: 6
    params:
      episodes: 2000
      learning_rate: {log: [1e-2, 0.8]}
      observation: {choice: [[soc], [hour, soc]]}
  schedule:
"""

WATCHING_THE_ENVIRONMENT = """
import os, resource, sys, threading

resource.setrlimit(resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))

def watch(event, arguments):
    if event in ("os.putenv", "os.unsetenv"):
        name, value = [*map(os.fsdecode, arguments), None][:2]
        if os.environ.get(name) != value:
            # Ray's native threads come with its first connection, and go with its last.
            ray = getattr(sys.modules.get("ray._private.worker"), "_global_node", None)
            is_alone = threading.active_count() == 1 and ray is None
            with open("environment.txt", "a") as changes:
                print(name, "alone" if is_alone else "raced", file=changes)

sys.addaudithook(watch)
from wattsweep.cli.main import main
main()
"""


def wattsweep(folder, *arguments):
    command = [sys.executable, "-m", "wattsweep", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def marked_processes(mark):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("TEST_MARK") == mark:
                found.append(process)
    return found


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Runs behind a proxy that forwards nothing, and watches the sockets of all it starts."""
    folder, mark = tmp_path_factory.mktemp("a user's folder"), uuid.uuid4().hex
    seen = SimpleNamespace(folder=folder, requests=[], addresses=set(), started=set())
    seen.ray_folder, seen.ray_logs, seen.file_limits = tmp_path_factory.mktemp("ray"), {}, set()
    write_scenario(folder, weeks=15)
    (folder / "tiny.yaml").write_text(SWEEP)

    class Proxy(socketserver.StreamRequestHandler):
        def handle(self):
            seen.requests.append(self.rfile.readline().decode())

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        names = ("HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy")
        env = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_EN", "RAY_US"))}
        env |= dict.fromkeys(names, f"http://127.0.0.1:{proxy.server_address[1]}")
        env |= dict.fromkeys(("NO_PROXY", "no_proxy"), "127.0.0.1,localhost")
        env |= {"TEST_MARK": mark, "HOME": str(tmp_path_factory.mktemp("home"))}
        env["RAY_TMPDIR"] = str(seen.ray_folder)
        command = [sys.executable, "-c", WATCHING_THE_ENVIRONMENT, "run", "tiny.yaml", "--cpus=2"]
        with (folder / "output.txt").open("w") as output:
            driver = psutil.Popen(command, cwd=folder, env=env, stdout=output, stderr=output)
        deadline = time.monotonic() + 400
        while driver.poll() is None and time.monotonic() < deadline:
            with suppress(psutil.Error):
                for process in [driver, *driver.children(recursive=True)]:
                    seen.started.add(process)
                    if process.name() == "raylet" and hasattr(process, "rlimit"):
                        seen.file_limits.add(process.rlimit(psutil.RLIMIT_NOFILE))
                    for link in process.net_connections():
                        seen.addresses |= {end.ip for end in (link.laddr, link.raddr) if end}
            with suppress(OSError):
                for log in seen.ray_folder.glob("*/session_latest/logs/dashboard.log"):
                    seen.ray_logs[log.name] = log.read_text()
            time.sleep(0.3)
        if driver.poll() is None:
            driver.kill()
        proxy.shutdown()
    seen.output = (folder / "output.txt").read_text()
    assert driver.wait() == 0, seen.output
    seen.left = marked_processes(mark) + [
        p for p in seen.started if p.is_running() and p.status() != psutil.STATUS_ZOMBIE
    ]
    return seen


def test_it_contacts_nothing_outside_and_listens_on_loopback_only(sweep):
    # Ray logs this just after the point at which it would have asked which cloud it is on.
    assert "Usage reporting is disabled" in sweep.ray_logs["dashboard.log"]
    assert sweep.requests == []
    assert sweep.addresses
    assert sweep.addresses <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}


def test_the_environment_changes_only_while_no_thread_can_read_it(sweep):
    changes = (sweep.folder / "environment.txt").read_text().splitlines()
    assert changes.count("RAY_AUTH_TOKEN alone") == 2
    assert [c for c in changes if c.endswith("raced")] == []


def test_rays_daemons_may_open_many_files(sweep):
    assert all(soft == min(hard, 65_536) for soft, hard in sweep.file_limits)
    assert sweep.file_limits or sys.platform != "linux"


def test_it_leaves_no_process_or_file_behind(sweep):
    assert sweep.ray_logs
    assert not list(sweep.ray_folder.glob("ws-*"))
    assert len(sweep.started) > 3
    assert sweep.left == []


def test_it_prints_a_leaderboard_and_what_to_type_next_and_no_noise(sweep):
    assert "wattsweep export tiny --to policy" in sweep.output
    assert "self-consumption" in sweep.output
    assert not {"INFO", "WARNING", "Warning", "Traceback"} & set(sweep.output.split())


def test_mlflow_holds_the_sweep_its_agents_and_their_trials(sweep):
    client = Tracking.at(sweep.folder / "wattsweep-runs").client()
    runs = client.search_runs([client.get_experiment_by_name("tiny").experiment_id])
    by_name = {run.info.run_name: run for run in runs}
    assert len(by_name) == len(runs) == 1 + 6 + (6 + 2) + (1 + 1)
    assert all(run.info.status != "RUNNING" for run in runs)

    top, agent = by_name["tiny"], by_name["q-learning"]
    assert {"seed", "hash.house.data", "version.ray"} <= top.data.params.keys()
    assert "sweep.yaml" in {item.path for item in client.list_artifacts(top.info.run_id)}
    assert agent.data.tags["mlflow.parentRunId"] == top.info.run_id
    assert agent.data.metrics.keys() == by_name["time-of-use"].data.metrics.keys()
    for number in range(6):
        trial = by_name[f"q-learning-00{number}"]
        curve = client.get_metric_history(trial.info.run_id, "validation/saving_share")
        assert trial.data.tags["mlflow.parentRunId"] == agent.info.run_id
        assert len(curve) in {"complete": [10], "pruned": [3, 6]}[trial.data.tags["status"]]
        assert 0.01 <= float(trial.data.params["learning_rate"]) <= 0.8
        assert any(item.is_dir for item in client.list_artifacts(trial.info.run_id, "checkpoint"))


def test_the_exported_bundle_gives_the_leaderboards_bill_in_a_fresh_process(sweep):
    board = json.loads(wattsweep(sweep.folder, "compare", "tiny", "--json").stdout)
    row = next(row for row in board["agents"] if row["agent"] == "q-learning")
    assert board["winner"] != "optimal"
    assert row["trials"] == 6
    assert row["interval"][0] <= row["saving_share"] <= row["interval"][1]

    wattsweep(sweep.folder, "export", "tiny", "--to", "out", "--agent", "q-learning")
    scored = wattsweep(sweep.folder, "evaluate", "out", "--scenario", "house.yaml", "--json")
    assert json.loads(scored.stdout)["bill"] == pytest.approx(row["exported_bill"], abs=1e-9)


def test_bad_input_exits_2_before_anything_starts(tmp_path):
    write_scenario(tmp_path, weeks=2)
    done = wattsweep(tmp_path, "run", "quickstart", "--scenario", "house.yaml")
    assert done.returncode == 2
    assert "too little data" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "wattsweep-runs").exists()


def test_help_imports_nothing_heavy():
    script = "import sys, wattsweep.cli.main; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
