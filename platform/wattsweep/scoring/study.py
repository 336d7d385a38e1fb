"""A sweep's result over all of its scenarios: overall, by group, and along each varied key."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pydantic import BaseModel

from wattsweep.scoring import statistics
from wattsweep.scoring.contrasts import Estimate, ScenarioScores, estimate, with_shares
from wattsweep.scoring.leaderboard import Leaderboard, VariedValue
from wattsweep.scoring.overall import OverallStanding, order_on_validation, overall_standings
from wattsweep_agents.interface.registry import CEILING

if TYPE_CHECKING:
    import pandas as pd

TUNING, REPORTING = "tuning", "reporting"
_RIVALS_NAMED = 3


class Summary(BaseModel):
    """The overall leaderboard of the scenarios that have a share, or of a group of them."""

    scenarios: int
    sites: int
    winner: str | None
    """The best on validation: that of the tuning sites, where there are any."""
    clear_winner: bool
    verdict: str
    agents: list[OverallStanding]


class SharesAtValue(BaseModel):
    """Each agent's mean share on the scenarios in which a varied key has this value."""

    value: VariedValue
    shares: dict[str, Estimate]


class Study(Summary):
    """Where there are reporting sites, the verdict is theirs."""

    without_share: list[str]
    """The scenarios that do not count, because even perfect foresight saves nothing there."""
    groups: dict[str, Summary]
    varied: dict[str, list[SharesAtValue]]

    @property
    def is_several(self) -> bool:
        return self.scenarios + len(self.without_share) > 1

    @property
    def summaries(self) -> dict[str, Summary]:
        return {"all": self, **self.groups}

    @property
    def distinct_summaries(self) -> dict[str, Summary]:
        """A group that holds every scenario stands for the whole, which would only repeat it."""
        is_one_group = any(group.scenarios == self.scenarios for group in self.groups.values())
        return self.groups if is_one_group else self.summaries

    def to_frame(self) -> "pd.DataFrame":
        """A row for each agent, over all scenarios and then over each group."""
        import pandas as pd

        rows = []
        for group, summary in self.summaries.items():
            for row in summary.agents:
                cells = {k: v for k, v in row if not isinstance(v, dict | list)}
                for prefix, key in (("mean", "interval"), ("iqm", "iqm_interval")):
                    cells[f"{prefix}_low"], cells[f"{prefix}_high"] = cells.pop(key) or (None, None)
                beats = {f"beats_{other}": chance for other, chance in row.beats.items()}
                rows.append({"group": group, **cells, **beats})
        return pd.DataFrame(rows)


def study_of(leaderboards: Sequence[Leaderboard]) -> Study:
    scenarios = with_shares(leaderboards)
    by_group = {g: [s for s in scenarios if s.board.group == g] for g in (TUNING, REPORTING)}
    chosen_on = by_group[TUNING] or scenarios
    order = list(dict.fromkeys([*order_on_validation(chosen_on), *order_on_validation(scenarios)]))
    groups = {name: _summary(own, order, f"{name} site") for name, own in by_group.items() if own}
    overall = dict(_summary(scenarios, order, "site"))
    if REPORTING in groups:
        overall |= groups[REPORTING].model_dump(include={"winner", "clear_winner", "verdict"})
    return Study(
        **overall,
        without_share=[
            board.scenario
            for board in leaderboards
            if board.scenario == board.trained_on and board.best.saving_share is None
        ],
        groups=groups,
        varied=_along_varied_keys(scenarios, order),
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _summary(scenarios: Sequence[ScenarioScores], order: Sequence[str], site_word: str) -> Summary:
    rows = overall_standings(scenarios, order)
    sites = len({scenario.scores[CEILING].site for scenario in scenarios})
    best = next((row for row in rows if row.agent != CEILING and not row.missing), None)
    doubt, verdict = None, "A battery saves nothing in any scenario, even with perfect foresight."
    if best is not None:
        doubt = _doubt(best, rows, scenarios)
        spread = (
            " (95% interval {:z.0%} to {:z.0%})".format(*best.interval) if best.interval else ""
        )
        claim = (
            f"{best.agent} saves {best.mean_share:z.0%} of what perfect foresight would{spread}, "
            f"over {counted(len(scenarios), 'scenario')} at {counted(sites, site_word)}"
        )
        if in_sample := sum(scenario.board.in_sample for scenario in scenarios):
            claim += f" ({in_sample:,} scored in-sample)"
        verdict = f"{claim}, and clearly beats every other controller."
        verdict = f"No clear winner overall: {claim}, but {doubt}." if doubt else verdict
        verdict += " One site cannot show how it would do at another." * (sites == 1)
    return Summary(
        scenarios=len(scenarios),
        sites=sites,
        winner=best.agent if best else None,
        clear_winner=best is not None and doubt is None,
        verdict=verdict,
        agents=rows,
    )


def _doubt(
    best: OverallStanding, rows: Sequence[OverallStanding], scenarios: Sequence[ScenarioScores]
) -> str | None:
    if lost := sum(scenario.rows[best.agent].lost_seeds for scenario in scenarios):
        return f"{lost} of its final trainings failed, so it may fail for you too"
    if best.interval is None:
        return "there are too few test blocks to say how sure that is"
    rivals = [
        row.agent + f" (on the {counted(row.scenarios, 'scenario')} of both)" * bool(row.missing)
        for row in rows
        if row.agent not in (CEILING, best.agent)
        and not statistics.is_clear(best.beats.get(row.agent, 0.0))
    ]
    if not rivals:
        return None
    *others, last = rivals[:_RIVALS_NAMED] + ["others"] * bool(rivals[_RIVALS_NAMED:])
    return "does not clearly beat " + (f"{', '.join(others)} or {last}" if others else last)


def _along_varied_keys(
    scenarios: Sequence[ScenarioScores], order: Sequence[str]
) -> dict[str, list[SharesAtValue]]:
    at: dict[str, dict[VariedValue, list[ScenarioScores]]] = defaultdict(lambda: defaultdict(list))
    for scenario in scenarios:
        for key, value in scenario.board.varied.items():
            at[key][value].append(scenario)
    agents = [agent for agent in order if agent not in ("idle", CEILING)]
    return {
        key: [
            SharesAtValue(
                value=value, shares={a: mean for a in agents if (mean := estimate(own, {a: 1}))}
            )
            for value, own in by_value.items()
        ]
        for key, by_value in at.items()
        if len(by_value) > 1
    }
