"""Setting a value deep inside a file's keys, as `--set` and `vary` do."""

from collections.abc import Mapping
from typing import Any

from wattsweep_envs.support.errors import InputError


def assign(data: dict[str, Any], key: str, value: Any, where: str = "--set") -> None:
    """Replace the value at a dotted key, or remove it if `value` is None.

    A number in the key picks an item of a list, counting from 0.
    """
    # Below `vary`, the dots belong to the name of the key that is varied.
    *parents, last = key.split(".", 1 if key.startswith("vary.") else -1)
    inside: Any = data
    place: Any
    for parent, child in zip(parents, [*parents, last][1:], strict=True):
        place = int(parent) if isinstance(inside, list) else parent
        found = inside[place] if isinstance(inside, list) else inside.get(place)
        if isinstance(found, list) and parent == "agents":
            found = dict.fromkeys(found)
        # Copies, since a YAML alias or another combination may share what is found.
        if found is None or isinstance(found, dict):
            inside[place] = dict(found or {})
        elif isinstance(found, list) and child.isdecimal() and int(child) < len(found):
            inside[place] = list(found)
        else:
            raise InputError(f"{where} {key}: {parent} = {found!r} has no keys. Set it whole.")
        inside = inside[place]
    place = int(last) if isinstance(inside, list) else last
    if value is not None:
        inside[place] = value
    elif isinstance(inside, list) or place in inside:
        del inside[place]


def nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Values by dotted key, as mappings within mappings."""
    data: dict[str, Any] = {}
    for key, value in settings.items():
        assign(data, key, value)
    return data


def expanded(params: Mapping[str, Any]) -> dict[str, Any]:
    """`nested`, for parameters, among which null is a value like any other."""
    return nested(params) | {key: None for key, value in params.items() if value is None}
