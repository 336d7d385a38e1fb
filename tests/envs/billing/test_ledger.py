"""Each rule of a bill, against a value worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from wattsweep_envs.billing import peaks
from wattsweep_envs.billing.ledger import Ledger
from wattsweep_envs.billing.tariff import Tariff

STEPS = [{"up_to_kw": 5, "price": 14}, {"up_to_kw": 10, "price": 24}]
TIERS = [{"up_to_kw": 4, "price_per_kw": 10}, {"price_per_kw": 6}]


def meter(peaks=(), base_kw=0.0, start="2023-06-01", end="2023-07-01", minutes=15):
    """The meter's kW: June by default, which has 720 hours and starts on a Thursday."""
    times = pd.date_range(start, end, freq=f"{minutes}min", tz="Europe/Berlin", inclusive="left")
    kw = pd.Series(float(base_kw), times)
    for time, value in dict(peaks).items():
        kw.loc[time] = value
    return kw


def ledger_for(kw, spot=0.0, **keys):
    tariff = Tariff.model_validate({"buy": 0.0, **keys})
    minutes = int((kw.index[1] - kw.index[0]).total_seconds() // 60)
    prices = tariff.contract_prices(kw.index, minutes, spot + np.zeros(len(kw)))
    return Ledger(tariff, kw.index, minutes, *prices, idle_kw=kw.to_numpy())


def settle(ledger, kw, rows=None, block=None):
    rows = np.arange(len(kw)) if rows is None else rows
    net_kw = kw.to_numpy()[rows]
    return ledger.settle(
        rows, 0 * rows if block is None else block, net_kw.clip(0), (-net_kw).clip(0)
    )


def bill(kw, **keys):
    return pytest.approx(sum(part.sum() for part in settle(ledger_for(kw, **keys), kw)))


SPIKES = {
    "2023-06-01 10:00": 12,
    "2023-06-01 18:00": 8,
    "2023-06-03 18:15": 10,  # a Saturday
    "2023-06-08 17:45": 9,  # a holiday in Bavaria
    "2023-06-09 21:00": 11,
}
EVENINGS = {"days": "mon-fri", "hours": "16:00-21:00"}


@pytest.mark.parametrize(
    ("charge", "expected"),
    [
        ({"price_per_kw": 2}, 24),
        ({"price_per_kw": 2, "minutes": 60}, 2 * (12 + 1 + 1 + 1) / 4),
        ({"price_per_kw": 2, **EVENINGS}, 18),
        ({"price_per_kw": 2, "periods": [{"hours": "17:00-18:00"}, {"days": "sat"}]}, 20),
        ({"price_per_kw": 2, "minimum_kw": 20}, 40),
        ({"price_per_kw": 2, "minimum_kw": 20, "months": "jul-sep"}, 0),
        ({"price_per_kw": 2, "highest_days": 3}, 2 * (12 + 11 + 10) / 3),
        ({"tiers": TIERS}, 4 * 10 + 8 * 6),
        ({"steps": STEPS}, 24),
        ({"steps": STEPS, "minutes": 60}, 14),
        ({"steps": STEPS, "months": "jan"}, 0),
    ],
)
def test_a_demand_charge(charge, expected):
    assert bill(meter(SPIKES, 1), demand=[charge]) == expected


def test_a_holiday_is_no_weekday_for_a_demand_charge():
    demand = [{"price_per_kw": 2, **EVENINGS}]
    assert bill(meter(SPIKES, 1), demand=demand, holidays="de-by") == 16


@pytest.mark.parametrize(("kw", "expected"), [(5 + 1e-12, 14), (5.001, 24)])
def test_a_step_includes_its_top(kw, expected):
    assert bill(meter(base_kw=kw), demand=[{"steps": STEPS}]) == expected


def test_windows_follow_the_clock_and_do_not_slide():
    kw = meter({"2023-06-05 10:45": 8, "2023-06-05 11:00": 8}, start="2023-05-31 23:30")
    assert bill(kw, demand=[{"price_per_kw": 1, "minutes": 60}]) == 2


def test_the_hour_that_comes_twice_is_two_windows():
    kw = meter(start="2023-10-01", end="2023-11-01")
    kw.iloc[np.flatnonzero((kw.index.day == 29) & (kw.index.hour == 2))[:4]] = 8
    assert bill(kw, demand=[{"price_per_kw": 1, "minutes": 60}], fixed_per_day=1) == 8 + 31


def test_each_month_of_each_block_has_its_own_peak():
    kw = meter({"2023-06-02 10:00": 4, "2023-06-20 10:00": 6, "2023-07-09 10:00": 5}, end="2023-08")
    ledger, rows = ledger_for(kw, demand=[{"price_per_kw": 3}]), np.arange(len(kw))
    block = (rows >= 10 * 96).astype(int)
    peaks = ledger.monthly_peaks(rows, block, kw.to_numpy())
    assert peaks.billed_kw.tolist() == [[4], [6], [5]]
    assert peaks.cost[:, 0] == pytest.approx([12 / 3, 18 * 2 / 3, 15])
    assert np.bincount(block, settle(ledger, kw, rows, block).demand) == pytest.approx([4, 27])


def test_a_part_month_pays_its_part_and_a_gap_changes_nothing():
    keys = {"fixed_per_month": 12, "demand": [{"price_per_kw": 3}]}
    assert bill(meter(base_kw=2, end="2023-06-11"), **keys) == (12 + 6) / 3
    kw = meter(base_kw=2)
    parts = settle(ledger_for(kw, **keys), kw, np.r_[:100, 900 : len(kw)])
    assert (parts.demand.sum(), parts.fixed.sum()) == pytest.approx((6, 12))


@pytest.mark.parametrize(("minimum", "fixed"), [(80, 10), (100, 25)])
def test_a_minimum_tops_up_all_the_other_charges(minimum, fixed):
    kw, demand = meter(base_kw=1), [{"price_per_kw": 3}]
    ledger = ledger_for(kw, buy=0.1, fixed_per_month=10, minimum_per_month=minimum, demand=demand)
    assert [part.sum() for part in settle(ledger, kw)] == pytest.approx([72, 3, fixed])


def test_a_minimum_for_each_day():
    assert bill(meter(), minimum_per_day=0.5) == 15


@pytest.mark.parametrize(
    ("netting", "expected"),
    [
        (None, 8 * 0.3 - 7 * 0.1),
        ("15min", 8 * 0.3 - 7 * 0.1),
        ("hour", 7 * 0.3 - 6 * 0.1),
        ("day", 5 * 0.3 - 4 * 0.1),
        ("month", 1 * 0.3),
    ],
)
def test_netting(netting, expected):
    kwh = {"06-05 10:00": 3, "06-05 10:30": -1, "06-05 11:00": -6, "06-06 10:00": 5}
    kw = meter({f"2023-{time}": 4 * value for time, value in kwh.items()})
    assert bill(kw, buy=0.3, sell=0.1, netting=netting) == expected


def test_each_band_nets_on_its_own():
    kw = meter({"2023-06-05 12:00": -5, "2023-06-06 12:00": 1, "2023-06-05 02:00": 3}, minutes=60)
    buy = {"default": 0.3, "bands": [{"hours": "00:00-06:00", "price": 0.2}]}
    assert bill(kw, buy=buy, sell=0.1, netting="month") == 3 * 0.2 - 4 * 0.1


def test_netting_on_a_spot_price_cancels_the_surcharge():
    kw = meter({"2023-06-05 12:00": -5, "2023-06-05 18:00": 3}, minutes=60)
    spot = np.where(kw.index.hour == 18, 0.2, 0.04)
    prices = {"buy": {"series": "spot", "add": 0.1}, "sell": {"series": "spot"}}
    assert bill(kw, spot=spot, netting="month", **prices) == 3 * 0.2 - 5 * 0.04


@pytest.mark.parametrize(("winter_kwh", "year", "kwh_worth"), [(50, 6, 0.3), (10, -2, 0.1)])
def test_a_month_nets_against_the_rest_of_its_year(winter_kwh, year, kwh_worth):
    kw = meter({"2023-06-05 12:00": -30, "2023-11-05 12:00": winter_kwh}, end="2023-12", minutes=60)
    ledger = ledger_for(kw, buy=0.3, sell=0.1, netting="year")
    months = np.asarray(kw.index.month - 6, dtype=np.int64)
    assert settle(ledger, kw).energy.sum() == pytest.approx(year)
    assert settle(ledger, kw, block=months).energy.sum() == pytest.approx(year)
    june, more = np.flatnonzero(months == 0), kw + (kw < 0)
    added = settle(ledger, more, june).energy.sum() - settle(ledger, kw, june).energy.sum()
    assert added == pytest.approx(kwh_worth)


@pytest.mark.parametrize(
    ("limit", "first_kwh"),
    [({"above_kwh": 500}, 500), ({"above_kwh_per_day": 10}, 300), ({"above_kwh_per_kw": 80}, 400)],
)
def test_energy_tiers(limit, first_kwh):
    buy = {"default": 0.1, "tiers": [{"price": 0.2, **limit}]}
    kw = meter({"2023-06-05 12:00": 5}, base_kw=1)
    assert bill(kw, buy=buy) == first_kwh * 0.1 + (721 - first_kwh) * 0.2


def test_each_band_has_its_share_of_every_tier():
    night = {"hours": "00:00-06:00", "price": 0.1, "tiers": [{"above_kwh": 360, "price": 0.12}]}
    buy = {"default": 0.2, "tiers": [{"above_kwh": 360, "price": 0.3}], "bands": [night]}
    assert bill(meter(base_kw=1), buy=buy) == 90 * (0.1 + 0.12) + 270 * (0.2 + 0.3)


def test_tiers_count_what_is_left_after_netting():
    buy = {"default": 0.1, "tiers": [{"above_kwh": 500, "price": 0.2}]}
    kw = meter({"2023-06-05 12:00": -119}, base_kw=1, minutes=60)
    assert bill(kw, buy=buy, netting="month") == 500 * 0.1 + 100 * 0.2


def test_a_cap_holds_the_whole_price_and_a_selling_price_that_follows_it():
    tariff = Tariff(buy={"series": "spot", "percent": 120, "cap": 1}, sell={"series": "buy"})
    buy, sell = tariff.prices(meter().index[:3], 15, np.array([0.1, 0.5, np.nan]))
    np.testing.assert_allclose([buy, sell], [[0.22, 1, np.nan]] * 2)


@pytest.mark.parametrize(("netting", "expected"), [("hour", 0.1), ("month", 0.3)])
def test_agents_see_what_an_export_is_worth_after_netting(netting, expected):
    _, sell = Tariff(buy=0.3, sell=0.1, netting=netting).prices(meter().index, 15, {})
    assert set(sell) == {expected}


def test_a_window_that_does_not_fit_the_data():
    coarse = ledger_for(meter(minutes=60), demand=[{"price_per_kw": 1, "minutes": 15}])
    assert "15 minutes, but the data's step is 60" in coarse.warnings[0]
    assert not ledger_for(meter(minutes=60), demand=[{"price_per_kw": 1}]).warnings
    with pytest.raises(ValueError, match="no whole number of the data's 10-minute steps"):
        ledger_for(meter(minutes=10), netting="15min").check_windows()


@pytest.mark.parametrize(
    ("charge", "billed_kw", "free_kw"),
    [
        ({"price_per_kw": 2, "minimum_kw": 2.5}, [1, 3], [2.5, 3]),
        ({"tiers": TIERS}, [1, 4], [1, 4]),
        ({"steps": STEPS}, [1, 5, 6], [5, 5, np.inf]),
    ],
)
def test_the_demand_that_costs_no_more(charge, billed_kw, free_kw):
    (charge,) = Tariff(buy=0, demand=charge).demand
    assert charge.free_until_kw(np.array(billed_kw)).tolist() == free_kw


def test_the_running_meter_ends_each_month_at_the_settled_peaks():
    kw = meter(end="2023-08", minutes=30)
    kw += np.random.default_rng(0).gamma(2, size=len(kw))
    demand = [
        {"tiers": TIERS, "months": "jun"},
        {"steps": STEPS, "minutes": 60, "highest_days": 3},
        {"price_per_kw": 2, "minimum_kw": 3, **EVENINGS},
    ]
    ledger, rows = ledger_for(kw, demand=demand), np.arange(len(kw))
    settled = ledger.monthly_peaks(rows, 0 * rows, kw.to_numpy())
    running, added = (ledger.tables, peaks.new_peaks(ledger.tables, 1), 0), 0.0
    for month, month_rows in enumerate(np.split(rows, [30 * 48])):
        assert not any(peaks.billed_kw(*running, month_rows[0], charge) for charge in range(3))
        for row in month_rows:
            added += peaks.record_import(*running, row, kw.iloc[row])
        so_far_kw = [peaks.billed_kw(*running, row, charge) for charge in range(3)]
        assert so_far_kw == pytest.approx(np.nan_to_num(settled.billed_kw[month]))
    assert added == pytest.approx(settled.cost.sum() - 2 * (14 + 6))


def test_the_import_that_is_free_under_a_mean_of_days():
    kw = meter(minutes=60)
    demand = [{"steps": STEPS, "highest_days": 3}, {"price_per_kw": 1, "highest_days": 3}]
    ledger = ledger_for(kw, demand=demand)
    running = (ledger.tables, peaks.new_peaks(ledger.tables, 1), 0)
    for day, peak_kw in enumerate([3.0, 2.0, 6.0]):
        peaks.record_import(*running, 24 * day, peak_kw)
    # The step allows 15 kW over three days: 6 kW, and two more days at 4.5 kW.
    assert [peaks.free_import_kw(*running, 72, charge) for charge in (0, 1)] == pytest.approx(
        [4.5, 2]
    )
    for known, free_kw in (([3, 2, 6], [4.5, 2]), (4, [5, 4]), ([], [5, 0])):
        assert [c.free_import_kw(known) for c in ledger.tariff.demand] == pytest.approx(free_kw)
