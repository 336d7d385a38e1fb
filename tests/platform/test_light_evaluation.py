"""A rule on a year of hours is scored without starting Numba, and with the same answer."""

import json
import subprocess
import sys

import numba  # noqa: F401 (so that this process compiles)
import pytest

import wattsweep
from sites import write_scenario

SCRIPT = """
import json, sys, wattsweep
scores = [wattsweep.evaluate(rule, site) for rule in sys.argv[1].split() for site in sys.argv[2:]]
print(json.dumps([sorted({"numba", "optuna"} & set(sys.modules)), scores]))
"""
RULES = ("time-of-use", "self-consumption")


def test_plain_python_gives_the_compiled_scores(tmp_path):
    sites = [write_scenario(tmp_path), write_scenario(tmp_path, name="installed", control={})]
    output = subprocess.check_output([sys.executable, "-c", SCRIPT, " ".join(RULES), *sites])
    imported, plain = json.loads(output)
    assert imported == []
    compiled = [wattsweep.evaluate(rule, site) for rule in RULES for site in sites]
    for ours, theirs in zip(plain, compiled, strict=True):
        assert ours["measures"] == pytest.approx(theirs["measures"], rel=1e-12)
        assert ours["optimal_bill"] == pytest.approx(theirs["optimal_bill"], rel=1e-12)
