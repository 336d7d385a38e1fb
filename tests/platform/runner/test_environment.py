import ntpath
import os
import posixpath
import subprocess
import sys
from pathlib import Path

import pytest

import wattsweep
from wattsweep.runner.environment import cluster_address, home_at, lasting_home, make_private_home
from wattsweep_envs import InputError
from wattsweep_envs.support.variables import seen_by_python


@pytest.mark.parametrize("paths", [posixpath, ntpath])
def test_the_file_that_keeps_ray_from_asking_is_found_on_any_system(paths, tmp_path, monkeypatch):
    for name, value in home_at(make_private_home(tmp_path)).items():
        monkeypatch.setenv(name, value)
    assert os.path.exists(paths.expanduser("~/ray_bootstrap_config.yaml"))  # noqa: PTH110


@pytest.mark.parametrize(
    ("given", "inherited", "joined"),
    [
        (None, "", None),
        (None, "head:6379", "head:6379"),
        ("auto", "head:6379", "head:6379"),
        ("other:6379", "head:6379", "other:6379"),
        ("local", "head:6379", None),
        (None, "local", None),
        (None, "http://head:8265", None),
        ("auto", "http://head:8265", "auto"),
    ],
)
def test_which_cluster_is_joined(given, inherited, joined, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", inherited)
    assert cluster_address(given) == joined


@pytest.mark.parametrize("way", ["argument", "variable", "session"])
def test_ray_client_is_refused_with_the_remedy(way, tmp_path, monkeypatch):
    client = "ray://127.0.0.1:10001"
    if way == "variable":
        monkeypatch.setenv("RAY_ADDRESS", client)
    elif way == "session":
        import ray

        monkeypatch.setattr(ray, "is_initialized", lambda: True)
        monkeypatch.setattr(type(ray.util.client.ray), "is_connected", lambda self: True)
    with pytest.raises(InputError, match=r"ray://.*wattsweep submit"):
        wattsweep.run("quickstart", home=tmp_path, address=client if way == "argument" else None)
    assert not list(tmp_path.iterdir())


def test_results_are_not_kept_in_the_folder_of_a_ray_job(tmp_path, monkeypatch):
    (job_folder := tmp_path / "working_dir_files" / "_ray_pkg_0").mkdir(parents=True)
    monkeypatch.chdir(job_folder)
    monkeypatch.setenv("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")
    assert lasting_home(None) == Path.home() / "wattsweep-runs"
    assert lasting_home(tmp_path) == tmp_path
    with pytest.raises(InputError, match="which Ray deletes"):
        lasting_home("runs")


def test_a_variable_for_python_alone_leaves_the_real_environment_as_it_is(monkeypatch):
    monkeypatch.setenv("KEPT", "before")
    inherited = [
        sys.executable,
        "-S",
        "-c",
        "import os; print(os.getenv('KEPT'), os.getenv('NEW'))",
    ]
    with seen_by_python({"KEPT": "within", "NEW": "within"}):
        assert os.getenv("KEPT") == os.getenv("NEW") == "within"
        assert subprocess.check_output(inherited, text=True).split() == ["before", "None"]
    assert (os.getenv("KEPT"), os.getenv("NEW")) == ("before", None)
