"""A table of action values, and the policy and files that are made from it."""

import csv
import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from wattsweep_agents.onnx_models.policy import OnnxPolicy
from wattsweep_agents.tabular.state_space import StateSpace
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.views.features import find_feature
from wattsweep_envs.views.view import View

CSV_FILE = "q_table.csv"


@dataclass(frozen=True, eq=False)
class QTable:
    space: StateSpace
    levels: Floats
    q: Floats
    """By state and action, as is `visits`."""
    visits: Ints

    @classmethod
    def zeros(cls, space: StateSpace, levels: Floats) -> Self:
        shape = (space.size, len(levels))
        return cls(space, levels, np.zeros(shape), np.zeros(shape, dtype=np.int64))

    def greedy_levels(self, smoothing: float = 0.0) -> Floats:
        """The level of the best action in each state, among those that have been tried.

        Ties, and states without evidence, go to the level nearest 0. That is self-consumption
        in the action modes `anchored` and `offset`, and rest in `absolute`.
        """
        values = np.where(self.visits > 0, self.q, -np.inf)
        if smoothing:
            values = self._pooled_advantages(values, smoothing)
        order = np.argsort(np.abs(self.levels), kind="stable")
        levels: Floats = self.levels[order[values[:, order].argmax(axis=1)]]
        return levels

    def _pooled_advantages(self, values: Floats, smoothing: float) -> Floats:
        """Each action's shortfall from the best, averaged over nearby states by their visits.

        A busy state keeps its own answer, and a rare or unvisited one takes its neighbours'.
        Only measured features are pooled: one hour is no guide to the next if a band ends there.
        """
        shape = (*self.space.shape, len(self.levels))
        advantages = np.where(self.visits > 0, self.q - values.max(axis=1, keepdims=True), 0.0)
        sums = np.array([advantages * self.visits, self.visits], dtype=float).reshape(2, *shape)
        for dimension, feature in enumerate(self.space.features, start=1):
            if find_feature(feature).span is None:
                sums = _spread(sums, dimension, smoothing)
        total, weight = sums.reshape(2, *self.q.shape)
        pooled = np.full(self.q.shape, -np.inf)
        np.divide(total, weight, out=pooled, where=weight > 0)
        return pooled

    def policy(self, view: View, plant: Plant, smoothing: float) -> OnnxPolicy:
        """A graph that counts the edges at or below each feature, and looks the level up."""
        # Importing onnx takes a second, which a process that only checks parameters is spared.
        from onnx import TensorProto

        from wattsweep_agents.onnx_models.graph import PolicyGraph

        levels = self.greedy_levels(smoothing)
        graph = PolicyGraph(view, plant)
        # Each edge that is passed adds its feature's stride. float32 holds any state's number.
        names, thresholds, strides, stride = [], [], [], self.space.size
        for axis in self.space.axes:
            stride //= axis.size
            names += [axis.feature] * axis.size
            thresholds += [*axis.thresholds, np.inf]  # so that one bin is no empty tensor
            strides += [[float(stride)]] * axis.size
        is_past = graph.op("GreaterOrEqual", graph.columns(*names), np.array(thresholds))
        number = graph.op(
            "MatMul", graph.op("Cast", is_past, to=TensorProto.FLOAT), np.array(strides)
        )
        state = graph.op("Cast", number, to=TensorProto.INT64)
        frozen = replace(self, q=self.q.copy(), visits=self.visits.copy())
        return OnnxPolicy.from_graph(
            graph,
            graph.op("Gather", levels, state),
            {CSV_FILE: lambda path: frozen.write_csv(path, levels)},
        )

    def write_csv(self, path: Path, chosen_levels: Floats) -> None:
        """A row for each state: its bins, the policy's level and each tried action's value."""
        header = [f"{name}_{end}" for name in self.space.features for end in ("from", "below")]
        header += ["level", "visits", *(f"q({level:+.3g})" for level in self.levels)]
        bins = [
            map(",".join, itertools.pairwise(["-inf", *map(str, edges.astype(np.float32)), "inf"]))
            for edges in (axis.edges for axis in self.space.axes)
        ]
        # Most states of a large table are never visited, so only the others are formatted.
        is_tried = self.visits > 0
        values = np.full(self.q.shape, "", dtype=object)
        values[is_tried] = [f"{value:.6g}" for value in self.q[is_tried].tolist()]
        columns = (
            map(",".join, itertools.product(*bins)),
            (f"{level:.6g}" for level in chosen_levels.tolist()),
            map(str, self.visits.sum(axis=1).tolist()),
            *values.T.tolist(),
        )
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerow(header)
            file.writelines(
                ",".join(row) + csv.excel.lineterminator for row in zip(*columns, strict=True)
            )

    def arrays(self) -> dict[str, np.ndarray]:
        """All of it by name. `q` and `visits` have an axis for each feature, then the action."""
        shape = (*self.space.shape, len(self.levels))
        return {
            "features": np.array(self.space.features),
            **{f"edges_{axis.feature}": axis.edges for axis in self.space.axes},
            "levels": self.levels,
            "q": self.q.reshape(shape),
            "visits": self.visits.reshape(shape),
        }


def _spread(values: Floats, axis: int, fading: float) -> Floats:
    """Add to each entry all the others along an axis, times `fading` to the distance."""
    own = np.moveaxis(values, axis, 0)
    total = own.copy(order="K")
    for sources, targets in ((own, total), (own[::-1], total[::-1])):
        carried = np.zeros_like(own[0])
        for source, target in zip(sources[:-1], targets[1:], strict=True):
            carried += source
            carried *= fading
            target += carried
    return np.moveaxis(total, 0, axis)
