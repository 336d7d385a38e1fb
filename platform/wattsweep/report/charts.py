"""What every chart shares: its record, its colours, and text and numbers made fit for plotly.

Figures are plain dictionaries in plotly's schema. Its Python objects would check each point of
each trace, which takes longer than all the rest of the report.
"""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wattsweep.scoring.standing import Range

Trace = dict[str, Any]
Item = TypeVar("Item")

INK, MUTED, FAINT, GRID = "#1c2b33", "#66757f", "#b9c3ca", "#e9edef"
ACCENT, AMBER, RUST = "#0b7a75", "#dd9a1f", "#b8502d"
_PALETTE = (
    *("#3569b0", AMBER, "#8a5fb0", RUST, "#6f9a37", "#c4608f", "#4aa8c9", "#8a6d4b"),
    *("#22305f", "#e58f78", "#b5b338", "#7a1f4b"),
)
_GREYS = {"idle": FAINT, "self-consumption": MUTED, "time-of-use": "#a3aeb5", "optimal": INK}

LOWEST_SHARE_SHOWN = -0.5
"""Below this, a few diverged agents would flatten all the others."""

_AXIS = {
    "gridcolor": GRID,
    "zerolinecolor": FAINT,
    "automargin": True,
    "ticklabelstandoff": 4,
    "title": {"standoff": 10, "font": {"size": 12}},
}
THEME = {
    "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "color": MUTED},
    "margin": {"l": 8, "r": 16, "t": 12, "b": 8},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
    "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "namelength": -1},
    "hovermode": "closest",
    "showlegend": False,
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}


@dataclass(frozen=True)
class Chart:
    """`title` and `caption` are ordinary text. Users' text in the figure must be `literal`."""

    title: str
    caption: str
    traces: list[Trace]
    layout: dict[str, Any] = field(default_factory=dict)
    height_px: int = 280


@dataclass(frozen=True)
class Omission:
    """Stands where a chart would have had nothing to show."""

    title: str
    reason: str


Panel = Chart | Omission


def literal(text: str) -> str:
    """Text that plotly shows as it is, rather than read as tags, templates or TeX."""
    return re.sub(r"[&<>%$]", lambda match: f"&#{ord(match[0])};", text)


def rounded(values: ArrayLike) -> list[float | None]:
    """Five significant digits, which keeps the page small. What is not a number is a gap."""
    flat = np.asarray(values, dtype=float).tolist()
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in flat]


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """At most `count` items, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)
    return [items[place] for place in places]


def axis(title: str, **settings: Any) -> dict[str, Any]:
    return {"title": {"text": literal(title)}, **settings}


def rows_axis(labels: Iterable[str]) -> dict[str, Any]:
    """An axis with row 0 on top. Rows are numbered, so no name is taken for a number or a date."""
    ticks = list(labels)
    return {
        "tickvals": list(range(len(ticks))),
        "ticktext": ticks,
        "range": [len(ticks) - 0.5, -0.5],
        "tickfont": {"color": INK},
        "ticklabelstandoff": 8,
        "showgrid": False,
        "zeroline": False,
        "fixedrange": True,
    }


def share_axis(
    shares: Sequence[float], title: str = "0% is an idle battery, 100% is perfect foresight"
) -> dict[str, Any]:
    """It shows both marks, and neither a diverged agent nor a vast interval stretches it."""
    lowest = LOWEST_SHARE_SHOWN if min(shares) < LOWEST_SHARE_SHOWN < max(shares) else min(shares)
    reach = {"include": [-0.02, 1.02], "clipmin": min(lowest - 0.05, -0.2)}
    return axis(title, tickformat=".0%", autorangeoptions=reach)


def error_bars(
    values: Sequence[float], intervals: Sequence[Range | None], colour: str, thickness: float
) -> dict[str, Any]:
    lows, highs = np.transpose([interval or (math.nan, math.nan) for interval in intervals])
    return {
        "array": rounded(highs - values),
        "arrayminus": rounded(values - lows),
        "color": colour,
        "thickness": thickness,
        "width": 0,
    }


def translucent(colour: str) -> str:
    return "rgba({},{},{},0.16)".format(*bytes.fromhex(colour.removeprefix("#")))


def agent_colours(agents: Iterable[str], winner: str | None) -> dict[str, str]:
    """The winner has the accent, and the baselines are grey."""
    others = itertools.cycle(_PALETTE)
    return {
        agent: ACCENT if agent == winner else _GREYS.get(agent) or next(others) for agent in agents
    }
