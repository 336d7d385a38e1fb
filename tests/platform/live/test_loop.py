"""The loop against a simulated site: it gives the scored bill, and every fault ends in self-use."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from simulated_home import CONFIG, LEVELS, OPTIONS, SimulatedHome, select
from sites import SPOT, make_frame, make_scenario
from wattsweep.live.asking import LivePolicy
from wattsweep.live.config import DriveConfig
from wattsweep.live.entities import States
from wattsweep.live.loop import ControlLoop
from wattsweep.live.memory import Memory
from wattsweep_agents import DeployedPolicy

SITE = make_scenario(control={})
NIGHT = pd.Timestamp("2023-03-15 03:00:20", tz="Europe/Berlin")
"""The price is low, so `time-of-use` charges."""
ALL_LEVELS = {name: f"number.{name}" for name in LEVELS} | {"rate_kw": "number.rate"}
MINUTE = pd.Timedelta(minutes=1)


def looping(bundle, home, applies=True, **keys):
    config = DriveConfig.model_validate(CONFIG | keys)
    return ControlLoop(bundle, config, home, home, applies=applies)


def printed(capsys):
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.fixture(scope="module")
def charger(exported):
    return exported("time-of-use", SITE)[0]


@pytest.fixture
def home():
    return SimulatedHome(SITE, NIGHT, soc=0.2)


@pytest.mark.parametrize(
    ("control", "keys"),
    [
        ({}, {"levels": ALL_LEVELS, "modes": {m: select(m) for m in ("self-use", "charge")}}),
        pytest.param({"modes": ["self-use", "hold", "charge"]}, {}, marks=pytest.mark.cluster),
    ],
    ids=["levels", "modes"],
)
def test_a_week_across_a_clock_change_gives_the_scored_bill(exported, control, keys):
    scenario = make_scenario(control=control)
    bundle, timeline = exported("sdp", scenario)[0], scenario.timeline
    scored = bundle.policy.dispatch(scenario, scenario.blocks("all"))
    first = timeline.times.get_loc(pd.Timestamp("2023-03-22", tz="Europe/Berlin"))
    week = slice(first, first + 167)
    assert len({time.utcoffset() for time in timeline.times[week]}) == 2

    home = SimulatedHome(scenario, timeline.times[first], scored.soc[scored.rows == first - 1][0])
    home.end = timeline.times[week.stop]
    looping(bundle, home, poll_seconds=300, watchdog_seconds=600, **keys).run()

    hours = scenario.frame.index.get_indexer(timeline.times[week])
    net_kwh = (home.load - home.pv)[hours]
    idle_bill = net_kwh @ np.where(net_kwh > 0, timeline.buy[week], timeline.sell[week])
    bill = home.bought_kwh[hours] @ timeline.buy[week] - home.sold_kwh[hours] @ timeline.sell[week]
    scored_bill = scored.bill[(scored.rows >= first) & (scored.rows < week.stop)].sum()
    assert bill == pytest.approx(scored_bill, abs=0.01 * (idle_bill - scored_bill))
    assert 0 < max(Counter(time.date() for time, *_ in home.writes).values()) <= 30
    assert home.state("select.mode") == OPTIONS["self-use"]


def test_a_dry_run_says_what_it_would_write(charger, home, capsys, tmp_path):
    home.set("timer.wattsweep", "idle")
    loop = looping(charger, home, applies=False, state_file=tmp_path / "state.json")
    loop.poll(), loop.poll()
    [line] = printed(capsys)
    assert (line["mode"], line["applied"], line["writes"]) == ("charge", False, select("charge"))
    assert (home.writes, home.state("timer.wattsweep"), list(tmp_path.iterdir())) == (
        [],
        "idle",
        [],
    )


def test_only_what_differs_is_written_and_the_target_comes_first(charger, home):
    home.set("timer.wattsweep", "idle")
    loop = looping(charger, home, levels=ALL_LEVELS)
    loop.poll(), loop.poll()
    assert [(data["entity_id"], data.get("value")) for *_, data in home.writes] == [
        ("number.reserve", 100),
        ("number.charge_to", 100),
        ("number.rate", 5000),
        ("select.mode", None),
    ]
    assert home.state("timer.wattsweep") == "active"
    home.set("select.mode", OPTIONS["hold"])  # the inverter changed its mind
    loop.poll()
    assert (len(home.writes), home.state("select.mode")) == (5, OPTIONS["charge"])


def test_a_script_gets_its_placeholders_and_runs_once(charger, home):
    charge = {"action": "script.charge", "to": "{charge_to}", "note": "{rate_w} W to {until_time}"}
    loop = looping(charger, home, modes={"self-use": {"action": "script.rest"}, "charge": charge})
    loop.poll(), loop.poll()
    assert [data for *_, data in home.writes] == [{"to": 100, "note": "5000 W to 04:00:00"}]


def dead_sensor(home, monkeypatch):
    home.stuck.add("load")
    home.set("sensor.load", "unavailable")


def silent_sensor(home, monkeypatch):
    home.stuck.add("load")
    home.sleep(16 * 60)


def frozen_sensor(home, monkeypatch):
    home.load = np.ones_like(home.load)
    home.sleep(1), home.sleep(121 * 60)


def frozen_soc(home, monkeypatch):
    home.stuck.add("soc")
    home.sleep(20 * 60)


def removed_sensor(home, monkeypatch):
    del home.entities["sensor.pv"]


def exception(home, monkeypatch):
    monkeypatch.setattr(DeployedPolicy, "command", lambda *_, **__: 1 / 0)
    home.sleep(3600)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (dead_sensor, "sensor.load is unavailable"),
        (silent_sensor, "has not reported for 15 minutes"),
        (frozen_sensor, "has not changed for 120 minutes"),
        (frozen_soc, "the SoC stays at 20%"),
        (removed_sensor, "no entity sensor.pv"),
        (exception, "ZeroDivisionError"),
    ],
)
def test_a_fault_ends_in_self_use(charger, home, capsys, monkeypatch, fault, reason):
    loop = looping(charger, home, levels=ALL_LEVELS)
    loop.poll()
    assert home.state("select.mode") == OPTIONS["charge"]
    fault(home, monkeypatch)
    loop.poll()
    assert reason in printed(capsys)[-1]["fallback"]
    assert home.state("select.mode") == OPTIONS["self-use"]
    assert {name: float(home.state(f"number.{name}")) for name in LEVELS} == LEVELS


def test_a_battery_that_stops_at_its_limit_is_not_frozen(exported):
    modes = {"modes": ["self-use", "hold", "charge"]}
    site = make_scenario(battery={"soc_max": 0.9}, control=modes)
    home = SimulatedHome(site, NIGHT, soc=0.85)
    loop = looping(exported("time-of-use", site)[0], home)
    for _ in range(11):
        loop.poll()
        assert (loop.fallback, home.state("select.mode")) == (None, OPTIONS["charge"])
        home.sleep(300)


@pytest.mark.parametrize("is_level", [True, False])
def test_self_use_is_restored_without_a_number_that_has_gone(charger, home, is_level):
    reserve = {"action": "number.set_value", "entity_id": "number.reserve", "value": "{reserve}"}
    modes = {mode: [*select(mode), reserve] for mode in OPTIONS}
    loop = looping(charger, home, **({"levels": ALL_LEVELS} if is_level else {"modes": modes}))
    loop.poll()
    del home.entities["number.reserve"]
    loop.poll()
    assert loop.fallback == "number.reserve is unavailable"
    assert home.state("select.mode") == OPTIONS["self-use"]


def test_the_watchdog_runs_out_if_no_command_can_be_written(charger, home):
    loop = looping(charger, home, levels=ALL_LEVELS)
    loop.poll()
    home.set("timer.wattsweep", "idle"), home.set("number.reserve", 5, unit_of_measurement="kWh")
    loop.poll()
    assert "does not count in percent" in loop.fallback
    assert home.state("timer.wattsweep") == "idle"


def test_it_goes_on_when_home_assistant_is_back(charger, home, capsys):
    loop = looping(charger, home)
    loop.poll()
    home.is_down = True
    loop.poll()
    assert "cannot reach" in printed(capsys)[-1]["fallback"]
    home.is_down = False
    home.set("select.mode", OPTIONS["self-use"])
    loop.poll()
    assert (loop.fallback, home.state("select.mode")) == (None, OPTIONS["charge"])


def test_an_ignored_write_is_tried_less_and_less_often(charger, home):
    home.ignored.add("select.mode")
    home.end = NIGHT + 120 * MINUTE
    looping(charger, home, poll_seconds=60).run()
    assert 9 <= len(home.writes) <= 24  # at each poll it would be hundreds


def test_the_budget_outlives_a_restart_and_never_blocks_self_use(charger, home, tmp_path):
    keys = {"writes_per_day": 1, "state_file": tmp_path / "state.json"}
    looping(charger, home, **keys).poll()
    home.set("select.mode", OPTIONS["hold"])
    loop = looping(charger, home, **keys)
    loop.poll()
    assert loop.fallback == "today's 1 writes are spent"
    assert home.state("select.mode") == OPTIONS["self-use"]
    home.sleep(24 * 3600), home.set("sensor.soc", 20)
    loop.poll()
    assert home.state("select.mode") == OPTIONS["charge"]


def test_hands_off_undoes_only_its_own_command(charger, home):
    home.set("input_boolean.on", "on")
    loop = looping(charger, home, enabled="input_boolean.on")
    loop.poll()
    home.set("input_boolean.on", "off")
    loop.poll()
    assert home.state("select.mode") == OPTIONS["self-use"]
    home.set("select.mode", OPTIONS["export"]), home.set("sensor.load", "unavailable")
    loop.poll()
    assert (len(home.writes), home.state("select.mode")) == (2, OPTIONS["export"])


def test_the_battery_holds_while_the_car_charges(exported, home):
    loop = looping(exported("self-consumption", SITE)[0], home, hold_when="binary_sensor.car")
    for car, mode in [("off", "self-use"), ("on", "hold"), ("off", "self-use")]:
        home.set("binary_sensor.car", car)
        loop.poll()
        assert home.state("select.mode") == OPTIONS[mode]


def test_a_level_that_the_inverter_lacks_is_kept_by_a_change_of_mode(exported, home):
    bundle, _ = exported("timer", SITE, feb_apr=0.5)
    home.end = NIGHT + 50 * MINUTE
    looping(bundle, home).run()
    modes = [data["option"] for *_, data in home.writes]
    assert modes == [OPTIONS[mode] for mode in ("charge", "hold", "self-use")]
    assert home.soc == pytest.approx(0.5, abs=0.01)


def test_prices_are_remembered_and_their_lack_ends_in_self_use(exported, capsys):
    scenario = make_scenario(tariff=SPOT, control={})
    bundle, home = exported("time-of-use", scenario)[0], SimulatedHome(scenario, NIGHT)
    spot = scenario.frame["spot"]

    def publish(day):
        rows = [{"start": t.isoformat(), "price": 1000 * p} for t, p in spot[day].items()]
        home.answers = {day: {"DE": rows, "FR": [row | {"price": 0} for row in rows]}}

    feed = {"action": "script.prices", "data": {"date": "{date}"}, "path": "DE", "unit": "EUR/MWh"}
    config, memory = DriveConfig.model_validate(CONFIG | {"prices": {"spot": feed}}), Memory()
    for day in ("2023-03-14", "2023-03-15"):
        publish(day)
        start = pd.Timestamp(f"{day} 03:00", tz="Europe/Berlin")
        command = LivePolicy(bundle, home, config, memory).command(start, 0.5, States.read(home))
    known = spot["2023-03-14":"2023-03-15"]
    assert list(memory.prices["spot"].values()) == pytest.approx(known.tolist())
    history = scenario.frame.loc[: start - MINUTE, ["load", "pv"]]
    assert command == DeployedPolicy(bundle).command(history, 0.5, known)

    home.answers["2023-03-15"]["DE"] = []
    home.set("select.mode", OPTIONS["charge"])
    looping(bundle, home, prices={"spot": feed}).poll()
    assert printed(capsys)[-1]["fallback"] == "prices.spot has no prices"
    assert home.state("select.mode") == OPTIONS["self-use"]


def test_the_months_peak_outlives_the_fine_statistics(exported, monkeypatch):
    tariff = {"buy": 0.3, "demand": {"price_per_kw": 10}}
    frame = make_frame(weeks=23, step_minutes=15, start="2023-01-01")
    scenario = make_scenario(frame, step_minutes=15, tariff=tariff, control={})
    bundle, home = exported("peak-shaving", scenario)[0], SimulatedHome(scenario, NIGHT)
    home.bought_kwh[home.row - 2] = 9 / 4
    given, command = [], DeployedPolicy.command
    monkeypatch.setattr(
        DeployedPolicy, "command", lambda *a, **k: given.append(k["peaks"]) or command(*a, **k)
    )
    sensors = CONFIG["sensors"] | {"grid": "sensor.grid"}
    loop = looping(bundle, home, sensors=sensors, levels={"import_cap_kw": "number.import_cap"})
    for days in (0, 2, 20):
        home.time = NIGHT + pd.Timedelta(days=days)
        home.measure(), loop.poll()
        assert loop.fallback is None
        if not days:
            assert 8900 <= float(home.state("number.import_cap")) < 30000
    assert [max(peaks[0]) for peaks in given] == pytest.approx([9, 9, 0])
