"""Samplers beside TPE, behind one interface: Sobol points, and any of Optuna's.

They all see a space without conditions. A coordinate that does not apply is drawn and ignored.
"""

import warnings
from collections.abc import Callable
from typing import Protocol

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from wattsweep.results.records import Trial
from wattsweep.sweep.space import Point, Space

MIN_WARM_START = 10
"""CMA-ES starts from the best tenth of the earlier trials, so it needs this many."""

MakeSampler = Callable[[list[FrozenTrial]], optuna.samplers.BaseSampler]
"""From the trials that have ended before its first proposal."""


class Sampler(Protocol):
    def propose(self, number: int, seed: int) -> Point | None:
        """A trial's coordinates, or None if there are none until another trial has ended."""

    def tell(self, trial: Trial, frozen: FrozenTrial) -> None:
        """Take note of a trial, which it need not have proposed. `frozen` has every coordinate."""


class Sobol:
    """A scrambled Sobol sequence, in which a trial's number is its place."""

    def __init__(self, space: Space, seed: int) -> None:
        from scipy.stats import qmc  # it is slow to import

        self._dimensions = space.dimensions
        self._sequence = qmc.Sobol(len(space.dimensions), seed=seed)

    def propose(self, number: int, seed: int) -> Point:
        # Numbers only rise, but a resumed search leaves out those that it has.
        if skipped := number - self._sequence.num_generated:
            self._sequence.fast_forward(skipped)
        pairs = zip(self._dimensions.items(), self._sequence.random(1)[0], strict=True)
        return {name: dimension.at_quantile(float(share)) for (name, dimension), share in pairs}

    def tell(self, trial: Trial, frozen: FrozenTrial) -> None:
        return


class OptunaSampler:
    """Any of Optuna's samplers, through ask and tell.

    Most of them learn from complete trials alone, and would return to where trials are pruned or
    fail. So a pruned trial is told with its last score, and a failed one as the worst of all.
    """

    def __init__(self, make: MakeSampler, space: Space, measures: list[str]) -> None:
        self._make, self._measures = make, measures
        self._distributions = {name: d.distribution for name, d in space.dimensions.items()}
        self._study = optuna.create_study(
            directions=["minimize"] * len(measures), sampler=optuna.samplers.RandomSampler()
        )
        self._asked: dict[int, optuna.Trial] = {}
        self._failed: list[tuple[Trial, FrozenTrial]] = []
        self._scores: list[list[float]] = []
        self._has_begun = self._is_exhausted = False

    def propose(self, number: int, seed: int) -> Point | None:
        if not self._has_begun:
            self._study.sampler, self._has_begun = self._make(self._study.trials), True
        if passed_over := self._asked.pop(number, None):
            self._close(passed_over, None)
        if self._is_exhausted:
            return None
        self._asked[number] = self._study.ask(self._distributions)
        return self._asked[number].params

    def tell(self, trial: Trial, frozen: FrozenTrial) -> None:
        if trial.status == "failed":
            self._failed.append((trial, frozen))
        elif trial.status != "running":
            self._scores.append([trial.curve[-1].validation[name] for name in self._measures])
            self._add(trial, frozen, self._scores[-1])
        while self._failed and self._scores:
            worst = np.max(self._scores, axis=0)
            margin = np.ptp(self._scores, axis=0) / 10 + 1e-3 * abs(worst) + 1e-9
            self._add(*self._failed.pop(0), (worst + margin).tolist())

    def _add(self, trial: Trial, frozen: FrozenTrial, values: list[float]) -> None:
        asked = self._asked.pop(trial.number, None)
        if asked and trial.point.items() <= asked.params.items():
            self._close(asked, values)
            return
        if asked:
            self._close(asked, None)
        self._study.add_trial(
            optuna.trial.create_trial(
                params=frozen.params, distributions=self._distributions, values=values
            )
        )

    def _close(self, asked: optuna.Trial, values: list[float] | None) -> None:
        try:
            self._study.tell(asked, values, None if values else TrialState.FAIL)
        except RuntimeError as error:
            # A sampler that has run out calls `Study.stop`, which works only inside `optimize`.
            if "Study.stop" not in str(error):
                raise
            self._is_exhausted = True


def cma_es(seed: int) -> MakeSampler:
    """CMA-ES (Hansen, 2016) for numbers, and TPE for choices. A resumed search starts warm."""

    def make(earlier: list[FrozenTrial]) -> optuna.samplers.BaseSampler:
        with warnings.catch_warnings(action="ignore"):  # the warm start is called experimental
            return optuna.samplers.CmaEsSampler(
                seed=seed + len(earlier),
                independent_sampler=optuna.samplers.TPESampler(seed=seed + len(earlier)),
                warn_independent_sampling=False,
                source_trials=[*map(_of_numbers, earlier)]
                if len(earlier) >= MIN_WARM_START
                else None,
            )

    return make


def _of_numbers(trial: FrozenTrial) -> FrozenTrial:
    is_choice = optuna.distributions.CategoricalDistribution
    kept = {n: d for n, d in trial.distributions.items() if not isinstance(d, is_choice)}
    params = {name: trial.params[name] for name in kept}
    return optuna.trial.create_trial(params=params, distributions=kept, values=trial.values)


def gaussian_process(seed: int, random_trials: int) -> MakeSampler:
    """Bayesian optimisation by the logarithm of the expected improvement."""

    def make(earlier: list[FrozenTrial]) -> optuna.samplers.BaseSampler:
        with warnings.catch_warnings(action="ignore"):
            return optuna.samplers.GPSampler(
                seed=seed + len(earlier), n_startup_trials=random_trials
            )

    return make
