"""The cheapest dispatch with perfect foresight on any plant, by dynamic programming."""

import numpy as np

from wattsweep_agents.planners.soc_grid import SocGrid, back_up, best_power_kw, soc_grid
from wattsweep_envs.plant.physics import Plant, interval_at, step
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.warm_up import Edges
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import kernel

SEGMENT_ROWS = 8192


def plan_power_kw(timeline: Timeline, plant: Plant, rows: Ints, cells: int) -> Floats:
    """The request at each row on the cheapest path from the initial charge."""
    return plan_between(timeline, plant, rows, cells, None)[1]


def plan_between(
    timeline: Timeline, plant: Plant, rows: Ints, cells: int, edges: Edges | None
) -> tuple[float, Floats]:
    """The starting SoC and the requests of the cheapest path. With `edges`, it may buy any start.

    Years of cost curves would fill the memory. So the backward pass keeps only the curve at the
    end of each segment, and the forward pass works out one segment's curves again at a time.
    """
    grid, levels = soc_grid(plant, cells), np.linspace(plant.soc_min, plant.soc_max, cells + 1)
    segments = np.split(timeline.intervals[rows], range(SEGMENT_ROWS, len(rows), SEGMENT_ROWS))
    curves = np.empty((len(segments[0]) + 1, cells + 1))
    ends = [np.zeros(cells + 1) if edges is None else -edges.end.of(plant, levels)]
    for intervals in segments[:0:-1]:
        _fill_curves(grid, intervals, ends[-1], curves)
        ends.append(curves[0] - curves[0, 0])

    start_soc = soc = plant.soc_initial
    power_kw = [np.empty(len(intervals)) for intervals in segments]
    for intervals, end, requests_kw in zip(segments, reversed(ends), power_kw, strict=True):
        _fill_curves(grid, intervals, end, curves)
        if edges is not None and intervals is segments[0]:
            start_soc = soc = levels[np.argmin(curves[0] + edges.start.of(plant, levels))]
        soc = _follow(grid, intervals, curves, soc, requests_kw)
    return float(start_soc), np.concatenate(power_kw)


@kernel
def _fill_curves(grid: SocGrid, intervals: Floats, end: Floats, curves: Floats) -> None:
    for level, cost in enumerate(end):
        curves[len(intervals), level] = cost
    for row in range(len(intervals) - 1, -1, -1):
        back_up(grid, interval_at(intervals, row), curves[row + 1], curves[row])


@kernel
def _follow(
    grid: SocGrid, intervals: Floats, curves: Floats, soc: float, requests_kw: Floats
) -> float:
    for row in range(len(intervals)):
        interval = interval_at(intervals, row)
        requests_kw[row] = best_power_kw(grid, interval, soc, curves[row + 1])
        soc = step(grid.plant, interval, soc, requests_kw[row]).soc
    return soc
