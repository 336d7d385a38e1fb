"""The variables that Ray reads, and the safe ways to set them.

Ray's native threads call `getenv`, which crashes the process if another thread is in `setenv`.
So a driver sets its variables once, before any thread starts, and puts them back at the very end.
"""

import os
import secrets
import site
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from wattsweep.home import DEFAULT_HOME, find_home
from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.errors import InputError

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Ray posts one report even to say that reporting is off. Port 9 discards it.
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
HOME_VARIABLES = ("HOME", "USERPROFILE")
"""Where Python looks for `~`: the second on Windows, and the first elsewhere."""

_JOB_CONFIG = "RAY_JOB_CONFIG_JSON_ENV_VAR"
_DASHBOARDS = ("http://", "https://")
_INSTEAD_OF_CLIENT = (
    "For a cluster that this machine is not part of, use `wattsweep submit --address "
    "http://HEAD:8265`."
)
# Ray sets these itself after its threads have started, which is harmless if nothing changes.
_SET_BY_RAY = {"PYTHONBREAKPOINT": "ray.util.rpdb._driver_set_trace", "RAY_CLIENT_MODE": "0"}


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    """Set variables for the block. Enter it before any thread starts."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def cluster_address(address: str | None) -> str | None:
    """The cluster to join, or None if there is none. RAY_ADDRESS counts as it does for Ray."""
    if is_ray_running():
        if sys.modules["ray"].util.client.ray.is_connected():
            raise InputError(
                "this process is connected to Ray through Ray Client (ray://), on which a sweep "
                f"cannot run. Call ray.shutdown() first. {_INSTEAD_OF_CLIENT}"
            )
        return None
    given, inherited = "--address ", os.environ.get("RAY_ADDRESS", "")
    # With a dashboard's address, the variable is meant for `ray job`, and no driver can join it.
    if address in (None, "", "auto") and inherited and not inherited.startswith(_DASHBOARDS):
        given, address = "RAY_ADDRESS=", inherited
    if address and "://" in address:
        raise InputError(
            f"{given}{redact(address)}: give the head node as HOST:PORT, or auto; or local for "
            f"this machine alone. {_INSTEAD_OF_CLIENT}"
        )
    return None if address == "local" else address or None


def driver_environment(address: str | None) -> AbstractContextManager[None]:
    """All that a driver sets, to join the cluster at `address` or else to start its own Ray."""
    if is_ray_running():
        return environment({})
    if address:
        # For `auto`, Ray would take a dashboard's address from the variable.
        return environment(QUIET | _SET_BY_RAY | {"RAY_ADDRESS": address})
    # Loopback only, and a token that other users of this machine do not have.
    private = LOOPBACK_ONLY | {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
    # In a Ray job, the job's runtime environment is on a cluster that this Ray is no part of.
    no_job = {_JOB_CONFIG: "{}"} if _JOB_CONFIG in os.environ else {}
    return environment(QUIET | _SET_BY_RAY | private | no_job)


def is_ray_running() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def is_in_job_folder() -> bool:
    """Whether the working directory is a Ray job's, which Ray deletes when the job leaves Ray."""
    return _JOB_CONFIG in os.environ and "working_dir_files" in Path.cwd().parts


def lasting_home(home: str | Path | None) -> Path:
    """The results folder, which must outlast a Ray job's working directory."""
    results = find_home(home)
    if results.is_absolute() or not is_in_job_folder():
        return results
    if results != DEFAULT_HOME:
        raise InputError(
            f"--home {results} is in the job's working directory, which Ray deletes. "
            "Give a whole path, from /."
        )
    return Path.home() / results


def make_private_home(directory: Path) -> Path:
    """A home for Ray's daemons. Unless it holds this file, they ask cloud metadata addresses."""
    directory.mkdir(parents=True, exist_ok=True)
    (directory / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    return directory


def home_at(directory: Path) -> dict[str, str]:
    """The variables that move a process's `~`, without hiding what `pip --user` installed."""
    return dict.fromkeys(HOME_VARIABLES, str(directory)) | {"PYTHONUSERBASE": site.getuserbase()}
