"""Trying commands out, where the four levels of a cost curve may not be the best one.

Levels take each kWh of a move at one price. An inverter that takes only modes, losses or wear that
depend on the power, an export limit and a selling price above the buying price all break that. So
the levels then compete with a few plain commands. Each is carried out on several guesses at the
coming interval, and the lowest bill plus cost to come wins.
"""

import math

import numpy as np

from wattsweep_agents.forecasting.predictors import HISTORY_DAYS
from wattsweep_agents.forecasting.stages import POWERS, PRICES
from wattsweep_agents.planners.soc_grid import SocGrid, cost_to_come
from wattsweep_envs.plant.commands import Command, above_floor, command_at, reach, replaced
from wattsweep_envs.plant.inverter import carry_out
from wattsweep_envs.plant.physics import UNLIMITED_KW, Plant, interval_at, is_curved, meter_kw
from wattsweep_envs.plant.sending import as_taken
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Flags, Floats, Ints
from wattsweep_envs.support.jit import compiled
from wattsweep_envs.views.forecasts import or_else

_RATES = (1.0, 0.5, 0.25, 0.125)
"""The shares of full power at which charging and exporting are tried."""
_STORED_SHARES = (0.03, 0.06, 0.12, 0.18, 0.25, 0.35, 0.5, 0.7)
"""Under an export limit, the shares of full power up to which storing a surplus is tried."""
_PERSISTENCE = 0.8
"""The share of a difference from another day that is expected to last an hour."""
_TIE = 1e-9


def levels_may_fail(plant: Plant, prices: Floats) -> Flags:
    """For each row of buying and selling prices, whether another command could beat the levels."""
    is_limited = 0 < plant.export_limit_kw < UNLIMITED_KW
    sells_only_stored = plant.discharge_to_grid and not plant.export_surplus
    buy, sell = prices.T
    always = bool(plant.mode_bits) or is_curved(plant) or is_limited or sells_only_stored
    return np.asarray(always | (sell > buy) | (buy < 0))


def guesses(timeline: Timeline, rows: Ints) -> Floats:
    """Intervals by row and guess, on a lagged timeline.

    One guess is the last interval. Each of the others is the coming interval on an earlier day,
    moved by how today has differed from that day.
    """
    earlier = rows[:, None] - timeline.rows_in(24) * np.arange(1, HISTORY_DAYS)
    power_kw = timeline.intervals[:, POWERS]
    last_kw = power_kw[rows, None]
    then_kw, next_kw = (
        np.where((earlier >= 0)[..., None], power_kw[np.maximum(at, 0)], np.nan)
        for at in (earlier, earlier + 1)
    )
    lasting = _PERSISTENCE ** (timeline.step_minutes / 60)
    like_then_kw = or_else(next_kw + lasting * or_else(last_kw - then_kw, 0.0), last_kw)
    guess_kw = np.maximum(np.concatenate([last_kw, like_then_kw], axis=1), 0.0)
    prices = np.broadcast_to(timeline.intervals[rows, None, PRICES], (*guess_kw.shape[:2], 2))
    return or_else(np.concatenate([guess_kw, prices], axis=2), 0.0)


def plain_commands(plant: Plant) -> Floats:
    """The levels' rivals as a table of commands, the mildest first."""
    commands = [Command(), Command(reserve=1.0), Command(store_to=0.0)]
    commands.append(Command(reserve=1.0, store_to=0.0))
    for rate in _RATES[:1] if plant.mode_bits else _RATES:
        if plant.charge_from_grid:
            commands.append(Command(charge_to=1.0, rate_kw=rate * plant.charge_kw))
        if plant.discharge_to_grid:
            commands.append(Command(export_to=0.0, rate_kw=rate * plant.discharge_kw))
    return np.array(commands)


@compiled
def best_commands(
    grid: SocGrid,
    planned: Floats,
    rivals: Floats,
    intervals: Floats,
    soc: Floats,
    after: Floats,
    sale_margin: float,
    floor: Floats,
    cap_kw: Floats,
    penalty: Floats,
) -> Floats:
    """For each row, its `planned` command or the best of `rivals`, under its floor and cap.

    `intervals` are from `guesses`. Each kWh above the cap costs `penalty`.
    """
    plant, best = grid.plant, planned.copy()
    # Storing only what the limit would curtail keeps room for more, and no level says that.
    is_limited = 0 < plant.export_limit_kw < UNLIMITED_KW and not plant.mode_bits
    count = len(rivals) + len(_STORED_SHARES) * is_limited
    for i in range(len(soc)):
        tie = _TIE * (abs(after[i, 0] - after[i, -1]) + _TIE)
        least = math.inf
        for rival in range(-1, count):
            command = command_at(planned, i)
            if rival >= len(rivals):
                store_to = soc[i] + _STORED_SHARES[rival - len(rivals)] * reach(plant)[0]
                command = replaced(command, store_to=store_to, charge_to=0.0, export_to=1.0)
            elif rival >= 0:
                command = command_at(rivals, rival)
            command = above_floor(command, floor[i], cap_kw[i])
            sent, cost = as_taken(plant, command, soc[i], interval_at(intervals[i], 0).sell), 0.0
            for guess in range(intervals.shape[1]):
                interval = interval_at(intervals[i], guess)
                flow = carry_out(plant, interval, soc[i], sent)
                surplus_kw = min(flow.export_kw, max(-meter_kw(plant, interval, 0.0), 0.0))
                extra = sale_margin * abs(interval.sell) * surplus_kw
                extra += penalty[i] * max(flow.import_kw - cap_kw[i], 0.0)
                cost += flow.bill + extra * plant.step_hours
                cost += cost_to_come(grid, flow.soc, after[i])
            if cost < least - tie:
                least = cost
                for column, value in enumerate(command):
                    best[i, column] = value
    return best
