"""The shape of a flow's day against the sun, and how flows move against each other."""

from enum import Enum

import numpy as np
import pandas as pd

from wattsweep_envs.series.common.trace import runs
from wattsweep_envs.support.arrays import Floats

NIGHT_HOURS = [22, 23, 0, 1, 2, 3]
MIDDAY_HOURS = [10, 11, 12, 13, 14]
_DARK_SHARE = 0.015
"""Of a day's energy: what standby and a northern summer leave in the six darkest hours."""
_HOURS = np.arange(24) + 0.5


class DayShape(Enum):
    """Each value ends the sentence "It ..."."""

    SUN = "rises and falls with the sun"
    SHIFTED_SUN = "rises and falls like the sun, but at other hours"
    DAYTIME = "flows by day only"
    NIGHTS_TOO = "flows at night too"
    EMPTY = "is zero throughout"
    UNKNOWN = "is too short to show a day"


def shape_of(day_kw: Floats) -> DayShape:
    """From the mean of each hour of the local clock, NaN where the data has none."""
    if np.isnan(day_kw).sum() > 14:
        return DayShape.UNKNOWN
    day_kw = np.nan_to_num(day_kw).clip(0)
    if not day_kw.any():
        return DayShape.EMPTY
    darkest = min(np.roll(day_kw, -start)[: len(NIGHT_HOURS)].sum() for start in range(24))
    if darkest > _DARK_SHARE * day_kw.sum():
        return DayShape.NIGHTS_TOO
    if day_kw[NIGHT_HOURS].sum() <= _DARK_SHARE * day_kw.sum() and 8.5 < centre_hour(day_kw) < 16.5:
        return DayShape.SUN if _is_arch(day_kw) else DayShape.DAYTIME
    return DayShape.SHIFTED_SUN if _is_arch(day_kw) else DayShape.NIGHTS_TOO


def centre_hour(day_kw: Floats) -> float:
    turns = np.nansum(day_kw.clip(0) * np.exp(2j * np.pi * _HOURS / 24))
    return float(np.angle(turns) * 24 / (2 * np.pi) % 24)


def _is_arch(day_kw: Floats) -> bool:
    """Whether an arch fits the day better than a block, such as opening hours or a timer's."""
    from_centre = np.abs((_HOURS - centre_hour(day_kw) + 12) % 24 - 12)
    half_widths = np.arange(1.5, 10.5, 0.5)[:, None]
    arches = np.cos((from_centre / half_widths).clip(max=1) * np.pi / 2)
    blocks = (half_widths + 0.5 - from_centre).clip(0, 1)
    arch, block = (
        (fits @ day_kw / np.linalg.norm(fits, axis=1) / np.linalg.norm(day_kw)).max()
        for fits in (arches, blocks)
    )
    return bool(arch > max(block, 0.9))


def fades(flow_kw: Floats) -> bool:
    """Whether it comes and goes gradually, as the sun does even on a day too dull for an arch.

    What is switched on is at its full level by its second interval.
    """
    sizes = np.abs(np.nan_to_num(flow_kw))
    flowing = sizes > 0.01 * sizes.mean()
    starts, lengths = runs(flowing)
    starts, lengths = starts[lengths > 4], lengths[lengths > 4]
    edges = (sizes[rows] + sizes[rows + 1] for rows in (starts, starts + lengths - 2))
    return len(starts) > 0 and all(np.median(two) < sizes[flowing].mean() for two in edges)


def gives_way(flow_kw: Floats, other_kw: Floats) -> bool | None:
    """Whether a flow stops while the other is at its highest, as import does for export.

    A load never does. None if the other flows too rarely to tell.
    """
    known = ~np.isnan(flow_kw + other_kw)
    flow_kw, other_kw = flow_kw[known], other_kw[known]
    if np.count_nonzero(other_kw > 0) < 4 or not (flow_kw > 0).any():
        return None
    highest = other_kw >= np.quantile(other_kw[other_kw > 0], 0.75)
    return bool(np.median(flow_kw[highest]) < 0.1 * flow_kw[flow_kw > 0].mean())


def imbalance(terms_kw: list[Floats]) -> float:
    """What is left of flows that should add up to zero, as a share of what passes through."""
    terms = np.array(terms_kw)
    terms = terms[:, ~np.isnan(terms).any(axis=0)]
    passing = np.abs(terms).sum() / 2
    return float(np.abs(terms.sum(axis=0)).sum() / passing) if passing else np.inf


def are_alike(first_kw: pd.Series, second_kw: pd.Series, tolerance: float = 0.03) -> bool:
    first, second = first_kw.align(second_kw)
    return imbalance([first.to_numpy(), -second.to_numpy()]) < tolerance
