"""A small perceptron that is one node to autograd.

At these sizes the arithmetic is the lesser cost. More goes on autograd's nodes and on writing to
fresh memory that is not in the cache, so the backward pass here works in the forward pass's.
"""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


class Mlp(nn.Module):
    """A perceptron, or a stack of `copies` that share their input and each matrix product."""

    def __init__(
        self,
        sizes: Sequence[int],
        activation: str,
        random: np.random.Generator,
        *,
        copies: int | None = None,
        output_gain: float = 1.0,
    ) -> None:
        super().__init__()
        self.copies, self.activation = copies, activation
        stack = () if copies is None else (copies,)
        self.layers: list[tuple[Tensor, Tensor]] = []
        for index, (inputs, outputs) in enumerate(pairwise(sizes)):
            gain = output_gain if index == len(sizes) - 2 else 1.0
            values = random.uniform(-gain, gain, (*stack, inputs + 1, outputs)) / np.sqrt(inputs)
            weight = nn.Parameter(torch.tensor(values[..., 1:, :], dtype=torch.float32))
            bias = nn.Parameter(torch.tensor(values[..., :1, :], dtype=torch.float32))
            self.register_parameter(f"weight_{index}", weight)
            self.register_parameter(f"bias_{index}", bias)
            self.layers.append((weight, bias))

    def forward(self, inputs: Tensor, *, frozen: bool = False) -> Tensor:
        """Shape [batch, outputs], after [copies] if stacked. `frozen` weights get no gradient."""
        if self.copies is not None:
            inputs = inputs.expand(self.copies, -1, -1)
        parameters = list(chain.from_iterable(self.layers))
        return self._run(inputs, [p.detach() for p in parameters] if frozen else parameters)

    def first(self, inputs: Tensor) -> Tensor:
        """The outputs of the first copy alone, frozen."""
        return self._run(inputs, [p.detach()[0] for p in chain.from_iterable(self.layers)])

    def to_numpy(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(w.numpy(force=True).copy(), b.numpy(force=True).copy()) for w, b in self.layers]

    def _run(self, inputs: Tensor, parameters: list[Tensor]) -> Tensor:
        if not torch.is_grad_enabled():
            return _layer_values(self.activation, inputs, parameters)[-1]
        outputs: Tensor = _Pass.apply(self.activation, inputs, *parameters)
        return outputs


def _layer_values(activation: str, inputs: Tensor, parameters: Sequence[Tensor]) -> list[Tensor]:
    """The inputs, each hidden layer and the outputs. Weights and biases alternate."""
    affine = torch.addmm if inputs.ndim == 2 else torch.baddbmm
    activate = torch.relu_ if activation == "relu" else torch.tanh_
    values = [inputs]
    for index in range(0, len(parameters), 2):
        previous = activate(values[-1]) if index else inputs
        weight, bias = parameters[index : index + 2]
        if _is_narrow(weight):
            values.append(affine(bias.mT, weight.mT, previous.mT).mT)
        else:
            values.append(affine(bias, previous, weight))
    return values


def _is_narrow(weight: Tensor) -> bool:
    """A product with a few columns takes several times as long as its transpose."""
    return 1 < weight.shape[-1] < 8


class _Pass(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, activation: str, inputs: Tensor, *parameters: Tensor) -> Tensor:
        *ctx.values, outputs = _layer_values(activation, inputs, parameters)
        ctx.activation, ctx.weights = activation, list(parameters[::2])
        return outputs

    @staticmethod
    def backward(ctx: Any, *output_gradients: Tensor) -> tuple[Tensor | None, ...]:
        """Overwrites the hidden layers as it pops them, so it can run only once."""
        (gradient,) = output_gradients
        _, wants_inputs, wants_weights, *_ = ctx.needs_input_grad
        product = torch.mm if gradient.ndim == 2 else torch.bmm
        found: list[Tensor | None] = []
        spare = None
        while True:
            below, weight = ctx.values.pop(), ctx.weights.pop()
            if wants_weights and _is_narrow(weight):
                found += [gradient.sum(dim=-2, keepdim=True), product(gradient.mT, below).mT]
            elif wants_weights:
                found += [gradient.sum(dim=-2, keepdim=True), product(below.mT, gradient)]
            else:
                found += [None, None]
            if not ctx.values:
                return None, product(gradient, weight.mT) if wants_inputs else None, *found[::-1]
            is_reusable = spare is not None and spare.shape == below.shape
            gradient = product(gradient, weight.mT, out=spare if is_reusable else None)
            if ctx.activation == "relu":
                gradient.mul_(below.sign_())
            else:
                gradient.addcmul_(gradient, below.square_(), value=-1)
            spare = below
