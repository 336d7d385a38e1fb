"""The optimum under demand charges, netting, tiers and minimums."""

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from sites import BANDED, SHARED, SPOT, make_frame, make_scenario
from wattsweep_agents.optimum import solver
from wattsweep_agents.optimum.optimal import OptimalPolicy
from wattsweep_agents.rule_based.rules import Idle, RulePolicy, SelfConsumption, TimeOfUse
from wattsweep_envs.scenarios.scenario import load_scenario
from wattsweep_envs.simulation.dispatch import replay
from wattsweep_envs.simulation.warm_up import edges_of, with_edges_valued

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
STEPS = [{"up_to_kw": kw, "price": price} for kw, price in ((1, 8), (2, 20), (5, 50), (9, 90))]
FALLING = [{"up_to_kw": 1.5, "price_per_kw": 20}, {"price_per_kw": 4}]
NIGHT = {"hours": "23:00-07:00", "price": 0.1, "tiers": [{"above_kwh": 90, "price": 0.12}]}
PRICES = [
    BANDED,
    SPOT,
    {"buy": 0.2, "sell": 0.3},
    {"buy": {"default": 0.2, "tiers": [{"above_kwh_per_day": 5, "price": 0.4}]}, "sell": 0.1},
    {"buy": {"default": 0.3, "tiers": [{"above_kwh_per_kw": 100, "price": 0.1}]}},
    {"buy": {"default": 0.2, "tiers": [{"above_kwh": 90, "price": 0.3}], "bands": [NIGHT]}},
]
CHARGES = [
    {"price_per_kw": 10, "minimum_kw": 1},
    {"price_per_kw": 15, "hours": "16:00-21:00", "minutes": 120},
    {"tiers": FALLING},
    {"steps": STEPS, "highest_days": 2, "minutes": 60},
]


def june(load_kw, tariff, battery=None, **keys):
    """1 kW in hourly rows, but for the hours given."""
    frame = make_frame(5, start="2023-05-29").loc["2023-06"].assign(load=1.0, pv=0.0)
    for hour, kw in load_kw.items():
        frame.loc[f"2023-06-{hour}:00", "load"] = kw
    battery = LOSSLESS | (battery or {})
    return make_scenario(frame, tariff=tariff, battery=battery, control={}, **keys)


def best(scenario):
    return OptimalPolicy().dispatch(scenario, scenario.blocks("all"))


def test_a_peak_is_shaved_as_far_as_the_stored_energy_reaches():
    load_kw = {f"10 {hour}": 7.0 for hour in (12, 13, 14, 15)}
    scenario = june(load_kw, {"buy": 0.1, "demand": {"price_per_kw": 10}})
    # 10 kWh over four hours take 2.5 kW off.
    assert best(scenario).bill_parts == pytest.approx(
        {"energy": 74.4, "demand": 45, "fixed": 0, "wear": 0}
    )
    assert OptimalPolicy().method(scenario, scenario.blocks("all")) == "a linear programme"


@pytest.mark.parametrize(("wear", "parts"), [(1, (20, 2)), (20, (50, 0))])
def test_it_drops_a_step_only_if_that_pays(wear, parts):
    tariff = {"buy": 0.1, "demand": {"steps": STEPS, "highest_days": 2}}
    # The two highest days must lose 2 kW between them to reach a mean of 2 kW, which saves 30.
    scenario = june({"10 12": 3.5, "20 12": 2.5}, tariff, {"wear": {"cost_per_kwh": wear}})
    bill = best(scenario).bill_parts
    assert (bill["demand"], bill["wear"]) == pytest.approx(parts)


def test_nothing_is_gained_below_the_minimum_or_under_monthly_netting():
    demand = {"buy": 0.1, "demand": {"price_per_kw": 10}, "minimum_per_month": 120}
    assert best(june({"10 12": 7.0}, demand)).bill.sum() == pytest.approx(120)
    netting = {"buy": 0.3, "sell": 0.05, "netting": "month"}
    assert best(june({"10 12": -9.0}, netting)).bill.sum() == pytest.approx(710 * 0.3)


@pytest.mark.parametrize("rules", [{}, {"minimum_per_month": 0.01}])
@pytest.mark.parametrize(("curtails", "paid_for_kwh"), [(True, 0), (False, 3)])
def test_surplus_that_cannot_be_stored_or_curtailed_is_sold_at_a_loss(
    rules, curtails, paid_for_kwh
):
    grid = {"curtail_at_negative_price": curtails}
    scenario = june({"10 12": -8.0}, {"buy": 0.2, "sell": -0.1, **rules}, grid=grid)
    assert best(scenario).bill.sum() == pytest.approx((719 - 5) * 0.2 + paid_for_kwh * 0.1)


@st.composite
def scenarios(draw, curved):
    """A day on each side of the turn of a month."""

    def one_of(*values):
        return draw(st.sampled_from(values))

    minutes = one_of(30, 60)
    frame = make_frame(1, minutes, seed=draw(st.integers(0, 99)), start="2023-03-27")
    frame = frame.loc["2023-03-31":"2023-04-01"].copy()
    frame["spot"] -= one_of(0, 0.05, 0.15)
    battery = {
        "capacity_kwh": one_of(3, 10),
        "power_kw": one_of(1, 5),
        "soc_min": one_of(0, 0.1),
        "soc_initial": one_of(None, 0.6),
        "charge_from_grid": one_of(True, False),
        "discharge_to_grid": one_of(False, True),
        "wear": {"cost_per_kwh": one_of(0, 0.02)},
    }
    grid = {
        "import_limit_kw": one_of(None, 3),
        "export_limit_kw": one_of(None, 1),
        "export_surplus": one_of(True, True, False),
        "curtail_at_negative_price": one_of(True, False),
    }
    tariff = one_of(*PRICES) | {
        "demand": draw(st.lists(st.sampled_from(CHARGES), max_size=2)),
        "netting": one_of(None, None, "hour", "month", "year"),
        "minimum_per_month": one_of(0.01, 60),
        "fixed_per_month": 5,
    }
    converters = {}
    if curved:
        battery["rate_capacity"] = one_of({}, None)
        battery["wear"]["depth_of_discharge"] = one_of(None, {"cost_per_kwh": 20})
        converters = {one_of("storage", "inverter"): {"rated_kw": 5}}
    keys = {"battery": battery, "grid": grid, "converters": converters, "tariff": tariff}
    return make_scenario(frame, step_minutes=minutes, control={}, **keys)


def assert_none_beats(scenario, blocks):
    optimum = OptimalPolicy().dispatch(scenario, blocks)
    floor, timeline, plant = optimum.bill.sum() - 1e-6, scenario.timeline, scenario.plant
    for rule in (Idle, SelfConsumption, TimeOfUse):
        assert RulePolicy(rule, rule.Params()).dispatch(scenario, blocks).bill.sum() >= floor

    # The sharpest rivals are its own neighbours.
    random, count = np.random.default_rng(0), len(optimum.rows)
    for size_kw in [0, *[0.02, 0.5] * 10]:
        change_kw = random.normal(0, size_kw, count) * (random.random(count) < 0.05)
        start_soc = optimum.start_soc
        if scenario.has_warm_up(blocks):
            start_soc = np.clip(start_soc + random.normal(0, size_kw), plant.soc_min, plant.soc_max)
        rival = replay(timeline, plant, blocks, optimum.power_kw + change_kw, start_soc)
        if scenario.has_warm_up(blocks):
            rival = with_edges_valued(rival, plant, edges_of(scenario, blocks))
        assert rival.bill.sum() >= floor


def gap(scenario, blocks):
    """What the plan really costs above the bill that is counted."""
    optimum = OptimalPolicy().dispatch(scenario, blocks)
    return (
        replay(scenario.timeline, scenario.plant, blocks, optimum.power_kw).bill.sum()
        - optimum.bill.sum()
    )


@settings(max_examples=25)
@given(scenarios(curved=False))
def test_no_dispatch_beats_the_optimum_and_a_linear_plan_reaches_it(scenario):
    blocks = scenario.blocks("all")
    assert_none_beats(scenario, blocks)
    has_choices = "mixed-integer" in OptimalPolicy().method(scenario, blocks)
    assert has_choices or gap(scenario, blocks) < 1e-6
    assert_none_beats(scenario, (blocks[0][scenario.timeline.rows_in(24) :],))


@settings(max_examples=10)
@given(scenarios(curved=True))
def test_it_stays_a_ceiling_with_curved_losses(scenario):
    assert_none_beats(scenario, scenario.blocks("all"))


def test_a_held_out_week_under_hourly_netting_pays_for_its_start():
    scenario = make_scenario(step_minutes=30, tariff=SPOT | {"netting": "hour"}, control={})
    assert_none_beats(scenario, scenario.blocks("validation"))
    assert "gap" not in OptimalPolicy().method(scenario, scenario.blocks("validation"))


def test_a_search_that_is_cut_short_states_its_gap_and_is_still_a_ceiling(monkeypatch):
    def site():
        tariff = {"buy": 0.2, "sell": 0.3, "demand": {"price_per_kw": 1}}
        battery = {"discharge_to_grid": True}
        return make_scenario(make_frame(1)[:12], tariff=tariff, battery=battery, control={})

    exact, scenario = best(site()).bill.sum(), site()
    monkeypatch.setattr(solver, "MOST_DETAILS", 0)
    blocks = scenario.blocks("all")
    assert best(scenario).bill.sum() < exact - 0.01
    assert f"gap of {gap(scenario, blocks):.2f} EUR" in OptimalPolicy().method(scenario, blocks)


def reference_site(name, rate=None):
    path = SHARED / "sites" / "installed" / f"{name}.yaml"
    if not path.exists():
        pytest.skip("the measured sites are not beside this checkout")
    keys = {"tariff": {"urdb": SHARED / "data" / "tariffs" / f"{rate}.json"}} if rate else {}
    return load_scenario(yaml.safe_load(path.read_text()) | keys, folder=path.parent)


@pytest.mark.parametrize(
    ("name", "rate", "parts", "optimum"),
    [
        ("works", "sce-tou-8-d", (105_641.97, 267_395.41, 5_369.28), 276_445.79),
        ("works", "pge-e-19", (113_792.03, 216_310.18, 7_195.07), 250_351.45),
        ("works", "fpl-gsld-1", (52_799.21, 105_898.54, 1_064.04), None),
        ("works", "south-central-lp1", (42_219.39, 89_345.55, 0), None),
        ("steps", None, (5_759.95 - 797, 797, 0), None),
    ],
)
def test_bills_match_independent_ones_on_measured_sites(name, rate, parts, optimum):
    scenario = reference_site(name, rate)
    blocks = scenario.blocks("all")
    idle = replay(scenario.timeline, scenario.plant, blocks, np.zeros(len(blocks[0])))
    assert list(idle.bill_parts.values()) == pytest.approx([*parts, 0], abs=0.05)
    if optimum:
        assert best(scenario).bill.sum() - parts[-1] == pytest.approx(optimum, abs=0.05)
