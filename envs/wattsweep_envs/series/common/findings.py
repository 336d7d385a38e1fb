"""What reading has to tell the user: the repairs it made, and the questions it cannot settle."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import SupportsInt

from wattsweep_envs.support.errors import InputError


@dataclass(frozen=True)
class Repair:
    """One kind of change made to one series, and how often."""

    series: str
    kind: str
    count: int
    message: str
    doubtful: bool = False
    """It rests on an assumption, or loses data, so it is also shown as a warning."""

    def __str__(self) -> str:
        return f"{self.series}: {self.message}"


@dataclass
class RepairLog:
    """Collects the repairs of one series, adding up those that recur in several files."""

    series: str = ""
    _repairs: dict[tuple[str, str], Repair] = field(default_factory=dict)

    def add(self, kind: str, count: SupportsInt, message: str, *, doubtful: object = False) -> None:
        """Record a repair unless `count` is zero. The message counts with `{n} row(s)`."""
        if count:
            earlier = self._repairs.get((kind, message))
            total = int(count) + (earlier.count if earlier else 0)
            self._repairs[kind, message] = Repair(self.series, kind, total, message, bool(doubtful))

    def clear(self) -> None:
        self._repairs.clear()

    def extend(self, other: RepairLog) -> None:
        for repair in other._repairs.values():
            self.add(repair.kind, repair.count, repair.message, doubtful=repair.doubtful)

    @property
    def repairs(self) -> list[Repair]:
        return [replace(repair, message=_with_count(repair)) for repair in self._repairs.values()]


def _with_count(repair: Repair) -> str:
    message = repair.message.replace("{n}", f"{repair.count:,}", 1)
    return message.replace("(s)", "" if repair.count == 1 else "s")


class SeriesError(InputError):
    """A series cannot be read as it stands.

    `key` is the series key that settles it, and `guess` that key's likeliest value, which
    `data inspect` offers. The reader itself never acts on a guess.
    """

    def __init__(self, message: str, key: str | None = None, guess: object = None) -> None:
        super().__init__(message)
        self.key = key
        self.guess = guess
        self.question = message

    def within(self, place: str) -> SeriesError:
        """The same error, with the file or the key that it arose under in front."""
        error = SeriesError(f"{place}: {self}", self.key, self.guess)
        error.question = self.question
        return error


def quoted(text: object) -> str:
    """A user's text, short and with control characters escaped, for a message."""
    shown = str(text)
    return repr(shown if len(shown) <= 70 else shown[:67] + "...")


def listed(texts: Iterable[object], most: int = 12) -> str:
    shown = [quoted(text) for text in islice(texts, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
