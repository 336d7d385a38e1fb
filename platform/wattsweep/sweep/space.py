"""Search spaces: parameters in which `log`, `uniform`, `int` and `choice` mark what is searched."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from wattsweep_envs.support.errors import InputError

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution

KINDS = ("log", "uniform", "int", "choice")

Point = dict[str, Any]
"""A value for each dimension, by dotted name. A choice stands as its `label`."""


def label(value: Any) -> str:
    """A parameter's value as text: what Optuna chooses among, and what MLflow shows."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def flatten(params: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in params.items():
        is_nested = isinstance(value, Mapping) and value
        flat |= flatten(value, f"{prefix}{key}.") if is_nested else {f"{prefix}{key}": value}
    return flat


@dataclass(frozen=True)
class Dimension:
    kind: str
    values: Sequence[Any]

    @property
    def distribution(self) -> "BaseDistribution":
        from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

        if self.kind == "choice":
            return CategoricalDistribution(self.extremes)
        low, high = self.values
        if self.kind == "int":
            return IntDistribution(low, high)
        return FloatDistribution(low, high, log=self.kind == "log")

    @cached_property
    def extremes(self) -> list[Any]:
        """Every choice, or both ends of a range."""
        return [label(v) for v in self.values] if self.kind == "choice" else list(self.values)

    @property
    def grid(self) -> Sequence[Any] | None:
        """Every value, unless the range is continuous."""
        if self.kind == "int":
            return range(self.values[0], self.values[1] + 1)
        return self.extremes if self.kind == "choice" else None

    def value_at(self, coordinate: Any) -> Any:
        return self.values[self.extremes.index(coordinate)] if self.kind == "choice" else coordinate

    def coordinate_of(self, value: Any) -> Any | None:
        if self.kind == "choice":
            return next((label(choice) for choice in self.values if choice == value), None)
        return value if _is_number(value) and self.values[0] <= value <= self.values[1] else None


class Space:
    """`where` says, in messages, where the parameters were written."""

    def __init__(self, params: Mapping[str, Any], where: str = "params") -> None:
        self.dimensions: dict[str, Dimension] = {}
        self._where = where
        self._tree = self._parse(params, "")

    @property
    def size(self) -> float:
        """How many different points there are; infinite if a range is continuous."""
        grids = [dimension.grid for dimension in self.dimensions.values()]
        return math.prod(math.inf if grid is None else len(grid) for grid in grids)

    def grid(self) -> list[Point]:
        grids = [dimension.grid or () for dimension in self.dimensions.values()]
        return [dict(zip(self.dimensions, p, strict=True)) for p in itertools.product(*grids)]

    def params_at(self, point: Point) -> dict[str, Any]:
        def fill(tree: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
            for key, node in tree.items():
                if isinstance(node, Dimension):
                    yield key, node.value_at(point[prefix + key])
                else:
                    yield key, dict(fill(node, f"{prefix}{key}.")) if type(node) is dict else node

        return dict(fill(self._tree, ""))

    def point_of(self, params: Mapping[str, Any]) -> Point:
        """The coordinates of those of `params` that lie inside the space."""
        known = {**params, **flatten(params)}
        point = {name: d.coordinate_of(known.get(name)) for name, d in self.dimensions.items()}
        return {name: coordinate for name, coordinate in point.items() if coordinate is not None}

    def probes(self, base: Point) -> Iterator[dict[str, Any]]:
        """Parameters with each choice and each bound in turn, and the rest as in `base`."""
        base = {name: d.extremes[0] for name, d in self.dimensions.items()} | base
        yield self.params_at(base)
        for name, dimension in self.dimensions.items():
            for coordinate in dimension.extremes:
                yield self.params_at(base | {name: coordinate})

    def _parse(self, params: Mapping[str, Any], prefix: str) -> dict[str, Any]:
        tree = {}
        for key, value in params.items():
            name = f"{prefix}{key}"
            if isinstance(value, Mapping) and value.keys() & set(KINDS):
                value = self.dimensions[name] = self._dimension(name, value)
            elif isinstance(value, Mapping):
                value = self._parse(value, name + ".")
            tree[str(key)] = value
        return tree

    def _dimension(self, name: str, written: Mapping[str, Any]) -> Dimension:
        kind, values = next(iter(written.items()))
        if fix := _fix_for(kind, values) if len(written) == 1 else f"Give one of {KINDS}, alone.":
            raise InputError(f"{self._where}.{name} = {label(dict(written))}: {fix}")
        return Dimension(kind, list(values))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _fix_for(kind: str, values: Any) -> str | None:
    is_list = isinstance(values, list | tuple)
    if kind == "choice":
        if not is_list or not values:
            return "List the values to choose from, as in {choice: [a, b]}."
        return "List each value once." if len(set(map(label, values))) < len(values) else None
    if not is_list or len(values) != 2 or not all(map(_is_number, values)):
        return f"Give two numbers, as in {{{kind}: [low, high]}}."
    if values[0] >= values[1]:
        return "Put the lower bound first; a plain value fixes a parameter."
    if kind == "log" and values[0] <= 0:
        return "A log range lies above zero. Raise the lower bound, or use uniform."
    if kind == "int" and not all(isinstance(v, int) and abs(v) <= 10**15 for v in values):
        return "Give whole numbers of up to 15 digits, or use uniform."
    return None
