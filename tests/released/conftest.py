"""What the released programs run on. This may follow the code; the tests and answers may not."""

import contextlib
import io
import json
import runpy
import shlex
import sys

import pytest

from registering import forget_plugins
from sweeping import run_trials
from wattsweep.runner import launch

TOLERANCE = 1e-4
"""Relative, or absolute near zero: room for float32 and for another CPU's order of sums."""


@pytest.fixture(scope="module", autouse=True)
def sweeps_without_ray():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(launch, "_run_trials", lambda folder, *rest: run_trials(folder))
        yield


@pytest.fixture(scope="module", autouse=True)
def plugins_end_with_the_program():
    yield
    forget_plugins()


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """One for all tests, because a new MLflow database takes seconds."""
    return tmp_path_factory.mktemp("runs")


@pytest.fixture
def command(home, monkeypatch):
    """Runs a line as `python -m wattsweep` does, but in this process, and returns its output."""
    monkeypatch.setenv("WATTSWEEP_HOME", str(home))

    def run(line, exit_code=0):
        monkeypatch.setattr(sys, "argv", ["wattsweep", *shlex.split(line)])
        with contextlib.redirect_stdout(io.StringIO()) as output, pytest.raises(SystemExit) as end:
            runpy.run_module("wattsweep", run_name="__main__")
        assert (end.value.code or 0) == exit_code, output.getvalue()
        return output.getvalue()

    return run


@pytest.fixture(scope="module")
def as_released(request):
    """Asserts that an answer holds all of the one that the release gave under that name."""
    answers = json.loads(request.path.with_name("answers.json").read_text(encoding="utf-8"))
    return lambda name, answer: assert_holds(answers[name], answer, name)


def assert_holds(released, answer, where):
    if isinstance(released, dict):
        missing = released.keys() - answer.keys()
        assert not missing, f"{where} has lost {sorted(missing)}"
        for key, value in released.items():
            assert_holds(value, answer[key], f"{where}.{key}")
    elif isinstance(released, list):
        assert len(answer) == len(released), where
        for index, (value, item) in enumerate(zip(released, answer, strict=True)):
            assert_holds(value, item, f"{where}[{index}]")
    elif isinstance(released, float):
        assert answer == pytest.approx(released, rel=TOLERANCE, abs=TOLERANCE), where
    else:
        assert answer == released, where
