"""What the battery can do in each row, as mixtures of a few powers tried on the physics itself.

With straight losses, the powers are the corners of the meter's response, and the model is exact.
With curved losses there are more of them, and each is made better by as much as the curve sags
between it and its neighbours. No real step then beats the model, so its optimum is a ceiling.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull

from wattsweep_agents.optimum.programme import Kind, Linear, Programme
from wattsweep_agents.planners.soc_grid import (
    BUS_AT_REST,
    HIGHEST,
    LOWEST,
    METER_CORNERS,
    REST,
    corners_kw,
)
from wattsweep_envs.billing.periods import Groups
from wattsweep_envs.plant.physics import (
    Plant,
    interval_at,
    is_curved,
    soc_change,
    step,
    wear_cost,
    within_curves_kw,
)
from wattsweep_envs.simulation.dispatch import powers_for_changes_kw
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import compiled, interpreted

_CURVE_SHARES = np.array([0.06, 0.15, 0.3, 0.5, 0.75])
"""Where curved losses are tried, as shares of the highest power each way."""
_SAG_SAMPLES = np.linspace(0, 1, 9)[1:-1]
_HAIR_KW = 1e-6
"""A converter's standing loss sets in at once, so powers are tried on both sides of that."""
_NO_BEND = 1e-7
_CURVE_SAMPLES, _SAMPLES_A_CORNER = 401, 20


class Options(NamedTuple):
    """What each power comes to, slot after slot and from the lowest power up.

    A slot is a run of rows that may as well all stand at the same corner, or between the same two.
    Its values are the sums over those rows.
    """

    slots: Groups
    """The slot of each option."""
    stored_kwh: Floats
    import_kw: Floats
    export_kw: Floats
    wear: Floats
    sag_kw: Floats
    """How far the meter's true curve can lie from the straight lines to its neighbours."""


def _powers_kw(plant: Plant, intervals: Floats) -> Floats:
    """By row, the powers to try, in rising order."""
    powers_kw = _corners_by_row_kw(plant, intervals)
    powers_kw[np.abs(powers_kw) < _HAIR_KW / 2] = 0.0  # a corner beside rest must not replace it
    whole_kw = powers_for_changes_kw(plant, np.array([-1, 1]) * (plant.soc_max - plant.soc_min))
    lowest_kw, highest_kw = (powers_kw[:, [end]].clip(*whole_kw) for end in (LOWEST, HIGHEST))
    if is_curved(plant):
        switches_kw = powers_kw[:, [REST, BUS_AT_REST] if plant.has_converters else []]
        further = (lowest_kw * _CURVE_SHARES, highest_kw * _CURVE_SHARES)
        powers_kw = np.hstack([powers_kw, *further, switches_kw - _HAIR_KW, switches_kw + _HAIR_KW])
    return np.sort(np.clip(powers_kw, lowest_kw, highest_kw))


def _options(plant: Plant, intervals: Floats, slots: Groups) -> tuple[Options, Floats]:
    """The options, and by row the kWh that each of its powers stores."""
    powers_kw = _powers_kw(plant, intervals)
    rows = np.repeat(np.arange(len(intervals)), powers_kw.shape[1])
    outcomes = _try_powers(plant, intervals, rows, powers_kw.ravel()).reshape(-1, *powers_kw.shape)
    outcomes[0] *= plant.capacity_kwh
    is_new = np.diff(np.add.reduceat(powers_kw, slots.first), prepend=-np.inf) > _HAIR_KW / 2
    stored_kwh, import_kw, export_kw, wear = np.add.reduceat(outcomes, slots.first, 1)[:, is_new]
    of_option = Groups.of_runs(np.nonzero(is_new)[0])
    options = Options(of_option, stored_kwh, import_kw, export_kw, wear, np.zeros(len(wear)))
    return _made_optimistic(plant, intervals, options) if is_curved(plant) else options, outcomes[0]


def _made_optimistic(plant: Plant, intervals: Floats, options: Options) -> Options:
    row = options.slots.of
    left = np.flatnonzero(np.diff(row) == 0)
    left = left[np.diff(options.stored_kwh)[left] > 10 * _HAIR_KW]
    ends = np.array([options.import_kw, options.export_kw, options.wear])
    sags = np.zeros((3, len(row) + 1))
    for share in _SAG_SAMPLES:
        kwh = options.stored_kwh[left] + share * np.diff(options.stored_kwh)[left]
        power_kw = powers_for_changes_kw(plant, kwh / plant.capacity_kwh)
        true = _try_powers(plant, intervals, row[left], power_kw)[1:]
        straight = ends[:, left] + share * np.diff(ends)[:, left]
        sags[:, left + 1] = np.maximum(sags[:, left + 1], np.abs(straight - true))
    import_sag, export_sag, wear_sag = np.maximum(sags[:, :-1], sags[:, 1:])
    return options._replace(wear=options.wear - wear_sag, sag_kw=import_sag + export_sag)


@compiled
def _corners_by_row_kw(plant: Plant, intervals: Floats) -> Floats:
    powers_kw = np.empty((len(intervals), METER_CORNERS))
    for row in range(len(intervals)):
        corners = corners_kw(plant, interval_at(intervals, row))
        for place in range(METER_CORNERS):
            powers_kw[row, place] = corners[place]
    return powers_kw


@compiled
def _try_powers(plant: Plant, intervals: Floats, row: Ints, power_kw: Floats) -> Floats:
    """The change of SoC, import, export and wear of each power, at the SoC that wears least."""
    outcomes = np.empty((4, len(row)))
    for i in range(len(row)):
        change = soc_change(plant, power_kw[i])
        low, high = plant.soc_min + max(-change, 0.0), plant.soc_max - max(change, 0.0)
        flow = step(plant, interval_at(intervals, row[i]), low, power_kw[i])
        outcomes[0, i], outcomes[1, i], outcomes[2, i] = change, flow.import_kw, flow.export_kw
        outcomes[3, i] = min(flow.wear, wear_cost(plant, high, high + change, power_kw[i]))
    return outcomes


def curve_bounds(plant: Plant, sign: float) -> list[tuple[float, float]]:
    """Lines that lie on or above the kWh that a step can store (1) or release (−1).

    Each is a slope and an offset over the usable kWh before the step. Together they form the
    concave hull of what the battery's curve allows, so no real step passes them.
    """
    soc = np.linspace(plant.soc_min, plant.soc_max, _CURVE_SAMPLES)
    with interpreted():
        powers_kw = [within_curves_kw(plant, plant.curves, at, sign * np.inf) for at in soc]
        moves = np.abs([soc_change(plant, power_kw) for power_kw in powers_kw])
    room = plant.soc_max - soc if sign > 0 else soc - plant.soc_min
    points = np.column_stack([soc - plant.soc_min, np.minimum(moves, room)]) * plant.capacity_kwh
    below = points[[0, -1]] - [0.0, 1.0]
    normals = ConvexHull(np.vstack([points[::_SAMPLES_A_CORNER], below])).equations
    slopes = np.unique([round(-x / y, 9) for x, y, _ in normals if y > _NO_BEND])
    return [(slope, (points[:, 1] - slope * points[:, 0]).max()) for slope in slopes.tolist()]


class Mixture:
    """The programme's choice in each slot: a share of the time at each of its options.

    `slots` groups the rows. With curved losses, each row must be a slot of its own.
    """

    def __init__(
        self, programme: Programme, plant: Plant, intervals: Floats, slots: Groups
    ) -> None:
        self.programme, self.slots = programme, slots
        self.options, self._row_kwh = _options(plant, intervals, slots)
        self.option_row = slots.first[self.options.slots.of]
        self.shares = programme.variables(len(self.option_row))
        programme.equal(self.shares.by(self.options.slots), 1.0)
        self.stored_kwh = (self.shares * self.options.stored_kwh).by(self.options.slots)

    def by_row(self, values: Floats) -> Linear:
        """The mixture of a value that each option has. A slot's first row gets all of it."""
        return (self.shares * values).sums(self.option_row, len(self.slots.of))

    def span(self, values: Floats) -> Floats:
        """The lowest and the highest that `by_row` can be."""
        span, first = np.zeros((2, len(self.slots.of))), self.options.slots.first
        span[:, self.slots.first] = [f.reduceat(values, first) for f in (np.minimum, np.maximum)]
        return span

    def shared_out(self, slot_kwh: Floats) -> Floats:
        """The kWh that each row stores, from those of each slot."""
        corners_kwh = np.add.reduceat(self._row_kwh, self.slots.first)
        widths_kwh = np.diff(corners_kwh)
        reached_kwh = np.clip(slot_kwh[:, None] - corners_kwh[:, :-1], 0.0, widths_kwh)
        filled = reached_kwh / np.where(widths_kwh > 0, widths_kwh, 1.0)
        return np.asarray(
            self._row_kwh[:, 0] + (filled[self.slots.of] * np.diff(self._row_kwh)).sum(1)
        )

    def keep_to_one_power(self, costs: list[Floats]) -> None:
        """Forbid mixing across a corner at which that would lower any of these costs.

        Otherwise a row would buy and sell at once where selling pays more, and burn energy by
        charging and discharging at once where buying is paid.
        """
        slots = self.options.slots
        inner = np.flatnonzero(slots.of[:-2] == slots.of[2:]) + 1
        width = np.diff(self.options.stored_kwh)
        slopes = np.diff(costs) / np.where(width > 0, width, 1.0)
        corners = inner[(slopes[:, inner] < slopes[:, inner - 1] - _NO_BEND).any(axis=0)]
        if not len(corners):
            return
        counts = slots.sizes[slots.of[corners]]
        corner = np.repeat(np.arange(len(corners)), counts)
        within = np.arange(len(corner)) - (np.cumsum(counts) - counts)[corner]
        option = slots.first[slots.of[corners]][corner] + within
        is_above = self.programme.variables(len(corners), 1.0, Kind.DETAIL)
        for side, allowed in ((1, is_above), (-1, is_above * -1.0 + 1.0)):
            beyond = np.sign(option - corners[corner]) == side
            shape = (len(corners), len(self.shares))
            picked = sparse.csr_array((beyond * 1.0, (corner, option)), shape)
            self.programme.at_least(allowed, self.shares.mapped(picked))
