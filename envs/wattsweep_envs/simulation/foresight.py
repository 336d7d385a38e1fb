"""What stored energy is worth with perfect foresight, where the bill is convex in it.

The value of each further kWh in the battery then falls in steps, and is kept as a list of slices:
so many kWh at such a price. Going back through a row adds a slice for each thing that the battery
could do there, and takes off the ends what it could have charged and discharged. This is exact,
and its cost hardly depends on the step, so a year of minutes takes a fraction of a second.

Curved losses count as straight, power as the same at any SoC, and buying as if it never paid. Where
selling pays more than buying, the battery counts as able to do both at once.
The value is then close rather than exact.
"""

from typing import NamedTuple

import numpy as np

from wattsweep_envs.plant.physics import (
    Interval,
    Plant,
    clipped_kw,
    export_limit_kw,
    interval_at,
    meter_kw,
    power_range_kw,
)
from wattsweep_envs.released_paths import renamed_names
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import compiled, inlined, kernel

_CHARGES, _MOVES = 3, 5
"""A row offers three ways to charge, cheapest first, and then two to discharge, dearest first."""
_SAME_PRICE = 1e-12
_NO_KWH = 1e-12


class ValueFunction(NamedTuple):
    """The slices of stored energy at one instant, from the bottom of the battery up."""

    kwh: Floats
    price: Floats

    @classmethod
    def nothing(cls, plant: Plant) -> ValueFunction:
        """At the end of the data."""
        return cls(np.array([(plant.soc_max - plant.soc_min) * plant.capacity_kwh]), np.zeros(1))

    def evened(self) -> ValueFunction:
        """One slice at the mean price."""
        return ValueFunction(
            self.kwh.sum(keepdims=True), np.average(self.price, 0, self.kwh, keepdims=True)
        )

    def of(self, plant: Plant, soc: Floats | float) -> Floats:
        """The money that a charge is worth, over that of `soc_initial`."""
        levels = plant.soc_min + np.append(0.0, np.cumsum(self.kwh)) / plant.capacity_kwh
        money = np.append(0.0, np.cumsum(self.kwh * self.price))
        return np.asarray(
            np.interp(soc, levels, money) - np.interp(plant.soc_initial, levels, money)
        )


def value_before(
    plant: Plant, intervals: Floats, rows: Ints, after: ValueFunction
) -> ValueFunction:
    """The value at the start of `rows`, from that at their end."""
    return _go_back(plant, intervals, rows, after)[0]


def best_soc(
    plant: Plant, intervals: Floats, rows: Ints, soc: float, after: ValueFunction
) -> Floats:
    """The SoC at the end of each row on the cheapest path from `soc`."""
    _, levels_kwh = _go_back(plant, intervals, rows, after)
    return _go_forward(plant, intervals, rows, levels_kwh, soc)


def _go_back(
    plant: Plant, intervals: Floats, rows: Ints, after: ValueFunction
) -> tuple[ValueFunction, Floats]:
    kwh, price = np.empty((2, len(after.kwh) + _MOVES * len(rows)))
    kwh[: len(after.kwh)], price[: len(after.kwh)] = after
    levels_kwh = np.empty((len(rows), _MOVES))
    count = _back_up(plant, intervals, rows, kwh, price, len(after.kwh), levels_kwh)
    return ValueFunction(kwh[:count].copy(), price[:count].copy()), levels_kwh


@inlined
def _moves(plant: Plant, interval: Interval) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The stored kWh of each move, and what one of them costs or brings."""
    lowest_kw, highest_kw = power_range_kw(plant, interval)
    net_kw = meter_kw(plant, interval, 0.0)
    surplus_kw = max(-net_kw, 0.0)
    sold_kw = min(surplus_kw, export_limit_kw(plant, interval)) if plant.export_surplus else 0.0
    surplus_kw += clipped_kw(plant, interval, 0.0)
    free_kw, own_kw = min(surplus_kw - sold_kw, highest_kw), min(surplus_kw, highest_kw)
    covered_kw = min(max(net_kw, 0.0), -lowest_kw)

    buy, sell = max(interval.buy, 0.0), interval.sell
    gain, loss = plant.charge_efficiency, plant.discharge_efficiency
    into, out_of = plant.step_hours * gain, plant.step_hours / loss
    kwh = (
        free_kw * into,
        (own_kw - free_kw) * into,
        (highest_kw - own_kw) * into,
        covered_kw * out_of,
        (-lowest_kw - covered_kw) * out_of,
    )
    wear = plant.wear_per_kwh
    return kwh, (0.0, sell / gain, buy / gain, (buy - wear) * loss, (sell - wear) * loss)


@inlined
def _insert(kwh: Floats, price: Floats, count: int, new_kwh: float, new_price: float) -> int:
    place = 0
    while place < count and price[place] > new_price + _SAME_PRICE:
        place += 1
    if place < count and price[place] >= new_price - _SAME_PRICE:
        kwh[place] += new_kwh
        return count
    for i in range(count, place, -1):
        kwh[i], price[i] = kwh[i - 1], price[i - 1]
    kwh[place], price[place] = new_kwh, new_price
    return count + 1


@inlined
def _keep(kwh: Floats, price: Floats, count: int, skip_kwh: float, keep_kwh: float) -> int:
    """Drop the first `skip_kwh` of the slices, and all after the next `keep_kwh`."""
    kept = 0
    for i in range(count):
        left_kwh = min(kwh[i] - skip_kwh, keep_kwh)
        skip_kwh = max(skip_kwh - kwh[i], 0.0)
        if left_kwh > _NO_KWH:
            kwh[kept], price[kept] = left_kwh, price[i]
            kept, keep_kwh = kept + 1, keep_kwh - left_kwh
    return kept


@kernel
def _back_up(
    plant: Plant,
    intervals: Floats,
    rows: Ints,
    kwh: Floats,
    price: Floats,
    count: int,
    levels_kwh: Floats,
) -> int:
    """Move the slices back through `rows`, noting the level up or down to which each move pays."""
    usable_kwh = (plant.soc_max - plant.soc_min) * plant.capacity_kwh
    for i in range(len(rows) - 1, -1, -1):
        move_kwh, move_price = _moves(plant, interval_at(intervals, rows[i]))
        for move in range(_MOVES):
            # A tie goes to what self-use would do: store the surplus, and cover the load.
            is_self_use = move < _CHARGES - 1 or move == _CHARGES
            tie = -_SAME_PRICE if is_self_use == (move < _CHARGES) else _SAME_PRICE
            level_kwh, place = 0.0, 0
            while place < count and price[place] > move_price[move] + tie:
                level_kwh, place = level_kwh + kwh[place], place + 1
            levels_kwh[i, move] = level_kwh
        for move in range(_MOVES):
            if move_kwh[move] > _NO_KWH:
                count = _insert(kwh, price, count, move_kwh[move], move_price[move])
        count = _keep(kwh, price, count, move_kwh[0] + move_kwh[1] + move_kwh[2], usable_kwh)
    return count


@compiled
def _go_forward(
    plant: Plant, intervals: Floats, rows: Ints, levels_kwh: Floats, soc: float
) -> Floats:
    path, stored_kwh = np.empty(len(rows)), (soc - plant.soc_min) * plant.capacity_kwh
    for i, row in enumerate(rows):
        move_kwh, _ = _moves(plant, interval_at(intervals, row))
        for move in range(_MOVES):
            wanted_kwh = levels_kwh[i, move] - stored_kwh
            if move < _CHARGES:
                stored_kwh += min(max(wanted_kwh, 0.0), move_kwh[move])
            else:
                stored_kwh += max(min(wanted_kwh, 0.0), -move_kwh[move])
        path[i] = plant.soc_min + stored_kwh / plant.capacity_kwh
    return path


__getattr__ = renamed_names(__name__)
