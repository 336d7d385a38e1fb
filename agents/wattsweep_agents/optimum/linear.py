"""The cheapest dispatch with perfect foresight, as a linear programme."""

import numpy as np

from wattsweep_envs.plant.physics import Plant, export_limit_kw, interval_at, power_range_kw
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import compiled


def why_not_linear(timeline: Timeline, plant: Plant, rows: Ints) -> str | None:
    """What makes the bill of these rows other than convex and piecewise linear, if anything."""
    buy, sell = timeline.buy[rows], timeline.sell[rows]
    converters = (plant.pv_converter, plant.storage_converter, plant.inverter)
    has_losses = any(c.standing_kw or c.linear or c.quadratic_per_kw for c in converters)
    reasons = {
        "the rate-capacity effect": plant.has_rate_capacity,
        "converter losses": plant.has_converters and has_losses,
        "a converter's limit": plant.has_converters and not has_losses,
        "power that varies with the SoC": plant.curves is not None,
        "depth-of-discharge wear": plant.depth_wear_cost > 0,
        "only the battery may sell": plant.discharge_to_grid and not plant.export_surplus,
        "buying is paid at times": (buy < 0).any(),
        "selling costs money at times": not plant.curtail_at_negative_price and (sell < 0).any(),
        "selling pays more than buying at times": (sell > buy).any(),
    }
    return ", ".join(reason for reason, holds in reasons.items() if holds) or None


def plan_soc(timeline: Timeline, plant: Plant, rows: Ints) -> Floats:
    """The SoC at the end of each row on the cheapest path from the initial charge."""
    from scipy import sparse  # workers never need these, nor do sites with `control`
    from scipy.optimize import linprog

    count, hours = len(rows), plant.step_hours
    lowest_kw, highest_kw, export_kw = _limits_kw(plant, timeline.intervals, rows)
    nothing, unlimited, ones = np.zeros(count), np.full(count, np.inf), np.ones(count)
    same = sparse.identity(count, format="csr")
    change = same - sparse.eye(count, k=-1)

    # Variables, a run of `count` for each: charge, discharge, import, export (kW), stored kWh.
    buy, sell = timeline.buy[rows], timeline.sell[rows]
    cost = hours * np.concatenate([nothing, plant.wear_per_kwh * ones, buy, -sell, nothing])
    lower = np.concatenate([np.zeros(4 * count), plant.soc_min * plant.capacity_kwh * ones])
    full_kwh = plant.soc_max * plant.capacity_kwh * ones
    upper = np.concatenate([highest_kw, -lowest_kw, unlimited, export_kw, full_kwh])
    gain, loss = hours * plant.charge_efficiency, hours / plant.discharge_efficiency
    initial_kwh = np.append(plant.soc_initial * plant.capacity_kwh, nothing[1:])
    result = linprog(
        cost,
        # The slack in the meter's balance is curtailment.
        A_ub=sparse.hstack([same, -same, -same, same, 0 * same]),
        b_ub=-timeline.net_load_kw[rows] - plant.standby_kw,
        A_eq=sparse.hstack([-gain * same, loss * same, 0 * same, 0 * same, change]),
        b_eq=initial_kwh,
        bounds=np.column_stack([lower, upper]),
        method="highs-ds",
    )
    if not result.success:
        raise RuntimeError(f"the optimal dispatch was not found: {result.message}")
    return np.asarray(result.x[-count:] / plant.capacity_kwh)


@compiled
def _limits_kw(plant: Plant, intervals: Floats, rows: Ints) -> Floats:
    limits = np.zeros((3, len(rows)))
    for i, row in enumerate(rows):
        interval = interval_at(intervals, row)
        limits[0, i], limits[1, i] = power_range_kw(plant, interval)
        if plant.export_surplus:
            limits[2, i] = export_limit_kw(plant, interval)
    return limits
