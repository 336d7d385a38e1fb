"""A finished sweep's savings, as investments that are ranked against having no battery."""

from typing import NamedTuple

import numpy as np

from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Board
from wattsweep.scoring import statistics
from wattsweep.scoring.leaderboard import rank
from wattsweep.scoring.standing import SELF_USE, Range, Standing
from wattsweep.scoring.unbroken import DAYS_A_YEAR
from wattsweep.scoring.yearly import YearlyMoney
from wattsweep.sizing import finance
from wattsweep.sizing.fade import savings_by_year
from wattsweep.sizing.records import CURRENT, NO_BATTERY, SIZE, TARIFF, Candidate, Sizing
from wattsweep.sizing.verdict import verdict, warnings_of
from wattsweep_agents.interface.registry import CEILING
from wattsweep_envs.scenarios.investment import Investment
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.errors import InputError

_CLOSE_SHARE = 0.01
"""Values that differ by less than this share of the price are as good as equal, however sure."""


class _Appraised(NamedTuple):
    candidate: Candidate
    npv_errors: Floats
    """Resamples of its value, less the value. They are paired with those of other candidates."""


def appraise(folder: SweepFolder) -> Sizing:
    plan, boards = folder.plan, folder.scores().boards
    assert plan.spec.sizing is not None
    agent, scenarios = plan.spec.sizing.agent, [plan.scenarios[b.scenario] for b in boards]
    investment = scenarios[0].spec.investment or Investment()
    idle_bills = {
        _tariff(scenario): board.idle_bill_per_year or 0.0
        for scenario, board in zip(scenarios, boards, strict=True)
    }
    # The scenario's own tariff comes first, so a tie is no reason to switch.
    baseline = min(idle_bills, key=lambda tariff: round(idle_bills[tariff], 2))
    rows = [
        _no_battery(t, bill, idle_bills[baseline], investment) for t, bill in idle_bills.items()
    ]
    notes = [warning for scenario in scenarios for warning in scenario.warnings]
    for scenario, board in zip(scenarios, boards, strict=True):
        if any(outcome.agent == agent for outcome in board.outcomes):
            rows.append(_battery(scenario, board, agent, idle_bills[baseline]))
        else:
            why = board.failures.get(agent, "it did not run there")
            notes.append(f"{scenario.name} is left out, because {agent} failed: {why}")
    if len(rows) == len(idle_bills):
        raise InputError(f"no battery could be appraised. {notes[-1]}. Try another --agent.")
    rows.sort(key=lambda row: _place(row.candidate))
    is_priced = any(row.candidate.capacity_kwh and row.candidate.cost is not None for row in rows)
    for row in rows[1:] if is_priced else ():
        row.candidate.is_close = _is_close(rows[0], row)
    for row in () if is_priced else rows:
        row.candidate.npv = None
    sizing = Sizing(
        name=folder.name,
        agent=agent,
        currency=boards[0].currency,
        investment=investment,
        days_of_data=min(board.days_of_data for board in boards),
        baseline_tariff=baseline,
        switching_gain_per_year=next(iter(idle_bills.values())) - idle_bills[baseline],
        best=rows[0].candidate if is_priced else None,
        candidates=[row.candidate for row in rows],
    )
    sizing.verdict = verdict(sizing)
    own = warnings_of(sizing, has_wear=bool(plan.spec.sizing.wear))
    sizing.warnings = [*own, *dict.fromkeys(notes)]
    return sizing


def _tariff(scenario: Scenario) -> str:
    return str(scenario.spec.tags.get(TARIFF, CURRENT))


def _place(candidate: Candidate) -> tuple[bool, float, float]:
    """Those with a price come first, by their value. A tie goes to the smaller battery."""
    value = candidate.saving_per_year if candidate.npv is None else candidate.npv
    return candidate.npv is None, -round(value, 2), candidate.capacity_kwh


def _no_battery(
    tariff: str, bill: float, baseline_bill: float, investment: Investment
) -> _Appraised:
    flows = finance.escalated(np.full(investment.years, baseline_bill - bill), investment)
    candidate = Candidate(
        battery=NO_BATTERY,
        tariff=tariff,
        cost=0.0,
        bill_per_year=bill,
        saving_per_year=baseline_bill - bill,
        cash_flows=flows.tolist(),
        npv=finance.present_value(flows, investment.discount_rate),
    )
    return _Appraised(candidate, np.zeros(1))


def _battery(scenario: Scenario, board: Board, agent: str, baseline_bill: float) -> _Appraised:
    spec, leaderboard = scenario.spec, rank({scenario.name: board})
    investment, rows = spec.investment or Investment(), {r.agent: r for r in leaderboard.agents}
    # A battery on a dearer tariff must first make up for that tariff.
    handicap = (board.idle_bill_per_year or 0.0) - baseline_bill
    own = savings_by_year(scenario, leaderboard, rows[agent], finance.capacity_shares(investment))
    flows = finance.escalated(own - handicap, investment) - finance.running_costs(investment)
    worth = finance.present_value(flows, investment.discount_rate)
    name = str(spec.tags.get(SIZE, f"{spec.battery.capacity_kwh:g} kWh"))
    cost = investment.cost(spec.battery, name if name in investment.quotes else None)

    # An error in the first year's saving is one in every year's, as far as that has not faded.
    kept = np.clip(own / own[0], 0, 1) if own[0] > 0 else np.ones(len(own))
    annuity = finance.present_value(finance.escalated(kept, investment), investment.discount_rate)
    interval = rows[agent].saving_per_year_interval
    candidate = Candidate(
        battery=name,
        tariff=_tariff(scenario),
        capacity_kwh=spec.battery.capacity_kwh,
        power_kw=spec.battery.power_kw,
        scenario=scenario.name,
        cost=cost,
        bill_per_year=baseline_bill + handicap - own[0],
        saving_per_year=own[0] - handicap,
        saving_per_year_interval=_moved(interval, 1, -handicap),
        self_use_saving_per_year=(rows[SELF_USE].saving_per_year or 0.0) - handicap,
        optimal_saving_per_year=(rows[CEILING].saving_per_year or 0.0) - handicap,
        cycles_per_year=_cycles_per_year(scenario, board, rows[agent]),
        cash_flows=flows.tolist(),
        break_even_price=worth,
    )
    if cost is not None:
        candidate.npv = worth - cost
        candidate.npv_interval = _moved(interval, annuity, worth - cost - annuity * own[0])
        candidate.payback_years = finance.payback_years(cost, flows)
        candidate.irr = finance.internal_rate(cost, flows)
    outcome = next(outcome for outcome in board.outcomes if outcome.agent == agent)
    draws = YearlyMoney(board, runs_on=True).saving(outcome).draws
    return _Appraised(candidate, np.zeros(1) if draws is None else annuity * (draws - own[0]))


def _moved(interval: Range | None, factor: float, shift: float) -> Range | None:
    return (
        None if interval is None else (interval[0] * factor + shift, interval[1] * factor + shift)
    )


def _cycles_per_year(scenario: Scenario, board: Board, row: Standing) -> float:
    folds = (scenario, *map(scenario.fold, board.rotations))
    tested_rows = sum(len(rows) for fold in folds for rows in fold.blocks("test"))
    return row.measures["full_cycles"] * scenario.timeline.rows_in(24 * DAYS_A_YEAR) / tested_rows


def _is_close(best: _Appraised, other: _Appraised) -> bool:
    one, two = best.candidate, other.candidate
    if one.npv is None or two.npv is None:
        return False
    if one.npv - two.npv < _CLOSE_SHARE * max(one.cost or 0.0, two.cost or 0.0):
        return True
    lead = statistics.probability_of_beating(one.npv + best.npv_errors, two.npv + other.npv_errors)
    return not statistics.is_clear(lead)
