"""A planner's answers: a power once the interval's load is known, or a command before it is."""

import numpy as np

from wattsweep_agents.forecasting.stages import PRICES
from wattsweep_agents.planners.horizon import Horizon, Plan
from wattsweep_agents.planners.soc_grid import SocGrid, best_power_kw
from wattsweep_agents.planners.trying_out import (
    best_commands,
    guesses,
    levels_may_fail,
    plain_commands,
)
from wattsweep_envs.plant.commands import Command, above_floor
from wattsweep_envs.plant.physics import UNLIMITED_KW, Interval, interval_at
from wattsweep_envs.simulation.operation import Commander, command_table
from wattsweep_envs.simulation.rollout import Controller, holding_power
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import compiled, interpreted


def commander_of(horizon: Horizon, plan: Plan) -> Commander:
    if horizon.stages.timeline.is_lagged:
        return _deciding_ahead(horizon, plan)
    return holding_power(_seeing_the_interval(horizon, plan))


def _seeing_the_interval(horizon: Horizon, plan: Plan) -> Controller:
    """Looks one step ahead onto the curves, knowing the present interval's load."""
    after, intervals = horizon.curves(plan), horizon.stages.timeline.intervals
    margin = horizon.params.sale_margin
    return lambda rows, soc: _act(horizon.grid, intervals[rows], soc, after(rows), margin)


def _deciding_ahead(horizon: Horizon, plan: Plan) -> Commander:
    """Sends the curves' levels under any cap, unless trying commands out finds a better one."""
    curves, schedule, stages = horizon.curves(plan), horizon.schedule, horizon.stages
    grid, timeline = horizon.grid, stages.timeline
    may_fail = levels_may_fail(grid.plant, timeline.intervals[:, PRICES])
    rivals = plain_commands(grid.plant)

    def command(rows: Ints, soc: Floats, peaks_kw: Floats) -> Command:
        after, levels = _under_caps(horizon, curves(rows, peaks_kw), rows, soc, peaks_kw)
        if not (tried := may_fail[rows]).any():
            return levels
        table, rows = command_table(timeline, rows, levels), rows[tried]
        floor, penalty = np.zeros((2, len(rows)))
        cap_kw = np.full(len(rows), UNLIMITED_KW)
        if schedule:
            floor, cap_kw = schedule.floor[rows], levels.import_cap_kw[tried]
            penalty = horizon.penalty(stages.prices(rows, horizon.params.leads(stages)))
        if horizon.running and grid.plant.mode_bits:
            # No inverter holds the cap, so whatever passes it is billed.
            penalty += horizon.running.price_per_kw(rows) / grid.plant.step_hours
        table[tried] = best_commands(
            grid,
            table[tried],
            rivals,
            guesses(timeline, rows),
            soc[tried],
            after[tried],
            horizon.params.sale_margin,
            floor,
            cap_kw,
            penalty,
        )
        return Command(*table.T)

    return command


def _under_caps(
    horizon: Horizon, after: Floats, rows: Ints, soc: Floats, free_kw: Floats
) -> tuple[Floats, Command]:
    """The cost curves with any risk of a peak, and their levels under any cap and floor."""
    if (schedule := horizon.schedule) is None:
        return after, horizon.command(rows, after)
    if horizon.running is None:
        return after, schedule.over(horizon.command(rows, after), rows, soc, free_kw)
    cap_kw, risk = horizon.running.at(rows, soc, free_kw, horizon.grid.cells)
    after = after + risk
    with interpreted():
        return after, above_floor(horizon.command(rows, after), schedule.floor[rows], cap_kw)


@compiled
def _act(
    grid: SocGrid, intervals: Floats, soc: Floats, after: Floats, sale_margin: float
) -> Floats:
    """The margin favours storing a surplus. It must not stop the battery from selling."""
    request_kw = np.empty(len(soc))
    for i in range(len(soc)):
        now = interval_at(intervals, i)
        marked_down = Interval(
            now.load_kw, now.pv_kw, now.wind_kw, now.buy, now.sell * (1 - sale_margin)
        )
        request_kw[i] = best_power_kw(grid, marked_down, soc[i], after[i])
        if grid.plant.discharge_to_grid:
            selling_kw = best_power_kw(grid, now, soc[i], after[i])
            # An empty battery cannot sell, and must still be free to store.
            if selling_kw < 0.0 and soc[i] > grid.plant.soc_min:
                request_kw[i] = selling_kw
    return request_kw
