"""A Ray for this machine alone, started by a process of its own while the driver prepares.

That process has the daemons' variables, so the driver never changes its own for them. It runs
this file as a script, and clears up when the driver ends, however that happens.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from wattsweep.runner.environment import home_at, make_private_home
from wattsweep_mlflow.garbage import collect_seldom

STARTS = 3
"""A node dies unless its agents are up in 15 seconds, which a very busy machine may miss."""

_DAEMON_SETTINGS = {
    # Workers started ahead of time would have the daemons' home, and so go unused.
    "RAY_prestart_worker_first_driver": "0",
    "RAY_enable_worker_prestart": "0",
}
# At Ray's own priority for workers, another busy program starves them until they time out.
_DAEMON_DEFAULTS = {"RAY_worker_niceness": "3"}


class LocalHead:
    """Begins to start Ray at once, and ends all of it with the `with` block."""

    def __init__(self, log_file: Path, cpus: int | None) -> None:
        # Ray's socket paths must be short, so its files cannot live in the results folder.
        scratch = tempfile.mkdtemp(prefix="ws-", dir="/tmp" if os.name == "posix" else None)
        self._scratch, self._log_file = Path(scratch), log_file
        home = home_at(make_private_home(self._scratch / "home"))
        with log_file.open("ab") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__, scratch, str(cpus or "")],
                env={**_DAEMON_DEFAULTS, **os.environ, **_DAEMON_SETTINGS, **home},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                start_new_session=True,  # Ctrl-C is for the driver, which stops in good order
            )

    def wait_for_address(self) -> str:
        assert self._process.stdout is not None
        if address := str(self._process.stdout.readline()).strip():
            return address
        log = self._log_file.read_text(encoding="utf-8", errors="replace")
        cause = log.strip().rpartition("\n")[2]
        raise OSError(f"Ray did not start ({cause}); its log is {self._log_file}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._process, suppress(psutil.NoSuchProcess):
            head = psutil.Process(self._process.pid)
            head.suspend()  # so that it starts nothing more
            _kill([*head.children(recursive=True), head])
        shutil.rmtree(self._scratch, ignore_errors=True)


def _kill(processes: list[psutil.Process]) -> None:
    """Asked to end, some of Ray's daemons take seconds, and none holds anything of value."""
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _serve(scratch: str, cpus: int | None) -> None:
    """Print Ray's address, and keep Ray up until standard input closes."""
    answer = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    collect_seldom()
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    from wattsweep.runner.bare_node import NodeWithoutDashboard

    # Both are for the dashboard, and cost every process time.
    no_metrics: dict[str, Any] = {
        "enable_metrics_collection": False,
        "task_events_report_interval_ms": 0,
    }

    def start(tries_left: int) -> Node:
        settings = RayParams(
            num_cpus=cpus,
            temp_dir=scratch,
            include_dashboard=False,
            no_monitor=True,
            setup_worker_path=str(Path(__file__).with_name("local_worker.py")),
            _system_config=dict(no_metrics),
        )
        try:
            return NodeWithoutDashboard(settings, head=True, shutdown_at_exit=False)
        except Exception:  # Ray raises the base class when a daemon is late
            if tries_left == 1:
                raise
            traceback.print_exc()
            _kill(psutil.Process().children(recursive=True))
            return start(tries_left - 1)

    try:
        node = start(STARTS)
        print(node.gcs_address, file=answer, flush=True)
        sys.stdin.read()
    finally:
        _kill(psutil.Process().children(recursive=True))
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]) if sys.argv[2] else None)
