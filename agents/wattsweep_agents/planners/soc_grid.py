"""Dynamic programming on a grid of charge levels: the two steps that every planner shares.

A cost curve holds the bill still to come from each level, and is linear in between. The best
power then either lands on a level or sits at a corner of the interval's own bill, such as rest
or a meter at zero. Both kinds are tried, so a power is never rounded to the grid.
"""

import math
from typing import NamedTuple

import numpy as np

from wattsweep_envs.plant.curves import Curves
from wattsweep_envs.plant.physics import (
    Interval,
    Plant,
    ac_load_kw,
    export_limit_kw,
    outcome,
    power_for_meter_kw,
    power_for_soc_change_kw,
    power_range_kw,
    soc_change,
    step,
    wear_cost,
    within_curves_kw,
)
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.jit import compiled, inlined, kernel

_HAIR_KW, _HAIR_SOC = 1e-9, 1e-12
_EVEN_POWERS = 8
REST, LOWEST, HIGHEST, BUS_AT_REST, METER_CORNERS = 1, 2, 3, 5, 6
"""Places among `corners_kw`. The first `METER_CORNERS` are where the meter's response bends."""


class SocGrid(NamedTuple):
    """Evenly spaced levels. Tables of moves run from `reach` levels down to `reach` levels up."""

    plant: Plant
    cells: int
    cell_soc: float
    reach: int
    move_kw: Floats
    move_wear: Floats
    """By move and starting level: wear is the one cost that depends on the level."""
    range_kw: Floats
    """By level: the lowest and the highest power that the battery's curves allow."""


@compiled
def soc_grid(plant: Plant, cells: int) -> SocGrid:
    cell_soc = (plant.soc_max - plant.soc_min) / cells
    furthest = max(soc_change(plant, plant.charge_kw), -soc_change(plant, -plant.discharge_kw))
    reach = min(int(furthest / cell_soc) + 2, cells)
    move_kw, move_wear = np.empty(2 * reach + 1), np.zeros((2 * reach + 1, cells + 1))
    for move in range(-reach, reach + 1):
        power_kw = move_kw[reach + move] = power_for_soc_change_kw(plant, move * cell_soc)
        for level in range(max(0, -move), min(cells, cells - move) + 1):
            soc = min(plant.soc_min + level * cell_soc, plant.soc_max)
            next_soc = min(plant.soc_min + (level + move) * cell_soc, plant.soc_max)
            move_wear[reach + move, level] = wear_cost(plant, soc, next_soc, power_kw)
    range_kw = np.empty((cells + 1, 2))
    for level in range(cells + 1):
        soc = plant.soc_min + level * cell_soc
        range_kw[level, 0] = within_curves_kw(plant, plant.curves, soc, -plant.discharge_kw)
        range_kw[level, 1] = within_curves_kw(plant, plant.curves, soc, plant.charge_kw)
    return SocGrid(plant, cells, cell_soc, reach, move_kw, move_wear, range_kw)


@inlined
def corners_kw(plant: Plant, interval: Interval) -> tuple[float, ...]:
    """The powers at which an interval's bill bends or jumps. One that does not apply is rest."""
    lowest_kw, highest_kw = power_range_kw(plant, interval)
    limit_kw = export_limit_kw(plant, interval)
    is_capped = plant.export_surplus and 0.0 < min(limit_kw, plant.inverter.limit_kw) < math.inf
    # A hair lower, so that rounding cannot wake the inverter and its standing loss.
    bus_at_rest_kw = power_for_meter_kw(plant, interval, ac_load_kw(plant, interval))
    return (
        power_for_meter_kw(plant, interval, 0.0),
        0.0,
        lowest_kw,
        highest_kw,
        max(power_for_meter_kw(plant, interval, -limit_kw), 0.0) if is_capped else 0.0,
        bus_at_rest_kw - _HAIR_KW if plant.has_converters else 0.0,
        plant.reference_kw if plant.has_rate_capacity else 0.0,
        -plant.reference_kw if plant.has_rate_capacity else 0.0,
    )


@inlined
def _bill_before_wear(
    plant: Plant, interval: Interval, power_kw: float, cap_kw: float, penalty: float
) -> float:
    # From the far end of the battery, no move that fits the grid is cut short.
    soc = plant.soc_min if power_kw > 0.0 else plant.soc_max
    flow = outcome(plant, interval, soc, power_kw, export_limit_kw(plant, interval))
    return flow.bill - flow.wear + penalty * max(flow.import_kw - cap_kw, 0.0) * plant.step_hours


@inlined
def _try_move(grid: SocGrid, move: int, bill: float, after: Floats, before: Floats) -> None:
    first, count = max(0, -move), grid.cells + 1 - abs(move)
    # Slices that start at zero let the compiler vectorise the loop.
    best, landing = before[first:], after[first + move :]
    wear = grid.move_wear[grid.reach + move, first:]
    for i in range(count):
        cost = bill + wear[i] + landing[i]
        best[i] = cost if cost < best[i] else best[i]


@inlined
def _try_between(grid: SocGrid, cells: float, bill: float, after: Floats, before: Floats) -> None:
    move = math.floor(cells)
    first, part = max(0, -move), cells - move
    best, below, above = before[first:], after[first + move :], after[first + move + 1 :]
    wear_below = grid.move_wear[grid.reach + move, first:]
    wear_above = grid.move_wear[grid.reach + move + 1, first:]
    for i in range(grid.cells + 1 - first - max(0, move + 1)):
        cost = bill + (1.0 - part) * (wear_below[i] + below[i]) + part * (wear_above[i] + above[i])
        best[i] = cost if cost < best[i] else best[i]


@inlined
def cost_to_come(grid: SocGrid, soc: float, after: Floats) -> float:
    """A cost curve's value at any SoC."""
    place = (soc - grid.plant.soc_min) / grid.cell_soc
    level = min(int(place), grid.cells - 1)
    to_come: float = after[level] + (place - level) * (after[level + 1] - after[level])
    return to_come


@inlined
def _try_on_curves(
    grid: SocGrid,
    curves: Curves | None,
    power_kw: float,
    bill: float,
    first: int,
    stop: int,
    after: Floats,
    before: Floats,
) -> None:
    """Try a power from those of some levels at which the battery's curves allow it."""
    if curves is None:
        return
    plant, change = grid.plant, soc_change(grid.plant, power_kw)
    for level in range(first, stop):
        soc = min(plant.soc_min + level * grid.cell_soc, plant.soc_max)
        next_soc = min(max(soc + change, plant.soc_min), plant.soc_max)
        lowest_kw, highest_kw = grid.range_kw[level, 0], grid.range_kw[level, 1]
        if lowest_kw <= power_kw <= highest_kw and abs(soc + change - next_soc) < _HAIR_SOC:
            cost = bill + wear_cost(plant, soc, next_soc, power_kw)
            before[level] = min(before[level], cost + cost_to_come(grid, next_soc, after))


@kernel
def back_up(grid: SocGrid, interval: Interval, after: Floats, before: Floats) -> None:
    """Fill `before` with the cost curve ahead of an interval, from the curve `after` it."""
    back_up_under_cap(grid, interval, math.inf, 0.0, after, before)


@kernel
def back_up_under_cap(
    grid: SocGrid, interval: Interval, cap_kw: float, penalty: float, after: Floats, before: Floats
) -> None:
    """The same, where charging stops at an import cap and each kWh above it costs `penalty`."""
    plant = grid.plant
    lowest_kw, highest_kw = power_range_kw(plant, interval)
    at_cap_kw = 0.0
    if cap_kw < math.inf:
        at_cap_kw = power_for_meter_kw(plant, interval, cap_kw)
        highest_kw = min(highest_kw, max(at_cap_kw, 0.0))
    for level in range(len(before)):
        before[level] = math.inf
    for move in range(-grid.reach, grid.reach + 1):
        power_kw = grid.move_kw[grid.reach + move]
        if lowest_kw - _HAIR_KW <= power_kw <= highest_kw + _HAIR_KW:
            bill = _bill_before_wear(plant, interval, power_kw, cap_kw, penalty)
            if plant.curves is None:
                _try_move(grid, move, bill, after, before)
            _try_on_curves(grid, plant.curves, power_kw, bill, 0, len(before), after, before)
    # Unpacked in the `for` line itself, Python would build a list, which a kernel cannot allocate.
    corners = (*corners_kw(plant, interval), at_cap_kw)
    for power_kw in corners:
        if power_kw != 0.0 and lowest_kw <= power_kw <= highest_kw:
            cells = soc_change(plant, power_kw) / grid.cell_soc
            if abs(cells) < grid.cells:
                bill = _bill_before_wear(plant, interval, power_kw, cap_kw, penalty)
                if plant.curves is None:
                    _try_between(grid, cells, bill, after, before)
                _try_on_curves(grid, plant.curves, power_kw, bill, 0, len(before), after, before)
    for level in range(0 if plant.curves is None else len(before)):
        for side in range(2):
            power_kw = grid.range_kw[level, side]
            if lowest_kw < power_kw < highest_kw:
                bill = _bill_before_wear(plant, interval, power_kw, cap_kw, penalty)
                _try_on_curves(grid, plant.curves, power_kw, bill, level, level + 1, after, before)


@kernel
def best_power_kw(grid: SocGrid, interval: Interval, soc: float, after: Floats) -> float:
    """The request with the lowest bill now plus cost to come.

    Of equally good ones, the first tried wins: a meter at zero, then rest.
    """
    plant = grid.plant
    lowest_kw, highest_kw = power_range_kw(plant, interval)
    corners = corners_kw(plant, interval)
    nearest = round((soc - plant.soc_min) / grid.cell_soc)
    first, last = max(nearest - grid.reach, 0), min(nearest + grid.reach, grid.cells)
    tie = 1e-9 * (abs(after[0] - after[-1]) + plant.capacity_kwh * abs(interval.buy))

    best_kw, best_cost = 0.0, math.inf
    for i in range(-len(corners), _EVEN_POWERS + last - first + 1):
        if i < 0:
            power_kw = corners[i + len(corners)]
        elif i < _EVEN_POWERS:
            # Curved losses put the best power between corners, and a cell can span many kW.
            power_kw = lowest_kw + (highest_kw - lowest_kw) * (i + 1) / (_EVEN_POWERS + 1)
        else:
            level_soc = plant.soc_min + (first + i - _EVEN_POWERS) * grid.cell_soc
            power_kw = power_for_soc_change_kw(plant, level_soc - soc)
        if lowest_kw <= power_kw <= highest_kw:
            flow = step(plant, interval, soc, power_kw)
            cost = flow.bill + cost_to_come(grid, flow.soc, after)
            if cost < best_cost - tie:
                best_kw, best_cost = power_kw, cost
    return best_kw
