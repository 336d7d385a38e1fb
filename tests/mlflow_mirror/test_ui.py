import json
import os
import re
import signal
import socket
import subprocess
import sys
from unittest.mock import patch
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest

import wattsweep
from sites import write_scenario
from sweeping import run_without_ray
from wattsweep import InputError
from wattsweep.cli.ui import ui
from wattsweep.runner.tracking import SweepLog
from wattsweep.scoring.leaderboard import leaderboards_of
from wattsweep_mlflow import Tracking


@pytest.fixture(autouse=True)
def own_environment():
    with patch.dict(os.environ):
        yield


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("ui")
    for name in ("older", "newer"):
        folder = run_without_ray(home, {"name": name}, write_scenario(home))
        log = SweepLog(folder)
        log.results(leaderboards_of(folder), folder.scores().finished)
        assert log.close("FAILED") is None
    return home


def get(url):
    with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
        return response.read()


@pytest.mark.cluster
def test_one_process_serves_the_latest_sweep_on_loopback(home, tmp_path):
    command = [sys.executable, "-m", "wattsweep", "ui", "--port", "0", "--home", home]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as server:
        try:
            root, number = re.search(
                r"(http\S+)/#/experiments/(\d+)/runs", next(server.stdout)
            ).groups()
            answer = get(f"{root}/api/2.0/mlflow/experiments/get?experiment_id={number}")
            assert json.loads(answer)["experiment"]["name"] == "newer"
            tags = {tag["key"]: tag["value"] for tag in json.loads(answer)["experiment"]["tags"]}
            assert "viewStateShareKey=curves" in next(server.stdout)
            view = json.loads(tags["mlflow.sharedViewState.leaderboard"])
            order = [f"{view['orderByKey']} DESC"]
            shown = (
                Tracking.at(home)
                .client()
                .search_runs([number], view["searchFilter"], order_by=order)
            )
            rows = wattsweep.compare("newer", home=home).leaderboards[0].agents
            assert [run.data.metrics["validation/saving_share"] for run in shown] == [
                row.validation_share for row in rows
            ]
            assert b"MLflow" in get(root)
            run_id = next(home.glob("mlartifacts/*/artifacts/report.html")).parents[1].name
            assert b"Leaderboard" in get(f"{root}/get-artifact?path=report.html&run_uuid={run_id}")
            process = psutil.Process(server.pid)
            assert {c.laddr.ip for c in process.net_connections()} == {"127.0.0.1"}
            # With no child, not even kill -9 can leave one behind.
            assert process.children(recursive=True) == []
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
            assert server.stderr.read() == ""
        finally:
            server.kill()
    assert list(tmp_path.iterdir()) == []


def test_a_taken_port_is_refused(home):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port} is taken. Pass another --port"):
            ui(port, home)


def test_no_results_are_refused_and_none_are_made(tmp_path):
    with pytest.raises(InputError, match=r"no MLflow results in .* wattsweep run"):
        ui(0, tmp_path / "runs")
    assert list(tmp_path.iterdir()) == []


def test_a_damaged_store_is_refused(tmp_path):
    (tmp_path / "mlflow.db").write_text("This is not a database.")
    with pytest.raises(InputError, match="cannot be opened"):
        ui(0, tmp_path)


def test_a_server_is_named_without_its_password(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://ada:hunter2@127.0.0.1:5999")
    ui(0, tmp_path)
    assert capsys.readouterr().out.endswith(": http://***@127.0.0.1:5999\n")
