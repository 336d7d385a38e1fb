"""What every agent promises on a scenario with `control`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from sites import SPOT, make_frame, make_scenario
from wattsweep_agents import find_agent, load_policy
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_agents.deployment.live_inputs import read_peaks
from wattsweep_agents.optimum.optimal import OptimalPolicy
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.plant.sending import as_sent
from wattsweep_envs.simulation.operation import command_table
from wattsweep_envs.support.jit import interpreted

FRAME = make_frame(weeks=6, step_minutes=30)
FRAME["pv_forecast"] = FRAME["pv"] * np.random.default_rng(0).uniform(0.9, 1.5, len(FRAME))
DEMAND = [
    {"price_per_kw": 9, "hours": "16:00-21:00", "minutes": 60},
    {
        "highest_days": 3,
        "minutes": 60,
        "steps": [{"up_to_kw": 2, "price": 5}, {"up_to_kw": 4, "price": 9}, {"price": 20}],
    },
]
ENTRIES = {
    "idle": ("idle", "energy", {}),
    "self-consumption": ("self-consumption", "energy", {}),
    "time-of-use": ("time-of-use", "energy", {}),
    "schedule": ("schedule", "energy", {}),
    "timer": ("timer", "energy", {}),
    "thresholds": ("thresholds", "energy", {}),
    "storage-value": ("storage-value", "energy", {"updates": 60, "networks": 2}),
    "mpc": ("mpc", "energy", {"scenarios": 3}),
    "sdp": ("sdp", "energy", {}),
    "q-learning": ("q-learning", "energy", {"episodes": 2000}),
    "td-lambda in kW": (
        "td-lambda",
        "energy",
        {"episodes": 200, "update": "all", "action_mode": "offset"},
    ),
    "guided table": ("q-learning", "energy", {"episodes": 2000, "guide": "sdp"}),
    "direct": ("direct", "energy", {"updates": 20}),
    "guided direct": (
        "direct",
        "energy",
        {"updates": 20, "guide": "mpc", "guide_params": {"scenarios": 3}},
    ),
    "guided ppo": ("ppo", "energy", {"steps": 4000, "guide": "sdp"}),
    "sac with targets": ("sac", "energy", {"steps": 1500, "action_mode": "target"}),
    "ddpg in kW": ("ddpg", "energy", {"steps": 1500, "action_mode": "absolute"}),
    "peak-shaving": ("peak-shaving", "demand", {}),
    "sdp under caps": ("sdp", "demand", {}),
    "table that moves the cap": (
        "q-learning",
        "demand",
        {"episodes": 500, "action_mode": "cap", "observation": ["headroom", "soc"]},
    ),
    "guided rllib under caps": ("rllib", "demand", {"steps": 300, "guide": "sdp"}),
    "guided direct under caps": ("direct", "demand", {"updates": 20, "guide": "sdp"}),
}
every_entry = pytest.mark.parametrize("entry", ENTRIES)


def site(tariff, frame=None):
    """Two half hours to a command; under demand charges, five months of hours."""
    keys = {"battery": {"charge_power_kw": 3, "discharge_power_kw": 4, "soc_min": 0.1}}
    if tariff == "demand":
        frame = make_frame(weeks=23, start="2023-02-27") if frame is None else frame
        return make_scenario(frame, tariff=SPOT | {"demand": DEMAND}, control={}, **keys)
    keys["series"] = {"pv_forecast": {"file": "forecast.csv", "published": "18:00"}}
    frame = FRAME if frame is None else frame
    return make_scenario(frame, step_minutes=30, tariff=SPOT, control={"minutes": 60}, **keys)


SITES = {tariff: site(tariff) for tariff in ("energy", "demand")}


def new(entry, scenario=None):
    name, tariff, params = ENTRIES[entry]
    return find_agent(name)(scenario or SITES[tariff], find_agent(name).Params(**params), 1)


def train(agent):
    agent.train()
    policy = agent.policy()
    agent.close()
    return policy


@cache
def trained(entry):
    return train(new(entry))


def commands(policy, scenario, rows):
    rows, soc = np.repeat(rows, 5), np.tile(np.linspace(0.1, 1, 5), len(rows))
    commander = policy.commander(scenario.observed, scenario.per_command.plant)
    free_kw = np.full((len(rows), len(scenario.spec.tariff.demand)), 1.5)
    return command_table(scenario.observed, rows, commander(rows, soc, free_kw))


@every_entry
def test_no_command_changes_with_what_is_not_known_at_its_start(entry):
    tariff, random = ENTRIES[entry][1], np.random.default_rng(0)
    scenario = SITES[tariff]
    for row in (249, 400, 691):
        frame, times = scenario.frame.copy(), scenario.observed.times
        frame.loc[times[row] :, ["load", "pv"]] = random.uniform(
            0, 9, (len(frame[times[row] :]), 2)
        )
        frame.loc[times[scenario.observed.published_until[row]] :, "spot"] *= 5
        if "pv_forecast" in frame:
            unissued = times[row].normalize() + pd.DateOffset(days=1 + (times[row].hour >= 18))
            frame.loc[unissued:, "pv_forecast"] = 9.0
        own, other = (
            commands(trained(entry), world, [row]) for world in (scenario, site(tariff, frame))
        )
        np.testing.assert_allclose(own, other, atol=1e-9)


@every_entry
def test_its_bundle_commands_a_live_site_as_the_scored_policy_did(entry, tmp_path):
    scenario = SITES[ENTRIES[entry][1]]
    write_bundle(tmp_path, trained(entry), ENTRIES[entry][0], scenario, {})
    assert {path.suffix for path in tmp_path.iterdir()} <= {".json", ".onnx", ".csv", ".npz"}
    policy, frame, rows = (
        load_policy(tmp_path),
        scenario.per_command.frame,
        np.array([340, 403, 450]),
    )
    peaks = [1.5, [1.5] * 3] if scenario.spec.tariff.demand else None
    free_kw = read_peaks(peaks, scenario.spec.tariff.demand)[None]
    commander = trained(entry).commander(scenario.observed, plant := scenario.per_command.plant)
    for row in rows:
        scored = commander(np.array([row]), np.array([0.4]), free_kw)
        with interpreted():
            wish = Command(*command_table(scenario.observed, [row], scored)[0])
            sent = as_sent(plant, wish, 0.4, scenario.observed.sell[row])
        forecasts = frame.filter(["pv_forecast"]) if "pv_forecast" in frame else None
        live = policy.command(
            frame[["load", "pv"]][:row], 0.4, frame["spot"], peaks=peaks, forecasts=forecasts
        )
        fields = [getattr(live, name) for name in Command._fields]
        assert [np.inf if v is None else v for v in fields] == pytest.approx(list(sent), abs=1e-5)


@every_entry
def test_it_does_not_beat_the_optimum(entry):
    scenario = SITES[ENTRIES[entry][1]]
    own, optimal = (
        p.dispatch(scenario, scenario.blocks("validation"))
        for p in (trained(entry), OptimalPolicy())
    )
    assert (own.block_bills >= optimal.block_bills - 1e-6).all()


@pytest.mark.parametrize(
    "entry", ["direct", "storage-value", "guided table", "sdp under caps", "peak-shaving"]
)
def test_a_restore_between_rounds_changes_nothing(entry, tmp_path):
    first, second, scenario = new(entry), new(entry), SITES[ENTRIES[entry][1]]
    first.train(0.4)
    first.save(tmp_path)
    second.restore(tmp_path)
    rows = np.arange(340, 364)
    np.testing.assert_array_equal(
        *(commands(p, scenario, rows) for p in (train(second), trained(entry)))
    )


@pytest.mark.parametrize("entry", ["guided direct", "storage-value", "peak-shaving"])
def test_held_out_blocks_leave_no_trace_in_the_policy(entry):
    tariff = ENTRIES[entry][1]
    scenario, frame = SITES[tariff], SITES[tariff].frame.copy()
    held_out = np.concatenate([*scenario.blocks("validation"), *scenario.blocks("test")])
    frame.loc[scenario.timeline.times[held_out]] *= 7
    policies, rows = (train(new(entry, site(tariff, frame))), trained(entry)), np.arange(340, 364)
    np.testing.assert_array_equal(*(commands(policy, scenario, rows) for policy in policies))


@pytest.mark.parametrize("entry", [e for e in ENTRIES if ENTRIES[e][1] == "demand"])
def test_under_demand_charges_it_beats_the_rules_that_ignore_them(entry):
    scenario = SITES["demand"]
    own, *rules = (
        policy.dispatch(scenario, scenario.blocks("validation")).bill.sum()
        for policy in map(trained, (entry, "self-consumption", "time-of-use"))
    )
    assert own < min(rules)
