"""`direct`: a network from features to the levels of a command, trained on the bill itself.

The battery changes neither load, weather nor prices. So a recorded week can be run again under any
policy, and the reward has a gradient with respect to the weights: no value function is needed.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from wattsweep_agents.direct.gradients import LEVELS, reward_gradients
from wattsweep_agents.direct.network import Perceptron
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.onnx_models.graph import PolicyGraph
from wattsweep_agents.onnx_models.policy import OnnxPolicy
from wattsweep_agents.residual.policy import BaseController, LearnerParams
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.arithmetic import Value
from wattsweep_envs.support.arrays import Ints
from wattsweep_envs.views.features import SOC, feature_matrix
from wattsweep_envs.views.supplied import Guidance
from wattsweep_envs.views.task import Task

OBSERVATION = (
    *("hour_sin", "hour_cos", "day_type", "weekday_sin", "weekday_cos", "season_cos"),
    *("net_load", "net_load_24h", "net_load_forecast", "surplus_ahead", "deficit_ahead"),
    *("dearer_need", "price", "price_mean_ahead", "price_position", "price_rank", "price_gain"),
)
GUIDED_OBSERVATION = (
    *("hour_sin", "hour_cos", "day_type", "net_load_24h", "price_rank", "price_gain"),
    *("plan_reserve", "plan_charge_to", "fitted_net_load", "fitted_deficit", "fitted_surplus"),
)

_CHECKPOINT_FILE = "network.npz"
_PLAN_LEVELS = list(Guidance._fields[:LEVELS])
_OBSERVATION_LIMIT = 4.0
"""Standard deviations. Beyond them, the network has seen nothing."""
_SELF_USE_LEANING = np.array([-0.5, 1.0, -0.5, 1.0])
"""Alone, it starts near self-use, but not so near that the other levels have no gradient."""
_OVERSHOOT = 1.15
"""tanh only nears its ends, so it is stretched past empty and full."""
_UNJUDGED_HOURS = 18
"""A run's last commands would learn that the world ends, so they are not learnt from."""


class DirectParams(LearnerParams):
    observation: tuple[str, ...] = Field(OBSERVATION, min_length=1)
    guided_defaults: ClassVar[Mapping[str, Any]] = {
        "observation": GUIDED_OBSERVATION,
        "correction_span": 0.3,
        "updates": 150,
        "weight_decay": 0.5,
        "feature_noise": 0.3,
    }
    episode_days: int = Field(5, ge=2)
    action_levels: Literal[None] = None

    updates: PositiveInt = 500
    """The budget, in gradient steps."""
    episodes_an_update: PositiveInt = 20
    """How many episodes one gradient step learns from."""
    learning_rate: PositiveFloat = 0.01
    """AdamW's, at the start. It falls to zero in a straight line."""
    weight_decay: NonNegativeFloat = 0.15
    """How hard the weights are pulled to zero, which for a guided network is the plan."""
    hidden_size: PositiveInt = 32
    """The tanh units in each hidden layer."""
    hidden_layers: PositiveInt = 2
    """The number of those layers."""
    feature_noise: NonNegativeFloat = 0.2
    """Noise on the features, in their standard deviations. It keeps the network from learning
    single days by heart."""
    level_noise: NonNegativeFloat = 0.1
    """Noise on the levels. A level that the SoC never meets has no gradient, and noise brings it
    within reach."""

    @field_validator("observation")
    @classmethod
    def _refuse_soc(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if SOC in names:
            raise ValueError(
                "its levels hold at any charge, so it has no use for soc. Remove that."
            )
        return names


class Direct(Agent[DirectParams]):
    """A small network that sets charge levels, trained by exact gradients through the physics.

    The gradients are those of backpropagation through time (Werbos, 1990).
    """

    name = "direct"
    Params = DirectParams
    rounds = 5
    is_stochastic = True
    needs_control = True
    search_space: ClassVar[Mapping[str, Any]] = {
        "learning_rate": {"log": [0.004, 0.02]},
        "weight_decay": {"log": [0.02, 0.5]},
        "feature_noise": {"uniform": [0.05, 0.4]},
    }

    def __init__(self, scenario: Scenario, params: DirectParams, seed: int) -> None:
        super().__init__(scenario, params, seed)
        self.base = BaseController.fit(scenario, params)
        training = self.base.training(scenario)
        self.task = task = Task.build(training, params)
        seen = task.features[task.rows]
        self.centre, spread = seen.mean(axis=0), seen.std(axis=0)
        varies = spread > 1e-5 * np.abs(self.centre)
        self.gain = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        self._scaled = np.clip(
            (task.features - self.centre) * self.gain, -_OBSERVATION_LIMIT, _OBSERVATION_LIMIT
        )
        self._plan = feature_matrix(_PLAN_LEVELS, training.observed, task.plant)
        self._length = min(task.timeline.rows_in(24 * params.episode_days), len(task.rows))
        self._starts = _unbroken_starts(task.rows, self._length)
        # An inverter mode is a discrete choice, so gradients cannot pass through it. Levels are
        # learnt instead, and the graph turns them into modes.
        self._dynamics = task.dynamics._replace(plant=task.plant._replace(mode_bits=0))
        sizes = [len(params.observation), *[params.hidden_size] * params.hidden_layers, LEVELS]
        self.network = Perceptron.starting_at_zero(sizes, np.random.default_rng(seed))
        self.updates = 0

    def train(self, until: float = 1.0) -> dict[str, float]:
        rewards = []
        while self.updates < round(min(until, 1.0) * self.params.updates):
            self.updates += 1
            rewards.append(self._update(np.random.default_rng([self.seed, self.updates])))
        if not np.isfinite(self.network.weights[0]).all():
            raise FloatingPointError(
                "training diverged. Lower learning_rate, or the reward weights."
            )
        return {"episode_reward": float(np.mean(rewards))} if rewards else {}

    def _update(self, random: np.random.Generator) -> float:
        params, plant, count = self.params, self.task.plant, self.params.episodes_an_update
        places = random.choice(self._starts, count)[:, None] + np.arange(self._length)
        rows = self.task.rows[places]
        # Noise that lasts an hour does as much at any step length.
        hour = np.arange(self._length) // self.task.timeline.rows_in(1)

        def noise(size: float, columns: int) -> np.ndarray:
            return (
                size * random.standard_normal((count, hour[-1] + 1, columns), np.float32)[:, hour]
            )

        features = self._scaled[rows] + noise(params.feature_noise, self._scaled.shape[1])
        values = self.network.forward(features.reshape(rows.size, -1))
        squashed = np.tanh(values[-1] + self._leaning).reshape(*rows.shape, LEVELS)
        levels = self._levels(squashed, self._plan[rows]) + noise(params.level_noise, LEVELS)
        start_soc = random.uniform(plant.soc_min, plant.soc_max, count)
        reward, gradients = reward_gradients(self._dynamics, rows, start_soc, levels.astype(float))
        gradients[:, -min(self.task.timeline.rows_in(_UNJUDGED_HOURS), self._length // 2) :] = 0
        gradient = (gradients * (1 - squashed**2)).reshape(-1, LEVELS).astype(np.float32)
        rate = params.learning_rate * (1 - (self.updates - 1) / params.updates)
        self.network.climb(values, gradient, self.updates, rate, params.weight_decay)
        self.steps += rows.size
        return reward / count

    @property
    def _corrects(self) -> bool:
        return self.params.action_mode == "correction"

    @property
    def _leaning(self) -> np.ndarray:
        return np.asarray(_SELF_USE_LEANING * (not self._corrects), np.float32)

    def _levels(self, squashed: Value, plan: Value) -> Value:
        """From outputs between −1 and 1. This runs on arrays and on the nodes of the graph."""
        plant = self.task.plant
        usable = plant.soc_max - plant.soc_min
        if self._corrects:
            return plan + squashed * (self.params.correction_span * usable)
        return plant.soc_min + usable / 2 + squashed * (_OVERSHOOT * usable / 2)

    def policy(self) -> CausalPolicy:
        graph = PolicyGraph(self.params, self.task.plant)
        op, (*hidden, last) = graph.op, self.network.weights
        scaled = op("Mul", op("Sub", graph.observation(), self.centre), self.gain)
        values = op("Clip", scaled, -_OBSERVATION_LIMIT, _OBSERVATION_LIMIT)
        for layer in hidden:
            values = op("Tanh", op("Gemm", values, layer[:-1], layer[-1]))
        squashed = op("Tanh", op("Gemm", values, last[:-1], last[-1] + self._leaning))
        levels = [
            self._levels(
                graph.node(op("Gather", squashed, np.array([index]), axis=1)),
                graph.feature(name) if self._corrects else 0.0,
            )
            for index, name in enumerate(_PLAN_LEVELS)
        ]
        rate_kw = max(graph.plant.charge_kw, graph.plant.discharge_kw)
        command = graph.under_cap(Command(*levels)._replace(rate_kw=rate_kw))
        return self.base.policy(OnnxPolicy.from_graph(graph, command))

    def save(self, directory: Path) -> None:
        state: dict[str, Any] = self.network.arrays()
        np.savez(directory / _CHECKPOINT_FILE, updates=self.updates, steps=self.steps, **state)

    def restore(self, directory: Path) -> None:
        with np.load(directory / _CHECKPOINT_FILE, allow_pickle=False) as saved:
            self.network.restore(saved)
            self.updates, self.steps = int(saved["updates"]), int(saved["steps"])


def _unbroken_starts(rows: Ints, length: int) -> Ints:
    """The places from which `length` rows follow each other, or all places if there are none."""
    starts = np.arange(len(rows) - length + 1)
    unbroken = starts[rows[starts + length - 1] - rows[starts] == length - 1]
    return unbroken if len(unbroken) else starts
