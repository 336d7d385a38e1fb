"""Optuna's tree-structured Parzen estimator, at a cost that does not grow with the search.

The method is that of Bergstra et al. (2011).
"""

from collections import deque
from collections.abc import Container
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from wattsweep.results.records import Trial
from wattsweep.sweep.space import Point

MIN_SCORED = 2
"""TPE needs a better trial and a worse one."""
REMEMBERED = 256
"""Ended trials that the model is fitted to: the best, and then the latest."""
BEST_REMEMBERED = 32
"""A few more than the 25 that Optuna takes as the good ones."""
CANDIDATES = 24
"""Optuna's default: a proposal is the most promising of this many draws."""
CANDIDATES_A_FIT = 128
"""Draws are most of a fit's cost. Its many proposals should differ anyway, so each gets fewer."""
ENDED_FOR_EACH_PROPOSAL, MAX_PROPOSALS = 16, 16
"""A fit makes a proposal for each 16 trials that it rests on, since one more would barely tell."""


class Tpe:
    """It leaves the first `random_trials` to chance."""

    def __init__(
        self, distributions: dict[str, BaseDistribution], objectives: int, random_trials: int
    ) -> None:
        self._random_trials = random_trials
        self._space = {n: d for n, d in sorted(distributions.items()) if not d.single()}
        self._evidence = _Evidence()
        self._study = optuna.create_study(
            storage=self._evidence,
            directions=["minimize"] * objectives,
            sampler=optuna.samplers.RandomSampler(),
        )
        self._study.ask()
        self._asking = self._evidence.get_trial(0)
        self._proposals: list[Point] = []

    def tell(self, trial: Trial, frozen: FrozenTrial) -> None:
        """A running trial is judged by the last rung that it has reported, as a pruned one is.

        Poor trials end first, so otherwise a wide search would begin by learning from them alone.
        Before its first rung a trial counts as poor, which keeps the next proposals away from it.
        Optuna would ignore a failed trial, so that is shown as one which never reaches a rung.
        """
        self._evidence.running.pop(frozen.number, None)
        if frozen.state == TrialState.RUNNING:
            frozen.state = TrialState.PRUNED if frozen.intermediate_values else frozen.state
            self._evidence.running[frozen.number] = frozen
        elif frozen.state == TrialState.FAIL:
            frozen.state = TrialState.RUNNING
            self._evidence.failed.append(frozen)
        else:
            self._evidence.add_ended(frozen)

    def propose(self, number: int, seed: int) -> Point:
        if number < self._random_trials or (scored := len(self._evidence.ended)) < MIN_SCORED:
            return {}
        if not self._proposals:
            count = min(MAX_PROPOSALS, max(1, scored // ENDED_FOR_EACH_PROPOSAL))
            draws = count * min(CANDIDATES, CANDIDATES_A_FIT // count)
            sampler = _SeveralAtOnce(seed=seed, n_startup_trials=0, n_ei_candidates=draws)
            sampler.sample_relative(self._study, self._asking, self._space)
            self._proposals = sampler.best_of_groups(count, self._space)
        return self._proposals.pop()


class _SeveralAtOnce(optuna.samplers.TPESampler):
    """Keeps the candidates that Optuna weighs, of which it would use only one."""

    def _compute_acquisition_func(self, samples: dict[str, Any], *models: Any) -> Any:
        self._weighed = (samples, super()._compute_acquisition_func(samples, *models))
        return self._weighed[1]

    def best_of_groups(self, count: int, space: dict[str, BaseDistribution]) -> list[Point]:
        samples, promise = self._weighed
        starts = np.arange(0, len(promise), len(promise) // count)
        return [
            {name: d.to_external_repr(samples[name][index].item()) for name, d in space.items()}
            for index in starts + promise.reshape(count, -1).argmax(axis=1)
        ]


class _Evidence(optuna.storages.InMemoryStorage):
    """Shows the sampler a bounded choice of trials as if they were the whole study."""

    def __init__(self) -> None:
        super().__init__()
        self.ended: list[FrozenTrial] = []
        self.running: dict[int, FrozenTrial] = {}
        self.failed: deque[FrozenTrial] = deque(maxlen=REMEMBERED)

    def add_ended(self, trial: FrozenTrial) -> None:
        self.ended.append(trial)
        if len(self.ended) >= REMEMBERED + BEST_REMEMBERED:
            best = _least_beaten(self.ended)
            others = [kept for kept in self.ended if kept.number not in best]
            forgotten = {old.number for old in others[: len(self.ended) - REMEMBERED]}
            self.ended = [kept for kept in self.ended if kept.number not in forgotten]

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        shown = (*self.ended, *self.failed, *list(self.running.values())[-REMEMBERED:])
        return [trial for trial in shown if states is None or trial.state in states]


def _least_beaten(trials: list[FrozenTrial]) -> set[int]:
    """The numbers of the complete trials that the fewest others beat in every objective."""
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    if not complete:
        return set()
    values = np.array([trial.values for trial in complete])
    beaten_by = (values[:, None] > values[None, :]).all(axis=2).sum(axis=1)
    return {complete[i].number for i in beaten_by.argsort(kind="stable")[:BEST_REMEMBERED]}
