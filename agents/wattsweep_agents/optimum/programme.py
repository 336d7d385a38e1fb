"""Writing a mixed-integer linear programme in whole arrays of expressions."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from scipy import sparse

from wattsweep_envs.billing.periods import Groups
from wattsweep_envs.support.arrays import Floats, Ints

Numbers = Floats | float


@dataclass(frozen=True, eq=False)
class Linear:
    """An array of expressions: `matrix @ variables + constant`."""

    matrix: sparse.csr_array
    constant: Floats

    __array_ufunc__ = None  # so that NumPy leaves `array * expressions` to this class

    @classmethod
    def of(cls, constant: Floats) -> Linear:
        return cls(sparse.csr_array((len(constant), 0)), constant)

    def __len__(self) -> int:
        return len(self.constant)

    def widened(self, variables: int) -> sparse.csr_array:
        """The matrix, with columns for the variables that were added since it was made."""
        parts = (self.matrix.data, self.matrix.indices, self.matrix.indptr)
        return sparse.csr_array(parts, shape=(len(self), variables))

    def __add__(self, other: Linear | Numbers) -> Linear:
        if not isinstance(other, Linear):
            return Linear(self.matrix, self.constant + other)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Linear(self.widened(width) + other.widened(width), self.constant + other.constant)

    def __sub__(self, other: Linear | Numbers) -> Linear:
        return self + other * -1.0

    def __mul__(self, factor: Numbers) -> Linear:
        return self.mapped(sparse.diags_array(factor * np.ones(len(self))))

    __rmul__ = __mul__

    def __getitem__(self, items: Ints | list[int] | slice) -> Linear:
        return Linear(self.matrix[items], self.constant[items])

    def mapped(self, weights: sparse.sparray) -> Linear:
        return Linear(sparse.csr_array(weights @ self.matrix), weights @ self.constant)

    def sums(self, group: Ints, count: int) -> Linear:
        """The sum of each of `count` groups, given the group of each expression."""
        items = np.arange(len(self))
        return self.mapped(
            sparse.csr_array((np.ones(len(self)), (group, items)), (count, len(self)))
        )

    def by(self, groups: Groups) -> Linear:
        return self.sums(groups.of, len(groups.first))

    def total(self) -> Linear:
        return self.sums(np.zeros(len(self), dtype=np.int64), 1)

    def repeated(self, count: int) -> Linear:
        """A single expression, that many times."""
        return self[np.zeros(count, dtype=np.int64)]


class Kind(IntEnum):
    """Whether a variable must be 0 or 1, and how readily that is given up."""

    CONTINUOUS = 0
    CHOICE = 1
    """One of the few choices that shape a month, such as its step."""
    DETAIL = 2
    """One of perhaps thousands, such as whether a row buys or sells."""


@dataclass(eq=False)
class Programme:
    """Variables and constraints so far. Every variable is at least zero."""

    upper: Floats = field(default_factory=lambda: np.zeros(0))
    kind: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    constraints: list[tuple[Linear, float]] = field(default_factory=list)
    """Each with its upper limit. The lower is zero."""

    def variables(
        self, count: int, upper: Numbers = np.inf, kind: Kind = Kind.CONTINUOUS
    ) -> Linear:
        first = len(self.upper)
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self.kind = np.append(self.kind, np.full(count, kind))
        matrix = sparse.eye_array(count, first + count, k=first, format="csr")
        return Linear(matrix, np.zeros(count))

    def at_least(self, left: Linear, right: Linear | Numbers) -> None:
        self.constraints.append((left - right, np.inf))

    def equal(self, left: Linear, right: Linear | Numbers) -> None:
        self.constraints.append((left - right, 0.0))

    def positive_part(
        self, values: Linear, span: tuple[Floats, Floats], exactly: Kind = Kind.CONTINUOUS
    ) -> Linear:
        """At least `max(values, 0)`, where `span` holds the lowest and highest values.

        A part that costs money comes down to that by itself. One that earns money must be held
        there by variables of the kind `exactly`.
        """
        lowest, highest = np.minimum(span[0], 0.0), np.maximum(span[1], 0.0)
        part = self.variables(len(values), highest)
        self.at_least(part, values)
        if exactly:
            is_positive = self.variables(len(values), 1.0, exactly)
            self.at_least(is_positive * highest, part)
            self.at_least(values + (is_positive - 1.0) * lowest, part)
        return part

    def products(self, bits: Linear, value: Linear, highest: float) -> Linear:
        """Each of `bits` times a single value that lies between zero and `highest`."""
        products, values = self.variables(len(bits)), value.repeated(len(bits))
        self.at_least(bits * highest, products)
        self.at_least(values, products)
        self.at_least(products, values + (bits - 1.0) * highest)
        return products
