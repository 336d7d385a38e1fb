"""Which scenarios are one site. Their scores go up and down together, so they count as one."""

import hashlib
import re
from collections.abc import Mapping
from itertools import takewhile

import numpy as np

from wattsweep_envs.scenarios.scenario import Scenario

_LOAD_SERIES = ("load", "grid_import")
_SOURCE_KEYS = {"file", "column", "where", "sheet", "profile", "seed", "simbench", "weather"}


def find_sites(scenarios: Mapping[str, Scenario]) -> dict[str, str]:
    """Each scenario's site. Scenarios are one if their load has one source or one shape."""
    members = {name: [name] for name in scenarios}
    first_with: dict[str, str] = {}
    for name, scenario in scenarios.items():
        for mark in filter(None, (_source(scenario), _shape(scenario))):
            ours, theirs = members[name], members[first_with.setdefault(mark, name)]
            if ours is not theirs:
                theirs += ours
                members |= dict.fromkeys(ours, theirs)
    groups = {names[0]: names for names in members.values()}
    stems = {first: _common_start(names) for first, names in groups.items()}
    taken = [*stems.values(), *(first for first in groups if stems[first] != first)]
    sites = {
        first: stem if stem and taken.count(stem) == 1 else first for first, stem in stems.items()
    }
    return {name: sites[names[0]] for name, names in members.items()}


def _source(scenario: Scenario) -> str:
    """Where the load is read from, at any size. A battery without a load is known by its prices."""
    series = scenario.spec.series
    names = [name for name in _LOAD_SERIES if name in series][:1] or sorted(series)
    return "".join(series[name].model_dump_json(include=_SOURCE_KEYS).casefold() for name in names)


def _shape(scenario: Scenario) -> str:
    """A hash of the load at any size, which also recognises a copy of a file."""
    load_kw = np.nan_to_num(scenario.frame["load"].to_numpy())
    if not load_kw.any():
        return ""
    return hashlib.sha256((load_kw / load_kw.mean()).round(4).tobytes()).hexdigest()


def _common_start(names: list[str]) -> str:
    """The whole words with which all of these names begin, without the values that were varied."""
    if len(names) == 1:
        return names[0]
    words = [re.split(r"(?=[ _+-])", name.partition(".")[0]) for name in names]
    shared = takewhile(lambda column: len(set(column)) == 1, zip(*words, strict=False))
    return "".join(column[0] for column in shared)
