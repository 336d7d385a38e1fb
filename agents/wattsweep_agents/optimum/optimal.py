"""The ceiling: the cheapest dispatch with perfect foresight."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.policy import Policy
from wattsweep_agents.optimum.dynamic import plan_between
from wattsweep_agents.optimum.linear import plan_soc, why_not_linear
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.simulation.dispatch import Dispatch, powers_for_changes_kw, replay
from wattsweep_envs.simulation.foresight import ValueFunction, best_soc
from wattsweep_envs.simulation.warm_up import Edges, edges_of, with_edges_valued, with_warm_up
from wattsweep_envs.support.arrays import Blocks, Floats, Ints
from wattsweep_envs.support.spec import Spec

CELLS = 400


class OptimalPolicy(Policy):
    """Plans are replayed through the physics, so their bills are counted like any other."""

    def dispatch(self, scenario: Scenario, blocks: Blocks) -> Dispatch:
        if scenario.has_warm_up(blocks):
            return self.dispatch_with_warm_up(scenario, blocks)
        if scenario.timeline.ledger.ties_rows:
            return _WholeBill.of(scenario, blocks, None).dispatch
        if _why_dynamic(scenario, blocks):
            return dynamic_dispatch(scenario, blocks)
        if not scenario.operation.has_warm_up:
            return linear_dispatch(scenario, blocks)
        return _convex_dispatch(
            scenario, blocks, [ValueFunction.nothing(scenario.plant)] * len(blocks)
        )

    def dispatch_with_warm_up(self, scenario: Scenario, blocks: Blocks) -> Dispatch:
        edges = edges_of(scenario, blocks)
        if scenario.timeline.ledger.ties_rows:
            return _WholeBill.of(scenario, blocks, edges).dispatch
        if not _why_dynamic(scenario, blocks):
            # The value at a block's start is then exact, so every start gives the same bill.
            return with_warm_up(
                scenario,
                blocks,
                lambda runs: _convex_dispatch(scenario, runs, [e.end for e in edges]),
            )
        return dynamic_dispatch(scenario, blocks, edges=edges)

    def grid_error(self, scenario: Scenario, blocks: Blocks) -> float:
        """An estimate of how far the bill is above the true optimum, in money.

        It is what a grid half as fine changes, block by block; zero for a programme.
        """
        if scenario.timeline.ledger.ties_rows or not _why_dynamic(scenario, blocks):
            return 0.0
        edges = edges_of(scenario, blocks) if scenario.has_warm_up(blocks) else None
        fine, coarse = (dynamic_dispatch(scenario, blocks, n, edges) for n in (CELLS, CELLS // 2))
        return float(np.abs(coarse.block_bills - fine.block_bills).sum())

    def method(self, scenario: Scenario, blocks: Blocks) -> str:
        """How the optimum is found on these blocks and how exact it is, as a phrase."""
        currency = scenario.spec.tariff.currency
        if scenario.timeline.ledger.ties_rows:
            edges = edges_of(scenario, blocks) if scenario.has_warm_up(blocks) else None
            return _WholeBill.of(scenario, blocks, edges).method(currency)
        reason = _why_dynamic(scenario, blocks)
        if reason is None:
            return (
                "exact dynamic programming"
                if scenario.operation.has_warm_up
                else "a linear programme"
            )
        error = np.format_float_positional(
            round(self.grid_error(scenario, blocks), 6), precision=2, fractional=False, trim="-"
        )
        return (
            f"dynamic programming on {CELLS + 1} charge levels ({reason}), with a grid error of "
            f"about {error} {currency} against a grid half as fine"
        )


class _WholeBill(NamedTuple):
    """The optimum of a tariff that ties rows together.

    Where the plan, replayed through the physics, costs more than the programme has proven to be
    the least, the proven bill is the one that counts. So no dispatch is ever below it.
    """

    dispatch: Dispatch
    gap: float
    has_integers: bool

    @classmethod
    def of(cls, scenario: Scenario, blocks: Blocks, edges: Sequence[Edges] | None) -> _WholeBill:
        from wattsweep_agents.optimum.whole_bill import plan_whole_bill  # few tariffs need HiGHS

        timeline, plant = scenario.timeline, scenario.plant
        plans = [
            _remembered(plan_whole_bill, scenario, rows, edges[i] if edges else None)
            for i, rows in enumerate(blocks)
        ]
        request_kw = powers_for_changes_kw(plant, np.concatenate([np.diff(p.soc) for p in plans]))
        start_soc = np.array([plan.soc[0] for plan in plans]) if edges else None
        dispatch = replay(timeline, plant, blocks, request_kw, start_soc)
        dispatch = with_edges_valued(dispatch, plant, edges) if edges else dispatch
        gaps = np.maximum(dispatch.block_bills - [plan.bound for plan in plans], 0.0)
        bill = dispatch.bill - (gaps / np.bincount(dispatch.block))[dispatch.block]
        return cls(replace(dispatch, bill=bill), gaps.sum(), any(p.has_integers for p in plans))

    def method(self, currency: str) -> str:
        name = "a mixed-integer programme" if self.has_integers else "a linear programme"
        if round(self.gap, 2) == 0:
            return name
        return (
            f"the proven bound of {name}, with a gap of {self.gap:.2f} {currency} to the best "
            "dispatch that was found"
        )


def is_convex(scenario: Scenario) -> bool:
    """Whether the optimum of any blocks takes neither a grid of charge levels nor a whole bill."""
    timeline = scenario.timeline
    known = np.flatnonzero(timeline.is_known)
    return not (timeline.ledger.ties_rows or _why_dynamic(scenario, (known,)))


def _why_dynamic(scenario: Scenario, blocks: Blocks) -> str | None:
    return why_not_linear(scenario.timeline, scenario.plant, np.concatenate(blocks))


def linear_dispatch(scenario: Scenario, blocks: Blocks) -> Dispatch:
    timeline, plant = scenario.timeline, scenario.plant
    paths = [plan_soc(timeline, plant, rows) for rows in blocks]
    return _along(scenario, blocks, paths)


def _convex_dispatch(scenario: Scenario, blocks: Blocks, ends: Sequence[ValueFunction]) -> Dispatch:
    intervals, plant = scenario.timeline.intervals, scenario.plant
    paths = [
        best_soc(plant, intervals, rows, plant.soc_initial, end)
        for rows, end in zip(blocks, ends, strict=True)
    ]
    return _along(scenario, blocks, paths)


def _along(scenario: Scenario, blocks: Blocks, soc_paths: Sequence[Floats]) -> Dispatch:
    plant = scenario.plant
    changes = np.concatenate([np.diff(path, prepend=plant.soc_initial) for path in soc_paths])
    return replay(scenario.timeline, plant, blocks, powers_for_changes_kw(plant, changes))


def dynamic_dispatch(
    scenario: Scenario, blocks: Blocks, cells: int = CELLS, edges: Sequence[Edges] | None = None
) -> Dispatch:
    plans = [
        _remembered(plan_between, scenario, rows, edges[i] if edges else None, cells=cells)
        for i, rows in enumerate(blocks)
    ]
    start_soc, request_kw = zip(*plans, strict=True)
    plant = scenario.plant
    dispatch = replay(
        scenario.timeline, plant, blocks, np.concatenate(request_kw), np.array(start_soc)
    )
    return with_edges_valued(dispatch, plant, edges) if edges else dispatch


def _remembered[PlanT](
    plan: Callable[..., PlanT], scenario: Scenario, rows: Ints, edges: Edges | None, **options: int
) -> PlanT:
    """The dispatch, its error and its method need the same plan."""
    timeline, plant = scenario.timeline, scenario.plant
    given = (rows,) if edges is None else (rows, *edges.end)
    digest = hashlib.sha256(b"".join(array.tobytes() for array in given)).digest()
    key = (plan, plant, digest, *options.values())
    if key not in timeline.memo:
        timeline.memo[key] = plan(timeline, plant, rows, edges=edges, **options)
    remembered: PlanT = timeline.memo[key]
    return remembered


class Optimal(Agent[Spec]):
    """The cheapest dispatch with perfect foresight: a ceiling, not a controller.

    Its programmes are solved by HiGHS (Huangfu and Hall, 2018). Where the bill is not linear, it
    uses dynamic programming (Bellman, 1957).
    """

    name = "optimal"

    def policy(self) -> OptimalPolicy:
        return OptimalPolicy()
