"""What every agent promises."""

import json
from functools import cache

import numpy as np
import pytest

from sites import BANDED, SPOT, make_frame, make_scenario
from wattsweep.sweep.plan import Contender
from wattsweep.sweep.spec import AgentEntry
from wattsweep_agents import find_agent, load_policy
from wattsweep_agents.deployment.bundle import Bundle, write_bundle

BUDGETS = {
    "idle": {},
    "self-consumption": {},
    "time-of-use": {},
    "schedule": {},
    "mpc": {},
    "sdp": {},
    "q-learning": {"episodes": 2000},
    "td-lambda": {"episodes": 2000},
    "ppo": {"steps": 4000},
    "sac": {"steps": 1500},
    "ddpg": {"steps": 1500},
    "rllib": {"steps": 300},
}
BATTERY = {"charge_power_kw": 3, "discharge_power_kw": 4, "soc_min": 0.1}
SCENARIOS = {
    "spot": make_scenario(tariff=SPOT, battery=BATTERY),
    "banded": make_scenario(tariff=BANDED, battery=BATTERY),
}
SCENARIO = SCENARIOS["spot"]
every_agent = pytest.mark.parametrize("name", BUDGETS)


def new(name, scenario=SCENARIO, seed=1):
    agent = find_agent(name)
    return agent(scenario, agent.Params(**BUDGETS[name]), seed)


def train(agent):
    agent.train()
    policy = agent.policy()
    agent.close()
    return policy


@cache
def trained(name, tariff="spot"):
    return train(new(name, SCENARIOS[tariff]))


def powers(policy, scenario=SCENARIO):
    return policy.dispatch(scenario, scenario.blocks("validation")).power_kw


@every_agent
def test_its_search_space_holds_only_valid_parameters(name):
    agent = find_agent(name)
    entry = AgentEntry(params=dict(agent.search_space))
    probes = Contender(name, name, "site", entry).probes()
    assert agent.name == name
    assert all(agent.Params(**params.model_dump(mode="json")) == params for params in probes)


# RLlib's own algorithms resume with new episodes.
@pytest.mark.parametrize("name", [name for name in BUDGETS if name != "rllib"])
def test_training_in_rounds_with_a_restore_between_equals_an_unbroken_run(name, tmp_path):
    first, second = new(name), new(name)
    first.train(0.3)
    first.train(0.5)
    first.save(tmp_path)
    first.close()
    second.restore(tmp_path)
    np.testing.assert_array_equal(powers(train(second)), powers(trained(name)))


@every_agent
def test_held_out_weeks_leave_no_trace_in_the_policy(name):
    frame = make_frame()
    held_out = np.concatenate([*SCENARIO.blocks("validation"), *SCENARIO.blocks("test")])
    frame.loc[SCENARIO.timeline.times[held_out]] *= 7
    other_world = make_scenario(frame, tariff=SPOT, battery=BATTERY)
    np.testing.assert_array_equal(powers(train(new(name, other_world))), powers(trained(name)))


@every_agent
def test_it_does_not_beat_the_optimum(name):
    policies = (trained(name), find_agent("optimal")(SCENARIO, None, 0).policy())
    own, optimal = (p.dispatch(SCENARIO, SCENARIO.blocks("train")).block_bills for p in policies)
    assert (own >= optimal - 1e-6).all()


@every_agent
@pytest.mark.parametrize("tariff", SCENARIOS)
def test_its_bundle_acts_on_raw_history_as_the_scored_policy_did(name, tariff, tmp_path):
    scenario = SCENARIOS[tariff]
    write_bundle(tmp_path, trained(name, tariff), name, scenario, {})
    assert {path.suffix for path in tmp_path.iterdir()} <= {".json", ".onnx", ".csv", ".npz"}
    assert json.loads((tmp_path / "policy.json").read_text())["kind"] in ("onnx", "rule", "planner")
    scored = trained(name, tariff).dispatch(scenario, scenario.blocks("validation"))
    np.testing.assert_array_equal(powers(Bundle.read(tmp_path).policy, scenario), scored.power_kw)

    policy, frame = load_policy(tmp_path), scenario.frame
    for place in range(1, len(scored.rows), 13):
        row = scored.rows[place]
        history = frame[["load", "pv"]].iloc[: row + 1].tz_convert("UTC")
        published = frame["spot"].iloc[: scenario.timeline.published_until[row]]
        power_kw = policy.act(history, scored.soc[place - 1], published)
        assert power_kw == pytest.approx(scored.power_kw[place], abs=1e-4)
