"""The compiled loops against textbook learners that step through the Gymnasium env.

The textbook learners share only the random numbers and the bin edges with the compiled ones.
"""

import math

import numpy as np
import pytest

from sites import SPOT, make_scenario
from wattsweep_agents.tabular import outcomes
from wattsweep_agents.tabular.agents import QLearning, TdLambda
from wattsweep_agents.tabular.random_bits import below, draw, key_from, uniform
from wattsweep_envs.environments.env import BatteryEnv
from wattsweep_envs.views.task import transition
from wattsweep_envs.views.view import View

SEED = 7
SMALL = {
    "update": "taken",
    "learning_rate": 0.1,
    "learning_rate_final": 0.001,
    "episodes": 60,
    "observation": ["soc", "hour", "net_load"],
    "bins": {"hour": 6, "soc": 4},
}


@pytest.fixture(scope="module")
def scenario():
    battery = {"soc_min": 0.1, "soc_max": 0.9, "charge_power_kw": 3, "discharge_to_grid": True}
    return make_scenario(battery=battery, tariff=SPOT)


def rate(params, name, episode, visits=0):
    start, final = getattr(params, name), getattr(params, f"{name}_final")
    fraction = getattr(params, f"{name}_decay_fraction")
    span = getattr(params, f"{name}_decay_episodes") or fraction * params.episodes
    return {
        "constant": start,
        "linear": max(start - episode * (start - final) / span, final),
        "exponential": final + (start - final) * math.exp(-5 * episode / span),
        "two-phase": start if episode < span else final,
        "visits": final + (start - final) / (1 + visits / params.learning_rate_half_visits),
    }[getattr(params, f"{name}_decay")]


class Textbook:
    def __init__(self, scenario, agent):
        self.params, self.space = agent.params, agent.table.space
        self.env = BatteryEnv(scenario, **self.params.model_dump(include=set(View.model_fields)))
        self.q = np.zeros_like(agent.table.q)
        self.visits = np.zeros_like(agent.table.visits)
        self.trace_decay = getattr(self.params, "trace_decay", 0.0)
        self.cuts = getattr(self.params, "cut_traces", False)

    def state(self, observation):
        seen = dict(zip(self.params.observation, observation, strict=True))
        bins = [(seen[axis.feature] >= axis.thresholds).sum() for axis in self.space.axes]
        return np.ravel_multi_index(bins, self.space.shape)

    def begin(self, episode):
        stream = np.uint64(draw(key_from(SEED), episode))
        low, high = self.env.task.start_soc_range
        days = below(stream, len(self.env.task.episode_starts))
        return stream, {"episode": days, "soc": low + (high - low) * uniform(stream)}

    def choose(self, state, stream, position, episode):
        bits = np.uint64(draw(stream, position))
        explores = uniform(bits) < rate(self.params, "epsilon", episode)
        return below(bits, self.q.shape[1]) if explores else self.q[state].argmax()

    def visit(self, state, action, episode):
        """Count a visit, and give its learning rate."""
        self.visits[state, action] += 1
        return rate(self.params, "learning_rate", episode, self.visits[state, action] - 1)

    def run_episode(self, episode):
        """Watkins's Q(λ) with a dense trace table, with or without the cut."""
        params, q, (stream, start) = self.params, self.q, self.begin(episode)
        state = self.state(self.env.reset(options=start)[0])
        traces, total, now, is_over = np.zeros_like(q), 0.0, 0, False
        while not is_over:
            action = self.choose(state, stream, now, episode)
            observation, reward, terminated, truncated, _ = self.env.step(action)
            next_state = self.state(observation)
            future = 0.0 if terminated else params.discount * q[next_state].max()
            error = reward + future - q[state, action]
            if self.cuts and q[state, action] < q[state].max():
                traces[:] = 0
            traces[state, action] += self.visit(state, action, episode)
            q += traces * error
            traces *= params.discount * self.trace_decay
            state, total, now, is_over = (
                next_state,
                total + reward,
                now + 1,
                terminated or truncated,
            )
        return total

    def replay_episode(self, episode):
        """Every charge level at every step, last step first."""
        params, q, task, (stream, start) = self.params, self.q, self.env.task, self.begin(episode)
        charges = np.linspace(task.plant.soc_min, task.plant.soc_max, self.space.soc_bins)

        def states_at(row):
            observations = np.tile(task.features[row], (len(charges), 1))
            observations[:, task.soc_column] = charges
            return [self.state(observation) for observation in observations]

        places = range(task.episode_starts[start["episode"]], task.episode_stops[start["episode"]])
        returns = q[states_at(task.next_rows[places[-1]])].max(axis=1) * params.bootstrap
        rewards = np.zeros(len(charges))
        for now, row in reversed(list(enumerate(task.rows[places]))):
            later_returns, later_rewards = returns.copy(), rewards.copy()
            for charge, state in enumerate(states_at(row)):
                before, taken = q[state].copy(), q[state].argmax()
                if params.update == "charges":
                    taken = self.choose(state, stream, now * len(charges) + charge, episode)
                for action in range(len(before)) if params.update == "all" else [taken]:
                    level = params.levels[action]
                    flow, reward = transition(task.dynamics, row, charges[charge], level)
                    future = params.discount * np.interp(flow.soc, charges, later_returns)
                    error = reward + future - before[action]
                    q[state, action] += self.visit(state, action, episode) * error
                    if action == taken:
                        is_cut = self.cuts and before[taken] < before.max()
                        returns[charge] = before.max() + (0 if is_cut else self.trace_decay * error)
                        rewards[charge] = reward + np.interp(flow.soc, charges, later_rewards)
        return np.interp(start["soc"], charges, rewards)


def assert_agrees_with_the_textbook(scenario, agent_type, **params):
    agent = agent_type(scenario, agent_type.Params(**{**SMALL, **params}), SEED)
    diagnostics, textbook = agent.train(), Textbook(scenario, agent)
    run = textbook.replay_episode if agent.params.replays else textbook.run_episode
    rewards = [run(episode) for episode in range(agent.params.episodes)]

    assert np.count_nonzero(textbook.q) > 20
    np.testing.assert_array_equal(agent.table.visits, textbook.visits)
    np.testing.assert_allclose(agent.table.q, textbook.q, rtol=1e-9, atol=1e-12)
    assert agent.steps == textbook.visits.sum()
    assert diagnostics["episode_reward"] == pytest.approx(np.mean(rewards))


@pytest.mark.parametrize(
    "params",
    [
        {"learning_rate_decay": "constant", "epsilon_decay": "two-phase", "epsilon_final": 0},
        {"learning_rate_decay": "linear", "epsilon_decay": "exponential", "action_mode": "offset"},
        {"learning_rate_decay": "exponential", "epsilon_decay": "linear", "episode_days": 3},
        {"learning_rate_decay": "two-phase", "epsilon_decay": "constant", "epsilon": 0.3},
        {"learning_rate_decay": "visits", "learning_rate_half_visits": 3, "binning": "even"},
        {"bootstrap": False, "discount": 1, "start_soc": "initial", "epsilon_decay_episodes": 9},
        {"action_mode": "absolute", "reward": {"energy_cost": 1, "clipped_action": 0.02}},
        {"observation": ["hour", "price"], "update": "all"},
    ],
    ids=str,
)
def test_q_learning(scenario, params):
    assert_agrees_with_the_textbook(scenario, QLearning, **params)


@pytest.mark.parametrize(
    "params",
    [
        {"trace_decay": 0.0},
        {"trace_decay": 0.8},
        {"trace_decay": 0.8, "cut_traces": True},
        {"trace_decay": 1.0, "bootstrap": False, "learning_rate_decay": "visits"},
    ],
    ids=str,
)
def test_td_lambda(scenario, params):
    assert_agrees_with_the_textbook(scenario, TdLambda, trace_cutoff=0, **params)


@pytest.mark.parametrize(
    ("agent_type", "params"),
    [
        (QLearning, {"update": "charges"}),
        (QLearning, {"update": "all", "learning_rate_decay": "visits"}),
        (TdLambda, {"update": "charges"}),
        (TdLambda, {"update": "charges", "cut_traces": True}),
        (TdLambda, {"update": "all", "bootstrap": False, "action_mode": "absolute"}),
    ],
)
def test_updating_every_charge_level(scenario, agent_type, params):
    assert_agrees_with_the_textbook(scenario, agent_type, episodes=8, **params)


@pytest.mark.parametrize("update", ["charges", "all"])
def test_steps_may_outnumber_the_room_for_their_outcomes(scenario, monkeypatch, update):
    monkeypatch.setattr(outcomes, "MAX_OUTCOMES", 130)
    assert_agrees_with_the_textbook(scenario, QLearning, episodes=8, update=update)


def test_a_trace_is_dropped_below_the_cutoff(scenario):
    def table(agent_type, **params):
        agent = agent_type(scenario, agent_type.Params(**SMALL, discount=1, **params), SEED)
        agent.train()
        return agent.table.q

    one_step = table(QLearning)
    np.testing.assert_array_equal(table(TdLambda, trace_decay=0.5, trace_cutoff=0.6), one_step)
    assert not np.allclose(table(TdLambda, trace_decay=0.5, trace_cutoff=0.4), one_step)


def test_draws_are_splitmix64():
    # The first outputs of the reference generator from a state of 0.
    assert [draw(np.uint64(0), n) for n in range(2)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_exploring_and_the_random_action_are_even_and_independent():
    bits = [np.uint64(draw(key_from(0), position)) for position in range(12_000)]
    counts = np.bincount([3 * int(4 * uniform(b)) + below(b, 3) for b in bits], minlength=12)
    np.testing.assert_allclose(counts, 1000, atol=120)
