"""Which agents suit which scenarios. Unchecked, a mismatch would show after all the trials."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from wattsweep.sweep.plan import Plan
from wattsweep.sweep.space import Space
from wattsweep.sweep.spec import AgentEntry
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.planners.planner import Planner
from wattsweep_agents.rule_based.rules import Rule
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import InputError


class Lack(NamedTuple):
    """What an entry needs and a scenario has not got."""

    need: str
    fix: str
    is_worth_a_note: bool = True


_CONTROL = Lack("control", "Add the line `control: {}` to the scenario")
_CONTROL_FOR_A_GUIDE = _CONTROL._replace(need="control, for its guide")
# Most sites have no demand charge, and should not get one for an agent's sake.
_DEMAND_CHARGE = Lack("a demand charge", "Add tariff.demand if the site pays one", False)


def lack_of(agent: type[Agent[Any]], space: Space, scenario: Scenario) -> Lack | None:
    if agent.needs_demand_charge and not scenario.spec.tariff.demand:
        return _DEMAND_CHARGE
    if not scenario.operation.takes_commands:
        if agent.needs_control:
            return _CONTROL
        if any(params.get("guide") for params in space.probes({})):
            return _CONTROL_FOR_A_GUIDE
    return None


def skip_or_refuse(
    label: str, entry: AgentEntry, lacks: Mapping[str, Lack], where: str
) -> list[str]:
    """The notes on the scenarios that an `optional` entry skips. Any other entry is refused."""
    if lacks and not entry.optional:
        name, lack = next(iter(lacks.items()))
        raise InputError(
            f"{where}: it needs a scenario with {lack.need}, and {name} has none. {lack.fix}, or "
            "give this agent `optional: true` to skip it there."
        )
    noted = {name: lack for name, lack in lacks.items() if lack.is_worth_a_note}
    fixes = dict.fromkeys(lack.fix for lack in noted.values())
    return [f"{label} is skipped on {', '.join(noted)}. {fix} to include it." for fix in fixes]


def check_transfers(plan: Plan, source: str) -> None:
    for trained_on, scored_on in plan.boards:
        home, away = plan.scenarios[trained_on], plan.scenarios[scored_on]
        for contender in (c for c in plan.contenders if c.scenario == trained_on):
            if obstacle := _obstacle(contender.agent, home, away):
                raise InputError(
                    f"{source}: transfer.{trained_on}: {contender.label} cannot be scored on "
                    f"{scored_on}. {obstacle}"
                )


def _obstacle(agent: type[Agent[Any]], home: Scenario, away: Scenario) -> str | None:
    """Why a policy that was trained at `home` cannot run `away`, and what to do."""
    has_control, is_fitted = home.operation.takes_commands, not issubclass(agent, Rule)
    if has_control != away.operation.takes_commands and (is_fitted or agent.needs_control):
        return (
            f"{home.name if has_control else away.name} has control and the other has none, so "
            "their policies see and answer different things. Give control to both, or to neither."
        )
    here, there = (len(scenario.spec.tariff.demand) for scenario in (home, away))
    if (is_fitted and here != there) or (agent.needs_demand_charge and not there):
        return (
            f"It is trained under {here} demand charge(s), and there would be {there}. "
            "Give both tariffs as many."
        )
    ours, theirs = home.operation.minutes, away.operation.minutes
    # A table or a network that answers in kW runs at any step.
    if ours != theirs and (is_fitted if has_control else issubclass(agent, Planner)):
        key = "control.minutes" if has_control else "step_minutes"
        return (
            f"It is trained to decide every {ours} minutes, and there it would decide every "
            f"{theirs}. Give both scenarios the same {key}."
        )
    return None
