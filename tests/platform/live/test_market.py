"""Driving a battery that only trades."""

import json

import pandas as pd

from simulated_home import CONFIG, SimulatedHome
from wattsweep.live.checks import check_against_policy
from wattsweep.live.config import DriveConfig
from wattsweep.live.loop import ControlLoop
from wattsweep_envs import load_scenario


def test_it_needs_no_power_sensor(exported, capsys):
    scenario = load_scenario({"preset": "demo-market", "start": "2023-03-01", "end": "2023-03-03"})
    bundle = exported("time-of-use", scenario)[0]
    home = SimulatedHome(scenario, pd.Timestamp("2023-03-02 03:00:20", tz="UTC"))
    home.set("sensor.price", 30, unit_of_measurement="USD/MWh")
    keys = {
        "sensors": {"soc": "sensor.soc"},
        "levels": {"export_cap_kw": "number.import_cap"},
        "prices": {"spot": {"entity_id": "sensor.price"}},
        "forecasts": {"spot_forecast": {"entity_id": "sensor.price"}},
    }
    config = DriveConfig.model_validate(CONFIG | keys)
    check_against_policy(config, bundle, "drive.yaml")
    loop = ControlLoop(bundle, config, home, home, applies=False)
    loop.poll()
    output = capsys.readouterr()
    assert (loop.fallback, output.err) == (None, "")
    assert json.loads(output.out)["start"] == "2023-03-02T03:00:00+00:00"
