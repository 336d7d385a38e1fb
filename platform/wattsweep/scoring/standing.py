"""One row of a leaderboard."""

from typing import Any

from pydantic import BaseModel

from wattsweep.results.records import MonthlyDemand

SELF_USE = "self-consumption"
"""The baseline that an inverter runs by itself."""

Range = tuple[float, float]


class Standing(BaseModel):
    """Scores are for the test blocks and are means over seeds, unless named otherwise."""

    agent: str
    kind: str
    sweep: str
    title: str
    """`agent`, with its sweep where two rows would otherwise share a name."""
    guided: bool = False
    """Whether it is a learner that was given a planner's forecasts or plan."""
    validation_bill: float
    validation_share: float | None
    bill: float
    saving: float
    saving_share: float | None
    interval: Range | None
    seed_shares: list[float] = []
    """The share of each seed."""
    block_savings: list[float] = []
    """The saving on each block that the interval resamples."""
    saving_per_year: float | None
    saving_per_year_interval: Range | None = None
    added_per_year: float | None = None
    """What it saves beyond the inverter's own self-use mode."""
    added_per_year_interval: Range | None = None
    exported_bill: float
    """That of the exported policy, on the test blocks of the main fold."""
    seeds: int
    lost_seeds: int = 0
    trials: int
    pruned: int
    failed: int
    steps: int
    cpu_seconds: float
    beats: dict[str, float] = {}
    """The probability that it beats each other row, by title."""
    measures: dict[str, float]
    bill_parts: dict[str, float] = {}
    saving_parts: dict[str, float] = {}
    monthly_bills: dict[str, float]
    monthly_peak_kw: dict[str, float]
    demand: list[MonthlyDemand] = []
    params: dict[str, Any]
    policy: str | None
