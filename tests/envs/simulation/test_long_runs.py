"""A long run is worked out month by month, and must come to what one step after another gives."""

import numpy as np
import pytest

from sites import make_frame, make_scenario
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.simulation import operation

DEMAND = {"buy": 0.2, "demand": [{"price_per_kw": 14, "minutes": 60, "highest_days": 3}]}
SITES = {
    "energy": {},
    "demand": {"tariff": DEMAND},
    "never full": {"battery": {"capacity_kwh": 5000, "power_kw": 5, "soc_initial": 0.5}},
}


@pytest.mark.parametrize("site", SITES)
def test_months_side_by_side_give_the_same_flows(site, monkeypatch):
    scenario, calls = make_scenario(make_frame(weeks=23), control={}, **SITES[site]), []

    def commander(rows, soc, peaks_kw):
        calls.append(len(rows))
        cap_kw = 1.5 + 0.3 * peaks_kw.sum(axis=1)
        level = 0.3 + 0.5 * soc * (rows % 24 < 6)
        return Command(reserve=level, charge_to=level, rate_kw=2.0, import_cap_kw=cap_kw)

    by_month = operation.operate(scenario, scenario.blocks("all"), commander)
    assert len(calls) <= len(by_month.rows) * (1.2 if site == "never full" else 0.5)
    monkeypatch.setattr(operation, "_FEWEST_CUTS", 1000)
    in_turn = operation.operate(scenario, scenario.blocks("all"), commander)
    assert calls[-len(in_turn.rows) :] == [1] * len(in_turn.rows)
    for name in ("soc", "import_kw", "bill", "import_cap_kw"):
        np.testing.assert_allclose(getattr(by_month, name), getattr(in_turn, name), atol=1e-8)
