"""Weighing the import cap against arbitrage, for a policy that plans.

A lower cap saves on the demand charge, but slows charging in the cheapest hours, and a higher
floor leaves less to trade with. What that costs depends on how well a policy trades. So the shaver
is fitted again, under the commands of a plan for the point forecast.
"""

import numpy as np

from wattsweep_agents.forecasting.forecaster import Regression
from wattsweep_agents.forecasting.stages import Stages
from wattsweep_agents.planners.horizon import Horizon, HorizonParams
from wattsweep_agents.planners.marginal_prices import fit_price_shifts, with_marginal_prices
from wattsweep_agents.shaving.fitting import (
    FLOOR_BOUNDS,
    Numbers,
    Simulation,
    bounds_for,
    lowest_point,
    plain_starts,
)
from wattsweep_agents.shaving.peak_shaving import fitted
from wattsweep_agents.shaving.shaver import Shaver
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.simulation.operation import command_table
from wattsweep_envs.support.arrays import Floats, Ints

_EFFORT = 0.6


def shaver_for_plans(scenario: Scenario) -> Shaver | None:
    """None where the tariff has no demand charge."""
    if not scenario.spec.tariff.demand:
        return None
    memo = scenario.training.timeline.memo
    key = (shaver_for_plans, scenario.plant, scenario.rows_a_command)
    if key not in memo:
        memo[key] = _fit(scenario)
    shaver: Shaver = memo[key]
    return shaver


def _fit(scenario: Scenario) -> Shaver:
    simulation, params = Simulation(scenario), HorizonParams()
    stages = Stages(
        with_marginal_prices(simulation.observed, fit_price_shifts(simulation.commanded))
    )
    regression = Regression.fit(stages, params.leads(stages), params.forecast_ridge)
    rows = np.concatenate(simulation.commanded.blocks("train"))
    charges = scenario.spec.tariff.demand

    def planned(numbers: Numbers) -> Floats:
        horizon = Horizon(stages, simulation.plant, params, simulation.shaver(numbers))

        def plan(origins: Ints, caps_kw: Floats | None) -> Floats:
            power_kw = regression.forecast(stages, origins).power_kw[:, None]
            return horizon.cost_curves(
                power_kw, stages.prices(origins, regression.leads), caps_kw=caps_kw
            )

        commands = np.zeros((len(simulation.observed), len(Command._fields)))
        commands[rows] = command_table(
            simulation.observed, rows, horizon.command(rows, horizon.all_curves(plan, rows))
        )
        return commands

    def bill_at(numbers: Numbers, commands: Floats) -> float:
        return simulation.run(simulation.shaver(numbers), commands)[0]

    has_steps = any(charge.steps for charge in charges)
    starts: dict[bytes, Numbers] = {}
    for start in plain_starts(charges) if has_steps else [fitted(scenario).numbers]:
        schedule = simulation.shaver(start).schedule(simulation.observed, simulation.plant)
        starts.setdefault(schedule.target_kw[rows].tobytes(), start)
    plans = ((start, planned(start)) for start in starts.values())
    best, commands = min(plans, key=lambda plan: bill_at(*plan))
    # Another step would need another plan, so what chooses it stays as it is.
    fixed = ("step_scale", "recency") if has_steps else ()
    bounds = {k: v for k, v in {**bounds_for(charges), **FLOOR_BOUNDS}.items() if k not in fixed}
    refined = lowest_point(
        lambda numbers: bill_at({**best, **numbers}, commands), bounds, [best], _EFFORT
    )
    return simulation.shaver({**best, **refined})
