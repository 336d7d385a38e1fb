"""Points for a reading of some flows: from each on its own, and from how they fit together.

A point is roughly a factor of three in the odds. A plain name gives four.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from wattsweep.data.choosing.flows import MeteredFlow
from wattsweep.data.choosing.shapes import MIDDAY_HOURS, NIGHT_HOURS, DayShape, gives_way, imbalance
from wattsweep.data.columns.roles import is_whole
from wattsweep_envs.series.common.spec import BATTERY_SERIES
from wattsweep_envs.series.common.trace import HOUR_S
from wattsweep_envs.support.arrays import Floats

SUPPLIES = {
    **{"load": -1, "grid_import": 1, "grid_export": -1, "pv": 1, "wind": 1},
    **{"battery": -1, "battery_charge": -1, "battery_discharge": 1},
}
"""For each series, 1 if it feeds the site's wiring and -1 if it draws from it."""
BALANCED = 0.05
"""Meters of one site disagree by a few per cent, through losses and timing."""

_ONE_WAY = (
    "load",
    "grid_import",
    "pv",
    "grid_export",
    "wind",
    "battery_charge",
    "battery_discharge",
)
_SHAPE_POINTS = {
    DayShape.SUN: (-1.5, -2.5, 2, 1.8, -3, -0.5, -3),
    DayShape.SHIFTED_SUN: (1, 0.5, 0.5, 0.3, -3, -1, -1),
    DayShape.DAYTIME: (1, 0, 0.8, 0.8, -3, -0.5, -2),
    DayShape.NIGHTS_TOO: (1, 0.5, -3.5, -3.5, -1, -1, -0.5),
    DayShape.EMPTY: (-7, -3.4, -7, -3, -7, -3.5, -3.5),
    DayShape.UNKNOWN: (1, 0.5, -0.5, -0.5, -1, -1, -1),
}
_AGAINST_THE_NAME = -1.5
_MAX_HOURS = 5000


@dataclass(frozen=True)
class Use:
    """A flow as one series."""

    flow: MeteredFlow
    series: str
    sign: int = 1


Reading = dict[str, Use]
"""By series."""


def own_points(
    flow: MeteredFlow, has_unit_beside: bool, largest_kw: float
) -> Iterator[tuple[Use, float]]:
    """Each use of a flow, with the points from its name, sign and size and the shape of its day.

    `largest_kw` is the mean of the largest flow that may be the mains. One far below is a circuit.
    """
    smallness = min(4, 3 * math.log10(max(1, largest_kw / 3 / (flow.mean_kw or math.inf))))
    too_small_for = ("load", "grid_import") if flow.meaning.role == "load" else ("load",)
    named = flow.meaning.points
    quality = _quality(flow, has_unit_beside)
    is_battery = max(named.get(series, 0) for series in BATTERY_SERIES) >= 4
    for use, points in _signed_points(flow) if flow.is_signed else _one_way_points(flow):
        if use.series in BATTERY_SERIES or not is_battery:
            yield use, points + quality - smallness * (use.series in too_small_for)


def _one_way_points(flow: MeteredFlow) -> Iterator[tuple[Use, float]]:
    named = flow.meaning.points
    for series, shape_points in zip(_ONE_WAY, _SHAPE_POINTS[flow.shape], strict=True):
        if series == "wind" and series not in named:
            continue  # no shape tells wind from a load
        points = named.get(series, _AGAINST_THE_NAME * max(named.values(), default=0) / 4)
        points += 0.5 * (flow.is_negative and series in ("pv", "grid_export"))
        yield Use(flow, series), points + shape_points


def _quality(flow: MeteredFlow, has_unit_beside: bool) -> float:
    """What speaks for a flow over another that measures the same."""
    channel = flow.tracks[0].channel
    points = flow.preference + 0.5 * is_whole(flow.label) - 3.5 * bool(flow.meaning.caveat)
    points -= 2 * (has_unit_beside and channel.unit is None and not flow.meaning.points)
    points += -3 if channel.step_s > HOUR_S else 0.1 * (channel.step_s < HOUR_S)
    points -= 1 * (channel.step_s > 2 * flow.trace.step_s)  # hourly sums among finer rows
    # A counter loses nothing between readings, unless it counts too coarsely.
    if flow.tracks[0].entry.keys.get("cumulative"):
        rises = np.diff(channel.values)
        is_coarse = (rises > 0).any() and rises[rises > 0].min() > 0.2 * rises[rises > 0].mean()
        points += -0.2 if is_coarse else 0.2
    return points - float(flow.hourly_kw.isna().mean())


def _signed_points(flow: MeteredFlow) -> Iterator[tuple[Use, float]]:
    """A flow in both directions is the grid's or a battery's. A battery charges at midday."""
    named, day_kw = flow.meaning.points, np.nan_to_num(flow.day_kw)
    at_midday = (day_kw[MIDDAY_HOURS].mean() - day_kw.mean()) / (np.abs(day_kw).mean() or 1)
    lean = float(np.clip(2 * at_midday, -1, 1))
    # At night a site imports, unless a battery holds its meter at zero.
    at_night = np.nan_to_num(day_kw[NIGHT_HOURS].mean() / (np.abs(day_kw).mean() or 1))
    imports = float(np.clip(10 * at_night - lean / 2, -1, 1))
    kept = float(flow.hourly_kw.sum() / (flow.hourly_kw.abs().sum() or 1))
    default = _AGAINST_THE_NAME if named else 0
    inward = max(named.get("grid_import", default), named.get("load", default) - 1)
    outward = named.get("grid_export", default)
    for sign, name_points in ((1, max(inward, outward - 1)), (-1, max(outward, inward - 1))):
        yield Use(flow, "grid_import", sign), name_points + 1 + 1.5 * sign * imports
        # A battery gives back a little less than it takes.
        losses = 0.7 * np.sign(sign * kept) * (abs(kept) > 0.02) if abs(kept) < 0.4 else -2
        yield Use(flow, "battery", sign), named.get("battery", default - 1) + sign * lean + losses
    for series in ("load", "pv"):
        yield Use(flow, series), named.get(series, default) - 3.5


class Together:
    """Judges whole readings, on the hours that the flows share."""

    def __init__(self, flows: list[MeteredFlow]) -> None:
        table = pd.concat([flow.hourly_kw for flow in flows], axis=1).sort_index()
        table = table.iloc[:: -(-len(table) // _MAX_HOURS) | 1]  # odd, to meet all hours of the day
        self._kw = dict(zip(flows, table.to_numpy().T, strict=True))
        shapes = {flow.shape for flow in flows if may_be_load(flow)}
        # Few sites use nothing at all in the night.
        self._no_load_points = 4 if shapes - {DayShape.DAYTIME} else 2 if shapes else 1
        self._gives_way = cache(lambda flow, other: gives_way(self._kw[flow], self._kw[other]))

    def kw(self, use: Use) -> Floats:
        return np.asarray(use.sign * self._kw[use.flow])

    def imbalance(self, reading: Reading) -> float:
        """Infinite unless the reading has both the load and the grid, and something between."""
        between = reading.keys() - {"load", "grid_import", "grid_export"}
        if not (between and {"load", "grid_import"} <= reading.keys()):
            return np.inf
        return imbalance([SUPPLIES[name] * self.kw(use) for name, use in reading.items()])

    def net_kw(self, reading: Reading) -> Floats:
        """Load less generation, which is what a bill depends on."""
        own = {"load", "pv", "wind"}
        if "load" not in reading and "grid_import" in reading:
            return self._supplied_kw(reading, reading.keys() - own)
        return -self._supplied_kw(reading, reading.keys() & own)

    def _supplied_kw(self, reading: Reading, names: Iterable[str]) -> Floats:
        return np.asarray(np.sum([SUPPLIES[n] * self.kw(reading[n]) for n in names], axis=0))

    def points(self, reading: Reading) -> float:
        rest = self.imbalance(reading)
        balance: float = 6 if rest < BALANCED else 2 if rest < 3 * BALANCED else 0
        # Among many columns some nearly balance by chance, so the closest wins.
        balance -= 20 * rest if balance and rest < BALANCED else 0
        if not balance and np.isfinite(rest) and self._evens_out(reading):
            balance = 2
        # A load takes the place of the grid's flows, so it needs a name or the balance for it.
        if not balance and {"load", "grid_import"} <= reading.keys():
            balance = -3 * (reading["load"].flow.meaning.role != "load")
            # Whatever a battery does, the load takes nearly all that the others supply.
            used_kw, rest_kw = self.kw(reading["load"]), self._supplied_kw(reading, reading)
            balance -= 6 * bool(np.nansum(rest_kw - used_kw) > 0 and sees_both_ways(reading))
        if "load" not in reading and "grid_import" in reading and "pv" in reading:
            balance = -3 * _is_no_load(self._supplied_kw(reading, reading))
        return balance + self._pairs(reading) + self._completeness(reading)

    def _evens_out(self, reading: Reading) -> bool:
        """Whether what is left over comes back later, as from a battery that has no column."""
        rest_kw = self._supplied_kw(reading, reading)
        took, gave = np.nansum(rest_kw.clip(0)), np.nansum((-rest_kw).clip(0))
        return reading.keys().isdisjoint(BATTERY_SERIES) and bool(0.7 * took < gave < 1.1 * took)

    def _pairs(self, reading: Reading) -> float:
        points = 0.0
        for name, other, if_so, if_not in (
            ("grid_import", "grid_export", 2, -1.5),
            ("grid_import", "pv", 0.5, -0.5),
            ("load", "pv", -3, 0),
            ("load", "grid_export", -3, 0),
            ("battery_discharge", "battery_charge", 1, -2),
        ):
            if name in reading and other in reading:
                stops = self._gives_way(reading[name].flow, reading[other].flow)
                points += 0 if stops is None else if_so if stops else if_not
        if sold := reading.get("grid_export"):
            sources = [use for name, use in reading.items() if name in ("pv", "wind")]
            if sources and (bought := reading.get("grid_import")):
                # A generator runs while the site still buys, and an export hardly does.
                both_kw = np.minimum(self.kw(sold), self.kw(bought).clip(0))
                points -= min(4, 15 * np.nansum(both_kw) / (np.nansum(self.kw(sold)) or 1))
            if sold.flow.shape is DayShape.NIGHTS_TOO and reading.keys() & {
                "wind",
                *BATTERY_SERIES,
            }:
                points += 3
            elif sources:
                made_kw = np.sum([self.kw(use) for use in sources], axis=0)
                beyond_kw = (self.kw(sold) - made_kw).clip(0)
                points -= 4 * (np.nansum(beyond_kw) > 0.1 * np.nansum(self.kw(sold)))
        if {"battery_charge", "battery_discharge"} <= reading.keys():
            took, gave = (
                np.nansum(self.kw(reading[f"battery_{n}"])) for n in ("charge", "discharge")
            )
            points += 1.5 * (0.7 * took < gave < took) - 2 * (not 0.4 * took <= gave <= 1.3 * took)
        return points

    def _completeness(self, reading: Reading) -> float:
        """Against readings that leave the site unknown, or say one thing twice."""
        names = reading.keys()
        generates = bool(names & {"pv", "wind"})
        is_net = "grid_import" in names and reading["grid_import"].flow.is_signed
        halves = len(names & {"battery_charge", "battery_discharge"})
        sunny = {name for name, use in reading.items() if use.flow.shape is DayShape.SUN}
        buys_only = names & {"load", "grid_import", "grid_export"} == {"grid_import"} and not is_net
        faults = (
            (names == {"grid_export"}, 1.5),
            # A portal writes zeros for a meter that the site does not have.
            ("grid_import" in names and reading["grid_import"].flow.shape is DayShape.EMPTY, 5),
            ({"pv", "wind"} <= names and reading["wind"].flow.meaning.role != "wind", 4),
            # An inverter reports its output in many ways, and none of them is a load.
            (sunny & {"load", "grid_import"} and sunny & {"pv", "grid_export"}, 8),
            (not names & {"load", "grid_import"}, self._no_load_points),
            (names >= {"load", "grid_export"} and not generates and "grid_import" not in names, 3),
            (generates and buys_only, 1.5),
            (is_net and "grid_export" in names, 8),
            (halves == 1, 3),
            (halves and "battery" in names, 8),
        )
        return -sum(points for is_so, points in faults if is_so)


def sees_both_ways(reading: Reading) -> bool:
    bought = reading.get("grid_import")
    return bought is not None and (bought.flow.is_signed or "grid_export" in reading)


def _is_no_load(implied_kw: Floats) -> bool:
    """The load that the other series imply must hardly ever fall to zero or below."""
    known_kw = implied_kw[~np.isnan(implied_kw)]
    return bool(len(known_kw) and (known_kw < 0.02 * np.abs(known_kw).mean()).mean() > 0.1)


def may_be_load(flow: MeteredFlow) -> bool:
    return flow.shape not in (DayShape.SUN, DayShape.EMPTY) and flow.meaning.role not in (
        "pv",
        "wind",
    )
