import numpy as np
import pytest

from sites import make_frame, make_scenario
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_agents.deployment.deployed import load_policy
from wattsweep_agents.planners.marginal_prices import fit_price_shifts, with_marginal_prices
from wattsweep_agents.planners.mpc import Mpc
from wattsweep_envs.plant.sending import as_sent
from wattsweep_envs.support.jit import interpreted

# About 720 kWh a month.
STEADY = make_frame(13, start="2024-01-01").assign(load=1.0, pv=0.0)


def tiered(above_kwh):
    return {"buy": {"default": 0.2, "tiers": [{"above_kwh": above_kwh, "price": 0.5}]}, "sell": 0.1}


@pytest.mark.parametrize(
    ("tariff", "pv_kw", "buy", "sell"),
    [
        (tiered(100), 0.0, 0.5, 0.1),
        (tiered(2000), 0.0, 0.2, 0.1),
        ({"buy": 0.3, "sell": 0.1, "netting": "month"}, 0.0, 0.3, 0.3),
        ({"buy": 0.3, "sell": 0.1, "netting": "month"}, 2.0, 0.1, 0.1),
    ],
    ids=["past the tier", "short of the tier", "a month in deficit", "a month in surplus"],
)
def test_prices_are_those_of_the_months_last_kwh(tariff, pv_kw, buy, sell):
    scenario = make_scenario(STEADY.assign(pv=pv_kw), tariff=tariff)
    priced = with_marginal_prices(scenario.timeline, fit_price_shifts(scenario.training))
    assert priced.buy == pytest.approx(buy)
    assert priced.sell == pytest.approx(sell)


def test_shifts_hold_only_for_the_tariff_that_they_were_fitted_on():
    shifts = fit_price_shifts(make_scenario(STEADY, tariff=tiered(100)).training)
    other = make_scenario(STEADY, tariff=tiered(2000)).timeline
    assert with_marginal_prices(other, shifts) is other


def test_an_exported_planner_commands_as_it_was_scored(tmp_path):
    """With tiers and words, both its prices and its guesses must be had from a week of history."""
    frame = make_frame(13, start="2024-01-01")
    control = {"modes": ["self-use", "hold", "charge", "export", "no-charge"]}
    tariff = tiered(50) | {"sell": 0.3}
    scenario = make_scenario(frame, tariff=tariff, control=control)
    policy = Mpc(scenario, Mpc.Params(), seed=0).policy()
    write_bundle(tmp_path, policy, "mpc", scenario, {})
    deployed = load_policy(tmp_path)
    scored = policy.dispatch(scenario, scenario.blocks("validation"))
    # At the first tier's price, it would sell the surplus and never move the battery.
    assert (scored.power_kw > 0).any()
    commander = policy.commander(scenario.observed, scenario.plant)
    for i in range(200, 224, 2):
        row, soc = scored.rows[i], scored.soc[i - 1]
        planned = commander(np.array([row]), np.array([soc]), np.zeros((1, 0)))
        with interpreted():
            sent = as_sent(scenario.plant, planned, np.array([soc]), scenario.observed.sell[row])
        live = deployed.command(frame[["load", "pv"]].iloc[row - 169 : row], soc)
        assert [getattr(live, level) for level in sent._fields[:4]] == np.ravel(sent[:4]).tolist()
