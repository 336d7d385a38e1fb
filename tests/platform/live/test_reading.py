"""Feeds of prices and forecasts in their usual shapes, and the energy dashboard's statistics."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from simulated_home import SimulatedHome
from sites import make_scenario
from wattsweep.cli.main import app
from wattsweep.live import pulling
from wattsweep.live.config import Feed
from wattsweep.live.entities import States
from wattsweep.live.feeds import read_feed

SITE = make_scenario(control={})
NOW = pd.Timestamp("2023-03-15 01:00", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("rows", "unit", "value"),
    [
        ([{"start": "2023-03-15T01:00:00+01:00", "end": "", "value": 25}], "ct/kWh", 0.25),
        ([{"start": "2023-03-15T00:00:00Z", "value_inc_vat": 0.3}], "GBP/kWh", 0.3),
        ([{"start_time": "2023-03-15T00:00:01Z", "per_kwh": -0.1}], "$/kWh", -0.1),
        ([{"time": "2023-03-15 01:00:00", "price": 90}], "EUR/MWh", 0.09),
        ([{"period_start": "2023-03-15T00:00:00Z", "pv_estimate": 2}], "kW", 2),
        ({"2023-03-15T00:00:00Z": 1500, "2023-03-15T01:00:00Z": None}, "W", 1.5),
    ],
)
def test_feeds_come_in_many_shapes(rows, unit, value):
    home = SimulatedHome(SITE, NOW)
    home.set("sensor.feed", 1, today=rows, tomorrow=None, unit_of_measurement=unit)
    feed = Feed(entity_id="sensor.feed", attributes=["today", "tomorrow"])
    read = read_feed(home, feed, States.read(home), NOW, "price" if "/" in unit else "power")
    assert read.to_dict() == {NOW: pytest.approx(value)}


def test_a_counters_gaps_and_jumps_do_not_become_energy():
    changes = dict.fromkeys(range(60), 1.0) | {0: 100.5, 5: 3.0, 20: 9.0, 30: -400, 31: 402, 50: 0}
    for missing in (3, 4, *range(12, 20), *range(40, 50)):
        del changes[missing]
    hours = NOW + pd.to_timedelta(list(changes), unit="h")
    expected = np.ones(60)
    expected[[*range(12, 21), 30, 31]], expected[40:51] = np.nan, 0
    screened = pulling.screened_kwh(pd.Series(changes.values(), hours))
    np.testing.assert_array_equal(screened, expected[1:])


def test_a_car_that_charges_now_and_then_is_no_false_jump():
    kwh = pd.Series(0.4, pd.date_range(NOW, periods=200, freq="h"))
    kwh.iloc[100:104] = 22.4
    assert pulling.screened_kwh(kwh).tolist() == kwh.iloc[1:].tolist()


def test_a_later_pull_shows_what_the_battery_really_saved(exported, monkeypatch, tmp_path):
    """The battery ran in self-use, under a dashboard in the older of its two shapes."""
    ran = exported("self-consumption", SITE)[0].policy.dispatch(SITE, SITE.blocks("all"))
    kwh = {"in": ran.import_kw, "out": ran.export_kw, "sun": SITE.frame["pv"]}
    kwh |= {"charged": ran.power_kw.clip(min=0), "given": (-ran.power_kw).clip(min=0)}
    starts_ms = SITE.frame.index.as_unit("ms").asi8
    grid = {"flow_from": [{"stat_energy_from": "in"}], "flow_to": [{"stat_energy_to": "out"}]}
    sources = [
        {"type": "grid", **grid},
        {"type": "solar", "stat_energy_from": "sun"},
        {"type": "battery", "stat_energy_from": "given", "stat_energy_to": "charged"},
    ]
    answers = {
        "get_config": {"time_zone": "Europe/Berlin", "currency": "EUR"},
        "energy/get_prefs": {"energy_sources": sources},
        "recorder/statistics_during_period": {
            name: [
                {"start": start, "change": change}
                for start, change in zip(
                    [starts_ms[0] - 3600_000, *starts_ms], [900, *values], strict=True
                )
            ]
            for name, values in kwh.items()
        },
    }
    monkeypatch.setattr(pulling.HomeAssistant, "ask", lambda self, kind, **_: answers[kind])
    bundle, folder = exported("timer", SITE)
    site, policy = str(tmp_path / "later.yaml"), ["--policy", str(folder)]
    pull = ["data", "pull", "--url", "http://127.0.0.1:9", "--to", site, *policy]
    assert CliRunner().invoke(app, pull, catch_exceptions=False).exit_code == 0
    assert "cannot be made" in str(CliRunner().invoke(app, pull).exception)

    checked = CliRunner().invoke(app, ["data", "check", site, *policy, "--json"])
    saved = json.loads(checked.stdout)["realised"]
    timer_bill = bundle.policy.dispatch(SITE, SITE.blocks("all")).bill.sum()
    assert saved["measured"] == pytest.approx(saved["self_use"], abs=0.01)
    assert saved["expected"] - saved["self_use"] == pytest.approx(
        ran.bill.sum() - timer_bill, abs=0.01
    )
