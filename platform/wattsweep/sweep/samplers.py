"""The values of `sampler`: a name or, from Python, an Optuna sampler or a Tune `Searcher`.

An object cannot be stored in a results folder, so a text stands for it there.
"""

import sys
from collections.abc import Container, Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainValidator

from wattsweep_envs.support.errors import InputError, suggest

if TYPE_CHECKING:
    from wattsweep.sweep.plan import Contender

SAMPLERS = ("tpe", "random", "grid", "cmaes", "gp", "qmc")
FROM_PYTHON = "python:"
"""Starts the text that stands for an object."""


def _check_sampler(name: object) -> str:
    if isinstance(name, str) and (name in SAMPLERS or name.startswith(FROM_PYTHON)):
        return name
    if isinstance(name, str):
        raise ValueError(f"there is no such sampler. {suggest(name, SAMPLERS)}")
    raise ValueError(
        f"give one of {', '.join(SAMPLERS)} or, from Python, an instance of an Optuna sampler or "
        "of a Tune Searcher."
    )


SamplerName = Annotated[str, PlainValidator(_check_sampler)]


def is_optuna_sampler(value: object) -> bool:
    return _is_instance(value, "optuna.samplers", "BaseSampler")


def set_aside(data: Any, samplers: dict[str, Any]) -> Any:
    """`data`, with a text for each sampler object in it. The objects go into `samplers`."""
    if isinstance(data, Mapping):
        return {key: set_aside(value, samplers) for key, value in data.items()}
    if not (is_optuna_sampler(data) or _is_instance(data, "ray.tune.search", "Searcher")):
        return data
    text = FROM_PYTHON + type(data).__name__
    while samplers.setdefault(text, data) is not data:
        text += "'"
    return text


def check_given(contenders: Iterable["Contender"], samplers: Container[str]) -> None:
    """Refuse a search that is to go on without the object that it was started with."""
    for contender in contenders:
        name = contender.entry.sampler
        if name.startswith(FROM_PYTHON) and name not in samplers:
            raise InputError(
                f"agents.{contender.entry_label} is searched by a {name.removeprefix(FROM_PYTHON)} "
                "from Python, which is not stored. Give it again: to wattsweep.resume as "
                "`sampler=`, or to run or extend as the setting `sampler`. Those two also take "
                "another, such as --set sampler=tpe."
            )


def _is_instance(value: object, module: str, name: str) -> bool:
    """Both libraries are slow to import, and whoever holds such an object has done so."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))
