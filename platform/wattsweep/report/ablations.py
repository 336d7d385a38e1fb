"""An ablation's charts: each value's share, and the paired differences between the values."""

from wattsweep.report import wording
from wattsweep.report.charts import (
    ACCENT,
    INK,
    MUTED,
    Chart,
    Trace,
    axis,
    error_bars,
    literal,
    rounded,
    rows_axis,
)
from wattsweep.scoring.ablation import Ablation
from wattsweep.scoring.standing import Range


def ablation_charts(ablation: Ablation) -> list[Chart]:
    return [_shares(ablation), _differences(ablation)]


def _shares(ablation: Ablation) -> Chart:
    values = ablation.values
    dots = _dots(
        "test",
        [value.share for value in values],
        [value.interval for value in values],
        [value.value == ablation.best for value in values],
    )
    rings = {
        "name": "validation",
        "x": rounded([value.validation_share or 0.0 for value in values]),
        "y": dots["y"],
        "mode": "markers",
        "marker": {"symbol": "circle-open", "size": 9, "color": MUTED},
        "hovertemplate": "%{x:.1%}",
    }
    layout = {
        "xaxis": axis("Share of the best possible saving", tickformat=".1~%"),
        "yaxis": rows_axis(literal(value.value) for value in values),
    }
    caption = "Dots are test shares with 95% intervals, and rings the validation shares."
    if len(ablation.scenarios) > 1:
        scenarios = wording.counted(len(ablation.scenarios), "scenario")
        caption += f" They are means over {scenarios} at {wording.counted(ablation.sites, 'site')}."
    return Chart("Share with each value", caption, [rings, dots], layout, _height_px(ablation))


def _differences(ablation: Ablation) -> Chart:
    leads = ablation.differences
    dots = _dots(
        "difference",
        [lead.difference for lead in leads],
        [lead.interval for lead in leads],
        [lead.is_clear for lead in leads],
    )
    zero = {"zerolinecolor": INK, "autorangeoptions": {"include": [-0.01, 0.01]}}
    layout = {
        "xaxis": axis("Difference in test share", tickformat="+.1~%", **zero),
        "yaxis": rows_axis(literal(f"{lead.value} − {lead.other}") for lead in leads),
    }
    caption = "Paired on the same sites and blocks. Green marks an interval that excludes zero."
    return Chart("Differences between the values", caption, [dots], layout, _height_px(ablation))


def _dots(name: str, xs: list[float], intervals: list[Range | None], marked: list[bool]) -> Trace:
    return {
        "name": name,
        "x": rounded(xs),
        "y": list(range(len(xs))),
        "mode": "markers",
        "marker": {"size": 11, "color": [ACCENT if is_marked else MUTED for is_marked in marked]},
        "error_x": error_bars(xs, intervals, MUTED, 2),
        "hovertemplate": "%{x:.1%}",
    }


def _height_px(ablation: Ablation) -> int:
    return 90 + 26 * max(len(ablation.values), len(ablation.differences))
