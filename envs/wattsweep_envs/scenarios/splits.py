"""Splitting whole local weeks, or months, into training, validation and test sets."""

from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from wattsweep_envs.released_paths import renamed_names
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Blocks, Flags, Ints
from wattsweep_envs.support.spec import Spec

Split = Literal["train", "validation", "test", "all"]
CYCLE: tuple[Split, ...] = ("train", "train", "validation", "train", "test")
TEST_PLACE = CYCLE.index("test")
OTHER_TEST_PLACES = tuple(place for place, split in enumerate(CYCLE) if split == "train")
"""Where a fold can put the test block. The validation blocks stay where they are."""
FOLDS = 1 + len(OTHER_TEST_PLACES)


class SplitSpec(Spec):
    kind: Literal["cycle", "chronological", "in-sample"] = "cycle"
    """`cycle` assigns blocks in turn to train, train, validation, train and test. `chronological`
    keeps the last fifth for test, and the fifth before it for validation. `in-sample` scores on the
    training data, to rerun a paper, and is labelled so."""
    block_days: int = Field(7, ge=1, le=366)
    """The length of a block. Whole weeks start on a Monday, and others at the first midnight. A
    tariff that settles months has calendar months instead."""
    test_from: date | None = None
    """The first local day of one unbroken test run, which starts at `soc_initial` and whose bill is
    plain money. Earlier blocks train and validate."""
    folds: int = Field(FOLDS, ge=1, le=FOLDS)
    """With `control`, how many places of the cycle are tested. Each needs its own training."""

    @model_validator(mode="after")
    def _check_test_from(self) -> Self:
        if self.test_from and self.kind == "in-sample":
            raise ValueError("kind: in-sample holds nothing out, but test_from does. Keep one.")
        return self


@dataclass(frozen=True, eq=False)
class Splits:
    blocks: dict[Split, Blocks]
    left_out: Blocks
    """Whole blocks with a gap. They keep their place in the cycle."""
    whole_runs: tuple[Split, ...] = ("all",)
    """The splits that are one run from `soc_initial`, whose bill is plain money."""

    def flags(self, split: Split, row_count: int) -> Flags:
        """Which rows of the timeline belong to a split."""
        belongs = np.zeros(row_count, dtype=bool)
        for rows in self.blocks.get(split, ()):
            belongs[rows] = True
        return belongs


def split_blocks(
    timeline: Timeline, spec: SplitSpec, *, by_month: bool = False, test_place: int = TEST_PLACE
) -> Splits:
    known_rows = np.flatnonzero(timeline.is_known)
    block_rows, test_rows = known_rows, known_rows[:0]
    if spec.test_from:
        first_day = (spec.test_from - timeline.times[0].date()).days
        is_test = timeline.day[known_rows] >= first_day
        block_rows, test_rows = known_rows[~is_test], known_rows[is_test]
    block_days = None if by_month else spec.block_days
    whole = _whole_blocks(timeline, block_rows, block_days) if len(block_rows) else []
    complete = [bool(timeline.is_known[rows].all()) for rows in whole]

    def assigned_to(split: Split) -> Blocks:
        return tuple(
            rows
            for place, rows in enumerate(whole)
            if complete[place] and split in _splits_of(place, len(whole), spec, test_place)
        )

    blocks = {split: assigned_to(split) for split in dict.fromkeys(CYCLE)}
    runs: dict[Split, Ints] = {"all": known_rows}
    if spec.test_from:
        runs["test"] = test_rows
    blocks |= {split: (rows,) if len(rows) else () for split, rows in runs.items()}
    left_out = tuple(rows for rows, ok in zip(whole, complete, strict=True) if not ok)
    return Splits(blocks, left_out, tuple(runs))


def _splits_of(place: int, count: int, spec: SplitSpec, test_place: int) -> tuple[Split, ...]:
    if spec.kind == "in-sample":
        return CYCLE
    if spec.kind == "cycle":
        if place % len(CYCLE) == test_place and not spec.test_from:
            return ("test",)
        return ("validation",) if CYCLE[place % len(CYCLE)] == "validation" else ("train",)
    held_out = count // len(CYCLE)
    first_test = count if spec.test_from else count - held_out
    if place >= first_test:
        return ("test",)
    return ("validation",) if place >= first_test - held_out else ("train",)


def _whole_blocks(timeline: Timeline, known_rows: Ints, block_days: int | None) -> list[Ints]:
    """Blocks of that many days or, without a number, calendar months."""
    period = timeline.day if block_days else timeline.month.astype(np.int64)
    starts = np.flatnonzero(np.diff(period, prepend=-1))
    starts = starts[(starts >= known_rows[0]) & (starts <= known_rows[-1] + 1)]
    if not block_days:
        starts = starts[timeline.ledger.clock.times[starts].day == 1]
    elif block_days % 7 == 0:
        mondays = np.flatnonzero(timeline.weekday[starts] == 0)
        starts = starts[mondays[0] :] if len(mondays) else starts[:0]
    return [np.arange(start, stop) for start, stop in pairwise(starts[:: block_days or 1])]


__getattr__ = renamed_names(__name__)
