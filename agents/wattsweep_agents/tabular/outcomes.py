"""Remembering what each action comes to, at each charge level of each recorded step.

Training replays the same days many times, and a look-up is quicker than the physics.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from wattsweep_agents.tabular.compiled_task import CompiledTask
from wattsweep_agents.tabular.random_bits import unsigned
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import inlined
from wattsweep_envs.views.task import transition

MAX_OUTCOMES = 2**22
"""Each takes 16 bytes. With the default bins, this holds two years of quarter hours."""


class Outcomes(NamedTuple):
    """Places that outnumber the slots take turns in them."""

    charges: Floats
    """One SoC in each of its bins, with the empty and the full battery among them."""
    places: Ints
    """The place that each slot holds."""
    rewards: Floats
    """By slot, charge and action, as is `positions`. NaN until it is first needed."""
    positions: Floats
    """The next SoC, as a fractional index into `charges`."""

    @classmethod
    def unknown(cls, task: CompiledTask) -> Self:
        plant, each = task.dynamics.plant, (task.soc_bins, len(task.levels))
        slots = min(len(task.rows), math.ceil(MAX_OUTCOMES / math.prod(each)))
        charges = np.linspace(plant.soc_min, plant.soc_max, task.soc_bins)
        return cls(charges, np.full(slots, -1), np.empty((slots, *each)), np.empty((slots, *each)))


@inlined
def position_of(task: CompiledTask, soc: float) -> float:
    plant = task.dynamics.plant
    return (soc - plant.soc_min) * ((task.soc_bins - 1) / (plant.soc_max - plant.soc_min))


@inlined
def slot_for(outcomes: Outcomes, place: int) -> int:
    """The place's slot, which is emptied if another place had it."""
    slot = unsigned(place % len(outcomes.places))
    if outcomes.places[slot] != place:
        outcomes.places[slot] = place
        for charge in range(outcomes.rewards.shape[1]):
            for action in range(outcomes.rewards.shape[2]):
                outcomes.rewards[slot, charge, action] = math.nan
    return slot


@inlined
def outcome(
    task: CompiledTask, outcomes: Outcomes, slot: int, charge: int, action: int
) -> tuple[float, float]:
    """The reward, and the position of the next SoC."""
    cell = (slot, unsigned(charge), action)
    if math.isnan(outcomes.rewards[cell]):
        row, soc = task.rows[outcomes.places[slot]], outcomes.charges[charge]
        flow, outcomes.rewards[cell] = transition(task.dynamics, row, soc, task.levels[action])
        outcomes.positions[cell] = position_of(task, flow.soc)
    return outcomes.rewards[cell], outcomes.positions[cell]
