"""Charts of the agents' test shares over all scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wattsweep.report.charts import (
    ACCENT,
    INK,
    LOWEST_SHARE_SHOWN,
    MUTED,
    RUST,
    Chart,
    Trace,
    axis,
    error_bars,
    literal,
    rounded,
    rows_axis,
    share_axis,
)
from wattsweep.scoring.contrasts import ScenarioScores
from wattsweep.scoring.overall import OverallStanding
from wattsweep.scoring.site_bootstrap import site_weights
from wattsweep.scoring.study import REPORTING, SharesAtValue, Study, Summary
from wattsweep.sweep.space import label
from wattsweep_agents.interface.registry import BASELINES, CEILING

MAX_NUMBERED_ROWS = 48
"""A heat map of more scenarios has colours only, and keeps this height."""
_TITLES = {"all": "All sites", "tuning": "Tuning sites", "reporting": "Reporting sites"}


@dataclass(frozen=True)
class GroupSection:
    title: str
    summary: Summary
    controllers: list[OverallStanding]
    shares: Chart
    profiles: Chart


def group_sections(
    study: Study, scenarios: Sequence[ScenarioScores], colours: Mapping[str, str]
) -> list[GroupSection]:
    """The reporting sites come first, since nothing was chosen on them."""
    sections, summaries = [], study.distinct_summaries
    for group, summary in sorted(summaries.items(), key=lambda item: item[0] != REPORTING):
        own = [scenario for scenario in scenarios if group in ("all", scenario.board.group)]
        if rows := controllers(summary):
            charts = _shares(rows, colours), _profiles(rows, own, colours)
            sections.append(GroupSection(_TITLES[group], summary, rows, *charts))
    return sections


def controllers(summary: Summary) -> list[OverallStanding]:
    return [row for row in summary.agents if row.agent not in ("idle", CEILING)]


def _shares(rows: Sequence[OverallStanding], colours: Mapping[str, str]) -> Chart:
    def marks(name: str, shares: list[float], offset: float, **marker: object) -> Trace:
        return {
            "name": name,
            "x": rounded(shares),
            "y": [place + offset for place in range(len(rows))],
            "mode": "markers",
            "marker": marker,
            "hovertemplate": "%{x:.1%}",
        }

    means, iqms = [row.mean_share for row in rows], [row.iqm_share for row in rows]
    traces = [
        marks("mean", means, -0.13, size=11, color=[colours[row.agent] for row in rows])
        | {"error_x": error_bars(means, [row.interval for row in rows], INK, 1.5)},
        marks("interquartile mean", iqms, 0.2, size=7, color=MUTED, symbol="diamond")
        | {"error_x": error_bars(iqms, [row.iqm_interval for row in rows], MUTED, 1)},
        marks("worst", [row.worst_share for row in rows], -0.13, size=7, color=RUST, symbol="x")
        | {"text": [literal(row.worst_scenario) for row in rows]}
        | {"hovertemplate": "%{x:.1%} on %{text}"},
    ]
    layout = {
        "xaxis": share_axis([*means, *(row.worst_share for row in rows)]),
        "yaxis": rows_axis(literal(row.agent) for row in rows),
        "showlegend": True,
    }
    caption = "Test shares with 95% intervals, in the order of validation. Each site counts once."
    return Chart("Share over all scenarios", caption, traces, layout, 105 + 36 * len(rows))


def _profiles(
    rows: Sequence[OverallStanding], scenarios: Sequence[ScenarioScores], colours: Mapping[str, str]
) -> Chart:
    traces, start = [], max(min(0, *(row.worst_share for row in rows)), LOWEST_SHARE_SHOWN)
    for row in rows:
        scores = [each.scores[row.agent] for each in scenarios if row.agent in each.scores]
        scores.sort(key=lambda score: score.share)
        above = 1 - np.cumsum(site_weights([score.site for score in scores]))
        dash = "dot" if row.agent in BASELINES else "solid"
        traces.append(
            {
                "name": literal(row.agent),
                "x": rounded([min(start, row.worst_share), *(score.share for score in scores)]),
                "y": rounded([1, *above.round(9)]),
                "mode": "lines",
                "line": {"color": colours[row.agent], "width": 2, "shape": "hv", "dash": dash},
                "hovertemplate": "%{y:.0%} are above %{x:.0%}",
            }
        )
    layout = {
        "xaxis": axis("Test share", tickformat=".0%", range=[start - 0.01, 1.01]),
        "yaxis": axis("Scenarios above that share", tickformat=".0%"),
        "showlegend": True,
    }
    caption = (
        "The fraction of scenarios in which an agent passes each share (Agarwal et al., 2021). "
        "Of two agents, one whose line is nowhere lower is the better at every threshold."
    )
    return Chart("Performance profiles", caption, traces, layout, height_px=380)


def heat_map(study: Study, scenarios: Sequence[ScenarioScores]) -> Chart:
    agents = [row.agent for row in controllers(study)]
    ordered = sorted(scenarios, key=lambda s: (s.board.group or "", s.scores[CEILING].site))
    names = [
        each.board.scenario + f" ({each.board.group})" * bool(each.board.group) for each in ordered
    ]
    cells = {
        "type": "heatmap",
        "x": [literal(agent) for agent in agents],
        "y": [literal(name) for name in names],
        "z": [
            rounded([each.scores[a].share if a in each.scores else np.nan for a in agents])
            for each in ordered
        ],
        "zmin": LOWEST_SHARE_SHOWN,
        "zmax": 1,
        "colorscale": [[0, RUST], [1 / 3, "#f6f5f1"], [0.7, "#a5d0c8"], [1, ACCENT]],
        "colorbar": {"tickformat": ".0%", "thickness": 8, "outlinewidth": 0},
        "xgap": 2,
        "hoverongaps": False,
        "hovertemplate": "%{x} on %{y}: %{z:.1%}<extra></extra>",
    }
    if len(ordered) <= MAX_NUMBERED_ROWS:
        cells |= {"texttemplate": "%{z:.0%}", "textfont": {"size": 11}, "ygap": 2}
    named = {"type": "category", "showgrid": False, "ticks": "", "tickfont": {"color": INK}}
    layout = {"xaxis": named | {"side": "top"}, "yaxis": named | {"autorange": "reversed"}}
    caption = "Test shares. An empty cell is an agent that failed or did not run there."
    height_px = 90 + 22 * min(max(len(ordered), 4), MAX_NUMBERED_ROWS)
    return Chart("Each agent on each scenario", caption, [cells], layout, height_px)


def varied_charts(study: Study, colours: Mapping[str, str]) -> list[Chart]:
    return [_along(key, values, colours) for key, values in study.varied.items()]


def _along(key: str, values: Sequence[SharesAtValue], colours: Mapping[str, str]) -> Chart:
    is_number = all(type(each.value) in (int, float) for each in values)
    values = sorted(values, key=lambda each: float(each.value)) if is_number else values
    agents = [agent for agent in colours if any(agent in each.shares for each in values)]
    # The agents stand side by side at each value, so that their intervals can be told apart.
    offsets = (np.arange(len(agents)) - (len(agents) - 1) / 2) * min(0.06, 0.6 / len(agents))
    traces, shares = [], []
    for agent, offset in zip(agents, offsets, strict=True):
        own = {place: at.shares[agent] for place, at in enumerate(values) if agent in at.shares}
        shares += (means := [each.mean for each in own.values()])
        traces.append(
            {
                "name": literal(agent),
                "x": rounded([place + offset for place in own]),
                "y": rounded(means),
                "error_y": error_bars(means, [e.interval for e in own.values()], colours[agent], 1),
                "mode": "lines+markers" if is_number else "markers",
                "marker": {"size": 8, "color": colours[agent]},
                "line": {"width": 1.5},
                "hovertemplate": "%{y:.1%}",
            }
        )
    ticks = [literal(label(each.value)) for each in values]
    places = {"tickvals": list(range(len(ticks))), "range": [-0.5, len(ticks) - 0.5]}
    layout = {
        "xaxis": axis(key, ticktext=ticks, showgrid=False, zeroline=False, **places),
        "yaxis": share_axis(shares, "Test share"),
        "showlegend": True,
    }
    caption = "The mean over the scenarios with each value, and its 95% interval."
    return Chart(f"Share by {key}", caption, traces, layout, height_px=380)
