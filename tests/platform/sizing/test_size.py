"""From a load to a decision, on a site whose every figure can be worked out by hand."""

import json
import re

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import wattsweep
from sites import write_scenario
from sweeping import run_trials, score
from wattsweep import InputError
from wattsweep.cli.main import app
from wattsweep.results.folder import SweepFolder
from wattsweep.runner import launch
from wattsweep.sizing.outputs import write_sizing
from wattsweep.sizing.study import sizing_request
from wattsweep.sweep.loading import load_plan
from wattsweep_mlflow import Tracking

BATTERY = {"capacity_kwh": 10, "power_kw": 5, "charge_efficiency": 1, "discharge_efficiency": 1}
PRICES = {"fixed": 100, "per_kwh": 100, "years": 3, "discount_rate": 0.1, "fade_per_year": 0.2}
DEARER = {"buy": 0.3, "sell": 0.1, "fixed_per_day": 0.1}


def site(folder, **keys):
    """Five weeks of 1 kW, and of 3 kW of PV from 10 to 14: 20 kWh a day are bought and 8 sold."""
    times = pd.date_range("2023-01-02", periods=35 * 24, freq="h", name="time")
    load = pd.DataFrame({"load": 1.0, "pv": 3.0 * times.hour.isin(range(10, 14))}, times)
    load.to_csv(folder / "site.csv")
    series = {name: {"file": "site.csv", "column": name, "unit": "kW"} for name in load}
    scenario = {
        "timezone": "UTC",
        "series": series,
        "battery": BATTERY,
        "tariff": {"buy": 0.3, "sell": 0.1},
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(scenario | keys))
    return folder / "site.yaml"


def size(path, kwh=(), agent="self-consumption", **options):
    """`wattsweep.size`, without Ray, MLflow and the report."""
    request = sizing_request(path, kwh, agent=agent, **options)
    run_trials(folder := SweepFolder.create(path.parent, load_plan(request), request))
    return write_sizing(score(folder))


def by_name(sizing):
    return {(one.battery, one.tariff): one for one in sizing.candidates}


@pytest.mark.parametrize("agent", ["self-consumption", "optimal"])
def test_from_load_to_net_present_value(tmp_path, agent):
    worn = BATTERY | {"wear": {"cost_per_kwh": 0.05}}
    sizing = size(site(tmp_path, battery=worn, investment=PRICES), [4, 10, 20], agent)
    # Each kWh that is stored saves 0.2 a day. Of 10 kWh, 8 are used until it fades to 6.4.
    flows = [8 * 73, 8 * 73, 6.4 * 73]
    npv = flows[0] / 1.1 + flows[1] / 1.21 + flows[2] / 1.331 - 1100
    best = sizing.best
    assert (best.capacity_kwh, best.power_kw, best.cost) == (10, 5, 1100)
    assert best.cash_flows == pytest.approx(flows, rel=0.01 if agent == "optimal" else 1e-9)
    assert [best.npv, best.break_even_price] == pytest.approx([npv, npv + 1100], abs=3)
    assert best.payback_years == pytest.approx(1100 / 584, rel=0.01)
    assert best.bill_per_year == pytest.approx(365 * 12 * 0.3, rel=0.01)
    assert [one.battery for one in sizing.candidates] == ["10 kWh", "4 kWh", "no battery", "20 kWh"]
    assert sizing.verdict.startswith("The best buy is 10 kWh, at 1,100 EUR.")
    said = " ".join(sizing.warnings)
    assert ("35 days" in said, "wear is left out" in said, "edge" in said) == (True, True, False)

    winner = wattsweep.load_scenario(tmp_path / sizing.name / "best-scenario.yaml").spec
    assert (winner.battery.capacity_kwh, winner.battery.wear.cost_per_kwh) == (10, 0.05)


def test_the_gain_from_switching_is_no_saving_of_the_battery(tmp_path):
    tariffs = {"cheap": {"buy": 0.25, "sell": 0.1}, "dearer": DEARER}
    quotes = {"Box 8": {"price": 5000, "capacity_kwh": 8, "power_kw": 2}}
    sizing = size(site(tmp_path, tariffs=tariffs, investment={"quotes": quotes, "grant": 500}))
    rows = by_name(sizing)
    assert sizing.switching_gain_per_year == pytest.approx(365 * 20 * 0.05)
    assert rows["no battery", "dearer"].saving_per_year == pytest.approx(-365 * (1 + 0.1))
    assert rows["Box 8", "cheap"].saving_per_year == pytest.approx(365 * 8 * 0.15)
    assert rows["Box 8", "current"].saving_per_year == pytest.approx(365 * (8 * 0.2 - 1))
    assert rows["Box 8", "cheap"].cost == 4500
    assert (sizing.best.capacity_kwh, sizing.best.tariff, sizing.best.npv) == (0, "cheap", 0)
    assert sizing.verdict.startswith("No battery pays")
    assert "Switching to the cheap tariff saves 365 EUR a year" in sizing.verdict
    assert not (tmp_path / sizing.name / "best-scenario.yaml").exists()


def test_without_prices_there_are_only_savings_and_break_even_prices(tmp_path):
    sizing = size(site(tmp_path), [10], kw=[1, 2])
    slow = by_name(sizing)["10 kWh 1 kW", "current"]
    assert slow.saving_per_year == pytest.approx(4 * 73)
    assert slow.break_even_price == pytest.approx(4 * 73 * (1 - 1.04**-15) / 0.04)
    assert sizing.best is None
    assert {(one.npv, one.irr, one.payback_years) for one in sizing.candidates} == {(None,) * 3}


def test_a_planner_has_an_interval_and_sizes_that_it_cannot_tell_apart(tmp_path):
    path = write_scenario(tmp_path, investment={"per_kwh": 100})
    sizing = size(path, [2, 5, 5.005], "sdp")
    best, close, small = sizing.candidates[:3]
    assert (close.is_close, small.is_close, small.capacity_kwh) == (True, False, 2)
    assert best.self_use_saving_per_year < best.saving_per_year < best.optimal_saving_per_year
    assert best.npv_interval[0] < best.npv < best.npv_interval[1]
    assert best.cash_flows == sorted(best.cash_flows, reverse=True)
    assert f"cannot tell that choice apart from {close.battery}." in sizing.verdict


def test_a_best_size_at_the_edge_is_warned_of(tmp_path):
    sizing = size(site(tmp_path, investment=PRICES | {"fade_per_year": 0}), [2, 4])
    assert "the largest capacity that was tried" in sizing.warnings[0]


@pytest.mark.cluster
def test_the_command_resumes_and_is_logged_like_any_sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site(tmp_path, investment=PRICES)
    words = ["size", "site.yaml", "--kwh", "8", "--agent", "timer", "--set", "investment.fixed=0"]
    monkeypatch.setattr(launch, "_run_trials", lambda *_: 1 / 0)
    assert isinstance(CliRunner().invoke(app, words).exception, ZeroDivisionError)
    monkeypatch.setattr(launch, "_run_trials", lambda folder, *_: run_trials(folder))
    result = CliRunner().invoke(app, ["resume", "site-size", "--json"], catch_exceptions=False)
    best = json.loads(result.stdout)["best"]
    assert (best["capacity_kwh"], best["cost"]) == (8, 800)

    client = Tracking.at(tmp_path / "wattsweep-runs").client()
    experiment = client.get_experiment_by_name("site-size").experiment_id
    (run,) = client.search_runs([experiment], "tags.level = 'sweep'")
    assert run.data.metrics["sizing/npv"] == best["npv"]
    assert "sizing.html" in {file.path for file in client.list_artifacts(run.info.run_id)}


@pytest.mark.parametrize(
    ("keys", "options", "remedy"),
    [
        ({"investment": {"discount_rate": 4}}, {}, "For 4%, write 0.04"),
        ({"investment": {"escalation": 1}}, {}, "For 1%, write 0.01"),
        ({"investment": {"replacements": {2035: 800}}}, {}, "Count from 1"),
        (
            {"investment": {"quotes": {"a": {"capacity_kwh": 5, "power_kw": 2}}}},
            {},
            "a.price is missing",
        ),
        (
            {"tariffs": {"uk": {"buy": 0.2, "currency": "GBP"}}},
            {},
            "uk is in GBP, and tariff in EUR",
        ),
        ({"tariffs": {"current": DEARER}}, {}, "Rename it"),
        ({}, {"kwh": [5, -1]}, "--kwh has -1"),
        ({}, {"agent": "idle"}, "Name a controller"),
        ({}, {"to": __file__}, "Name a new file"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(tmp_path, keys, options, remedy):
    with pytest.raises(InputError, match=re.escape(remedy)):
        wattsweep.size(site(tmp_path, **keys), home=tmp_path / "runs", **options)
    assert not (tmp_path / "runs").exists()
