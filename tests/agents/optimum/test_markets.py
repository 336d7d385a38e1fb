"""The optimum of the measured markets, against a separate linear programme."""

import pytest

from sites import measured_site
from wattsweep_agents.optimum.optimal import OptimalPolicy


@pytest.mark.cluster
@pytest.mark.parametrize(("name", "earnings"), [("west", 24_813), ("nsw", 144_016)])
def test_what_the_test_year_earns(name, earnings):
    scenario = measured_site(f"markets/{name}")
    bill = OptimalPolicy().dispatch(scenario, scenario.blocks("test")).bill.sum()
    assert -bill == pytest.approx(earnings, rel=0.005)
