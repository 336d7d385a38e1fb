"""Files in the shape of real portals' exports are drafted as the site that they came from."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from drafting import GRID, PLAIN, STORING, assert_site, draft_of, table, write
from wattsweep.data.draft import draft_scenario
from wattsweep.data.draft_text import render
from wattsweep_envs.support.yaml_file import parse_yaml

PORTALS = parse_yaml(Path(__file__).with_name("portals.yaml").read_text("utf-8"), "portals")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("portal", PORTALS)
def test_a_portals_columns_give_the_site(portal):
    keys = PORTALS[portal]
    site = STORING if keys.get("has_battery") else PLAIN
    _, series = draft_of(write(table(site, keys["columns"])))
    assert_site(series, site, keys["load"], keys["pv"])
    assert "spot" not in series.frame
    if site is STORING:
        np.testing.assert_allclose(series.battery_kw(), site["battery"], atol=0.01)


def test_plain_names_and_units_need_no_mark():
    columns = {"Home kW": "load", "Solar kW": "pv", "Battery kW": "battery", "Grid kW": "net"}
    draft, _ = draft_of(write(table(STORING, columns)))
    assert {name: entry.doubts for name, entry in draft.series.items()} == {
        "load": {},
        "pv": {},
        "battery": {},
    }


@pytest.mark.parametrize("header", ["Consumed Wh ({})", "Active energy Wh"])
def test_files_side_by_side_are_added_and_their_months_joined(header):
    paths = [
        write(table(PLAIN, {header.format(phase): f"{share} * load"})[rows], f"{phase}_{month}.csv")
        for phase, share in zip(("L1", "L2", "L3"), (125, 75, 50), strict=True)
        for month, rows in (("2501", slice(300)), ("2502", slice(300, None)))
    ]
    assert_site(draft_of(*paths)[1], PLAIN, "load", "0")


def test_an_export_under_the_header_of_the_import():
    files = {"a.csv": "sold / 4", "b.csv": "bought / 4"}
    paths = [write(table(PLAIN, {"Consumption (kWh)": f}), name) for name, f in files.items()]
    assert_site(draft_of(*paths)[1], PLAIN, *GRID)


def test_the_sheets_of_a_workbook_are_weighed_like_files():
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet, flow in (("Einspeisung", "sold"), ("Bezug", "bought")):
            table(PLAIN, {"kW": flow}).to_excel(book, sheet_name=sheet)
    draft, series = draft_of(Path("book.xlsx"))
    assert draft.series["grid_import"].keys["sheet"] == "Bezug"
    assert_site(series, PLAIN, *GRID)


@pytest.mark.parametrize("load", ["load", "2 * night * (1 + noise)"], ids=["home", "night storage"])
def test_a_lone_column_is_the_load_whatever_the_file_is_called(load):
    draft, series = draft_of(write(table(PLAIN, {"Menge kW": load}), "SolarExport.csv"))
    assert list(draft.series) == ["load"]
    assert "No name says" in draft.series["load"].doubts["file"]
    assert_site(series, PLAIN, load, "0")


def test_zeros_for_a_meter_that_is_not_there_are_no_load():
    columns = {"Produced kW": "pv", "Consumed kW": "0", "Exported kW": "0", "Imported kW": "0"}
    draft, _ = draft_of(write(table(PLAIN, columns)))
    assert list(draft.series) == ["load", "pv"]
    assert "profile" in draft.series["load"].doubts


def test_a_battery_alone_is_no_site():
    with pytest.raises(ValueError, match="a battery's flow, which needs"):
        draft_of(write(table(STORING, {"Battery kW": "battery"})))


def test_a_sensor_of_power_whose_step_changes():
    watts = (1000 * PLAIN["load"]).round()
    history = pd.concat([watts[:384].resample("h").mean(), watts[384:]]).to_frame("state")
    draft, series = draft_of(write(history.assign(entity_id="sensor.shelly_0a1b")))
    assert draft.series["load"].keys["unit"] == "W"
    assert series.total_kwh("load") == pytest.approx(PLAIN["load"].sum() / 4, rel=1e-3)


def test_a_counter_that_wobbles():
    readings = table(PLAIN, {"consumption": "(count(load) + 0.3 * noise).round(1)"})
    _, series = draft_of(write(readings))
    assert series.total_kwh("load") == pytest.approx(PLAIN["load"].sum() / 4, rel=0.01)


def test_rows_that_sum_a_day_are_left_out():
    rows = table(PLAIN, {"kWh": "load / 4"})
    both = pd.concat([rows.assign(kind="Kvarter"), rows.resample("D").sum().assign(kind="Dag")])
    draft, series = draft_of(write(both))
    assert draft.series["load"].keys["where"] == {"kind": "Kvarter"}
    assert_site(series, PLAIN, "load", "0")


def test_the_finer_of_two_columns_is_taken():
    rows = table(PLAIN, {"fine kWh": "load / 4"})
    rows.insert(0, "hourly kWh", rows["fine kWh"].resample("h").sum())
    assert_site(draft_of(write(rows))[1], PLAIN, "load", "0")


@pytest.mark.parametrize(("missing", "is_kept"), [("hold", "changes"), ("zero", "flows")])
def test_absent_rows_of_pv(missing, is_kept):
    watts = (PLAIN["pv"].round(1) * 1000).rename("PV (W)")
    rows = watts[watts.diff() != 0] if is_kept == "changes" else watts[watts > 0]
    draft, series = draft_of(write(rows))
    assert draft.series["pv"].keys["missing"] == missing
    assert series.total_kwh("pv") == pytest.approx(watts.sum() / 4000, rel=1e-3)


def test_an_outage_stays_a_gap():
    rows = table(PLAIN, {"Load kW": "load"})
    draft, _ = draft_of(write(rows.drop(rows.index[100:300])))
    assert "missing" not in draft.series["load"].keys


@pytest.mark.parametrize(
    ("title", "column", "factor"),
    [("", "Hinta", 100), ("", "Preis", 1000), ("Day-ahead prices in EUR/MWh\n", "DE-LU", 1000)],
)
def test_the_unit_of_a_price(title, column, factor):
    prices = table(PLAIN, {column: f"{factor} * (0.04 + 0.06 * noise)"})
    _, series = draft_of(write(prices, title=title))
    assert series.frame["spot"].mean() == pytest.approx(0.07, rel=0.03)


def test_prices_of_another_period_are_left_out():
    prices = write(table(PLAIN, {"EUR/MWh": "90 * noise"}).shift(40, "D"), "prices.csv")
    draft, _ = draft_of(write(table(PLAIN, {"Load kW": "load"})), prices)
    assert list(draft.series) == ["load"]
    assert "left out: it covers another period" in draft.uses.values()


def test_a_close_reading_is_printed_as_lines_that_load():
    columns = {"Meter 1 (kW)": "load", "Meter 2 (kW)": "9 * noise"}
    draft, series = draft_of(write(table(PLAIN, columns)))
    assert_site(series, PLAIN, "load + 9 * noise", "0")
    assert "    # Or: column: Meter 1 (kW)\n" in render(draft)


def test_a_home_does_not_use_a_gigawatt_hour():
    draft, series = draft_of(write(table(PLAIN, {"House (kWh)": "250 * load"})))
    assert "which no home uses" in draft.series["load"].doubts["unit"]
    assert_site(series, PLAIN, "load", "0")


def test_a_price_a_tenth_of_the_usual_is_marked():
    draft, _ = draft_of(write(table(PLAIN, {"Load kW": "load", "EUR/MWh": "4 + 6 * noise"})))
    assert {"unit": "ct/kWh"} in draft.series["spot"].alternatives["unit"]


def test_the_sun_shows_that_times_are_utc():
    rows = table(PLAIN, {"Load kW": "load", "PV kW": "pv"}).shift(-10, "h")
    draft = draft_scenario([write(rows)], "Australia/Brisbane")
    assert [entry.keys["timezone"] for entry in draft.series.values()] == ["UTC", "UTC"]


@pytest.mark.parametrize(("site", "is_marked"), [(PLAIN, False), (STORING, True)])
def test_grid_flows_that_a_battery_has_shaped(site, is_marked):
    draft, _ = draft_of(write(table(site, {"Import kW": "bought", "Export kW": "sold"})))
    assert ("behind a battery" in render(draft).replace("\n    #", "")) == is_marked


def test_a_file_that_cannot_be_read_is_never_replaced_by_a_profile():
    Path("notes.txt").write_text("Meter changed in May")
    pv, load = (write(table(PLAIN, {f"{n} kW": n}), f"{n}.csv") for n in ("pv", "load"))
    assert "# notes.txt: left out" in render(draft_of(load, Path("notes.txt"))[0])
    with pytest.raises(ValueError, match=r"notes\.txt"):
        draft_of(pv, Path("notes.txt"))


def test_a_guessed_encoding_is_said():
    Path("m.csv").write_bytes(table(PLAIN, {"Потребление, кВт": "load"}).to_csv().encode("cp1251"))
    draft, series = draft_of(Path("m.csv"))
    assert "encoding" in draft.series["load"].doubts
    assert_site(series, PLAIN, "load", "0")
