"""What a battery saves in each year of its life, as its capacity fades and its power stays."""

from collections.abc import Callable

import numpy as np

from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.standing import Standing
from wattsweep.scoring.statistics import NEGLIGIBLE_SAVING
from wattsweep.scoring.unbroken import UnbrokenRun
from wattsweep_agents.interface.registry import CEILING, find_agent
from wattsweep_agents.rule_based.rules import Rule
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.arrays import Floats, Ints

_STRAIGHT = 0.0025
"""A stretch of the curve counts as straight if its middle is off by less than this share."""


def savings_by_year(
    scenario: Scenario, board: Leaderboard, row: Standing, capacity_shares: Floats
) -> Floats:
    """The saving of `row` at each share of the capacity, the first of which is 1.

    A rule is run again. A planner or learner would have to be trained again, so it is taken to
    lose its share of what perfect foresight loses.
    """
    is_rule = issubclass(find_agent(row.kind), Rule)
    measured = row if is_rule else next(one for one in board.agents if one.agent == CEILING)
    agent = find_agent(measured.kind)
    params = agent.Params.model_validate(measured.params)

    def saving(year: int) -> float:
        spec, capacity_kwh = scenario.spec, scenario.plant.capacity_kwh * capacity_shares[year]
        battery = spec.battery.model_copy(update={"capacity_kwh": float(capacity_kwh)})
        spec = spec.model_copy(update={"battery": battery})
        faded = Scenario.from_frame(spec, scenario.frame, scenario.timeline.step_minutes)
        return UnbrokenRun(faded).saving_per_year(agent(faded, params, 0).policy())

    own, new = row.saving_per_year or 0.0, measured.saving_per_year or 0.0
    lost = new - _curve(saving, capacity_shares, new)
    share = 1.0 if is_rule or new <= NEGLIGIBLE_SAVING else np.clip(own / new, 0, 1)
    return np.asarray(own - share * lost)


def _curve(saving: Callable[[int], float], capacities: Floats, first: float) -> Floats:
    """Each run takes a whole year of data, so only the years around a bend are measured."""
    last = len(capacities) - 1
    if capacities[last] == capacities[0]:
        return np.full(len(capacities), first)
    known, stretches = {0: first, last: saving(last)}, [(0, last)]

    def between(years: Ints | int) -> Floats:
        order = sorted(known, reverse=True)
        return np.asarray(
            np.interp(capacities[years], capacities[order], [known[y] for y in order])
        )

    while stretches:
        start, end = stretches.pop()
        if (middle := (start + end) // 2) > start:
            expected, known[middle] = between(middle), saving(middle)
            if abs(known[middle] - expected) > _STRAIGHT * abs(first) + NEGLIGIBLE_SAVING:
                stretches += [(start, middle), (middle, end)]
    return between(np.arange(len(capacities)))
