"""The overall leaderboard: each agent's share over many scenarios, and who beats whom."""

import itertools
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from wattsweep.scoring import statistics
from wattsweep.scoring.contrasts import ScenarioScores, estimate
from wattsweep.scoring.site_bootstrap import SiteBootstrap, site_weights
from wattsweep.scoring.standing import Range
from wattsweep_agents.interface.registry import CEILING


class OverallStanding(BaseModel):
    """One agent's test shares over scenarios. Every site counts once in a mean.

    The interquartile mean and the probability of improvement follow Agarwal et al. (2021),
    arXiv:2108.13264.
    """

    agent: str
    """Its title on the scenarios' leaderboards."""
    guided: bool
    validation_share: float | None
    mean_share: float
    interval: Range | None
    iqm_share: float
    """The interquartile mean: that of the middle half of the scenarios."""
    iqm_interval: Range | None
    worst_share: float
    worst_scenario: str
    worst_site: str
    wins: int
    """The number of scenarios of which it is the winner."""
    beats: dict[str, float] = {}
    """The probability that its mean share is above each other's, on the scenarios of both."""
    improves_on: dict[str, float] = {}
    """The probability that it is ahead of each other agent on one scenario, drawn at random."""
    scenarios: int
    missing: list[str]
    """The scenarios on which it failed or did not run, and which its scores leave out."""
    trials: int
    cpu_seconds: float


def order_on_validation(scenarios: Sequence[ScenarioScores]) -> list[str]:
    """The best first. Shares from fewer scenarios cannot be compared, so they come last."""

    def place(agent: str) -> tuple[bool, int, float]:
        own = [scenario for scenario in scenarios if agent in scenario.rows]
        return agent != CEILING, -len(own), -round(_validation_share(own, agent) or 0.0, 9)

    return sorted(dict.fromkeys(title for each in scenarios for title in each.rows), key=place)


def overall_standings(
    scenarios: Sequence[ScenarioScores], order: Sequence[str]
) -> list[OverallStanding]:
    present = {title for scenario in scenarios for title in scenario.rows}
    rows = [_standing(scenarios, agent) for agent in order if agent in present]
    for row, other in itertools.combinations(rows, 2):
        _compare(scenarios, row, other)
    return rows


def _standing(scenarios: Sequence[ScenarioScores], agent: str) -> OverallStanding:
    own = [scenario for scenario in scenarios if agent in scenario.rows]
    rows, mean = [scenario.rows[agent] for scenario in own], estimate(own, {agent: 1})
    assert mean is not None
    iqm = SiteBootstrap([scenario.scores[agent] for scenario in own]).interquartile_mean()
    intervals = mean.interval, mean.interval and statistics.interval(iqm.draws)
    if len(own) == 1:  # one question should not get two answers that differ by chance
        intervals = rows[0].interval, rows[0].interval
    worst = min(own, key=lambda scenario: scenario.scores[agent].share)
    return OverallStanding(
        agent=agent,
        guided=any(row.guided for row in rows),
        validation_share=_validation_share(own, agent),
        mean_share=mean.mean,
        interval=intervals[0],
        iqm_share=iqm.estimate,
        iqm_interval=intervals[1],
        worst_share=worst.scores[agent].share,
        worst_scenario=worst.board.scenario,
        worst_site=worst.scores[agent].site,
        wins=sum(scenario.board.best.title == agent for scenario in own),
        scenarios=len(own),
        missing=[scenario.board.scenario for scenario in scenarios if agent not in scenario.rows],
        trials=sum(row.trials for row in rows),
        cpu_seconds=sum(row.cpu_seconds for row in rows),
    )


def _compare(
    scenarios: Sequence[ScenarioScores], row: OverallStanding, other: OverallStanding
) -> None:
    one, two = row.agent, other.agent
    both = [scenario for scenario in scenarios if one in scenario.rows and two in scenario.rows]
    if (lead := estimate(both, {one: 1, two: -1})) is None:
        return
    chance = lead.probability if len(both) > 1 else both[0].rows[one].beats.get(two)
    if chance is not None:
        row.beats[two], other.beats[one] = chance, 1 - chance
    leads = np.round([each.scores[one].share - each.scores[two].share for each in both], 9)
    weights = site_weights([each.scores[one].site for each in both])
    ahead = float(np.average((np.sign(leads) + 1) / 2, weights=weights))
    row.improves_on[two], other.improves_on[one] = ahead, 1 - ahead


def _validation_share(scenarios: Sequence[ScenarioScores], agent: str) -> float | None:
    known = [each for each in scenarios if each.rows[agent].validation_share is not None]
    if not known:
        return None
    weights = site_weights([each.scores[agent].site for each in known])
    return float(weights @ np.array([each.rows[agent].validation_share for each in known]))
