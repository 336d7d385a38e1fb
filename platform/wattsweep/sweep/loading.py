"""From a sweep file to a `Plan`. Whatever can be refused is refused here, before Ray starts."""

import copy
import math
from collections import Counter
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from wattsweep.sweep.dotted_keys import assign
from wattsweep.sweep.plan import Plan
from wattsweep.sweep.plugin_checks import check_plan_plugins
from wattsweep.sweep.scenarios import ScenarioReader, check_scenario_name
from wattsweep.sweep.sharing import check_groups, shared_space
from wattsweep.sweep.space import Space
from wattsweep.sweep.spec import MAX_TRIALS, AgentEntry, Request, Search, SweepSpec
from wattsweep.sweep.suitability import check_transfers, lack_of, skip_or_refuse
from wattsweep.sweep.vary import Vary
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.registry import BASELINES, agent_names, find_agent
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.scenario_file import locate, name_from_file
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate
from wattsweep_envs.support.yaml_file import parse_yaml, read_yaml

DEFAULT_TRIALS = 20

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


def nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Values by dotted key, as mappings within mappings."""
    data: dict[str, Any] = {}
    for key, value in settings.items():
        assign(data, key, value)
    return data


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
    spec = validate(SweepSpec, data, source)

    scenarios_from = folder if request.scenario is None else request.folder
    reader = ScenarioReader(source, scenarios_from, in_scenario)
    trained_on = reader.read_all(spec, Vary(spec.vary, source, folder))
    for name in spec.transfer:
        check_scenario_name(name, trained_on, f"{source}: transfer")
    transfer = {name: list(map(reader.read, targets)) for name, targets in spec.transfer.items()}
    spec = spec.model_copy(update={"agents": _with_scenario_names(spec, reader, source)})
    agents, notes = _resolve_agents(spec, trained_on, source)
    resolved = {
        "scenario": None,
        "scenarios": tuple(map(_written_out, trained_on.values())),
        "vary": {},
        "transfer": {name: tuple(map(_written_out, targets)) for name, targets in transfer.items()},
        "agents": agents,
    }
    plan = Plan(spec.model_copy(update=resolved), reader.scenarios, (*reader.notes, *notes))
    _check_plan(plan, source)
    check_groups(plan, source)
    check_plan_plugins(plan, source)
    return plan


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


def _is_baseline(label: str, entry: AgentEntry, source: str) -> bool:
    """Baselines are always scored, so listing one changes nothing."""
    if label in BASELINES and (entry.params or entry.agent not in (None, label)):
        raise InputError(f"{source}: agents.{label} is always scored as it is. Remove its keys.")
    return (entry.agent or label) in BASELINES


def _resolve_agents(
    sweep: SweepSpec, scenarios: Mapping[str, Scenario], source: str
) -> tuple[dict[str, AgentEntry], tuple[str, ...]]:
    """Each entry in full, and a note for each that skips a scenario."""
    entries, notes = {}, []
    for label, entry in sweep.agents.items():
        if _is_baseline(label, entry, source):
            continue
        where = f"{source}: agents.{label}"
        try:
            agent = find_agent(entry.agent or label)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        for key in ("scenarios", "scenario_params"):
            for name in getattr(entry, key) or ():
                check_scenario_name(name, scenarios, f"{where}.{key}")
        searched = {
            name: _searched_on(scenarios[name], agent, entry)
            for name in entry.scenarios or scenarios
        }
        if sweep.search == "shared":
            searched = shared_space(entry, searched, scenarios, where)
        lacks = {
            name: lack
            for name, params in searched.items()
            if (lack := lack_of(agent, Space(params, f"{where}.params"), scenarios[name]))
        }
        notes += skip_or_refuse(label, entry, lacks, where)
        if suited := {name: params for name, params in searched.items() if name not in lacks}:
            entry = entry.model_copy(update={"scenarios": tuple(suited)}) if lacks else entry
            entries[label] = _resolve(agent, entry, sweep, suited, where)
    return entries, tuple(notes)


def _searched_on(scenario: Scenario, agent: type[Agent[Any]], entry: AgentEntry) -> dict[str, Any]:
    params = (entry.scenario_params or {}).get(scenario.name, entry.params)
    return dict(agent.search_space_for(scenario)) if params is None else params


def _resolve(
    agent: type[Agent[Any]],
    entry: AgentEntry,
    sweep: SweepSpec,
    searched: Mapping[str, dict[str, Any]],
    where: str,
) -> AgentEntry:
    """`searched` has the entry's parameters on each of its scenarios."""
    size = max(Space(params).size for params in searched.values())
    params = next(iter(searched.values()))
    differing = {name: other for name, other in searched.items() if other != params}

    # The sweep's minutes are shared among the agents when it runs, not inherited.
    inherited = {key: getattr(sweep, key) for key in Search.model_fields if key != "minutes"}
    search: dict[str, Any] = inherited | entry.model_dump(exclude_unset=True)
    if search["sampler"] == "grid" and size > MAX_TRIALS:
        fix = "Use choice or int throughout" if math.isinf(size) else "Give fewer values"
        raise InputError(f"{where}: a grid may have {MAX_TRIALS:,} points at most. {fix}.")
    has_time_budget = entry.minutes or sweep.minutes
    usual_trials = math.inf if has_time_budget or search["sampler"] == "grid" else DEFAULT_TRIALS
    trials = min(search["trials"] or usual_trials, size)
    search["trials"] = int(trials) if trials <= MAX_TRIALS else None
    # A shared trial is pruned after some of its scenarios, rather than of its rounds.
    search["prune"] &= len(sweep.objectives) == 1 and (agent.rounds > 1 or sweep.search == "shared")
    if not agent.is_stochastic:
        search |= {"seeds": 1, "finalists": 1, "final_seeds": 1}
    return AgentEntry(
        **search | {"agent": agent.name, "params": params, "scenario_params": differing or None}
    )


def _check_plan(plan: Plan, source: str) -> None:
    for contender in plan.contenders:
        contender.probes(source)
    check_transfers(plan, source)
    for key, count in Counter(contender.key.casefold() for contender in plan.contenders).items():
        if count > 1:
            raise InputError(f"{source}: two agents would share the folder {key!r}. Rename one.")
    for scenario in plan.scenarios.values():
        timeline = scenario.timeline
        has_co2 = np.isfinite(timeline.co2_kg_per_kwh[timeline.is_known]).all()
        if "co2" in plan.spec.objectives and not has_co2:
            raise InputError(
                f"{source}: objectives has co2, but {scenario.source} has no intensity for every "
                "row. Add series.co2, or remove the objective."
            )
