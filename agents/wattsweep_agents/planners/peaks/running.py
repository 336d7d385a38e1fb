"""Caps that follow the last weeks, the month's peak so far, the days left and the prices."""

from collections.abc import Mapping

import numpy as np

from wattsweep_agents.forecasting.forecaster import Regression
from wattsweep_agents.forecasting.stages import Stages
from wattsweep_agents.planners.peaks.month import outlook_by_day
from wattsweep_agents.planners.peaks.needs import NO_CAP_KW, Store
from wattsweep_agents.planners.peaks.recent_days import RecentDays
from wattsweep_agents.planners.peaks.risk import LEVELS, Caution, raises_and_risks
from wattsweep_agents.planners.soc_grid import soc_grid
from wattsweep_agents.shaving.needs import charges_apply
from wattsweep_agents.shaving.shaver import CapSchedule
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.support.arrays import Floats, Ints

STAND_INS = "stand_ins_kw"
"""The array of a planner that chooses its caps while it runs."""
_TRADING_CELLS = 20


class RunningCaps:
    """On one lagged timeline. It keeps no state: all that it remembers follows from that."""

    def __init__(
        self,
        stages: Stages,
        plant: Plant,
        arrays: Mapping[str, np.ndarray],
        caution: float,
        floor: float,
    ) -> None:
        timeline, charges = stages.timeline, stages.timeline.ledger.tariff.demand
        self._plant, self._caution = plant, Caution().scaled(caution)
        self._recent = recent = RecentDays(stages, Regression.among(arrays), arrays[STAND_INS])
        self._store = Store.of(plant, 24 / recent.days.slots_a_day)
        if (key := (RunningCaps, plant, arrays[STAND_INS].tobytes())) not in timeline.memo:
            grid = soc_grid(plant._replace(step_hours=stages.hours), _TRADING_CELLS)
            timeline.memo[key] = outlook_by_day(stages, recent, self._store, grid)
        self._outlook = timeline.memo[key]
        self._may_rise = np.array([not charge.steps for charge in charges])
        self._lowest = CapSchedule.holding(
            charges_apply(timeline),
            self._outlook.target_kw[recent.day_of_row],
            has_steps=~self._may_rise,
            floor=min(plant.soc_min + max(floor, 0.0), plant.soc_max),
        )
        self.planned = self._lowest._replace(target_kw=self._outlook.planned_kw[recent.day_of_row])
        """The caps that plans count on."""

    def at(self, rows: Ints, soc: Floats, free_kw: Floats, cells: int) -> tuple[Floats, Floats]:
        """The cap at some rows, and what to add to their cost curves for the risk of a peak."""
        held_kw = np.minimum(self._lowest.by_charge_kw(rows, soc, free_kw), NO_CAP_KW)
        raises_kw, risks = raises_and_risks(
            self._store,
            self._recent.ready_for(rows),
            self._outlook,
            self._caution,
            self._recent.slot_of_row[rows],
            (soc - self._plant.soc_min) * self._plant.capacity_kwh,
            held_kw,
        )
        cap_kw = self._lowest.binding_kw(rows, held_kw + self._may_rise * raises_kw[:, None])
        apart = np.linspace(0, LEVELS - 1, cells + 1) - np.arange(LEVELS)[:, None]
        return cap_kw, (risks - risks[:, -1:]) @ np.maximum(1 - np.abs(apart), 0.0)

    def price_per_kw(self, rows: Ints) -> Floats:
        """What a kW above the cap would add to the month's bill."""
        prices = self._outlook.price_per_kw[self._recent.day_of_row[rows]]
        return np.asarray((prices * self._lowest.applies[rows]).sum(axis=1))
