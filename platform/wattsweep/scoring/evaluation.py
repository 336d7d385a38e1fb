"""The test of one scenario: which blocks are scored, and what a policy's runs on them come to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from wattsweep.results.records import Outcome
from wattsweep.scoring.measures import (
    mean_of,
    measure,
    monthly_bills,
    monthly_demand,
    monthly_peak_kw,
)
from wattsweep.scoring.scorer import IDLE
from wattsweep.scoring.statistics import saving_share
from wattsweep.scoring.unbroken import UnbrokenRun
from wattsweep_agents.interface.policy import Policy
from wattsweep_agents.optimum.optimal import OptimalPolicy
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.splits import Split
from wattsweep_envs.simulation.dispatch import Dispatch
from wattsweep_envs.support.arrays import Blocks, Ints

_BY_BLOCK = ("start_soc", "carried")


@dataclass(frozen=True, eq=False)
class Evaluation:
    scenario: Scenario
    places: tuple[int, ...]
    """The folds whose test blocks are scored too."""

    @cached_property
    def folds(self) -> dict[int, Scenario]:
        return {place: self.scenario.fold(place) for place in self.places}

    @cached_property
    def days_of_data(self) -> float:
        return self._days(self.scenario.blocks("all"))

    @property
    def days_covered(self) -> float:
        """How much of the year the test blocks stand for. A cycle spreads them over all of it."""
        split = self.scenario.spec.split
        is_spread = split.kind != "chronological" and not split.test_from
        return self.days_of_data if is_spread else self._days(self.scenario.blocks("test"))

    @cached_property
    def unbroken(self) -> UnbrokenRun:
        return UnbrokenRun(self.scenario)

    @cached_property
    def optimal_saving_per_year(self) -> float:
        return self.unbroken.saving_per_year(OptimalPolicy())

    def block_bias_per_year(self, policy: Policy, saving_per_year: float) -> float:
        """By how much its share of all blocks overstates the year that `unbroken` measured.

        Both hold the same rows, so what the policy has learnt by heart cancels out.
        """
        idle, optimal = self._marks
        share = saving_share(idle - self._bill_of_all_blocks(policy), idle - optimal)
        return (share or 0.0) * self.optimal_saving_per_year - saving_per_year

    @cached_property
    def _marks(self) -> tuple[float, float]:
        return self._bill_of_all_blocks(IDLE), self._bill_of_all_blocks(OptimalPolicy())

    def _bill_of_all_blocks(self, policy: Policy) -> float:
        scenario = self.scenario
        others: tuple[Split, ...] = ("train", "validation")
        each = [self._test_blocks]
        each += map(scenario.blocks, () if scenario.spec.split.kind == "in-sample" else others)
        return float(sum(policy.dispatch_with_warm_up(scenario, one).bill.sum() for one in each))

    @cached_property
    def _test_blocks(self) -> Blocks:
        blocks = self.scenario.blocks("test")
        return self._pieces(blocks[0]) if self.scenario.spec.split.test_from else blocks

    def outcome(
        self, seeds: Sequence[Policy], by_fold: Mapping[int, Policy], **known: Any
    ) -> Outcome:
        """`seeds` were trained on the main fold, and each of `by_fold` on its fold."""
        scenario, timeline = self.scenario, self.scenario.timeline
        usual = [policy.dispatch(scenario, scenario.blocks("test")) for policy in seeds]
        others = [by_fold[p].dispatch(fold, fold.blocks("test")) for p, fold in self.folds.items()]
        whole = [_in_order_of_time([own, *others]) for own in usual]
        return Outcome(
            test_bills=[dispatch.block_bills.tolist() for dispatch in usual],
            rotated_bills=[bill for dispatch in others for bill in dispatch.block_bills],
            running_bills=self._running_bills(seeds),
            measures=mean_of([measure(scenario, dispatch) for dispatch in whole]),
            bill_parts=mean_of([dispatch.bill_parts for dispatch in whole]),
            monthly_bills=mean_of([monthly_bills(timeline, dispatch) for dispatch in whole]),
            monthly_peak_kw=mean_of([monthly_peak_kw(timeline, dispatch) for dispatch in whole]),
            demand=monthly_demand(scenario, whole[known.get("exported_seed", 0)]),
            **known,
        )

    def _running_bills(self, seeds: Sequence[Policy]) -> list[list[float]] | None:
        scenario, blocks = self.scenario, self._test_blocks
        if scenario.has_warm_up(scenario.blocks("test")):
            return None
        return [
            policy.dispatch_with_warm_up(scenario, blocks).block_bills.tolist() for policy in seeds
        ]

    def _pieces(self, rows: Ints) -> Blocks:
        """One run in weeks, or in months where the tariff settles those."""
        timeline = self.scenario.timeline
        if self.scenario.block_name == "month":
            period = timeline.month[rows].astype(np.int64)
        else:
            period = (timeline.day[rows] - timeline.day[rows[0]]) // 7
        return tuple(np.split(rows, np.flatnonzero(np.diff(period)) + 1))

    def _days(self, blocks: Blocks) -> float:
        return sum(map(len, blocks)) / self.scenario.timeline.rows_in(24)


def _in_order_of_time(dispatches: Sequence[Dispatch]) -> Dispatch:
    """Dispatches of different blocks, as one."""
    if len(dispatches) == 1:
        return dispatches[0]
    joined: dict[str, Any] = {
        field.name: np.concatenate([getattr(dispatch, field.name) for dispatch in dispatches])
        for field in fields(Dispatch)
        if all(getattr(dispatch, field.name) is not None for dispatch in dispatches)
    }
    first_rows = np.concatenate([dispatch.rows[dispatch.first_places] for dispatch in dispatches])
    row_order, block_order = np.argsort(joined["rows"]), np.argsort(first_rows)
    ordered = {
        k: values[block_order if k in _BY_BLOCK else row_order] for k, values in joined.items()
    }
    block = np.searchsorted(first_rows[block_order], ordered["rows"], side="right") - 1
    return Dispatch(**ordered | {"block": block})
