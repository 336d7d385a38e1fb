"""Named columns of text, and how a name that the user typed finds its column."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wattsweep_envs.series.common.findings import SeriesError, listed, quoted
from wattsweep_envs.series.common.words import fold, header_words
from wattsweep_envs.series.files.cells import Cells, sample

_Spelling = Callable[[str], str]


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: Cells
    notes: tuple[str, ...] = ()
    """What the other lines of the header say about it, such as its unit."""

    @cached_property
    def sample(self) -> list[str]:
        return sample(self.cells)

    @property
    def header(self) -> str:
        return " ".join((self.name, *self.notes))

    def is_called(self, words: re.Pattern[str]) -> bool:
        return bool(words.search(header_words(self.name)))


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    lines: NDArray[np.int64]
    """Where each row stands in the file, from 1."""
    preamble: tuple[str, ...] = ()
    separator: str | None = None
    encoding: str | None = None
    """That of a text file, if it had to be guessed."""
    _indexes: dict[_Spelling, dict[str, list[Column]]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: NDArray[Any]) -> Table:
        """The rows that a mask or a list of positions selects."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        # A slice shares memory, and most tables lose rows only at their ends.
        together = len(rows) > 0 and bool((np.diff(rows) == 1).all())
        columns = [
            replace(c, cells=c.cells.slice(rows[0], len(rows)) if together else c.cells.take(rows))
            for c in self.columns
        ]
        return replace(self, columns=columns, lines=self.lines[rows])

    def find(self, name: str, key: str) -> Column:
        """The column called `name` under the series key `key`, by ever looser comparison."""
        for spelling in _SPELLINGS:
            wanted = spelling(name)
            found = self._index(spelling).get(wanted, [])
            if wanted and len(found) == 1:
                return found[0]
            if wanted and found:
                fits = listed(column.name for column in found)
                raise SeriesError(f"{quoted(name)} fits several columns. Choose from: {fits}.", key)
        if name.isdecimal() and 1 <= int(name[:9]) <= len(self.columns):
            return self.columns[int(name) - 1]
        names = [column.name for column in self.columns]
        near = get_close_matches(name, names, n=1)
        hint = f"Did you mean {quoted(near[0])}? " if near else ""
        raise SeriesError(f"there is no column {quoted(name)}. {hint}It has: {listed(names)}.", key)

    def has(self, name: str) -> bool:
        return name in self._index(str.strip)

    def own_names(self, names: Iterable[str]) -> list[str]:
        """Those of `names` that find a column here. Of several that find one, the closest."""
        names = list(names)
        name_of: dict[Column, str] = {}
        for spelling in _SPELLINGS[:-1]:  # the last would take all names in other scripts as one
            taken = set(name_of.values())
            for name in names:
                found = self._index(spelling).get(spelling(name), [])
                if found and spelling(name) and name not in taken:
                    name_of.setdefault(found[0], name)
        return list(name_of.values())

    def _index(self, spelling: _Spelling) -> dict[str, list[Column]]:
        """The columns by their names in this spelling, or else by the other lines of the header."""
        if spelling not in self._indexes:
            by_name, by_alias = defaultdict(list), defaultdict(list)
            for column in self.columns:
                by_name[spelling(column.name)].append(column)
                for alias in set(map(spelling, _aliases(column))):
                    by_alias[alias].append(column)
            self._indexes[spelling] = {**by_alias, **by_name}
        return self._indexes[spelling]


def _aliases(column: Column) -> list[str]:
    with_notes = [f"{column.name} {note}" for note in column.notes]
    return [*column.notes, *with_notes, *(f"{note} {column.name}" for note in column.notes)]


def _letters(name: str) -> str:
    # The signs stay, because meters call their two directions A+ and A-.
    signs = "".join(re.findall(r"\+|-(?!\s*\w)", name))
    return fold(name).replace(" ", "") + signs


_SPELLINGS: tuple[_Spelling, ...] = (
    str.strip,
    _letters,
    lambda name: _letters(re.sub(r"[(\[].{0,80}?[)\]]|[ _][kKM]?[wW][hH]?$", "", name)),  # no unit
    lambda name: re.sub(r"[^a-z0-9]", "", name.lower()),  # in case the code page was another
)
