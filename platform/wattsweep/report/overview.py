"""Gathering the charts of a study as a whole, which open its report."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wattsweep.report import effects, learning, overall_charts
from wattsweep.report.agent_trials import AgentTrials, Scale
from wattsweep.report.chapter import agent_trials_of
from wattsweep.report.charts import MUTED, Chart, Panel, agent_colours
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Trial
from wattsweep.scoring.contrasts import with_shares
from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.shared_trials import SharedTrials
from wattsweep.scoring.study import Study
from wattsweep_agents.interface.registry import BASELINES


@dataclass(frozen=True)
class Overview:
    """What the page says about several scenarios together."""

    groups: list[overall_charts.GroupSection]
    heat_map: Chart | None = None
    varied: Sequence[Panel] = ()
    curves: Sequence[Panel] = ()
    searches: Mapping[str, list[Panel]] = field(default_factory=dict)
    """Each agent's shared search."""


def overview_of(
    folder: SweepFolder,
    leaderboards: Sequence[Leaderboard],
    study: Study,
    trials: Mapping[str, list[Trial]],
) -> Overview:
    if not (scenarios := with_shares(leaderboards)):
        return Overview([])
    colours = agent_colours((row.agent for row in overall_charts.controllers(study)), study.winner)
    by_agent = defaultdict(list)
    for board in (each.board for each in scenarios if each.board.best.validation_share is not None):
        for retraining in learning.retrainings(agent_trials_of(folder, board, trials)):
            by_agent[retraining.agent].append((retraining, board.site or board.scenario))
    learners = [learning.mean_retraining(by_agent[agent]) for agent in colours if agent in by_agent]
    rule = next(row for row in study.agents[1:] if row.agent in BASELINES)
    baseline, scale = (rule.agent, rule.validation_share or 0.0), Scale(True, "")
    return Overview(
        groups=overall_charts.group_sections(study, scenarios, colours),
        heat_map=overall_charts.heat_map(study, scenarios),
        varied=overall_charts.varied_charts(study, colours),
        curves=learning.chosen_curves(learners, scale, colours, baseline) if learners else (),
        searches=_shared_searches(folder, trials, colours) if folder.plan.is_shared else {},
    )


def _shared_searches(
    folder: SweepFolder, trials: Mapping[str, list[Trial]], colours: Mapping[str, str]
) -> dict[str, list[Panel]]:
    shared, searches = SharedTrials(folder.plan, folder.sites), {}
    wholes: list[Trial] = [*shared.wholes(trial for own in trials.values() for trial in own)]
    for agent, (contender, *_) in shared.order.items():
        own = [trial for trial in wholes if trial.contender == agent]
        study = AgentTrials(contender, own, Scale(True, ""), colours.get(agent, MUTED))
        panels = [learning.search_history(study), effects.importance_chart(study)]
        if study.varied:
            searches[agent] = [*filter(None, panels), *effects.effect_charts(study)]
    return searches
