"""A perceptron in NumPy, and AdamW (Loshchilov and Hutter, 2019). It is too small to need torch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

_MOMENTUM, _SQUARE_MOMENTUM = 0.9, 0.99
_NO_DIVISION = 1e-12


@dataclass(eq=False)
class Perceptron:
    """Layers of tanh, then a linear one. Each weight matrix has the bias as its last row."""

    weights: list[np.ndarray]
    mean: list[np.ndarray]
    """Adam's running mean of each layer's gradient, as `square` is of its square."""
    square: list[np.ndarray]

    @classmethod
    def starting_at_zero(cls, sizes: Sequence[int], random: np.random.Generator) -> Self:
        weights = [
            np.vstack([random.normal(0, inputs**-0.5, (inputs, outputs)), np.zeros(outputs)])
            for inputs, outputs in pairwise(sizes)
        ]
        weights[-1][:] = 0
        weights = [layer.astype(np.float32) for layer in weights]
        return cls(weights, [0 * layer for layer in weights], [0 * layer for layer in weights])

    def arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        """Its whole state, by name."""
        return {
            f"{prefix}{name}_{index}": layer
            for name, layers in vars(self).items()
            for index, layer in enumerate(layers)
        }

    def restore(self, saved: Mapping[str, np.ndarray], prefix: str = "") -> None:
        """The inverse of `arrays`."""
        for name, layers in vars(self).items():
            layers[:] = [saved[f"{prefix}{name}_{index}"] for index in range(len(layers))]

    def forward(self, inputs: np.ndarray) -> list[np.ndarray]:
        """The inputs of each layer, and last the outputs."""
        values = [inputs]
        for layer in self.weights:
            output = values[-1] @ layer[:-1]
            output += layer[-1]
            values.append(output if layer is self.weights[-1] else np.tanh(output, out=output))
        return values

    def climb(
        self, values: list[np.ndarray], gradient: np.ndarray, update: int, rate: float, decay: float
    ) -> None:
        """One step up the gradient of the outputs. `update` counts from 1."""
        for index in reversed(range(len(self.weights))):
            layer, inputs = self.weights[index], values[index]
            own = np.vstack([inputs.T @ gradient, gradient.sum(axis=0)])
            if index:
                gradient = gradient @ layer[:-1].T
                gradient *= 1 - inputs * inputs
            self.mean[index] += (1 - _MOMENTUM) * (own - self.mean[index])
            self.square[index] += (1 - _SQUARE_MOMENTUM) * (own * own - self.square[index])
            mean = self.mean[index] / (1 - _MOMENTUM**update)
            spread = np.sqrt(self.square[index] / (1 - _SQUARE_MOMENTUM**update))
            layer += rate * (mean / (spread + _NO_DIVISION) - decay * layer)
