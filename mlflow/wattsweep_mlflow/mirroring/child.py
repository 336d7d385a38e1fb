"""Starting the process that writes to MLflow. It imports MLflow while it waits for its settings."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from wattsweep_mlflow.location import client_variables

_waiting: list[subprocess.Popen[bytes]] = []


@contextmanager
def started_early() -> Iterator[None]:
    """Have a process ready for the first writer of the block, on a core that would be idle."""
    child = _start()
    _waiting.append(child)
    try:
        yield
    finally:
        if child in _waiting:
            _waiting.remove(child)
            with child:
                child.kill()


def take_or_start() -> subprocess.Popen[bytes]:
    return _waiting.pop() if _waiting else _start()


def _start() -> subprocess.Popen[bytes]:
    imports = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "wattsweep_mlflow.mirroring"],
        env=os.environ | client_variables() | imports,
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        # Out of reach of Ctrl-C, after which it must still mark runs as stopped.
        process_group=0 if os.name == "posix" else None,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
