"""Flows that are shares of one: phases, tariff registers, inverters and routes."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Set
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from wattsweep.data.choosing.flows import MeteredFlow
from wattsweep.data.choosing.shapes import DayShape, are_alike
from wattsweep.data.columns import vocabulary as says
from wattsweep.data.columns.roles import Meaning, Route, are_shares, role_of, stem_of, words_of
from wattsweep_envs.series.common.findings import quoted
from wattsweep_envs.series.common.trace import DAY_S, HOUR_S, runs

_SUM_PREFERENCE = 0.6
"""Enough to choose a sum over its parts, and little enough to mark the choice."""
_MOST_METERS = 8
_ROUTE_ENDS: dict[str, tuple[str | None, str | None]] = {
    "load": (None, "home"),
    "pv": ("pv", None),
    "grid_import": ("grid", None),
    "grid_export": (None, "grid"),
    "battery_charge": (None, "battery"),
    "battery_discharge": ("battery", None),
}


def with_sums(flows: list[MeteredFlow]) -> list[MeteredFlow]:
    """A sum replaces its parts where it is sure, and stands beside them where it is not."""
    possible: list[MeteredFlow] = []
    for find in (_alike_in_name, _taking_turns, _in_sequence):
        for parts, is_sure in list(find(flows)):
            if len(parts) < 2 or not _can_be_added(parts):
                continue
            meaning = parts[0].meaning
            if is_sure:
                total = MeteredFlow.of_sum(parts, meaning, _SUM_PREFERENCE / 2)
                flows = [total if f is parts[0] else f for f in flows if f not in parts[1:]]
            else:
                tracks = {track for flow in parts for track in flow.tracks}
                is_partial = any(tracks < set(other.tracks) for other in possible)
                preference = _SUM_PREFERENCE / (1 + is_partial)
                possible.append(
                    MeteredFlow.of_sum(parts, replace(meaning, caveat=None), preference)
                )
    return [*flows, *possible, *_routes_added(flows)]


def differences(flows: list[MeteredFlow]) -> dict[MeteredFlow, str]:
    """Signed flows whose two directions have named columns, and so add no evidence to those."""
    one_way = [flow for flow in flows if flow.meaning.points and not flow.is_signed]
    found = {}
    for net in (flow for flow in flows if flow.is_signed):
        halves = (
            [flow for flow in one_way if are_alike(flow.hourly_kw, half_kw.clip(lower=0), 0.25)]
            for half_kw in (net.hourly_kw, -net.hourly_kw)
        )
        for inward, outward in product(*halves):
            rest_kw = inward.hourly_kw - outward.hourly_kw
            if rest_kw.count() >= net.hourly_kw.count() and are_alike(rest_kw, net.hourly_kw):
                found[net] = f"{quoted(inward.label)} less {quoted(outward.label)}"
    return found


def _grouped(
    flows: list[MeteredFlow], key: Callable[[MeteredFlow], object]
) -> list[list[MeteredFlow]]:
    """By `key`, and by the keys that the terms of one series must share."""
    groups: dict[object, list[MeteredFlow]] = defaultdict(list)
    for flow in flows:
        groups[key(flow), _how_read(flow)].append(flow)
    return list(groups.values())


def _how_read(flow: MeteredFlow) -> str:
    track = flow.tracks[0]
    quantity = track.channel.unit.quantity if track.channel.unit else None
    keys = sorted(track.entry.keys.items())
    return repr((keys, quantity, list(track.channel.where), track.channel.step_s > HOUR_S))


def _can_be_added(parts: list[MeteredFlow]) -> bool:
    """A series adds up every listed column of every listed register, so it must want them all."""
    found = [part for flow in parts for track in flow.tracks for part in track.parts]
    signs = {flow.is_negative for flow in parts if flow.shape is not DayShape.EMPTY}
    # One phase may only ever export, but then another goes both ways.
    if len(signs) > 1 and not any(flow.is_signed for flow in parts):
        return False
    tables = {(survey.path, survey.sheet) for survey, _ in found}
    return _is_product(tables) and _is_product({(c.column, *c.where.values()) for _, c in found})


def _is_product(places: Set[tuple[object, ...]]) -> bool:
    return len(places) == math.prod(len(set(texts)) for texts in zip(*places, strict=True))


def _alike_in_name(flows: list[MeteredFlow]) -> Iterator[tuple[list[MeteredFlow], bool]]:
    def kind(flow: MeteredFlow) -> object:
        # Without a name to go by, PV must not be added to a load.
        is_pv = flow.shape is DayShape.SUN and flow.meaning.role in (None, "load", "grid_import")
        is_pv &= not says.TARIFF_PERIOD.search(words_of(flow.label)) or not flow.meaning.points
        return stem_of(flow.label), frozenset(flow.meaning.points.items()), is_pv

    for group in _grouped(flows, kind):
        if len({flow.survey for flow in group}) == 1:
            group = [flow for flow in group if words_of(flow.label) != stem_of(flow.label)]
        if len(group) > 1:
            is_sure = _are_named_as_shares(group)
            parts = _without_wholes(group, copies_too=not is_sure)
            yield parts, is_sure
            # Among the generation meters may be the site's own, which counts what was sold.
            if not is_sure and len(parts) <= _MOST_METERS and all(f.is_sunlike for f in parts):
                yield from (([f for f in parts if f is not other], False) for other in parts)


def _are_named_as_shares(group: list[MeteredFlow]) -> bool:
    """Numbers alone, and above all a meter's serial number, may also count separate sites."""
    names = [flow.label for flow in group]
    if len(set(names)) == 1:
        names = [flow.survey.sheet or flow.survey.path.stem for flow in group]
    if not are_shares(names) or len({tuple(re.findall(r"\d{5,}", name)) for name in names}) > 1:
        return False
    if role_of(group[0].label) not in (None, "load", "grid_import"):
        return True
    words = [words_of(name) for name in names]
    is_bare = not group[0].meaning.points and all(re.fullmatch(r"\w", text) for text in words)
    return not is_bare and all(says.PHASE.search(w) or says.TARIFF_PERIOD.search(w) for w in words)


def _without_wholes(group: list[MeteredFlow], *, copies_too: bool) -> list[MeteredFlow]:
    """Without a member that is the sum of the others or, if asked, the copy of another."""
    if copies_too:
        group = [
            flow
            for index, flow in enumerate(group)
            if not any(are_alike(flow.hourly_kw, f.hourly_kw, 0.005) for f in group[:index])
        ]
    flowing = [flow for flow in group if flow.shape is not DayShape.EMPTY]
    total_kw = pd.concat([flow.hourly_kw for flow in group], axis=1).sum(axis=1)
    wholes = [flow for flow in flowing if are_alike(2 * flow.hourly_kw, total_kw, 0.005)]
    # Half of the total is also what the largest of three phases may be, but then not exactly.
    is_whole = len(flowing) > 2 and len(wholes) == 1 and not _are_named_as_shares(group)
    return [flow for flow in group if not (is_whole and flow in wholes)]


def _taking_turns(flows: list[MeteredFlow]) -> Iterator[tuple[list[MeteredFlow], bool]]:
    """Registers of one meter, whatever the language calls their tariffs: one runs at a time."""
    usable = [
        flow
        for flow in flows
        if not (flow.is_signed or flow.meaning.caveat or flow.meaning.route)
        and flow.shape not in (DayShape.EMPTY, DayShape.UNKNOWN)
        and (
            flow.shape is not DayShape.SUN
            or role_of(flow.label) == "grid_export"
            or _is_switched(flow)
        )
    ]
    for group in _grouped(usable, lambda flow: (flow.survey, flow.meaning.role)):
        running = pd.concat([flow.hourly_kw > 0 for flow in group], axis=1).eq(True).to_numpy()
        taken: list[int] = []
        for index in np.argsort(running.sum(axis=0), kind="stable"):
            others, own = running[:, taken].any(axis=1), running[:, index]
            # Australia's controlled load is a second circuit of the same bill.
            is_extra = any("controlled" in words_of(group[i].label) for i in (*taken, index))
            if (others & own).sum() <= 0.25 * min(others.sum(), own.sum()) or is_extra:
                taken.append(int(index))
        parts = [group[index] for index in sorted(taken)]
        yield parts, role_of(group[0].label) is not None or all(map(_is_switched, parts))


def _is_switched(flow: MeteredFlow) -> bool:
    """Whether it starts and stops in full flow at set times, as the sun never does."""
    sizes, edges_s = np.abs(np.nan_to_num(flow.trace.values)), flow.trace.edges_s
    starts, lengths = runs(sizes > 0)
    if len(starts) < 3 or flow.trace.step_s >= HOUR_S:
        return False
    # Two times of day, since the clocks change.
    is_timed = all(
        np.sort(np.unique(edges_s[rows] % DAY_S, return_counts=True)[1])[-2:].sum() >= len(rows) - 1
        for rows in (starts, starts + lengths)
    )
    at_edges = min(np.median(sizes[starts]), np.median(sizes[starts + lengths - 1]))
    return is_timed and bool(at_edges > 0.25 * sizes[sizes > 0].mean())


def _in_sequence(flows: list[MeteredFlow]) -> Iterator[tuple[list[MeteredFlow], bool]]:
    """Files that follow each other, although the portal has changed its headers."""
    for group in _grouped(flows, lambda flow: (flow.meaning.role, flow.is_sunlike)):
        ordered = sorted(group, key=lambda flow: flow.trace.edges_s[0])
        ends_s = [flow.trace.edges_s[-1] for flow in ordered[:-1]]
        if all(f.trace.edges_s[0] >= end_s for f, end_s in zip(ordered[1:], ends_s, strict=True)):
            yield ordered, len({flow.survey for flow in group}) == len(group)


def _routes_added(flows: list[MeteredFlow]) -> Iterator[MeteredFlow]:
    """Series that no column holds whole: the load is all that goes to the home."""
    routes: dict[Route, MeteredFlow] = {}
    plain: dict[str | None, MeteredFlow] = {}
    for flow in reversed(flows):
        if flow.meaning.route:
            routes[flow.meaning.route] = flow
        elif not flow.meaning.caveat and not flow.is_signed:
            plain[flow.meaning.role] = flow
    if not any(str(role).startswith("battery") for role in plain):
        for role, route in (("grid_import", ("grid", "home")), ("grid_export", ("pv", "grid"))):
            if role in plain:
                routes.setdefault(route, plain[role])
    for role, (source, sink) in _ROUTE_ENDS.items():
        parts = [flow for (start, end), flow in routes.items() if source == start or sink == end]
        parts = [flow for flow in flows if flow in parts]
        is_complete = role not in ("load", "pv") or ("pv", "home") in routes
        if role in plain or len(parts) < 2 or not is_complete:
            continue
        if len(set(map(_how_read, parts))) == 1 and _can_be_added(parts):
            yield MeteredFlow.of_sum(parts, Meaning({role: 6}, route=(source or "", sink or "")))
