"""A sweep that an earlier version started goes on with that version's defaults."""

from collections.abc import Mapping
from typing import Any

from wattsweep.results.records import Manifest
from wattsweep.sweep.spec import AgentEntry, SweepSpec
from wattsweep_agents.interface.registry import find_agent

_RETUNED_IN_FORMAT = 3
_RETUNED = ("td-lambda", "mpc", "sdp")
"""These had no `defaults_with_control` before, so their defaults were those of their `Params`."""


def with_its_own_defaults(manifest: Manifest) -> SweepSpec:
    """The stored sweep, with the defaults that have since changed written into its entries."""
    spec = manifest.spec
    if manifest.format >= _RETUNED_IN_FORMAT or not any(
        scenario.get("control") is not None for scenario in spec.scenarios
    ):
        return spec
    agents = {label: _pinned(entry.agent or label, entry) for label, entry in spec.agents.items()}
    return spec.model_copy(update={"agents": agents})


def _pinned(name: str, entry: AgentEntry) -> AgentEntry:
    if name not in _RETUNED:
        return entry
    agent = find_agent(name)

    def filled(params: Mapping[str, Any]) -> dict[str, Any]:
        keys = agent.defaults_with_control.keys() - params.keys()
        if params.get("guide"):
            keys -= getattr(agent.Params, "guided_defaults", {}).keys()
        return {**params, **agent.Params().model_dump(mode="json", include=keys)}

    by_scenario = {at: filled(own) for at, own in (entry.scenario_params or {}).items()}
    changes = {"params": filled(entry.params or {}), "scenario_params": by_scenario or None}
    return entry.model_copy(update=changes)
