"""`ray start`, without its calls to cloud metadata addresses and its usage reports."""

import os
import sysconfig
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from wattsweep.home import DEFAULT_HOME, HOME_VARIABLE, find_home
from wattsweep.runner.environment import (
    LOOPBACK_ONLY,
    QUIET,
    environment,
    home_at,
    make_private_home,
)
from wattsweep_envs.support.errors import InputError

STOP_WAIT_S = 60
"""How long a stopped job may take to close its MLflow runs. Ray allows three seconds."""
OPEN_FILES = 65_536


def run_node(ray_options: Sequence[str]) -> None:
    """Be a node of a cluster, until a signal comes or one of Ray's daemons dies."""
    if not {"--head", "--address"} & {option.partition("=")[0] for option in ray_options}:
        raise InputError("pass --head to start a cluster, or --address HEAD:6379 to join one.")
    with (
        tempfile.TemporaryDirectory(prefix="wattsweep-node-") as scratch,
        environment(_node_environment(Path(scratch))),
    ):
        # Only now, because Ray reads some of its settings as it is imported.
        from ray.exceptions import AuthenticationError
        from ray.scripts.scripts import start

        _allow_open_files()
        if LOOPBACK_ONLY.items() <= os.environ.items():
            _allow_nodes_on_loopback()
        try:
            start.main([*ray_options, "--block"], prog_name="wattsweep node")
        except AuthenticationError:
            raise InputError(
                "this node lacks the cluster's token. Set RAY_AUTH_TOKEN as on the head."
            ) from None
        except Exception as error:  # Ray raises the base class when a daemon is late
            raise OSError(f"the node could not start: {error}") from error


def _allow_open_files() -> None:
    """Raise the limit as `ray.init` does, and `ray start` does not."""
    with suppress(ImportError, ValueError):  # Windows has no limit, and macOS may refuse
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, OPEN_FILES)), hard))


def _allow_nodes_on_loopback() -> None:
    """Ray has one switch for both "stay on loopback" and "one node only". Keep only the first."""
    from ray._private import ray_constants, services

    ray_constants.ENABLE_RAY_CLUSTER = True
    vars(services)["node_ip_address_from_perspective"] = lambda address=None: "127.0.0.1"


def _node_environment(scratch: Path) -> dict[str, str]:
    home = _stand_in_home(scratch)
    results = find_home(os.environ.get(HOME_VARIABLE) or Path.home() / DEFAULT_HOME)
    return {
        **QUIET,
        **home_at(home),
        # Jobs inherit these. They start in a folder that Ray deletes, and through a shell.
        HOME_VARIABLE: str(results.resolve()),
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()]),
        "RAY_JOB_STOP_WAIT_TIME_S": os.environ.get("RAY_JOB_STOP_WAIT_TIME_S", str(STOP_WAIT_S)),
    }


def _stand_in_home(directory: Path) -> Path:
    """Workers and jobs inherit the daemons' HOME, so it links to all that the real one holds."""
    make_private_home(directory)
    for entry in Path.home().glob("*"):
        if not (directory / entry.name).exists():
            (directory / entry.name).symlink_to(entry)
    return directory
