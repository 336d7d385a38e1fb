import json
import re

import numpy as np
import pandas as pd
import pytest

from sites import make_frame, write_scenario
from wattsweep.data.checking import check_scenario
from wattsweep_envs import load_scenario
from wattsweep_envs.billing.tariff import Tariff
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate

FLAT = {"energyratestructure": [[{"rate": 0.1, "adj": 0.02, "unit": "kWh"}]]}
YEAR = pd.date_range("2023", "2024", freq="h", tz="America/Denver", inclusive="left")


@pytest.fixture
def read(tmp_path):
    def read(document, **keys):
        (tmp_path / "rate.json").write_text(json.dumps(document))
        return validate(Tariff, {"urdb": "rate.json", **keys}, "site.yaml", folder=tmp_path)

    return read


def test_every_hour_has_the_period_of_its_schedule(read):
    schedule = np.random.default_rng(0).integers(3, size=(2, 12, 4)).repeat(6, axis=2)
    rate = {
        "energyratestructure": [[{"rate": rate, "sell": rate / 2}] for rate in (0.1, 0.2, 0.4)],
        "demandratestructure": [[{"rate": 0}], [{"rate": 5}], [{"rate": 9, "adj": 1}]],
        "fueladjustmentsmonthly": [0.01] + [0] * 11,
    }
    for kind in ("energy", "demand"):
        rate[f"{kind}weekdayschedule"], rate[f"{kind}weekendschedule"] = schedule.tolist()
    tariff = read(rate)
    period = schedule[(YEAR.day_of_week >= 5).astype(int), YEAR.month - 1, YEAR.hour]
    buy, sell = tariff.prices(YEAR, 60, {})
    assert buy == pytest.approx(0.1 * 2**period + 0.01 * (YEAR.month == 1))
    assert sell == pytest.approx(0.05 * 2**period)
    per_kw = sum(charge.price_per_kw * charge.applies(YEAR) for charge in tariff.demand)
    assert (per_kw == 5 * period).all()


def test_a_rate_in_a_reply_becomes_keys_that_need_no_file(read):
    rate = {
        "energyratestructure": [[{"rate": 0.1, "max": 9, "unit": "kWh daily"}, {"rate": 0.2}]],
        "flatdemandstructure": [[{"rate": 13, "max": 100}, {"rate": 12}]],
        "flatdemandmonths": [0] * 12,
        "demandwindow": 30,
        "fixedchargefirstmeter": 120,
        "fixedchargeunits": "$/year",
        "mincharge": 0.4,
        "minchargeunits": "$/day",
        "dgrules": "Net Metering",
        "demandreactivepowercharge": 0.5,
    }
    tariff = read({"items": [rate]}, sell=0.03)
    tiers = [{"up_to_kw": 100, "price_per_kw": 13}, {"price_per_kw": 12}]
    assert tariff == Tariff(
        currency="USD",
        buy={"default": 0.1, "tiers": [{"above_kwh_per_day": 9, "price": 0.2}]},
        sell=0.03,
        netting="month",
        fixed_per_month=10,
        minimum_per_day=0.4,
        demand=[{"tiers": tiers, "minutes": 30}],
        left_out=tariff.left_out,
    )
    stored = Tariff.model_validate_json(tariff.model_dump_json())
    assert stored == tariff
    assert "reactive power" in stored.warnings[0]


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"lookbackpercent": 0.8}, "ratchet .lookbackpercent"),
        ({"demandratchetpercentage": [0] * 11 + [0.5]}, "ratchet .demandratchetpercentage"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure"),
        ({"flatdemandstructure": [[{"rate": 3}]], "flatdemandunit": "kVA"}, "demand in kVA"),
        ({"mincharge": 100, "minchargeunits": "$/year"}, "minimum charge in ./year"),
        ({"dgrules": "Buy All Sell All"}, "Buy All Sell All"),
        ({"energyratestructure": [[{"rate": 1, "max": 5, "unit": "kWh/hp"}, {}]]}, "kWh/hp"),
        ({"energyratestructure": [[{"rate": 1}], [{"rate": 2}]]}, "energyweekdayschedule"),
        ({"energyratestructure": [3]}, "not laid out as an OpenEI rate"),
        ({"energyratestructure": None}, "detail=full"),
        ({"items": [FLAT, FLAT]}, "holds 2 rates"),
    ],
)
def test_what_cannot_be_priced_is_refused_by_name(read, keys, named):
    with pytest.raises(InputError, match=named):
        read(FLAT | keys)


def test_a_ratchet_of_nothing_is_no_ratchet(read):
    assert read(FLAT | {"demandratchetpercentage": [0] * 12}) == Tariff(currency="USD", buy=0.12)


def test_a_charge_that_is_given_only_in_words_is_named(read):
    words = {"description": "Minimum charge of $90.", "demandattrs": [{"Ratchet": "80%"}]}
    ratchet, minimum = read(FLAT | words).warnings
    assert "ratchet" in ratchet
    assert "minimum charge" in minimum


def test_a_missing_file_or_a_second_price_is_refused(read):
    with pytest.raises(InputError, match="Check the path"):
        read(FLAT, urdb="other.json")
    with pytest.raises(InputError, match="Remove buy"):
        read(FLAT, buy=0.2)


def test_the_unit_of_eligibility_and_a_last_tier_of_max_0_change_no_price(read):
    tiers = [{"rate": 13, "max": 100}, {"rate": 12, "max": 0}]
    energy = [[{"rate": 0.1, "max": 500}, {"rate": 0.2, "max": 0}]]
    tariff = read(
        {"energyratestructure": energy, "flatdemandstructure": [tiers], "demandunits": "kVA"}
    )
    assert tariff.demand[0].cost(150.0) == 100 * 13 + 50 * 12
    assert [(tier.above_kwh, tier.price) for tier in tariff.buy.tiers] == [(500, 0.2)]


@pytest.mark.parametrize(
    ("rule", "keys", "pv_scale", "said"),
    [
        (None, {}, 1, "earn nothing here.* add `netting: year`"),
        (None, {}, 0.01, None),
        (None, {"sell": 0.04}, 1, None),
        (None, {"netting": "year"}, 1, None),
        ("Net Billing Instantaneous", {}, 1, None),
        ("Net Metering", {"sell": 0.04}, 1, "over for a year.* add `netting: year`"),
        ("Net Metering", {"netting": "month"}, 1, None),
    ],
)
def test_a_site_that_exports_hears_what_its_rate_leaves_open(tmp_path, rule, keys, pv_scale, said):
    (tmp_path / "rate.json").write_text(json.dumps(FLAT | {"dgrules": rule}))
    path = write_scenario(tmp_path, weeks=1, tariff={"urdb": "rate.json", **keys})
    frame = make_frame(1).rename_axis("time")
    frame.assign(pv=frame.pv * pv_scale).to_csv(tmp_path / "house.csv")
    for warnings in (load_scenario(path).warnings, check_scenario(path).warnings):
        about_the_rate = [warning for warning in warnings if "SAM" in warning]
        assert len(about_the_rate) == bool(said)
        assert not said or re.search(said, about_the_rate[0])
