"""Adding to a finished sweep."""

import copy
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from wattsweep.api.comparing import Comparison
from wattsweep.api.sweeping import finish
from wattsweep.results.attribution import attribute, check_experiment
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Extension, Manifest, Trial
from wattsweep.runner.environment import cluster_address, lasting_home
from wattsweep.runner.launch import Compute
from wattsweep.runner.progress import Progress
from wattsweep.sweep.dotted_keys import assign
from wattsweep.sweep.extension import extended, moved
from wattsweep.sweep.plan import Contender, Plan
from wattsweep.sweep.samplers import check_given, set_aside
from wattsweep.sweep.space import Point
from wattsweep.sweep.spec import MAX_TRIALS
from wattsweep_envs.support.errors import InputError


def extend(
    name: str | Comparison,
    settings: Mapping[str, Any] | None = None,
    *,
    home: str | Path | None = None,
    address: str | None = None,
    storage: str | None = None,
    cpus: int | None = None,
    experiment: str | None = None,
    quiet: bool = False,
) -> Comparison:
    """Add trials, seeds or agents to a finished sweep, or widen a space, and score it again.

    Finished trials are kept and teach the search. A change that would alter their meaning raises
    `InputError`. If the extension is stopped, `resume` goes on with it.

    Args:
        name: The sweep's name, or what `run` returned.
        settings: The new values by dotted key, as `--set` gives them: `{"trials": 40}`.
        home: The results folder, if not the usual one.
        address: A Ray cluster to join, as HOST:PORT or auto; or local. By default RAY_ADDRESS.
        storage: A shared path or S3 URI for the workers' checkpoints.
        cpus: How many of this machine's cores to use.
        experiment: Another MLflow experiment than the one it had. The whole sweep is logged there.
        quiet: Whether to print nothing.
    """
    check_experiment(experiment)
    cluster_address(address)  # a wrong kind is refused before the extension is on record
    if isinstance(name, Comparison):
        name = str(name.folders[0])
    folder, progress = SweepFolder.open(lasting_home(home), name), Progress(quiet=quiet)
    folder = record_extension(folder, settings or {}, progress)
    if experiment is not None:
        with folder.locked():
            attribute(folder, experiment)
    return finish(folder, Compute(address, storage, cpus), progress)


def record_extension(
    folder: SweepFolder, settings: Mapping[str, Any], progress: Progress
) -> SweepFolder:
    """Check the settings and put them on record. Returns the folder as it then is."""
    if not settings:
        raise InputError(f"say what to add: wattsweep extend {folder.name} --set trials=40")
    samplers: dict[str, Any] = {}
    settings = set_aside(settings, samplers)
    if isinstance(agents := settings.get("agents"), Mapping):
        del settings["agents"]
        settings |= {f"agents.{label}": entry or {} for label, entry in agents.items()}
    with folder.locked():
        folder = SweepFolder(folder.path)  # another extension may have ended since it was opened
        if not folder.has_scores:
            raise InputError(
                f"the sweep {folder.name!r} has not finished. First: wattsweep resume {folder.name}"
            )
        if warning := folder.warning_of_edits():
            progress.say(warning)
        with progress.doing("Checking the extension"):
            old, trials = folder.plan, folder.trials()
            new = extended(old, _as_written(folder.manifest), settings, folder.imported)
        if new.spec.model_dump() == old.spec.model_dump():
            progress.say(f"{folder.name} already has these settings.")
        else:
            additions = _additions(old, new, trials, is_finished=folder.is_finished)
            check_given(_still_searching(new, old), samplers)
            plain, points = to_jsonable_python(settings), _moved_points(old, new, trials)
            folder.extend(new.spec, Extension(time=time.time(), settings=plain, points=points))
            for line in (*new.notes, *additions):
                progress.say(line)
    folder = SweepFolder(folder.path)
    folder.samplers = samplers
    return folder


def _as_written(manifest: Manifest) -> dict[str, Any]:
    written = copy.deepcopy(manifest.written)
    first = manifest.request.settings if manifest.request else {}
    for settings in (first, *(extension.settings for extension in manifest.extensions)):
        for key, value in settings.items():
            if key.partition(".")[0] == "agents":
                assign(written, key, value)
    return written


def _still_searching(new: Plan, old: Plan) -> Iterator[Contender]:
    budgets = {c.key: _budget(c, old) for c in old.contenders}
    return (c for c in new.contenders if budgets.get(c.key) != _budget(c, new))


def _budget(contender: Contender, plan: Plan) -> tuple[int, float]:
    minutes = contender.entry.minutes or plan.spec.minutes
    return contender.entry.trials or MAX_TRIALS, minutes or float("inf")


def _additions(old: Plan, new: Plan, trials: list[Trial], *, is_finished: bool) -> list[str]:
    """A line for what each agent gains. An extension that would train nothing is refused."""
    before = {contender.key: contender for contender in old.contenders}
    begun = Counter(trial.contender for trial in trials if trial.stage == "search")
    lines = []
    for contender in new.contenders:
        if (earlier := before.get(contender.key)) is None:
            lines.append(f"{contender.label} is new.")
            continue
        (limit, minutes), (had, had_minutes) = _budget(contender, new), _budget(earlier, old)
        if limit < begun[contender.key]:
            raise InputError(
                f"agents.{contender.entry_label}.trials = {limit}: it already has "
                f"{begun[contender.key]}. Give the number that it should have in all."
            )
        if limit > begun[contender.key] and (limit > had or minutes > had_minutes):
            goal = f"{limit} trials" if limit < MAX_TRIALS else f"{minutes:g} minutes"
            lines.append(f"{contender.label} keeps its trials, and goes on to {goal}.")
        for key in ("finalists", "final_seeds"):
            if (count := getattr(contender.entry, key)) > getattr(earlier.entry, key):
                lines.append(f"{contender.label} now has {key}: {count}.")
    if is_finished and not lines:
        raise InputError(
            "this would train nothing new. Raise trials as well: a wider space, start_from, "
            "sampler and seeds apply to new trials. For more seeds behind the scores, raise "
            "final_seeds. An agent's own keys are set as agents.NAME.KEY."
        )
    return list(dict.fromkeys(lines))


def _moved_points(old: Plan, new: Plan, trials: list[Trial]) -> dict[str, tuple[Point, Point]]:
    before, after = ({c.key: c for c in plan.contenders} for plan in (old, new))
    points = {}
    for trial in trials:
        was, now = before[trial.contender], after[trial.contender]
        if was.entry.params == now.entry.params:
            continue
        point = moved(trial.point, trial.params, was, now, old.scenarios[was.scenario])
        if point is None:
            raise InputError(
                f"agents.{now.entry_label}.params: the finished trial {trial.id} would lie outside "
                "the space. Keep every value that it had, or add an entry under another label."
            )
        if point != trial.point:
            points[trial.id] = (trial.point, point)
    return points
