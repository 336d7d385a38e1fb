"""Gathering one leaderboard's charts and facts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from wattsweep.report import effects, learning, standings, wording
from wattsweep.report.agent_trials import AgentTrials, Scale
from wattsweep.report.behaviour import behaviour_of
from wattsweep.report.charts import MUTED, Panel, agent_colours
from wattsweep.report.pareto import pareto_charts
from wattsweep.report.peaks import peak_charts
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Trial
from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.standing import Standing
from wattsweep.sweep.space import flatten, label
from wattsweep_agents.interface.registry import BASELINES
from wattsweep_envs.scenarios.scenario import Scenario


@dataclass(frozen=True)
class SearchSection:
    agent: str
    row: Standing | None
    """None if the agent failed."""
    panels: list[Panel]
    params: dict[str, str]
    searched: list[str]


@dataclass(frozen=True)
class Chapter:
    """All that the page says about one leaderboard."""

    board: Leaderboard
    scenario: Scenario
    controllers: list[Standing]
    measures: list[str]
    shares: Panel
    monthly: Panel
    peaks: Sequence[Panel]
    week: Panel
    maps: list[Panel]
    pareto: Sequence[Panel]
    curves: list[Panel]
    searches: list[SearchSection]
    errors: list[tuple[str, int, str]]
    """The agent, how many of its trials failed so, and the error."""
    data_notes: list[str]

    @property
    def period(self) -> str:
        times = self.scenario.timeline.times[self.scenario.blocks("all")[0][[0, -1]]]
        return " to ".join(map(wording.day, times))


def chapter_of(
    folder: SweepFolder, board: Leaderboard, trials: Mapping[str, list[Trial]]
) -> Chapter:
    scenario = folder.plan.scenarios[board.scenario]
    behaviour, studies = behaviour_of(folder, board), agent_trials_of(folder, board, trials)
    return Chapter(
        board=board,
        scenario=scenario,
        controllers=standings.controllers(board),
        measures=_telling_measures(board),
        shares=standings.share_chart(board),
        monthly=standings.monthly_chart(board, scenario),
        peaks=peak_charts(board),
        week=behaviour.week,
        maps=behaviour.maps,
        pareto=pareto_charts(board, studies),
        curves=_chosen_curves(board, studies),
        searches=[
            _search_section(study, board) for study in studies if study.scored or study.finalists
        ],
        errors=[
            (study.contender.label, count, error)
            for study in studies
            for error, count in study.errors.most_common()
        ],
        data_notes=list(dict.fromkeys([*scenario.repairs, *scenario.warnings])),
    )


def agent_trials_of(
    folder: SweepFolder, board: Leaderboard, trials: Mapping[str, list[Trial]]
) -> list[AgentTrials]:
    """In the leaderboard's order. A transfer has none: they are shown where they ran."""
    if board.trained_on != board.scenario:
        return []
    colours = agent_colours((row.agent for row in board.agents), board.winner)
    colours |= dict.fromkeys(board.failures, MUTED)
    contenders = {c.label: c for c in folder.plan.contenders if c.scenario == board.trained_on}
    return [
        AgentTrials(contenders[agent], trials[contenders[agent].key], _scale(board), colour)
        for agent, colour in colours.items()
        if agent in contenders
    ]


def _scale(board: Leaderboard) -> Scale:
    return Scale(board.best.validation_share is not None, board.currency)


def _chosen_curves(board: Leaderboard, studies: Sequence[AgentTrials]) -> list[Panel]:
    scale, rule = _scale(board), next(row for row in board.agents[1:] if row.agent in BASELINES)
    mark = (rule.validation_share or 0.0) if scale.has_share else rule.validation_bill
    colours = {study.contender.label: study.colour for study in studies}
    return learning.chosen_curves(learning.retrainings(studies), scale, colours, (rule.title, mark))


def _search_section(study: AgentTrials, board: Leaderboard) -> SearchSection:
    agent = study.contender.label
    row = next((row for row in board.agents if row.agent == agent), None)
    panels = [
        learning.search_history(study),
        learning.trial_curves(study),
        effects.importance_chart(study),
        *effects.effect_charts(study),
    ]
    params = flatten(row.params if row else {})
    return SearchSection(
        agent=agent,
        row=row,
        panels=[panel for panel in panels if panel is not None],
        params={key: _shown(value) for key, value in params.items() if value not in (None, {})},
        searched=[key for key in params if {key, key.partition(".")[0]} & {*study.varied}],
    )


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    return f"{value:.4g}" if isinstance(value, float) else label(value)


def _telling_measures(board: Leaderboard) -> list[str]:
    """Those beside the bill that are not zero for every agent."""
    keys = dict.fromkeys([*wording.MEASURES, *board.best.measures])
    return [k for k in keys if k != "bill" and any(row.measures.get(k) for row in board.agents)]
