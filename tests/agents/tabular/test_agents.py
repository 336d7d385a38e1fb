"""Parameters, rounds, checkpoints, and whether the learners learn."""

import json

import numpy as np
import pytest

from sites import make_frame, make_scenario
from wattsweep_agents import find_agent
from wattsweep_agents.tabular.agents import QLearning, TdLambda
from wattsweep_agents.tabular.decay import in_episode
from wattsweep_agents.tabular.params import MAX_CELLS
from wattsweep_envs import load_scenario
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate

LOOPS = [(QLearning, "taken"), (TdLambda, "taken"), (QLearning, "charges"), (TdLambda, "all")]


@pytest.fixture(scope="module")
def scenario():
    return make_scenario(weeks=15)


def build(agent_type, scenario, seed=0, **params):
    return agent_type(scenario, agent_type.Params(**params), seed)


def validation_saving(agent_type, scenario, **params):
    def bill(agent):
        agent.train()
        return agent.policy().dispatch(scenario, scenario.blocks("validation")).bill.sum()

    return bill(build(find_agent("idle"), scenario)) - bill(build(agent_type, scenario, **params))


@pytest.mark.parametrize(
    ("decay", "expected"),
    [
        ("constant", [0.8, 0.8, 0.8, 0.8, 0.8]),
        ("linear", [0.8, 0.7999, 0.1001, 0.1, 0.1]),
        ("exponential", [0.8, 0.7995002, 0.1047199, 0.1047166, 0.1]),
        ("two-phase", [0.8, 0.8, 0.8, 0.1, 0.1]),
    ],
)
@pytest.mark.parametrize("span", [{"decay_episodes": 7000}, {"decay_fraction": 0.007}])
@pytest.mark.parametrize("name", ["epsilon", "learning_rate"])
def test_schedules(name, span, decay, expected):
    keys = {f"{name}_{key}": value for key, value in {"final": 0.1, "decay": decay, **span}.items()}
    schedule = getattr(QLearning.Params(episodes=10**6, **{name: 0.8}, **keys), f"{name}_schedule")
    rates = [in_episode(schedule, episode) for episode in (0, 1, 6999, 7000, 999_999)]
    assert rates == pytest.approx(expected, abs=1e-7)


def test_a_rate_that_starts_below_its_final_value_does_not_rise():
    assert in_episode(QLearning.Params(epsilon=0.05).epsilon_schedule, 10**6) == 0.05


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"bins": {"hour": 1440, "soc": 1000}}, rf"180,000,000 cells.* {MAX_CELLS:,}\. Lower bins"),
        ({"bins": {"sock": 5}}, "bins.*Did you mean 'soc'"),
        ({"bins": {"soc": 0}}, r"bins\.soc = 0"),
        ({"action_levels": None}, "action_levels = None"),
        ({"epsilon_decay": "visits"}, "epsilon_decay = 'visits'.*'two-phase'"),
        ({"discount": 99}, "discount = 99.*write 0.99"),
        ({"learning_rate": 0}, "learning_rate = 0"),
    ],
    ids=str,
)
def test_bad_parameters_are_refused(params, message):
    with pytest.raises(InputError, match=message):
        validate(QLearning.Params, params, "sweep.yaml")


@pytest.mark.parametrize(("agent_type", "update"), LOOPS)
def test_rounds_and_restoring_leave_the_table_as_it_would_be(
    scenario, tmp_path, agent_type, update
):
    unbroken, stopped, restored, reseeded = (
        build(agent_type, scenario, seed, episodes=301, update=update) for seed in (3, 3, 3, 4)
    )
    for agent in (unbroken, reseeded):
        agent.train()
    for until in (0.001, 0.1, 0.1, 0.37):
        stopped.train(until)
    stopped.save(tmp_path)
    restored.restore(tmp_path)
    restored.train()

    np.testing.assert_equal(restored.table.arrays(), unbroken.table.arrays())
    assert restored.steps == unbroken.steps
    assert restored.policy().model == unbroken.policy().model
    assert not np.array_equal(reseeded.table.q, unbroken.table.q)


def test_a_checkpoint_describes_itself(scenario, tmp_path):
    agent = build(QLearning, scenario, episodes=10, observation=["soc", "hour"])
    agent.train()
    agent.save(tmp_path)
    with np.load(tmp_path / "q_table.npz", allow_pickle=False) as saved:
        assert saved["features"].tolist() == ["hour", "soc"]
        assert saved["q"].shape == (len(saved["edges_hour"]) + 1, 10, len(saved["levels"]))
        assert QLearning.Params(**json.loads(saved["params"].item())) == agent.params
    other = build(QLearning, scenario, observation=["soc", "hour"], bins={"soc": 4})
    with pytest.raises(InputError, match="edges_soc differ"):
        other.restore(tmp_path)


def test_diagnostics_are_those_of_the_round(scenario):
    agent = build(QLearning, scenario, episodes=1000, learning_rate_decay="visits")
    first, last = agent.train(0.1), agent.train()
    assert set(last) == {"episode_reward", "td_error", "learning_rate", "epsilon", "visited_share"}
    assert first["epsilon"] == pytest.approx(1 - 0.5 * 99 / 800)
    assert last["learning_rate"] < first["learning_rate"] < agent.params.learning_rate
    assert 0 < first["visited_share"] <= last["visited_share"] < 1
    assert "epsilon" not in build(QLearning, scenario, episodes=1, update="all").train()


def test_divergence_is_reported(scenario):
    runaway = {"learning_rate": 1, "learning_rate_decay": "constant", "trace_decay": 1}
    agent = build(TdLambda, scenario, episodes=5000, observation=["soc"], **runaway)
    with pytest.raises(FloatingPointError, match=r"learning_rate = 1\. .*cut_traces"):
        agent.train()


@pytest.mark.parametrize(("agent_type", "update"), LOOPS)
def test_each_loop_learns_to_buy_at_night(agent_type, update):
    # Without PV, self-consumption saves nothing, and so does an untrained table.
    scenario = make_scenario(make_frame(weeks=10).assign(pv=0.0))
    episodes = {"taken": 100_000, "charges": 10_000, "all": 2000}[update]
    params = {"observation": ["hour", "soc"], "update": update, "episodes": episodes}
    saving = validation_saving(agent_type, scenario, **params)
    assert saving > 0.8 * validation_saving(find_agent("optimal"), scenario)


@pytest.mark.parametrize("site", ["demo", "dairy", "dairy-wind"])
def test_a_table_clearly_beats_self_consumption_over_a_year(site):
    scenario = load_scenario(site)
    observation = TdLambda.search_space["observation"]["choice"][0]
    params = {"trace_decay": 0.9, "learning_rate": 0.2, "discount": 0.998, "episodes": 5000}
    saving = validation_saving(TdLambda, scenario, update="all", observation=observation, **params)
    assert saving > 1.05 * validation_saving(find_agent("self-consumption"), scenario)
