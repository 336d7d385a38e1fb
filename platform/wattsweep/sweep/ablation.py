"""`ablate`: an entry becomes a row for each value of a choice, each with a search of its own."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from wattsweep.sweep.dotted_keys import expanded
from wattsweep.sweep.space import Point, Space
from wattsweep.sweep.spec import MAX_TRIALS, AgentEntry
from wattsweep_envs.support.errors import InputError, suggest

MAX_ROWS = 200


class Row(NamedTuple):
    label: str
    values: dict[str, str]
    """For each ablated parameter, the short name of its value."""
    entry: AgentEntry
    """With those values fixed."""


def rows_of(label: str, entry: AgentEntry, scenario: str) -> list[Row]:
    """A row for each combination of the ablated values; without any, the entry's one row."""
    if not entry.ablate and entry.scenario_params is None:
        return [Row(label, {}, entry)]
    space = Space((entry.scenario_params or {}).get(scenario, entry.params or {}))
    rows = []
    for combination in itertools.product(*(space.dimensions[n].extremes for n in entry.ablate)):
        chosen = dict(zip(entry.ablate, combination, strict=True))
        values = {name: space.dimensions[name].short_names[chosen[name]] for name in chosen}
        own_label = "+".join([label, *itertools.starmap(_part, values.items())])
        rows.append(Row(own_label, values, _narrowed(entry, space, chosen)))
    return rows


def _narrowed(entry: AgentEntry, space: Space, chosen: Point) -> AgentEntry:
    def agrees(start: dict[str, Any]) -> bool:
        return chosen.items() <= (chosen | space.point_of(expanded(start))).items()

    params = space.params_at(chosen)
    trials = min(entry.trials or math.inf, Space(params).size)
    own = {
        "params": params,
        "trials": int(trials) if trials <= MAX_TRIALS else None,
        "start_from": tuple(filter(agrees, entry.start_from)),
    }
    return entry.model_copy(update=own)


def check_ablation(space: Space, ablate: Sequence[str], where: str) -> None:
    for name in ablate:
        if fix := _fix_for(name, space):
            raise InputError(f"{where}.ablate = {name!r}: {fix}")
    count = math.prod(len(space.dimensions[name].values) for name in ablate)
    if count > MAX_ROWS:
        raise InputError(
            f"{where}.ablate makes {count:,} combinations, over the limit of {MAX_ROWS}. "
            "Ablate each parameter in an entry of its own."
        )


def _fix_for(name: str, space: Space) -> str | None:
    how = f"Give its values under params, as in {name}: {{choice: [a, b]}}."
    if (dimension := space.dimensions.get(name)) is None:
        choices = [n for n, d in space.dimensions.items() if d.kind == "choice"]
        return f"it is not searched. {how}" + (f" {suggest(name, choices)}" if choices else "")
    if dimension.kind != "choice":
        return f"it is a range, and only a choice can be ablated. {how}"
    if len(dimension.values) < 2:
        return f"it has one value, so there is nothing to compare. {how}"
    if dimension.condition:
        return f"it applies only under some values of {dimension.condition.choice}. Fix that one."
    return None


def _part(parameter: str, name: str) -> str:
    """A word speaks for itself, where a number or a switch needs its parameter beside it."""
    is_word = name[:1].isalpha() and not re.fullmatch(r"true|false|null|choice\d+", name)
    return re.sub(r"[^\w.,=-]+", "_", name if is_word else f"{parameter}={name}")[:60]
