"""Planning over the coming hours: from scenarios and prices to cost curves, and on to commands."""

from collections.abc import Callable, Mapping

import numpy as np
from pydantic import Field, PositiveFloat

from wattsweep_agents.forecasting.stages import NET_LOAD, PRICES, Stages
from wattsweep_agents.planners.backwards import Caps, mean_curves
from wattsweep_agents.planners.levels import Exchange, command_from_curves
from wattsweep_agents.planners.peaks.running import STAND_INS, RunningCaps
from wattsweep_agents.planners.soc_grid import soc_grid
from wattsweep_agents.shaving.shaver import Shaver
from wattsweep_envs.plant.commands import CHARGE, EXPORT, Command
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.spec import Fraction, Spec
from wattsweep_envs.views.forecasts import or_else

Plan = Callable[[Ints, Floats | None], Floats]
"""From the rows at which stages start, and any import caps by origin and lead, to their cost
curves by origin, row and level."""


class HorizonParams(Spec):
    # A timeline knows banded prices for two days past its last measurement, and no further.
    horizon_hours: float = Field(24.0, ge=1, le=44)
    """How far a plan looks ahead, at most 44 hours."""
    discount: Fraction = Field(0.995, gt=0)
    """What money an hour later is worth. Below 1, purchases wait for better knowledge."""
    terminal_value: Fraction = 0.7
    """What a kWh left at the horizon is worth, as a share of the mean price that it could fetch."""
    sale_margin: float = Field(0.05, ge=0, le=0.5)
    """The share of the selling price that is given up to store a surplus now, rather than count on
    more later. It never holds back a sale from the battery."""
    forecast_ridge: PositiveFloat | None = 10.0
    """How hard forecasts are pulled to the usual profile, in days of data. With `null`, it is
    chosen for each series and lead by cross-validation within the training blocks."""
    soc_cells: int = Field(20, ge=2, le=400)
    """The cells in the grid of charge levels."""
    peak_penalty: PositiveFloat = 6.0
    """What a plan pays for each kWh above the import cap, in multiples of the mean price."""
    peak_floor: float = Field(0.0, ge=-1, le=1)
    """A SoC that is kept for peaks that no forecast shows, on top of any fitted floor."""
    cap_scale: PositiveFloat | None = 1.0
    """With `null`, import caps are chosen while running. With a number, they are fitted once to
    the training months, and multiplied by it."""
    peak_caution: PositiveFloat = 1.0
    """With caps that are chosen while running, a factor on how far the load is expected to stray
    from that of the last weeks."""

    def leads(self, stages: Stages) -> int:
        """The present stage and those after it."""
        return 1 + max(1, int(self.horizon_hours / stages.hours))


class Horizon:
    """A plant's plans on one timeline."""

    def __init__(
        self,
        stages: Stages,
        plant: Plant,
        params: HorizonParams,
        shaver: Shaver | None = None,
        arrays: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """`arrays` are a planner's. Without a shaver, they may let it choose caps as it runs."""
        self.stages, self.params = stages, params
        self.schedule = None if shaver is None else shaver.schedule(stages.timeline, plant)
        plant, self.running = _within_modes(plant), None
        if arrays and STAND_INS in arrays and stages.timeline.ledger.tariff.demand:
            caution, floor = params.peak_caution, params.peak_floor
            self.running = RunningCaps(stages, plant, arrays, caution, floor)
            self.schedule = self.running.planned
        self.grid = soc_grid(plant, params.soc_cells)
        self._exchange = Exchange.of(plant)
        self._stage_grid = soc_grid(plant._replace(step_hours=stages.hours), params.soc_cells)

    def cost_curves(
        self, power_kw: Floats, prices: Floats, mixing: float = 0.0, caps_kw: Floats | None = None
    ) -> Floats:
        """The mean cost to come after each row of the present stage, by origin, row and level.

        `power_kw` runs by origin, scenario, lead and series, and the others by origin and lead.
        """
        grid, stages, params = self.grid, self.stages, self.params
        buy, sell = prices[:, None, :, 0], prices[:, None, :, 1]
        can_sell = grid.plant.export_surplus and grid.plant.export_limit_kw > 0
        fetches = np.where(power_kw @ NET_LOAD > 0, buy, np.maximum(sell, 0.0) * can_sell)
        stored_kwh = np.arange(grid.cells + 1) * grid.cell_soc * grid.plant.capacity_kwh
        worth = fetches.mean(axis=(1, 2)) - grid.plant.wear_per_kwh
        last = -params.terminal_value * np.outer(np.maximum(worth, 0.0), stored_kwh)

        price_columns = np.broadcast_to(prices[:, None], (*power_kw.shape[:3], 2))
        intervals = np.concatenate([power_kw, price_columns], axis=3)
        discount, rows = params.discount**stages.hours, stages.rows_each
        caps = Caps(
            np.full(buy[:, 0].shape, np.inf) if caps_kw is None else caps_kw, self.penalty(prices)
        )
        return mean_curves(grid, self._stage_grid, intervals, caps, last, rows, discount, mixing)

    def penalty(self, prices: Floats) -> Floats:
        """For each origin, the price of a kWh above the cap."""
        return np.asarray(self.params.peak_penalty * np.abs(prices[..., 0]).mean(axis=1))

    def caps_kw(self, origins: Ints, steps_kw: Floats | None = None) -> Floats | None:
        """The caps that a plan expects, by origin and lead: today's, at the times that they apply.

        `steps_kw` are the tops of the steps that the month has reached, by origin and charge.
        """
        if (schedule := self.schedule) is None:
            return None
        by_charge_kw = np.maximum(
            schedule.target_kw[origins], 0.0 if steps_kw is None else steps_kw
        )
        leads = np.arange(self.params.leads(self.stages)) * self.stages.rows_each
        rows = np.minimum(origins[:, None] + leads, len(self.stages.timeline) - 1)
        return schedule.binding_kw(rows, (by_charge_kw * schedule.share)[:, None])

    def _steps_kw(self, count: int, free_kw: Floats | None) -> Floats:
        """A price for each kW moves the free import too often to plan on, and does not count."""
        charges = self.stages.timeline.ledger.tariff.demand if self.schedule else ()
        steps_kw = np.zeros((count, len(charges)))
        for index, charge in enumerate(charges):
            if charge.steps and free_kw is not None:
                steps_kw[:, index] = charge.free_until_kw(free_kw[:, index])
        return steps_kw

    def curves(self, plan: Plan) -> Callable[..., Floats]:
        """The cost curve after each of some rows, from its stage's plan and any free import."""
        stages, plan_rows = self.stages, self.stages.plan_rows
        origin_stage, origin_day = stages.of_row[plan_rows], stages.timeline.day[plan_rows]
        plans: dict[tuple[int, tuple[float, ...]], Floats] = {}

        def after(rows: Ints, free_kw: Floats | None = None) -> Floats:
            nonlocal plans
            origins = np.searchsorted(origin_stage, stages.of_row[rows]).tolist()
            steps_kw = map(tuple, self._steps_kw(len(rows), free_kw).tolist())
            needed = list(zip(origins, steps_kw, strict=True))
            if missing := {key for key in needed if key not in plans}:
                # Each plan reads only its own past, so the rest of the day can share one batch.
                batch = sorted(
                    {
                        (later, steps)
                        for origin, steps in missing
                        for later in range(
                            origin, np.searchsorted(origin_day, origin_day[origin], "right")
                        )
                    }
                )
                days = set(origin_day[origins])
                plans = {key: curves for key, curves in plans.items() if origin_day[key[0]] in days}
                for places in in_batches(np.arange(len(batch))):
                    keys = [batch[place] for place in places]
                    at = plan_rows[[origin for origin, _ in keys]]
                    caps_kw = self.caps_kw(at, np.array([steps for _, steps in keys]))
                    plans.update(zip(keys, plan(at, caps_kw), strict=True))
            wanted = zip(needed, stages.place[rows], strict=True)
            return np.array([plans[key][place] for key, place in wanted])

        return after

    def all_curves(self, plan: Plan, rows: Ints) -> Floats:
        """The same for many rows at once, as at the start of a month."""
        stages = self.stages
        needed, of_row = np.unique(stages.of_row[rows], return_inverse=True)
        origins = stages.plan_rows[np.searchsorted(stages.of_row[stages.plan_rows], needed)]
        curves = np.concatenate([plan(some, self.caps_kw(some)) for some in in_batches(origins)])
        return np.asarray(curves[of_row, stages.place[rows]])

    def command(self, rows: Ints, after: Floats) -> Command:
        """The levels at some rows, from their curves. They hold at any SoC."""
        buy, sell = or_else(self.stages.timeline.intervals[rows, PRICES], 0.0).T
        margin = self.params.sale_margin
        return command_from_curves(self.grid.plant, self._exchange, after, buy, sell, margin)


def _within_modes(plant: Plant) -> Plant:
    """A plan must not count on a trade for which the inverter has no mode."""
    if not plant.mode_bits:
        return plant
    return plant._replace(
        charge_from_grid=plant.charge_from_grid and bool(plant.mode_bits >> CHARGE & 1),
        discharge_to_grid=plant.discharge_to_grid and bool(plant.mode_bits >> EXPORT & 1),
    )


def in_batches(origins: Ints, size: int = 64) -> list[Ints]:
    """Enough to spread NumPy's overhead, and few enough to stay in the cache."""
    return np.split(origins, range(size, len(origins), size))
