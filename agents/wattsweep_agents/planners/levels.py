"""Reading a command off a cost curve.

Where the cost to come is convex in the SoC, the best answer to any load is to move towards the
level at which the curve's slope meets the price of that move. There are four such prices: buying
and selling, each before and after losses. So four levels, decided ahead, lose nothing.
"""

from typing import NamedTuple, Self

import numpy as np

from wattsweep_envs.plant.commands import Command
from wattsweep_envs.plant.physics import Interval, Plant, meter_kw, soc_change, wear_cost
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.jit import interpreted

_TYPICAL_POWER = 0.5
"""The share of rated power at which curved losses and wear are taken as straight."""
_TIE = 1e-9


class Exchange(NamedTuple):
    """What moving the SoC by 1 takes at the meter, in kWh, and costs in wear."""

    bought_kwh: float
    delivered_kwh: float
    charge_wear: float
    discharge_wear: float

    @classmethod
    def of(cls, plant: Plant) -> Self:
        still, middle = Interval(0.0, 0.0, 0.0, 0.0, 0.0), (plant.soc_min + plant.soc_max) / 2
        inverter = plant.inverter._replace(limit_kw=np.inf)
        kwh, wear, unlimited = [], [], plant._replace(standby_kw=0.0, inverter=inverter)
        with interpreted():
            for power_kw in _TYPICAL_POWER * np.array([plant.charge_kw, -plant.discharge_kw]):
                change = soc_change(plant, power_kw)
                kwh.append(meter_kw(unlimited, still, power_kw) * plant.step_hours / change)
                ends = np.clip([middle - change / 2, middle + change / 2], 0.0, 1.0)
                wear.append(wear_cost(plant, ends[0], ends[1], power_kw) / abs(change))
        return cls(kwh[0], kwh[1], wear[0], wear[1])


def command_from_curves(
    plant: Plant, exchange: Exchange, after: Floats, buy: Floats, sell: Floats, sale_margin: float
) -> Command:
    """`after` has a cost curve for each row: the bill to come once its interval is over."""
    socs = np.linspace(plant.soc_min, plant.soc_max, after.shape[1])
    tie = _TIE * (np.ptp(after, axis=1) + plant.capacity_kwh * np.abs(buy) + _TIE)

    def level(price_a_soc: Floats, *, prefers_full: bool) -> Floats:
        """Of equally good levels, the one that leaves the inverter to its self-use."""
        slope = price_a_soc + (-tie if prefers_full else tie)
        return np.asarray(socs[np.argmin(after + slope[:, None] * socs, axis=1)])

    sell = np.maximum(sell, 0.0) if plant.curtail_at_negative_price else sell
    sell = sell * (plant.export_limit_kw > 0)
    forgone = plant.export_surplus * (sell - sale_margin * np.abs(sell))
    bought_kwh, delivered_kwh, charge_wear, discharge_wear = exchange
    reserve = level(buy * delivered_kwh - discharge_wear, prefers_full=False)
    store_to = level(forgone * bought_kwh + charge_wear, prefers_full=True)
    charge_to, export_to = np.zeros(len(after)), np.ones(len(after))
    if plant.charge_from_grid:
        charge_to = level(buy * bought_kwh + charge_wear, prefers_full=False)
    if plant.discharge_to_grid:
        export_to = level(sell * delivered_kwh - discharge_wear, prefers_full=True)
    rate_kw = max(plant.charge_kw, plant.discharge_kw)
    return Command(
        reserve=reserve,
        store_to=store_to,
        charge_to=charge_to,
        export_to=export_to,
        rate_kw=rate_kw,
    )
