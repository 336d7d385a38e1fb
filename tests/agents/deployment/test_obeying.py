"""An inverter that only obeys gives the scored bill, over random sites and every kind of policy."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from random_sites import MODES, Dice
from sites import BANDED, SPOT, make_frame, make_scenario
from wattsweep_agents import find_agent, load_policy
from wattsweep_agents.deployment.bundle import Bundle, write_bundle, write_manifest
from wattsweep_envs.scenarios.splits import Splits

POLICIES = {
    "self-consumption": ("self-consumption", {}),
    "timer": ("timer", {}),
    "schedule": ("schedule", {"charge": "11:00-15:00", "discharge": "15:00-17:00"}),
    "planner": ("mpc", {"scenarios": 2}),
    "table": ("q-learning", {"episodes": 50}),
    "table in kW": ("q-learning", {"episodes": 50, "action_mode": "absolute"}),
    "network": ("direct", {"updates": 3}),
    "residual": ("q-learning", {"episodes": 50, "guide": "sdp"}),
    "peak-shaving": ("peak-shaving", {"effort": 0.1}),
}
HOURS = 24


def obey(command, net_kw, soc, hours, battery):
    """One row: the meter's kW and the next SoC. It knows only the battery's size and losses."""

    def reaching(level):
        change_kw = (level - soc) * battery.capacity_kwh / hours
        return change_kw / (battery.charge_efficiency if change_kw > 0 else 1 / loss)

    loss, rate_kw = battery.discharge_efficiency, command.rate_kw
    most_export_kw = np.inf if command.export_cap_kw is None else command.export_cap_kw
    kw = np.clip(-net_kw, min(reaching(command.reserve), 0), max(reaching(command.store_to), 0))
    if soc < command.charge_to:
        kw = max(kw, min(rate_kw, reaching(command.charge_to)))
    if soc > command.export_to:
        kw = min(kw, max(-rate_kw, reaching(command.export_to), min(-most_export_kw - net_kw, 0)))
    if command.import_cap_kw is not None:
        kw = min(kw, max(command.import_cap_kw - net_kw, min(reaching(command.shave_to), 0)))
    kw = np.clip(kw, max(-battery.power_kw, reaching(0)), min(battery.power_kw, reaching(1)))
    stored_kwh = kw * hours * (battery.charge_efficiency if kw > 0 else 1 / loss)
    return max(net_kw + kw, -most_export_kw), soc + stored_kwh / battery.capacity_kwh


def restricted_site(seed, has_demand_charge):
    dice = Dice(seed)
    step_minutes = dice.one_of(30, 60)
    frame = make_frame(14 if has_demand_charge else 5, step_minutes, seed, start="2024-01-01")
    frame["pv"] *= 2
    frame["spot"] -= 0.06
    battery = {
        "soc_min": dice.one_of(0, 0.25, 0.25),
        "soc_max": dice.one_of(1, 0.9),
        "charge_from_grid": dice.chance(0.5),
        "discharge_to_grid": dice.chance(0.5),
    }
    control, grid = {"minutes": 60}, {"export_limit_kw": dice.one_of(None, None, 2)}
    if not has_demand_charge and dice.chance(0.3):
        control["modes"] = ["self-use", *(mode for mode in MODES if dice.chance(0.7))]
    else:
        grid["import_limit_kw"] = dice.one_of(None, 1.5)
    grid["export_surplus"] = battery["discharge_to_grid"] or dice.chance(0.7)
    tariff = dice.one_of(SPOT, SPOT, BANDED)
    tariff = tariff | ({"demand": [{"price_per_kw": 10}]} if has_demand_charge else {})
    series = {"spot": {"file": "spot.csv", "published": dice.one_of("13:00", "13:00", "live")}}
    keys = {"battery": battery, "grid": grid, "control": control, "series": series}
    return make_scenario(frame, step_minutes=step_minutes, tariff=tariff, **keys)


def assert_obeying_gives_the_scored_bill(folder, scenario):
    timeline, battery, each = scenario.timeline, scenario.spec.battery, scenario.rows_a_command
    rows = np.arange(24 * 17 * each, (24 * 17 + HOURS) * each)
    whole = replace(scenario, splits=Splits({"all": (rows,)}, ()))
    scored = Bundle.read(folder).policy.dispatch(whole, (rows,))
    policy, means = load_policy(folder), scenario.per_command.frame
    soc, meter_kw = battery.soc_min, []
    for row in rows:
        if row % each == 0:
            means_kw = np.reshape(meter_kw, (-1, each)).clip(0).T
            peaks = [means_kw.max(initial=0.0)] * len(scenario.spec.tariff.demand)
            history = means[["load", "pv"]].iloc[: row // each]
            command = policy.command(history, soc, means["spot"], peaks=peaks)
            levels = [command.reserve, command.store_to, command.charge_to, command.export_to]
            assert battery.soc_min <= min(levels) <= max(levels) <= battery.soc_max
            assert battery.charge_from_grid or command.charge_to == battery.soc_min
            assert battery.discharge_to_grid or command.export_to == battery.soc_max
        kw, soc = obey(command, timeline.net_load_kw[row], soc, 1 / each, battery)
        assert battery.soc_min - 1e-9 <= soc <= battery.soc_max + 1e-9
        meter_kw.append(kw)
    import_kw, export_kw = np.clip([meter_kw, np.negative(meter_kw)], 0, None)
    bill = sum(timeline.ledger.settle(rows, 0 * rows, import_kw, export_kw)).sum()
    assert bill == pytest.approx(scored.bill.sum(), abs=1e-4)


CASES = [
    pytest.param(kind, 10 * index + turn, marks=[pytest.mark.cluster] * (turn > 0))
    for index, kind in enumerate(POLICIES)
    for turn in range(6)
]


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_on_a_restricted_site(kind, seed, tmp_path):
    name, params = POLICIES[kind]
    scenario = restricted_site(seed, has_demand_charge=name == "peak-shaving" or seed % 10 == 5)
    agent = find_agent(name)(scenario, find_agent(name).Params(**params), seed)
    agent.train()
    write_bundle(tmp_path, agent.policy(), name, scenario, {})
    assert_obeying_gives_the_scored_bill(tmp_path, scenario)


@pytest.mark.parametrize("bundle", ["format-1/bundles/onnx", "format-2/bundles/onnx"])
def test_an_old_graph_gets_the_corrected_commands(bundle, tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "fixtures" / bundle, tmp_path, dirs_exist_ok=True)
    frame = make_frame()
    frame["spot"] -= 0.06
    battery = {"soc_min": 0.25, "charge_from_grid": False}
    scenario = make_scenario(frame, tariff=SPOT, battery=battery, control={})
    site = scenario.spec.site().model_dump(mode="json", exclude_none=True)
    write_manifest(tmp_path, Bundle.read(tmp_path).manifest | {"site": site})
    assert_obeying_gives_the_scored_bill(tmp_path, scenario)
