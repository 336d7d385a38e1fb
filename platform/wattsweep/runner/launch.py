"""A sweep from start to finish: trials, test scores, outputs, and the log of it all."""

import gc
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from pathlib import Path

from wattsweep.report.outputs import write_outputs
from wattsweep.results.checkpoints import MemoryStorage, Storage
from wattsweep.results.folder import SCENARIOS_KEPT, SweepFolder
from wattsweep.results.records import Trial
from wattsweep.runner.coordination.coordinator import Coordinator
from wattsweep.runner.coordination.dispatcher import Dispatcher
from wattsweep.runner.coordination.scenario_tasks import ScenarioTasks
from wattsweep.runner.environment import (
    cluster_address,
    driver_environment,
    is_in_job_folder,
    is_ray_running,
)
from wattsweep.runner.halt import Halt, SweepStoppedError
from wattsweep.runner.progress import LAUNCHED, Progress
from wattsweep.runner.ray_session import LOG_NAME, connection
from wattsweep.runner.tracking import SweepLog
from wattsweep.runner.training.payload import Payload
from wattsweep.scoring.final import score_sweep
from wattsweep.scoring.leaderboard import Leaderboard, leaderboards_of
from wattsweep.scoring.shared_trials import with_shared_trials
from wattsweep.scoring.study import Study, study_of
from wattsweep.sizing.outputs import write_sizing
from wattsweep_envs.support.credentials import HIDDEN, redact
from wattsweep_envs.support.errors import InputError
from wattsweep_mlflow.runs import RunStatus

__all__ = ["LAUNCHED", "Compute", "carry_out"]

Ranking = tuple[list[Leaderboard], Study]


@dataclass(frozen=True)
class Compute:
    """Where a sweep runs. Unlike the sweep itself, this may change when it is resumed."""

    address: str | None = None
    storage: str | None = None
    cpus: int | None = None

    @property
    def recorded_storage(self) -> str | None:
        return None if self.storage is None else redact(_absolute(self.storage))


def carry_out(folder: SweepFolder, compute: Compute, progress: Progress) -> Ranking:
    """Do whatever the folder still lacks, and rank its agents. The caller holds its lock."""
    if len(folder.manifest.scenarios) > SCENARIOS_KEPT:
        gc.collect()  # checking the sweep read all of them, and each refers to itself
    cluster, halt = cluster_address(compute.address), Halt()
    if cluster and not compute.address and not folder.is_finished:
        progress.say(f"Using the Ray cluster at {cluster}, which RAY_ADDRESS names.")
    if cluster and is_in_job_folder():
        compute = replace(compute, storage=compute.storage and _absolute(compute.storage))
        os.chdir(folder.path)
    with driver_environment(cluster), halt.on_signals():
        ranking = _carry_out(folder, replace(compute, address=cluster), progress, halt)
    halt.check()
    return ranking


def _absolute(storage: str) -> str:
    return storage if "://" in storage else str(Path(storage).resolve())


def _carry_out(folder: SweepFolder, compute: Compute, progress: Progress, halt: Halt) -> Ranking:
    log = SweepLog(folder)
    if log.tracking.notice:
        progress.say(f"warning: {log.tracking.notice}")
    unfinished_as: RunStatus = "KILLED"

    def on_change(trial: Trial) -> None:
        log.trial(trial)
        progress.trial(trial)

    try:
        with halt.on_signals(at_once=True):
            folder.mend()
            for trial in with_shared_trials(folder):
                on_change(trial)
            if not folder.is_finished:
                if folder.plan.contenders:
                    _run_trials(folder, compute, progress, log, halt, on_change)
                log.writer.start()
                _score(folder, progress)
            leaderboards, finished = leaderboards_of(folder), folder.scores().finished
            log.agents(leaderboards, finished)
            with progress.doing("Writing the report"):
                study = study_of(leaderboards)
                write_outputs(folder, leaderboards, study)
            sizing = None
            if folder.plan.spec.sizing:
                with progress.doing("Valuing each battery over its life"):
                    sizing = write_sizing(folder)
            log.results(leaderboards, finished, study, sizing)
    except KeyboardInterrupt:
        halt.check()
        raise
    except OSError as error:
        halt.because_of(error)
        halt.check()
    except Exception as error:
        is_resumable = isinstance(error, InputError) or getattr(error, "is_resumable", False)
        unfinished_as = "KILLED" if is_resumable else "FAILED"
        raise
    finally:
        _close(log, unfinished_as, halt, progress)
    return leaderboards, study


def _close(log: SweepLog, unfinished_as: RunStatus, halt: Halt, progress: Progress) -> None:
    """MLflow may be far behind, so this too can be interrupted."""
    try:
        with halt.on_signals(at_once=True):
            with progress.doing("Bringing MLflow up to date"):
                problem = log.close(unfinished_as)
            if log.notice:
                progress.say(log.notice)
            if problem:
                progress.say(f"warning: {problem} Nothing is lost: `wattsweep resume` sends them.")
    except KeyboardInterrupt:
        halt.check()
        raise


def _run_trials(
    folder: SweepFolder,
    compute: Compute,
    progress: Progress,
    log: SweepLog,
    halt: Halt,
    on_change: Callable[[Trial], None],
) -> None:
    plan, storage = folder.plan, _storage(folder, compute)
    is_own_ray = not (compute.address or is_ray_running())
    # Other nodes may not see the results folder, so checkpoints then travel through Ray.
    is_shared = is_own_ray or not storage.is_at(folder.checkpoints)
    payload = cache(lambda: Payload.of(folder, storage if is_shared else MemoryStorage()))

    def prepare() -> None:
        log.writer.start()
        payload()
        import_module("wattsweep.runner.tuning")

    with ExitStack() as stack:
        with progress.doing(f"Starting Ray; its log is {folder.logs / LOG_NAME}"):
            stack.enter_context(halt.on_signals())
            stack.enter_context(connection(folder.logs, compute.address, compute.cpus, prepare))
            # Ray sets its own handler for SIGTERM as it starts, so ours is set again after it.
            stack.enter_context(halt.on_signals())
            from wattsweep.runner.nodes import NodeWatch
            from wattsweep.runner.tuning import run_trials

            shared = storage if is_shared else None
            nodes = NodeWatch(plan, shared, progress.say, is_own_ray=is_own_ray)
            dispatcher = Dispatcher(
                Coordinator(folder, storage, int(nodes.capacity.cpus), on_change),
                nodes.capacity,
                tasks=ScenarioTasks(folder, progress.say),
                own_storage=None if is_shared else storage,
            )
        with progress.showing(plan):
            run_trials(dispatcher, payload(), halt, nodes)
    halt.check()


def _storage(folder: SweepFolder, compute: Compute) -> Storage:
    location = compute.storage or folder.manifest.storage
    if location is None:
        return Storage(str(folder.checkpoints))
    if HIDDEN in location:
        raise InputError(f"the credentials in {location} were not kept. Pass --storage again.")
    return Storage(location, f"wattsweep-{folder.manifest.id}")


def _score(folder: SweepFolder, progress: Progress) -> None:
    trials = folder.trials()
    _require_a_policy(folder, trials)
    folder.save_scores(score_sweep(folder, trials, progress.say))


def _require_a_policy(folder: SweepFolder, trials: list[Trial]) -> None:
    if trials and not any(t.stage == "final" and t.status == "complete" for t in trials):
        first = next(trial for trial in trials if trial.error)
        raise SweepStoppedError(
            f"Every agent failed. The first error, in {first.id}: {first.error}\n"
            f"Its traceback is in {folder.path / 'trials' / first.id}.json and in MLflow.",
            is_resumable=False,
        )
