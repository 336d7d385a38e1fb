"""Learning curves, and how each search got on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from wattsweep.report.agent_trials import AgentTrials, Scale
from wattsweep.report.charts import (
    FAINT,
    INK,
    MUTED,
    Chart,
    Omission,
    Panel,
    Trace,
    axis,
    literal,
    rounded,
    spread,
    translucent,
)
from wattsweep.results.records import Trial
from wattsweep.scoring.site_bootstrap import site_weights
from wattsweep_envs.support.arrays import Floats

MAX_CURVES = 60
_BAND = "A line is the mean of the seeds, and its band reaches from the lowest to the highest."
_BUDGET_AXIS = axis("Share of the training budget", tickformat=".0%", range=[0, 1.02])


@dataclass(frozen=True, eq=False)
class Retraining:
    """The learning curves of an agent's chosen configuration."""

    agent: str
    fractions: Floats
    steps: Floats
    """At each round, for one seed."""
    scores: Floats
    """By seed (rows) and round (columns)."""


def retrainings(studies: Sequence[AgentTrials]) -> list[Retraining]:
    """Of the agents that learn in rounds."""
    return [
        Retraining(
            study.contender.label,
            np.array([point.fraction for point in seeds[0].curve]),
            np.mean([[point.steps / len(t.seeds) for point in t.curve] for t in seeds], axis=0),
            np.array([study.scale.curve(trial) for trial in seeds]),
        )
        for study in studies
        if (seeds := study.finalists) and len(seeds[0].curve) > 1
    ]


def mean_retraining(at_sites: Sequence[tuple[Retraining, str]]) -> Retraining:
    """One agent's, over scenarios. It has as many seeds as the scenario that has the fewest."""
    by_scenario, sites = [each for each, _ in at_sites], [site for _, site in at_sites]
    weights, seeds = site_weights(sites), min(len(each.scores) for each in by_scenario)
    return replace(
        by_scenario[0],
        steps=np.average([each.steps for each in by_scenario], 0, weights),
        scores=np.average([each.scores[:seeds] for each in by_scenario], 0, weights),
    )


def chosen_curves(
    learners: Sequence[Retraining],
    scale: Scale,
    colours: Mapping[str, str],
    baseline: tuple[str, float],
) -> list[Panel]:
    """Against the share of the budget, and against steps. `baseline` is a name and its score."""
    if not learners:
        return [Omission("Learning curves", "No agent on this leaderboard learns in rounds.")]

    def chart(title: str, caption: str, xs: Mapping[str, Floats], x_axis: Trace) -> Chart:
        shown, traces = [each for each in learners if each.agent in xs], []
        for each in shown:
            traces += _with_band(
                each.agent, xs[each.agent], each.scores, colours[each.agent], scale
            )
        name, mark = baseline
        traces.append(
            {
                "name": f"{literal(name)} (the best baseline)",
                "x": rounded([min(map(min, xs.values())), max(map(max, xs.values()))]),
                "y": rounded([mark, mark]),
                "mode": "lines",
                "line": {"color": MUTED, "width": 1, "dash": "dash"},
                "hoverinfo": "skip",
            }
        )
        values = [mark, *(value for each in shown for value in each.scores.mean(axis=0).tolist())]
        layout = {"xaxis": x_axis, "yaxis": scale.axis(values), "showlegend": True}
        return Chart(title, caption, traces, layout, height_px=360)

    caption = f"Each agent's chosen configuration, retrained on fresh seeds. {_BAND}"
    fractions = {each.agent: each.fractions for each in learners}
    charts: list[Panel] = [chart("Learning curves", caption, fractions, _BUDGET_AXIS)]
    if steps := {each.agent: each.steps for each in learners if each.steps.all()}:
        caption = "The same, against the environment steps that one seed has taken."
        x_axis = axis("Steps", type="log", exponentformat="SI")
        charts.append(chart("Learning curves, by steps", caption, steps, x_axis))
    return charts


def _with_band(name: str, x: ArrayLike, scores: Floats, colour: str, scale: Scale) -> list[Trace]:
    """The mean of the seeds, which are the rows of `scores`, and the band that holds them all."""
    shared: Trace = {"x": rounded(x), "legendgroup": literal(name)}
    mean = shared | {
        "name": literal(name),
        "y": rounded(scores.mean(axis=0)),
        "mode": "lines+markers",
        "line": {"color": colour, "width": 2},
        "marker": {"size": 5},
        "hovertemplate": f"%{{y:{scale.hover_format}}}",
    }
    if len(scores) < 2:
        return [mean]
    edge = shared | {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    edge |= {"showlegend": False, "fillcolor": translucent(colour)}
    low = {"name": literal(f"{name}, lowest seed"), "y": rounded(scores.min(axis=0))}
    high = {"name": literal(f"{name}, highest seed"), "y": rounded(scores.max(axis=0))}
    return [edge | low, edge | high | {"fill": "tonexty"}, mean]


def trial_curves(study: AgentTrials) -> Chart | None:
    if len(study.scored) < 2 or len(study.ranked[0].curve) < 2:
        return None
    best, *others = shown = spread(study.ranked, MAX_CURVES)
    fractions, seeds = [point.fraction for point in best.curve], study.scale.seed_curves(best)
    traces = [
        _curves(others, study.scale),
        *_with_band(best.id, fractions, seeds, study.colour, study.scale),
    ]
    caption = "The best trial is in colour" + ", with the band of its seeds" * (len(seeds) > 1)
    caption += ". A line that ends early was pruned."
    if len(shown) < len(study.scored):
        caption += f" {len(shown)} of {len(study.scored):,} trials, from the best to the worst."
    values = [value for trial in shown for value in study.scale.curve(trial)]
    layout = {"xaxis": _BUDGET_AXIS, "yaxis": study.scale.axis(values)}
    return Chart("Learning curves of the trials", caption, traces, layout)


def _curves(trials: Sequence[Trial], scale: Scale) -> Trace:
    """One trace with gaps, which draws far quicker than a trace for each trial."""
    fractions, scores, names = [], [], []
    for trial in trials:
        fractions += [*(point.fraction for point in trial.curve), math.nan]
        scores += [*scale.curve(trial), math.nan]
        names += [literal(trial.id)] * (len(trial.curve) + 1)
    return {
        "x": rounded(fractions),
        "y": rounded(scores),
        "text": names,
        "mode": "lines+markers",
        "line": {"color": FAINT, "width": 1},
        "marker": {"size": 3},
        "hovertemplate": f"%{{text}}: %{{y:{scale.hover_format}}}<extra></extra>",
    }


def search_history(study: AgentTrials) -> Chart | None:
    if len(study.scored) < 3:
        return None
    records: list[Trial] = []
    for trial in (trial for trial in study.scored if trial.status == "complete"):
        if not records or trial.validation_bill < records[-1].validation_bill:
            records.append(trial)
    last = study.scored[-1].number
    best_so_far = {
        "name": "best so far",
        "x": [*(trial.number for trial in records), last],
        "y": rounded([study.scale.score(trial) for trial in records + records[-1:]]),
        "mode": "lines",
        "line": {"color": INK, "width": 1, "shape": "hv"},
        "hoverinfo": "skip",
    }
    dots = study.dots([trial.number for trial in study.dotted])
    layout = {
        "xaxis": axis("Trial", zeroline=False, **({"dtick": 1} if last < 10 else {})),
        "yaxis": study.score_axis,
    }
    caption = f"The line is the best so far. {study.dots_caption}"
    return Chart("The search", caption, [best_so_far, dots] if records else [dots], layout)
