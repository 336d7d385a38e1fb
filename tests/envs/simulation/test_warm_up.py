"""A battery that runs on: exact worth, fair edges, and folds that hold nothing twice."""

import gymnasium
import numpy as np
import pytest

from sites import BANDED, SPOT, make_frame, make_scenario, measured_site
from wattsweep_agents.optimum.optimal import OptimalPolicy, linear_dispatch
from wattsweep_agents.rule_based.rules import Idle, RulePolicy, SelfConsumption, TimeOfUse
from wattsweep_envs import InputError
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.simulation.operation import operate
from wattsweep_envs.simulation.warm_up import with_warm_up

IDLE, SELF_USE, TIME_OF_USE = (
    RulePolicy(r, r.Params()) for r in (Idle, SelfConsumption, TimeOfUse)
)


def random_site(seed, **keys):
    random = np.random.default_rng(seed)
    battery = {
        "capacity_kwh": random.uniform(3, 30),
        "power_kw": random.uniform(1, 8),
        "soc_min": 0.1,
        "soc_max": 0.95,
        "soc_initial": random.uniform(0.1, 0.95),
        "charge_from_grid": bool(seed % 4),
        "discharge_to_grid": bool(seed % 2),
        "wear": {"cost_per_kwh": 0.03 * (seed % 3)},
    }
    grid = {"import_limit_kw": 3, "export_limit_kw": 1.5} if seed % 5 < 2 else {}
    frame = make_frame(seed=seed).assign(spot=lambda frame: frame["spot"] - 0.03)
    tariff = SPOT if seed % 3 else BANDED
    return make_scenario(frame, battery=battery, grid=grid, tariff=tariff, control={}, **keys)


def random_commands(scenario, seed):
    table = np.random.default_rng(seed).uniform(-0.3, 1.3, (len(scenario.observed), 6))
    table[:, 4:] *= 6
    return lambda rows, soc, peaks_kw: Command(*table[rows].T)


@pytest.mark.parametrize("seed", range(8))
def test_the_slices_find_the_optimum_of_the_linear_programme(seed):
    scenario = random_site(seed)
    blocks = scenario.blocks("all")
    bill = OptimalPolicy().dispatch(scenario, blocks).bill.sum()
    assert bill == pytest.approx(linear_dispatch(scenario, blocks).bill.sum(), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "converters", [{}, {"inverter": {"rated_kw": 8}}], ids=["linear", "curved"]
)
def test_no_command_breaks_a_limit_or_beats_the_optimum(seed, converters):
    scenario = random_site(seed, converters=converters)
    plant, blocks = scenario.plant, scenario.blocks("train")
    ceiling = OptimalPolicy().dispatch(scenario, blocks).block_bills
    commander = random_commands(scenario, seed)
    dispatch = with_warm_up(scenario, blocks, lambda runs: operate(scenario, runs, commander))
    assert (-plant.discharge_kw <= dispatch.power_kw).all()
    assert (dispatch.power_kw <= plant.charge_kw).all()
    assert ((plant.soc_min <= dispatch.soc) & (dispatch.soc <= plant.soc_max)).all()
    assert (dispatch.export_kw <= plant.export_limit_kw).all()
    assert (dispatch.import_kw[dispatch.power_kw > 1e-9] <= plant.import_limit_kw + 1e-9).all()
    for other in (dispatch, *(p.dispatch(scenario, blocks) for p in (IDLE, SELF_USE))):
        assert (other.block_bills >= ceiling - 1e-6).all()


@pytest.mark.parametrize("policy", [SELF_USE, TIME_OF_USE])
def test_the_shortfalls_of_blocks_add_up_to_that_of_an_unbroken_run(policy):
    scenario = make_scenario(control={}, split={"kind": "in-sample"})

    def shortfall(split):
        blocks = scenario.blocks(split)
        return (
            policy.dispatch(scenario, blocks).bill - OptimalPolicy().dispatch(scenario, blocks).bill
        ).sum()

    assert shortfall("test") == pytest.approx(shortfall("all"), abs=0.01)


def test_a_held_out_week_starts_from_the_charge_of_the_days_before():
    scenario = make_scenario(control={})
    dispatch = TIME_OF_USE.dispatch(scenario, scenario.blocks("validation"))
    whole = TIME_OF_USE.dispatch(scenario, scenario.blocks("all"))
    assert dispatch.start_soc[0] > 0.4
    assert dispatch.soc == pytest.approx(whole.soc[np.isin(whole.rows, dispatch.rows)])
    assert IDLE.dispatch(scenario, scenario.blocks("validation")).carried == pytest.approx([0])


def test_no_validation_bill_depends_on_a_test_row():
    frame, keys = make_frame(), {"control": {}, "split": {"kind": "chronological"}}
    changed = frame.copy()
    changed.iloc[-7 * 24 :, 0] *= 5
    bills = [
        TIME_OF_USE.dispatch(scenario, scenario.blocks("validation")).bill.sum()
        for scenario in (make_scenario(frame, **keys), make_scenario(changed, **keys))
    ]
    assert bills[0] == bills[1]


def test_folds_test_every_block_but_the_validation_ones_once():
    scenario = make_scenario(weeks=11, control={})
    folds = [scenario, *map(scenario.fold, scenario.folds)]
    starts = [
        {s: {rows[0] for rows in d.blocks(s)} for s in ("train", "validation", "test")}
        for d in folds
    ]
    assert all(each["validation"] == starts[0]["validation"] for each in starts)
    assert all(not each["train"] & each["test"] for each in starts)
    tested = sorted(start for each in starts for start in each["test"])
    assert tested == sorted(starts[0]["train"] | starts[0]["test"])
    assert make_scenario().folds == ()


def test_rows_from_a_date_are_one_run_of_plain_money():
    scenario = make_scenario(weeks=7, control={}, split={"test_from": "2023-04-12"})
    (rows,) = scenario.blocks("test")
    assert str(scenario.timeline.times[rows[0]]) == "2023-04-12 00:00:00+02:00"
    assert max(b[-1] for s in ("train", "validation") for b in scenario.blocks(s)) < rows[0]
    dispatch = TIME_OF_USE.dispatch(scenario, (rows,))
    money = dispatch.import_kw * scenario.timeline.buy[rows] - dispatch.export_kw * 0.05
    assert dispatch.bill.sum() == pytest.approx(money.sum())
    assert dispatch.soc_before(scenario.plant)[0] == 0
    with pytest.raises(InputError, match="Give an earlier date"):
        make_scenario(control={}, split={"test_from": "2030-01-01"}).blocks("test")


def test_the_environment_carries_commands_out_as_scoring_does():
    scenario = make_scenario(step_minutes=15, control={"minutes": 60})
    env = gymnasium.make(
        "wattsweep/Battery-v1", scenario=scenario, split="all", observation=["load"], episode_days=2
    )
    env.reset(options={"episode": 0, "soc": 0.0})
    steps = [env.step(np.zeros(1, np.float32)) for _ in range(48)]
    scored = SELF_USE.dispatch(scenario, scenario.blocks("all"))
    assert sum(step[4]["bill"] for step in steps) == pytest.approx(scored.bill[: 48 * 4].sum())
    hourly_kw = scenario.timeline.load_kw[: 48 * 4].reshape(48, 4).mean(axis=1)
    assert [step[0][0] for step in steps] == pytest.approx(hourly_kw)


@pytest.mark.parametrize(
    ("site", "bills"),
    [
        ("home", [869.22, 463.66, 273.44]),
        ("business", [1293.32, -137.39, -656.77]),
        ("farm", [1029.94, -91.06, -647.75]),
        ("minutes", [571.39, 319.67]),
    ],
)
def test_the_bills_of_measured_sites(site, bills):
    scenario = measured_site(f"installed/{site}")
    for policy, bill in zip((IDLE, SELF_USE, OptimalPolicy()), bills, strict=False):
        assert policy.dispatch(scenario, scenario.blocks("all")).bill.sum() == pytest.approx(
            bill, abs=0.05
        )


def test_the_optimum_gains_nothing_at_the_edges_where_selling_pays_more_than_buying():
    sell = {"default": 0.07, "bands": [{"hours": "16:00-19:00", "price": 0.9}]}
    battery = {"discharge_to_grid": True, "wear": {"cost_per_kwh": 0.5}}
    keys = {"tariff": BANDED | {"sell": sell}, "split": {"kind": "in-sample"}}
    scenario = make_scenario(control={}, battery=battery, **keys)

    def saving(split):
        idle, optimal = (
            p.dispatch(scenario, scenario.blocks(split)) for p in (IDLE, OptimalPolicy())
        )
        return idle.bill.sum() - optimal.bill.sum()

    assert saving("test") == pytest.approx(saving("all"), rel=0.03)
