"""Shares, and paired differences between shares, over the scenarios of a sweep."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel

from wattsweep.scoring import statistics
from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.site_bootstrap import Score, SiteBootstrap, weighted_sum
from wattsweep.scoring.standing import Range, Standing
from wattsweep_agents.interface.registry import CEILING


class Estimate(BaseModel):
    """A mean over sites. One site with too few test blocks gives no interval or probability."""

    mean: float
    interval: Range | None
    probability: float | None
    """That it is above zero. A tie counts half."""
    scenarios: int
    sites: int


@dataclass(frozen=True, eq=False)
class ScenarioScores:
    """A leaderboard's rows, and their scores for resampling, by title."""

    board: Leaderboard
    rows: dict[str, Standing]
    scores: dict[str, Score]

    @classmethod
    def of(cls, board: Leaderboard) -> Self:
        rows = {row.title: row for row in board.agents}
        return cls(board, rows, {title: _score(board, row) for title, row in rows.items()})


def with_shares(leaderboards: Iterable[Leaderboard]) -> list[ScenarioScores]:
    """The scenarios that count: not a transfer, and with something to save."""
    return [
        ScenarioScores.of(board)
        for board in leaderboards
        if board.scenario == board.trained_on and board.best.saving_share is not None
    ]


def estimate(scenarios: Iterable[ScenarioScores], weights: Mapping[str, float]) -> Estimate | None:
    """A weighted sum of the rows' shares, such as {"a": 1, "b": -1} for the lead of a over b.

    It rests on the scenarios where all of those rows have a share, and is None if there are none.
    """
    common = [scenario for scenario in scenarios if weights.keys() <= scenario.scores.keys()]
    if not common:
        return None
    bootstrap = SiteBootstrap(
        [weighted_sum((w, each.scores[title]) for title, w in weights.items()) for each in common]
    )
    mean, draws = bootstrap.mean()
    interval = probability = None
    if bootstrap.sites > 1 or all(each.board.best.interval for each in common):
        is_share = min(weights.values()) >= 0
        interval = statistics.interval(draws) if is_share else statistics.central(draws)
        probability = statistics.probability_of_beating(draws, np.zeros_like(draws))
    return Estimate(
        mean=mean,
        interval=interval,
        probability=probability,
        scenarios=len(common),
        sites=bootstrap.sites,
    )


def _score(board: Leaderboard, row: Standing) -> Score:
    """Scenarios with as many blocks of the same kind are taken to share them, in their order."""
    optimal = np.array(next(r for r in board.agents if r.agent == CEILING).block_savings)
    own, by_seed, residuals = np.array(row.block_savings), np.array(row.seed_shares), {}
    if len(own):
        residuals[board.block_word] = (own - own.sum() / optimal.sum() * optimal) / optimal.sum()
        residuals[f"seeds of {row.title}"] = (by_seed - by_seed.mean()) / len(by_seed)
    return Score(board.site or board.scenario, row.saving_share or 0.0, residuals)
