"""What `search: shared` and the scenarios' groups ask of a sweep file."""

from collections.abc import Mapping
from typing import Any

from wattsweep.sweep.plan import Plan
from wattsweep.sweep.spec import AgentEntry
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import InputError


def shared_space(
    entry: AgentEntry,
    searched: Mapping[str, dict[str, Any]],
    scenarios: Mapping[str, Scenario],
    where: str,
) -> dict[str, dict[str, Any]]:
    """One space for all scenarios, from what each would search on its own.

    Default spaces depend on the scenario. A parameter on which they disagree is not searched, and
    so keeps each scenario's default.
    """
    if entry.scenario_params:
        raise InputError(
            f"{where}.scenario_params: search: shared has one configuration for all scenarios. "
            "Remove the key, or give each set of parameters its own entry with `scenarios`."
        )
    tuning = [name for name in searched if scenarios[name].spec.group != "reporting"]
    # A default space for commands cannot run without them, while the plain one runs anywhere.
    plain = [name for name in searched if not scenarios[name].operation.takes_commands]
    spaces = [searched[name] for name in plain or tuning or searched]
    union = {key: value for space in spaces for key, value in space.items()}
    agreed = {
        key: value
        for key, value in union.items()
        if all(space.get(key, value) == value for space in spaces)
    }
    return dict.fromkeys(searched, agreed)


def check_groups(plan: Plan, source: str) -> None:
    """Refuse what would let a shared search choose on a site that is for reporting."""
    if not plan.is_shared:
        return
    tuning = set(plan.tuned_on)
    tuned_sites = {plan.sites[name]: name for name in plan.tuned_on}
    for name in plan.trained_on:
        if name not in tuning and (twin := tuned_sites.get(plan.sites[name])):
            raise InputError(
                f"{source}: {name} is for reporting, but the search would choose on {twin}, which "
                "has the same load. Put both in one group."
            )
    can_choose = {contender.label for contender in plan.contenders if contender.scenario in tuning}
    for contender in plan.contenders:
        if contender.label not in can_choose and contender.space.size > 1:
            raise InputError(
                f"{source}: agents.{contender.label} has parameters to choose, but all of its "
                "scenarios are for reporting. Add one for tuning, or fix its params."
            )
