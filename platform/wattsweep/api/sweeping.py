"""Starting and resuming sweeps."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from wattsweep.api.comparing import Comparison
from wattsweep.api.sweep_result import SweepResult
from wattsweep.home import home_flag
from wattsweep.results.attribution import attribute, check_experiment, wanted_experiment
from wattsweep.results.folder import SweepFolder
from wattsweep.runner.environment import cluster_address, lasting_home
from wattsweep.runner.halt import SweepStoppedError
from wattsweep.runner.launch import Compute, carry_out
from wattsweep.runner.progress import Progress
from wattsweep.scoring.study import counted
from wattsweep.sweep.loading import load_plan, read_sweep
from wattsweep.sweep.plan import Plan
from wattsweep.sweep.samplers import check_given, set_aside
from wattsweep.sweep.space import flatten
from wattsweep.sweep.spec import Request
from wattsweep_envs.plant.control import Control
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.scenario_file import PRESETS, read_scenario_data, shipped
from wattsweep_envs.support.errors import InputError

Source = str | Path | Mapping[str, Any]

MAX_DESCRIBED = 8


def run(
    sweep: Source,
    scenario: Source | None = None,
    *,
    name: str | None = None,
    settings: Mapping[str, Any] | None = None,
    home: str | Path | None = None,
    address: str | None = None,
    storage: str | None = None,
    cpus: int | None = None,
    experiment: str | None = None,
    quiet: bool = False,
) -> Comparison:
    """Run a sweep and return its leaderboards, which `export` also takes.

    Args:
        sweep: A file, a shipped name, or a mapping of the file's keys.
        scenario: The same for a scenario, instead of the sweep's own.
        name: A name for the results. If it is taken, they get a numbered one.
        settings: Values that override the sweep's keys, by dotted name, as `--set` does.
        home: The results folder, if not the usual one.
        address: A Ray cluster to join, as HOST:PORT or auto; or local. By default RAY_ADDRESS.
        storage: A shared path or S3 URI for the workers' checkpoints.
        cpus: How many of this machine's cores to use.
        experiment: The MLflow experiment, which sweeps may share. By default
            `MLFLOW_EXPERIMENT_NAME`, or else the sweep's name.
        quiet: Whether to print nothing.
    """
    request = make_request(sweep, scenario, name, settings)
    return start(request, home, Compute(address, storage, cpus), experiment, quiet=quiet)


def start(
    request: Request,
    home: str | Path | None,
    compute: Compute,
    experiment: str | None,
    *,
    quiet: bool,
) -> SweepResult:
    progress = Progress(quiet=quiet)
    cluster_address(compute.address)  # a wrong kind is refused before the sweep takes a name
    folder = prepare(request, lasting_home(home), compute, progress, experiment)
    return finish(folder, compute, progress)


def resume(
    name: str,
    *,
    home: str | Path | None = None,
    address: str | None = None,
    storage: str | None = None,
    cpus: int | None = None,
    experiment: str | None = None,
    quiet: bool = False,
    sampler: Any = None,
) -> Comparison:
    """Go on with a sweep that was stopped. For a finished one, bring MLflow up to date.

    Args:
        name: The sweep's name.
        home: The results folder, if not the usual one.
        address: A Ray cluster to join, as HOST:PORT or auto; or local. By default RAY_ADDRESS.
        storage: A shared path or S3 URI for the workers' checkpoints.
        cpus: How many of this machine's cores to use.
        experiment: Another MLflow experiment than the one it had. The whole sweep is logged there.
        quiet: Whether to print nothing.
        sampler: The Optuna sampler or Tune `Searcher` that it was started with, or a list of them.
    """
    check_experiment(experiment)
    folder = SweepFolder.open(lasting_home(home), name)
    progress = Progress(quiet=quiet)
    if warning := folder.warning_of_edits():
        progress.say(warning)
    # Once it has finished, the sweep rests on the folder's own copy, and so do its extensions.
    if not folder.has_scores:
        _refuse_changed_input(folder, progress)
    for given in sampler if isinstance(sampler, list | tuple) else [sampler]:
        set_aside(given, folder.samplers)
    if experiment is not None:
        with folder.locked():
            attribute(folder, experiment)
    return finish(folder, Compute(address, storage, cpus), progress)


def make_request(
    sweep: Source, scenario: Source | None, name: str | None, settings: Mapping[str, Any] | None
) -> Request:
    samplers: dict[str, Any] = {}

    def plain(source: Source) -> str | dict[str, Any]:
        return dict(set_aside(source, samplers)) if isinstance(source, Mapping) else str(source)

    return Request(
        sweep=plain(sweep),
        scenario=None if scenario is None else plain(scenario),
        settings=set_aside(settings or {}, samplers) | ({} if name is None else {"name": name}),
        folder=Path.cwd(),
        samplers=samplers,
    )


def prepare(
    request: Request,
    home: Path,
    compute: Compute,
    progress: Progress,
    experiment: str | None = None,
) -> SweepFolder:
    """Check the input, and make a results folder that holds all that the sweep needs."""
    experiment = wanted_experiment(experiment)
    with progress.doing("Reading the sweep and its data"):
        plan = load_plan(request)
    check_given(plan.contenders, request.samplers)
    folder = SweepFolder.create(home, plan, request, compute.recorded_storage)
    attribute(folder, experiment)
    if folder.name != plan.spec.name:
        progress.say(f"{plan.spec.name} already has results, so this sweep is {folder.name}.")
    for line in (*_describe_scenarios(plan), *plan.notes):
        progress.say(line)
    return folder


def _describe_scenarios(plan: Plan) -> Iterator[str]:
    """Each scenario's blocks and remarks; or for many, their number and each remark once."""
    if len(plan.scenarios) <= MAX_DESCRIBED:
        for name, scenario in plan.scenarios.items():
            counts = [len(scenario.blocks(split)) for split in ("train", "validation", "test")]
            unit = f"{scenario.block_name}s"
            if test_from := scenario.spec.split.test_from:
                text = "{0}: {1} training and {2} validation {4}, and one test run from {5}"
            else:
                text = "{0}: {1} training, {2} validation and {3} test {4}"
            yield text.format(name, *counts, unit, test_from)
            yield from (f"  {remark}" for remark in _remarks(scenario))
        return
    yield f"{len(plan.scenarios)} scenarios from {counted(len(set(plan.sites.values())), 'site')}"
    concerned = defaultdict(list)
    for name, scenario in plan.scenarios.items():
        for remark in _remarks(scenario):
            concerned[remark].append(name)
    for remark, (first, *others) in concerned.items():
        yield f"  {first}{f' and {len(others)} more' if others else ''}: {remark}"


def _remarks(scenario: Scenario) -> Iterator[str]:
    yield from (repair for repair in scenario.repairs if repair not in scenario.warnings)
    yield from (f"warning: {text}" for text in scenario.warnings)
    if not scenario.operation.is_lagged and not _is_on_preset_data(scenario):
        yield _flattery(scenario)


def _is_on_preset_data(scenario: Scenario) -> bool:
    """The papers' problems are meant to be scored as they were published."""
    if _files_in(scenario.spec.model_dump()):
        return False
    presets = shipped(PRESETS)
    if scenario.source in presets:
        return True
    kinds = _modelled_kinds(scenario.spec.model_dump()["series"])
    return any(
        kinds == _modelled_kinds(read_scenario_data(n)[0]["series"]) for n in presets.values()
    )


def _modelled_kinds(series: Mapping[str, Mapping[str, Any]]) -> dict[str, object]:
    return {name: (keys.get("profile"), keys.get("weather")) for name, keys in series.items()}


def _flattery(scenario: Scenario) -> str:
    minutes = Control().interval_minutes(scenario.timeline.step_minutes)
    return (
        "note: these scores flatter, because controllers see the interval that they act in and "
        f"each {scenario.block_name} starts afresh. To score the battery as installed, add to the "
        f"scenario: control: {{minutes: {minutes}}}"
    )


def finish(folder: SweepFolder, compute: Compute, progress: Progress) -> SweepResult:
    command = f"wattsweep resume {shlex.quote(folder.name)}{home_flag(folder.home)}"
    command += f" --address {shlex.quote(compute.address)}" if compute.address else ""
    if storage := compute.recorded_storage:
        command += f" --storage {shlex.quote(storage)}"
    try:
        with folder.locked():
            boards, study = carry_out(folder, compute, progress)
    except SweepStoppedError as stop:
        if not stop.is_resumable:
            raise
        message = f"{stop} Finished trials are kept. To go on:\n  {command}"
        raise SweepStoppedError(message, stop.exit_code) from None
    return SweepResult.of([folder], boards, study=study, folder=folder.path)


def _refuse_changed_input(folder: SweepFolder, progress: Progress) -> None:
    manifest = folder.manifest
    request = manifest.request
    if request is None or not request.folder.exists():
        progress.say("The sweep's own files are not on this machine; using the folder's copy.")
        return
    fix = "Put it back as it was, or start a new sweep with `wattsweep run`."
    try:
        plan = load_plan(request)
    except InputError as error:
        raise InputError(f"cannot resume {folder.name!r}: {error}\n{fix}") from None
    gone = [name for name in manifest.scenarios if name not in plan.scenarios]
    for name, scenario in plan.scenarios.items():
        if name not in manifest.scenarios and not gone:
            progress.say(f"{name} is left out: the sweep began without it.")
            continue
        # A renamed scenario is held to the one that it replaces, so that it hides no new data.
        before = manifest.scenarios[name if name in manifest.scenarios else gone.pop(0)].fingerprint
        if changed := [part for part in before if before[part] != scenario.fingerprint[part]]:
            files = sorted({str(path) for path in _files_in(scenario.spec.model_dump())})
            raise InputError(
                f"cannot resume {folder.name!r}: the {' and '.join(changed)} of "
                f"{scenario.source} changed ({', '.join(files) or 'built in'}). {fix}"
            )
    written, source, _ = read_sweep(request)
    then, now = flatten(manifest.written), flatten(to_jsonable_python(written))
    if changed := sorted(key for key in then.keys() | now.keys() if then.get(key) != now.get(key)):
        raise InputError(
            f"cannot resume {folder.name!r}: {source} changed, at {', '.join(changed[:5])}. {fix}"
        )


def _files_in(data: object) -> list[Path]:
    if isinstance(data, dict | list | tuple):
        items = data.values() if isinstance(data, dict) else data
        return [path for item in items for path in _files_in(item)]
    return [data] if isinstance(data, Path) else []
