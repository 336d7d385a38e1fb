"""The lowest caps that the battery could have held on each of some days."""

from typing import NamedTuple, Self

import numpy as np

from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.support.arrays import Flags, Floats
from wattsweep_envs.support.jit import compiled, inlined

NO_CAP_KW = 1e9
"""Finite, so that it can be subtracted."""
_LEVELS = 33
_WITHOUT_FORESIGHT = 0.1
"""Where the charge sets the cap, and not the power, a controller needs more than hindsight: this
share of the cap, or of the shaved kW if they are fewer."""


class Store(NamedTuple):
    """A battery as far as holding a cap goes, over slots of one length."""

    usable_kwh: float
    charge_kw: float
    discharge_kw: float
    kwh_a_kw_in: float
    kwh_a_kw_out: float
    standby_kw: float
    charge_from_grid: bool

    @classmethod
    def of(cls, plant: Plant, slot_hours: float) -> Self:
        return cls(
            usable_kwh=float((plant.soc_max - plant.soc_min) * plant.capacity_kwh),
            charge_kw=float(plant.charge_kw),
            discharge_kw=float(plant.discharge_kw),
            kwh_a_kw_in=slot_hours * plant.charge_efficiency,
            kwh_a_kw_out=slot_hours / plant.discharge_efficiency,
            standby_kw=float(plant.standby_kw),
            charge_from_grid=plant.charge_from_grid,
        )


@inlined
def drawn_kwh(store: Store, net_kw: float, cap_kw: float) -> float:
    """What holding a cap takes from the battery in one slot; negative where it can refill."""
    over_kw = net_kw + store.standby_kw - cap_kw
    most_in_kw = store.charge_kw if store.charge_from_grid else min(-net_kw, store.charge_kw)
    out_kw, in_kw = min(over_kw, store.discharge_kw), min(-over_kw, most_in_kw)
    return max(out_kw, 0.0) * store.kwh_a_kw_out - max(in_kw, 0.0) * store.kwh_a_kw_in


@compiled
def _deepest_kwh(store: Store, net_kw: Floats, applies: Flags, caps_kw: Floats) -> Floats:
    """By day, how far below full the caps drew the battery, or would have if it were larger."""
    deepest, depth = np.zeros(len(net_kw)), 0.0
    for day in range(len(net_kw)):
        depth = min(depth, store.usable_kwh)
        for slot in range(net_kw.shape[1]):
            cap_kw = NO_CAP_KW
            for charge in range(len(caps_kw)):
                cap_kw = min(cap_kw, caps_kw[charge]) if applies[day, slot, charge] else cap_kw
            depth = max(depth + drawn_kwh(store, net_kw[day, slot], cap_kw), 0.0)
            deepest[day] = max(deepest[day], depth)
    return deepest


def daily_needs_kw(
    store: Store, net_kw: Floats, applies: Flags, peaks_kw: Floats, price_per_kw: Floats
) -> Floats:
    """By day and charge: its lowest cap, while the others hold what suits all the days.

    `net_kw` runs by day and slot, `applies` by charge too, and `peaks_kw` by day and charge.
    """
    highest_kw, needs_kw = peaks_kw.max(axis=0), np.zeros(peaks_kw.shape)
    active = np.flatnonzero(highest_kw > 0)
    shared_kw = np.where(highest_kw > 0, highest_kw, NO_CAP_KW)
    if len(active) > 1:
        shared_kw = _cheapest_caps_kw(store, net_kw, applies, shared_kw, price_per_kw)
    for charge in active:
        levels_kw, step_kw = np.linspace(0, highest_kw[charge], _LEVELS, retstep=True)
        caps_kw = np.where(np.arange(len(shared_kw)) == charge, levels_kw[:, None], shared_kw)
        deepest = np.array([_deepest_kwh(store, net_kw, applies, caps) for caps in caps_kw])
        short = (deepest[:-1] - store.usable_kwh) / (deepest[:-1] - deepest[1:] + 1e-9)
        needs_kw[:, charge] = step_kw * np.clip(short, 0, 1).sum(axis=0)
    needs_kw += _WITHOUT_FORESIGHT * np.minimum(needs_kw, peaks_kw - needs_kw)
    return np.clip(needs_kw, peaks_kw - store.discharge_kw, peaks_kw)


def _cheapest_caps_kw(
    store: Store, net_kw: Floats, applies: Flags, highest_kw: Floats, price_per_kw: Floats
) -> Floats:
    """Shares the battery out: the cap that saves most for the charge that it takes goes down."""
    is_active = highest_kw < NO_CAP_KW
    lowest_kw = np.where(is_active, np.maximum(highest_kw - store.discharge_kw, 0.0), NO_CAP_KW)
    step_kw = min(store.discharge_kw, highest_kw[is_active].max()) / (_LEVELS - 1)
    caps_kw, strain = highest_kw, 0.0
    while True:
        options = []
        for charge in np.flatnonzero(caps_kw - step_kw >= lowest_kw):
            lower_kw = caps_kw - step_kw * (np.arange(len(caps_kw)) == charge)
            deepest = _deepest_kwh(store, net_kw, applies, lower_kw) / store.usable_kwh
            if deepest.max() <= 1:
                # The deepest days count most, but no single one decides.
                new_strain = float((deepest**4).sum())
                merit = price_per_kw[charge] / (new_strain - strain + 1e-9)
                options.append((merit, new_strain, lower_kw))
            else:
                lowest_kw[charge] = caps_kw[charge]
        if not options:
            return caps_kw
        _, strain, caps_kw = max(options, key=lambda option: option[0])
