"""Stochastic dynamic programming: fitted value iteration on the training weeks.

The battery cannot change load, weather or prices, so one recorded row backs up every charge
level at once. A few hundred days are too few to learn the effect of every pattern of prices and
weather. So the features come from a plan for the point forecast, which knows the prices and the
physics, and the regression learns how far such a plan can be believed.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat

from wattsweep_agents.forecasting.forecaster import Regression
from wattsweep_agents.forecasting.ridge import FOLDS, RIDGES, best_ridge, fold_of, solve_ridge
from wattsweep_agents.forecasting.stages import NET_LOAD, Stages
from wattsweep_agents.planners.horizon import Horizon, HorizonParams, Plan, in_batches
from wattsweep_agents.planners.marginal_prices import with_marginal_prices
from wattsweep_agents.planners.planner import Planner, PlannerPolicy
from wattsweep_agents.planners.soc_grid import SocGrid, back_up_under_cap
from wattsweep_envs.plant.physics import Plant, interval_at
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Flags, Floats, Ints
from wattsweep_envs.support.jit import compiled
from wattsweep_envs.support.spec import Fraction

_SLOPE_EDGES = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.75, 1])
"""Shares of the usable charge. A battery is often nearly empty, so they are closer there."""
_WINDOW_EDGES_HOURS = (0, 4, 12)
_FURTHEST_SPREADS = 4.0
_FEW_DAYS = 60
"""With fewer training days than this, the fit leans more on the plan than on its own."""


class SdpParams(HorizonParams):
    discount: Fraction = Field(0.993, gt=0)
    sweeps: int = Field(3, ge=1, le=100)
    """Passes back through the times of day. Each carries value one day further."""
    value_ridge: PositiveFloat | None = 10.0
    """How hard value functions are pulled to their mean at that time of day, in days of data. With
    `null`, it is chosen by cross-validation within the training blocks."""
    hindsight: Fraction = 0.3
    """How far training trusts the day that really followed, rather than the fitted curve. This
    is the weight after one hour, and it fades from there."""


class Outlook(NamedTuple):
    """What the point forecast says. Each array runs by origin and row of the stage."""

    prior: Floats
    """The cost curves that the regression adds to."""
    features: Floats
    price: Floats
    """The unit of the fitted curves, so that what a cheap month teaches holds in a dear one."""


def _outlook(
    horizon: Horizon,
    regression: Regression,
    plan_weight: float,
    origins: Ints,
    caps_kw: Floats | None,
) -> Outlook:
    stages = horizon.stages
    power_kw = regression.forecast(stages, origins).power_kw
    prices = stages.prices(origins, regression.leads)
    price = np.abs(prices).max(axis=2).mean(axis=1)[:, None, None] + 1e-9
    curves = horizon.cost_curves(power_kw[:, None], prices, caps_kw=caps_kw) / price

    slopes = np.diff(curves[..., np.rint(_SLOPE_EDGES * horizon.grid.cells).astype(int)])
    edges = np.unique([round(hours / stages.hours) for hours in _WINDOW_EDGES_HOURS])
    net_kw, edges = power_kw @ NET_LOAD, edges[edges < regression.leads]
    balance_kw = np.hstack(
        [np.add.reduceat(np.maximum(kw, 0), edges, 1) for kw in (net_kw, -net_kw)]
    )
    features = np.dstack([slopes, np.repeat(balance_kw[:, None], stages.rows_each, axis=1)])
    return Outlook(plan_weight * curves, features, np.repeat(price, stages.rows_each, axis=1))


def _training_outlook(horizon: Horizon, by_fold: list[Regression], plan_weight: float) -> Outlook:
    """From forecasts that have not seen their day, or the fit would trust them too far."""
    stages = horizon.stages
    folds = fold_of(stages.timeline.day[stages.origins]) % len(by_fold)
    parts = [
        _outlook(horizon, by_fold[fold], plan_weight, at, horizon.caps_kw(at))
        for fold in np.unique(folds)
        for at in in_batches(stages.origins[folds == fold])
    ]
    in_time = np.argsort(np.argsort(folds, kind="stable"))
    return Outlook(*(np.concatenate(part)[in_time] for part in zip(*parts, strict=True)))


def _basis(features: Floats, mean: Floats, spread: Floats) -> Floats:
    """A constant, and the features held to the range that training saw."""
    scores = np.clip((features - mean) / spread, -_FURTHEST_SPREADS, _FURTHEST_SPREADS)
    return np.concatenate([np.ones_like(scores[..., :1]), scores], axis=-1)


def _penalty(ridge: float, basis: Floats) -> Floats:
    """The constant is free, so the highest ridge leaves one curve for each time of day: a timer."""
    return np.array([1e-6] + [ridge] * (basis.shape[-1] - 1))


class SdpPolicy(PlannerPolicy[SdpParams]):
    Params = SdpParams
    array_names = (
        *Regression._fields,
        "plan_weight",
        "feature_mean",
        "feature_spread",
        "value_weights",
    )

    def planning(self, timeline: Timeline, plant: Plant) -> tuple[Horizon, Plan]:
        stages, arrays = self.stages(timeline), self.arrays
        horizon, regression = (
            Horizon(stages, plant, self.params, self.shaver, arrays),
            Regression.among(arrays),
        )

        def plan(origins: Ints, caps_kw: Floats | None) -> Floats:
            outlook = _outlook(horizon, regression, float(arrays["plan_weight"]), origins, caps_kw)
            basis = _basis(outlook.features, arrays["feature_mean"], arrays["feature_spread"])
            weights = arrays["value_weights"][stages.slot[stages.of_row[origins]]]
            fitted: Floats = np.einsum("orb,orbl->orl", basis, weights)
            return outlook.price * (outlook.prior + fitted)

        return horizon, plan


class _TimeOfDay(NamedTuple):
    """The training rows at one time of day."""

    rows: Ints
    is_followed: Flags
    """Whether the next row is a training row too. The end of a week is not the end of time."""
    prior: Floats
    price: Floats
    basis: Floats
    projection: Floats
    """From targets at the rows that are followed, to the weights of their ridge regression."""


class Sdp(Planner[SdpParams]):
    """Learns what stored energy is worth at each time of day, by fitted value iteration.

    See Ernst, Geurts and Wehenkel (2005), and for its use on storage Boogert and de Jong (2008).
    """

    name = "sdp"
    Params = SdpParams
    policy_type = SdpPolicy
    search_space: ClassVar[Mapping[str, Any]] = {
        "horizon_hours": {"int": [14, 36]},
        "discount": {"uniform": [0.985, 1.0]},
        "sale_margin": {"uniform": [0.0, 0.15]},
        "forecast_ridge": {"log": [2, 100]},
        "value_ridge": {"log": [1, 200]},
        "hindsight": {"uniform": [0.0, 0.9]},
    }
    defaults_in_market: ClassVar[Mapping[str, Any]] = {
        **Planner.defaults_with_control,
        "value_ridge": None,
    }
    defaults_with_control: ClassVar[Mapping[str, Any]] = {**defaults_in_market, "discount": 0.998}
    space_with_control: ClassVar[Mapping[str, Any]] = {"forecast_ridge": None, "value_ridge": None}

    def fit(self) -> tuple[dict[str, np.ndarray], dict[str, float]]:
        stages = Stages(with_marginal_prices(self.scenario.observed, self.price_shifts))
        params = self.params
        leads = params.leads(stages)
        regression, by_fold = Regression.fit_with_folds(stages, leads, params.forecast_ridge)
        fitted = regression._asdict() | self.stand_ins
        horizon = Horizon(stages, self.scenario.plant, params, self.shaver, fitted)
        plan_weight = 1 / (1 + (len(stages.origins) / stages.a_day / _FEW_DAYS) ** 2)
        outlook = _training_outlook(horizon, by_fold, plan_weight)
        mean, spread = outlook.features.mean(axis=(0, 1)), outlook.features.std(axis=(0, 1))
        # A feature that never moved in training has no weight, and must not amplify rounding.
        spread = np.where(spread > 1e-9 * (1 + np.abs(mean)), spread, np.inf)

        basis = _basis(outlook.features, mean, spread)
        ridge = params.value_ridge or self._cross_validated_ridge(horizon, outlook, basis)
        weights, metrics = self._iterate(horizon, self._times_of_day(stages, outlook, basis, ridge))
        arrays = {
            "plan_weight": np.array(plan_weight),
            "feature_mean": mean,
            "feature_spread": spread,
            "value_weights": weights.reshape(stages.a_day, stages.rows_each, *weights.shape[1:]),
        }
        return regression._asdict() | arrays, metrics | {"value_ridge": ridge}

    def _cross_validated_ridge(self, horizon: Horizon, outlook: Outlook, basis: Floats) -> float:
        """The penalty that best predicts, on held-out weeks, what stored energy really was worth.

        The targets of value iteration would not do: they are mostly the fit's own values.
        """
        stages, grid = horizon.stages, horizon.grid
        discount = self.params.discount**grid.plant.step_hours
        cap_kw, penalty = self._cap_kw(horizon), self.params.peak_penalty * outlook.price.mean()
        after = _with_hindsight(grid, stages.intervals, cap_kw, penalty, discount)
        # The end of a block would teach that stored energy is worth nothing.
        unknown, rows = np.cumsum(~stages.is_known), stages.origins
        ends = np.minimum(rows + stages.timeline.rows_in(24), len(unknown) - 1)
        is_telling = (unknown[ends] == unknown[rows]) & (stages.place[rows] == 0)
        worth = np.diff(after[rows] / outlook.price[:, 0] - outlook.prior[:, 0])
        slots, folds = stages.slot[stages.of_row[rows]], fold_of(stages.timeline.day[rows])
        penalties = np.array([_penalty(ridge, basis) for ridge in RIDGES])
        errors = np.zeros(len(RIDGES))
        for slot, fold in itertools.product(range(stages.a_day), range(FOLDS)):
            seen, held = (
                is_telling & (slots == slot) & at for at in (folds != fold, folds == fold)
            )
            given = basis[seen, 0]
            weights = solve_ridge(given.T @ given, given.T @ worth[seen], penalties)
            errors += ((basis[held, 0] @ weights - worth[held]) ** 2).sum(axis=(1, 2))
        return float(RIDGES[best_ridge(errors)])

    def _cap_kw(self, horizon: Horizon) -> Floats:
        rows, schedule = np.arange(len(horizon.stages.timeline)), horizon.schedule
        if schedule is None:
            return np.full(len(rows), np.inf)
        return schedule.binding_kw(rows, schedule.target_kw * schedule.share)

    def _times_of_day(
        self, stages: Stages, outlook: Outlook, basis: Floats, ridge: float
    ) -> list[_TimeOfDay]:
        is_known = np.asarray(stages.is_known)
        known = np.flatnonzero(is_known)
        time_of_day = stages.slot[stages.of_row[known]] * stages.rows_each + stages.place[known]
        penalty, times = _penalty(ridge, basis), []
        for time in range(stages.a_day * stages.rows_each):
            rows = known[time_of_day == time]
            at = (np.searchsorted(stages.origins, rows, side="right") - 1, stages.place[rows])
            is_followed = is_known[rows + 1]
            seen = basis[at][is_followed]
            projection = solve_ridge(seen.T @ seen, seen.T, penalty)
            times.append(
                _TimeOfDay(
                    rows, is_followed, outlook.prior[at], outlook.price[at], basis[at], projection
                )
            )
        return times

    def _iterate(
        self, horizon: Horizon, times: list[_TimeOfDay]
    ) -> tuple[Floats, dict[str, float]]:
        timeline = with_marginal_prices(self.scenario.timeline, self.price_shifts)
        grid, hours, cap_kw = horizon.grid, horizon.grid.plant.step_hours, self._cap_kw(horizon)
        discount, hindsight = self.params.discount**hours, self.params.hindsight**hours
        weights = np.zeros((len(times), times[0].basis.shape[1], grid.cells + 1))
        # The cost to come from the start of each row, over that of an empty battery.
        to_come = np.zeros((len(timeline), grid.cells + 1))
        for _ in range(self.params.sweeps):
            previous = to_come.copy()
            for time in reversed(range(len(times))):
                rows, followed, prior, price, basis, projection = times[time]
                actual = to_come[rows[followed] + 1]
                weights[time] = projection @ (actual / price[followed] - prior[followed])
                after = price * (prior + basis @ weights[time])
                after[followed] += hindsight * (actual - after[followed])
                penalty = self.params.peak_penalty * price[:, 0]
                before = _back_up_rows(grid, timeline.intervals[rows], cap_kw[rows], penalty, after)
                to_come[rows] = discount * (before - before[:, :1])
                self.steps += len(rows)
        change = np.abs(to_come - previous).sum() / max(np.abs(to_come).sum(), 1e-12)
        full_battery = -to_come[timeline.is_known, -1].mean()
        return weights, {"value_change": float(change), "full_battery_value": float(full_battery)}


@compiled
def _with_hindsight(
    grid: SocGrid, intervals: Floats, cap_kw: Floats, penalty: float, discount: float
) -> Floats:
    """The cost curve after each row, knowing all that follows up to the next gap."""
    after, before = np.zeros((len(intervals), grid.cells + 1)), np.zeros(grid.cells + 1)
    for row in range(len(intervals) - 1, 0, -1):
        now = interval_at(intervals, row)
        if not math.isnan(now.load_kw + now.pv_kw + now.wind_kw + now.buy + now.sell):
            back_up_under_cap(grid, now, cap_kw[row], penalty, after[row], before)
            for level in range(len(before)):
                after[row - 1, level] = discount * (before[level] - before[0])
    return after


@compiled
def _back_up_rows(
    grid: SocGrid, intervals: Floats, cap_kw: Floats, penalty: Floats, after: Floats
) -> Floats:
    before = np.empty_like(after)
    for row in range(len(after)):
        interval = interval_at(intervals, row)
        back_up_under_cap(grid, interval, cap_kw[row], penalty[row], after[row], before[row])
    return before
