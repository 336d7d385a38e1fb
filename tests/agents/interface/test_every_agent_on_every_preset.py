"""Every built-in agent trains and dispatches on a few days of every preset."""

from functools import cache

import numpy as np
import pytest

from wattsweep_agents.interface.registry import CEILING, agent_names, find_agent, is_built_in
from wattsweep_envs import InputError
from wattsweep_envs.environments.registration import PAPER_VIEWS
from wattsweep_envs.scenarios.scenario import load_scenario
from wattsweep_envs.scenarios.scenario_file import PRESETS, shipped

# Stock RLlib is slow to build, and has tests of its own.
AGENTS = [name for name in agent_names() if is_built_in(name) and name != "rllib"]
TINY_BUDGETS = {
    "episodes": 20,
    "updates": 5,
    "steps": 200,
    "envs": 4,
    "batch_size": 16,
    "hidden_size": 8,
}


@cache
def ten_days(preset):
    first = "2023-11" if "winter" in preset else "2023-06"
    split = {"block_days": 2} | ({"test_from": None} if "market" in preset else {})
    days = {"start": f"{first}-05", "end": f"{first}-14", "split": split}
    return load_scenario({"preset": preset, **days})


def dispatch(name, scenario, **params):
    agent_type = find_agent(name)
    budget = {key: n for key, n in TINY_BUDGETS.items() if key in agent_type.Params.model_fields}
    agent = agent_type(scenario, agent_type.Params(**budget, **params), 0)
    try:
        agent.train()
        return agent.policy().dispatch(scenario, scenario.blocks("test"))
    finally:
        agent.close()


@cache
def lowest_bill(preset):
    """The optimum, less 1% of its saving for the error of a dynamic program's grid."""
    idle, optimal = (dispatch(name, ten_days(preset)).bill.sum() for name in ("idle", CEILING))
    assert optimal < idle
    return optimal - 0.01 * (idle - optimal)


def check(name, preset, **params):
    scenario = ten_days(preset)
    result, plant = dispatch(name, scenario, **params), scenario.plant
    assert np.array_equal(result.rows, np.concatenate(scenario.blocks("test")))
    assert plant.soc_min <= result.soc.min() <= result.soc.max() <= plant.soc_max
    assert lowest_bill(preset) <= result.bill.sum() < np.inf


@pytest.mark.parametrize("preset", shipped(PRESETS))
@pytest.mark.parametrize("name", AGENTS)
def test_with_its_defaults(name, preset):
    agent, has_control = find_agent(name), ten_days(preset).spec.control is not None
    if agent.needs_demand_charge or (agent.needs_control and not has_control):
        with pytest.raises(InputError, match=r"control|demand charge"):
            check(name, preset)
    else:
        check(name, preset)


@pytest.mark.parametrize("preset", PAPER_VIEWS)
@pytest.mark.parametrize("name", ["q-learning", "td-lambda", "ppo", "sac", "ddpg"])
def test_a_learner_with_the_papers_view(name, preset):
    view = {"action_mode": "absolute", **PAPER_VIEWS[preset]}
    if name in ("sac", "ddpg") or (name, preset) == ("ppo", "community"):
        view["action_levels"] = None
    check(name, preset, **view)
