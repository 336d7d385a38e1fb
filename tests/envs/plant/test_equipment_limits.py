"""Converters' limits, standby and power curves, against values that are worked out by hand."""

import math

import numpy as np
import pandas as pd
import pytest

from sites import BANDED, make_scenario, write_scenario
from wattsweep_agents import find_agent, load_policy
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_envs import InputError, load_scenario
from wattsweep_envs.plant.equipment import Battery, Converters, Grid, build_plant
from wattsweep_envs.plant.physics import Interval, step
from wattsweep_envs.support.jit import interpreted
from wattsweep_envs.support.spec import validate

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
TAPER = {0: 1, 0.9: 1, 1: 0.2}
NIGHT, NOON = Interval(1.0, 0.0, 0.0, 0.3, 0.1), Interval(1.0, 8.0, 0.0, 0.3, 0.1)


def moved(interval, soc, request_kw, minutes=60, converters=None, **battery):
    keys = {"capacity_kwh": 10, "power_kw": 5, "discharge_to_grid": True, **LOSSLESS, **battery}
    plant = build_plant(Battery(**keys), Grid(), Converters(**converters or {}), minutes)
    with interpreted():
        return step(plant, interval, soc, request_kw)


def sunny_site(battery=None, **keys):
    """35 days with a load of 1 kW, and 8 kW of PV from 10 to 14."""
    times = pd.date_range("2023-01-02", periods=35 * 24, freq="h", tz="UTC")
    pv_kw = 8.0 * ((times.hour >= 10) & (times.hour < 14))
    frame = pd.DataFrame({"load": 1.0, "pv": pv_kw, "wind": 0.0}, times)
    keys = {"timezone": "UTC", "tariff": {"buy": 0.3, "sell": 0.1}, **keys}
    return make_scenario(frame, battery=LOSSLESS | (battery or {}), **keys)


def policy_of(name, scenario, **params):
    agent = find_agent(name)(scenario, find_agent(name).Params(**params), 0)
    agent.train()
    return agent.policy()


def bill(name, scenario, split="all", **params):
    return policy_of(name, scenario, **params).dispatch(scenario, scenario.blocks(split)).bill.sum()


@pytest.mark.parametrize(
    ("name", "interval", "request_kw", "expected"),
    [
        ("inverter", NOON, 0, (0, 2, 5)),
        ("inverter", NOON, 4, (4, 2, 1)),
        ("inverter", NOON, -5, (0, 2, 5)),
        ("inverter", NIGHT, 5, (3, 0, 0)),
        ("inverter", NIGHT, -5, (-3, 2, 0)),
        ("pv", NOON, 1, (1, 1, 5)),
        ("storage", NOON, 5, (3, 4, 0)),
        ("storage", NIGHT, -5, (-3, 2, 0)),
    ],
)
def test_a_limit_of_three_kw(name, interval, request_kw, expected):
    flow = moved(interval, 0.5, request_kw, converters={name: {"limit_kw": 3}})
    assert (flow.power_kw, flow.export_kw, flow.curtailed_kw) == pytest.approx(expected)


@pytest.mark.parametrize("control", [None, {}])
def test_pv_above_the_inverters_limit_can_still_charge(control):
    scenario = sunny_site(converters={"inverter": {"limit_kw": 5}}, control=control)
    # A day buys 20 kWh and sells 16. The battery covers 10 of the 20 from what would be clipped.
    assert bill("idle", scenario) == pytest.approx(154)
    assert bill("optimal", scenario) == pytest.approx(49)
    assert not scenario.warnings


def test_a_rating_that_is_passed_gets_a_warning():
    (warning,) = sunny_site(converters={"inverter": {"rated_kw": 5}}).warnings
    assert "converters.inverter" in warning
    assert "limit_kw: 5" in warning
    assert not sunny_site(converters={"inverter": {"rated_kw": 8}}).warnings


def test_a_rating_is_passed_without_losses_and_by_pv_and_a_selling_battery_together():
    lossless = {"rated_kw": 3, "standing_loss": 0, "linear_loss": 0, "quadratic_loss": 0}
    (warning,) = sunny_site(converters={"storage": lossless}).warnings
    assert warning.startswith("up to 5 kW pass converters.storage")

    seller = {"battery": {"discharge_to_grid": True}, "converters": {"inverter": {"rated_kw": 10}}}
    (warning,) = sunny_site(**seller).warnings
    assert warning.startswith("up to 13 kW pass converters.inverter")
    assert not sunny_site(**seller, grid={"export_limit_kw": 8}).warnings
    assert not sunny_site(**seller, tariff={"buy": 0.3}).warnings


@pytest.mark.parametrize("keys", [{}, {"control": {}}, {"minimum_per_month": 0.01}])
def test_all_but_idle_pay_for_standby(keys):
    tariff = {"buy": 0.3, "sell": 0.1} | ({} if "control" in keys else keys)
    scenario = sunny_site({"standby_w": 100}, tariff=tariff, control=keys.get("control"))
    assert bill("idle", scenario) == pytest.approx(35 * (20 * 0.3 - 28 * 0.1))
    # A day needs 22 kWh in the dark and has 27.6 to spare, and the battery shifts 10.
    for name in ("self-consumption", "optimal"):
        assert bill(name, scenario) == pytest.approx(35 * (12 * 0.3 - 17.6 * 0.1))


def test_power_follows_its_curve_within_a_step():
    # 0.1 h at full power reaches 0.9. The share then decays as exp(−0.8 / 0.1 × 0.5 × hours).
    flow = moved(NOON, 0.85, 5, 15, charge_curve=TAPER)
    assert flow.soc == pytest.approx(0.9 + (1 - math.exp(-4 * 0.15)) / 8)
    soc = 0.85
    for _ in range(15):
        soc = moved(NOON, soc, 5, 1, charge_curve=TAPER).soc
    assert soc == pytest.approx(flow.soc)
    assert moved(NOON, 0.2, 5, charge_curve=TAPER).power_kw == pytest.approx(5)
    assert moved(NIGHT, 0.5, -5, discharge_curve={0: 0, 1: 1}).soc == pytest.approx(
        0.5 / math.e**0.5
    )
    limited = {"converters": {"storage": {"limit_kw": 4}}, "charge_curve": {0.5: 0.5}}
    assert moved(NOON, 0.2, 5, **limited).power_kw == pytest.approx(2.5)


@pytest.mark.parametrize("rules", [{}, {"minimum_per_month": 0.01}])
def test_the_optimum_knows_the_curve(rules):
    battery = {"charge_curve": {0: 0.4}, "charge_from_grid": False}
    scenario = sunny_site(battery, tariff={"buy": 0.3, "sell": 0.1, **rules})
    # Four hours at 2 kW shift 8 kWh a day.
    assert bill("optimal", scenario) == pytest.approx(35 * (12 * 0.3 - 20 * 0.1))


@pytest.mark.parametrize("rules", [{}, pytest.param({"netting": "day"}, marks=pytest.mark.cluster)])
def test_no_agent_beats_the_optimum_and_each_knows_the_equipment(rules, tmp_path):
    battery = {"standby_w": 40, "charge_curve": {0: 1, 0.6: 1, 1: 0.1}, "discharge_to_grid": True}
    battery |= {"capacity_kwh": 10, "power_kw": 5, "discharge_curve": {0: 0.2, 0.3: 1}}
    keys = {"converters": {"inverter": {"limit_kw": 2.5}}, "control": {}, "tariff": BANDED | rules}
    scenario = load_scenario(write_scenario(tmp_path, battery=battery, **keys))
    agents = {"self-consumption": {}, "timer": {}, "mpc": {}, "q-learning": {"episodes": 3000}}
    bills = {name: bill(name, scenario, "test", **params) for name, params in agents.items()}
    assert bill("optimal", scenario, "test") < min(bills.values())
    assert bills["mpc"] < bills["self-consumption"]
    assert rules or bills["q-learning"] < bills["self-consumption"]

    write_bundle(
        tmp_path / "policy", policy_of("time-of-use", scenario), "time-of-use", scenario, {}
    )
    night = scenario.frame[["load", "pv"]].iloc[:27]
    assert 0 < load_policy(tmp_path / "policy").act(night, 0.95) < 0.6


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (Converters, {"pv": {}}, "add rated_kw"),
        (Converters, {"pv": {"limit_kw": 3, "linear_loss": 0.02}}, "linear_loss is a share"),
        (Battery, {"charge_curve": {0: 1, 90: 1}}, "For 90%, write 0.9"),
        (Battery, {"charge_curve": {0: 0, 1: 1}}, "no power at a SoC of 0"),
        (Battery, {"standby_w": -np.e}, "standby_w"),
    ],
)
def test_bad_equipment_is_refused(model, keys, message):
    size = {"capacity_kwh": 10, "power_kw": 5} if model is Battery else {}
    with pytest.raises(InputError, match=message):
        validate(model, size | keys, "site")
