"""Scoring a block as a part of one long run, so that its bill owes nothing to luck at its edges.

The battery warms up through the days before the block. The charge that it starts with is then paid
for, and the charge that it leaves is credited as a terminal value, both at what perfect foresight
makes of them. Every agent gets the same two prices, so no bill is below the optimum's, and the
shortfalls of neighbouring blocks add up to that of an unbroken run.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.simulation.dispatch import Dispatch, settled
from wattsweep_envs.simulation.foresight import ValueFunction, value_before
from wattsweep_envs.support.arrays import Blocks, Flags, Ints

WARM_UP_DAYS = 2
"""Enough for most batteries to have been full or empty, and so to have forgotten their start."""
LOOK_AHEAD_DAYS = 4
"""How far past a block the charge that it leaves is valued."""


class Edges(NamedTuple):
    """A block's warm-up rows, and the value of stored energy at its two ends."""

    warm_up: Ints
    start: ValueFunction
    end: ValueFunction


def edges_of(scenario: Scenario, blocks: Blocks) -> list[Edges]:
    timeline, plant = scenario.timeline, scenario.plant
    is_test = scenario.splits.flags("test", len(timeline))
    # No score that a choice rests on may depend on a test row.
    is_usable = {True: timeline.is_known, False: timeline.is_known & ~is_test}
    day_rows, edges = timeline.rows_in(24), []
    for rows in blocks:
        usable = is_usable[bool(is_test[rows[0]])]
        before = _while(usable, np.arange(rows[0] - 1, rows[0] - 1 - WARM_UP_DAYS * day_rows, -1))
        after = _while(usable, np.arange(rows[-1] + 1, rows[-1] + 1 + LOOK_AHEAD_DAYS * day_rows))
        key = (edges_of, plant, int(rows[0]), len(rows), len(after))
        if key not in timeline.memo:
            end = value_before(plant, timeline.intervals, after, ValueFunction.nothing(plant))
            start = value_before(plant, timeline.intervals, rows, end)
            # Foresight of prices knows nothing of a month's peaks and tiers, so its finer slices
            # would mean little. Beside a month's bill, one price for the whole charge is enough.
            is_monthly = scenario.spec.tariff.is_monthly
            timeline.memo[key] = (start.evened(), end.evened()) if is_monthly else (start, end)
        edges.append(Edges(before[::-1], *timeline.memo[key]))
    return edges


def _while(usable: Flags, rows: Ints) -> Ints:
    rows = rows[(rows >= 0) & (rows < len(usable))]
    return rows[np.logical_and.accumulate(usable[rows])]


def with_warm_up(scenario: Scenario, blocks: Blocks, run: Callable[[Blocks], Dispatch]) -> Dispatch:
    """Score `blocks`, given what runs a policy through any rows from the initial charge."""
    edges = edges_of(scenario, blocks)
    whole = run(tuple(np.append(e.warm_up, rows) for e, rows in zip(edges, blocks, strict=True)))
    is_scored = whole.rows >= np.array([rows[0] for rows in blocks])[whole.block]
    by_row = {
        field.name: values[is_scored]
        for field in fields(whole)
        if (values := getattr(whole, field.name)) is not None
    }
    scored = settled(Dispatch(**by_row), scenario.timeline, scenario.plant)
    start_soc = whole.soc_before(scenario.plant)[is_scored][scored.first_places]
    return with_edges_valued(replace(scored, start_soc=start_soc), scenario.plant, edges)


def with_edges_valued(dispatch: Dispatch, plant: Plant, edges: Sequence[Edges]) -> Dispatch:
    firsts = dispatch.first_places
    lasts = np.append(firsts[1:], len(dispatch.rows)) - 1
    start_soc, end_soc = dispatch.soc_before(plant)[firsts], dispatch.soc[lasts]
    paid = np.array([e.start.of(plant, soc) for e, soc in zip(edges, start_soc, strict=True)])
    credited = np.array([e.end.of(plant, soc) for e, soc in zip(edges, end_soc, strict=True)])
    bill = dispatch.bill.copy()
    bill[firsts] += paid
    bill[lasts] -= credited
    return replace(dispatch, bill=bill, carried=paid - credited)
