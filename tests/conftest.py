import inspect
import os
import sys
import traceback

import pytest
from hypothesis import HealthCheck, settings

from wattsweep_mlflow.garbage import collect_seldom

collect_seldom()

# Some tests import these libraries directly, past the code that turns their telemetry off.
os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", ORT_DISABLE_TELEMETRY="1")
# Ray lowers its workers' priority, so tests running beside them would starve them.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
for variable in ("MLFLOW_TRACKING_URI", "WATTSWEEP_HOME", "RAY_ADDRESS"):
    os.environ.pop(variable, None)

# The first example of a property pays for Numba's compilation.
settings.register_profile(
    "repeatable", deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


def stack_without_sources(context=1):
    frames = traceback.walk_stack(sys._getframe(1))
    return [
        inspect.FrameInfo(frame, frame.f_code.co_filename, line, frame.f_code.co_name, None, None)
        for frame, line in frames
    ]


# Each of RLlib's connectors reads the stack as it is built, which under pytest takes a second.
inspect.stack = stack_without_sources


END_TO_END = (
    "tests/agents/interface/test_every_agent_on_every_preset.py",
    "tests/mlflow_mirror/",
    "tests/platform/live/test_loop.py",
    "tests/platform/report/",
    "tests/platform/runner/coordination/test_coordinator.py",
    "tests/platform/sizing/test_size.py",
    "tests/platform/test_end_to_end.py",
    "tests/platform/test_extending.py",
    "tests/released/",
    "tests/test_docs.py",
    "tests/test_released_formats.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests that share one cluster take turns on it, beside all the others."""
    for item in items:
        if item.nodeid.startswith(END_TO_END) and not item.get_closest_marker("cluster"):
            item.add_marker(pytest.mark.end_to_end)
        if "stack" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("stack"))
