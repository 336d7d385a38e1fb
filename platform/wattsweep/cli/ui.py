"""`ui`."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import wattsweep
from wattsweep.cli.options import Home
from wattsweep.home import DEFAULT_HOME, home_flag

if TYPE_CHECKING:
    from wattsweep.results.folder import SweepFolder

Port = Annotated[int, typer.Option(min=0, max=65535, help="A local port; 0 takes any free one.")]
Sweep = Annotated[
    str | None, typer.Option(metavar="NAME", help="The sweep to open on, instead of the latest.")
]

Scenario = Annotated[
    str | None, typer.Option(metavar="NAME", help="One scenario, instead of the overall result.")
]
Agent = Annotated[str | None, typer.Option(metavar="NAME", help="Show only this agent's trials.")]

_TITLES = {
    "leaderboard": "Leaderboard",
    "curves": "Learning curves",
    "trials": "Trials",
    "pruned": "Pruned trials",
}


def ui(
    port: Port = 5000,
    home: Home = DEFAULT_HOME,
    sweep: Sweep = None,
    scenario: Scenario = None,
    agent: Agent = None,
) -> None:
    """Browse the leaderboard and every run in MLflow's UI, on this machine only."""
    from wattsweep.cli.ui_views import views_of
    from wattsweep.results.attribution import experiment_of
    from wattsweep.results.folder import SweepFolder
    from wattsweep_mlflow.experiments import RunsView
    from wattsweep_mlflow.location import DATABASE, Tracking
    from wattsweep_mlflow.ui import serve_views

    home = home.expanduser()
    folders = _newest_first(home) if sweep is None else [SweepFolder.open(home, sweep)]
    tracking = Tracking.at(home)
    if tracking.notice:
        print(f"warning: {tracking.notice}", file=sys.stderr)
    if tracking.is_server:
        print(f"MLFLOW_TRACKING_URI names a server, which has its own UI: {tracking}")
        return
    if tracking.is_embedded and not (home / DATABASE).exists():
        fix = (
            f"To log them: wattsweep resume {shlex.quote(folders[0].name)}{home_flag(home)}"
            if folders
            else "Pass --home, or start with: wattsweep run quickstart"
        )
        raise wattsweep.InputError(f"there are no MLflow results in {home}. {fix}")

    opened: list[SweepFolder] = []

    def choices() -> Iterator[tuple[str, dict[str, RunsView]]]:
        for folder in folders:
            opened.append(folder)
            yield experiment_of(folder), views_of(folder, scenario, agent)

    def announce(address: str, views: dict[str, str]) -> None:
        lines = [f"MLflow is at {address}"]
        if views:
            lines = [f"{_TITLES[key] + ':':<18}{link}" for key, link in views.items()]
        if views and scenario is None and len(opened[-1].manifest.spec.scenarios) > 1:
            plan = opened[-1].plan
            whose = "the shared search" if plan.is_shared else plan.trained_on[0]
            lines.append(f"The trials are those of {whose}. Pass --scenario NAME for another's.")
        print(*lines, "Stop it with Ctrl-C.", sep="\n", flush=True)

    with suppress(KeyboardInterrupt):
        serve_views(tracking, port, choices(), announce)


def _newest_first(home: Path) -> "list[SweepFolder]":
    from wattsweep.results.folder import SweepFolder, sweep_names

    created = {}
    for folder in (SweepFolder(home / name) for name in sweep_names(home)):
        with suppress(wattsweep.InputError):  # one damaged folder should not hide the others
            created[folder] = folder.manifest.created
    return sorted(created, key=created.__getitem__, reverse=True)
