"""Gathering each leaderboard's charts and facts, and filling the template."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from wattsweep.report import effects, learning, standings, wording
from wattsweep.report.agent_trials import AgentTrials, Scale
from wattsweep.report.behaviour import behaviour_of
from wattsweep.report.charts import MUTED, THEME, Chart, Panel, agent_colours
from wattsweep.report.pareto import pareto_charts
from wattsweep.report.peaks import peak_charts
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Trial
from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.standing import Standing
from wattsweep.sweep.space import flatten, label
from wattsweep_envs.scenarios.scenario import Scenario


@dataclass(frozen=True)
class SearchSection:
    agent: str
    row: Standing | None
    """None if the agent failed."""
    panels: list[Panel]
    has_effects: bool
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
    curves: Panel
    searches: list[SearchSection]
    errors: list[tuple[str, int, str]]
    """The agent, how many of its trials failed so, and the error."""
    data_notes: list[str]

    @property
    def title(self) -> str:
        board = self.board
        is_transfer = board.trained_on != board.scenario
        return board.scenario + f", trained on {board.trained_on}" * is_transfer

    @property
    def period(self) -> str:
        times = self.scenario.timeline.times[self.scenario.blocks("all")[0][[0, -1]]]
        return " to ".join(map(wording.day, times))


def render_report(folder: SweepFolder, leaderboards: Sequence[Leaderboard]) -> str:
    trials: dict[str, list[Trial]] = defaultdict(list)
    for trial in folder.trials():
        trials[trial.contender].append(trial)
    template = _environment().get_template("report.html.jinja")
    return template.render(
        name=folder.name,
        manifest=folder.manifest,
        finished=datetime.fromtimestamp(folder.scores().finished, UTC),
        chapters=[_chapter(folder, board, trials) for board in leaderboards],
        theme=THEME,
        plotly_js=(files("plotly") / "package_data/plotly.min.js").read_text(encoding="utf-8"),
    )


def _chapter(folder: SweepFolder, board: Leaderboard, trials: Mapping[str, list[Trial]]) -> Chapter:
    scenario = folder.plan.scenarios[board.scenario]
    behaviour, studies = behaviour_of(folder, board), _studies(folder, board, trials)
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
        curves=learning.chosen_curves(board, studies),
        searches=[_search_section(study, board) for study in studies if study.scored],
        errors=[
            (study.contender.label, count, error)
            for study in studies
            for error, count in study.errors.most_common()
        ],
        data_notes=list(dict.fromkeys([*scenario.repairs, *scenario.warnings])),
    )


def _studies(
    folder: SweepFolder, board: Leaderboard, trials: Mapping[str, list[Trial]]
) -> list[AgentTrials]:
    """In the leaderboard's order. A transfer has none: they are shown where they ran."""
    if board.trained_on != board.scenario:
        return []
    scale = Scale(board.best.validation_share is not None, board.currency)
    colours = agent_colours(board) | dict.fromkeys(board.failures, MUTED)
    contenders = {c.label: c for c in folder.plan.contenders if c.scenario == board.trained_on}
    return [
        AgentTrials(contenders[agent], trials[contenders[agent].key], scale, colour)
        for agent, colour in colours.items()
        if agent in contenders
    ]


def _search_section(study: AgentTrials, board: Leaderboard) -> SearchSection:
    agent, effect_charts = study.contender.label, effects.effect_charts(study)
    row = next((row for row in board.agents if row.agent == agent), None)
    panels = [
        learning.search_history(study),
        learning.trial_curves(study),
        effects.importance_chart(study),
        *effect_charts,
    ]
    params = flatten(row.params if row else {})
    return SearchSection(
        agent=agent,
        row=row,
        panels=[panel for panel in panels if panel is not None],
        has_effects=bool(effect_charts),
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


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("wattsweep.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals["say"] = wording
    environment.tests["chart"] = lambda panel: isinstance(panel, Chart)
    return environment
