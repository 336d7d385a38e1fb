import numpy as np
import pytest

from wattsweep.sizing import finance
from wattsweep_envs.plant.equipment import Battery
from wattsweep_envs.scenarios.investment import Investment


def test_a_cash_flow_has_the_measures_that_numpy_financial_gives():
    investment = Investment(
        fixed=1000, per_kwh=400, per_kw=60, grant=200, escalation=0.02, replacements={10: 800}
    )
    cost = investment.cost(Battery(capacity_kwh=10, power_kw=5))
    savings = finance.escalated(600 * finance.capacity_shares(investment), investment)
    flows = savings - finance.running_costs(investment)
    assert cost == 5100
    assert finance.present_value(flows, 0.04) - cost == pytest.approx(1013.872, abs=5e-4)
    assert finance.internal_rate(cost, flows) == pytest.approx(0.0682341, abs=5e-8)
    assert finance.payback_years(cost, flows) == pytest.approx(8.5128, abs=5e-5)


@pytest.mark.parametrize(
    ("cost", "flows", "payback", "rate"),
    [
        (100, [50, 50], 2, 0),
        (100, [0, 81], None, -0.1),
        (100, [-5, -5], None, None),
        (100, [0, 0], None, None),
        (0, [10, 10], 0, None),
        (100, [230, -132], None, 0.1),  # 20% is a root too
        (100, [200, -200, 200], 2.5, 0.5436890),  # a replacement undoes the first payback
    ],
)
def test_payback_and_rate_of_return_at_their_edges(cost, flows, payback, rate):
    flows = np.array(flows, dtype=float)
    assert finance.payback_years(cost, flows) == pytest.approx(payback)
    assert finance.internal_rate(cost, flows) == pytest.approx(rate, abs=1e-6)
