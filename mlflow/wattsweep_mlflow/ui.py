"""MLflow's UI, served by this very process, so that nothing can outlive it.

`mlflow server` would start a supervisor, workers and a job runner, which a kill leaves behind.
"""

import errno
import logging
import os
import socket
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from importlib.util import find_spec
from typing import Any

import uvicorn

from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.errors import InputError
from wattsweep_mlflow.experiments import RunsView, find_experiment
from wattsweep_mlflow.location import Tracking, client_variables, is_database

LOOPBACK = "127.0.0.1"
SHUTDOWN_S = 2
"""How long a browser's open connections may hold up the exit."""

_SERVER_SETTINGS = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    # What `mlflow server` tells its workers.
    "_MLFLOW_SGI_NAME": "uvicorn",
}


def serve_ui(
    tracking: Tracking, port: int, experiments: Iterable[str], on_ready: Callable[[str], None]
) -> None:
    """Serve until a signal. `on_ready` gets the address of the first experiment that exists."""
    serve_views(tracking, port, [(name, {}) for name in experiments], lambda a, _: on_ready(a))


def serve_views(
    tracking: Tracking,
    port: int,
    choices: Iterable[tuple[str, Mapping[str, RunsView]]],
    on_ready: Callable[[str, dict[str, str]], None],
) -> None:
    """The same, for experiments with views. `on_ready` also gets each view's address, by key."""
    with _listen(port) as listener:
        os.environ.update(client_variables() | _SERVER_SETTINGS)
        try:
            page, queries = _runs_page(tracking, choices)
            app = _application(tracking)
        except InputError:
            raise
        except Exception as error:  # stores and their drivers raise all kinds
            raise InputError(
                f"MLflow at {tracking} cannot be opened ({redact(str(error))[:300]}). "
                "Check MLFLOW_TRACKING_URI and --home."
            ) from None
        address = f"http://{LOOPBACK}:{listener.getsockname()[1]}/{page}"

        class Server(uvicorn.Server):
            async def startup(self, sockets: list[socket.socket] | None = None) -> None:
                await super().startup(sockets)
                on_ready(address, {key: f"{address}&{query}" for key, query in queries.items()})

        # The lifespan hook only tends the containers and job executors of features not used here.
        config = uvicorn.Config(
            app, workers=1, lifespan="off", log_level="error", timeout_graceful_shutdown=SHUTDOWN_S
        )
        Server(config).run([listener])


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        why = (
            "is taken" if error.errno == errno.EADDRINUSE else f"cannot be used ({error.strerror})"
        )
        raise InputError(
            f"port {port} {why}. Pass another --port, or 0 for any free one."
        ) from None


def _runs_page(
    tracking: Tracking, choices: Iterable[tuple[str, Mapping[str, RunsView]]]
) -> tuple[str, dict[str, str]]:
    client = tracking.client()
    for name, views in choices:
        if experiment := find_experiment(client, name)[1]:
            number = experiment.experiment_id
            queries = {key: view.save(client, number, key) for key, view in views.items()}
            # Without a workflow type, the UI shows its menus for language models.
            return f"#/experiments/{number}/runs?workflowType=machine_learning", queries
    return "#/experiments", {}


def _application(tracking: Tracking) -> Any:
    # MLflow builds its application, and its checks of Host and Origin, as it is imported.
    with warnings.catch_warnings(action="ignore"):  # deprecations between MLflow and Starlette
        from mlflow.server import constants, handlers
        from mlflow.server.fastapi_app import app

    registry = tracking.registry_uri or tracking.uri
    if not is_database(registry):  # a server has its own UI
        registry = tracking.uri
    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = tracking.uri
    os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = registry
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = str(tracking.artifact_root)
    with tracking.exclusive():
        handlers.initialize_backend_stores(tracking.uri, registry, tracking.artifact_root)
    _quieten_mlflow()
    return app


def _quieten_mlflow() -> None:
    """Two things that MLflow would report in the terminal as errors, although nothing is wrong."""
    # Each search retries this optional import, and other requests trip on the half-made module.
    if find_spec("flask_wtf") is None:
        sys.modules["mlflow.server.auth"] = None  # type: ignore[assignment]
    # The UI asks for a signed link to every artifact, and fetches it itself when there is none.
    logging.getLogger("mlflow.server.handlers").addFilter(
        lambda record: "Presigned download is not supported" not in record.getMessage()
    )
