"""The gradient of the reward with respect to every level of every command in a run.

The levels do not depend on the SoC, so a run is a scan over one number, and its adjoint is a
second scan backwards. The slopes of each step come from the one compiled transition, by nudging
its inputs. With linear losses a step is piecewise linear, so they are exact away from its corners.
"""

import numpy as np

from wattsweep_envs.plant.commands import DEFAULT, replaced
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import compiled
from wattsweep_envs.views.task import Dynamics, commanded_transition

LEVELS = 4
"""The first fields of `Command`."""
_NUDGE = 1e-7


@compiled
def reward_gradients(
    dynamics: Dynamics, rows: Ints, start_soc: Floats, levels: Floats
) -> tuple[float, Floats]:
    """The total reward, and its gradient. `rows` run by run and step, and `levels` by level too."""
    plant, (runs, steps) = dynamics.plant, rows.shape
    rate_kw = max(plant.charge_kw, plant.discharge_kw)
    gradients, total = np.empty(levels.shape), 0.0
    # By step and input, where the last input is the SoC.
    soc_slope, reward_slope = np.empty((steps, LEVELS + 1)), np.empty((steps, LEVELS + 1))
    inputs = np.empty(LEVELS + 1)
    for run in range(runs):
        soc = start_soc[run]
        for step in range(steps):
            next_soc = reward = 0.0
            for nudged in range(-1, LEVELS + 1):
                for level in range(LEVELS):
                    inputs[level] = levels[run, step, level]
                inputs[LEVELS] = soc
                nudge = _NUDGE if inputs[nudged] < plant.soc_max - _NUDGE else -_NUDGE
                inputs[nudged] += nudge * (nudged >= 0)
                command = replaced(
                    DEFAULT,
                    reserve=inputs[0],
                    store_to=inputs[1],
                    charge_to=inputs[2],
                    export_to=inputs[3],
                    rate_kw=rate_kw,
                )
                flow, outcome = commanded_transition(
                    dynamics, rows[run, step], inputs[LEVELS], command
                )
                if nudged < 0:
                    next_soc, reward = flow.soc, outcome
                else:
                    soc_slope[step, nudged] = (flow.soc - next_soc) / nudge
                    reward_slope[step, nudged] = (outcome - reward) / nudge
            soc, total = next_soc, total + reward

        worth = 0.0  # of the SoC after a step, to the rest of the run
        for step in range(steps - 1, -1, -1):
            for level in range(LEVELS):
                gradients[run, step, level] = (
                    reward_slope[step, level] + worth * soc_slope[step, level]
                )
            worth = reward_slope[step, LEVELS] + worth * soc_slope[step, LEVELS]
    return total, gradients
