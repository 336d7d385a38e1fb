"""Where MLflow keeps its runs, and a client for it that contacts nothing else."""

import logging
import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self
from urllib.parse import quote, urlsplit

from filelock import FileLock

from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.variables import seen_by_python

if TYPE_CHECKING:
    from mlflow import MlflowClient

DATABASE, ARTIFACTS = "mlflow.db", "mlartifacts"
RESERVED_NAMES = (DATABASE, ARTIFACTS)

OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
_CLIENT_DEFAULTS = {
    # MLflow's own retries hold a call to a dead server for four minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
}


def client_variables() -> dict[str, str]:
    """Our settings for MLflow's client, less those that the user has made."""
    return {k: v for k, v in _CLIENT_DEFAULTS.items() if k not in os.environ} | OFFLINE


def is_database(uri: str) -> bool:
    return uri.startswith(("sqlite", "postgresql", "mysql", "mssql"))


@dataclass(frozen=True)
class Tracking:
    """MLflow's stores, for one results folder.

    Args:
        uri: The tracking store, which is a server or a database.
        home: The results folder. It holds the artifacts, unless `uri` is a server.
        registry_uri: The model registry, if that is not in the tracking store.
    """

    uri: str
    home: Path
    registry_uri: str | None = None

    @classmethod
    def at(cls, home: Path) -> Self:
        """Those that `MLFLOW_TRACKING_URI` and `MLFLOW_REGISTRY_URI` name, or SQLite in `home`."""
        home = home.resolve()
        uri = os.environ.get("MLFLOW_TRACKING_URI")
        if not uri or _is_refused_folder(uri):
            uri = _embedded_uri(home)
        return cls(uri, home, os.environ.get("MLFLOW_REGISTRY_URI") or None)

    def __repr__(self) -> str:
        return redact(self.uri)

    @property
    def is_embedded(self) -> bool:
        return self.uri == _embedded_uri(self.home)

    @property
    def notice(self) -> str | None:
        """Why the runs are not where `MLFLOW_TRACKING_URI` says, if they are not."""
        asked = os.environ.get("MLFLOW_TRACKING_URI")
        if not (asked and self.is_embedded and _is_refused_folder(asked)):
            return None
        return (
            f"MLFLOW_TRACKING_URI={redact(asked)} is a folder, in which MLflow no longer keeps "
            f"runs, so they go to {self.home / DATABASE}. Unset it, or name a database "
            "(sqlite:///FILE) or a server (http://HOST:PORT)."
        )

    @property
    def is_server(self) -> bool:
        return not is_database(self.uri)

    @property
    def artifact_root(self) -> str | None:
        """A server decides this for itself."""
        return None if self.is_server else (self.home / ARTIFACTS).as_uri()

    def exclusive(self) -> AbstractContextManager[object]:
        """Two processes that create or move a SQLite store together break it."""
        if not self.uri.startswith("sqlite"):
            return nullcontext()
        self.home.mkdir(parents=True, exist_ok=True)
        return FileLock(self.home / ".mlflow.lock")

    def settings(self) -> AbstractContextManager[None]:
        """MLflow reads its retries and timeouts at each call: ours hold inside this block only."""
        return seen_by_python(client_variables())

    def client(self) -> "MlflowClient":
        with self.settings():
            from mlflow import MlflowClient
            from mlflow.exceptions import MlflowException

            from wattsweep_mlflow import database

            logging.getLogger("alembic").setLevel(logging.ERROR)
            # It logs a traceback for each error that it also raises, such as a full disk.
            logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)
            with self.exclusive(), database.one_creator(self.uri):
                if self.is_embedded:
                    database.create_sqlite(self.home / DATABASE)
                    database.follow_move(self.home / DATABASE, self.home / ARTIFACTS)
                try:
                    return MlflowClient(self.uri, self.registry_uri or self.uri)
                except MlflowException as error:
                    # MLflow upgrades a store by itself only when a table is missing.
                    if not (self.is_embedded and "mlflow db upgrade" in error.message):
                        raise
                database.upgrade_sqlite(self.home / DATABASE)
                return MlflowClient(self.uri, self.registry_uri or self.uri)


def _is_refused_folder(uri: str) -> bool:
    """MLflow keeps runs in a folder only for those who insist."""
    if os.environ.get("MLFLOW_ALLOW_FILE_STORE", "").lower() in ("true", "1"):
        return False
    scheme = urlsplit(uri).scheme  # one letter is a drive on Windows
    return (scheme == "file" or len(scheme) < 2) and not uri.startswith("databricks")


def _embedded_uri(home: Path) -> str:
    return "sqlite:///" + quote((home / DATABASE).as_posix(), safe="/: ")
