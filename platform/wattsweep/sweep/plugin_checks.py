"""Which registered features and reward terms an agent uses, so that they can be tried first."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from wattsweep.sweep.plan import Plan
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.policy import Policy
from wattsweep_agents.onnx_models.policy import OnnxPolicy
from wattsweep_agents.rule_based.rules import Rule, RulePolicy
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import Spec
from wattsweep_envs.views.features import USER_FEATURES, user_features_computed_on
from wattsweep_envs.views.plugin_checks import check_features, check_reward_terms
from wattsweep_envs.views.view import View


def check_plan_plugins(plan: Plan, source: str) -> None:
    """Features are tried on every scenario that is scored, and terms where agents train."""
    for trained_on, scored_on in plan.boards:
        scenario = plan.scenarios[scored_on]
        uses = [
            (contender.agent, params)
            for contender in plan.contenders
            if contender.scenario == trained_on
            for params in contender.probes(source)
        ]
        try:
            check_agent_plugins(uses, scenario, trains=trained_on == scored_on)
        except InputError as error:
            raise InputError(f"{source}: on {scored_on}, {error}") from error.__cause__


def check_agent_plugins(
    uses: Sequence[tuple[type[Agent[Any]], Spec]], scenario: Scenario, *, trains: bool = True
) -> None:
    """`uses` holds agents, each with parameters that it will get."""
    views = [params for _, params in uses if isinstance(params, View)]
    rules = [RulePolicy(agent, params) for agent, params in uses if issubclass(agent, Rule)]
    observed = [name for view in views for name in view.observation]
    check_features([*observed, *_read_by(rules, scenario)], scenario)
    if trains:
        check_reward_terms([name for view in views for name in view.reward], scenario)


def check_policy_plugins(policy: Policy, scenario: Scenario) -> None:
    if isinstance(policy, OnnxPolicy):
        check_features(policy.inputs, scenario)
    elif isinstance(policy, RulePolicy):
        check_features(_read_by([policy], scenario), scenario)


def _read_by(rules: Iterable[RulePolicy], scenario: Scenario) -> list[str]:
    """A rule declares no features, so we watch which it asks of a fresh timeline."""
    own_rules = [one for one in rules if not one.rule.__module__.startswith("wattsweep_agents.")]
    if not own_rules or not USER_FEATURES.names():
        return []
    timeline, plant = replace(scenario.observed), scenario.per_command.plant
    for policy in own_rules:
        policy.prepare(timeline, plant)
    return user_features_computed_on(timeline, plant)
