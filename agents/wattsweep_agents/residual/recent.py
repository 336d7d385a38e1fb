"""Sharing a guide's work between trials, in bounded memory however many guides are searched."""

from collections.abc import Callable, Hashable
from typing import Any

MOST_KEPT = 6


def recently_made[Made](
    memo: dict[Any, Any], key: tuple[Hashable, ...], make: Callable[[], Made]
) -> Made:
    """`memo` keeps the last few that were asked for of each kind, which is the key's first part."""
    kept: dict[Hashable, Made] = memo.setdefault((recently_made, key[0]), {})
    kept[key] = made = kept.pop(key) if key in kept else make()
    if len(kept) > MOST_KEPT:
        del kept[next(iter(kept))]
    return made
