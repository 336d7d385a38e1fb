"""A bundle as one of MLflow's logged models, beside the run that it came from."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from wattsweep_mlflow.location import ARTIFACTS, Tracking

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import LoggedModel, Metric, Run

_BUNDLE_TAG = "wattsweep.bundle"
_COPIED_TAGS = ("sweep", "scenario", "mlflow.user")


def log_policy(tracking: Tracking, client: "MlflowClient", run_id: str, bundle: Path) -> str:
    """The id of the run's model, which is logged, with the run's scores, unless it is there.

    This is what `mlflow.pyfunc.log_model` does, without changing the process's tracking URI.
    """
    from mlflow.entities import LoggedModelOutput

    from wattsweep_mlflow import database

    run = client.get_run(run_id)
    logged = _find(client, run) or _create(client, run, bundle)
    model_id: str = logged.model_id
    artifacts = tracking.home / ARTIFACTS
    if not tracking.is_server and database.is_other_home(logged.artifact_location, artifacts):
        folder = artifacts / "models" / model_id / "artifacts"
        database.set_folder(tracking.uri, "model", model_id, folder)
        logged = client.get_logged_model(model_id)
    elif logged.status == "READY":
        return model_id
    if not logged.metrics:
        client.log_batch(run_id, _scores(run, model_id))
    outputs = run.outputs.model_outputs if run.outputs else []
    if model_id not in [output.model_id for output in outputs]:
        client.log_outputs(run_id, [LoggedModelOutput(model_id, step=0)])
    _upload(client, logged, bundle)
    client.finalize_logged_model(model_id, "READY")
    return model_id


def logged_bundle(client: "MlflowClient", run: "Run") -> str | None:
    """The name of the bundle that was logged as the run's model, if one was."""
    model = _find(client, run)
    return str(model.tags[_BUNDLE_TAG]) if model else None


def _find(client: "MlflowClient", run: "Run") -> "LoggedModel | None":
    query = f"source_run_id = '{run.info.run_id}'"
    models = client.search_logged_models([run.info.experiment_id], query)
    return next((model for model in models if _BUNDLE_TAG in model.tags), None)


def _create(client: "MlflowClient", run: "Run", bundle: Path) -> "LoggedModel":
    tags = {key: run.data.tags[key] for key in _COPIED_TAGS if key in run.data.tags}
    return client.create_logged_model(
        run.info.experiment_id,
        re.sub(r"[/:.%\"']", "_", run.info.run_name),  # MLflow refuses these in a model's name
        run.info.run_id,
        tags | {_BUNDLE_TAG: bundle.name},
        run.data.params,
    )


def _scores(run: "Run", model_id: str) -> "Sequence[Metric]":
    """The run's own last values, which MLflow therefore does not log on the run again."""
    from mlflow.entities import Metric

    inputs = run.inputs.dataset_inputs if run.inputs else []
    data = next((used.dataset for used in inputs), None)
    name, digest = (data.name, data.digest) if data else (None, None)
    return [
        Metric(last.key, last.value, last.timestamp, last.step, model_id, name, digest)
        for last in map(Metric.from_proto, run.data.to_proto().metrics)
    ]


def _upload(client: "MlflowClient", logged: "LoggedModel", bundle: Path) -> None:
    from mlflow.models import Model

    from wattsweep_mlflow.pyfunc import save_pyfunc

    model_id = logged.model_id
    model = Model(
        logged.artifact_location, logged.source_run_id, model_uuid=model_id, model_id=model_id
    )
    with tempfile.TemporaryDirectory() as scratch:
        save_pyfunc(bundle, Path(scratch, "model"), model)
        client.log_model_artifacts(model_id, str(Path(scratch, "model")))
