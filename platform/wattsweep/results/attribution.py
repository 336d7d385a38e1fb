"""`mlflow.json`: whose sweep this is in MLflow, and in which experiment."""

import getpass
import os
from contextlib import suppress
from typing import Self

from pydantic import BaseModel

from wattsweep.results.folder import SweepFolder
from wattsweep.results.redundant_files import RedundantFiles
from wattsweep_envs.support.errors import InputError

_FILE = "mlflow.json"
_VARIABLE = "MLFLOW_EXPERIMENT_NAME"
_MAX_NAME = 250
"""MLflow's databases hold 256 characters, and a deleted experiment's name gets a number."""


class Attribution(BaseModel):
    """It travels with the folder, so a submitted sweep is its sender's and not the cluster's."""

    user: str
    experiment: str | None = None
    """None for the sweep's own name."""

    @classmethod
    def of(cls, folder: SweepFolder) -> Self:
        files = RedundantFiles(folder.path)
        return files.record(_FILE, cls) if files.exists(_FILE) else cls(user=_current_user())


def experiment_of(folder: SweepFolder) -> str:
    return Attribution.of(folder).experiment or folder.name


def attribute(folder: SweepFolder, experiment: str | None) -> None:
    """Remember `experiment`, and the user unless the folder has one."""
    attribution = Attribution(user=Attribution.of(folder).user, experiment=experiment)
    RedundantFiles(folder.path).write(_FILE, attribution)


def wanted_experiment(name: str | None) -> str | None:
    """That of a new sweep: the one that was asked for, or else the one that MLflow would take."""
    source = "--experiment"
    if name is None:
        name, source = os.environ.get(_VARIABLE) or None, _VARIABLE
    check_experiment(name, source)
    return name


def check_experiment(name: str | None, source: str = "--experiment") -> None:
    if name is not None and not (name.strip() and name.isprintable() and len(name) <= _MAX_NAME):
        raise InputError(
            f"{source} {name[:40]!r}: give a name of 1 to {_MAX_NAME} printable characters, "
            "such as batteries or /Users/me/batteries."
        )


def _current_user() -> str:
    with suppress(KeyError, OSError):  # a container's user may have no name
        return os.environ.get("MLFLOW_TRACKING_USERNAME") or getpass.getuser()
    return "unknown"
