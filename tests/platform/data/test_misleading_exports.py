"""Exports whose names or layout mislead, and what else in them shows the right reading."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from drafting import GRID, PLAIN, assert_site, draft_of, table, write
from wattsweep.data.draft_text import render
from wattsweep_envs import InputError

HOURS = PLAIN.resample("h").mean()
SYDNEY = "Australia/Sydney"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def doubts_of(draft):
    return {name: list(entry.doubts) for name, entry in draft.series.items() if entry.doubts}


def by_day(values):
    """A row for each day, and a column for each quarter hour."""
    days = values.index.strftime("%Y%m%d").rename("Date")
    return values.set_axis([days, values.index.strftime("%H:%M")]).unstack().round(4)


@pytest.mark.parametrize("net", ["net", "-net"])
def test_a_net_column_does_not_make_a_meters_directions_load_and_pv(net):
    columns = {"Consumption": "bought / 4", "Generation": "sold / 4", "Net": f"{net} / 4"}
    meter = write(table(PLAIN, columns), "meter.csv", title="Unit,kWh\n")
    draft, series = draft_of(meter, write(table(PLAIN, {"Produced (Wh)": "250 * pv"}), "roof.csv"))
    assert list(draft.series) == ["grid_import", "grid_export", "pv"]
    assert doubts_of(draft) == {}
    assert_site(series, PLAIN, "load", "pv")


def market_prices(times):
    return pd.DataFrame({"RRP": 60 + 3.0 * times.hour}, times.rename("SETTLEMENTDATE"))


def test_australias_prices_keep_standard_time_in_summer():
    prices = market_prices(pd.date_range("2025-01-06", periods=200, freq="h"))
    draft, series = draft_of(write(prices), zone=SYDNEY)
    assert series.frame["spot"]["2025-01-07 18:00+11:00"] == pytest.approx(0.060 + 0.003 * 17)
    assert draft.series["spot"].alternatives["timezone"] == [{"timezone": SYDNEY}]


@pytest.mark.parametrize(
    ("zone", "start", "is_in_doubt"),
    [
        (SYDNEY, "2025-07-01", False),
        (SYDNEY, "2025-04-01", False),  # the clock change shows that the times are local
        ("Europe/Berlin", "2025-07-01", False),
        ("Europe/Helsinki", "2025-07-01", True),
    ],
)
def test_a_markets_clock_is_doubted_only_where_it_could_matter(zone, start, is_in_doubt):
    times = pd.date_range(start, periods=200, freq="h", tz=zone)
    draft, series = draft_of(write(market_prices(times.tz_localize(None))), zone=zone)
    assert ("timezone" in draft.series["spot"].doubts) == is_in_doubt
    assert series.frame.index[0] == times[0]


@pytest.mark.parametrize("header", ["TOTALDEMAND", "Volume (MWh)", "System load MW"])
def test_a_markets_volume_is_not_the_load(header):
    volume = 6000 + 900 * np.sin(HOURS.index.hour / 24 * 2 * np.pi) + 80 * HOURS["noise"]
    rows = table(HOURS, {"Price EUR/MWh": "60 + 50 * noise"}).assign(**{header: volume})
    draft, _ = draft_of(write(rows))
    assert draft.series["load"].keys["profile"] == "h0"
    assert draft.series["spot"].keys["column"] == "Price EUR/MWh"


def test_a_counter_in_mwh_beside_a_price_is_the_sites():
    columns = {"Price EUR/MWh": "60 + 50 * noise", "Consumption (MWh)": "250 + count(load) / 10"}
    assert_site(draft_of(write(table(PLAIN, columns)))[1], PLAIN, "100 * load", "0")


def test_a_homes_watts_beside_a_price_are_the_load():
    rows = table(
        HOURS, {"Price EUR/MWh": "60 + 50 * noise", "Demand": "(300 + 900 * load).round()"}
    )
    assert_site(draft_of(write(rows))[1], HOURS, "0.3 + 0.9 * load", "0")


@pytest.mark.parametrize(
    "clock", ["{0} {1}.m.", "{0}{1}m", "{0}.00 {1}m", "{0} {1}.m. - {2} {3}.m."]
)
def test_hours_before_and_after_noon(clock):
    def parts(hour):
        return hour % 12 or 12, "ap"[hour % 24 // 12]

    clocks = [clock.format(*parts(hour), *parts(hour + 1)) for hour in HOURS.index.hour]
    rows = table(HOURS, {"kWh delivered": "bought", "kWh received": "sold"})
    rows.index = pd.MultiIndex.from_arrays([HOURS.index.date, clocks], names=["Date", "Time"])
    assert_site(draft_of(write(rows))[1], HOURS, *GRID)


@pytest.mark.parametrize("circuit", ["Foyer", "Office consumption"])
@pytest.mark.parametrize("mains", [{"Home_1": "0.6 * net", "Home_2": "0.4 * net"}, {"Grid": "net"}])
def test_a_small_circuit_is_not_the_load(mains, circuit):
    columns = {**mains, circuit: "0.03 * load * noise", "Solar 1": "-pv / 2", "Solar 2": "-pv / 2"}
    _, series = draft_of(write(table(PLAIN, columns).add_suffix(" (kW)")))
    assert_site(series, PLAIN, "load", "pv")


@pytest.mark.parametrize("header", ["spotPerKwh", "perKwh", "centsPerKwh"])
def test_what_is_given_per_kwh_is_a_price(header):
    _, series = draft_of(write(table(PLAIN, {"kwh": "load / 4", header: "6 + 8 * noise"})))
    assert series.frame["spot"].mean() == pytest.approx(0.1, rel=0.03)
    assert_site(series, PLAIN, "load", "0")


def test_stacked_streams_are_named_by_their_own_line():
    streams = {"Q1,KVARH,Import": "noise", "E1,KWH,Import": "bought", "B1,KWH,Export": "sold"}
    blocks = (
        f"Stream,Meter 1,{name}\nLOCAL TIME,CET\n{by_day(PLAIN[flow] / 4).to_csv()}Total,,{n}\n"
        for n, (name, flow) in enumerate(streams.items())
    )
    Path("streams.csv").write_text("Site,Example\n" + "".join(blocks))
    draft, series = draft_of(Path("streams.csv"))
    assert draft.series["grid_import"].keys["where"] == {"block": "Stream Meter 1 E1 KWH Import"}
    assert doubts_of(draft) == {}
    assert_site(series, PLAIN, *GRID)


def test_nem12_that_was_saved_as_a_workbook():
    lines = [[100, "NEM12", 202507010000]]
    for suffix, flow in (("E1", "bought"), ("B1", "sold")):
        lines.append([200, "0000000000", "E1B1", suffix, suffix, None, 1, "KWH", 15])
        lines += [[300, int(day), *row, "A"] for day, row in by_day(PLAIN[flow] / 4).iterrows()]
    pd.DataFrame([dict(enumerate(line)) for line in (*lines, [900])]).to_excel(
        "nem12.xlsx", header=False, index=False
    )
    assert_site(draft_of(Path("nem12.xlsx"), zone="Australia/Brisbane")[1], PLAIN, *GRID)


@pytest.mark.parametrize(
    "flows", [("sold", "pv / 4", "3 * pv / 4"), ("0.45 * pv", "0.55 * pv", "sold")]
)
def test_generation_meters_are_added_without_the_one_that_counts_the_export(flows):
    made = {f"Production {70000001 + n} (kW)": flow for n, flow in enumerate(flows)}
    _, series = draft_of(write(table(PLAIN, {"Consumption (kW)": "bought", **made})))
    assert_site(series, PLAIN, "load", "pv")


@pytest.mark.parametrize(("ramp_hours", "name"), [(1, "pv"), (0.01, "load")])
def test_a_flat_day_is_the_suns_if_it_fades_in_and_out(ramp_hours, name):
    hour = PLAIN.index.hour + PLAIN.index.minute / 60 + 0.125
    level = np.clip((3.75 - np.abs(hour - 12)) / ramp_hours, 0, 1)
    counter = table(
        PLAIN.assign(level=level), {"Counter (kWh)": "count(level * (0.4 + noise / 4))"}
    )
    draft, _ = draft_of(write(counter))
    assert draft.series[name].keys["column"] == "Counter (kWh)"
    assert name == "pv" or "pv could be" in draft.series["load"].doubts["file"]


@pytest.mark.parametrize("count", [2, 5])
def test_a_row_for_each_sensor_and_a_column_for_each_time(count):
    sensors = {
        ("sensor.a", "grid_consumption", "kWh"): "bought",
        ("sensor.b", "grid_return", "kWh"): "sold",
        ("sensor.c", "solar_production", "kWh"): "pv",
        ("sensor.d", "grid_compensation", "EUR"): "sold / 9",
        ("sensor.e", "gas_consumption", "kWh"): "9 * noise",
    }
    rows = table(HOURS, dict(list(sensors.items())[:count]))
    rows.index = rows.index.tz_localize("Europe/Berlin").tz_convert("UTC").strftime("%FT%T.000Z")
    draft, series = draft_of(write(rows.T.rename_axis(["entity_id", "type", "unit"])))
    assert doubts_of(draft) == {}
    assert_site(series, HOURS, *(GRID if count == 2 else ("load", "pv")))


@pytest.mark.parametrize(("name", "title"), [("PV - %Y-%m-%d", ""), ("PV %j", "PV on %d %B %Y\n")])
def test_a_day_that_only_the_name_or_title_dates(name, title):
    paths = []
    for day, rows in table(PLAIN, {"Power [kW]": "pv"}).groupby(pd.Grouper(freq="D")):
        rows.index = (rows.index + pd.Timedelta("15min")).strftime("%I.%M %p").rename("Period")
        paths.append(write(rows, f"{day:{name}}.csv", day.strftime(title)))
    read = draft_of(*paths)[1].frame["pv"].tz_localize(None)
    pd.testing.assert_series_equal(
        read, PLAIN["pv"], atol=1e-4, check_names=False, check_freq=False
    )


def test_exponents_are_not_taken_for_dates():
    rows = table(HOURS, {"Consumption (kWh)": "(0.1 + 0.8 * noise).round(1)", "Solar (kWh)": "pv"})
    rows["Consumption (kWh)"] = rows["Consumption (kWh)"].map("{:.1E}".format)
    assert_site(draft_of(write(rows))[1], HOURS, "(0.1 + 0.8 * noise).round(1)", "pv")


def test_every_column_is_listed():
    others = {"Note": "ok", "Spare": None, "Exported on": "2025-07-01 09:30"}
    text = render(draft_of(write(table(HOURS, {"Load kW": "load"}).assign(**others)))[0])
    assert all(f"#   {name} " in text for name in others)


def test_a_load_that_is_not_numbers_is_never_replaced_by_a_profile():
    rows = table(HOURS, {"Load (kWh)": "load", "PV (kWh)": "pv"})
    rows["Load (kWh)"] = rows["Load (kWh)"].map("{:.3f} (est)".format)
    with pytest.raises(InputError, match=r"'Load \(kWh\)': its cells, such as .* not all numbers"):
        draft_of(write(rows))


def test_daily_files_show_together_that_the_month_comes_first():
    days = table(HOURS, {"Usage kWh": "load"}).groupby(pd.Grouper(freq="D"))
    paths = [
        write(rows.set_axis(rows.index.strftime("%H:%M")), f"{day:%m-%d-%Y}.csv")
        for day, rows in days
    ]
    assert_site(draft_of(*paths)[1], HOURS, "load", "0")


def test_a_title_gives_the_clock():
    rows = table(HOURS, {"Load kW": "load"}).shift(-2, "h")
    assert_site(draft_of(write(rows, title="Time zone,UTC\n"))[1], HOURS, "load", "0")
