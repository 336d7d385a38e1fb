"""Registering features and reward terms, and taking them to other processes."""

import math
import pickle
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self, TypedDict, Unpack, overload

import cloudpickle  # type: ignore[import-untyped]

from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.registry import Plugin, how_to_get
from wattsweep_envs.views.features import FEATURES, USER_FEATURES
from wattsweep_envs.views.rewards import REWARD_TERMS, USER_TERMS

_REGISTRIES = {registry.kind: registry for registry in (USER_FEATURES, USER_TERMS)}


class _Keywords(TypedDict, total=False):
    name: str
    unit: str
    description: str


class _FeatureKeywords(_Keywords, total=False):
    history_hours: float
    bins: int
    span: tuple[float, float]


@overload
def register_feature[Function: Callable[..., Any]](
    function: Function, /, **keywords: Unpack[_FeatureKeywords]
) -> Function: ...
@overload
def register_feature[Function: Callable[..., Any]](
    **keywords: Unpack[_FeatureKeywords],
) -> Callable[[Function], Function]: ...
def register_feature(
    function: Any = None,
    /,
    *,
    name: str | None = None,
    unit: str | None = None,
    description: str | None = None,
    history_hours: float = 0.0,
    bins: int = 5,
    span: tuple[float, float] | None = None,
) -> Any:
    """A decorator, bare or with keywords, that lets `observation` name a function of yours.

    Args:
        function: Takes a `Timeline` and a `Plant`, and returns a number for each row. At a row,
            it may read only what is known by then.
        name: By default the function's.
        unit: By default what the name's ending says, such as kW for `_kw`, or else 1.
        description: By default the first paragraph of the docstring.
        history_hours: How far back it reads. A live policy is given no more.
        bins: How many bins a table gives it, unless the sweep says otherwise.
        span: Its lowest and highest value. With it, bins are even; without it, quantiles.
    """
    if not (isinstance(history_hours, Real) and 0 <= history_hours < math.inf):
        raise InputError(f"history_hours = {history_hours!r} should be a number, 0 or more.")
    if not (isinstance(bins, Integral) and bins >= 1):
        raise InputError(f"bins = {bins!r} should be a whole number, 1 or more.")
    settings = {"history_hours": float(history_hours), "bins": int(bins), "span": _read_span(span)}

    def register[Function: Callable[..., Any]](function: Function) -> Function:
        USER_FEATURES.register(function, name, unit, description, **settings)
        return function

    return register if function is None else register(function)


def _read_span(span: Any) -> tuple[float, float] | None:
    if span is None:
        return None
    with suppress(TypeError, ValueError):
        lowest, highest = map(float, span)
        if -math.inf < lowest < highest < math.inf:
            return lowest, highest
    raise InputError(f"span = {span!r} should be two numbers, the lower first.")


@overload
def register_reward_term[Function: Callable[..., Any]](
    function: Function, /, **keywords: Unpack[_Keywords]
) -> Function: ...
@overload
def register_reward_term[Function: Callable[..., Any]](
    **keywords: Unpack[_Keywords],
) -> Callable[[Function], Function]: ...
def register_reward_term(
    function: Any = None,
    /,
    *,
    name: str | None = None,
    unit: str | None = None,
    description: str | None = None,
) -> Any:
    """A decorator, bare or with keywords, that lets `reward` weigh a function of yours.

    Args:
        function: Takes a `Plant`, an `Interval`, a `Situation` and a `Flow`, and returns one
            number, negative for a penalty. Numba compiles it when it is first used.
        name: By default the function's.
        unit: By default what the name's ending says, such as kWh for `_kwh`, or else 1.
        description: By default the first paragraph of the docstring.
    """

    def register[Function: Callable[..., Any]](function: Function) -> Function:
        USER_TERMS.register(function, name, unit, description)
        return function

    return register if function is None else register(function)


def described_features() -> dict[str, str]:
    built_in = {name: f"[{one.unit}] {one.description}" for name, one in FEATURES.items()}
    return built_in | {name: USER_FEATURES.describe(name) for name in USER_FEATURES.names()}


def described_reward_terms() -> dict[str, str]:
    return REWARD_TERMS | {name: USER_TERMS.describe(name) for name in USER_TERMS.names()}


def feature_origins(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """What a bundle records of those features that are not built in."""
    return {name: dict(USER_FEATURES.find(name).origin) for name in names if name not in FEATURES}


def require_features(origins: Mapping[str, Mapping[str, str]], needed_by: object) -> None:
    """Say how to get each that is missing. Nothing is imported because a bundle names it."""
    problems = [
        f"{needed_by} needs the feature {name!r}, which is not built in. {how_to_get(origin)}"
        for name, origin in origins.items()
        if name not in USER_FEATURES
    ]
    if problems:
        raise InputError("\n".join(problems))


@dataclass(frozen=True)
class PackedPlugins:
    """This process's features and reward terms, for a worker that has none of the user's files."""

    pickles: Mapping[tuple[str, str, str], bytes]
    """By kind, name and token."""

    @classmethod
    def of_this_process(cls) -> Self:
        """All of them, because one feature may call another, and a rule may call any."""
        return cls(
            {
                (kind, name, plugin.token): _pickled(kind, plugin)
                for kind, registry in _REGISTRIES.items()
                for name, plugin in registry.loaded.items()
            }
        )

    def install(self) -> None:
        """One that is here already stays, so that a worker compiles a term only once."""
        for (kind, name, token), pickled in self.pickles.items():
            registry = _REGISTRIES[kind]
            if name in registry.loaded and registry.loaded[name].token == token:
                continue
            try:
                registry.add(pickle.loads(pickled))
            except ImportError as error:
                raise InputError(
                    f"the {kind} {name!r} needs a module that this worker lacks ({error}). "
                    "Install it on every node."
                ) from None


def _pickled(kind: str, plugin: Plugin) -> bytes:
    """The code of a loose file travels with it. That of a package is imported on arrival."""
    name = "" if "package" in plugin.origin else plugin.origin.get("module", "")
    with ExitStack() as stack:
        if name in sys.modules and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        try:
            return bytes(cloudpickle.dumps(plugin))
        except Exception as error:  # an object may refuse with any error
            raise InputError(
                f"the {kind} {plugin.name!r} cannot be sent to Ray's workers ({error}). Let it "
                "refer to plain data only, or install it as a package with an entry point."
            ) from None
