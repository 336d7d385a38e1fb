"""Forecasts of load, pv and wind by regression, and scenarios from its errors on similar days."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from wattsweep_agents.forecasting.issued import blend_terms_kw, fit_blend
from wattsweep_agents.forecasting.predictors import Predictors, fit_profiles, predictors
from wattsweep_agents.forecasting.ridge import FOLDS, RIDGES, best_ridge, fold_of, solve_ridge
from wattsweep_agents.forecasting.stages import NET_LOAD, Stages
from wattsweep_envs.support.arrays import Flags, Floats, Ints
from wattsweep_envs.views.forecasts import or_else

MAX_DAYS = 1100
"""The latest three years' worth: more would only swell the bundle."""
_POOL_PER_SCENARIO = 4
"""How many similar days each scenario is picked from."""
_RANKED_HOURS = 12
"""Days are ranked by their error over these hours, which decide what is stored now."""
_SUMMARY_PARTS = 6
"""Days are compared in this many parts of the horizon: about four hours each."""
_GAP_PENALTY = 0.3
"""Of the mean distance between days, added for a day whose history or horizon is unknown."""
_BARE_DAY_WEIGHT = 0.05
"""What a day without a history counts in the regression, against 1 more for one with it."""


class Forecast(NamedTuple):
    """By origin, lead and series."""

    power_kw: Floats
    scale: Floats


class Regression(NamedTuple):
    """A ridge regression for each slot that a forecast is made in, each lead and each series."""

    profile_kw: Floats
    trust: Floats
    weights: Floats
    blend: Floats = np.zeros(0)
    """How far issued forecasts are followed; empty if training had none."""

    @classmethod
    def fit(cls, stages: Stages, leads: int, ridge: float | None) -> Self:
        """Without a `ridge`, cross-validation chooses one for each lead and series."""
        return cls.fit_with_folds(stages, leads, ridge)[0]

    @classmethod
    def fit_with_folds(
        cls, stages: Stages, leads: int, ridge: float | None
    ) -> tuple[Self, list[Self]]:
        """Also returns the regression without each fold or, with a `ridge`, just itself again."""
        profile_kw, trust = fit_profiles(stages)
        sums = [
            _Sums.by_fold(
                predictors(stages, origins, leads, profile_kw, trust),
                _actual_kw(stages, origins, leads),
                _folds(stages, origins, 1 if ridge else FOLDS),
            )
            for origins in _origins_by_slot(stages)
        ]
        ridges = ridge or _cross_validated_ridges(sums)
        weights = np.array([one.weights(ridges) for one in sums])
        whole = cls(profile_kw, trust, weights)._blended(stages)
        if ridge:
            return whole, [whole]
        by_fold = np.stack([one.weights_without_each_fold(ridges) for one in sums], axis=1)
        return whole, [whole._replace(weights=weights) for weights in by_fold]

    def _blended(self, stages: Stages) -> Self:
        own, leads = self, self.leads
        if not stages.timeline.forecasts:
            return own
        by_slot = _origins_by_slot(stages)
        origins = np.concatenate(by_slot)
        own_kw = np.concatenate([own.forecast(stages, some).power_kw for some in by_slot])
        error_kw = _actual_kw(stages, origins, leads) - own_kw
        blend = fit_blend(blend_terms_kw(stages, origins, own_kw), error_kw, stages.hours)
        return own._replace(blend=blend)

    @classmethod
    def among(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(*(arrays[name] for name in cls._fields if name in arrays))

    @property
    def leads(self) -> int:
        return int(self.weights.shape[1])

    def forecast(self, stages: Stages, origins: Ints) -> Forecast:
        given = predictors(stages, origins, self.leads, self.profile_kw, self.trust)
        weights = self.weights[stages.slot[stages.of_row[origins]]]
        power_kw = given.base_kw + np.einsum("...t,...t->...", given.terms_kw, weights)
        power_kw = np.maximum(power_kw, 0.0)
        if self.blend.size and stages.timeline.forecasts:
            change_kw = (blend_terms_kw(stages, origins, power_kw) * self.blend).sum(axis=-1)
            power_kw = np.maximum(power_kw + change_kw, 0.0)
        return Forecast(power_kw, given.scale)


class Analogs(NamedTuple):
    """The forecasts that were made on the training days, by slot and day."""

    errors: np.ndarray
    """By lead and series too, over the forecast's scale."""
    summaries: np.ndarray
    gaps: Floats
    """How much of the day before and of the horizon is unknown; infinite for no day at all."""

    @classmethod
    def fit(cls, stages: Stages, by_fold: Sequence[Regression]) -> tuple[Self, float]:
        """Each day is forecast by the regression for its fold, so that its error is an honest one.

        Also returns the mean absolute error of the net load, in kW.
        """
        by_slot, leads = _origins_by_slot(stages), by_fold[0].leads
        shape = (stages.a_day, max(map(len, by_slot)))
        errors = np.zeros((*shape, leads, 3), dtype=np.float32)
        summaries = np.zeros((*shape, _summary(errors[0]).shape[1]), dtype=np.float32)
        gaps, net_errors_kw = np.full(shape, np.inf), []
        for slot, origins in enumerate(by_slot):
            forecast, days = Forecast(*np.empty((2, len(origins), leads, 3))), slice(len(origins))
            for own, fold in zip(by_fold, _folds(stages, origins, len(by_fold)), strict=True):
                if fold.any():
                    power_kw, scale = own.forecast(stages, origins[fold])
                    forecast.power_kw[fold], forecast.scale[fold] = power_kw, scale
            error_kw = _actual_kw(stages, origins, leads) - forecast.power_kw
            day_before_kw = stages.power_kw(stages.at(origins, np.arange(-stages.a_day, 0)))
            errors[slot, days] = or_else(error_kw, 0.0) / forecast.scale
            summaries[slot, days] = _summary(forecast.power_kw)
            gaps[slot, days] = sum(np.isnan(kw).mean((1, 2)) for kw in (day_before_kw, error_kw))
            net_errors_kw.append(error_kw @ NET_LOAD)
        mean_error_kw = float(np.nanmean(np.abs(np.concatenate(net_errors_kw))))
        return cls(errors, summaries, gaps), mean_error_kw

    @classmethod
    def among(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(*(arrays[name] for name in cls._fields))

    def scenarios_kw(self, stages: Stages, origins: Ints, forecast: Forecast, count: int) -> Floats:
        """Equally likely outcomes by origin, scenario, lead and series; fewer if days are few."""
        days = int(np.isfinite(self.gaps).sum(axis=1).min())
        if days == 0:
            return forecast.power_kw[:, None]
        slots = stages.slot[stages.of_row[origins], None]
        offset = self.summaries[slots[:, 0], :days] - _summary(forecast.power_kw)[:, None]
        distance = np.einsum("odp,odp->od", offset, offset)
        distance += (
            _GAP_PENALTY * distance.mean(axis=1, keepdims=True) * self.gaps[slots[:, 0], :days]
        )
        count = min(count, days)
        pool = min(_POOL_PER_SCENARIO * count, max(days // 2, count))
        nearest = np.argsort(distance, axis=1, kind="stable")[:, :pool]
        errors_kw = self.errors[slots, nearest] * forecast.scale[:, None]

        # Evenly spaced ranks of a larger pool have less sampling noise than the nearest few.
        soon_kw = errors_kw[:, :, : round(_RANKED_HOURS / stages.hours)].sum(axis=2) @ NET_LOAD
        ranks = (2 * np.arange(count) + 1) * pool // (2 * count)
        chosen = np.argsort(soon_kw, axis=1, kind="stable")[:, ranks]
        chosen_kw = errors_kw[np.arange(len(origins))[:, None], chosen]
        power_kw = np.maximum(forecast.power_kw[:, None] + chosen_kw, 0.0)
        # Cutting at zero, and sampling, would move the mean away from the forecast.
        to_forecast = (forecast.power_kw + 1e-9) / (power_kw.mean(axis=1) + 1e-9)
        return np.asarray(power_kw * to_forecast[:, None])


def _origins_by_slot(stages: Stages) -> list[Ints]:
    slots = stages.slot[stages.of_row[stages.origins]]
    return [stages.origins[slots == slot][-MAX_DAYS:] for slot in range(stages.a_day)]


def _actual_kw(stages: Stages, origins: Ints, leads: int) -> Floats:
    return stages.power_kw(stages.at(origins, np.arange(leads)))


def _folds(stages: Stages, origins: Ints, count: int) -> Flags:
    """By fold and origin, whether it belongs there."""
    return np.asarray(fold_of(stages.timeline.day[origins]) % count == np.arange(count)[:, None])


class _Sums(NamedTuple):
    """The normal equations of one slot, by fold, lead and series."""

    gram: Floats
    moments: Floats
    squares: Floats
    a_day: Floats
    """By lead and series: the penalty that counts as one day that says zero."""

    @classmethod
    def by_fold(cls, given: Predictors, actual_kw: Floats, folds: Flags) -> Self:
        # A day without a history says little about days that have one.
        days = np.isfinite(actual_kw) * (_BARE_DAY_WEIGHT + given.coverage)[:, None, None]
        target = or_else(actual_kw - given.base_kw, 0.0) / given.scale
        columns = np.concatenate([given.terms_kw / given.scale[..., None], target[..., None]], -1)
        columns *= np.sqrt(days)[..., None]
        parts = (np.moveaxis(columns[fold], 0, -1).copy() for fold in folds)
        sums = np.array([part @ part.mT for part in parts])
        gram = sums[..., :-1, :-1]
        size = gram.sum(axis=0).diagonal(axis1=2, axis2=3).mean(axis=2)
        a_day = size / np.maximum(days.sum(axis=0), 1e-9)
        return cls(gram, sums[..., :-1, -1:], sums[..., -1, -1], a_day)

    def weights(self, ridge: Floats | float) -> Floats:
        """By lead, series and term."""
        return self._solved(self.gram.sum(axis=0), self.moments.sum(axis=0), ridge)

    def weights_without_each_fold(self, ridge: Floats | float) -> Floats:
        gram, moments = (sums.sum(axis=0) - sums for sums in (self.gram, self.moments))
        return self._solved(gram, moments, ridge)

    def held_out_error(self, ridge: float) -> Floats:
        """By lead and series."""
        weights = self.weights_without_each_fold(ridge)[..., None]
        change = (weights.mT @ (self.gram @ weights - 2 * self.moments))[..., 0, 0]
        return np.asarray((self.squares + change).sum(axis=0))

    def _solved(self, gram: Floats, moments: Floats, ridge: Floats | float) -> Floats:
        return solve_ridge(gram, moments, (ridge * self.a_day + 1e-9)[..., None])[..., 0]


def _cross_validated_ridges(sums: Sequence[_Sums]) -> Floats:
    """By lead and series. All slots choose together, since one has too few days to tell."""
    errors = np.array([sum(one.held_out_error(ridge) for one in sums) for ridge in RIDGES])
    return np.asarray(RIDGES[best_ridge(np.maximum(errors, 0.0))])


def _summary(power_kw: np.ndarray) -> np.ndarray:
    """What makes days similar: each series' total over a few parts of the horizon."""
    edges = np.unique(np.arange(_SUMMARY_PARTS) * power_kw.shape[1] // _SUMMARY_PARTS)
    return np.add.reduceat(power_kw, edges, axis=1).reshape(len(power_kw), 3 * len(edges))
