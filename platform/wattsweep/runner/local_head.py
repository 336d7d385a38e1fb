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
from typing import Self

import psutil

from wattsweep.runner.environment import home_at, make_private_home
from wattsweep_envs.support.errors import InputError
from wattsweep_mlflow.garbage import collect_seldom

STARTS = 3
"""A node dies unless its agents are up in 15 seconds, which a very busy machine may miss."""
MAX_FOLDER_BYTES = 38
"""Ray puts sockets 64 bytes below its folder, and a socket's path may have about 103."""

_DAEMON_SETTINGS = {
    # Workers started ahead of time would have the daemons' home, and so go unused.
    "RAY_prestart_worker_first_driver": "0",
    "RAY_enable_worker_prestart": "0",
}
_DAEMON_DEFAULTS = {
    # At Ray's own priority for workers, another busy program starves them until they time out.
    "RAY_worker_niceness": "3",
    # Both are for the dashboard, and cost every process time.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}


class LocalHead:
    """Begins to start Ray at once, and ends all of it with the `with` block."""

    def __init__(self, log_file: Path | None, cpus: int | None) -> None:
        self._scratch = _make_scratch()
        self._log_file, self._is_log_kept = log_file or self._scratch / "head.log", bool(log_file)
        home = home_at(make_private_home(self._scratch / "home"))
        with self._log_file.open("ab") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__, self._scratch, str(cpus or "")],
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
        where = f"; its log is {self._log_file}" if self._is_log_kept else ""
        raise OSError(f"Ray did not start ({cause}){where}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._process, suppress(psutil.NoSuchProcess):
            head = psutil.Process(self._process.pid)
            head.suspend()  # so that it starts nothing more
            _kill([*head.children(recursive=True), head])
        _remove_scratch(self._scratch)


def _make_scratch() -> Path:
    """A folder for Ray's files, in RAY_TMPDIR if that is set. A long path gets a short link."""
    short = "/tmp" if os.name == "posix" else tempfile.gettempdir()
    parent = Path(os.environ.get("RAY_TMPDIR") or short).absolute()
    try:
        parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix="ws-", dir=parent))
    except OSError as error:
        raise InputError(
            f"Ray cannot keep its files in {parent}: {error.strerror}. "
            "Set RAY_TMPDIR to another folder."
        ) from None
    if os.name != "posix" or len(bytes(scratch)) <= MAX_FOLDER_BYTES:
        return scratch
    link = Path(short, scratch.name)
    link.symlink_to(scratch)
    return link


def _remove_scratch(scratch: Path) -> None:
    shutil.rmtree(scratch.resolve(), ignore_errors=True)
    if scratch.is_symlink():
        scratch.unlink()


def _kill(processes: list[psutil.Process]) -> None:
    """Asked to end, some of Ray's daemons take seconds, and none holds anything of value."""
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _start(scratch: Path, cpus: int | None, tries_left: int) -> str:
    import ray

    try:
        ray.init(
            "local",
            num_cpus=cpus,
            include_dashboard=False,
            log_to_driver=False,
            _temp_dir=str(scratch),
        )
    except Exception:  # Ray raises the base class when a daemon is late
        if tries_left == 1:
            raise
        traceback.print_exc()
        _kill(psutil.Process().children(recursive=True))
        ray.shutdown()
        return _start(scratch, cpus, tries_left - 1)
    return str(ray.get_runtime_context().gcs_address)


def _serve(scratch: Path, cpus: int | None) -> None:
    """Print Ray's address, and keep Ray up until standard input closes."""
    answer = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    collect_seldom()
    try:
        print(_start(scratch, cpus, STARTS), file=answer, flush=True)
        sys.stdin.read()
    except Exception:
        traceback.print_exc()
    finally:
        _kill(psutil.Process().children(recursive=True))
        _remove_scratch(scratch)
        os._exit(0)  # Ray's own ending would wait for the daemons that are gone


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2] else None)
