"""The search for the best ways to read some flows as the series of one site."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from wattsweep.data.choosing.evidence import (
    BALANCED,
    Reading,
    Together,
    Use,
    may_be_load,
    own_points,
    sees_both_ways,
)
from wattsweep.data.choosing.flows import MeteredFlow
from wattsweep.data.choosing.shapes import imbalance
from wattsweep_envs.series.common.spec import BATTERY_SERIES

CLOSE_POINTS = 2.5
"""A reading this near to the best is shown beside it."""

_BEAM = 1500
_KEPT = 100
_HOPELESS_POINTS = -3.2
"""No balance makes up for a use with fewer points than this."""
_GRID = ("grid_import", "grid_export")


@dataclass(frozen=True)
class Weighed:
    reading: Reading
    """What every flow is, including those that a scenario does not need."""
    points: float
    needed: Reading
    """The series that describe the site."""
    remark: str | None = None


def rank_readings(flows: list[MeteredFlow], together: Together) -> list[Weighed]:
    """The readings of the flows, best first."""
    beam: list[tuple[float, Reading]] = [(0.0, {})]
    with_units = {flow.survey for flow in flows if flow.tracks[0].channel.unit}
    largest_kw = max((flow.mean_kw for flow in flows if _may_be_mains(flow)), default=0)
    for flow in flows:
        scored_uses = own_points(flow, flow.survey in with_units, largest_kw)
        uses = [(use, more) for use, more in scored_uses if more > _HOPELESS_POINTS]
        beam += [
            (points + more, {**reading, use.series: use})
            for points, reading in beam
            if not any(_share_tracks(flow, other.flow) for other in reading.values())
            for use, more in uses
            if use.series not in reading
        ]
        beam = sorted(beam, key=lambda candidate: -candidate[0])[:_BEAM]
    scored = [(points + together.points(reading), reading) for points, reading in beam if reading]
    scored.sort(key=lambda candidate: -candidate[0])
    ranked = (Weighed(reading, points, *_needed(reading, together)) for points, reading in scored)
    return list(islice((one for one in ranked if one.needed and _is_earned(one, together)), _KEPT))


def _may_be_mains(flow: MeteredFlow) -> bool:
    """A size that rests on a guessed unit counts only under a telling name."""
    is_measured = flow.meaning.role is None and flow.tracks[0].channel.unit is not None
    return may_be_load(flow) and (is_measured or flow.meaning.role in ("load", "grid_import"))


def _is_earned(weighed: Weighed, together: Together) -> bool:
    """A reading must not gain points by finding places for columns that it then does not use."""
    used = {use.flow for use in weighed.needed.values()}
    spare = [use for use in weighed.reading.values() if use.flow not in used]
    if spare and not weighed.needed.keys() & {"load", "grid_import"}:
        return False
    is_named = all(use.flow.meaning.role == use.series for use in spare)
    return is_named or together.imbalance(weighed.reading) < BALANCED


def _share_tracks(flow: MeteredFlow, other: MeteredFlow) -> bool:
    """A route such as PV to grid counts at both of its ends. Anything else counts once."""
    return not (flow.meaning.route or other.meaning.route) and not set(flow.tracks).isdisjoint(
        other.tracks
    )


def _needed(reading: Reading, together: Together) -> tuple[Reading, str | None]:
    """A set of series that the scenario takes, and what was assumed to get there."""

    def without(*names: str) -> Reading:
        return {name: use for name, use in reading.items() if name not in names}

    def renamed(old: str, new: str) -> Reading:
        return {**without(old), new: Use(reading[old].flow, new, reading[old].sign)}

    if len(reading.keys() & {"battery_charge", "battery_discharge"}) == 1:
        reading = without("battery_charge", "battery_discharge")
    generates, has_battery = reading.keys() & {"pv", "wind"}, reading.keys() & BATTERY_SERIES
    is_one_way = not sees_both_ways(reading)
    if "load" in reading:
        if is_one_way:
            if "grid_export" in reading and not generates:
                return renamed("load", "grid_import"), "Beside an export, this is what was bought."
            return without(*_GRID), None
        if not generates:
            # The generation is what they differ by. A net flow alone says as much about the bill.
            return (reading if has_battery or "grid_export" in reading else without("load")), None
        is_balanced = together.imbalance(reading) < BALANCED
        if has_battery and not is_balanced and together.imbalance(without(*has_battery)) < BALANCED:
            inside = "pv" if "pv" in reading and not reading["pv"].flow.is_sunlike else "load"
            why = f"The file's {inside} includes the battery's flow, so the other series give it."
            return without(inside), why
        # The grid's flows are then all that shows what a battery without a column did.
        return (without(*_GRID) if has_battery or is_balanced else reading), None
    if "grid_import" in reading:
        if generates and is_one_way and has_battery:
            why = "This takes it that nothing was sold. Add grid_export and pv if you have both."
            return without(*generates), why
        if generates and is_one_way:
            why = "This is what was bought, so the load is higher. Add grid_export if you have it."
            return renamed("grid_import", "load"), why
        return reading, None
    reading = without(*BATTERY_SERIES)
    if "grid_export" in reading and "pv" not in reading:
        return renamed(
            "grid_export", "pv"
        ), "This is what was sold. Add grid_import if you have it."
    return without("grid_export"), None


def close_rivals(ranked: list[Weighed], together: Together, most: int = 2) -> list[Weighed]:
    """Readings that are nearly as good as the best, and would make another site of it."""
    kept = ranked[:1]
    for rival in ranked[1:]:
        if rival.points < ranked[0].points - CLOSE_POINTS or len(kept) > most:
            break
        if all(_differ(rival.needed, other.needed, together) for other in kept):
            kept.append(rival)
    return kept[1:]


def _differ(first: Reading, second: Reading, together: Together) -> bool:
    def kw(reading: Reading, name: str) -> np.ndarray:
        return together.kw(reading[name])

    def are_apart(one_kw: np.ndarray, other_kw: np.ndarray) -> bool:
        shared = ~np.isnan(one_kw + other_kw)
        is_same = np.array_equal(one_kw[shared], other_kw[shared]) and shared.any()
        return not is_same and imbalance([one_kw, -other_kw]) > BALANCED / 2

    if are_apart(together.net_kw(first), together.net_kw(second)):
        return True
    # The bill is the same, but the generation or the present battery's saving may not be.
    for name in ("pv", *BATTERY_SERIES):
        if name in first and name in second and are_apart(kw(first, name), kw(second, name)):
            return True
    return ("pv" in first) != ("pv" in second)
