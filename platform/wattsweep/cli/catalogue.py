"""`list`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import typer

from wattsweep.cli.options import AsJson, Home
from wattsweep.home import DEFAULT_HOME

Topic = Literal["results", "sweeps", "presets", "agents", "features", "rewards"]


def list_names(
    topic: Annotated[Topic | None, typer.Argument(help="Only these.")] = None,
    home: Home = DEFAULT_HOME,
    as_json: AsJson = False,
) -> None:
    """List results, sweeps, presets, agents, features and reward terms."""
    from wattsweep.sweep.loading import SWEEPS
    from wattsweep.terminal import make_console, make_table, print_json
    from wattsweep_envs.scenarios.scenario_file import PRESETS, benchmark_scenarios
    from wattsweep_envs.views.plugins import described_features, described_reward_terms

    topics: dict[str, Callable[[], dict[str, str]]] = {
        "results": lambda: _results(home),
        "sweeps": lambda: _described_files(SWEEPS),
        "presets": lambda: (
            _described_files(PRESETS)
            | {name: keys["description"] for name, keys in benchmark_scenarios().items()}
        ),
        "agents": _agents,
        "features": described_features,
        "rewards": described_reward_terms,
    }
    lists = {name: find() for name, find in topics.items() if topic in (None, name)}
    if as_json:
        return print_json(lists)
    console = make_console()
    for name, entries in lists.items():
        table = make_table(name, "", text_columns=2)
        for entry in entries.items() or [("(none)", "")]:
            table.add_row(*entry)
        console.print(table, "")
    return None


def _results(home: Path) -> dict[str, str]:
    from wattsweep.api.comparing import compare
    from wattsweep.results.folder import SweepFolder, sweep_names
    from wattsweep_envs.support.errors import InputError

    def state(name: str) -> str:
        try:
            folder = SweepFolder.open(home, name)
            if folder.is_finished:
                comparison = compare(name, home=home)
                return (comparison.study if comparison.study.is_several else comparison).verdict
            return "Running." if folder.is_running else "Stopped. `wattsweep resume` continues it."
        except InputError as error:
            return str(error)

    return {name: state(name) for name in sweep_names(home)}


def _described_files(folder: Path) -> dict[str, str]:
    from wattsweep_envs.scenarios.scenario_file import shipped
    from wattsweep_envs.support.yaml_file import read_yaml

    files = shipped(folder).items()
    return {name: " ".join(read_yaml(path).get("description", "").split()) for name, path in files}


def _agents() -> dict[str, str]:
    from wattsweep_agents.interface.registry import agent_names, find_agent

    return {name: (find_agent(name).__doc__ or "").partition("\n")[0] for name in agent_names()}
