"""The standard measures of an investment. Money flows at the end of each year."""

import numpy as np

from wattsweep_envs.scenarios.investment import Investment
from wattsweep_envs.support.arrays import Floats


def capacity_shares(investment: Investment) -> Floats:
    """What is left of the capacity in each year. The first year has all of it."""
    return (1 - investment.fade_per_year) ** np.arange(investment.years, dtype=float)


def escalated(savings: Floats, investment: Investment) -> Floats:
    """Each year's saving at that year's prices, from those at today's."""
    return np.asarray(savings * (1 + investment.escalation) ** np.arange(len(savings)))


def running_costs(investment: Investment) -> Floats:
    replaced = [investment.replacements.get(year + 1, 0.0) for year in range(investment.years)]
    return np.asarray(investment.upkeep_per_year + np.array(replaced))


def present_value(flows: Floats, rate: float) -> float:
    """Σ flow(y) / (1 + rate)^y, for the years from 1."""
    return float(flows @ (1 + rate) ** -np.arange(1.0, len(flows) + 1))


def payback_years(cost: float, flows: Floats) -> float | None:
    """When the undiscounted sum passes the cost for good, or None if it never does."""
    balance = np.cumsum(np.append(-cost, flows))
    if balance[-1] < 0:
        return None
    if not len(behind := np.flatnonzero(balance < 0)):
        return 0.0
    return float(behind[-1] - balance[behind[-1]] / flows[behind[-1]])


def internal_rate(cost: float, flows: Floats) -> float | None:
    """The rate at which the net present value is zero. Of several, the one nearest to zero."""
    if cost <= 0:
        return None
    # The net present value is a polynomial in the discount factor, 1 / (1 + rate).
    roots = np.roots(np.append(flows[::-1], -cost))
    rates = 1 / roots.real[(np.abs(roots.imag) < 1e-9) & (roots.real > 0)] - 1
    return float(rates[np.abs(rates).argmin()]) if len(rates) else None
