"""Fitting a shaver's few numbers, by running it through the training months.

A month's peak is a maximum, so the bill has no useful gradient. Differential evolution (Storn and
Price, 1997) searches it directly, at a millisecond or two for each run.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wattsweep_agents.shaving.needs import charges_apply, needed_charge, recent_need_kw
from wattsweep_agents.shaving.shaver import CapSchedule, Shaver, Target, charge_cap_kw
from wattsweep_envs.billing.demand import DemandCharge
from wattsweep_envs.billing.peaks import (
    DemandTables,
    Peaks,
    free_import_kw,
    new_peaks,
    record_import,
)
from wattsweep_envs.plant.commands import above_floor, command_at
from wattsweep_envs.plant.inverter import carry_out
from wattsweep_envs.plant.physics import UNLIMITED_KW, Plant, interval_at
from wattsweep_envs.plant.sending import as_taken
from wattsweep_envs.released_paths import renamed_names
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import kernel

Bounds = Mapping[str, tuple[float, float]]
Numbers = Mapping[str, float]

_PER_KW_BOUNDS: Bounds = {
    "scale": (0.6, 1.4),
    "rise": (0.0, 1.0),
    "banded_scale": (0.4, 1.4),
    "banded_rise": (0.0, 1.0),
}
_STEP_BOUNDS: Bounds = {"step_scale": (1.0, 4.0), "step_rise": (0.0, 0.6), "step_share": (0.6, 1.1)}
_SHARED_BOUNDS: Bounds = {"recency": (0.0, 1.0), "rises_below": (0.1, 1.0)}
FLOOR_BOUNDS: Bounds = {
    "floor_base": (0.0, 1.0),
    "floor_scale": (0.0, 2.0),
    "alarm_from": (0.2, 1.2),
    "alarm_floor": (0.0, 1.0),
}

_PLAIN: Numbers = {
    **{"scale": 1.0, "rise": 0.3, "banded_scale": 1.0, "banded_rise": 0.3},
    **{"step_scale": 2.0, "step_rise": 0.0, "step_share": 1.0, "recency": 0.0, "rises_below": 0.8},
    **{"floor_base": 0.0, "floor_scale": 0.0, "alarm_from": 1.2, "alarm_floor": 0.0},
}
_STEP_SCALES = (1.2, 1.6, 2.1, 2.8, 3.7)
_POPULATION, _GENERATIONS = 40, 25


def bounds_for(charges: Sequence[DemandCharge]) -> Bounds:
    """Charges share their numbers by kind, since one for summer may have two training months."""
    kinds = [_STEP_BOUNDS if charge.steps else _PER_KW_BOUNDS for charge in charges]
    return {name: limits for kind in (*kinds, _SHARED_BOUNDS) for name, limits in kind.items()}


def plain_starts(charges: Sequence[DemandCharge]) -> list[Numbers]:
    """Simple shavers. The bill jumps from step to step, so a search must be shown each of them."""
    if not any(charge.steps for charge in charges):
        return [{**_PLAIN, "floor_base": 0.7, "floor_scale": 1.0}]
    return [{**_PLAIN, "step_scale": s, "recency": r} for s in _STEP_SCALES for r in (0.0, 1.0)]


class SimulationTrace(NamedTuple):
    """What a run through the training months met at each control interval."""

    cap_kw: Floats
    free_kw: Floats
    """By charge too."""


class Simulation:
    """Runs commands through the training months, under a shaver."""

    def __init__(self, scenario: Scenario) -> None:
        training = scenario.training
        self.commanded = coarse = training.per_command
        self.observed, self.plant = coarse.observed, coarse.plant
        step_minutes = training.timeline.step_minutes
        shortest = min(
            charge.window_minutes(step_minutes) for charge in scenario.spec.tariff.demand
        )
        # Means over the control interval are quicker, and serve unless they would hide a peak.
        self._metered = coarse if shortest >= coarse.timeline.step_minutes else training
        self._rows = np.concatenate(self._metered.blocks("train"))

        rows = np.concatenate(coarse.blocks("train"))
        need_kw = recent_need_kw(self.observed, self.plant)[rows]
        highest_kw = max(float(coarse.timeline.net_load_kw[rows].max()), 0.0)
        # A charge that never applied in training starts from what the strictest one needed.
        usual_kw = [
            np.median(kw[np.isfinite(kw)]) if np.isfinite(kw).any() else np.nan for kw in need_kw.T
        ]
        self._usual_kw = np.nan_to_num(usual_kw, nan=np.nanmin([*usual_kw, highest_kw]))
        # A charge that applies for most of each of its days counts as one on all hours.
        day, a_day = self.observed.day, self.observed.rows_in(24)
        self._is_banded = [
            applies.sum() < 0.9 * a_day * len(np.unique(day[applies]))
            for applies in charges_apply(self.observed).T
        ]

    def shaver(self, numbers: Numbers) -> Shaver:
        """From values for `bounds_for` and `FLOOR_BOUNDS`."""
        charges, targets = self.observed.ledger.tariff.demand, []
        for charge, usual_kw, is_banded in zip(
            charges, self._usual_kw, self._is_banded, strict=True
        ):
            kind = "step_" if charge.steps else "banded_" if is_banded else ""
            scale, rise = numbers[f"{kind}scale"], numbers[f"{kind}rise"]
            share = min(numbers["step_share"], 1.0) if charge.steps else 1.0
            targets.append(Target(usual_kw=usual_kw, scale=scale, rise=rise, share=share))
        plant, usable = self.plant, self.plant.soc_max - self.plant.soc_min
        floor = numbers["floor_base"] * usable + numbers["floor_scale"] * self._needed_charge
        return Shaver(
            targets=tuple(targets),
            recency=numbers["recency"],
            rises_below=numbers["rises_below"],
            alarm_from=numbers["alarm_from"],
            alarm_floor=numbers["alarm_floor"],
            floor=tuple(np.minimum(plant.soc_min + floor, plant.soc_max).tolist()),
        )

    @cached_property
    def _needed_charge(self) -> Floats:
        charges = self.observed.ledger.tariff.demand
        need_kw = recent_need_kw(self.observed, self.plant)
        need_kw = np.where(np.isnan(need_kw), self._usual_kw, need_kw)
        free_kw = np.column_stack(
            [
                c.free_until_kw(kw * _PLAIN["step_scale"] if c.steps else kw)
                for c, kw in zip(charges, need_kw.T, strict=True)
            ]
        )
        cap_kw = np.where(charges_apply(self.observed), free_kw, UNLIMITED_KW).min(axis=1)
        return needed_charge(self.commanded.timeline, self.plant, cap_kw)

    def run(self, shaver: Shaver, commands: Floats) -> tuple[float, SimulationTrace]:
        """The bill, less what no battery changes. `commands` has a row for each of `observed`."""
        metered, tables = self._metered, self._metered.timeline.ledger.tables
        schedule = shaver.schedule(self.observed, self.plant)
        trace = SimulationTrace(
            np.full(len(commands), UNLIMITED_KW), np.zeros(schedule.target_kw.shape)
        )
        bill = _run(
            metered.plant,
            self.plant,
            metered.timeline.intervals,
            self._rows,
            metered.rows_a_command,
            tables,
            new_peaks(tables, 1),
            schedule,
            commands,
            self.observed.sell,
            trace,
        )
        return bill, trace


def lowest_point(
    bill_at: Callable[[Numbers], float], bounds: Bounds, starts: Sequence[Numbers], effort: float
) -> dict[str, float]:
    """The numbers within `bounds` with the lowest bill that the search finds. It is repeatable."""
    from scipy.optimize import differential_evolution

    random, limits = np.random.default_rng(0), np.array(list(bounds.values()))
    size = max(round(_POPULATION * effort), 5)
    population = random.uniform(limits[:, 0], limits[:, 1], (size, len(bounds)))
    given = [[start.get(name, np.mean(bounds[name])) for name in bounds] for start in starts]
    result = differential_evolution(
        lambda point: bill_at(dict(zip(bounds, point, strict=True))),
        limits,
        init=np.vstack([np.array(given), population]),
        maxiter=max(round(_GENERATIONS * effort), 1),
        tol=0,
        polish=False,
        seed=0,
    )
    return dict(zip(bounds, result.x.tolist(), strict=True))


@kernel
def _run(
    plant: Plant,
    commanded: Plant,
    intervals: Floats,
    rows: Ints,
    rows_a_command: int,
    tables: DemandTables,
    peaks: Peaks,
    schedule: CapSchedule,
    commands: Floats,
    sell: Floats,
    trace: SimulationTrace,
) -> float:
    soc, bill, asked, command = plant.soc_max, 0.0, -1, command_at(commands, 0)
    for row in rows:
        if row // rows_a_command != asked:
            asked, cap_kw = row // rows_a_command, UNLIMITED_KW
            for charge in range(len(schedule.share)):
                free_kw = trace.free_kw[asked, charge] = free_import_kw(
                    tables, peaks, 0, row, charge
                )
                if schedule.applies[asked, charge]:
                    cap_kw = min(cap_kw, charge_cap_kw(schedule, asked, charge, soc, free_kw))
            trace.cap_kw[asked] = cap_kw
            guarded = above_floor(command_at(commands, asked), schedule.floor[asked], cap_kw)
            command = as_taken(commanded, guarded, soc, sell[asked])
        flow = carry_out(plant, interval_at(intervals, row), soc, command)
        soc = flow.soc
        bill += flow.bill + record_import(tables, peaks, 0, row, flow.import_kw)
    return bill


__getattr__ = renamed_names(__name__)
