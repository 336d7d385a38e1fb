"""One sweep's results folder."""

import platform
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from filelock import FileLock, Timeout
from pydantic import BaseModel

from wattsweep.home import FARM_DESIGNS
from wattsweep.results.files import create_folder, write_atomically
from wattsweep.results.records import (
    RESULTS_FORMAT,
    Extension,
    Manifest,
    ScenarioRecord,
    Scores,
    Trial,
)
from wattsweep.results.redundant_files import RedundantFiles
from wattsweep.sweep.spec import Request, SweepSpec
from wattsweep.version import VERSION, sources_digest
from wattsweep_envs.support.errors import InputError, suggest
from wattsweep_mlflow.location import RESERVED_NAMES

# Reading a finished sweep's scores needs none of these, and they are slow to import.
if TYPE_CHECKING:
    from wattsweep.sweep.plan import Plan

MANIFEST, SCORES, _TRIALS = "sweep.json", "scores.json", "trials/[!.]*.json"
SCENARIOS_KEPT = 32
"""How many are in memory at a time. One year in quarter hours takes about 4 MB."""
SOURCES = "wattsweep sources"
PACKAGES = (
    *("gymnasium", "mlflow", "numba", "numpy", "onnxruntime"),
    *("optuna", "pandas", "ray", "scipy", "torch"),
)


def package_versions() -> dict[str, str]:
    own = {"python": platform.python_version(), "wattsweep": VERSION, SOURCES: sources_digest()}
    return own | {name: version(name) for name in PACKAGES}


def sweep_names(home: Path) -> list[str]:
    return sorted(path.parent.name for path in home.glob(f"[!.]*/{MANIFEST}"))


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.name = path.name
        self.home = self.path.parent
        self._files = RedundantFiles(self.path)
        self.checkpoints = self.path / "checkpoints"
        self.policies = self.path / "policies"
        self.imported = self.path / "imported"
        self.logs = self.path / "logs"
        self.journal = self.path / "optuna.journal"
        self.sweep_file = self.path / "sweep.yaml"
        self.best_file = self.path / "best.yaml"
        self.leaderboard_file = self.path / "leaderboard.csv"
        self.overall_file = self.path / "overall.csv"
        self.report_file = self.path / "report.html"
        self.samplers: dict[str, Any] = {}
        """The user's sampler objects, which the folder cannot store."""

    @classmethod
    def create(cls, home: Path, plan: "Plan", request: Request, storage: str | None = None) -> Self:
        """A new folder with the sweep's name or, if that is taken, the name and a number."""
        folder = cls._new(home, plan.spec.name, lambda new: new._describe(plan, request, storage))
        folder.samplers = request.samplers
        return folder

    @classmethod
    def receive(cls, home: Path, name: str, sent: Path, storage: str | None) -> Self:
        """A new folder from one that another machine created, where the user's files stay."""

        def fill(new: SweepFolder) -> None:
            manifest, versions = cls(sent).manifest, package_versions()
            for part in ("wattsweep", SOURCES):
                if (theirs := manifest.versions.get(part)) != versions[part]:
                    raise InputError(
                        f"the sweep was sent by {part} {theirs}, and the cluster has "
                        f"{versions[part]}. Install the same on both."
                    )
            shutil.copytree(sent, new.path, dirs_exist_ok=True)
            here = {"request": None, "versions": versions, "storage": storage}
            new._files.write(MANIFEST, manifest.model_copy(update=here))

        return cls._new(home, name, fill)

    @classmethod
    def _new(cls, home: Path, wanted: str, fill: Callable[["SweepFolder"], None]) -> Self:
        reserved = (*RESERVED_NAMES, FARM_DESIGNS)
        return cls(create_folder(home, wanted, lambda draft: fill(cls(draft)), reserved))

    @classmethod
    def open(cls, home: Path, name: str) -> Self:
        """`name` may also be the path of a sweep's folder."""
        for path in (home / name, Path(name)):
            if RedundantFiles(path).exists(MANIFEST):
                folder = cls(path.resolve())
                folder.manifest  # noqa: B018 (refuse a newer format before anything else is read)
                return folder
        known = sweep_names(home)
        hint = suggest(name, known) if known else "Run one first, or pass --home."
        raise InputError(f"there is no sweep {name!r} in {home}. {hint}")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system drops the lock when its holder dies, however that happens."""
        lock = FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=0.5)  # `is_running` holds it for a moment
        except Timeout:
            raise InputError(
                f"the sweep {self.name!r} is still running. Wait for it, or stop it with Ctrl-C."
            ) from None
        try:
            yield
        finally:
            lock.release()

    @property
    def is_running(self) -> bool:
        try:
            with self.locked():
                return False
        except InputError:
            return True

    @cached_property
    def manifest(self) -> Manifest:
        return self._files.record(MANIFEST, Manifest)

    @cached_property
    def plan(self) -> "Plan":
        """The sweep as it was started, from the folder's own copy of the data."""
        from wattsweep.results.stored_plan import stored_plan

        return stored_plan(
            self.manifest, lambda name: self._files.frame(f"data/{name}.parquet"), SCENARIOS_KEPT
        )

    @cached_property
    def sites(self) -> dict[str, str]:
        """Each scenario's site. Folders before format 3 do not record it, but hold the loads."""
        records = self.manifest.scenarios
        if all(record.site for record in records.values()):
            return {name: str(record.site) for name, record in records.items()}
        return self.plan.sites

    def trials(self) -> list[Trial]:
        trials = [self._trial(name) for name in self._files.names(_TRIALS)]
        return sorted(trials, key=lambda trial: (trial.contender, trial.number, trial.id))

    def trial(self, trial_id: str) -> Trial:
        return self._trial(f"trials/{trial_id}.json")

    def save_trial(self, trial: Trial) -> None:
        self._files.write(f"trials/{trial.id}.json", trial)

    @property
    def has_scores(self) -> bool:
        """They stay while an extension runs, so that the sweep can be compared and exported."""
        return self._files.exists(SCORES)

    @property
    def is_finished(self) -> bool:
        extensions = len(self.manifest.extensions)
        return self.has_scores and (not extensions or self.scores().extensions == extensions)

    @property
    def test_looks(self) -> int:
        return self.scores().test_looks if self.manifest.extensions else 1

    def scores(self) -> Scores:
        if not self.has_scores:
            raise InputError(
                f"the sweep {self.name!r} has not finished. Wait, or: wattsweep resume {self.name}"
            )
        return self._files.record(SCORES, Scores)

    def save_scores(self, scores: Scores) -> None:
        """They count as another look at the test blocks if they cover another extension."""
        counts = {"extensions": len(self.manifest.extensions)}
        if self.has_scores:
            earlier = self.scores()
            counts["test_looks"] = earlier.test_looks + (earlier.extensions < counts["extensions"])
        self._files.write(SCORES, scores.model_copy(update=counts))

    def extend(self, spec: SweepSpec, extension: Extension) -> None:
        """One write of the manifest does it, so a crash leaves the old sweep or the new one.

        The caller holds the lock, and opens the folder anew afterwards.
        """
        self._copy_policies(spec, self.manifest.spec)
        extensions = [*self.manifest.extensions, extension]
        # `mend` writes sweep.yaml again, so that a stale one can never pass for an edited one.
        if self.sweep_file.exists():
            self.sweep_file.replace(self.path / f"sweep-{len(extensions)}.yaml")
        changes = {"format": RESULTS_FORMAT, "spec": spec, "extensions": extensions}
        self._files.write(MANIFEST, self.manifest.model_copy(update=changes))

    def warning_of_edits(self) -> str | None:
        from wattsweep.results.saved_sweep import warning_of_edits

        if not self.sweep_file.exists():
            return None
        text = self.sweep_file.read_text(encoding="utf-8-sig", errors="replace")
        return warning_of_edits(text, self.manifest.spec, self.path)

    def mend(self) -> None:
        """Make damaged files again from their spare copies. The caller holds the lock."""
        records: dict[str, type[BaseModel]] = {MANIFEST: Manifest}
        records |= {SCORES: Scores} if self.has_scores else {}
        for name, model in (records | dict.fromkeys(self._files.names(_TRIALS), Trial)).items():
            if self._files.differ(name):
                self._files.write(name, self._files.record(name, model))
        for name in (f"data/{scenario}.parquet" for scenario in self.manifest.scenarios):
            if self._files.differ(name):
                self._files.write(name, self._files.frame(name))
        if not self.sweep_file.exists():
            self._write_sweep_file(self.manifest.spec)

    def _trial(self, name: str) -> Trial:
        trial = self._files.record(name, Trial)
        for extension in self.manifest.extensions:
            before, after = extension.points.get(trial.id, (None, trial.point))
            if trial.point == before:
                trial.point = after
        return trial

    def _copy_policies(self, spec: SweepSpec, before: SweepSpec | None = None) -> None:
        """Those that are new. The user's own folders may change or go while the sweep lasts."""
        held = {entry.bundle_digest for entry in before.agents.values()} if before else set()
        for entry in spec.agents.values():
            if entry.policy and entry.bundle_digest and entry.bundle_digest not in held:
                for file in filter(Path.is_file, Path(entry.policy).iterdir()):
                    copy = self.imported / entry.bundle_digest / file.name
                    write_atomically(copy, file.read_bytes())

    def _write_sweep_file(self, spec: SweepSpec) -> None:
        from wattsweep.results.saved_sweep import sweep_text

        write_atomically(self.sweep_file, sweep_text(spec))

    def _describe(self, plan: "Plan", request: Request, storage: str | None) -> None:
        from wattsweep.sweep.loading import read_sweep

        records = {}
        for name, scenario in plan.scenarios.items():
            records[name] = ScenarioRecord(
                step_minutes=scenario.timeline.step_minutes,
                fingerprint=scenario.fingerprint,
                repairs=scenario.repairs,
                doubts=scenario.doubts,
                site=plan.sites[name],
                group=scenario.spec.group,
                varied=scenario.spec.tags,
            )
            self._files.write(f"data/{name}.parquet", scenario.frame)
        self._copy_policies(plan.spec)
        self._write_sweep_file(plan.spec)
        manifest = Manifest(
            id=uuid.uuid4().hex,
            created=time.time(),
            request=request,
            written=read_sweep(request)[0],
            spec=plan.spec,
            scenarios=records,
            versions=package_versions(),
            storage=storage,
        )
        self._files.write(MANIFEST, manifest)
