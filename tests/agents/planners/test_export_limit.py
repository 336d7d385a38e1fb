"""A planner that decides ahead, under an export limit."""

import numpy as np

from sites import make_frame, make_scenario
from wattsweep_agents.planners.mpc import Mpc


def test_little_is_curtailed_that_the_battery_has_room_for():
    """Storing the whole surplus fills the battery by noon, but the part over the limit fits."""
    frame = make_frame(weeks=5).assign(load=0.3)
    frame["pv"] = np.where((frame.index.hour >= 8) & (frame.index.hour < 16), 3.3, 0.0)
    battery = {"charge_efficiency": 1, "discharge_efficiency": 1, "discharge_to_grid": True}
    keys = {"battery": battery, "grid": {"export_limit_kw": 2}, "control": {}}
    scenario = make_scenario(frame, tariff={"buy": 0.3, "sell": 0.1}, **keys)
    policy = Mpc(scenario, Mpc.Params(scenarios=2), 0).policy()
    run = policy.dispatch(scenario, scenario.blocks("validation"))
    over_the_limit_kwh = 7 * 8 * 1.0
    assert run.curtailed_kw.sum() < 0.1 * over_the_limit_kwh
