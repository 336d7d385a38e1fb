"""The farm commands, from their arguments to what they print and store."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from wattsweep.cli.farm import app
from wattsweep.farm.model.decisions import Design
from wattsweep.farm.model.outcomes import evaluate_one
from wattsweep.farm.model.pv import Module, module_power_w
from wattsweep.farm.model.settings import Farm, load_farm
from wattsweep.farm.output.results import new_folder
from wattsweep.farm.output.scenario import hourly_year, write_scenario
from wattsweep.farm.output.tables import battery_text, study_text
from wattsweep_envs.scenarios.scenario import load_scenario
from wattsweep_envs.simulation.dispatch import at_rest
from wattsweep_envs.support.errors import InputError
from wattsweep_mlflow import Tracking

SMALL = """
choices:
  milk_cooling: direct-expansion
  water_heating: electric
  water_heating_start: [0, 9]
  morning_milking: 7
  pv_kwp: [0, 11]
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.yaml").write_text(SMALL)


def farm(command):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def fits_a_terminal(text):
    return max(map(len, text.splitlines())) <= 80


def test_design_prints_json_draws_plots_and_logs_each_alpha():
    result = json.loads(farm("design small.yaml --grant 0.4 --json"))
    designs = result["designs"]
    assert [design["alpha"] for design in designs] == approx(np.linspace(0, 1, 11))
    assert (designs[0]["pv_kwp"], designs[-1]["pv_kwp"]) == (11, 0)
    assert 0.4 < designs[0]["renewable_contribution"] < 0.5
    assert {"profit", "export_share", "consumption_kwh", "co2_kg", "ga_gap"} <= set(designs[0])
    assert fits_a_terminal(study_text(result))

    folder = Path(result["folder"])
    assert load_farm(folder / "farm.yaml").finance.pv_grant == 0.4
    assert "Exact Pareto front" in (folder / "pareto.html").read_text(encoding="utf-8")
    assert "PV, 11 kWp" in (folder / "daily-load.html").read_text(encoding="utf-8")

    client = Tracking.at(Path("wattsweep-runs")).client()
    experiment = client.get_experiment_by_name("farm-design").experiment_id
    runs = {run.info.run_name: run for run in client.search_runs([experiment])}
    parent = runs.pop("farm-renewables").info.run_id
    assert [run.data.tags["mlflow.parentRunId"] for run in runs.values()] == [parent] * 11
    assert runs["alpha=0.0"].data.metrics["profit"] == approx(designs[0]["profit"])
    assert runs["alpha=0.0"].data.params["water_heating_start"] == "9"


def test_a_second_run_gets_a_folder_of_its_own(tmp_path):
    assert [new_folder(tmp_path, "a").name for _ in range(3)] == ["a", "a-2", "a-3"]


def test_a_run_that_fails_leaves_no_folder(tmp_path):
    def fill(draft):
        (draft / "designs.json").write_text("{")
        raise OSError("the disk is full")

    with pytest.raises(OSError, match="full"):
        new_folder(tmp_path, "a", fill)
    assert not list((tmp_path / "farm-designs").iterdir())


def test_evaluate_overrules_decisions():
    command = "evaluate small.yaml --set pv_kwp=5.5 --set variable_speed_drives=yes"
    result = json.loads(farm(f"{command} --json"))
    assert (result["pv_kwh"], result["consumption_kwh"]) == approx((6550, 28_200), abs=10)
    assert "28,201" in farm(command)


def test_a_farm_edited_from_the_defaults_loses_the_papers_yield_factor():
    mine = farm("defaults").replace("cows: 195", "cows: 180")
    Path("mine.yaml").write_text(mine, encoding="utf-8")
    assert load_farm(Path("mine.yaml")).panels.yield_factor == 1

    Path("mine.yaml").write_text(SMALL + "herd: {cows: 180}")
    result = CliRunner().invoke(app, ["scenario", "mine.yaml", "--alpha", "0", "--to", "site.yaml"])
    assert "pv.yield_factor" in result.stderr
    assert pd.read_csv("site.csv")["pv_kw"].sum() == approx(11_720, abs=10)


def test_a_scenario_of_mean_days_has_the_grids_bill(tmp_path):
    settings = {"weather": {"daily_spread": 0}, "prices": {"feed_in_per_kwh": 0.05}}
    steady, design = Farm.model_validate(settings), Design(pv_kwp=11, water_heating_start=10)
    write_scenario(steady, design, tmp_path / "farm.yaml", seed=0)
    scenario = load_scenario(tmp_path / "farm.yaml")
    assert not scenario.repairs
    bill = at_rest(scenario.timeline, scenario.plant).bill[scenario.timeline.is_known].sum()
    assert bill == approx(evaluate_one(steady, design)["electricity_bill"], abs=0.1)


def test_sunshine_varies_by_day_and_keeps_the_yield():
    pv_kw = hourly_year(Farm(), Design(pv_kwp=11), seed=0)["pv_kw"]
    june_kwh = pv_kw["2018-06"].resample("D").sum()
    assert pv_kw.sum() == approx(13_100, abs=10)
    assert june_kwh.std() / june_kwh.mean() == approx(0.4, abs=0.1)


def test_a_scenario_overwrites_nothing():
    with pytest.raises(InputError, match=r"small\.yaml exists already"):
        farm("scenario small.yaml --to small.yaml")
    assert Path("small.yaml").read_text() == SMALL


def test_the_battery_comparison():
    result = json.loads(farm("battery small.yaml --alpha 0 --json"))
    case = {(case["scenario"], case["agent"]): case for case in result["cases"]}
    neither, battery = case["night", "idle"], case["night", "optimal"]
    shifting, both = case["shifted", "idle"], case["shifted", "optimal"]
    assert neither["saving"] == 0 < shifting["saving"] < both["saving"]
    assert 0 < case["night", "self-consumption"]["saving"] <= battery["saving"]
    assert shifting["export_share"] < battery["export_share"] < neither["export_share"]
    yearly_cost = 8100 * (0.02 + 0.05 / (1 - 1.05**-10))
    assert battery["profit"] - neither["profit"] == approx(0.8 * (battery["saving"] - yearly_cost))
    assert fits_a_terminal(battery_text(result))
    assert "[night.yaml, shifted.yaml]" in Path(result["sweep"]).read_text()


def test_a_design_that_shifts_nothing_cannot_be_compared():
    with pytest.raises(InputError, match="shifts no load"):
        farm("battery small.yaml --alpha 1")


def test_fit_pv_prints_a_module_for_a_farm_file():
    w_per_m2, cell_c = np.linspace(100, 1000, 40), np.resize([10, 25, 45], 40)
    power_w = 3 * module_power_w(Module(), w_per_m2, cell_c)
    table = {"irradiance": w_per_m2, "cell_temperature": cell_c, "power": power_w}
    pd.DataFrame(table).to_csv("pv.csv", index=False)
    text = farm("fit-pv pv.csv --folds 2")
    assert fits_a_terminal(text)
    Path("fitted.yaml").write_text(text[text.index("pv:") :])
    fitted = load_farm(Path("fitted.yaml")).pv.module
    assert 3 * module_power_w(fitted, w_per_m2, cell_c) == approx(power_w, rel=0.01)
