"""`sweep.yaml`, a copy of the sweep for people. The sweep runs from `sweep.json`."""

import shlex
from pathlib import Path
from typing import Any

import yaml

from wattsweep.home import home_flag
from wattsweep.sweep.space import is_searched, label
from wattsweep.sweep.spec import Search, SweepSpec
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate
from wattsweep_envs.support.yaml_file import parse_yaml

EDITS_NAMED = 5


def sweep_text(spec: SweepSpec) -> str:
    return yaml.safe_dump(spec.model_dump(mode="json", exclude_none=True), sort_keys=False)


def warning_of_edits(text: str, spec: SweepSpec, folder: Path) -> str | None:
    """What to tell a user who has edited the copy. Comments and layout are no edits."""
    if text == (original := sweep_text(spec)):
        return None
    warning = f"warning: {folder / 'sweep.yaml'} was edited"
    try:
        # A copy from an earlier version lacks newer keys, so both get their defaults.
        before, now = (_values(each) for each in (original, text))
    except InputError as error:
        return f"{warning}, and is ignored: it is only a record, and no longer valid ({error})"
    if not (keys := [key for key in now | before if before.get(key) != now.get(key)]):
        return None
    warning += f", at {', '.join(keys[:EDITS_NAMED])}. It is only a record, so that has no effect."
    if any(key.partition(".")[0] not in (*Search.model_fields, "agents") for key in keys):
        return f"{warning} To run it as a new sweep, give it to `wattsweep run`."
    settings = [f"--set {shlex.quote(f'{key}={label(now.get(key))}')}" for key in keys]
    command = " ".join(["wattsweep extend", shlex.quote(folder.name), *settings])
    command += home_flag(folder.parent)
    return f"{warning} To apply it once the sweep has finished:\n  {command}"


def _values(text: str) -> dict[str, Any]:
    spec = validate(SweepSpec, parse_yaml(text, "sweep.yaml"), "sweep.yaml")
    return _down_to_ranges(spec.model_dump(mode="json", exclude_none=True))


def _down_to_ranges(data: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in data.items():
        is_nested = isinstance(value, dict) and value and not is_searched(value)
        values |= _down_to_ranges(value, f"{prefix}{key}.") if is_nested else {prefix + key: value}
    return values
