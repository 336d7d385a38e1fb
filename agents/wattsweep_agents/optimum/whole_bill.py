"""The cheapest dispatch where rows do not stand alone: demand charges, netting, tiers, minimums."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wattsweep_agents.optimum.bill_model import BillModel
from wattsweep_agents.optimum.programme import Kind, Linear
from wattsweep_agents.optimum.solver import Link, solve_chain
from wattsweep_envs.billing.ledger import Ledger
from wattsweep_envs.billing.periods import Groups
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.dispatch import site_ledger
from wattsweep_envs.simulation.foresight import ValueFunction
from wattsweep_envs.simulation.warm_up import Edges
from wattsweep_envs.support.arrays import Floats, Ints

_BREACH_FACTOR = 1e4
"""No kWh at the turn of a month is worth this many times the tariff's highest price."""


class SolvedPlan(NamedTuple):
    soc: Floats
    """Before the first row and after each."""
    bound: float
    """No dispatch of these rows has a lower bill."""
    has_integers: bool


def plan_whole_bill(
    timeline: Timeline, plant: Plant, rows: Ints, edges: Edges | None
) -> SolvedPlan:
    """From the initial charge or, with `edges`, from any charge that it pays for."""
    ledger = site_ledger(timeline, plant, rows)
    months = ledger.clock.billed_months(rows, np.zeros_like(rows))
    is_yearly = ledger.tariff.netting == "year"
    period = (ledger.netting_year if is_yearly else ledger.clock.month)[rows[months.rows.first]]
    first_months = Groups.of_runs(period).first
    links, mixtures = [], []
    for first, stop in pairwise([*first_months, len(period)]):
        own_rows = rows[(months.rows.of >= first) & (months.rows.of < stop)]
        model = BillModel(plant, timeline.intervals, ledger, own_rows, months.part(first, stop))
        cost, stored_kwh = model.cost, model.stored_kwh
        if first == 0 and edges is None:
            initial_kwh = (plant.soc_initial - plant.soc_min) * plant.capacity_kwh
            model.programme.equal(stored_kwh[:1], initial_kwh)
        elif first == 0 and edges:
            cost += _stored_value(model, plant, edges.start, stored_kwh[:1], is_paid_for=True)
        if stop == len(period) and edges:
            cost -= _stored_value(model, plant, edges.end, stored_kwh[-1:], is_paid_for=False)
        links.append(Link(model.programme, cost, stored_kwh))
        mixtures.append(model.mixture)

    seam_rows = rows[months.rows.first[first_months[1:]]]
    guesses = ledger.buy[seam_rows] / plant.charge_efficiency
    bound, paths = solve_chain(links, guesses, _BREACH_FACTOR * _highest_price(ledger, rows))
    by_row = [m.shared_out(np.diff(path)) for m, path in zip(mixtures, paths, strict=True)]
    soc = plant.soc_min + np.cumsum(np.concatenate([paths[0][:1], *by_row])) / plant.capacity_kwh
    return SolvedPlan(soc, bound, any(len(link.integers) for link in links))


def _stored_value(
    model: BillModel, plant: Plant, value: ValueFunction, stored_kwh: Linear, *, is_paid_for: bool
) -> Linear:
    """`ValueFunction.of`. A seller fills the dear slices first; a buyer must be made to."""
    filled = model.programme.variables(len(value.kwh), 1.0)
    model.programme.equal((filled * value.kwh).total(), stored_kwh)
    if is_paid_for and len(filled) > 1:
        is_full = model.programme.variables(len(filled) - 1, 1.0, Kind.CHOICE)
        model.programme.at_least(filled[:-1], is_full)
        model.programme.at_least(is_full, filled[1:])
    return (filled * (value.kwh * value.price)).total() + value.of(plant, plant.soc_min)


def _highest_price(ledger: Ledger, rows: Ints) -> float:
    """Of a kWh or a kW, and at least 1."""
    per_kw = [charge.pieces.per_kw.max() for charge in ledger.tariff.demand]
    return float(max(1.0, np.abs(ledger.buy[rows]).max(), *per_kw))
