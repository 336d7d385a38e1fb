"""The key `vary`: the values that each scenario is tried at, and all their combinations."""

import glob
import itertools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from wattsweep.sweep.space import is_searched, label
from wattsweep_envs.scenarios.spec import ScenarioSpec, Tag
from wattsweep_envs.support.errors import InputError, suggest

_NOT_VARIED = ("name", "description", "group", "tags")
_KEYS = [key for key in ScenarioSpec.model_fields if key not in _NOT_VARIED]


class Value(NamedTuple):
    """One value of one varied key."""

    tag: Tag
    """The value itself if it is plain, or else its name."""
    word: str
    """Its part of a scenario's name."""
    settings: dict[str, Any]
    """What it sets, by dotted key."""


class Vary:
    """Paths in its values start from `folder`, which is the sweep file's."""

    def __init__(self, written: Mapping[str, Any], source: str, folder: Path) -> None:
        self._values = {
            key: _values_of(key, values, f"{source}: vary.{key}", folder)
            for key, values in written.items()
        }
        self.set_by: dict[str, str] = {}
        """For each key of a scenario that is set, the varied key that sets it."""
        for key, values in self._values.items():
            for setting in (setting for value in values for setting in value.settings):
                if (other := self.set_by.setdefault(setting, key)) != key:
                    raise InputError(
                        f"{source}: vary.{other} and vary.{key} both set {setting}. Keep one."
                    )

    @property
    def count(self) -> int:
        return math.prod(map(len, self._values.values()))

    def combinations(self) -> list[dict[str, Value]]:
        """Without `vary`, there is one combination, which sets nothing."""
        products = itertools.product(*self._values.values())
        return [dict(zip(self._values, values, strict=True)) for values in products]


def _values_of(key: str, written: Any, where: str, folder: Path) -> list[Value]:
    if not isinstance(written, list | tuple | Mapping) or not written:
        raise InputError(
            f"{where} = {label(written)}: give a list, such as [5, 10], or a mapping that names "
            "each value."
        )
    if isinstance(written, Mapping) and is_searched(written) and len(written) == 1:
        raise InputError(
            f"{where} = {label(written)}: it is not searched, as a parameter is. List every value "
            "to run, as in [5, 10]."
        )
    if isinstance(written, Mapping):
        named = [(_tag(name), value) for name, value in written.items()]
    else:
        named = [(_tag(value), value) for value in written]
    if len({tag for tag, _ in named}) < len(named):
        raise InputError(f"{where}: a value is listed twice. List each once.")
    is_key = _is_key(key)
    if not is_key and not all(_sets_keys(value) for _, value in named):
        section = key.partition(".")[0]
        hint = "Remove it." if section in (*_NOT_VARIED, "preset") else suggest(section, _KEYS)
        raise InputError(f"{where}: {section!r} is no key of a scenario that can be varied. {hint}")
    for tag, value in named:
        if "." not in key and isinstance(value, list) and isinstance(written, Mapping):
            raise InputError(f"{where}: write the key with a dot, as {key}.{tag}: {label(value)}.")
    values = []
    for number, (tag, value) in enumerate(named, start=1):
        is_named = isinstance(written, Mapping)
        word = _word(key, tag if is_named or _is_plain(value) else number, is_named=is_named)
        values.append(Value(tag, word, _beside({key: value} if is_key else value, folder)))
    return values


def _is_key(key: object) -> bool:
    return str(key).partition(".")[0] in _KEYS


def _sets_keys(value: Any) -> bool:
    """Under a name that no scenario has as a key, each value sets several keys together."""
    return isinstance(value, Mapping) and all(map(_is_key, value))


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | tuple | Mapping)


def _tag(value: Any) -> Tag:
    if isinstance(value, bool | int | float | str):
        return value
    return "none" if value is None else str(value) if _is_plain(value) else label(value)


def _word(key: str, value: Tag, *, is_named: bool) -> str:
    """A name speaks for itself, while a number needs its key."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if not (is_named and isinstance(value, str)):
        text = f"{key.rpartition('.')[2]}-{text}"
    return re.sub(r"[^\w.+-]+", "-", text).strip(".+-")


def _beside(written: Any, folder: Path) -> Any:
    """With whole paths for the files beside the sweep, since a scenario may lie elsewhere."""
    if isinstance(written, Mapping):
        return {key: _beside(value, folder) for key, value in written.items()}
    if isinstance(written, list | tuple):
        return [_beside(value, folder) for value in written]
    is_file_name = isinstance(written, str) and re.fullmatch(r".{1,250}\.\w+", written)
    if is_file_name and glob.glob(written, root_dir=folder):  # noqa: PTH207 (it may be absolute)
        return str((folder / written).resolve())
    return written
