"""What a battery did at each row, and the physics and the bill over many rows at once."""

from dataclasses import dataclass, replace

import numpy as np

from wattsweep_envs.billing.ledger import Ledger
from wattsweep_envs.plant.physics import (
    Flow,
    Plant,
    interval_at,
    power_for_meter_kw,
    power_for_soc_change_kw,
    step,
)
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Blocks, Floats, Ints
from wattsweep_envs.support.jit import compiled

_FLOW_FIELDS = len(Flow._fields)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """What happened at each row, block after block.

    `rows` are timeline rows, and `block` numbers the block of each. `allowed_kw`, `power_kw`,
    `soc`, `import_kw`, `export_kw`, `curtailed_kw` and `wear` are those of `Flow`, so `soc` is at
    the end of the interval.
    """

    rows: Ints
    block: Ints
    allowed_kw: Floats
    power_kw: Floats
    soc: Floats
    import_kw: Floats
    export_kw: Floats
    curtailed_kw: Floats
    wear: Floats
    bill: Floats
    """All of it. What a whole period owes is spread evenly over its rows."""
    start_soc: Floats | None = None
    """By block, where that is not `soc_initial`."""
    carried: Floats | None = None
    """By block: the value of the charge that it started with, less that of what it left. It is
    part of `bill`, on the block's first and last rows."""
    demand: Floats | None = None
    """The demand charges within `bill`, as `fixed` is the fixed ones. See `parts`."""
    fixed: Floats | None = None
    import_cap_kw: Floats | None = None
    """The cap that the inverter was sent, and infinity for none. None for a `replay`."""

    @property
    def parts(self) -> dict[str, Floats]:
        """`bill` as `energy`, `demand`, `fixed` and `wear`. What is `carried` counts as energy."""
        demand, fixed = (0 * self.bill if p is None else p for p in (self.demand, self.fixed))
        energy = self.bill - demand - fixed - self.wear
        return {"energy": energy, "demand": demand, "fixed": fixed, "wear": self.wear}

    @property
    def bill_parts(self) -> dict[str, float]:
        """The total of each of `parts`."""
        return {name: float(money.sum()) for name, money in self.parts.items()}

    @property
    def block_bills(self) -> Floats:
        return np.asarray(np.bincount(self.block, weights=self.bill), dtype=float)

    @property
    def first_places(self) -> Ints:
        """Where each block starts in the arrays."""
        return np.flatnonzero(np.diff(self.block, prepend=-1))

    def soc_before(self, plant: Plant) -> Floats:
        """The SoC at the start of each row."""
        soc = np.roll(self.soc, 1)
        soc[self.first_places] = plant.soc_initial if self.start_soc is None else self.start_soc
        return soc


def settled(dispatch: Dispatch, timeline: Timeline, plant: Plant) -> Dispatch:
    """The dispatch with the whole bill, where the physics has priced only its rows."""
    if not timeline.ledger.tariff.period_rules:
        return dispatch
    energy, demand, fixed = site_ledger(timeline, plant, dispatch.rows).settle(
        dispatch.rows, dispatch.block, dispatch.import_kw, dispatch.export_kw
    )
    bill = energy + demand + fixed + dispatch.wear
    return replace(dispatch, bill=bill, demand=demand, fixed=fixed)


def site_ledger(timeline: Timeline, plant: Plant, rows: Ints) -> Ledger:
    """The ledger that bills `rows`, with the idle meter that yearly netting needs."""
    if timeline.ledger.tariff.netting != "year":
        return timeline.ledger
    # Choices rest on validation bills, so those take the year's balance from no test row.
    is_validation = bool(timeline.held_out and timeline.held_out["validation"][rows].all())
    if (key := (site_ledger, plant, is_validation)) not in timeline.memo:
        idle, counts = at_rest(timeline, plant), timeline.is_known
        if is_validation:
            counts = counts & (timeline.held_out["validation"] | ~timeline.held_out["test"])
        idle_kw = np.where(counts, idle.import_kw - idle.export_kw, np.nan)
        timeline.memo[key] = replace(timeline.ledger, idle_kw=idle_kw)
    ledger: Ledger = timeline.memo[key]
    return ledger


def replay(
    timeline: Timeline,
    plant: Plant,
    blocks: Blocks,
    request_kw: Floats,
    start_soc: Floats | None = None,
) -> Dispatch:
    """Follow requests that are all known beforehand: one for each row, block after block."""
    rows, block = np.concatenate(blocks), np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    starts = np.full(len(blocks), plant.soc_initial) if start_soc is None else start_soc
    flows = _replay(plant, timeline.intervals, rows, block, starts, request_kw)
    return settled(replace(Dispatch(rows, block, *flows.T), start_soc=start_soc), timeline, plant)


@compiled
def _replay(
    plant: Plant, intervals: Floats, rows: Ints, block: Ints, start_soc: Floats, request_kw: Floats
) -> Floats:
    flows, soc = np.empty((len(rows), _FLOW_FIELDS)), start_soc.copy()
    for i, row in enumerate(rows):
        flow = step(plant, interval_at(intervals, row), soc[block[i]], request_kw[i])
        soc[block[i]] = flow.soc
        for column, value in enumerate(flow):
            flows[i, column] = value
    return flows


@compiled
def step_rows(
    plant: Plant, intervals: Floats, rows: Ints, soc: Floats, request_kw: Floats
) -> Floats:
    """`physics.step` at several rows, with a column for each field of `Flow`."""
    flows = np.empty((len(rows), _FLOW_FIELDS))
    for i, row in enumerate(rows):
        flow = step(plant, interval_at(intervals, row), soc[i], request_kw[i])
        for column, value in enumerate(flow):
            flows[i, column] = value
    return flows


@compiled
def powers_for_changes_kw(plant: Plant, soc_changes: Floats) -> Floats:
    """The power that moves the SoC by each of these in one step."""
    return np.array([power_for_soc_change_kw(plant, change) for change in soc_changes])


def at_rest(timeline: Timeline, plant: Plant) -> Dispatch:
    """Every row of the timeline, as if there were no battery. Its `bill` prices each row alone."""
    plant = plant._replace(standby_kw=0.0)
    rows = np.arange(len(timeline))
    soc, rest_kw = np.full(len(rows), plant.soc_initial), np.zeros(len(rows))
    flows = step_rows(plant, timeline.intervals, rows, soc, rest_kw)
    return Dispatch(rows, np.zeros_like(rows), *flows.T)


def balancing_power_kw(timeline: Timeline, plant: Plant) -> Floats:
    """The battery power that brings the meter to zero at each row."""
    return _balancing_power_kw(plant, timeline.intervals)


@compiled
def _balancing_power_kw(plant: Plant, intervals: Floats) -> Floats:
    power_kw = np.empty(len(intervals))
    for row in range(len(intervals)):
        power_kw[row] = power_for_meter_kw(plant, interval_at(intervals, row), 0.0)
    return power_kw
