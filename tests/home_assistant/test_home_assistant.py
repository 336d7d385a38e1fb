"""`drive` and `data pull` as commands, against a real Home Assistant."""

import json
import os
import signal
import subprocess
import sys

import pandas as pd
import psutil
import pytest
import yaml

from real_home import RealHome, eventually
from sites import make_frame, make_scenario
from wattsweep.live.config import DriveConfig, Feed
from wattsweep.live.entities import FaultError, States, statistics
from wattsweep.live.feeds import read_feed
from wattsweep.live.home_assistant import TOKEN_VARIABLE
from wattsweep.live.measurements import check_freshness
from wattsweep_agents import find_agent
from wattsweep_agents.deployment.bundle import write_bundle

pytestmark = pytest.mark.home_assistant
WATTSWEEP = [sys.executable, "-m", "wattsweep"]
DRIVE = [*WATTSWEEP, "drive", "policy", "--config", "drive.yaml"]
CONFIG = {
    "sensors": {
        "load": "sensor.house_power",
        "pv": "sensor.solar_power",
        "soc": "sensor.battery_level",
    },
    "modes": {
        mode: [{"action": "select.select_option", "entity_id": "select.inverter", "option": option}]
        for mode, option in [("self-use", "Self Use"), ("charge", "Force Charge")]
    },
    "levels": {"reserve": "number.minimum_soc"},
    "poll_seconds": 0.5,
    "watchdog_seconds": 6,
}
SELF_USE, CHARGING = ("Self Use", 0), ("Force Charge", 100)


def run(home, *words, **variables):
    environment = os.environ | variables
    done = subprocess.run(words, cwd=home.folder, env=environment, capture_output=True, text=True)
    assert environment[TOKEN_VARIABLE] not in done.stdout + done.stderr
    return done


def inverter(home):
    return home.state("select.inverter"), float(home.state("number.minimum_soc"))


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """With the watchdog installed, and a policy that charges at any time of day."""
    home = RealHome(tmp_path_factory.mktemp("home"))
    now = pd.Timestamp.now("Europe/Berlin")
    dear = {"hours": f"{(now.hour + 8) % 24}:00-{(now.hour + 12) % 24}:00", "price": 0.9}
    scenario = make_scenario(
        tariff={"buy": {"default": 0.1, "bands": [dear]}},
        control={"modes": ["self-use", "hold", "charge"]},
    )
    rule = find_agent("time-of-use")
    policy = rule(scenario, rule.Params(), 0).policy()
    write_bundle(home.folder / "policy", policy, "time-of-use", scenario, {})
    (home.folder / "drive.yaml").write_text(
        yaml.safe_dump({"home_assistant": {"url": home.url}, **CONFIG})
    )
    try:
        home.start()
        package = run(home, *DRIVE, "--automation")
        assert package.returncode == 0, package.stderr
        (home.folder / "packages/wattsweep.yaml").write_text(package.stdout)
        home.stop()
        home.start()
        yield home
    finally:
        home.stop()
        os.environ.pop(TOKEN_VARIABLE, None)


@pytest.fixture
def driving(home):
    process = subprocess.Popen([*DRIVE, "--apply"], cwd=home.folder)
    try:
        eventually(lambda: inverter(home) == CHARGING)
        yield process
    finally:
        process.kill()
        process.wait()
    eventually(lambda: inverter(home) == SELF_USE)


def test_a_dry_run_writes_nothing(home):
    before = States.read(home.server)
    done = run(home, *DRIVE, "--once")
    line = json.loads(done.stdout)
    assert (done.returncode, line["mode"], len(line["writes"])) == (0, "charge", 2)
    assert States.read(home.server) == before


def test_what_cannot_work_is_refused(home):
    text = (home.folder / "drive.yaml").read_text()
    wrong = text.replace("Force Charge", "force charge").replace("house_power", "hous_power")
    (home.folder / "wrong.yaml").write_text(wrong)
    done = run(home, *DRIVE[:-1], "wrong.yaml", "--apply")
    assert done.returncode == 2
    assert "no option 'force charge'" in done.stderr and "mean sensor.house_power" in done.stderr
    done = run(home, *DRIVE, "--apply", **{TOKEN_VARIABLE: "not-the-token"})
    assert (done.returncode, inverter(home)) == (2, SELF_USE)
    assert "refused HOME_ASSISTANT_TOKEN" in done.stderr


def test_a_dead_sensor_and_sigterm_end_in_self_use(home, driving):
    assert psutil.Process(driving.pid).memory_info().rss < 300e6
    for switch, settings in [("turn_off", SELF_USE), ("turn_on", CHARGING)]:
        home.server.call(f"input_boolean.{switch}", {"entity_id": "input_boolean.meter"})
        eventually(lambda settings=settings: inverter(home) == settings)
        assert home.state("timer.wattsweep") == "active"  # so it was not the watchdog's doing
    driving.send_signal(signal.SIGTERM)
    assert (driving.wait(60), inverter(home)) == (0, SELF_USE)
    assert os.environ[TOKEN_VARIABLE] not in (home.folder / "drive.state.json").read_text()


def test_a_restart_is_survived_and_the_watchdog_answers_a_kill(home, driving):
    home.stop()
    home.start()
    home.server.call("input_select.select_first", {"entity_id": "input_select.mode"})
    eventually(lambda: inverter(home) == CHARGING)
    driving.kill()
    assert inverter(home) == CHARGING
    eventually(lambda: inverter(home) == SELF_USE, seconds=30)


def test_reports_and_an_actions_prices_are_read(home):
    states, now = States.read(home.server), pd.Timestamp.now("Europe/Berlin")
    config = DriveConfig.model_validate({"home_assistant": {"url": home.url}, **CONFIG})
    with pytest.raises(FaultError, match="has not reported"):
        check_freshness(home.server, config, states, now + pd.Timedelta(minutes=16))
    feed = Feed(action="script.prices", data={"date": "{date}"}, unit="EUR/MWh")
    assert read_feed(home.server, feed, states, now, "price").tolist() == [0.08] * 3


def test_data_pull_gives_the_totals_that_were_put_in(home):
    frame = make_frame(weeks=6)
    net_kwh = frame["load"] - frame["pv"]
    put_in = {"grid_import": net_kwh.clip(lower=0), "grid_export": -net_kwh.clip(upper=0)}
    put_in["pv"] = frame["pv"]
    for name, kwh in put_in.items():
        unit, factor = ("Wh", 1000) if name == "pv" else ("kWh", 1)
        sums = factor * (500 + kwh.cumsum())
        metadata = {
            "statistic_id": f"sensor.{name}",
            "source": "recorder",
            "name": name,
            "has_sum": True,
        }
        metadata |= {"unit_of_measurement": unit, "mean_type": 0, "unit_class": "energy"}
        rows = [{"start": t.isoformat(), "sum": total, "state": total} for t, total in sums.items()]
        home.server.ask("recorder/import_statistics", metadata=metadata, stats=rows)
    since = frame.index[0]
    eventually(
        lambda: len(statistics(home.server, ["sensor.pv"], since, "hour", "change")["sensor.pv"])
    )

    pull = [*WATTSWEEP, "data", "pull", "--config", "drive.yaml"]
    assert "no grid consumption" in run(home, *pull).stderr
    grid = {"stat_energy_from": "sensor.grid_import", "stat_energy_to": "sensor.grid_export"}
    grid |= {"number_energy_price": 0.31, "number_energy_price_export": 0.08}
    sources = [
        {"type": "grid", "cost_adjustment_day": 0, **grid},
        {"type": "solar", "stat_energy_from": "sensor.pv"},
    ]
    home.server.ask("energy/save_prefs", energy_sources=sources)
    done = run(home, *pull)
    assert done.returncode == 0, done.stderr
    checked = json.loads(run(home, *WATTSWEEP, "data", "check", "site.yaml", "--json").stdout)
    assert {name: series["total_kwh"] for name, series in checked["series"].items()} == (
        pytest.approx({name: kwh.iloc[1:].sum() for name, kwh in put_in.items()})
    )
    site = yaml.safe_load((home.folder / "site.yaml").read_text())
    assert site["tariff"] == {"currency": "EUR", "buy": 0.31, "sell": 0.08}
