import numpy as np
import pytest

from sites import BATTERY, SPOT, make_frame, make_scenario, write_scenario
from wattsweep_envs import InputError, load_scenario


def first_days(scenario, split):
    return [f"{scenario.timeline.times[rows[0]]:%m-%d %H}" for rows in scenario.blocks(split)]


def test_whole_local_weeks_are_assigned_in_a_cycle_from_the_first_monday():
    scenario = make_scenario(make_frame(weeks=8).iloc[30:-5])
    assert first_days(scenario, "train") == ["03-13 00", "03-20 00", "04-03 00", "04-17 00"]
    assert first_days(scenario, "validation") == ["03-27 00"]
    assert first_days(scenario, "test") == ["04-10 00"]
    assert [len(rows) for rows in scenario.blocks("train")] == [168, 167, 168, 168]
    assert len(scenario.blocks("all")[0]) == len(scenario.frame)


def test_a_week_with_a_gap_keeps_its_place_and_is_reported():
    frame = make_frame(weeks=6)
    frame.loc["2023-03-15", "load"] = np.nan
    scenario = make_scenario(frame)
    assert first_days(scenario, "train") == ["03-06 00", "03-27 00", "04-10 00"]
    assert first_days(scenario, "validation") == ["03-20 00"]
    assert "2023-03-13" in scenario.warnings[0]


def test_other_splits():
    later = make_scenario(weeks=10, split={"kind": "chronological"})
    assert first_days(later, "validation") == ["04-17 00", "04-24 00"]
    assert first_days(later, "test") == ["05-01 00", "05-08 00"]
    daily = make_scenario(weeks=1, split={"block_days": 1})
    assert first_days(daily, "test") == ["03-10 00"]
    in_sample = make_scenario(weeks=2, split={"kind": "in-sample"})
    assert first_days(in_sample, "train") == first_days(in_sample, "test")


def test_the_training_scenario_holds_no_held_out_measurement():
    scenario = make_scenario(tariff=SPOT)
    held_out = np.concatenate([*scenario.blocks("validation"), *scenario.blocks("test")])
    assert np.isnan(scenario.training.timeline.intervals[held_out]).all()
    assert not scenario.training.frame.index.isin(scenario.timeline.times[held_out]).any()
    assert list(scenario.training.splits.blocks) == ["train"]


def test_spot_prices_for_tomorrow_are_published_at_13():
    timeline = make_scenario(tariff=SPOT).timeline
    assert timeline.published_until[[0, 12, 13, 23, 24]].tolist() == [24, 24, 48, 48, 48]


def test_a_preset_can_be_amended_and_its_series_replaced(tmp_path):
    make_frame().rename_axis("time").to_csv(tmp_path / "mine.csv")
    (tmp_path / "mine.yaml").write_text(
        "preset: demo\nbattery: {capacity_kwh: 3}\n"
        "series: {load: {file: mine.csv, column: load, unit: kW}, pv: null}\n"
    )
    scenario = load_scenario(tmp_path / "mine.yaml")
    assert (scenario.name, scenario.plant.capacity_kwh) == ("mine", 3)
    assert np.nansum(scenario.timeline.pv_kw) == 0
    assert np.nansum(scenario.timeline.load_kw) == pytest.approx(make_frame()["load"].sum())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"batery": {}}, "unknown key 'batery'. Did you mean 'battery'"),
        ({"battery": {**BATTERY, "capacity_kwh": -1}}, "battery.capacity_kwh = -1.*greater than 0"),
        ({"battery": {**BATTERY, "charge_efficiency": 95}}, "charge_efficiency = 95.*write 0.95"),
        ({"battery": {**BATTERY, "soc_min": 0.9, "soc_max": 0.2}}, "soc_min = 0.9.*below soc_max"),
        ({"battery": {"capacity_kwh": 5}}, "battery.power_kw is missing"),
        ({"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'"),
        ({"preset": "demmo"}, "Did you mean 'demo'"),
        ({"series": {"load": {"file": "nowhere.csv"}}}, "nowhere.csv"),
        ({"series": {"load": {"file": "house.csv", "column": "lod", "unit": "kW"}}}, "'lod'"),
        ({"tariff": {**SPOT, "currency": "NOK"}}, "NOK.*EUR"),
    ],
)
def test_a_wrong_scenario_is_refused_with_file_key_value_and_fix(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"house.yaml.*{message}"):
        load_scenario(write_scenario(tmp_path, **keys))


def test_too_little_data_is_refused_only_where_a_split_is_needed():
    scenario = make_scenario(weeks=3)
    assert len(scenario.blocks("all")) == 1
    with pytest.raises(InputError, match=r"too little data\. 21 usable days.*longer series"):
        scenario.blocks("test")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand": []}, "Indent it under tariff"),
        ({"tariff": {"buy": 1, "demand": [{"price_per_kw": 8, 320: None}]}}, "leave out the comma"),
        ({"start": "13.01.2024"}, "year-month-day"),
    ],
)
def test_a_slip_in_the_file_gets_its_own_fix(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"preset": "demo", **keys})
