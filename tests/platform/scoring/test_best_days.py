"""What the best days of a market bring."""

import pandas as pd
import pytest

from sites import make_scenario
from wattsweep.scoring.measures import measure
from wattsweep_agents.optimum.optimal import OptimalPolicy


def test_the_best_ten_days_share_of_the_earnings_and_their_cycles():
    times = pd.date_range("2023-05-01", periods=20 * 24, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"load": 0.0, "pv": 0.0, "wind": 0.0, "spot": 0.0}, times)
    frame.loc[times.hour == 18, "spot"] = range(1, 21)
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    scenario = make_scenario(
        frame,
        battery={"discharge_to_grid": True, "wear": {"cost_per_kwh": 1e-6}, **lossless},
        series={"spot": {"file": "spot.csv", "published": "start"}},
        tariff={"buy": {"series": "spot"}, "sell": {"series": "spot"}},
        control={},
    )
    measures = measure(scenario, OptimalPolicy().dispatch(scenario, scenario.blocks("all")))
    assert measures["best_days_share"] == pytest.approx(sum(range(11, 21)) / sum(range(21)), 1e-4)
    assert measures["best_days_cycles"] == pytest.approx(10 * 0.5)
