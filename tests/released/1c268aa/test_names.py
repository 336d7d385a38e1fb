"""The names that release 1c268aa offered in its manual or in an `__all__`.

In `names.json`, a class lists the members that the manual speaks of, and a function its arguments.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest

NAMES = json.loads(Path(__file__).with_name("names.json").read_text(encoding="utf-8"))


def members_of(cls):
    declared = [inspect.get_annotations(base) for base in cls.__mro__]
    return set(dir(cls)).union(*declared)


@pytest.mark.parametrize("path", NAMES)
def test_a_released_module_keeps_its_names(path):
    module = import_module(path)
    assert [name for name in NAMES[path] if not hasattr(module, name)] == []
    for name, released in NAMES[path].items():
        if released:
            value = getattr(module, name)
            now = (
                members_of(value) if inspect.isclass(value) else inspect.signature(value).parameters
            )
            assert [part for part in released if part not in now] == [], name
