"""What the driver and a worker tell each other."""

from typing import Any

from pydantic import BaseModel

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


class Order(BaseModel):
    """Train until there is something to report."""

    assignment: Assignment | None = None
    """A new trial to take up, or None to go on with the present one."""
    cutoffs: dict[int, float] = {}
    """For a rung, the highest validation bill with which the trial goes on without asking."""
    report_every_s: float = REPORT_EVERY_S


class Report(BaseModel):
    curve: list[Round]
    error: str | None = None
    traceback: str | None = None
    storage_error: str | None = None
    """Not the trial's fault: it can go on once the storage is mended."""
