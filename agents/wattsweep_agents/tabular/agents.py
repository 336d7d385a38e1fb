"""`q-learning` and `td-lambda`."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.residual.policy import BaseController
from wattsweep_agents.tabular.compiled_task import Learning, Totals, compile_task
from wattsweep_agents.tabular.decay import in_cell, in_episode
from wattsweep_agents.tabular.outcomes import Outcomes
from wattsweep_agents.tabular.params import QLearningParams, TdLambdaParams
from wattsweep_agents.tabular.q_learning import q_learning
from wattsweep_agents.tabular.random_bits import key_from
from wattsweep_agents.tabular.replay import Replay, replay
from wattsweep_agents.tabular.state_space import StateSpace
from wattsweep_agents.tabular.table import QTable
from wattsweep_agents.tabular.td_lambda import build_traces, td_lambda
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.jit import interpreted
from wattsweep_envs.views.task import Task

CHECKPOINT_FILE = "q_table.npz"
LARGEST_VALUE = 1e30
"""No sum of rewards comes near this: a table that does has diverged."""

_SMALL_STATES = [
    ["hour", "price_rank", "net_load_24h", "soc"],
    ["hour", "day_type", "net_load_24h", "soc"],
    ["hour", "price_rank", "net_load", "soc"],
]
# Returns over several steps lean less on the next state's value, which rare states have wrong.
_LARGE_STATES = [
    ["hour", "price_rank", "net_load_24h", "net_load", "soc"],
    ["hour", "price_rank", "deficit_ahead", "net_load", "soc"],
    ["hour", "price_rank", "surplus_ahead", "net_load", "soc"],
    ["hour", "price_rank", "net_load_24h", "price_max_ahead", "soc"],
]

_INSTALLED_STATES = [
    ["hour", "day_type", "price_rank", "net_load_24h", "soc"],
    ["hour", "day_type", "price_rank", "dearer_need", "season_cos", "soc"],
    ["hour", "price_rank", "net_load_24h", "soc"],
    ["hour", "price_rank", "dearer_need", "season_cos", "soc"],
    ["hour", "price_gain", "surplus_ahead", "season_cos", "soc"],
    ["hour", "price_rank", "net_load_24h", "price_gain", "soc"],
]
"""With `control`, both tables choose among these. The defaults there are those that did best on the
benchmark's tuning sites."""
_MARKET_STATES = [
    ["hour", "relative_price", "soc"],
    ["hour", "relative_price", "relative_price_4h", "soc"],
]
# Quantiles would put a spike in one bin with a merely high price. Trying every action on the same
# step keeps one spike from favouring the action that happened to meet it.
_MARKET_TABLE = {"binning": "even", "update": "all", "action_levels": 3}

TabularParams = TypeVar("TabularParams", bound=QLearningParams)


class TabularAgent(Agent[TabularParams]):
    """All but the training loop."""

    rounds = 10
    is_stochastic = True
    divergence_remedy: ClassVar[str] = "Lower it, or the reward weights."
    space_with_control: ClassVar[Mapping[str, Any]] = {
        "observation": {"choice": _INSTALLED_STATES},
        "bins": {"hour": {"choice": [12, 24]}},
        "episodes": 8000,
        "discount": {"uniform": [0.995, 0.9995]},
    }
    defaults_in_market: ClassVar[Mapping[str, Any]] = {
        **_MARKET_TABLE,
        "observation": ("hour", "relative_price", "soc"),
        "bins": {"hour": 12, "relative_price": 60},
        "episodes": 8000,
        "discount": 0.998,
        "smoothing": 0.02,
    }
    space_in_market: ClassVar[Mapping[str, Any]] = {
        **_MARKET_TABLE,
        "episodes": 8000,
        "discount": {"uniform": [0.995, 0.9995]},
        "observation": {"choice": _MARKET_STATES},
        "bins": {"hour": 12, "relative_price": {"choice": [40, 60]}},
        "smoothing": {"uniform": [0.01, 0.1]},
    }

    def __init__(self, scenario: Scenario, params: TabularParams, seed: int) -> None:
        super().__init__(scenario, params, seed)
        params = self.params
        hours = self.scenario.plant.step_hours if scenario.plant.takes_commands else 1.0
        self.stepwise = params.over_steps_of(hours)
        self.base = BaseController.fit(scenario, params)
        task = Task.build(self.base.training(scenario), params)
        space = StateSpace.fit(task, params)
        self.compiled_task = compile_task(task, space)
        self.learning = Learning(
            key_from(seed),
            params.learning_rate_schedule,
            params.epsilon_schedule,
            self.stepwise.discount,
        )
        self.table = QTable.zeros(space, params.levels)
        self.episodes = 0

    @classmethod
    def params_on(cls, scenario: Scenario, params: TabularParams) -> TabularParams:
        """The defaults with `control` suit `update: all`. Another update only cuts its traces."""
        filled = super().params_on(scenario, params)
        if filled.update == "all" or scenario.is_market:
            return filled
        return params.model_copy(update=filled.model_dump(include={"cut_traces"}))

    @abstractmethod
    def _run(self, first: int, last: int) -> Totals:
        """Learn from episodes `first` up to `last`."""

    @cached_property
    def _outcomes(self) -> Outcomes:
        return Outcomes.unknown(self.compiled_task)

    def _replay(self, how: Replay, first: int, last: int) -> Totals:
        task, q, visits = self.compiled_task, self.table.q, self.table.visits
        return replay(task, self.learning, how, q, visits, first, last, self._outcomes)

    def train(self, until: float = 1.0) -> dict[str, float]:
        first, last = self.episodes, round(min(until, 1.0) * self.params.episodes)
        if last <= first:
            return {}
        totals = self._run(first, last)
        self.episodes, self.steps = last, self.steps + totals.steps
        if not np.abs(self.table.q).max() < LARGEST_VALUE:
            raise FloatingPointError(
                f"the Q-table diverged within {last:,} episodes at learning_rate = "
                f"{self.params.learning_rate:g}. {self.divergence_remedy}"
            )
        with interpreted():
            rate, epsilon = self._learning_rate(), in_episode(self.learning.epsilon, last - 1)
        diagnostics = {
            "episode_reward": totals.reward / (last - first),
            "td_error": totals.td_error / totals.steps,
            "learning_rate": rate,
            "visited_share": float(self.table.visits.any(axis=1).mean()),
        }
        if not (self.params.replays and self.params.update == "all"):
            diagnostics["epsilon"] = epsilon
        return diagnostics

    def _learning_rate(self) -> float:
        """In the last episode; if it follows visits, in the median visited cell."""
        schedule, visits = self.learning.learning_rate, self.table.visits
        episode_rate = in_episode(schedule, self.episodes - 1)
        return in_cell(schedule, episode_rate, int(np.median(visits[visits > 0])))

    def policy(self) -> CausalPolicy:
        learnt = self.table.policy(self.params, self.scenario.plant, self.params.smoothing)
        return self.base.policy(learnt)

    def save(self, directory: Path) -> None:
        progress = {"episodes": self.episodes, "steps": self.steps}
        settings = {"agent": self.name, "params": self.params.model_dump_json()}
        contents: dict[str, Any] = {**self.table.arrays(), **progress, **settings}
        np.savez_compressed(directory / CHECKPOINT_FILE, allow_pickle=False, **contents)

    def restore(self, directory: Path) -> None:
        path, table = directory / CHECKPOINT_FILE, self.table
        with np.load(path, allow_pickle=False) as saved:
            for name, array in table.arrays().items():
                if name not in ("q", "visits") and not np.array_equal(saved.get(name), array):
                    raise InputError(
                        f"{path} holds another table: its {name} differ. "
                        "Restore it with the scenario and parameters that it was trained on."
                    )
            table.q[:] = saved["q"].reshape(table.q.shape)
            table.visits[:] = saved["visits"].reshape(table.visits.shape)
            self.episodes, self.steps = int(saved["episodes"]), int(saved["steps"])


class QLearning(TabularAgent[QLearningParams]):
    """Q-learning on a table of binned features.

    See Watkins and Dayan (1992).
    """

    name = "q-learning"
    Params = QLearningParams
    defaults_with_control: ClassVar[Mapping[str, Any]] = {
        "update": "all",
        "episodes": 5000,
        "observation": tuple(_INSTALLED_STATES[0]),
        "learning_rate": 0.9,
        "discount": 0.9965,
        "smoothing": 0.2,
    }
    search_space: ClassVar[Mapping[str, Any]] = {
        "update": "all",
        "episodes": 15_000,
        "observation": {"choice": _SMALL_STATES},
        "learning_rate": {"log": [0.3, 1.0]},
        "discount": {"uniform": [0.99, 0.999]},
        "smoothing": {"uniform": [0.0, 0.25]},
    }

    def _run(self, first: int, last: int) -> Totals:
        q, visits = self.table.q, self.table.visits
        if self.params.replays:
            return self._replay(Replay(self.params.update == "all"), first, last)
        return q_learning(self.compiled_task, self.learning, q, visits, first, last)


class TdLambda(TabularAgent[TdLambdaParams]):
    """TD(λ) on a table of binned features: an error also updates the steps that led to it.

    See Sutton and Barto, Reinforcement Learning: An Introduction (2018), chapter 12.
    """

    name = "td-lambda"
    Params = TdLambdaParams
    defaults_with_control: ClassVar[Mapping[str, Any]] = {
        "update": "all",
        "episodes": 5000,
        "observation": tuple(_INSTALLED_STATES[1]),
        "bins": {"hour": 12},
        "learning_rate": 0.17,
        "discount": 0.999,
        "smoothing": 0.13,
        "trace_decay": 0.93,
        # λ is for an hour there, so at short steps a trace would run on through many exploratory
        # actions. Their errors do not average to zero, and they make the table diverge.
        "cut_traces": True,
    }
    defaults_in_market: ClassVar[Mapping[str, Any]] = {
        **TabularAgent.defaults_in_market,
        "learning_rate": 0.2,
        "trace_decay": 0.93,
        "cut_traces": True,
    }
    divergence_remedy = "Lower it or trace_decay, or set cut_traces."
    search_space: ClassVar[Mapping[str, Any]] = {
        "update": "all",
        "episodes": 10_000,
        "observation": {"choice": _LARGE_STATES},
        "bins": {"hour": {"choice": [12, 24]}},
        "trace_decay": {"uniform": [0.87, 1.0]},
        "learning_rate": {"log": [0.08, 0.4]},
        "discount": {"uniform": [0.996, 0.9995]},
        "smoothing": {"uniform": [0.03, 0.25]},
    }

    def _run(self, first: int, last: int) -> Totals:
        params, q, visits = self.stepwise, self.table.q, self.table.visits
        if params.replays:
            how = Replay(params.update == "all", params.trace_decay, params.cut_traces)
            return self._replay(how, first, last)
        traces = build_traces(self.compiled_task, params)
        return td_lambda(self.compiled_task, self.learning, traces, q, visits, first, last)
