"""`storage-value`: learn what stored energy is worth, and trade whenever the price passes that.

Networks give the marginal value of each slice of the battery, in multiples of the recent price.
Training is policy iteration: the policy is replayed from every charge, and the networks are fitted
to what each slice then earned.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from wattsweep_agents.direct.network import Perceptron
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.onnx_models.graph import PolicyGraph
from wattsweep_agents.onnx_models.policy import OnnxPolicy
from wattsweep_agents.trading.marginal_values import break_even_values, marginal_values
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.simulation.operation import AtAnyCharge, operate
from wattsweep_envs.support.arithmetic import Value
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.spec import Spec
from wattsweep_envs.views.features import SOC, feature_column, find_feature
from wattsweep_envs.views.relative_prices import RELATIVE_PRICES
from wattsweep_envs.views.task import Task
from wattsweep_envs.views.view import View

_CLOCK = ("hour_sin", "hour_cos", "half_day_sin", "half_day_cos")
OBSERVATION = (
    *(*RELATIVE_PRICES, "log_price_scale", *_CLOCK, "day_type"),
    *("net_load", "net_load_24h", "surplus_ahead", "deficit_ahead"),
)
_NOISELESS = {
    *("relative_price", "relative_last_price", "relative_price_15min", "relative_price_1h"),
    *("relative_min_1h", "relative_max_1h", "relative_expected_now", *_CLOCK),
}
"""They tell no day from another, and the value must follow them closely."""

_CHECKPOINT_FILE = "networks.npz"
_SHIFTS = (0.0, 0.02, 0.04, 0.06, 0.09, 0.12, -0.03)
"""What may be added to the outputs at the end, since cutting errors leaves the values too low."""
_RAMP = 0.01
"""A slice is taken in over this range of the outputs, so that rounding cannot flip all of it."""
_NOISE_ROWS = 4096
_ROWS_A_BATCH = 2048


class StorageValueParams(Spec):
    observation: tuple[str, ...] = Field(OBSERVATION, min_length=1)
    """The features that it sees. One that never varies in training is left out."""
    slices: int = Field(12, ge=1, le=100)
    """How many equal parts of the battery have a value of their own."""
    iterations: PositiveInt = 6
    """How many times the policy is replayed, and the networks are fitted to the outcome."""
    updates: PositiveInt = 1800
    """Gradient steps of each network, over all iterations."""
    networks: PositiveInt = 4
    """How many networks are fitted from different starts. Their outputs are averaged."""
    hidden_size: PositiveInt = 32
    """The units in each of the two hidden layers."""
    batch_size: PositiveInt = 256
    """Intervals in one gradient step."""
    learning_rate: PositiveFloat = 0.003
    """Adam's, at the start. It falls to zero in a straight line."""
    weight_decay: NonNegativeFloat = 0.5
    """AdamW's."""
    feature_noise: NonNegativeFloat = 0.15
    """In standard deviations, on all but the clock and the last hour's prices. It keeps the
    networks from learning single days by heart."""
    error_limit: PositiveFloat = 8.0
    """The most that one error counts, in multiples of the recent price, so that a few spikes do
    not drown the rest."""

    @field_validator("observation")
    @classmethod
    def _check_features(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if SOC in names:
            raise ValueError("it values every charge at once, so it has no use for soc. Remove it.")
        for name in names:
            find_feature(name)
        return tuple(dict.fromkeys(names))


class StorageValue(Agent[StorageValueParams]):
    """Learns what stored energy is worth, and trades whenever the price passes that.

    After Zheng, Liu, Xu and Shi (2023), arXiv:2211.07797, who fit the values of hindsight. These
    are the values of its own policy.
    """

    name = "storage-value"
    Params = StorageValueParams
    is_stochastic = True
    needs_control = True
    search_space: ClassVar[Mapping[str, Any]] = {
        "feature_noise": {"uniform": [0.05, 0.3]},
        "weight_decay": {"log": [0.2, 1.0]},
        "error_limit": {"log": [4, 25]},
    }

    def __init__(self, scenario: Scenario, params: StorageValueParams, seed: int) -> None:
        super().__init__(scenario, params, seed)
        self.task = task = Task.build(scenario, View(observation=params.observation))
        seen = task.features[task.rows]
        centre, spread = seen.mean(axis=0, dtype=float), seen.std(axis=0, dtype=float)
        varies = spread > 1e-5 * np.abs(centre)
        varies[0] |= not varies.any()  # a network needs an input
        self.observation = tuple(np.array(params.observation)[varies].tolist())
        self.centre, self.gain = centre[varies], 1 / np.where(spread > 0, spread, np.inf)[varies]
        self._scaled = ((seen[:, varies] - self.centre) * self.gain).astype(np.float32)

        buy, sell, log_scale = (
            feature_column(name, self.scenario.observed, task.plant)[task.rows, None]
            for name in ("price", "sell_price", "log_price_scale")
        )
        self._scale = np.exp(log_scale)
        self._break_even = [
            np.arcsinh(value / self._scale).astype(np.float32)
            for value in break_even_values(task.plant, buy, sell)
        ]
        sizes = [len(self.observation), params.hidden_size, params.hidden_size, params.slices]
        random = np.random.default_rng(seed)
        self.networks = [Perceptron.starting_at_zero(sizes, random) for _ in range(params.networks)]
        self.iterations = 0

    def train(self, until: float = 1.0) -> dict[str, float]:
        params, task, diagnostics = self.params, self.task, {}
        while self.iterations < round(min(until, 1.0) * params.iterations):
            levels = self._levels(self._outputs())
            values = marginal_values(task.dynamics, task.rows, levels, params.slices)
            targets = (values / self._scale).astype(np.float32)
            random = np.random.default_rng([self.seed, self.iterations])
            errors = [self._fit(network, targets, random) for network in self.networks]
            diagnostics["value_error"] = float(np.mean(errors))
            if not np.isfinite(errors).all():
                raise FloatingPointError("training diverged. Lower learning_rate.")
            self.iterations, self.steps = self.iterations + 1, self.steps + len(task.rows)
            if self.iterations == params.iterations:
                diagnostics["value_shift"] = self._calibrate()
        return diagnostics

    def _fit(self, network: Perceptron, targets: np.ndarray, random: np.random.Generator) -> float:
        """One iteration's updates of one network. Returns the mean size of its last errors."""
        params = self.params
        sizes = [params.feature_noise * (name not in _NOISELESS) for name in self.observation]
        noise = random.standard_normal((_NOISE_ROWS + params.batch_size, len(sizes))) * sizes
        noise, count = noise.astype(np.float32), -(-params.updates // params.iterations)
        for update in range(self.iterations * count, (self.iterations + 1) * count):
            places = random.integers(len(targets), size=params.batch_size)
            own_noise = noise[random.integers(_NOISE_ROWS) :][: params.batch_size]
            layers = network.forward(self._scaled[places] + own_noise)
            # The error is that of the value itself. One in asinh would fit less than the mean.
            errors = targets[places] - np.sinh(layers[-1])
            errors = errors.clip(-params.error_limit, params.error_limit)
            rate = params.learning_rate * (1 - update / (count * params.iterations))
            network.climb(layers, errors, update + 1, rate, params.weight_decay)
        return float(np.abs(errors).mean())

    def _calibrate(self) -> float:
        """Shift all values by what earns the most on the training blocks."""
        scenario, outputs, rows = self.scenario, self._outputs(), self.task.rows
        rate_kw = max(scenario.plant.charge_kw, scenario.plant.discharge_kw)

        def bill(shift: float) -> float:
            levels = self._levels(outputs + shift)
            commander = AtAnyCharge(
                lambda asked: Command(*levels[rows.searchsorted(asked)].T)._replace(rate_kw=rate_kw)
            )
            return float(operate(scenario, scenario.blocks("train"), commander).bill.sum())

        shift = min(_SHIFTS, key=bill)
        for network in self.networks:
            network.weights[-1][-1] += shift
        return shift

    def _outputs(self) -> np.ndarray:
        """asinh(value / price scale), by training row and slice."""
        batches = np.split(self._scaled, range(_ROWS_A_BATCH, len(self._scaled), _ROWS_A_BATCH))
        return np.concatenate(
            [np.mean([one.forward(rows)[-1] for one in self.networks], axis=0) for rows in batches]
        )

    def _levels(self, outputs: np.ndarray) -> Floats:
        """Each level lies as high as the slices that are worth more than its trade."""
        shares = [((outputs - one) / _RAMP + 0.5).clip(0, 1).mean(1) for one in self._break_even]
        return np.asarray(self._soc(np.column_stack(shares).astype(float)))

    def _soc(self, share: Value) -> Value:
        plant = self.task.plant
        return plant.soc_min + share * (plant.soc_max - plant.soc_min)

    def policy(self) -> OnnxPolicy:
        graph = PolicyGraph(View(observation=self.observation), self.task.plant)
        op, plant, each = graph.op, graph.plant, []
        scaled = op("Mul", op("Sub", graph.observation(), self.centre), self.gain)
        for network in self.networks:
            values, (*hidden, last) = scaled, network.weights
            for layer in hidden:
                values = op("Tanh", op("Gemm", values, layer[:-1], layer[-1]))
            each.append(op("Gemm", values, last[:-1], last[-1]))
        outputs, scale = op("Mean", *each), op("Exp", graph.columns("log_price_scale"))
        levels = []
        for value in break_even_values(plant, graph.feature("price"), graph.feature("sell_price")):
            lead = op("Sub", outputs, op("Asinh", op("Div", value.name, scale)))
            taken = op("Clip", op("Add", op("Div", lead, _RAMP), 0.5), 0.0, 1.0)
            levels.append(self._soc(graph.node(op("ReduceMean", taken, axes=[1]))))
        command = Command(*levels)._replace(rate_kw=max(plant.charge_kw, plant.discharge_kw))
        if plant.has_demand_charge:
            return OnnxPolicy.from_graph(graph, graph.under_cap(command))
        return OnnxPolicy(graph.finish_command(command, at_any_charge=True), graph.inputs)

    def save(self, directory: Path) -> None:
        state: dict[str, Any] = {"iterations": self.iterations, "steps": self.steps}
        for place, network in enumerate(self.networks):
            state |= network.arrays(prefix=f"{place}_")
        np.savez(directory / _CHECKPOINT_FILE, **state)

    def restore(self, directory: Path) -> None:
        with np.load(directory / _CHECKPOINT_FILE, allow_pickle=False) as saved:
            for place, network in enumerate(self.networks):
                network.restore(saved, prefix=f"{place}_")
            self.iterations, self.steps = int(saved["iterations"]), int(saved["steps"])
