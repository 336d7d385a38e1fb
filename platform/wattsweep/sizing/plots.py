"""The charts of a sizing: value and saving against size, and the cash flow."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np

from wattsweep.report.charts import (
    ACCENT,
    AMBER,
    FAINT,
    INK,
    MUTED,
    RUST,
    Chart,
    Trace,
    axis,
    literal,
    rounded,
)
from wattsweep.scoring.standing import SELF_USE, Range
from wattsweep.sizing.records import Candidate, Sizing
from wattsweep_agents.interface.registry import CEILING

_COLOURS = (ACCENT, AMBER, "#3569b0", "#8a5fb0", RUST, MUTED)
_HEIGHT_PX = 340

_Reading = Callable[[Candidate], tuple[float | None, Range | None]]


def charts_of(sizing: Sizing) -> list[Chart]:
    if sizing.best is None:
        return [_break_even_chart(sizing), _saving_chart(sizing)]
    nearest = next(one for one in sizing.candidates if one.capacity_kwh)
    return [
        _value_chart(sizing, sizing.best),
        _cash_flow_chart(sizing, nearest),
        _saving_chart(sizing),
    ]


def _value_chart(sizing: Sizing, best: Candidate) -> Chart:
    ring = {
        "x": [best.capacity_kwh],
        "y": rounded([best.npv or 0.0]),
        "mode": "markers",
        "name": "best",
        "marker": {"symbol": "circle-open", "size": 20, "color": INK, "line": {"width": 2}},
        "hoverinfo": "skip",
    }
    return Chart(
        "Net present value against size",
        "Zero is the cheapest tariff without a battery. Bars are 95% intervals, and diamonds are "
        "quotes. All are tested on the same days, so a lead can be sure even where bars overlap.",
        [*_by_size(sizing, lambda one: (one.npv, one.npv_interval)), ring],
        _size_layout(f"{sizing.currency} over {sizing.investment.years} years"),
        _HEIGHT_PX,
    )


def _break_even_chart(sizing: Sizing) -> Chart:
    return Chart(
        "Break-even price against size",
        "A battery pays if it costs less than this, installed and after any grant.",
        _by_size(sizing, lambda one: (one.break_even_price, None)),
        _size_layout(sizing.currency),
        _HEIGHT_PX,
    )


def _saving_chart(sizing: Sizing) -> Chart:
    traces = _by_size(sizing, lambda one: (one.saving_per_year, one.saving_per_year_interval))
    caption = f"With {sizing.agent}, against the cheapest tariff without a battery."
    if sizing.agent != CEILING:
        traces += _by_size(sizing, lambda one: (one.optimal_saving_per_year, None), "dot")
        caption += " Dotted lines and open triangles that point up are perfect foresight."
    if sizing.agent != SELF_USE:
        traces += _by_size(sizing, lambda one: (one.self_use_saving_per_year, None), "dash")
        caption += " Dashed lines and those that point down are self-use."
    layout = _size_layout(f"{sizing.currency} a year")
    return Chart("The first year's saving against size", caption, traces, layout, _HEIGHT_PX)


def _by_size(sizing: Sizing, read: _Reading, dash: str | None = None) -> list[Trace]:
    """For each tariff, a line through its sizes and a mark for each quote."""
    traces = []
    for tariff, colour in zip(sizing.tariffs, cycle(_COLOURS)):
        own = [c for c in sizing.candidates if c.tariff == tariff and read(c)[0] is not None]
        own.sort(key=lambda one: (one.capacity_kwh, one.power_kw))
        for place, (kind, group) in enumerate(_lines(sizing, own)):
            symbol = {"dot": "triangle-up-open", "dash": "triangle-down-open"}.get(dash or "")
            is_quotes = kind == "quotes"
            trace = _points(sizing, group, read) | {
                "name": literal(tariff),
                "legendgroup": literal(tariff),
                "showlegend": not (place or dash) and len(sizing.tariffs) > 1,
                "mode": "markers" if is_quotes else "lines+markers",
                "line": {"color": colour, "dash": dash or "solid", "width": 1 if dash else 2},
                "marker": {
                    "color": colour,
                    "symbol": symbol or ("diamond" if is_quotes else "circle"),
                    "size": 11 if is_quotes and not dash else 7,
                },
            }
            traces.append(trace)
    return traces


def _lines(sizing: Sizing, own: list[Candidate]) -> list[tuple[object, list[Candidate]]]:
    """A line for each power if several were tried. Each starts from having no battery."""
    quotes = [one for one in own if one.battery in sizing.investment.quotes]
    none = [one for one in own if not one.capacity_kwh]
    sizes = [one for one in own if one not in (*quotes, *none)]
    by_power = len({one.capacity_kwh for one in sizes}) < len(sizes)
    lines: dict[object, list[Candidate]] = {}
    for one in sizes:
        lines.setdefault(one.power_kw * by_power, [*none]).append(one)
    return [*(lines or {0.0: none}).items(), ("quotes", quotes)]


def _points(sizing: Sizing, group: list[Candidate], read: _Reading) -> Trace:
    values = np.array([read(one)[0] for one in group], dtype=float)
    ends = np.array([read(one)[1] or (np.nan, np.nan) for one in group]).reshape(-1, 2)
    return {
        "x": [one.capacity_kwh for one in group],
        "y": rounded(values),
        "error_y": {
            "array": rounded(ends[:, 1] - values),
            "arrayminus": rounded(values - ends[:, 0]),
            "thickness": 1,
            "visible": bool(np.isfinite(ends).any()),
        },
        "text": [literal(sizing.title(one)) for one in group],
        "hovertemplate": "%{text}: %{y:,.0f}<extra></extra>",
    }


def _size_layout(unit: str) -> dict[str, Any]:
    return {
        "xaxis": axis("Capacity, kWh", zeroline=False),
        "yaxis": axis(unit, tickformat=",.0f", rangemode="tozero", zerolinecolor=MUTED),
        "showlegend": True,
    }


def _cash_flow_chart(sizing: Sizing, candidate: Candidate) -> Chart:
    flows = np.array([-(candidate.cost or 0.0), *candidate.cash_flows])
    years = np.arange(len(flows))
    discounted = flows / (1 + sizing.investment.discount_rate) ** years
    bars = {"type": "bar", "name": "each year", "y": rounded(flows), "marker": {"color": FAINT}}
    sums = [
        {"name": name, "y": rounded(np.cumsum(each)), "mode": "lines", "line": {"color": colour}}
        for name, each, colour in (("sum", flows, INK), ("discounted sum", discounted, ACCENT))
    ]
    return Chart(
        f"The cash flow of {sizing.title(candidate)}",
        "The sum passes zero at the payback, and the discounted sum ends at the net present value.",
        [trace | {"x": years.tolist()} for trace in (bars, *sums)],
        {
            "xaxis": axis("Year", zeroline=False),
            "yaxis": axis(sizing.currency, tickformat=",.0f", zerolinecolor=MUTED),
            "showlegend": True,
            "hovermode": "x unified",
        },
        _HEIGHT_PX,
    )
