"""From a sweep file to a `Plan`. Whatever can be refused is refused here, before Ray starts."""

import copy
from itertools import chain
from pathlib import Path
from typing import Any

from wattsweep.sweep.dotted_keys import assign
from wattsweep.sweep.dotted_keys import nested as nested
from wattsweep.sweep.entries import DEFAULT_TRIALS as DEFAULT_TRIALS
from wattsweep.sweep.entries import checked, resolve_agents
from wattsweep.sweep.imported import locate_policies
from wattsweep.sweep.mistakes import with_all_mistakes
from wattsweep.sweep.plan import Plan
from wattsweep.sweep.scenarios import ScenarioReader, check_scenario_name
from wattsweep.sweep.spec import AgentEntry, Request, SweepSpec
from wattsweep.sweep.vary import Vary
from wattsweep_agents.interface.registry import agent_names
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.scenario_file import locate, name_from_file
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate
from wattsweep_envs.support.yaml_file import parse_yaml, read_yaml

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the shipped sweeps inside the package; a checkout keeps them at its root.
SWEEPS = _PACKAGE / "sweeps" if (_PACKAGE / "sweeps").is_dir() else _PACKAGE.parents[1] / "sweeps"


def parse_settings(assignments: list[str]) -> dict[str, Any]:
    settings = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as agents.ppo.trials=4.")
        settings[key.strip()] = parse_yaml(text, f"--set {key}")
    return settings


def load_plan(request: Request) -> Plan:
    data, source, folder = read_sweep(request)
    in_scenario = {}
    for key, value in request.settings.items():
        if key.startswith("scenario."):
            in_scenario[key.removeprefix("scenario.")] = value
        else:
            assign(data, key, value)
    if request.scenario is not None:
        data = _on_one_scenario(data, request.scenario)
    scenarios_from = folder if request.scenario is None else request.folder

    def load(data: dict[str, Any]) -> Plan:
        spec = locate_policies(validate(SweepSpec, data, source), source, (folder, request.folder))
        return _plan(spec, ScenarioReader(source, scenarios_from, in_scenario), source, folder)

    return with_all_mistakes(load, data, source)


def _plan(spec: SweepSpec, reader: ScenarioReader, source: str, folder: Path) -> Plan:
    trained_on = reader.read_all(spec, Vary(spec.vary, source, folder))
    for name in spec.transfer:
        check_scenario_name(name, trained_on, f"{source}: transfer")
    transfer = {name: list(map(reader.read, targets)) for name, targets in spec.transfer.items()}
    spec = spec.model_copy(update={"agents": _with_scenario_names(spec, reader, source)})
    agents, notes = resolve_agents(spec, trained_on, source)
    resolved = {
        "scenario": None,
        "scenarios": tuple(map(_written_out, trained_on.values())),
        "vary": {},
        "transfer": {name: tuple(map(_written_out, targets)) for name, targets in transfer.items()},
        "agents": agents,
    }
    plan = Plan(spec.model_copy(update=resolved), reader.scenarios, (*reader.notes, *notes))
    return checked(plan, source)


def read_sweep(request: Request) -> tuple[dict[str, Any], str, Path]:
    """A sweep's keys, what to call it in messages, and the folder that its paths start from."""
    if isinstance(request.sweep, dict):
        return {"name": "sweep", **copy.deepcopy(request.sweep)}, "sweep", request.folder
    if request.sweep in agent_names() and not (request.folder / request.sweep).is_file():
        return {"name": request.sweep, "agents": [request.sweep]}, request.sweep, request.folder
    path = locate(request.sweep, "sweep", SWEEPS, request.folder)
    data = read_yaml(path)
    if "agents" not in data and data.keys() & {"series", "preset"}:
        raise InputError(
            f"{request.sweep} is a scenario, not a sweep. "
            f"Try: wattsweep run all-agents --scenario {request.sweep}"
        )
    return {"name": name_from_file(path), **data}, request.sweep, path.parent


def _on_one_scenario(data: dict[str, Any], scenario: str | dict[str, Any]) -> dict[str, Any]:
    data = {key: value for key, value in data.items() if key not in ("scenarios", "transfer")}
    if isinstance(data.get("agents"), dict):
        for entry in data["agents"].values():
            if isinstance(entry, dict):
                entry.pop("scenarios", None)
                entry.pop("scenario_params", None)
    return data | {"scenario": scenario}


def _written_out(scenario: Scenario) -> dict[str, Any]:
    return scenario.spec.model_dump(mode="json", exclude_defaults=True) | {"name": scenario.name}


def _with_scenario_names(
    sweep: SweepSpec, reader: ScenarioReader, source: str
) -> dict[str, AgentEntry]:
    """The entries, with the scenarios that each name or pattern in them stands for."""
    entries = {}
    for label, entry in sweep.agents.items():
        where, own = f"{source}: agents.{label}", dict[str, Any]()
        if entry.scenarios:
            found = (reader.matching(name, f"{where}.scenarios") for name in entry.scenarios)
            own["scenarios"] = tuple(dict.fromkeys(chain.from_iterable(found)))
        if entry.scenario_params:
            own["scenario_params"] = {
                name: params
                for written, params in entry.scenario_params.items()
                for name in reader.matching(written, f"{where}.scenario_params")
            }
        # `group` may have left out all of an agent's scenarios.
        if own.get("scenarios") != ():
            entries[label] = entry.model_copy(update=own)
    return entries
