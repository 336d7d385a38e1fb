"""Agents by name. Each is imported when it is first asked for."""

from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any, TypeVar

from wattsweep_envs.support.errors import InputError, suggest

if TYPE_CHECKING:
    from wattsweep_agents.interface.agent import Agent

ENTRY_POINT_GROUP = "wattsweep.agents"
CEILING = "optimal"
IMPORTED = "imported"
"""The agent of a `policy:` entry. It is not listed, since nobody picks it by name."""
BASELINES = ("idle", "self-consumption", "time-of-use", CEILING)

_BUILT_IN = {
    "idle": "rule_based.rules:Idle",
    "self-consumption": "rule_based.rules:SelfConsumption",
    "time-of-use": "rule_based.rules:TimeOfUse",
    "schedule": "rule_based.rules:Schedule",
    "timer": "rule_based.timer:Timer",
    "peak-shaving": "shaving.peak_shaving:PeakShaving",
    "thresholds": "trading.thresholds:Thresholds",
    "storage-value": "trading.storage_value:StorageValue",
    "direct": "direct.agent:Direct",
    "optimal": "optimum.optimal:Optimal",
    "mpc": "planners.mpc:Mpc",
    "sdp": "planners.sdp:Sdp",
    "q-learning": "tabular.agents:QLearning",
    "td-lambda": "tabular.agents:TdLambda",
    "ppo": "rllib.agents:PpoAgent",
    "sac": "rllib.agents:SacAgent",
    "ddpg": "rllib.agents:DdpgAgent",
    "rllib": "rllib.stock.agent:StockAgent",
}
_registered: dict[str, "type[Agent[Any]]"] = {}

AgentClass = TypeVar("AgentClass", bound="type[Agent[Any]]")


def register_agent(agent: AgentClass) -> AgentClass:
    """A class decorator that makes an agent known, under its `name`, in this process.

    Args:
        agent: A subclass of `Agent` or `Rule`.
    """
    if agent.name in _BUILT_IN:
        raise InputError(f"{agent.name!r} is a built-in agent. Give yours another name.")
    _registered[agent.name] = agent
    return agent


def is_built_in(name: str) -> bool:
    return name in _BUILT_IN


def agent_names() -> list[str]:
    installed = entry_points(group=ENTRY_POINT_GROUP).names
    return list(dict.fromkeys([*_BUILT_IN, *sorted(installed), *_registered]))


def find_agent(name: str) -> "type[Agent[Any]]":
    """The class of a built-in, installed or registered agent.

    Args:
        name: One that `wattsweep list` shows, or that of a registered agent.
    """
    if name in _registered:
        return _registered[name]
    if name in _BUILT_IN:
        entry = EntryPoint(name, f"wattsweep_agents.{_BUILT_IN[name]}", ENTRY_POINT_GROUP)
    elif installed := entry_points(group=ENTRY_POINT_GROUP, name=name):
        entry = installed[name]
    elif name == IMPORTED:
        entry = EntryPoint(name, "wattsweep_agents.deployment.imported:Imported", ENTRY_POINT_GROUP)
    else:
        raise InputError(f"there is no agent {name!r}. {suggest(name, agent_names())}")
    agent: type[Agent[Any]] = entry.load()
    return agent
