import subprocess
import sys

import pytest

PROGRAM = """
import atexit, gc, sys
from wattsweep_mlflow.garbage import collect_seldom

atexit.register(lambda: print(gc.get_freeze_count() > before))
before = gc.get_freeze_count()
collect_seldom()
sys.modules[sys.argv[1]] = sys
"""


@pytest.mark.parametrize(("imported", "is_skipped"), [("other", True), ("triton", False)])
def test_the_last_collection_is_skipped_unless_triton_would_report_leaks(imported, is_skipped):
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM, imported], text=True)
    assert printed.strip() == str(is_skipped)
