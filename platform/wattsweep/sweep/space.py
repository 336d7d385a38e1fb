"""Search spaces: parameters in which `log`, `uniform`, `int` and `choice` mark what is searched.

A space is conditional where a choice holds further ranges, which are then searched only in the
trials that take that choice.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from wattsweep_envs.support.errors import InputError

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution

KINDS = ("log", "uniform", "int", "choice")
MAX_SHORT_NAME = 28

Point = dict[str, Any]
"""A value for each dimension that applies, by dotted name. A choice stands as its name, if it
has one, and otherwise as its `label`."""


def label(value: Any) -> str:
    """A parameter's value as text: what Optuna chooses among, and what MLflow shows."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=repr)


def flatten(params: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in params.items():
        is_nested = isinstance(value, Mapping) and value
        flat |= flatten(value, f"{prefix}{key}.") if is_nested else {f"{prefix}{key}": value}
    return flat


def is_searched(written: Any) -> bool:
    return isinstance(written, Mapping) and not written.keys().isdisjoint(KINDS)


class Condition(NamedTuple):
    """The dimension `choice` has one of these `coordinates`."""

    choice: str
    coordinates: tuple[str, ...]


@dataclass(frozen=True)
class Dimension:
    kind: str
    values: Sequence[Any]
    names: Sequence[str] | None = None
    """Those of the choices, where they were written as a mapping."""
    condition: Condition | None = None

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
        if self.kind != "choice":
            return list(self.values)
        return list(self.names or map(label, self.values))

    @cached_property
    def short_names(self) -> dict[str, str]:
        """For each choice's coordinate, a text of its own that fits an axis or a table's row."""
        if self.names:
            return {name: name for name in self.names}
        bare = [text.translate(str.maketrans(":", "=", '[]{}" ')) for text in self.extremes]
        if len(set(bare)) < len(bare) or not all(0 < len(t) <= MAX_SHORT_NAME for t in bare):
            bare = [f"choice{number}" for number in range(1, len(bare) + 1)]
        return dict(zip(self.extremes, bare, strict=True))

    @property
    def grid(self) -> Sequence[Any] | None:
        """Every value, unless the range is continuous."""
        if self.kind == "int":
            return range(self.values[0], self.values[1] + 1)
        return self.extremes if self.kind == "choice" else None

    def applies_at(self, point: Point) -> bool:
        return not self.condition or point.get(self.condition.choice) in self.condition.coordinates

    def at_quantile(self, quantile: float) -> Any:
        """The coordinate that lies above this share of the others. The share is less than 1."""
        if (grid := self.grid) is not None:
            return grid[int(quantile * len(grid))]
        low, high = self.values
        is_log = self.kind == "log"
        return min(
            high, low * (high / low) ** quantile if is_log else low + quantile * (high - low)
        )

    def value_at(self, coordinate: Any) -> Any:
        return self.values[self.extremes.index(coordinate)] if self.kind == "choice" else coordinate

    def coordinate_of(self, value: Any) -> Any | None:
        if self.kind == "choice":
            pairs = zip(self.extremes, self.values, strict=True)
            return next((coordinate for coordinate, own in pairs if is_same(own, value)), None)
        if not (_is_number(value) and self.values[0] <= value <= self.values[1]):
            return None
        return value if self.kind != "int" else int(value) if value == int(value) else None


@dataclass(frozen=True)
class _Searched:
    """A dimension's place among the parameters. A choice has its parsed `options`."""

    name: str
    written: Mapping[str, Any]
    options: dict[str, Any]


@dataclass(frozen=True)
class _Dependent:
    """`NAME_params`, which is left out where the choice `NAME` is null."""

    condition: Condition
    node: Any


class Space:
    """`where` says, in messages, where the parameters were written."""

    def __init__(self, params: Mapping[str, Any], where: str = "params") -> None:
        self.dimensions: dict[str, Dimension] = {}
        """A choice comes before the dimensions that depend on it."""
        self._where = where
        self._tree = self._parse_keys(params, "", None)

    @cached_property
    def size(self) -> float:
        """How many different points there are; infinite if a range is continuous."""
        return math.prod(self._size_of(n) for n, d in self.dimensions.items() if not d.condition)

    def grid(self) -> list[Point]:
        points: list[Point] = [{}]
        for name, dimension in self.dimensions.items():
            steps = [{name: coordinate} for coordinate in dimension.grid or ()]
            points = [p | s for p in points for s in (steps if dimension.applies_at(p) else [{}])]
        return points

    def completed(self, known: Point, draw: Callable[[str], Any]) -> Point:
        """The point with those of the `known` coordinates that apply, and the others drawn."""
        point: Point = {}
        for name, dimension in self.dimensions.items():
            if dimension.applies_at(point):
                point[name] = known[name] if name in known else draw(name)
        return point

    def params_at(self, point: Point) -> dict[str, Any]:
        """A dimension that the point lacks stays as it was written, so it is still searched."""
        return dict(_filled(self._tree, point))

    def point_of(self, params: Mapping[str, Any]) -> Point:
        """The coordinates of those of `params` that lie inside the space."""
        return self._locate(self._tree, params)

    def extreme_points(self, base: Point) -> Iterator[Point]:
        """Points with each choice and each bound in turn, and the rest as in `base`."""
        base = {name: d.extremes[0] for name, d in self.dimensions.items()} | base
        yield self.completed({}, base.get)
        for name, dimension in self.dimensions.items():
            for coordinate in dimension.extremes:
                yield self.completed(self._leading_to(name) | {name: coordinate}, base.get)

    def probes(self, base: Point) -> Iterator[dict[str, Any]]:
        """The parameters at the `extreme_points`."""
        return map(self.params_at, self.extreme_points(base))

    def _leading_to(self, name: str) -> Point:
        """Choices under which a dimension applies."""
        if (condition := self.dimensions[name].condition) is None:
            return {}
        return self._leading_to(condition.choice) | {condition.choice: condition.coordinates[0]}

    def _size_of(self, name: str) -> float:
        """How many values a dimension has together with those that depend on it."""
        dimension = self.dimensions[name]
        if dimension.kind != "choice":
            return math.inf if dimension.grid is None else len(dimension.grid)
        sizes: dict[str, float] = dict.fromkeys(dimension.extremes, 1)
        for other, dependent in self.dimensions.items():
            if dependent.condition and dependent.condition.choice == name:
                for coordinate in dependent.condition.coordinates:
                    sizes[coordinate] *= self._size_of(other)
        return sum(sizes.values())

    def _locate(self, node: Any, value: Any) -> Point:
        if isinstance(node, _Dependent):
            return self._locate(node.node, value)
        if isinstance(node, dict) and isinstance(value, Mapping):
            parts = [self._locate(node[key], value[key]) for key in node if key in value]
            return {name: coordinate for part in parts for name, coordinate in part.items()}
        if not isinstance(node, _Searched):
            return {}
        for coordinate, option in node.options.items():
            inner = self._locate(option, value)
            if is_same(_filled(option, inner), value):
                return {node.name: coordinate, **inner}
        dimension = self.dimensions[node.name]
        found = value if value in (dimension.names or ()) else dimension.coordinate_of(value)
        return {} if found is None else {node.name: found}

    def _parse(self, written: Any, name: str, condition: Condition | None) -> Any:
        if is_searched(written):
            return self._parse_dimension(written, name, condition)
        is_nested = isinstance(written, Mapping)
        return self._parse_keys(written, f"{name}.", condition) if is_nested else written

    def _parse_keys(
        self, params: Mapping[str, Any], prefix: str, condition: Condition | None
    ) -> dict[str, Any]:
        tree = dict.fromkeys(map(str, params))
        owners = {key: owner for key in params if (owner := _nullable_owner(key, params))}
        for key in [key for key in params if key not in owners]:
            tree[str(key)] = self._parse(params[key], f"{prefix}{key}", condition)
        for key, owner in owners.items():
            choice = self.dimensions[prefix + owner]
            present = (c for c in choice.extremes if choice.value_at(c) is not None)
            needed = Condition(prefix + owner, tuple(present))
            tree[key] = _Dependent(needed, self._parse(params[key], prefix + key, needed))
        return tree

    def _parse_dimension(
        self, written: Mapping[str, Any], name: str, condition: Condition | None
    ) -> _Searched:
        if fix := fix_for_dimension(written):
            raise InputError(f"{self._where}.{name} = {label(dict(written))}: {fix}")
        ((kind, given),) = written.items()
        names = [label(key) for key in given] if isinstance(given, Mapping) else None
        values = list(given.values() if names else given)
        dimension = self.dimensions[name] = Dimension(kind, values, names, condition)
        options = {}
        if kind == "choice":
            uses = Counter([name, *(inner for v in values for inner in _searched_in(v, name))])
            for coordinate, value in zip(dimension.extremes, values, strict=True):
                # Ranges that would share a name are told apart by their choice.
                is_shared = any(uses[inner] > 1 for inner in _searched_in(value, name))
                own = f"{name}[{dimension.short_names[coordinate]}]" if is_shared else name
                options[coordinate] = self._parse(value, own, Condition(name, (coordinate,)))
        return _Searched(name, written, options)


def is_same(one: Any, other: Any) -> bool:
    """Equality, for which a list and a tuple are alike."""
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(is_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(is_same, one, other, strict=True))
    return bool(one == other)


def _filled(node: Any, point: Point) -> Any:
    if isinstance(node, _Dependent):
        return _filled(node.node, point)
    if isinstance(node, _Searched):
        if node.name not in point:
            return node.written
        return _filled(node.options[point[node.name]], point) if node.options else point[node.name]
    if isinstance(node, dict):
        return {key: _filled(n, point) for key, n in node.items() if not _is_left_out(n, point)}
    return node


def _is_left_out(node: Any, point: Point) -> bool:
    if not isinstance(node, _Dependent) or node.condition.choice not in point:
        return False
    return point[node.condition.choice] not in node.condition.coordinates


def _searched_in(written: Any, name: str) -> Iterator[str]:
    """The names of the outermost dimensions in what is written under `name`."""
    if is_searched(written):
        yield name
    elif isinstance(written, Mapping):
        for key, value in written.items():
            yield from _searched_in(value, f"{name}.{key}")


def _nullable_owner(key: object, params: Mapping[str, Any]) -> str | None:
    """For the key `NAME_params`, `NAME`, if that is a choice between null and something else."""
    owner = str(key).removesuffix("_params")
    if owner == key or not is_searched(params.get(owner)):
        return None
    given = params[owner].get("choice")
    values = list(given.values()) if isinstance(given, Mapping) else given
    is_choice = isinstance(values, list | tuple)
    return owner if is_choice and 0 < values.count(None) < len(values) else None


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def fix_for_dimension(written: Mapping[str, Any]) -> str | None:
    """What to change in a range or a choice, unless it is well written."""
    if len(written) > 1:
        return f"Give one of {KINDS}, alone."
    ((kind, values),) = written.items()
    if kind == "choice":
        return _fix_for_choice(values)
    if not isinstance(values, list | tuple) or len(values) != 2 or not all(map(_is_number, values)):
        return f"Give two numbers, as in {{{kind}: [low, high]}}."
    if values[0] >= values[1]:
        return "Put the lower bound first; a plain value fixes a parameter."
    if kind == "log" and values[0] <= 0:
        return "A log range lies above zero. Raise the lower bound, or use uniform."
    if kind == "int" and not all(isinstance(v, int) and abs(v) <= 10**15 for v in values):
        return "Give whole numbers of up to 15 digits, or use uniform."
    return None


def _fix_for_choice(given: Any) -> str | None:
    if not isinstance(given, list | tuple | Mapping) or not given or is_searched(given):
        return "List the values, as in {choice: [a, b]}, or name them: {choice: {low: 1, high: 9}}."
    values = given.values() if isinstance(given, Mapping) else given
    is_repeated = any(len(set(map(label, each))) < len(given) for each in (given, values))
    return "List each value once." if is_repeated else None
