"""What was worked out for one scenario, and is kept so that `resume` does not repeat it.

Each file is named by a digest of what it was made from, so a stale one is never read. All can be
worked out again, so they have no spare copies, and a damaged one counts as missing.
"""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Trial
from wattsweep.version import VERSION

KEPT = "kept"


class ValidationBills(BaseModel):
    """A scenario's bills on its validation blocks, at a share of 0 and at a share of 1."""

    idle: float
    optimal: float


class BoardInputs(NamedTuple):
    """What a leaderboard is scored from. Each trial has only its last round."""

    trained_on: str
    scored_on: str
    trials: list[Trial]

    @property
    def file(self) -> str:
        trials = [trial.model_dump_json() for trial in self.trials]
        return kept_file("board", self.trained_on, self.scored_on, trials)


def kept_file(kind: str, *made_from: object) -> str:
    """Its path within the results folder."""
    digest = hashlib.sha256(json.dumps([VERSION, *made_from]).encode()).hexdigest()
    return f"{KEPT}/{kind}-{digest[:20]}.json"


def bills_file(scenario: str) -> str:
    return kept_file("optimum", scenario)


def read_kept[Record: BaseModel](path: Path, model: type[Record]) -> Record | None:
    try:
        return model.model_validate_json(path.read_bytes())
    except FileNotFoundError, ValueError:
        return None


def board_inputs(folder: SweepFolder, trials: Sequence[Trial]) -> list[BoardInputs]:
    """For each of the plan's boards, in order."""
    plan = folder.plan
    scenario_of = {contender.key: contender.scenario for contender in plan.contenders}
    by_scenario: dict[str, list[Trial]] = {name: [] for name in plan.trained_on}
    for trial in trials:
        ended = trial.model_copy(update={"curve": trial.curve[-1:]})
        by_scenario[scenario_of[trial.contender]].append(ended)
    return [BoardInputs(home, away, by_scenario[home]) for home, away in plan.boards]
