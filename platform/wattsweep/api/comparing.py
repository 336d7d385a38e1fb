"""Leaderboards of one sweep, or across several."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, Field, computed_field

from wattsweep.home import find_home
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Board
from wattsweep.scoring.ablation import Ablation, ablations_of
from wattsweep.scoring.leaderboard import Leaderboard, rank_scenarios
from wattsweep.scoring.overall import OverallStanding
from wattsweep.scoring.study import Study, study_of
from wattsweep_envs.support.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd


class Comparison(BaseModel):
    """The `leaderboards` of some `sweeps`, one for each scenario, and the result over them all.

    `winner` and `verdict` are those of the first scenario, and say so where there are several.
    `overall` has a row for each agent over all scenarios. `study` adds the overall winner and
    verdict, the tuning and reporting groups apart, and the shares along each varied key.
    """

    sweeps: list[str]
    leaderboards: list[Leaderboard]
    study: Study = Field(default_factory=lambda known: study_of(known["leaderboards"]))
    ablations: list[Ablation] = []
    """One for each parameter that an agent ablates."""
    test_looks: int = 1
    """How many times the test blocks were scored: once, and once more for each extension."""
    folders: list[Path] = Field([], exclude=True)
    """The sweeps' results folders."""

    @classmethod
    def of(cls, folders: list[SweepFolder], leaderboards: list[Leaderboard], **more: Any) -> Self:
        own = leaderboards if len(folders) == 1 else None
        return cls(
            sweeps=[folder.name for folder in folders],
            leaderboards=leaderboards,
            ablations=[ablation for folder in folders for ablation in ablations_of(folder, own)],
            test_looks=max(folder.test_looks for folder in folders),
            folders=[folder.path for folder in folders],
            **more,
        )

    @property
    def trials(self) -> "pd.DataFrame":
        """A row for each trial, with its validation share and a column for each parameter.

        Nested parameters have dotted names, and a named choice stands as its name.
        """
        from wattsweep.results.trials_frame import trials_frame

        return trials_frame(map(SweepFolder, self.folders))

    @computed_field  # type: ignore[prop-decorator]
    @property
    def overall(self) -> list[OverallStanding]:
        return self.study.agents

    @property
    def winner(self) -> str:
        if note := self._note:
            warnings.warn(note, stacklevel=2)
        return self.leaderboards[0].winner

    @property
    def verdict(self) -> str:
        return self.leaderboards[0].verdict

    @property
    def _note(self) -> str | None:
        if not self.study.is_several:
            return None
        return (
            f"`winner`, `verdict` and `agents` speak of {self.leaderboards[0].scenario} alone, the "
            "first scenario. For all of them, read `overall` and `study`; for each, `leaderboards`."
        )

    def to_frame(self) -> "pd.DataFrame":
        """The rows of all the leaderboards, as one table."""
        import pandas as pd  # printing a leaderboard need not wait for it

        return pd.concat([board.to_frame() for board in self.leaderboards], ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """What `compare --json` prints: the first leaderboard's keys, and then all of them."""
        everything = self.model_dump(mode="json")
        note = {"note": self._note} if self._note else {}
        return {**note, **everything["leaderboards"][0], **everything}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Comparison) and self.model_dump() == other.model_dump()

    def __repr__(self) -> str:
        verdict = self.study.verdict if self.study.is_several else self.verdict
        return f"<Comparison of {', '.join(self.sweeps)}: {verdict}>"


def compare(*names: str, scenario: str | None = None, home: str | Path | None = None) -> Comparison:
    """Rank the agents of finished sweeps, which must share data, battery, tariff and split.

    Args:
        names: The sweeps, each by its name or the path of its folder.
        scenario: The name of one scenario, to leave out the others.
        home: The folder that holds results; by default `WATTSWEEP_HOME` or `wattsweep-runs`.
    """
    if not names:
        raise InputError("name at least one sweep to compare.")
    folders = {f.name: f for f in (SweepFolder.open(find_home(home), name) for name in names)}
    boards = {name: folder.scores().boards for name, folder in folders.items()}
    first_name, matched = next(iter(boards)), []
    if scenario is not None:
        if scenario not in (known := [board.scenario for board in boards[first_name]]):
            hint = suggest(scenario, known)
            raise InputError(f"{first_name} has no scenario named {scenario!r}. {hint}")
        boards[first_name] = [board for board in boards[first_name] if board.scenario == scenario]
    (_, first_boards), *others = boards.items()
    for board in first_boards:
        alike = {name: match for name, theirs in others if (match := _comparable(board, theirs))}
        if len(alike) == len(others):
            matched.append({first_name: board, **alike})
    if not matched:
        raise InputError(_why_not_comparable(boards))
    leaderboards = rank_scenarios(folders[first_name], matched)
    return Comparison.of(list(folders.values()), leaderboards)


def _comparable(board: Board, others: list[Board]) -> Board | None:
    alike = [other for other in others if other.fingerprint == board.fingerprint]
    return min(alike, key=lambda other: other.trained_on != board.trained_on, default=None)


def _why_not_comparable(boards: dict[str, list[Board]]) -> str:
    (first_name, (board, *_)), *others = boards.items()
    name, (other, *_) = next((n, theirs) for n, theirs in others if not _comparable(board, theirs))
    parts = [
        part for part, digest in board.fingerprint.items() if other.fingerprint[part] != digest
    ]
    return (
        f"{first_name} and {name} differ in {' and '.join(parts)}, so their bills cannot be "
        "ranked together. Compare each alone, or run both with the same --scenario."
    )
