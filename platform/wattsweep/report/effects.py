"""Which parameters mattered, and what each of them did."""

import re
import textwrap
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np
import optuna

from wattsweep.report.agent_trials import AgentTrials, standing_of
from wattsweep.report.charts import (
    INK,
    Chart,
    Omission,
    Panel,
    axis,
    literal,
    rounded,
    rows_axis,
    spread,
)
from wattsweep.sweep.space import label

MIN_TRIALS = 8
"""With fewer, importance is an account of the sampler's luck."""
TOP_TRIALS = 4
"""The best tenth is compared with the rest, but at least this many."""
LABEL_WIDTH = 34

MAX_WEIGHED_TRIALS = 1000
"""More would slow the importances and hardly move them."""


def importances(study: AgentTrials) -> dict[str, float]:
    """By PED-ANOVA, which needs only the trials' order, so that pruned ones count too.

    Empty if that order does not set the best trials apart from any others.
    """
    # It imports scikit-learn, for which the start of a sweep should not wait.
    from optuna.importance import PedAnovaImportanceEvaluator, get_param_importances

    trials, dimensions = spread(study.ranked, MAX_WEIGHED_TRIALS), study.contender.space.dimensions
    top = max(TOP_TRIALS, len(trials) // 10)
    places = {key: place for place, key in enumerate(dict.fromkeys(map(standing_of, trials)))}
    ranks = [places[standing_of(trial)] for trial in trials]
    if ranks[top - 1] == ranks[-1]:
        return {}
    distributions = {name: dimensions[name].distribution for name in _always_set(study)}
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    record = optuna.create_study(sampler=optuna.samplers.RandomSampler())
    record.add_trials(
        optuna.trial.create_trial(
            params={name: trial.point[name] for name in distributions},
            distributions=distributions,
            value=rank,
        )
        for trial, rank in zip(trials, ranks, strict=True)
    )
    evaluator = PedAnovaImportanceEvaluator(target_quantile=(top - 0.5) / len(trials))
    return get_param_importances(record, evaluator=evaluator)


def _always_set(study: AgentTrials) -> list[str]:
    """A parameter that only some trials have is weighed as part of the choice that brings it."""
    return [name for name in study.varied if all(name in trial.point for trial in study.scored)]


def importance_chart(study: AgentTrials) -> Panel | None:
    title, count = "Parameter importance", len(study.scored)
    if len(_always_set(study)) < 2:
        return None
    if count < MIN_TRIALS:
        return Omission(title, f"It takes {MIN_TRIALS} scored trials, and there are {count}.")
    if not (shares := importances(study)):
        return Omission(title, "Too many trials have the same score to tell what mattered.")
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": rounded(list(shares.values())),
        "y": list(range(len(shares))),
        "width": 0.55,
        "marker": {"color": study.colour},
        "hovertemplate": "%{x:.0%}<extra></extra>",
    }
    caption = f"What sets the best of {count:,} trials apart, by Optuna's PED-ANOVA."
    caption += " With so few, take it as a hint." if count < 30 else ""
    layout = {"xaxis": {"tickformat": ".0%"}, "yaxis": rows_axis(map(literal, shares))}
    return Chart(title, caption, [bars], layout, height_px=max(200, 50 + 26 * len(shares)))


def effect_charts(study: AgentTrials) -> list[Chart]:
    """One for each parameter that the search varied."""
    dimensions = study.contender.space.dimensions
    return [
        (_choices if dimensions[name].kind == "choice" else _range)(study.having(name), name)
        for name in study.varied
    ]


def _title(name: str) -> str:
    titles = {"observation": "Observation set", "reward": "Reward", "reward.preset": "Reward"}
    return titles.get(name) or re.sub(r"^reward\.", "Reward weight: ", name)


def _range(study: AgentTrials, name: str) -> Chart:
    is_log = study.contender.space.dimensions[name].kind == "log"
    dots = study.dots([trial.point[name] for trial in study.dotted])
    layout = {
        "xaxis": axis(name, type="log" if is_log else "linear", zeroline=False),
        "yaxis": study.score_axis,
    }
    return Chart(_title(name), study.dots_caption, [dots], layout)


def _choices(study: AgentTrials, name: str) -> Chart:
    dimension = study.contender.space.dimensions[name]
    scores: dict[str, list[float]] = {choice: [] for choice in dimension.extremes}
    for trial in study.scored:
        scores[trial.point[name]].append(study.scale.score(trial))
    tried = [choice for choice, values in scores.items() if values]
    values = tried if dimension.names else [dimension.value_at(choice) for choice in tried]
    texts, shared = _described(values)
    lines = [textwrap.wrap(text, LABEL_WIDTH, max_lines=4, placeholder=" …") for text in texts]

    jitter = np.random.default_rng(0).uniform(-0.18, 0.18, len(study.dotted))
    places = jitter + [tried.index(trial.point[name]) for trial in study.dotted]
    medians = {
        "name": "median",
        "x": rounded([median(scores[choice]) for choice in tried]),
        "y": list(range(len(tried))),
        "mode": "markers",
        "marker": {"symbol": "line-ns", "size": 18, "line": {"color": INK, "width": 2}},
        "hovertemplate": f"median %{{x:{study.scale.hover_format}}}<extra></extra>",
    }
    caption = f"All sets have {', '.join(shared)}. " if shared else ""
    caption += f"Bars are medians; other parameters vary too. {study.dots_caption}"
    layout = {
        "xaxis": study.score_axis,
        "yaxis": rows_axis("<br>".join(map(literal, wrapped)) for wrapped in lines),
    }
    row_px = 22 + 16 * max(map(len, lines))
    traces = [study.dots(places.tolist(), score_on="x"), medians]
    return Chart(_title(name), caption, traces, layout, max(200, 70 + row_px * len(tried)))


def _unquoted(text: str) -> str:
    return (text[1:-1] if text.startswith("{") else text).replace('"', "") or "none"


def _described(choices: Sequence[Any]) -> tuple[list[str], list[str]]:
    """A text for each choice, and the features that are left out because all choices have them."""
    are_lists = all(isinstance(choice, list | tuple) for choice in choices)
    if not (are_lists and all(isinstance(item, str) for choice in choices for item in choice)):
        return [_unquoted(label(choice)) for choice in choices], []
    shared = [feature for feature in choices[0] if all(feature in other for other in choices)]
    extras = [", ".join(f for f in choice if f not in shared) for choice in choices]
    if not shared:
        return extras, []
    return [f"+ {extra}" if extra else "nothing more" for extra in extras], shared
