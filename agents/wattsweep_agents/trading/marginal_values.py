"""What a stored kWh turned out to be worth under a policy, and the levels that such values give.

Hindsight would sell every kWh at the top of the next spike, and so overrates it. These values are
instead what the policy itself went on to make of it, as in Longstaff and Schwartz (2001).
"""

import numpy as np

from wattsweep_envs.plant.commands import DEFAULT, replaced
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.support.arithmetic import Value
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import compiled
from wattsweep_envs.views.task import Dynamics, commanded_transition

_CELLS = 48
"""At least this many steps of the SoC, so that five minutes at full power cross about two."""


def break_even_values(plant: Plant, buy: Value, sell: Value) -> list[Value]:
    """For each level of a command, what a stored kWh must be worth to belong below that level.

    This runs on arrays and on the nodes of a graph.
    """
    gain, loss, wear = plant.charge_efficiency, plant.discharge_efficiency, plant.wear_per_kwh
    return [(buy - wear) * loss, sell / gain, buy / gain, (sell - wear) * loss]


def marginal_values(dynamics: Dynamics, rows: Ints, levels: Floats, slices: int) -> Floats:
    """The worth of a kWh in each slice of the battery, from the bottom up, after each of `rows`.

    `levels` runs by row and by level of the command. One block is taken to follow another.
    """
    return _go_back(dynamics, rows, levels, slices, -(-_CELLS // slices))


@compiled
def _go_back(
    dynamics: Dynamics, rows: Ints, levels: Floats, slices: int, cells_a_slice: int
) -> Floats:
    plant, cells = dynamics.plant, slices * cells_a_slice
    cell_soc = (plant.soc_max - plant.soc_min) / cells
    slice_kwh = cells_a_slice * cell_soc * plant.capacity_kwh
    values = np.empty((len(rows), slices))
    after, before = np.zeros(cells + 1), np.zeros(cells + 1)
    for place in range(len(rows) - 1, -1, -1):
        for part in range(slices):
            gain = after[(part + 1) * cells_a_slice] - after[part * cells_a_slice]
            values[place, part] = gain / slice_kwh
        command = replaced(
            DEFAULT,
            reserve=levels[place, 0],
            store_to=levels[place, 1],
            charge_to=levels[place, 2],
            export_to=levels[place, 3],
            rate_kw=max(plant.charge_kw, plant.discharge_kw),
        )
        for cell in range(cells + 1):
            soc = plant.soc_min + cell * cell_soc
            flow, saving = commanded_transition(dynamics, rows[place], soc, command)
            reached = (flow.soc - plant.soc_min) / cell_soc
            below = max(min(int(reached), cells - 1), 0)
            to_come = after[below] + (reached - below) * (after[below + 1] - after[below])
            before[cell] = saving + to_come
        after, before = before, after
    return values
