"""Real-time prices, their forecasts, and a battery without a load."""

import numpy as np
import pandas as pd
import pytest

from wattsweep_envs import InputError, load_scenario

TIMES = pd.date_range("2024-01-01", periods=3 * 288, freq="5min", tz="UTC", name="time")
PRICES = np.arange(len(TIMES)) - 20.0
UNIT = {"unit": "AUD/MWh"}


@pytest.fixture
def market(tmp_path):
    def load(prices=PRICES, spot=None, forecast=None, **keys):
        pd.Series(prices, TIMES, name="rrp").to_csv(tmp_path / "rt.csv")
        pd.Series(PRICES[::12] + 1, TIMES[::12], name="rrp")[:-6].to_csv(tmp_path / "da.csv")
        series = {
            "spot": {"file": "rt.csv", "published": "start", **UNIT, **(spot or {})},
            "spot_forecast": {"file": "da.csv", **UNIT, **(forecast or {"published": "11:00"})},
        }
        data = {
            "timezone": "UTC",
            "control": {"minutes": 5},
            "series": series,
            "battery": {"capacity_kwh": 10, "power_kw": 5, "discharge_to_grid": True},
            "tariff": {
                "currency": "AUD",
                "buy": {"series": "spot", "add": 1},
                "sell": {"series": "spot"},
            },
        }
        return load_scenario(data | keys, folder=tmp_path)

    return load


def test_a_price_is_known_in_its_own_interval_and_no_sooner(market):
    observed = market().observed
    assert observed.step_minutes == 5
    assert not observed.load_kw[1 : len(TIMES)].any()
    known = observed.as_of(100).sell
    np.testing.assert_allclose(known[:101], PRICES[:101] / 1000)
    assert np.isnan(known[101:]).all()


def test_a_forecast_is_priced_by_the_tariff_and_has_no_say_in_the_period(market):
    scenario = market()
    assert len(scenario.frame) == len(TIMES)
    timeline, tomorrow = scenario.observed, np.array([288])
    before, after = timeline.start_s[[131, 132]]
    assert np.isnan(timeline.price_forecast("buy").known(before, tomorrow))
    assert timeline.price_forecast("buy").known(after, tomorrow) == pytest.approx(1.269)
    assert timeline.price_forecast("sell").known(after, tomorrow) == pytest.approx(0.269)


def test_an_issued_forecast_of_a_price_keeps_its_sign_and_its_runs(market, tmp_path):
    (tmp_path / "runs.csv").write_text(
        "time,run,rrp\n"
        "2024-01-02 00:00,2024-01-01 10:00,-30\n2024-01-02 00:30,2024-01-01 10:00,-40\n"
        "2024-01-02 00:00,2024-01-01 20:00,-50\n2024-01-02 00:30,2024-01-01 20:00,-60\n"
    )
    timeline = market(forecast={"file": "runs.csv", "issued": "run"}).observed
    known = timeline.price_forecast("sell").known(timeline.start_s[[119, 120, 240]], np.array(295))
    np.testing.assert_allclose(known, [np.nan, -0.04, -0.06])


def test_a_gap_is_filled_without_the_price_after_it(market):
    prices = np.where((PRICES > 50) & (PRICES < 55), np.nan, PRICES)
    np.testing.assert_allclose(market(prices).frame["spot"][70:76], [0.05] * 5 + [0.055])


def test_a_longer_command_sees_only_its_first_price(market):
    scenario = market(control={"minutes": 15})
    np.testing.assert_allclose(scenario.observed.sell[:288], PRICES[::3] / 1000)
    assert any("sees only its first price" in warning for warning in scenario.warnings)


def test_a_series_that_the_tariff_follows_is_no_forecast(market):
    tariff = {"currency": "AUD", "buy": {"series": "spot_forecast"}, "sell": {"series": "spot"}}
    scenario = market(tariff=tariff)
    assert not scenario.timeline.price_forecasts
    assert len(scenario.frame) == len(TIMES) - 6 * 12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"step_minutes": 30}, "is not known at the start"),
        ({"battery": {"capacity_kwh": 10, "power_kw": 5}}, "unless it may sell"),
        ({"forecast": {"scale": 1}}, "must say when it was known"),
        ({"forecast": {"published": "11:00", "unit": "USD/MWh"}}, "spot_forecast is in USD"),
        ({"spot": {"published": "begin"}}, "start for a price"),
    ],
)
def test_mistakes_are_named(market, keys, message):
    with pytest.raises(InputError, match=message):
        market(**keys)


def test_made_up_prices_spike_and_go_negative_however_they_are_cut():
    year = load_scenario("demo-market").frame
    june = load_scenario({"preset": "demo-market", "start": "2023-06-01", "end": "2023-06-30"})
    pd.testing.assert_frame_equal(june.frame, year.loc["2023-06"], check_freq=False)
    assert year["spot"].min() < 0 < 30 * year["spot"].median() < year["spot"].max()
    assert year["spot_forecast"].mean() == pytest.approx(year["spot"].mean(), rel=0.2)


def test_a_forecast_that_is_named_after_no_price_is_doubted():
    forecast = {"made_up": "day-ahead", "published": "11:00"}
    series = {"spot_forecast": None, "price_forecast": forecast}
    (warning,) = load_scenario({"preset": "demo-market", "series": series}).warnings
    assert warning.startswith("price_forecast: It forecasts no series")
    assert "such as spot_forecast" in warning
