"""Working the cost curves of several futures back from the horizon."""

from typing import NamedTuple

import numpy as np

from wattsweep_agents.planners.soc_grid import SocGrid, back_up_under_cap
from wattsweep_envs.plant.physics import interval_at
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.jit import compiled, kernel


class Caps(NamedTuple):
    cap_kw: Floats
    """By origin and lead."""
    penalty: Floats
    """By origin."""


@compiled
def mean_curves(
    grid: SocGrid,
    stage_grid: SocGrid,
    intervals: Floats,
    caps: Caps,
    last: Floats,
    rows: int,
    discount: float,
    mixing: float,
) -> Floats:
    """By origin, row of the present stage and level. `last` has the curves at the horizon."""
    origins, scenarios, leads, _ = intervals.shape
    means = np.empty((origins, rows, grid.cells + 1))
    curves, spare = np.empty((scenarios, grid.cells + 1)), np.empty(grid.cells + 1)
    for origin in range(origins):
        for scenario in range(scenarios):
            for level in range(grid.cells + 1):
                curves[scenario, level] = last[origin, level]
        cap_kw, penalty = caps.cap_kw[origin], caps.penalty[origin]
        # Whole stages back to the next one, then row by row through the present one.
        for back in range(leads + rows - 3, -1, -1):
            lead, row = max(back - rows + 2, 0), min(back, rows - 1)
            own, kept = (stage_grid, discount) if lead else (grid, discount ** (1 / rows))
            for scenario in range(scenarios):
                interval = interval_at(intervals[origin, scenario], lead)
                back_up_under_cap(own, interval, cap_kw[lead], penalty, curves[scenario], spare)
                for level in range(len(spare)):  # only differences between levels count
                    curves[scenario, level] = kept * (spare[level] - spare[0])
            _mix(curves, mixing if lead else 0.0, means[origin, row])
    return means


@kernel
def _mix(curves: Floats, mixing: float, mean: Floats) -> None:
    """Pull the curves towards their mean, lest each be planned as if its future were certain."""
    for level in range(len(mean)):
        total = 0.0
        for scenario in range(len(curves)):
            total += curves[scenario, level]
        mean[level] = total / len(curves)
        for scenario in range(len(curves)):
            curves[scenario, level] += mixing * (mean[level] - curves[scenario, level])
