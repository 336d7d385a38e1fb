"""A released name still works, and says once what it is called now."""

import subprocess
import sys
from importlib import import_module

import pytest

from wattsweep_envs.released_paths import MOVED, RENAMED

PROGRAM = """
from wattsweep.scoring.yardstick import Yardstick
from wattsweep.scoring.yardstick import Yardstick
from wattsweep_envs.scenarios.splits import Deal, Splits
from wattsweep_envs import Scenario
assert Deal is Splits and Yardstick.__name__ == "Scorer"
scenario = Scenario(None, None, None, "its splits", "here")
assert scenario.deal == scenario.deal == "its splits"
"""


def test_an_old_name_warns_once_at_the_users_line_and_names_its_successor():
    ran = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert ran.stderr.splitlines() == [
        f"<string>:{line}: DeprecationWarning: {old} is now {new}."
        for line, old, new in [
            (2, "wattsweep.scoring.yardstick", "wattsweep.scoring.scorer"),
            (2, "Yardstick", "wattsweep.scoring.scorer.Scorer"),
            (4, "Deal", "wattsweep_envs.scenarios.splits.Splits"),
            (8, "Scenario.deal", "Scenario.splits"),
        ]
    ]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("now", RENAMED)
def test_an_old_name_is_its_successor(now):
    if now.endswith("files.cells"):
        import_module("wattsweep_envs.series.tables.cells")
    module = import_module(next((old for old, new in MOVED.items() if new == now), now))
    for old, new in RENAMED[now].items():
        assert getattr(module, old) is getattr(module, new)
