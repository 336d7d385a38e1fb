"""All of a sweep file's mistakes at once, with the fix for what people bring from other tools.

Loading stops at the first mistake. Only then is the file gone through again, part by part.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from wattsweep.sweep.dotted_keys import nested
from wattsweep.sweep.entries import check_grid
from wattsweep.sweep.plan import Contender, Plan
from wattsweep.sweep.space import Space, fix_for_dimension, is_searched, label
from wattsweep.sweep.spec import AgentEntry, Search, SweepSpec
from wattsweep_agents.interface.registry import agent_names, find_agent
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import Spec, validate
from wattsweep_envs.support.synonyms import own_name

_LOG, _UNIFORM = "{log: [low, high]}", "{uniform: [low, high]}"
_INT, _CHOICE = "{int: [low, high]}, which includes both ends", "{choice: [a, b]}"
_RANGE = f"{_UNIFORM}, {_LOG} or {{int: [low, high]}}"
_FORMS = {
    **dict.fromkeys(("loguniform", "log_uniform", "qloguniform", "log_uniform_values"), _LOG),
    **dict.fromkeys(("quniform", "float", "real"), _UNIFORM),
    **dict.fromkeys(("randint", "qrandint", "lograndint", "int_uniform", "integer"), _INT),
    **dict.fromkeys(("choices", "categorical", "values", "options"), _CHOICE),
    **dict.fromkeys(("grid_search", "grid"), f"{_CHOICE}, with sampler: grid"),
    **dict.fromkeys(("low", "high", "lower", "upper", "min", "max", "range", "bounds"), _RANGE),
}
"""How we write what Tune, Optuna, Hyperopt and Weights & Biases call by these names."""
_CALLED_FORMS = _FORMS | {"log": _LOG, "uniform": _UNIFORM, "int": _INT, "choice": _CHOICE}


def with_all_mistakes(
    load: Callable[[dict[str, Any]], Plan], data: dict[str, Any], source: str
) -> Plan:
    """`load(data)`, whose error has a line for each mistake."""
    try:
        return load(data)
    except InputError as first:
        review = _Review(source)
        sound = review.sweep(data)
        with review.noting():
            if not review.lines:
                raise
            load(sound)  # for what only loading can find, such as a scenario's mistakes
        raise InputError("\n".join(dict.fromkeys(review.lines))) from first.__cause__


class _Review:
    """Each method notes the mistakes in a part of the file, and returns the rest of that part."""

    def __init__(self, source: str) -> None:
        self._source = source
        self.lines: list[str] = []

    @contextmanager
    def noting(self, prefix: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.lines += f"{prefix}{error}".splitlines()

    def sweep(self, data: Mapping[str, Any]) -> dict[str, Any]:
        top, written = dict(data), data.get("agents", {})
        if isinstance(written, list) and all(isinstance(name, str) for name in written):
            written = dict.fromkeys(written)
        if not isinstance(written, Mapping):
            return {"name": "sweep"} | self._valid(SweepSpec, top, "")
        top["agents"], models = {}, {name: _params_of(name, e) for name, e in written.items()}
        for key in [key for key in top if key not in SweepSpec.model_fields]:
            owner = next((n for n, model in models.items() if _name_in(model, key)), None)
            if key in agent_names():
                self._note(key, top.pop(key), "Indent it under agents.")
            elif key in AgentEntry.model_fields:
                self._note(key, top.pop(key), "Indent it under the agent that it is for.")
            elif owner is not None and not own_name(key, SweepSpec.model_fields):
                self._note(key, top.pop(key), _into_params(owner, models[owner], key))
        top = {"name": "sweep"} | self._valid(SweepSpec, top, "")
        entries = {name: self._entry(str(name), entry, top) for name, entry in written.items()}
        return top | {"agents": {name: e for name, e in entries.items() if e is not None}}

    def _entry(self, name: str, written: Any, top: Mapping[str, Any]) -> Any:
        """None if it cannot be loaded."""
        if written is not None and not isinstance(written, Mapping):
            return written
        entry, where, model = dict(written or {}), f"agents.{name}", _params_of(name, written)
        for key in [key for key in entry if key not in AgentEntry.model_fields]:
            if _name_in(model, key):
                self._note(f"{where}.{key}", entry.pop(key), _into_params(name, model, key))
        entry = self._valid(AgentEntry, entry, where)
        if model is None:
            if entry.get("agent", name) not in agent_names() and not entry.get("policy"):
                with self.noting(f"{self._source}: {where}: "):
                    find_agent(entry.get("agent", name))
                return None
            return entry
        spaces = {"params": entry.get("params")} | {
            f"scenario_params.{n}": p for n, p in (entry.get("scenario_params") or {}).items()
        }
        before = len(self.lines)
        sound = [self._params(name, entry, p, f"{where}.{k}") for k, p in spaces.items() if p]
        if len(self.lines) == before:
            return entry
        sampler = entry.get("sampler", top.get("sampler", "tpe"))
        for params in sound:
            with self.noting():
                check_grid(Space(params), sampler, f"{self._source}: {where}")
        return None

    def _params(
        self, name: str, entry: Mapping[str, Any], written: Mapping[str, Any], where: str
    ) -> dict[str, Any]:
        model, params = _params_of(name, entry), dict(written)
        assert model is not None
        for key in [k for k in params if k in Search.model_fields and not _name_in(model, k)]:
            self._note(f"{where}.{key}", params.pop(key), "Put it beside params, not under it.")
        for key in list(params):
            fixes = list(_miswritten(model, str(key), params[key]))
            for path, value, fix in fixes:
                self._note(f"{where}.{path}", value, fix)
            if key not in model.model_fields:
                self._valid(model, {key: params.pop(key)}, where)
            elif fixes:
                del params[key]
        sound = AgentEntry(agent=entry.get("agent"), params=params)
        with self.noting():
            Contender(name, name, "", sound).probes(self._source, where)
        return params

    def _valid(self, model: type[Spec], data: dict[str, Any], where: str) -> dict[str, Any]:
        with self.noting():
            validate(model, data, self._source, key=where)
        wrong = {path[0] for path in _refused(model, data) if path}
        return {k: v for k, v in data.items() if k in model.model_fields and k not in wrong}

    def _note(self, key: str, value: Any, fix: str) -> None:
        text = label(value)
        shown = text if len(text) <= 60 else text[:57] + "..."
        self.lines.append(f"{self._source}: {key} = {shown}: {fix}")


def _params_of(name: object, entry: Any) -> type[Spec] | None:
    """None for an agent that is not known, or is not one of ours to train."""
    agent = entry.get("agent") if isinstance(entry, Mapping) else None
    try:
        return find_agent(str(agent or name)).Params
    except InputError:
        return None


def _name_in(model: type[Spec] | None, key: object) -> str | None:
    if model is None:
        return None
    return str(key) if key in model.model_fields else own_name(key, model.model_fields)


def _into_params(name: object, model: type[Spec] | None, key: object) -> str:
    own = _name_in(model, key)
    return f"It is a parameter. Put it under agents.{name}.params{f', as {own}' * (own != key)}."


def _miswritten(
    model: type[Spec], path: str, value: Any, *, is_choice: bool = False
) -> Iterator[tuple[str, Any, str]]:
    """The dotted key, the value and the fix of each range that is not written as ours are."""
    if form := _foreign_form(value):
        yield path, value, f"Write it as {form}."
    elif is_searched(value):
        if fix := fix_for_dimension(value):
            yield path, value, fix
        elif choices := value.get("choice"):
            for choice in choices.values() if isinstance(choices, Mapping) else choices:
                yield from _miswritten(model, path, choice, is_choice=True)
    elif isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _miswritten(model, f"{path}.{key}", inner)
    elif not is_choice and _is_bare_list(model, path, value):
        is_pair = len(value) == 2 and all(type(end) in (int, float) for end in value)
        ends = label(value)
        as_range = f", or {{uniform: {ends}}} or {{log: {ends}}} for all between" * is_pair
        yield path, value, f"A list is not searched. Write {{choice: {ends}}}{as_range}."


def _foreign_form(value: Any) -> str | None:
    if isinstance(value, Mapping):
        if len(value) == 1 and is_searched(value):
            return None
        keys = [value.get("distribution"), value.get("type"), *value]
        return next((_FORMS[key] for key in keys if isinstance(key, str) and key in _FORMS), None)
    if isinstance(value, str):
        call = re.match(r"(?:\w+\.)*(?:suggest_)?(\w+)\(", value)
        return _CALLED_FORMS.get(call[1]) if call else None
    is_object = type(value).__module__.startswith(("ray.tune", "optuna", "scipy.stats"))
    return f"a mapping: {_CHOICE}, {_RANGE}" if is_object or isinstance(value, range) else None


def _is_bare_list(model: type[Spec], path: str, value: Any) -> bool:
    """Whether it is refused as a whole, where its first item would do."""

    def is_refused(candidate: Any) -> bool:
        return any(own[:1] == (key,) for own in _refused(model, nested({path: candidate})))

    key = path.partition(".")[0]
    key = _name_in(model, key) or key
    path = ".".join([key, *path.split(".")[1:]])
    is_list = isinstance(value, list | tuple) and bool(value)
    return is_list and is_refused(value) and not is_refused(value[0])


def _refused(model: type[Spec], data: Mapping[str, Any]) -> list[tuple[int | str, ...]]:
    try:
        model.model_validate(data)
    except ValidationError as error:
        return [problem["loc"] for problem in error.errors()]
    return []
