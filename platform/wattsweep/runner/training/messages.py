"""What the driver and a worker tell each other."""

from typing import Any

from pydantic import BaseModel

from wattsweep.results.kept import BoardInputs, ValidationBills
from wattsweep.results.records import Round

REPORT_EVERY_S = 1.0
"""Quicker rounds share one message to the driver, whose time limits the size of a cluster."""


class Assignment(BaseModel):
    """A trial as its worker sees it. Checkpoints hold a copy, so a new field needs a default."""

    trial: str
    agent: str
    scenario: str
    params: dict[str, Any]
    seeds: list[int]
    rungs: list[int]
    """Rounds after which the trial may be pruned, so that it must checkpoint."""
    keeps_policy: bool
    bundles: list[dict[str, float]]
    test_place: int | None = None
    """For a fold, the place in the cycle of blocks that training must leave out."""


class ScenarioTask(BaseModel):
    """Find a scenario's optimum on its validation blocks or, given a `board`, score that."""

    scenario: str
    board: BoardInputs | None = None
    checkpoints: dict[str, bytes] = {}
    """By trial, those that hold the board's policies."""


class TaskResult(BaseModel):
    files: dict[str, bytes] = {}
    """For the results folder, by their paths in it."""
    error: str | None = None
    traceback: str | None = None
    """None where the error is in the user's input."""


class Order(BaseModel):
    """Do a task, or else train until there is something to report."""

    task: ScenarioTask | None = None
    assignment: Assignment | None = None
    """A new trial to take up, or None to go on with the present one."""
    bills: ValidationBills | None = None
    """Those of a new trial's scenario."""
    checkpoint: bytes | None = None
    """Where no storage is shared, the one from which a new trial goes on."""
    cutoffs: dict[int, float] = {}
    """For a rung, the highest validation bill with which the trial goes on without asking."""
    report_every_s: float = REPORT_EVERY_S


class Report(BaseModel):
    curve: list[Round]
    error: str | None = None
    traceback: str | None = None
    storage_error: str | None = None
    """Not the trial's fault: it can go on once the storage is mended."""
    checkpoint: bytes | None = None
    """Where no storage is shared, the latest that was saved since the last report."""
