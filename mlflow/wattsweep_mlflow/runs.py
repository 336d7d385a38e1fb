"""Bringing an MLflow run to a wanted state, as often as need be, without ever doubling it."""

import hashlib
import json
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from wattsweep_mlflow.experiments import open_experiment
from wattsweep_mlflow.location import ARTIFACTS, Tracking
from wattsweep_mlflow.models import log_policy, logged_bundle

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import DatasetInput, Run, RunTag

RunStatus = Literal["RUNNING", "FINISHED", "FAILED", "KILLED"]

_GROUP_TAG, _KEY_TAG = "wattsweep.group", "wattsweep.key"
_REVISION_TAG, _FILES_TAG = "wattsweep.revision", "wattsweep.files"
_PARENT_TAG = "mlflow.parentRunId"
_MAX_TEXT = 5000


class MetricPoint(NamedTuple):
    key: str
    value: float
    time: float
    step: int = 0


class UsedData(NamedTuple):
    """A table of numbers that a run read. MLflow is told where it is, and gets no copy."""

    name: str
    digest: str
    file: Path
    columns: Sequence[str]
    rows: int
    context: Literal["training", "evaluation"] = "training"


@dataclass(frozen=True)
class RunRecord:
    """All that a run should hold. In a later record of the same key, metrics only grow.

    Times are seconds since the epoch. They belong to the record, because MLflow drops a
    repeated metric only if its time is the same too.
    """

    key: str
    name: str
    started: float
    parent: str | None = None
    status: RunStatus = "FINISHED"
    ended: float | None = None
    params: Mapping[str, str] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    metrics: Sequence[MetricPoint] = ()
    files: Mapping[str, Path] = field(default_factory=dict)
    """By artifact name: a file, a folder, or a zip to be unpacked as a folder."""
    texts: Mapping[str, str] = field(default_factory=dict)
    data: Sequence[UsedData] = ()
    model: Path | None = None
    """A bundle, to be logged as the run's model."""
    edition: int = 0
    """Raised when a finished run gets new results. If it has other parameters or another model
    too, which MLflow cannot change, a new run takes its place."""

    @property
    def revision(self) -> str:
        counts = (len(self.metrics), len(self.data), *[self.edition] * bool(self.edition))
        return _digest(self.status, self.params, self.tags, *counts)

    @property
    def files_revision(self) -> str | None:
        """None if the record has nothing for the artifact store."""
        names = [*self.files, *self.texts, *["model"] * bool(self.model)]
        return _digest(self.status, names, *[self.edition] * bool(self.edition)) if names else None


@dataclass(slots=True)
class _Known:
    run_id: str
    status: str
    revision: str | None = None
    files_revision: str | None = None
    is_in_other_home: bool = False
    logged_params: frozenset[str] = frozenset()
    """Those that it had when it was found. MLflow refuses to change one, even in its wording."""
    metrics_sent: int = 0
    has_data: bool = False


class RunStore:
    """The runs of one `group`, such as a sweep, by key. After an error, call `recover`.

    A run's facts and its files are written apart, so that a failing artifact store holds back
    no parameter, metric or status. One thread may write facts while another writes files.
    """

    def __init__(self, tracking: Tracking, experiment: str, group: str) -> None:
        self._tracking, self._wanted_experiment, self._group = tracking, experiment, group
        self._client = tracking.client()
        self._open()

    def run_id(self, key: str) -> str | None:
        return self._known[key].run_id if key in self._known else None

    def write(self, record: RunRecord) -> None:
        self.write_facts(record)
        self.write_files(record)

    def write_facts(self, record: RunRecord) -> None:
        known = self._known[record.key] = self._known.get(record.key) or self._create(record)
        revision = record.revision
        if known.status == "DELETED" or (known.revision, known.status) == (revision, record.status):
            return
        if record.edition:
            known = self._succeed(known, record)
        if record.data and not known.has_data:
            self._client.log_inputs(known.run_id, [_dataset_input(used) for used in record.data])
            known.has_data = True
        self._log(known, record, revision)
        # The status comes last, so a run that has it has all its other facts.
        if record.status != "RUNNING":
            ended_ms = None if record.ended is None else int(1000 * record.ended)
            self._client.set_terminated(known.run_id, record.status, ended_ms)
        elif known.status != "RUNNING":
            self._client.update_run(known.run_id, "RUNNING")
        known.status, known.revision = record.status, revision
        known.metrics_sent = len(record.metrics)

    def lacks_files(self, record: RunRecord) -> bool:
        known, wanted = self._known.get(record.key), record.files_revision
        if known is None or known.status == "DELETED" or wanted is None:
            return False
        return known.is_in_other_home or known.files_revision != wanted

    def write_files(self, record: RunRecord) -> None:
        """The run's facts come first."""
        if not self.lacks_files(record):
            return
        known = self._known[record.key]
        if known.is_in_other_home:
            from wattsweep_mlflow.database import set_folder

            # The experiment's folder is that of whoever made it, perhaps on another machine.
            folder = self._tracking.home / ARTIFACTS / known.run_id / "artifacts"
            set_folder(self._tracking.uri, "run", known.run_id, folder)
            known.is_in_other_home, known.files_revision = False, None
        self._upload(known.run_id, record)
        if record.model is not None:
            log_policy(self._tracking, self._client, known.run_id, record.model)
        self._client.set_tag(known.run_id, _FILES_TAG, record.files_revision)
        known.files_revision = record.files_revision

    def recover(self, key: str) -> None:
        """Read again what MLflow holds of a run: a call that failed may still have landed."""
        experiment = self._client.get_experiment_by_name(self.experiment_name)
        active = experiment if experiment and experiment.lifecycle_stage == "active" else None
        if active is None or active.experiment_id != self.experiment_id:
            self._open()
        elif found := self._one_run_a_key(key).get(key):
            self._known[key] = found
        else:
            self._known.pop(key, None)

    def _succeed(self, known: _Known, record: RunRecord) -> _Known:
        """The run for a new edition. A run that it supersedes stays, but without its children."""
        client, former_keys = self._client, f"{record.key} superseded "
        if self._is_outdated(client.get_run(known.run_id), record):
            key = former_keys + known.run_id
            client.set_terminated(known.run_id)
            tags = {"level": "superseded", "winner": "false", _KEY_TAG: key}
            tags["mlflow.runName"] = f"{record.name} (superseded)"
            client.log_batch(known.run_id, tags=_run_tags(tags))
            self._known[key] = self._known.pop(record.key)
            known = self._known[record.key] = self._create(record)
        for key, former in list(self._known.items()):
            query = f"tags.`{_PARENT_TAG}` = '{former.run_id}'"
            while key.startswith(former_keys) and (
                children := client.search_runs([self.experiment_id], query)
            ):
                for child in children:
                    client.set_tag(child.info.run_id, _PARENT_TAG, known.run_id)
        return known

    def _is_outdated(self, run: "Run", record: RunRecord) -> bool:
        if record.model and logged_bundle(self._client, run) not in (None, record.model.name):
            return True
        wanted = {_safe(key): value[:_MAX_TEXT] for key, value in record.params.items()}
        return any(run.data.params.get(key, value) != value for key, value in wanted.items())

    def _open(self) -> None:
        root = self._tracking.artifact_root
        experiment = open_experiment(self._client, self._wanted_experiment, root)
        self.experiment_id: str = experiment.experiment_id
        self.experiment_name: str = experiment.name
        self._known = self._one_run_a_key()

    def _one_run_a_key(self, key: str | None = None) -> dict[str, _Known]:
        """A request to create a run can land after its retry. Such a run is empty: delete it."""
        runs = [
            (run.data.tags[_KEY_TAG], self._know(run))
            for run in find_runs(self._client, self.experiment_id, self._group, key)
        ]
        kept: dict[str, _Known] = {}
        for name, run in sorted(runs, key=lambda r: (not r[1].revision, r[1].status == "DELETED")):
            is_empty = run.status == "RUNNING" and not run.revision
            if kept.setdefault(name, run) is not run and is_empty:
                self._client.delete_run(run.run_id)
        return kept

    def _know(self, run: "Run") -> _Known:
        from wattsweep_mlflow.database import is_other_home

        info, tags, artifacts = run.info, run.data.tags, self._tracking.home / ARTIFACTS
        # A run that the user has deleted stays deleted.
        status = info.status if info.lifecycle_stage == "active" else "DELETED"
        is_elsewhere = not self._tracking.is_server and is_other_home(info.artifact_uri, artifacts)
        revisions = tags.get(_REVISION_TAG), tags.get(_FILES_TAG)
        return _Known(
            info.run_id, status, *revisions, is_elsewhere, _shared(frozenset(run.data.params))
        )

    def _create(self, record: RunRecord) -> _Known:
        tags = _tags(record) | {_GROUP_TAG: self._group, _KEY_TAG: record.key}
        tags["mlflow.source.name"] = "wattsweep"
        if record.parent is not None:
            tags[_PARENT_TAG] = self._known[record.parent].run_id
        started_ms = int(1000 * record.started)
        return self._know(
            self._client.create_run(self.experiment_id, started_ms, tags, record.name)
        )

    def _log(self, known: _Known, record: RunRecord, revision: str) -> None:
        from mlflow.entities import Metric, Param

        self._client.log_batch(
            known.run_id,
            [
                Metric(_safe(point.key), point.value, int(1000 * point.time), point.step)
                for point in record.metrics[known.metrics_sent :]
            ],
            [
                Param(_safe(key), value[:_MAX_TEXT])
                for key, value in record.params.items()
                if _safe(key) not in known.logged_params
            ],
            _run_tags(_tags(record) | {_REVISION_TAG: revision}),
        )

    def _upload(self, run_id: str, record: RunRecord) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            for name, text in record.texts.items():
                Path(scratch, name).write_text(text, encoding="utf-8")
            for name, path in record.files.items():
                _stage(path, Path(scratch, name))
            self._client.log_artifacts(run_id, scratch)


def find_runs(
    client: "MlflowClient", experiment_id: str, group: str, key: str | None = None
) -> "Iterator[Run]":
    """The runs of a group, or those with one key, whether deleted or not."""
    from mlflow.entities import ViewType

    query, token = f"tags.`{_GROUP_TAG}` = '{group}'", None
    if key is not None:
        # MLflow's filters cannot escape a quote, so any odd character becomes a wildcard.
        pattern = re.sub(r"[^\w ./=-]", "_", key)
        query += f" and tags.`{_KEY_TAG}` LIKE '{pattern}'"
    while True:
        page = client.search_runs([experiment_id], query, ViewType.ALL, page_token=token)
        yield from (run for run in page if key in (None, run.data.tags[_KEY_TAG]))
        if not (token := page.token):
            return


@cache
def _shared(names: frozenset[str]) -> frozenset[str]:
    """One copy for the thousands of runs that have the same parameters."""
    return names


def _dataset_input(used: UsedData) -> "DatasetInput":
    from mlflow.entities import Dataset, DatasetInput, InputTag

    schema = {"mlflow_colspec": [{"type": "double", "name": name} for name in used.columns]}
    profile = {"num_rows": used.rows, "num_elements": used.rows * len(used.columns)}
    source, *description = map(json.dumps, ({"uri": str(used.file)}, schema, profile))
    dataset = Dataset(used.name, used.digest, "local", source, *description)
    return DatasetInput(dataset, [InputTag("mlflow.data.context", used.context)])


def _stage(source: Path, target: Path) -> None:
    if source.is_dir():
        shutil.copytree(source, target)
    elif source.suffix == ".zip" and zipfile.is_zipfile(source):
        shutil.unpack_archive(source, target)
    elif source.exists():
        shutil.copyfile(source, target)


def _tags(record: RunRecord) -> dict[str, str]:
    return {_safe(key): value[:_MAX_TEXT] for key, value in record.tags.items()}


def _run_tags(tags: Mapping[str, str]) -> "list[RunTag]":
    from mlflow.entities import RunTag

    return [RunTag(*tag) for tag in tags.items()]


def _safe(key: str) -> str:
    return re.sub(r"[^/\w.\- ]", "_", key)[:250]


def _digest(*content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:12]
