"""No default table diverges, at any step, size of site or currency."""

import numpy as np
import pytest

from sites import make_frame, make_scenario
from wattsweep_agents.tabular.agents import QLearning, TdLambda


@pytest.mark.parametrize(("minutes", "size", "price"), [(15, 1, 0.2), (5, 1000, 300)])
@pytest.mark.parametrize(
    ("agent_type", "params"),
    [
        (QLearning, {"episodes": 500}),
        (TdLambda, {"episodes": 500}),
        (TdLambda, {"episodes": 10_000, "update": "taken", "learning_rate_decay": "constant"}),
    ],
)
def test_values_stay_within_what_a_battery_can_earn(agent_type, params, minutes, size, price):
    scenario = make_scenario(
        make_frame(step_minutes=minutes) * size,
        step_minutes=minutes,
        battery={"capacity_kwh": 10 * size, "power_kw": 5 * size},
        tariff={"buy": {"default": price, "bands": [{"hours": "00:00-06:00", "price": price / 2}]}},
        control={"minutes": minutes},
    )
    agent = agent_type(scenario, agent_type.Params(**params), 0)
    agent.train()
    full_power_for_ever = 5 * size * price / (1 - agent.params.discount)
    assert 0 < np.abs(agent.table.q).max() < full_power_for_ever
