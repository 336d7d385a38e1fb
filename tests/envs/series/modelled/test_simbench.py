"""Series from the `simbench` package."""

import sys

import numpy as np
import pandas as pd
import pytest

from wattsweep_envs import InputError
from wattsweep_envs.series import SeriesSpec, load_series
from wattsweep_envs.series.modelled import simbench
from wattsweep_envs.series.modelled.shipped import package_file
from wattsweep_envs.support.spec import validate

FOLDER = "networks/1-complete_data-mixed-all-0-sw"


def read(timezone="Europe/Berlin", **series):
    specs = {name: validate(SeriesSpec, keys, "site") for name, keys in series.items()}
    return load_series(specs, timezone)


def test_a_profile_is_its_column_in_quarter_hours_of_2016():
    series = read(
        load={"simbench": "g1-b", "yearly_kwh": 100_000}, pv={"simbench": "PV3", "peak_kw": 30}
    )
    file = package_file("simbench", f"{FOLDER}/RESProfile.csv")
    column = pd.read_csv(file, sep=";", usecols=["time", "PV3"])
    assert list(series.frame.index[::997].strftime("%d.%m.%Y %H:%M")) == list(column["time"][::997])
    assert np.array_equal(series.frame["pv"], 30 * column["PV3"])
    assert series.total_kwh("load") == pytest.approx(100_000)
    assert np.allclose(series.frame["load"] / series.frame["load"].max(), simbench._loads()["G1-B"])


def test_on_another_calendar_it_keeps_its_weekdays_and_its_hours():
    office = {"simbench": "G1-B", "peak_kw": 1}
    own, moved = read(load=office), read("America/New_York", load=office | {"year": 2023})
    assert len(moved.frame) == 365 * 96
    for ours, theirs in (("2023-03-21", "2016-03-22"), ("2023-07-09", "2016-07-10")):
        assert np.array_equal(moved.frame["load"][ours], own.frame["load"][theirs])


def test_the_price_is_hourly_and_has_the_figures_that_the_manual_gives():
    frame = read(spot={"simbench": "day-ahead"}).frame["spot"] * 1000
    days = frame.resample("D")
    assert (frame.to_numpy().reshape(-1, 4).std(axis=1) < 1e-9).all()
    assert (round(frame.mean()), round((days.max() - days.min()).mean())) == (87, 105)
    assert (frame < 0).mean() == pytest.approx(0.03, abs=0.005)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"load": {"simbench": "G1-Z", "yearly_kwh": 1}}, "no such profile for load.*G1-B"),
        ({"pv": {"simbench": "G1-B", "peak_kw": 1}}, "no such profile for pv.*PV8.$"),
        ({"wind": {"simbench": "WP4"}}, "Add yearly_kwh or rated_kw"),
        ({"pv": {"simbench": "PV1", "peak_kw": 1, "yearly_kwh": 1}}, "more than one size"),
        ({"pv": {"simbench": "PV1", "peak_kw": 1, "tilt": 9}}, "tilt does not apply"),
        ({"spot": {"simbench": "day-ahead", "peak_kw": 2}}, "a price has no size"),
        ({"co2": {"simbench": "PV1"}}, "not co2"),
    ],
)
def test_mistakes_are_named(series, message):
    with pytest.raises(InputError, match=message):
        read(**series)


def test_without_the_package_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    monkeypatch.setattr(simbench, "_read", simbench._read.__wrapped__)
    with pytest.raises(InputError, match=r"pip install 'wattsweep\[sites\]'"):
        read(load={"simbench": "H0-A", "yearly_kwh": 1})
