"""The tariff's own clock and netting year, against bills worked out by hand."""

import pandas as pd
import pytest

import wattsweep
from sites import make_scenario
from wattsweep_envs.billing.tariff import Tariff
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate

NIGHTS = {"default": 0.3, "bands": [{"hours": "00:00-07:00", "price": 0.1}]}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def site(start, end, load, tariff, pv=lambda times: 0.0, **keys):
    times = pd.date_range(start, end, freq="h", tz="Europe/London", inclusive="left")
    frame = pd.DataFrame({"load": load(times) * 1.0, "pv": pv(times) * 1.0, "wind": 0.0}, times)
    return make_scenario(frame, timezone="Europe/London", tariff=tariff, battery=LOSSLESS, **keys)


def bills(scenario, agent):
    result = wattsweep.evaluate(agent, scenario, "all")
    return result["idle_bill"], result["bill"], result["optimal_bill"]


def test_a_netting_year_begins_in_its_month():
    # 2 kW are sold from July to December, and 3 kW bought from January to June.
    def year(**keys):
        tariff = {"buy": 0.3, "sell": 0.1, "netting": "year", **keys}
        return site(
            "2022-07", "2023-07", lambda t: 3 * (t.month < 7), tariff, lambda t: 2 * (t.month >= 7)
        )

    sold_kwh, bought_kwh = 2 * 4417, 3 * 4343
    idle, own, optimal = bills(year(netting_starts="jul"), "self-consumption")
    assert [idle, own, optimal] == pytest.approx([(bought_kwh - sold_kwh) * 0.3] * 3)
    assert not year(netting_starts=7).warnings
    assert bills(year(), "idle")[0] == pytest.approx(bought_kwh * 0.3 - sold_kwh * 0.1)
    assert "`netting_starts: jul`" in year().warnings[0]


@pytest.mark.parametrize(("clock", "price"), [(None, 0.3), ("UTC", 0.1), ("UTC+00:30", 0.2)])
def test_bands_follow_the_meters_clock(clock, price):
    # In summer, 07:00 in London is 06:00 on a meter that keeps UTC.
    tariff = {"buy": NIGHTS, "timezone": clock}
    scenario = site("2023-06-05", "2023-06-12", lambda t: t.hour == 7, tariff, control={})
    idle, own, optimal = bills(scenario, "time-of-use")
    assert (idle, optimal) == pytest.approx((7 * price, 7 * 0.1))
    assert own >= optimal


def test_demand_windows_and_months_follow_the_meters_clock():
    def load(times):
        return 1 + 4 * (times == "2023-07-01 00:00+01:00") + 2 * (times == "2023-07-10 20:00+01:00")

    demand = [{"price_per_kw": 10}, {"price_per_kw": 1, "hours": "16:00-20:00"}]
    tariff = {"buy": 0, "demand": demand, "timezone": "utc"}
    scenario = site("2023-06-01 01:00", "2023-08-01 01:00", load, tariff, control={})
    result = wattsweep.evaluate("idle", scenario, "all")
    assert result["monthly_bills"] == pytest.approx({"2023-06": 50 + 1, "2023-07": 30 + 3})
    assert [len(rows) for rows in scenario.blocks("train")] == [720, 744]
    assert result["optimal_bill"] <= bills(scenario, "self-consumption")[1]


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"timezone": "Europe/Londn"}, "Did you mean 'Europe/London'"),
        ({"netting_starts": "jul"}, "Add netting: year"),
        ({"netting": "year", "netting_starts": "jul-jun"}, "give one month"),
        ({"netting": "year", "netting_starts": 13}, "'13' is not known"),
    ],
)
def test_a_wrong_calendar_is_refused(keys, remedy):
    with pytest.raises(InputError, match=remedy):
        validate(Tariff, {"buy": 0.3, **keys}, "site.yaml")
