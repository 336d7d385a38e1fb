"""The reference describes every key and public argument, and is that of today's code."""

import inspect
import re
import runpy
import subprocess
import sys
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path

import pytest
from pydantic import BaseModel

FOLDER = Path(__file__).parents[1] / "docs/reference"


@pytest.fixture(scope="module")
def generate():
    return runpy.run_path(str(FOLDER / "generate.py"))


def undescribed(public, described_keys):
    """A record may describe its fields in any of its docstrings. All else needs `Args:`."""
    text = inspect.cleandoc(public.__doc__ or "")
    listed = re.findall(r"^    \**([\w, ]+): \S", text, re.MULTILINE)
    described = {name for names in listed for name in names.split(", ")}
    if inspect.isclass(public):
        if issubclass(public, BaseModel | tuple) or is_dataclass(public):
            fields = described_keys(public)
            described |= {*fields, *re.findall(r"`(\w+)`", " ".join([text, *fields.values()]))}
        elif "__init__" not in vars(public):
            return set()
    return set(inspect.signature(public).parameters) - described


def test_every_public_argument_is_described(generate):
    lacking = {}
    for package in map(import_module, generate["PACKAGES"]):
        for name in package.__all__:
            public = getattr(package, name)
            if inspect.isfunction(public) or inspect.isclass(public):
                lacking[name] = undescribed(public, generate["described_keys"])
    assert {name: missing for name, missing in lacking.items() if missing} == {}


def test_a_key_without_a_docstring_is_refused(generate):
    class Bare(BaseModel):
        size: int = 1

    with pytest.raises(LookupError, match=r"Bare\.size has no docstring"):
        list(generate["sections"](Bare, "", {}))


def test_the_committed_reference_is_current():
    """In a fresh process, because other tests register features and reward terms."""
    command = [sys.executable, FOLDER / "generate.py", "--check"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
