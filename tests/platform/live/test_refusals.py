"""What cannot work is refused at the start, by name and with the remedy."""

import pandas as pd
import pytest
import yaml

from simulated_home import CONFIG, SimulatedHome, select
from sites import SPOT, make_scenario
from wattsweep.live.checks import check_against_policy, check_against_server
from wattsweep.live.config import DriveConfig, read_config
from wattsweep.live.watchdog import watchdog_package
from wattsweep.live.writes import Write
from wattsweep_envs import InputError

SITE = make_scenario(control={})
SENSORS, MODES = CONFIG["sensors"], CONFIG["modes"]


def charging(**changes):
    return {"modes": MODES | {"charge": [select("charge")[0] | changes]}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensors": SENSORS | {"load": "sensor.lod"}}, "Did you mean sensor.load"),
        ({"sensors": SENSORS | {"load": "sensor.soc"}}, "sensor.soc is in %"),
        ({"sensors": SENSORS | {"soc": "sensor.pv"}}, "sensor.pv is in W"),
        (charging(option="force charge"), "no option 'force charge'.*'Force Charge'"),
        (charging(action="select.choose"), "no action select.choose"),
        (charging(action="input_select.select_option"), "Use select.select_option"),
        (charging(action="number.set_value", entity_id="number.rate", value=-1), "0 to 30000"),
        ({"levels": {"reserve": "number.rate"}}, "does not count in percent"),
        ({"levels": {"rate_kw": "number.reserve"}}, "in W or kW"),
        ({"levels": {"reserve": "select.mode"}}, "set twice(.|\n)*takes no number"),
        ({"enabled": "select.mode"}, "on or off"),
        ({"prices": {"spot": {"entity_id": "sensor.load"}}}, "Give its unit"),
        ({"prices": {"spot": {"action": "script.prices", "unit": "SEK/MWh"}}}, "in SEK"),
    ],
)
def test_the_file_must_fit_home_assistant(keys, message):
    home = SimulatedHome(SITE, pd.Timestamp("2023-03-15", tz="Europe/Berlin"))
    assert check_against_server(DriveConfig.model_validate(CONFIG), home, "EUR", "it") == []
    with pytest.raises(InputError, match=message):
        check_against_server(DriveConfig.model_validate(CONFIG | keys), home, "EUR", "it")


@pytest.mark.parametrize(
    ("site", "keys", "message"),
    [
        ({}, {"modes": {"self-use": select("self-use")}}, "Add modes.charge"),
        ({}, {"sensors": {"load": "sensor.load", "soc": "sensor.soc"}}, "Add sensors.pv"),
        ({}, {"sensors": {"grid": "sensor.grid", "soc": "sensor.soc"}}, "grid and battery"),
        ({"tariff": SPOT}, {}, "Add prices.spot"),
        ({"tariff": SPOT}, {}, "Add levels.export_cap_kw"),
    ],
)
def test_the_file_must_fit_the_policy(exported, site, keys, message):
    bundle, _ = exported("timer", make_scenario(control={}, **site))
    with pytest.raises(InputError, match=message):
        check_against_policy(DriveConfig.model_validate(CONFIG | keys), bundle, "it")


@pytest.mark.parametrize(
    "server",
    [
        {"url": "http://127.0.0.1:9", "token": "s3cret"},
        {"url": "http://me:s3cret@127.0.0.1:9"},
        {"url": "http://127.0.0.1:9/?token=s3cret"},
    ],
)
def test_a_secret_in_the_file_is_refused_unseen(tmp_path, server):
    (tmp_path / "drive.yaml").write_text(yaml.safe_dump(CONFIG | {"home_assistant": server}))
    with pytest.raises(InputError, match="HOME_ASSISTANT_TOKEN") as refusal:
        read_config(tmp_path / "drive.yaml")
    assert "s3cret" not in str(refusal.value)


def test_braces_in_the_watchdogs_actions_stay_text():
    from jinja2 import Template

    text = "{{ 1 + 1 }} {% x %}"
    package = watchdog_package(
        DriveConfig.model_validate(CONFIG), [Write("script.rest", {"note": text})]
    )
    [action] = yaml.safe_load(package)["automation"][0]["actions"]
    assert Template(action["data"]["note"]).render() == text
