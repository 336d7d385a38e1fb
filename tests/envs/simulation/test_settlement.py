"""Every way of running a scenario pays the whole bill."""

import json

import numpy as np
import pytest

from sites import BANDED, make_frame, make_scenario
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.scenarios.scenario import load_scenario
from wattsweep_envs.simulation.operation import operate
from wattsweep_envs.simulation.rollout import rollout
from wattsweep_envs.simulation.warm_up import with_warm_up
from wattsweep_envs.support.errors import InputError

DEMAND = {"buy": 0.1, "fixed_per_month": 12, "demand": [{"price_per_kw": 10, "minimum_kw": 0.5}]}
HOLD = Command(1.0, 0.0, 0.0, 1.0, 0.0, 50.0)


@pytest.fixture(scope="module")
def half_year():
    """1 kW from March to September, and 3 kW for an hour on 10 June."""
    frame = make_frame(weeks=27).assign(load=1.0, pv=0.0)
    frame.loc["2023-06-10 12:00", "load"] = 3.0
    return make_scenario(frame, tariff=DEMAND, control={})


def test_a_held_out_month_pays_its_own_peak_and_nothing_for_its_warm_up(half_year):
    (june,) = blocks = half_year.blocks("validation")
    assert (half_year.block_name, len(june)) == ("month", 720)
    dispatch = with_warm_up(
        half_year, blocks, lambda runs: operate(half_year, runs, lambda *_: HOLD)
    )
    expected = {"energy": 72.2, "demand": 30, "fixed": 12, "wear": 0}
    assert dispatch.bill_parts == pytest.approx(expected)
    assert dispatch.block_bills == pytest.approx([114.2])
    assert dispatch.import_cap_kw.tolist() == [50] * 720


def test_a_commander_knows_the_free_import_of_its_month(half_year):
    seen = {}

    def commander(rows, soc, peaks_kw):
        seen[f"{half_year.timeline.times[rows[0]]:%m-%d %H}"] = peaks_kw[0, 0]
        return HOLD

    (june,) = half_year.blocks("validation")
    operate(half_year, (np.arange(june[0], june[-1] + 3),), commander)
    times = ["06-01 00", "06-01 01", "06-10 12", "06-10 13", "06-30 23", "07-01 00", "07-01 01"]
    assert [seen[time] for time in times] == [0.5, 1, 1, 3, 3, 0.5, 1]


def test_netting_and_fixed_charges_count_without_control():
    frame = make_frame(1).assign(load=1.0, pv=0.0)
    frame.loc["2023-03-06 12:00", "pv"] = 30.0
    tariff = {"buy": 0.3, "sell": 0.1, "netting": "day", "fixed_per_day": 1}
    scenario = make_scenario(frame, tariff=tariff)
    idle = rollout(scenario.timeline, scenario.plant, (np.arange(48),), lambda _, soc: 0 * soc)
    assert idle.bill.sum() == pytest.approx(24 * 0.3 - 6 * 0.1 + 2)


def test_demand_charges_need_control():
    with pytest.raises(InputError, match="demand charges need control"):
        make_scenario(weeks=1, tariff=DEMAND)


def test_each_rule_of_the_bill_changes_the_fingerprint():
    rules = [
        {},
        {"netting": "month"},
        {"netting": "month", "sell": 0.06},
        {"fixed_per_month": 1},
        {"minimum_per_month": 1},
        {"demand": {"price_per_kw": 1}},
        {"demand": {"price_per_kw": 2}},
    ]
    scenarios = [make_scenario(weeks=1, tariff=BANDED | keys, control={}) for keys in rules]
    assert len({scenario.fingerprint["tariff"] for scenario in scenarios}) == len(rules)


def test_a_rate_replaces_a_presets_tariff_and_its_warnings_are_the_scenarios(tmp_path):
    rate = {"energyratestructure": [[{"rate": 0.1}]], "demandreactivepowercharge": 1}
    (tmp_path / "rate.json").write_text(json.dumps(rate))
    scenario = load_scenario({"preset": "demo", "tariff": {"urdb": "rate.json"}}, folder=tmp_path)
    assert set(scenario.timeline.buy) == {0.1}
    assert any("reactive power" in warning for warning in scenario.warnings)
