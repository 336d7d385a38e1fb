"""A finished sweep with more trials, seeds or agents, or a wider space.

A finished trial must mean under the new plan what it meant under the old. Whatever would change
that is refused.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from wattsweep.sweep.dotted_keys import assign
from wattsweep.sweep.entries import checked, resolve_agents
from wattsweep.sweep.imported import locate_policies
from wattsweep.sweep.mistakes import with_all_mistakes
from wattsweep.sweep.plan import Contender, Plan
from wattsweep.sweep.space import Point, flatten, is_same, label
from wattsweep.sweep.spec import Search, SweepSpec
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate

SOURCE = "--set"
_KEYS = (*Search.model_fields, "agents", "description")
_FIXED = ("agent", "prune", "grace")
_GROWING = ("seeds", "finalists", "final_seeds")


def extended(
    plan: Plan, written: Mapping[str, Any], settings: Mapping[str, Any], kept: Path
) -> Plan:
    """`written` is the sweep as the user wrote it, which tells what each agent inherits.

    `kept` has its copies of imported policies.
    """
    for key in settings:
        first = key.partition(".")[0]
        if first in SweepSpec.model_fields and first not in _KEYS:
            raise InputError(
                f"--set {key}: the finished trials rest on {first}, so it cannot change. "
                "Start a new sweep with `wattsweep run`."
            )
        if first not in SweepSpec.model_fields and first in plan.spec.agents:
            raise InputError(f"--set {key}: write agents.{key}.")
    data = _with_settings(plan, written, settings)

    def load(data: dict[str, Any]) -> Plan:
        given = locate_policies(validate(SweepSpec, data, SOURCE), SOURCE, (Path.cwd(),), plan.spec)
        spec = plan.spec.model_copy(update={key: getattr(given, key) for key in _KEYS})
        scenarios = {name: plan.scenarios[name] for name in plan.trained_on}
        agents, notes = resolve_agents(spec, scenarios, SOURCE)
        new = replace(plan, spec=spec.model_copy(update={"agents": agents}), notes=notes)
        return checked(new, SOURCE, kept)

    new = with_all_mistakes(load, data, SOURCE)
    if problems := list(dict.fromkeys(_changes_of_meaning(plan, new))):
        raise InputError("\n".join(problems))
    return new


def moved(
    point: Point, params: Mapping[str, Any], old: Contender, new: Contender, scenario: Scenario
) -> Point | None:
    """Where a trial with this `point` and these full `params` lies in the new space, if at all."""
    drawn = old.space.params_at(point)
    found = new.space.point_of({**params, **drawn})
    if None in new.space.completed(found, lambda name: None).values():
        return None
    found = new.space.completed(found, found.get)
    meant = new.with_defaults(new.space.params_at(found), scenario)
    # A default may have changed since the trial ran, so its own record counts too.
    was = (old.with_defaults(dict(own), scenario) for own in (drawn, params))
    return found if any(is_same(meant, before) for before in was) else None


def _with_settings(
    plan: Plan, written: Mapping[str, Any], settings: Mapping[str, Any]
) -> dict[str, Any]:
    """Stored entries are complete, so that a later version's defaults change none of them."""
    data = plan.spec.model_dump(include={"name", *_KEYS}, exclude_none=True)
    data["scenario"] = {}  # the plan's own are used
    entries = written["agents"] if isinstance(written.get("agents"), dict) else {}
    own: dict[str, dict[str, Any]] = {name: entries.get(name) or {} for name in plan.spec.agents}
    for name in {c.entry_label for c in plan.contenders if c.entry.trials == c.space.size}:
        # Its trials may have been cut to the size of its space, which is about to grow.
        if any(key.startswith(f"agents.{name}.params") for key in settings):
            entry = data["agents"][name]
            wanted = own[name].get("trials") or plan.spec.trials
            entry["trials"] = wanted and max(wanted, entry.get("trials", 0))
    for key in settings.keys() & Search.model_fields.keys() - {"minutes"}:
        for name in [name for name in own if key not in own[name]] or own:
            data["agents"][name].pop(key, None)
    for key, value in settings.items():
        assign(data, key, value)
        # Default spaces that differ by scenario are stored apart, and a parameter is for them all.
        for name, entry in plan.spec.agents.items():
            inner = key.removeprefix(f"agents.{name}.params.")
            if inner != key and "scenario_params" not in own[name]:
                for scenario in entry.scenario_params or ():
                    assign(data["agents"][name]["scenario_params"][scenario], inner, value)
    return data


def _changes_of_meaning(plan: Plan, new: Plan) -> Iterator[str]:
    now = {contender.key: contender for contender in new.contenders}
    for old in plan.contenders:
        where = f"agents.{old.entry_label}"
        instead = (
            f"To try that, add an entry: --set 'agents.other={{agent: {old.agent_name}, ...}}'"
        )
        if old.key not in now:
            yield f"{where}: {old.label} has finished trials, so its row must stay. {instead}"
            continue
        before, after = old.entry, now[old.key].entry
        # A shared trial's score is its mean over the agent's scenarios.
        for key in (*_FIXED, *["scenarios"] * plan.is_shared):
            if (value := getattr(after, key)) != getattr(before, key):
                yield (
                    f"{where}.{key} = {label(value)}: the finished trials ran with "
                    f"{label(getattr(before, key))}, so new ones must too. {instead}"
                )
        for key in _GROWING:
            if getattr(after, key) < getattr(before, key):
                yield f"{where}.{key} is {getattr(before, key)}, and can only be raised."
        if after.agent == before.agent and (lost := _lost(old, now[old.key], plan)):
            yield (
                f"{where}.params: {lost} would no longer be in the space. It can only be widened: "
                f"keep every value that it had. {instead}"
            )


def _lost(old: Contender, new: Contender, plan: Plan) -> str | None:
    """Some parameters at an edge of the old space that the new one lacks."""
    if old.entry.params == new.entry.params:
        return None
    scenario = plan.scenarios[old.scenario]
    for point in old.space.extreme_points(old.defaults):
        drawn = old.space.params_at(point)
        params = old.with_defaults(drawn, scenario)
        if moved(point, params, old, new, scenario) is None:
            found = new.space.point_of(params | drawn)
            nearest = new.space.completed(found, lambda n: new.space.dimensions[n].extremes[0])
            was, now = (
                flatten(params),
                flatten(new.with_defaults(new.space.params_at(nearest), scenario)),
            )
            keys = [key for key in was | now if not is_same(was.get(key), now.get(key))]
            return ", ".join(f"{key} = {label(was.get(key))}" for key in keys[:3])
    return None
