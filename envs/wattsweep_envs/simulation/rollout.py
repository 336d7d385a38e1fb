"""Adapters between answers in kW and commands, for policies and programs that speak in kW."""

from collections.abc import Callable

import numpy as np

from wattsweep_envs.plant.commands import Command, command_at, held_power
from wattsweep_envs.plant.inverter import inverter_request_kw
from wattsweep_envs.plant.physics import Plant, interval_at
from wattsweep_envs.plant.sending import as_taken
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.dispatch import Dispatch as Dispatch
from wattsweep_envs.simulation.dispatch import at_rest as at_rest
from wattsweep_envs.simulation.dispatch import balancing_power_kw as balancing_power_kw
from wattsweep_envs.simulation.dispatch import step_rows as step_rows
from wattsweep_envs.simulation.operation import (
    Commander,
    before_any_peak_kw,
    command_table,
    run_commands,
)
from wattsweep_envs.support.arrays import Blocks, Floats, Ints
from wattsweep_envs.support.jit import compiled, interpreted

Controller = Callable[[Ints, Floats], Floats]
"""From timeline rows and the SoC at the start of each, the kW to ask of the battery."""


def rollout(timeline: Timeline, plant: Plant, blocks: Blocks, controller: Controller) -> Dispatch:
    """Start each block at the initial charge and ask the controller at every row."""
    set_points = plant._replace(takes_commands=False, mode_bits=0)
    return run_commands(timeline, plant, blocks, holding_power(controller), timeline, set_points)


def holding_power(controller: Controller) -> Commander:
    """The commander of a policy that answers in kW: each answer is held for its interval."""

    def command(rows: Ints, soc: Floats, peaks_kw: Floats) -> Command:
        request_kw = np.asarray(controller(rows, soc), dtype=float)
        with interpreted():
            return held_power(request_kw)

    return command


def through_inverter(commander: Commander, timeline: Timeline, plant: Plant) -> Controller:
    """The controller of a policy that answers in commands: the kW that each comes to."""

    def control(rows: Ints, soc: Floats) -> Floats:
        command = commander(rows, soc, before_any_peak_kw(timeline, len(rows)))
        commands = command_table(timeline, rows, command)
        return _requests_kw(plant, timeline.intervals, rows, soc, commands)

    return control


@compiled
def _requests_kw(
    plant: Plant, intervals: Floats, rows: Ints, soc: Floats, commands: Floats
) -> Floats:
    request_kw = np.empty(len(rows))
    for i, row in enumerate(rows):
        interval = interval_at(intervals, row)
        command = as_taken(plant, command_at(commands, i), soc[i], interval.sell)
        request_kw[i] = inverter_request_kw(plant, interval, soc[i], command)
    return request_kw
