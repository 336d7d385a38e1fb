"""A sweep that an earlier version started goes on with that version's defaults."""

from collections.abc import Mapping
from typing import Any

from wattsweep.results.records import Manifest
from wattsweep.sweep.spec import AgentEntry, SweepSpec
from wattsweep_agents.interface.registry import find_agent
from wattsweep_agents.rllib.params import DEFAULTS_WITH_CONTROL

_RETUNED_IN_FORMAT = 3
_EARLIER_WITH_CONTROL: dict[str, Mapping[str, Any]] = {
    **{name: {} for name in ("q-learning", "td-lambda", "mpc", "sdp")},
    **dict.fromkeys(("ppo", "sac", "ddpg"), DEFAULTS_WITH_CONTROL),
}
"""What each retuned agent's `defaults_with_control` were. Its `Params` have not changed."""


def with_its_own_defaults(manifest: Manifest) -> SweepSpec:
    """The stored sweep, with the defaults that have since changed written into its entries."""
    spec = manifest.spec
    has_control = {one["name"]: one.get("control") is not None for one in spec.scenarios}
    if manifest.format >= _RETUNED_IN_FORMAT or not any(has_control.values()):
        return spec
    agents = {
        label: _pinned(entry.agent or label, entry, has_control)
        for label, entry in spec.agents.items()
    }
    return spec.model_copy(update={"agents": agents})


def _pinned(name: str, entry: AgentEntry, has_control: Mapping[str, bool]) -> AgentEntry:
    if name not in _EARLIER_WITH_CONTROL:
        return entry
    agent = find_agent(name)
    earlier = agent.Params.model_validate(_EARLIER_WITH_CONTROL[name])

    def filled(params: Mapping[str, Any]) -> dict[str, Any]:
        keys = agent.defaults_with_control.keys() - params.keys()
        if params.get("guide"):
            keys -= {"action_mode", *getattr(agent.Params, "guided_defaults", ())}
        return {**params, **earlier.model_dump(mode="json", include=keys)}

    params, by_scenario = entry.params or {}, dict(entry.scenario_params or {})
    if all(has_control.values()):
        params = filled(params)
    else:
        by_scenario = {at: params for at in has_control if has_control[at]} | by_scenario
    by_scenario = {at: filled(own) if has_control[at] else own for at, own in by_scenario.items()}
    return entry.model_copy(update={"params": params, "scenario_params": by_scenario or None})
