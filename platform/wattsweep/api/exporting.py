"""Handing out a sweep's policy as a bundle, and as a registered model.

Copying a folder should be quick, so what trains, scores or logs is imported only where needed.
"""

import glob
import shlex
import shutil
import tempfile
import warnings
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from wattsweep.api.comparing import Comparison
from wattsweep.api.sweep_result import SweepResult
from wattsweep.home import find_home
from wattsweep.results.attribution import experiment_of
from wattsweep.results.folder import SweepFolder
from wattsweep.scoring.leaderboard import Leaderboard, leaderboards_of
from wattsweep_envs.support.errors import InputError, suggest
from wattsweep_mlflow import Tracking
from wattsweep_mlflow.registry import Registration, SourceRun, check_model_name, register_bundle


@dataclass(frozen=True)
class Export:
    directory: Path
    agent: str
    test_bill: float
    currency: str
    registration: Registration | None = None
    scenario: str | None = None
    """The one that the policy was trained on."""


class _Policy(NamedTuple):
    bundle: Path
    test_bill: float
    currency: str
    scenario: str


def export(
    name: str | Comparison,
    to: str | Path,
    *,
    agent: str | None = None,
    scenario: str | None = None,
    register: str | None = None,
    home: str | Path | None = None,
) -> Export:
    """Write the winner's policy as a bundle.

    Args:
        name: A finished sweep's name, or what `run`, `resume` or `compare` returned.
        to: A new or empty folder.
        agent: Instead of the winner: an agent, or any trial that has a checkpoint.
        scenario: Whose policy, in a sweep that has several. By default the first, with a warning.
        register: A model in MLflow's registry, of which the policy becomes the newest version
            and the `champion`.
        home: The results folder, if not the usual one.
    """
    if register is not None:
        check_model_name(register)
    if isinstance(name, Comparison) and len(name.sweeps) == len(name.leaderboards) == 1:
        # `compare` may have left out the sweep's other scenarios.
        scenario = scenario or name.leaderboards[0].trained_on
    is_named = scenario is not None
    if isinstance(name, Comparison):
        folder, agent, scenario = _chosen_in(name, agent, scenario, home)
    else:
        folder = SweepFolder.open(find_home(home), name)
        _warn_of_later_sweep(folder)
    board = _leaderboard(folder.name, leaderboards_of(folder), scenario)
    agent, directory, registration = agent or board.winner, Path(to), None
    with tempfile.TemporaryDirectory(prefix="wattsweep-") as scratch:
        policy = _scored_policy(folder, board, agent) or _trial_policy(
            folder, board, agent, scratch, is_named
        )
        if not is_named and any(row.agent == agent for row in board.agents):
            _warn_of_other_scenarios(folder, board)
        _copy(policy.bundle, directory)
        if register is not None:
            run = _source_run(folder, board, agent)
            registration = register_bundle(Tracking.at(folder.home), run, policy.bundle, register)
    return Export(
        directory, agent, policy.test_bill, policy.currency, registration, policy.scenario
    )


def _chosen_in(
    comparison: Comparison, agent: str | None, scenario: str | None, home: str | Path | None
) -> tuple[SweepFolder, str | None, str | None]:
    """The sweep, agent and scenario that a comparison's winner, or its row `agent`, stands for."""
    if isinstance(comparison, SweepResult) and home is None:
        return SweepFolder.open(comparison.folder.parent, comparison.folder.name), agent, scenario
    homes = {path.name: path.parent for path in comparison.folders}

    def folder_of(sweep: str) -> SweepFolder:
        return SweepFolder.open(find_home(home or homes.get(sweep)), sweep)

    if len(comparison.sweeps) == 1:
        return folder_of(comparison.sweeps[0]), agent, scenario
    board = _leaderboard(" and ".join(comparison.sweeps), comparison.leaderboards, scenario)
    rows = {row.title: row for row in board.agents}
    if agent is not None and agent not in rows:
        raise InputError(f"this comparison has no row {agent!r}. {suggest(agent, rows)}")
    row = board.best if agent is None else rows[agent]
    folder = folder_of(row.sweep)
    has_several = len(folder.manifest.spec.scenarios) > 1
    return folder, row.agent, board.scenario if has_several else None


def _warn_of_later_sweep(folder: SweepFolder) -> None:
    """Running NAME again makes NAME-2, which is easy to miss in a notebook."""
    later = {}
    for path in folder.home.glob(f"{glob.escape(folder.name)}-[0-9]*"):
        with suppress(InputError):
            other = SweepFolder(path).manifest
            if other.spec.name == folder.name and other.created > folder.manifest.created:
                later[other.created] = path.name
    if later:
        warnings.warn(
            f"this exports the first sweep named {folder.name}. It was run again later, as "
            f"{later[max(later)]}: for that policy, export that name or what `run` returned.",
            stacklevel=3,
        )


def _warn_of_other_scenarios(folder: SweepFolder, board: Leaderboard) -> None:
    if (count := len(folder.manifest.spec.scenarios)) > 1:
        warnings.warn(
            f"this is the policy for {board.scenario}, the first of the {count:,} scenarios of "
            f"{folder.name}. Each has its own: pick one with --scenario.",
            stacklevel=3,
        )


def _leaderboard(sweep: str, boards: list[Leaderboard], scenario: str | None) -> Leaderboard:
    trained = {board.scenario: board for board in boards if board.scenario == board.trained_on}
    if scenario is not None and scenario not in trained:
        hint = suggest(scenario, trained)
        raise InputError(f"{sweep} trained on no scenario named {scenario!r}. {hint}")
    return trained[scenario] if scenario else next(iter(trained.values()), boards[0])


def _scored_policy(folder: SweepFolder, board: Leaderboard, agent: str) -> _Policy | None:
    policies = {row.agent: (row.policy, row.exported_bill) for row in board.agents if row.policy}
    policies |= {point.trial: (point.trial, point.test["bill"]) for point in board.pareto}
    if agent in policies:
        name, test_bill = policies[agent]
        if not _is_as_checkpointed(folder, name):
            from wattsweep_agents.deployment.bundle import Bundle

            Bundle.read(folder.policies / name)  # which refuses a damaged one
        return _Policy(folder.policies / name, test_bill, board.currency, board.scenario)
    if agent in board.failures:
        raise InputError(f"{agent} has no policy, because it failed: {board.failures[agent]}")
    if any(row.agent == agent for row in board.agents):
        raise InputError(f"{agent} reads the future, so it cannot run a battery. Pick another.")
    return None


def _is_as_checkpointed(folder: SweepFolder, trial: str) -> bool:
    """A bundle that equals the one in its trial's checkpoint is whole, and need not be loaded."""
    try:
        with zipfile.ZipFile(folder.checkpoints / f"{trial}.zip") as checkpoint:
            files = zipfile.Path(checkpoint, "policy/").iterdir()
            saved = {file.name: file.read_bytes() for file in files}
        return saved == {p.name: p.read_bytes() for p in (folder.policies / trial).iterdir()}
    except OSError, zipfile.BadZipFile:
        return False


def _trial_policy(
    folder: SweepFolder, board: Leaderboard, name: str, scratch: str, must_be_of_board: bool
) -> _Policy:
    trials = {trial.id: trial for trial in folder.trials()}
    scenario_of = {contender.key: contender.scenario for contender in folder.plan.contenders}
    own = [key for key, trial in trials.items() if scenario_of[trial.contender] == board.scenario]
    if name not in trials:
        known = [
            *(row.agent for row in board.agents if row.policy),
            *get_close_matches(name, own if must_be_of_board else trials),
        ]
        raise InputError(
            f"this sweep has no agent or trial {name!r} on {board.scenario}. {suggest(name, known)}"
        )
    scenario = scenario_of[trials[name].contender]
    if must_be_of_board and scenario != board.scenario:
        example = f", such as {own[0]}" if own else ""
        raise InputError(
            f"{name} was trained on {scenario}, not on {board.scenario}. Pick a trial of "
            f"{board.scenario}{example}, or pass --scenario {shlex.quote(scenario)}."
        )
    from wattsweep.api.trial_export import write_trial_bundle

    bundle = Path(scratch, name)
    return _Policy(bundle, *write_trial_bundle(folder, trials[name], bundle), scenario)


def _copy(bundle: Path, directory: Path) -> None:
    if directory.exists() and not (directory.is_dir() and _holds_at_most(directory, bundle)):
        raise InputError(f"--to {directory} holds other files. Give a new or empty folder.")
    try:
        shutil.copytree(bundle, directory, dirs_exist_ok=True)
    except OSError as error:
        raise InputError(f"--to {directory} cannot be written: {error}.") from None


def _holds_at_most(directory: Path, bundle: Path) -> bool:
    """Exporting the same policy to the same place again loses nothing."""
    return all(
        path.is_file()
        and (bundle / path.name).is_file()
        and path.read_bytes() == (bundle / path.name).read_bytes()
        for path in directory.iterdir()
    )


def _source_run(folder: SweepFolder, board: Leaderboard, agent: str) -> SourceRun:
    from wattsweep.runner.tracking import agent_key

    is_ranked = any(row.agent == agent for row in board.agents)
    key = (
        agent_key(folder, board.scenario, board.scenario, agent) if is_ranked else f"trial/{agent}"
    )
    return SourceRun(experiment_of(folder), folder.manifest.id, key, folder.name)
