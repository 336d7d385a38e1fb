"""Scores between two marks: the idle bill, which is a share of 0, and the optimum, which is 1."""

from dataclasses import dataclass
from typing import Self

from wattsweep.scoring.measures import measure
from wattsweep.scoring.statistics import NEGLIGIBLE_SAVING as NEGLIGIBLE_SAVING
from wattsweep.scoring.statistics import saving_share
from wattsweep_agents.interface.policy import Policy
from wattsweep_agents.optimum.optimal import OptimalPolicy
from wattsweep_agents.rule_based.rules import Idle, RulePolicy
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.splits import Split

IDLE = RulePolicy(Idle, Idle.Params())


@dataclass(frozen=True)
class Scorer:
    scenario: Scenario
    split: Split
    idle_bill: float
    optimal_bill: float

    @classmethod
    def of(cls, scenario: Scenario, split: Split) -> Self:
        blocks = scenario.blocks(split)
        idle, optimal = (p.dispatch(scenario, blocks).bill.sum() for p in (IDLE, OptimalPolicy()))
        return cls(scenario, split, float(idle), float(optimal))

    @property
    def optimal_saving(self) -> float:
        return self.idle_bill - self.optimal_bill

    def savings(self, bill: float) -> dict[str, float]:
        """`saving` and, if there is anything to save, `saving_share`."""
        saving = self.idle_bill - bill
        share = saving_share(saving, self.optimal_saving)
        return {"saving": saving} | ({} if share is None else {"saving_share": share})

    def score(self, policy: Policy) -> dict[str, float]:
        dispatch = policy.dispatch(self.scenario, self.scenario.blocks(self.split))
        measures = measure(self.scenario, dispatch)
        return measures | self.savings(measures["bill"])
