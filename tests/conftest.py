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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests that share one cluster take turns on it, beside all the others."""
    for item in items:
        if "stack" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("stack"))
