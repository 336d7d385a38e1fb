"""Each entry of `agents` in full: what it inherits, what it searches, and whether it can run."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wattsweep.sweep.ablation import check_ablation
from wattsweep.sweep.dotted_keys import expanded
from wattsweep.sweep.imported import keep_to_unseen_blocks
from wattsweep.sweep.plan import Plan
from wattsweep.sweep.plugin_checks import check_plan_plugins
from wattsweep.sweep.scenarios import check_scenario_name
from wattsweep.sweep.sharing import check_groups, shared_space
from wattsweep.sweep.space import Space, flatten, is_same
from wattsweep.sweep.space import label as as_text
from wattsweep.sweep.spec import MAX_TRIALS, AgentEntry, Search, SweepSpec
from wattsweep.sweep.suitability import check_transfers, lack_of, skip_or_refuse
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.registry import BASELINES, find_agent
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import InputError, collected, suggest

DEFAULT_TRIALS = 20


def _is_baseline(label: str, entry: AgentEntry, source: str) -> bool:
    """Baselines are always scored, so listing one changes nothing."""
    if label in BASELINES and (entry.params or entry.agent not in (None, label)):
        raise InputError(f"{source}: agents.{label} is always scored as it is. Remove its keys.")
    return (entry.agent or label) in BASELINES


def resolve_agents(
    sweep: SweepSpec, scenarios: Mapping[str, Scenario], source: str
) -> tuple[dict[str, AgentEntry], tuple[str, ...]]:
    """Each entry in full, and a note for each that skips a scenario."""
    entries, notes = {}, list[str]()
    with collected() as noting:
        for label, entry in sweep.agents.items():
            with noting():
                if _is_baseline(label, entry, source):
                    continue
                where = f"{source}: agents.{label}"
                if resolved := _resolve_agent(label, entry, sweep, scenarios, where, notes):
                    entries[label] = resolved
    return entries, tuple(notes)


def _resolve_agent(
    label: str,
    entry: AgentEntry,
    sweep: SweepSpec,
    scenarios: Mapping[str, Scenario],
    where: str,
    notes: list[str],
) -> AgentEntry | None:
    """None if it skips every scenario."""
    try:
        agent = find_agent(entry.agent or label)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    for key in ("scenarios", "scenario_params"):
        for name in getattr(entry, key) or ():
            check_scenario_name(name, scenarios, f"{where}.{key}")
    searched = {
        name: _searched_on(scenarios[name], agent, entry) for name in entry.scenarios or scenarios
    }
    if sweep.search == "shared":
        searched = shared_space(entry, searched, scenarios, where)
    lacks = {
        name: lack
        for name, params in searched.items()
        if (lack := lack_of(agent, Space(params, f"{where}.params"), scenarios[name]))
    }
    notes += skip_or_refuse(label, entry, lacks, where)
    if not (suited := {name: params for name, params in searched.items() if name not in lacks}):
        return None
    entry = entry.model_copy(update={"scenarios": tuple(suited)}) if lacks else entry
    return _resolve(agent, entry, sweep, suited, where)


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
    spaces = [Space(params) for params in searched.values()]
    size = max(space.size for space in spaces)
    params = next(iter(searched.values()))
    differing = {name: other for name, other in searched.items() if other != params}

    # The sweep's minutes are shared among the agents when it runs, not inherited.
    inherited = {key: getattr(sweep, key) for key in Search.model_fields if key != "minutes"}
    search: dict[str, Any] = inherited | entry.model_dump(exclude_unset=True)
    with collected() as noting:
        for space in spaces:
            with noting():
                check_grid(space, search["sampler"], where)
            with noting():
                check_ablation(space, entry.ablate, where)
            with noting():
                if problems := list(_wrong_starts(entry, agent, space, where)):
                    raise InputError("\n".join(problems))
        if search["sampler"] == "cmaes" and len(sweep.objectives) > 1:
            raise InputError(f"{where}: cmaes takes one objective. Use tpe or gp.")
    has_time_budget = entry.minutes or sweep.minutes
    usual_trials = math.inf if has_time_budget or search["sampler"] == "grid" else DEFAULT_TRIALS
    trials = min(search["trials"] or usual_trials, size)
    search["trials"] = int(trials) if trials <= MAX_TRIALS else None
    if not entry.ablate and trials < min(size, len(entry.start_from)):
        raise InputError(
            f"{where}.start_from has {len(entry.start_from)} configurations, and there are "
            f"{trials} trials. Raise trials."
        )
    # A shared trial is pruned after some of its scenarios, rather than of its rounds.
    search["prune"] &= len(sweep.objectives) == 1 and (agent.rounds > 1 or sweep.search == "shared")
    if not agent.is_stochastic:
        search |= {"seeds": 1, "finalists": 1, "final_seeds": 1}
    return AgentEntry(
        **search | {"agent": agent.name, "params": params, "scenario_params": differing or None}
    )


def check_grid(space: Space, sampler: str, where: str) -> None:
    if sampler != "grid" or space.size <= MAX_TRIALS:
        return
    if ranges := [name for name, dimension in space.dimensions.items() if dimension.grid is None]:
        raise InputError(
            f"{where}: a grid cannot hold a range, as in {', '.join(ranges)}. Use choice or int "
            "throughout, as in {choice: [0.01, 0.1]}, or another sampler."
        )
    raise InputError(f"{where}: a grid may have {MAX_TRIALS:,} points at most. Give fewer values.")


def _wrong_starts(
    entry: AgentEntry, agent: type[Agent[Any]], space: Space, where: str
) -> Iterator[str]:
    """A starting value must lie in the space, or else be what the parameter has anyway."""
    for index, start in enumerate(map(expanded, entry.start_from)):
        point = space.point_of(start)
        fixed = flatten(agent.Params().model_dump(mode="json") | space.params_at(point))
        for key, value in flatten(start).items():
            if key in point or (key in fixed and is_same(fixed[key], value)):
                continue
            if owner := next((n for n in space.dimensions if f"{key}.".startswith(f"{n}.")), None):
                own = space.dimensions[owner]
                written = as_text({own.kind: own.names or own.values})
                fix = f"it is outside {owner}: {written}. Change it, or widen that."
            elif key.partition(".")[0] in agent.Params.model_fields:
                fix = "it is not searched. Give it a range under params, or remove it here."
            else:
                fix = f"there is no such parameter. {suggest(key, agent.Params.model_fields)}"
            yield f"{where}.start_from.{index}.{key} = {as_text(value)}: {fix}"


def checked(plan: Plan, source: str, kept: Path | None = None) -> Plan:
    """The plan with its agents' warnings. `kept` has the bundles that a sweep already holds."""
    warnings: dict[str, None] = {}
    with collected() as noting:
        for contender in plan.contenders:
            with noting():
                scenario = plan.scenarios[contender.scenario]
                for params in contender.probes(source):
                    for warning in contender.agent.warnings_for(scenario, params):
                        warnings[f"{contender.entry_label}: {warning}"] = None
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
    check_groups(plan, source)
    check_plan_plugins(plan, source)
    return keep_to_unseen_blocks(replace(plan, notes=(*plan.notes, *warnings)), source, kept)
