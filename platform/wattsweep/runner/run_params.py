"""Parameters as MLflow's runs hold them: flat, as text, and short enough for a chart's axis."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from wattsweep.sweep.plan import Contender
from wattsweep.sweep.space import Dimension, flatten, label

MAX_LABEL = 40


def as_text(params: Mapping[str, Any]) -> dict[str, str]:
    return {key: label(value) for key, value in flatten(params).items()}


def labelled(
    contender: Contender, params: Mapping[str, Any], point: Mapping[str, Any]
) -> dict[str, str]:
    """A choice of a list or a mapping stands as a short label, and a list moves to `NAME.value`."""
    texts, dimensions = as_text(params), contender.space.dimensions
    labels = {
        _column(name): _short_labels(dimensions[name]).get(coordinate)
        for name, coordinate in point.items()
        if name in dimensions and dimensions[name].kind == "choice"
    }
    for name, short in (labels | contender.ablated).items():
        if short is not None and texts.get(name, "[").startswith("["):
            texts |= {f"{name}.value": texts[name]} if name in texts else {}
            texts[name] = short
    return texts


def searched_columns(contenders: Iterable[Contender]) -> list[str]:
    """The parameters in which the trials of these contenders differ."""
    names = (name for each in contenders for name in (*each.ablated, *each.space.dimensions))
    return list(dict.fromkeys(map(_column, names)))


def _column(dimension: str) -> str:
    """A conditional dimension may carry its option in brackets, which the parameter does not."""
    return re.sub(r"\[.*?\]", "", dimension)


def _short_labels(dimension: Dimension) -> dict[str, str]:
    """An axis shows about ten letters, so lists leave out the items that all of them have."""
    lists = dimension.values
    if dimension.names or not all(isinstance(items, list | tuple) for items in lists):
        return dimension.short_names
    shared = [item for item in lists[0] if all(item in other for other in lists)]
    labels = [
        "".join(f"+{label(item)}" for item in items if item not in shared) or "base"
        for items in lists
    ]
    are_names = all(isinstance(item, str) for items in lists for item in items)
    if are_names and len(set(labels)) == len(labels) and max(map(len, labels)) <= MAX_LABEL:
        return dict(zip(dimension.extremes, labels, strict=True))
    return dimension.short_names
