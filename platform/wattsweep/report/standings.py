"""Charts of the test scores: each agent's share, and the bill month by month."""

import numpy as np
import pandas as pd

from wattsweep.report import wording
from wattsweep.report.charts import (
    ACCENT,
    FAINT,
    INK,
    LOWEST_SHARE_SHOWN,
    MUTED,
    Chart,
    Omission,
    Panel,
    Trace,
    agent_colours,
    axis,
    error_bars,
    literal,
    rounded,
    rows_axis,
    share_axis,
)
from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.standing import Standing
from wattsweep_agents.interface.registry import CEILING
from wattsweep_envs.scenarios.scenario import Scenario


def controllers(board: Leaderboard) -> list[Standing]:
    """The rows between the two marks, best first."""
    return [row for row in board.agents if row.agent not in ("idle", CEILING)]


def share_chart(board: Leaderboard) -> Panel:
    title, test = "Share of the best possible saving", wording.blocks_of(board, "test")
    if board.best.saving_share is None:
        return Omission(title, f"Even perfect foresight saves nothing on the {test}.")
    rows = controllers(board)
    colours = agent_colours((row.agent for row in rows), board.winner)
    traces = [_share_trace(row, place, colours[row.agent]) for place, row in enumerate(rows)]
    caption = f"Dots are the scores on the {test}, "
    caption += (
        "with 95% intervals." if board.best.interval else "which are too few for an interval."
    )
    if not board.in_sample and board.best.validation_share is not None:
        caption += " Rings are the validation scores, which set the order."
        rings = {
            "name": "validation",
            "x": rounded([row.validation_share or 0.0 for row in rows]),
            "y": list(range(len(rows))),
            "mode": "markers",
            "marker": {"symbol": "circle-open", "size": 9, "color": MUTED},
            "hovertemplate": "validation %{x:.1%}<extra></extra>",
        }
        traces.insert(0, rings)
    shares = [row.saving_share or 0.0 for row in rows]
    if min(shares) < LOWEST_SHARE_SHOWN < max(shares):
        caption += f" Shares below {wording.percent(LOWEST_SHARE_SHOWN)} are only in the table."
    ceiling = {"type": "line", "x0": 1, "x1": 1, "y0": 0, "y1": 1, "yref": "paper"}
    layout = {
        "xaxis": share_axis(shares),
        "yaxis": rows_axis(literal(row.title) for row in rows),
        "shapes": [ceiling | {"line": {"color": MUTED, "width": 1, "dash": "dot"}}],
    }
    return Chart(title, caption, traces, layout, height_px=75 + 30 * len(rows))


def _share_trace(row: Standing, place: int, colour: str) -> Trace:
    share = row.saving_share or 0.0
    return {
        "x": rounded([share]),
        "y": [place],
        "name": literal(row.title),
        "mode": "markers",
        "marker": {"size": 11, "color": colour},
        "error_x": error_bars([share], [row.interval], colour, 2.5),
        "hovertemplate": "%{x:.1%}",
    }


def monthly_chart(board: Leaderboard, scenario: Scenario) -> Panel:
    timeline, by_agent = scenario.timeline, {row.agent: row for row in board.agents}
    folds = [scenario, *map(scenario.fold, board.rotations)]
    rows_by_month = timeline.month[
        np.concatenate([b for fold in folds for b in fold.blocks("test")])
    ]
    months, counts = np.unique(rows_by_month, return_counts=True)
    ticks = [
        f"{pd.Timestamp(month):%b<br>%Y}<br>{days:.0f} d"
        for month, days in zip(months, counts / timeline.rows_in(24), strict=True)
    ]
    colours = {"idle": FAINT, board.winner: ACCENT, CEILING: INK}
    if not any(any(by_agent[agent].monthly_bills.values()) for agent in colours):
        return Omission("Monthly bills", "Every bill is zero.")
    traces = [
        {
            "type": "bar",
            "name": literal(agent),
            "x": ticks,
            "y": rounded([by_agent[agent].monthly_bills[str(month)] for month in months]),
            "marker": {"color": colour},
            "hovertemplate": "%{y:,.2f}",
        }
        for agent, colour in colours.items()
    ]
    caption = (
        f"Each month holds only its days (d) in the {wording.blocks_of(board, 'test')}, so compare "
        "the bars within a month. Below zero, the site earns more than it pays."
    )
    reach = [-0.5, max(len(months), 6) - 0.5]  # or one month's bars would fill the page
    layout = {
        "xaxis": {"type": "category", "range": reach, "tickangle": 0, "tickfont": {"size": 11}},
        "yaxis": axis(board.currency),
        "showlegend": True,
        "hovermode": "x unified",
        "bargap": 0.3,
    }
    return Chart("Monthly bills", caption, traces, layout, height_px=320)
