"""Battery controllers, and the bundles that they are exported as."""

from functools import partial
from typing import TYPE_CHECKING

from wattsweep_envs.support.lazy import lazy_name

if TYPE_CHECKING:
    from wattsweep_agents.deployment.deployed import DeployedPolicy, InverterCommand, load_policy
    from wattsweep_agents.interface.agent import Agent
    from wattsweep_agents.interface.policy import CausalPolicy, Policy
    from wattsweep_agents.interface.registry import find_agent, register_agent
    from wattsweep_agents.onnx_models.graph import PolicyGraph
    from wattsweep_agents.onnx_models.policy import OnnxPolicy
    from wattsweep_agents.rule_based.rules import Rule, RulePolicy

__all__ = [
    "Agent",
    "CausalPolicy",
    "DeployedPolicy",
    "InverterCommand",
    "OnnxPolicy",
    "Policy",
    "PolicyGraph",
    "Rule",
    "RulePolicy",
    "find_agent",
    "load_policy",
    "register_agent",
]

__getattr__ = partial(lazy_name, __name__)
