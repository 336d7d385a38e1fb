import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from wattsweep.cli.data import app
from wattsweep_envs import InputError

MARKUP = "<img src=x>[red]"


@pytest.fixture
def check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = ["0.5", MARKUP, "1.5", "2"]
    rows = [f"2024-07-01 00:{15 * n:02},{value}" for n, value in enumerate(values)]
    Path("meter.csv").write_text("\n".join(["time,kWh", *rows]))

    def check(*options, more=""):
        Path("site.yaml").write_text("timezone: Europe/Oslo\nseries: {load: meter.csv}\n" + more)
        return CliRunner().invoke(app, ["check", "site.yaml", *options], catch_exceptions=False)

    return check


def test_json_needs_only_a_zone_and_an_hour_of_data(check):
    report = json.loads(check("--json").stdout)
    assert report["start"] == "2024-07-01T00:00:00+02:00"
    assert report["step_minutes"] == 15
    assert report["series"]["load"]["total_kwh"] == 5
    counts = {repair["kind"]: repair["count"] for repair in report["repairs"]}
    assert counts == {"not_numbers": 1, "interpolated": 1}


def test_the_summary_and_the_page_keep_a_files_text_as_text(check):
    assert MARKUP in check().stdout
    page = Path("wattsweep-runs/site.check.html").read_text()
    assert MARKUP not in page
    assert "&lt;img src=x&gt;" in page
    assert "<script src" not in page[:5000] and "load by day and hour" in page


def test_it_says_what_the_present_battery_saved(check):
    Path("portal.csv").write_text(
        "time,load kW,pv kW,battery kW\n2024-07-01 12:00,1,4,2\n2024-07-01 13:00,3,0,-2\n"
    )
    series = {name: {"file": "portal.csv", "column": name} for name in ("load", "pv", "battery")}
    site = {"timezone": "UTC", "series": series, "tariff": {"buy": 0.3, "sell": 0.1}}
    Path("own.yaml").write_text(json.dumps(site))
    report = json.loads(CliRunner().invoke(app, ["check", "own.yaml", "--json"]).stdout)
    assert report["present_battery"]["saving"] == pytest.approx(2 * (0.3 - 0.1))
    assert json.loads(check("--json").stdout)["present_battery"] is None


def test_warnings_go_to_standard_error(check):
    result = check("--json", more="battery: {capacity_kwh: 0.01, power_kw: 1}")
    assert "beside a battery of 0.01 kWh" in result.stderr
    assert len(json.loads(result.stdout)["warnings"]) == 1


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("tariff: {buy: 0.3}\nconverters: {storage: {rated_kw: 2}}", "add limit_kw: 2"),
        ("tariff: {buy: 0.3, demand: {price_per_kw: 9, minutes: 20}}\ncontrol: {}", "20"),
    ],
)
def test_keys_that_do_not_fit_the_data_are_named_as_in_a_sweep(check, more, said):
    result = check("--json", more="battery: {capacity_kwh: 10, power_kw: 5}\n" + more)
    (warning,) = json.loads(result.stdout)["warnings"]
    assert said in warning


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("batery: {}", "Did you mean 'battery'"),
        ("battery: {capacity_kwh: -1, power_kw: 1}", "capacity_kwh = -1"),
        ("tariff: {sell: 1}", "tariff.buy is missing"),
    ],
)
def test_other_keys_are_checked_when_present(check, more, message):
    with pytest.raises(InputError, match=message):
        check(more=more)
