import getpass
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import chdir, contextmanager
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from sites import SPOT, make_frame, write_scenario
from sweeping import run_without_ray
from wattsweep import InputError, export, load_policy
from wattsweep.cli.main import app
from wattsweep.runner.tracking import SweepLog
from wattsweep.scoring.leaderboard import leaderboards_of
from wattsweep_mlflow import Tracking

KINDS = {"q-learning": "onnx", "time-of-use": "rule", "mpc": "planner"}
ASKED = {200: 0.1, 205: 0.5, 208: 0.2, 211: 0.9}
"""The SoC at each row that is to be answered."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("register")
    agents = {
        "q-learning": {"params": {"episodes": 1000}},
        "mpc": {"params": {"scenarios": 2, "horizon_hours": 14}},
    }
    sweep = {"name": "spot", "trials": 1, "seeds": 1, "final_seeds": 1, "agents": agents}
    folder = run_without_ray(home, sweep, write_scenario(home, tariff=SPOT))
    log = SweepLog(folder)
    log.results(leaderboards_of(folder), folder.scores().finished)
    assert log.close("FAILED") is None
    return folder


@pytest.fixture(scope="module")
def exports(folder, tmp_path_factory):
    """Three versions of one model, made from an empty working directory."""
    with chdir(tmp_path_factory.mktemp("work")):
        done = {
            agent: export("spot", folder.home / agent, agent=agent, register="m", home=folder.home)
            for agent in KINDS
        }
        assert list(Path.cwd().iterdir()) == []
    assert "MLFLOW_TRACKING_URI" not in os.environ
    return done


def model_folder(folder, version):
    source = Tracking.at(folder.home).client().get_model_version("m", str(version)).source
    return Path(source.removeprefix("file://"))


def request_table():
    frame = make_frame().iloc[:240].drop(columns="wind")
    table = frame.reset_index(drop=True).assign(soc=pd.Series(ASKED))
    table.loc[max(ASKED) + 1 :, ["load", "pv"]] = np.nan
    return table.assign(time=[time.isoformat() for time in frame.index])


def bundle_kw(directory):
    policy, frame = load_policy(directory), make_frame().iloc[:240]
    history = frame[["load", "pv"]]
    power_kw = [policy.act(history.iloc[: row + 1], soc, frame.spot) for row, soc in ASKED.items()]
    assert len(set(power_kw)) > 1
    return power_kw


@pytest.mark.parametrize("agent", KINDS)
def test_the_model_answers_as_the_bundle_does(folder, exports, agent, monkeypatch):
    from mlflow.pyfunc import load_model

    monkeypatch.setattr(sys, "path", list(sys.path))
    done = exports[agent]
    path = model_folder(folder, done.registration.version)
    assert load_policy(done.directory).manifest["kind"] == KINDS[agent]
    assert not list(path.rglob("*.pkl"))
    model, table = load_model(str(path)), request_table()
    answer = model.predict(table.iloc[::-1])
    assert answer.time.tolist() == table.time[list(ASKED)].tolist()
    assert answer.power_kw.tolist() == bundle_kw(done.directory)
    assert len(model.predict(model.input_example)) == 1


def test_the_newest_version_is_champion_and_names_its_run(folder, exports):
    client = Tracking.at(folder.home).client()
    champion = client.get_model_version_by_alias("m", "champion")
    assert int(champion.version) == exports["mpc"].registration.version == 3
    run = client.get_run(champion.run_id)
    assert (run.info.run_name, run.info.status, len(run.outputs.model_outputs)) == (
        "mpc",
        "FINISHED",
        1,
    )


def test_each_agent_has_its_data_user_description_and_model(folder):
    client = Tracking.at(folder.home).client()
    experiment = [client.get_experiment_by_name("spot").experiment_id]
    runs = {run.info.run_name: run for run in client.search_runs(experiment)}
    for run in runs.values():
        assert run.info.user_id == getpass.getuser()
        assert run.data.tags["mlflow.note.content"]
        (used,) = run.inputs.dataset_inputs
        assert len(pd.read_parquet(json.loads(used.dataset.source)["uri"])) > 0
    models = {model.name: model for model in client.search_logged_models(experiment)}
    for row in leaderboards_of(folder)[0].agents[1:]:
        model = models.pop(row.agent)
        assert (model.status, model.source_run_id) == ("READY", runs[row.agent].info.run_id)
        scores = {metric.key: metric.value for metric in model.metrics}
        assert scores["test/saving_per_year"] == row.saving_per_year
        low, high = row.added_per_year_interval or (None, None)
        assert scores.get("test/added_per_year_low") == low
        assert scores.get("test/added_per_year_high") == high
    assert models == {}


def test_the_registry_may_be_another_store(folder, tmp_path, monkeypatch):
    registry = Tracking.at(tmp_path)
    registry.client()
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", registry.uri)
    done = export("spot", tmp_path / "policy", register="apart", home=folder.home)
    assert f"MLFLOW_REGISTRY_URI={registry.uri} " in done.registration.serve_command
    assert int(registry.client().get_model_version_by_alias("apart", "champion").version) == 1


def test_a_bad_request_says_what_is_wrong(folder, exports, monkeypatch):
    from mlflow.exceptions import MlflowException
    from mlflow.pyfunc import load_model

    monkeypatch.setattr(sys, "path", list(sys.path))
    model, table = load_model(str(model_folder(folder, 2))), request_table()
    for message, bad in {
        "with an offset": table.assign(time=table.time.str[:19]),
        "no row has a soc": table.assign(soc=np.nan),
        "fraction from 0 to 1": table.assign(soc=100 * table.soc),
        "Give a number": table.assign(soc=0.5),
        "two rows": pd.concat([table, table]),
        "spot": table.assign(spot=np.nan),
    }.items():
        with pytest.raises(MlflowException, match=message):
            model.predict(bad)


@contextmanager
def served(command, cwd):
    """Yields a function that posts to the server which `command` starts."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = command.replace("--port 5001", f"--port {port}")
    server = subprocess.Popen(
        command, shell=True, cwd=cwd, env=os.environ | {"PATH": path}, start_new_session=True
    )
    opener, url = build_opener(ProxyHandler({})), f"http://127.0.0.1:{port}/invocations"

    def post(table):
        body = f'{{"dataframe_records": {table.to_json(orient="records", double_precision=15)}}}'
        request = Request(url, body.encode(), {"Content-Type": "application/json"})
        return json.load(opener.open(request, timeout=300))["predictions"]

    try:
        deadline = time.monotonic() + 300
        while server.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.2)
        yield post
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@pytest.mark.cluster
def test_the_printed_command_serves_the_champion(folder, tmp_path):
    arguments = ["export", "spot", "--to", str(tmp_path / "policy"), "--agent", "q-learning"]
    arguments += ["--register", "my battery", "--home", str(folder.home)]
    output = CliRunner().invoke(app, arguments, catch_exceptions=False).output
    assert "version 1 of my battery" in output
    with served(output.splitlines()[-1], tmp_path) as post:
        answers = [row["power_kw"] for row in post(request_table())]
        assert answers == pytest.approx(bundle_kw(tmp_path / "policy"))
        with pytest.raises(HTTPError, match="400"):
            post(request_table().assign(soc=50))
    assert [path.name for path in tmp_path.iterdir()] == ["policy"]


@pytest.mark.parametrize("name", ["", "a/b", "a@b", "a:1", ".."])
def test_a_bad_name_is_refused_before_anything_is_written(folder, tmp_path, name):
    with pytest.raises(InputError, match="--register"):
        export("spot", tmp_path / "policy", register=name, home=folder.home)
    assert list(tmp_path.iterdir()) == []


def test_a_sweep_that_mlflow_lacks_is_refused(folder, tmp_path):
    run_without_ray(folder.home, {"name": "unlogged"}, write_scenario(tmp_path))
    with pytest.raises(InputError, match="wattsweep resume unlogged"):
        export("unlogged", tmp_path / "policy", register="other", home=folder.home)


def test_a_dead_server_is_named_without_its_password(folder, tmp_path, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ada:hunter2@{address}")
        with pytest.raises(InputError, match=f"{address} did not register it") as caught:
            export("spot", tmp_path, register="m", home=folder.home)
    assert "hunter2" not in str(caught.value)
