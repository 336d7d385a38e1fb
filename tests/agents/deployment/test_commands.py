"""`command` on a running site: the answers that were scored, from messy inputs."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wattsweep
from sites import SHARED, SPOT, make_frame, make_scenario, write_scenario
from wattsweep_agents import Rule, find_agent, load_policy, register_agent
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_envs import InputError, load_scenario
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.scenarios.scenario_file import read_scenario_data

FRAME = make_frame()
HISTORY, PRICES = FRAME[["load", "pv"]].iloc[:207], FRAME["spot"].iloc[:240]
START = FRAME.index[207]  # at 15:00, when tomorrow's prices are out


def export(directory, name, scenario, **params):
    agent_type = find_agent(name)
    agent = agent_type(scenario, agent_type.Params(**params), 0)
    agent.train()
    write_bundle(directory, agent.policy(), name, scenario, {})
    agent.close()
    return directory


@pytest.fixture(scope="module")
def planner(tmp_path_factory):
    scenario = make_scenario(tariff=SPOT, control={})
    return load_policy(export(tmp_path_factory.mktemp("planner"), "mpc", scenario))


def test_a_command_is_for_the_interval_after_the_history(planner):
    command = planner.command(HISTORY.tz_convert("UTC"), 0.5, PRICES)
    assert (command.start, command.until) == (START, START + pd.Timedelta(hours=1))
    assert command.import_cap_kw is None
    assert json.loads(json.dumps(command.to_dict()))["start"] == "2023-03-14T15:00:00+01:00"


def test_prices_may_change_their_step(planner):
    tomorrow = PRICES.iloc[216:]
    quarters = pd.date_range(tomorrow.index[0], periods=96, freq="15min")
    wobbling = pd.Series(
        np.repeat(tomorrow.to_numpy(), 4) + np.tile([1, -1, 2, -2], 24) / 100, quarters
    )
    mixed = pd.concat([PRICES.iloc[:216], wobbling])
    for soc in (0.1, 0.6):
        assert planner.command(HISTORY, soc, mixed) == planner.command(HISTORY, soc, PRICES)
        assert planner.act(HISTORY, soc, mixed) == pytest.approx(planner.act(HISTORY, soc, PRICES))


def test_prices_are_not_read_before_they_are_published(planner):
    morning, changed = HISTORY.iloc[:200], PRICES.copy()
    changed.iloc[216:] = 9.0
    assert planner.command(morning, 0.5, changed) == planner.command(morning, 0.5, PRICES[:216])


def test_text_in_an_earlier_row_is_a_gap(planner):
    texts, gaps = HISTORY.astype(str), HISTORY.copy()
    texts.iloc[-3, 0], gaps.iloc[-3, 0] = "unavailable", np.nan
    assert planner.command(texts, "0.5", PRICES) == planner.command(gaps, 0.5, PRICES)


def test_a_charge_just_past_full_is_full(planner):
    assert planner.command(HISTORY, 1.004, PRICES) == planner.command(HISTORY, 1, PRICES)


def test_tomorrows_prices_may_come_late(planner):
    assert planner.command(HISTORY, 0.5, PRICES.iloc[:216]).start == START


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"soc": None}, "soc = None"),
        ({"soc": "unknown"}, "soc = 'unknown'"),
        ({"soc": 55}, "For 55%, pass 0.55"),
        ({"spot": None}, "Pass spot"),
        ({"spot": PRICES.iloc[:207]}, "spot has no price for 2023-03-14 15:00"),
        ({"spot": PRICES.drop(START)}, "spot has no price for 2023-03-14 15:00"),
        ({"spot": PRICES * 1000}, "spot has values near .* per kWh"),
        ({"spot": PRICES.tolist()}, "Pass spot"),
        ({"history": HISTORY * 1000}, "history has values near .* in kW"),
        ({"history": HISTORY.iloc[::2]}, "history should have a row every 60 minutes"),
        ({"history": HISTORY.assign(pv="unavailable")}, r"history\['pv'\] is unavailable"),
        ({"history": HISTORY["load"]}, "history should be a DataFrame"),
        ({"history": None}, "history is None. Pass a DataFrame"),
        ({"forecasts": PRICES.rename("pv_forcast")}, "Did you mean 'pv_forecast'"),
    ],
)
def test_what_cannot_be_used_is_refused_by_its_argument(planner, changes, message):
    with pytest.raises(InputError, match=message):
        planner.command(**{"history": HISTORY, "soc": 0.5, "spot": PRICES} | changes)


def test_a_policy_that_was_trained_on_a_meter_asks_for_its_flows(tmp_path):
    path = write_scenario(tmp_path, control={})
    data = read_scenario_data(path)[0]
    data["series"] = {"grid_import": data["series"]["load"], "grid_export": data["series"]["pv"]}
    scenario = load_scenario(data, folder=tmp_path)
    policy = load_policy(export(tmp_path / "policy", "mpc", scenario))
    assert policy.manifest["measurements"] == ["grid_import", "grid_export"]
    with pytest.raises(InputError, match="trained on grid_import and grid_export"):
        policy.command(HISTORY, 0.5)

    def metered(net_kw):
        return pd.DataFrame(
            {"grid_import": net_kw.clip(lower=0), "grid_export": (-net_kw).clip(lower=0)}
        )

    net_kw = HISTORY["load"] - HISTORY["pv"]
    with_battery = metered(net_kw - 1.0).assign(battery=-1.0)
    assert policy.command(with_battery, 0.5) == policy.command(metered(net_kw), 0.5)
    as_released = metered(net_kw).set_axis(["load", "pv"], axis="columns")
    assert policy.act(as_released, 0.5) == policy.act(metered(net_kw), 0.5)


@register_agent
class FreeImport(Rule):
    """Caps the import at what costs nothing more."""

    name = "free-import"

    @staticmethod
    def commander(params, timeline, plant):
        return lambda rows, soc, peaks_kw: Command(import_cap_kw=peaks_kw.min(axis=1))


def test_the_peaks_so_far_reach_the_policy_as_the_import_that_is_free(tmp_path):
    steps = [
        {"up_to_kw": 5, "price": 14},
        {"up_to_kw": 10, "price": 24},
        {"up_to_kw": 15, "price": 35},
    ]
    demand = [{"price_per_kw": 10}, {"highest_days": 3, "steps": steps}]
    scenario = make_scenario(control={}, tariff={"buy": 0.2, "demand": demand})
    policy = load_policy(export(tmp_path, "free-import", scenario))
    assert policy.command(HISTORY, 0.5, peaks=[3.5, 4]).import_cap_kw == pytest.approx(3.5)
    assert policy.command(HISTORY, 0.5, peaks=[9, [6, 2, 5, 1]]).import_cap_kw == pytest.approx(4)
    for wrong in (3.5, [3.5, None], [-1, 2], [3500, 2]):
        with pytest.raises(InputError, match="peaks"):
            policy.command(HISTORY, 0.5, peaks=wrong)


def test_an_inverter_of_modes_gets_whole_modes(tmp_path):
    scenario = make_scenario(control={"modes": ["self-use", "hold"]})
    policy = load_policy(export(tmp_path, "time-of-use", scenario))
    commands = [policy.command(HISTORY.iloc[:rows], 0.5) for rows in range(24, 48)]
    assert {(c.mode, c.reserve, c.charge_to) for c in commands} == {
        ("hold", 1, 0),
        ("self-use", 0, 0),
    }


@pytest.mark.parametrize("kind", ["onnx", "planner", "rule"])
def test_a_bundle_of_the_first_format_gives_commands(kind):
    policy = load_policy(Path(__file__).parents[2] / "fixtures/format-1/bundles" / kind)
    commands = [policy.command(HISTORY.iloc[:rows], 0.4) for rows in range(180, 204)]
    assert all(c.charge_to <= c.reserve and c.store_to <= c.export_to for c in commands)
    assert any(c.mode != "hold" for c in commands)


def test_the_graph_gives_the_same_command_and_its_power(tmp_path):
    observation = ["hour", "net_load", "soc"]
    export(
        tmp_path, "q-learning", make_scenario(control={}), observation=observation, episodes=3000
    )
    import onnxruntime

    policy, session = load_policy(tmp_path), onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    outputs, modes = policy.manifest["command"]["outputs"], policy.manifest["command"]["modes"]
    for rows in range(24, 48):
        history = HISTORY.iloc[:rows]
        net_kw, command = (
            history["load"].iloc[-1] - history["pv"].iloc[-1],
            policy.command(history, 0.4),
        )
        now = {"hour": rows - 24, "net_load": net_kw, "soc": 0.4, "balancing_power": -net_kw}
        features = np.array([[now[i["name"]] for i in policy.manifest["inputs"]]], np.float32)
        *fields, mode, power_kw = np.ravel(
            session.run([*outputs, "power_kw"], {"features": features})
        )
        sent = [getattr(command, name) for name in Command._fields]
        assert fields == pytest.approx([np.inf if v is None else v for v in sent], abs=1e-6)
        assert modes[int(mode)] == command.mode
        if command.mode == "self-use":
            assert power_kw == pytest.approx(max(-net_kw, -0.4 * 10 * 0.95), abs=1e-4)


INVERTER = """
import json, sys
import pandas as pd
import wattsweep

minutes = pd.read_parquet(sys.argv[1])
means, first = minutes[["load", "pv"]].resample("60min").mean(), pd.Timestamp(sys.argv[2])
bills = []
for folder in sys.argv[3:]:
    policy, kwh, bill = wattsweep.load_policy(folder), 0.0, 0.0
    for start, rows in minutes[first:].groupby(pd.Grouper(freq="60min")):
        c = policy.command(means[means.index < start], kwh / 10)
        hours = 1 / len(rows)

        def reaching(level):
            change = 10 * level - kwh
            return change / hours / 0.95 if change > 0 else change / hours * 0.95

        for load, pv, buy, sell in rows.to_numpy():
            power = min(max(pv - load, min(reaching(c.reserve), 0)), max(reaching(c.store_to), 0))
            if kwh < 10 * c.charge_to:
                power = max(power, min(c.rate_kw, reaching(c.charge_to)))
            if kwh > 10 * c.export_to:
                power = min(power, max(-c.rate_kw, reaching(c.export_to)))
            power = min(max(power, -5, min(pv - load, 0), reaching(0)), 5, reaching(1))
            kwh += power * hours * (0.95 if power > 0 else 1 / 0.95)
            meter = load - pv + power
            bill += meter * hours * (buy if meter > 0 else sell)
    bills.append(bill)
print(json.dumps(bills))
"""


def assert_a_separate_inverter_gives_the_scored_bills(scenario, folder, budgets):
    timeline, (rows,) = scenario.timeline, scenario.blocks("test")
    columns = {
        "load": timeline.load_kw,
        "pv": timeline.pv_kw,
        "buy": timeline.buy,
        "sell": timeline.sell,
    }
    pd.DataFrame(columns, timeline.times).dropna().to_parquet(folder / "minutes.parquet")
    bundles = [export(folder / name, name, scenario, **params) for name, params in budgets.items()]
    words = [folder / "minutes.parquet", str(timeline.times[rows[0]]), *bundles]
    bills = json.loads(subprocess.check_output([sys.executable, "-c", INVERTER, *words]))
    scores = [wattsweep.evaluate(bundle, scenario) for bundle in bundles]
    for bill, scored in zip(bills, scores, strict=True):
        assert bill == pytest.approx(scored["bill"], abs=1e-3 * abs(scored["saving"]))
    return bills


def test_a_separate_inverter_that_gets_only_commands_delivers_the_scored_bill(tmp_path):
    keys = {"control": {"minutes": 60}, "split": {"test_from": "2023-04-07"}}
    budgets = {"sdp": {}, "q-learning": {"episodes": 3000}, "time-of-use": {}}
    scenario = make_scenario(step_minutes=5, **keys)
    assert_a_separate_inverter_gives_the_scored_bills(scenario, tmp_path, budgets)


@pytest.mark.cluster
@pytest.mark.skipif(not SHARED.exists(), reason="the measured sites are not beside this checkout")
def test_on_a_home_measured_by_the_minute_each_kind_delivers_more_than_self_use(tmp_path):
    data, _, folder = read_scenario_data(SHARED / "sites/installed/minutes.yaml")
    data |= {"split": {"test_from": "2013-10-14"}, "end": "2013-11-10"}
    scenario = load_scenario(data, folder=folder)
    budgets = {"sdp": {}, "q-learning": {}, "ppo": {"steps": 600_000}}
    bills = assert_a_separate_inverter_gives_the_scored_bills(scenario, tmp_path, budgets)
    assert max(bills) < wattsweep.evaluate("self-consumption", scenario)["bill"]
