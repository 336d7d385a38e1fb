"""What an installed battery really saved, beside what simulation says of the same days."""

from dataclasses import dataclass
from pathlib import Path

from wattsweep.data.checking import Checked
from wattsweep.scoring.as_deployed import deployed_dispatch, deployment_warnings
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_agents.interface.registry import find_agent
from wattsweep_envs.scenarios.scenario import load_scenario
from wattsweep_envs.scenarios.scenario_file import ScenarioSource
from wattsweep_envs.simulation.rollout import Dispatch
from wattsweep_envs.support.errors import InputError


@dataclass(frozen=True)
class RealisedSaving:
    """Each saving is the bill without a battery less the bill with it, before wear."""

    days: float
    currency: str
    measured: float
    expected: float
    """The policy's, simulated on the load, generation and prices that really came."""
    self_use: float
    warnings: list[str]

    def __str__(self) -> str:
        return (
            f"In {self.days:,.0f} days the battery really saved {self.measured:z,.2f} "
            f"{self.currency}. On the same days, the policy was expected to save "
            f"{self.expected:z,.2f}, and self-use would have saved {self.self_use:z,.2f}."
        )


def realised_saving(source: ScenarioSource, checked: Checked, policy: Path) -> RealisedSaving:
    scenario, bundle, present = load_scenario(source), Bundle.read(policy), checked.present_battery
    if present is None or present.saving is None:
        raise InputError(
            "the scenario has no measurements of a battery. Add the series battery, or "
            "battery_charge and battery_discharge."
        )
    blocks = scenario.blocks("all")

    def paid(run: Dispatch) -> float:
        return float(run.bill.sum() - run.wear.sum())

    def rule_paid(name: str) -> float:
        rule = find_agent(name)
        return paid(rule(scenario, rule.Params(), 0).policy().dispatch(scenario, blocks))

    idle_bill = rule_paid("idle")
    return RealisedSaving(
        days=present.days,
        currency=scenario.spec.tariff.currency,
        measured=present.saving,
        expected=idle_bill - paid(deployed_dispatch(bundle, scenario, blocks)),
        self_use=idle_bill - rule_paid("self-consumption"),
        warnings=deployment_warnings(bundle, scenario),
    )
