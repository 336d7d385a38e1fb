"""Which series ends the period that they share, and what the user hears of it."""

import pandas as pd
import pytest

from wattsweep_envs import load_scenario

CONTRACTS = "time,price\n2023-01-01,0.30\n2023-07-01,0.25\n"


@pytest.fixture
def load(tmp_path):
    times = pd.date_range("2023", "2025", freq="h", inclusive="left", name="time")
    pd.DataFrame({"load": 1 + times.hour / 24}, times).to_csv(tmp_path / "load.csv")

    def load(prices, keys=None, **series):
        (tmp_path / "prices.csv").write_text(prices)
        contract = {"file": "prices.csv", "unit": "EUR/kWh", "published": "13:00", **series}
        scenario = {
            "timezone": "UTC",
            "battery": {"capacity_kwh": 5, "power_kw": 2},
            "series": {"load": {"file": "load.csv", "unit": "kW"}, "contract": contract},
            "tariff": {"buy": {"series": "contract"}},
        }
        return load_scenario(scenario | (keys or {}), folder=tmp_path)

    return load


def hourly(days):
    times = pd.date_range("2023", periods=24 * days, freq="h", name="time")
    return pd.DataFrame({"price": 0.1 + times.hour / 100}, times).to_csv()


@pytest.mark.parametrize(
    ("prices", "last"),
    [
        (CONTRACTS, 0.25),
        (CONTRACTS + "2023-07-15,0.2\n2024-02-01,0.4\n", 0.4),
        ("time,price\n2019-01-01,0.2\n2020-01-01,0.30\n", 0.3),
        ("time,price\n2022-11-17,0.30\n", 0.3),
    ],
)
def test_the_last_contract_holds_to_the_end_of_the_load(load, prices, last):
    scenario = load(prices, missing="hold")
    price = scenario.frame["contract"]
    assert (len(price), price.count()) == (731 * 24, 731 * 24)
    assert (price["2023-06-30 23:00"], price.iloc[-1]) == pytest.approx((0.3, last))
    assert scenario.warnings == ()


def test_a_series_that_cuts_off_much_of_the_others_is_named(load):
    (warning,) = load(hourly(366)).warnings
    assert warning.startswith("contract: It runs only from 2023-01-01 00:00 to 2024-01-02 00:00")
    assert "cuts off 365 of the 731 days of load" in warning
    assert not load(hourly(700)).warnings
    assert not load(hourly(366), {"end": "2023-12-31"}).warnings


def test_holding_prices_that_changed_by_the_hour_is_doubted(load):
    (warning,) = load(hourly(366), missing="hold").warnings
    assert "Held its last price for 365 more days" in warning
