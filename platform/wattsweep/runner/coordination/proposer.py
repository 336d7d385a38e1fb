"""One contender's search: which point of its space each trial tries."""

import copy
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from wattsweep.results.records import Status, Trial
from wattsweep.runner.coordination import samplers
from wattsweep.runner.coordination.journal import JournalStudy
from wattsweep.runner.coordination.pruning import REDUCTION, Halving, rungs_of
from wattsweep.runner.coordination.tpe import MIN_SCORED, Tpe
from wattsweep.runner.searcher import TuneSearcher
from wattsweep.sweep.plan import Contender, Plan
from wattsweep.sweep.samplers import check_given, is_optuna_sampler
from wattsweep.sweep.space import Point
from wattsweep.sweep.spec import MAX_TRIALS

__all__ = ["REDUCTION", "Proposer", "proposers_of"]

MAX_RANDOM_TRIALS = 10
"""A model starts with a third of its trials at random, and at most Optuna's default number."""
WAVES = 4
"""However many cores there are, at most a quarter of a search that learns runs at once."""
MIN_CONCURRENT = 4
"""A search of fewer trials learns too little to be worth waiting for."""
REDRAWS, REDRAWS_A_COORDINATE = 64, 8
"""A point that was tried has one coordinate drawn again and, if that is not enough, ever more."""

_BLIND = ("random", "grid", "qmc")
_STATES: dict[Status, TrialState] = {
    "running": TrialState.RUNNING,
    "complete": TrialState.COMPLETE,
    "pruned": TrialState.PRUNED,
    "failed": TrialState.FAIL,
}


def proposers_of(
    contenders: Sequence[Contender],
    plan: Plan,
    journal: optuna.storages.BaseStorage,
    given: Mapping[str, Any],
) -> list[Proposer]:
    """`given` has the user's sampler objects. They keep state, so later searches get copies."""
    objects, used = [], set()
    for contender in contenders:
        own = given.get(name := contender.entry.sampler)
        objects.append(copy.deepcopy(own) if name in used else own)
        used.add(name)
    return [Proposer(c, plan, journal, own) for c, own in zip(contenders, objects, strict=True)]


class Proposer:
    """`given` is the user's own sampler, which decides every trial after those of `start_from`."""

    def __init__(
        self,
        contender: Contender,
        plan: Plan,
        storage: optuna.storages.BaseStorage,
        given: Any = None,
    ) -> None:
        self.contender, self._plan, self._given = contender, plan, given
        entry, self._space = contender.entry, contender.space
        self._trials = entry.trials or MAX_TRIALS
        self._random_trials = min(MAX_RANDOM_TRIALS, max(MIN_SCORED, self._trials // 3))
        self._distributions = {n: d.distribution for n, d in self._space.dimensions.items()}
        self._journal = JournalStudy(storage, contender.key, len(plan.measures))
        is_covered = entry.sampler == "grid" or self._space.size <= (entry.trials or 0)
        self._is_enumerated = is_covered and (given is None or not self._distributions)
        self._learns = not self._is_enumerated and entry.sampler not in _BLIND
        self._starts = [contender.defaults | point for point in contender.starting_points]
        self._defaults_at = len(self._starts) if self._learns and given is None else None
        self._tried: set[frozenset[tuple[str, Any]]] = set()
        self._earlier: set[frozenset[tuple[str, Any]]] | None = None
        self._sampler = None if self._is_enumerated else self._new_sampler()
        self.halving = Halving(rungs_of(contender.agent.rounds, entry.grace) if entry.prune else [])

    @property
    def max_concurrent(self) -> int:
        """How many of its trials may run at once."""
        usual = max(MIN_CONCURRENT, self._random_trials, math.ceil(self._trials / WAVES))
        return self.contender.entry.concurrent or (usual if self._learns else self._trials)

    def propose(self, number: int) -> Point | None:
        """None if there is nothing to try until another trial has ended, or nothing at all."""
        seed = self._seed(number)
        while self._starts:
            start = self._starts.pop(0)
            wanted = {n: c for n, c in self._filled(start, seed).items() if n in start}
            if not any(wanted.items() <= tried for tried in self._tried):
                return self._filled(start, seed)
        if self._is_enumerated:
            return next(self._untried, None)
        if self._given is not None:
            return self._asked_of_user(number, seed)
        check_given([self.contender], ())
        if number == self._defaults_at:
            known = self.contender.defaults
        else:
            known = (self._sampler and self._sampler.propose(number, seed)) or {}
        return self._untried_near(self._filled(known, seed), seed)

    def tell(self, trial: Trial) -> None:
        """Take note of a trial that has started, gone further, or ended."""
        self._tried.add(frozenset(trial.point.items()))
        if self._sampler:
            self._sampler.tell(trial, self._frozen(trial, self._padded(trial)))
        if trial.status != "running":
            self._journal.add(trial.number, self._frozen(trial, trial.point))

    def _new_sampler(self) -> samplers.Sampler | None:
        name, space, measures = self.contender.entry.sampler, self._space, self._plan.measures
        if is_optuna_sampler(self._given):
            return samplers.OptunaSampler(lambda earlier: self._given, space, measures)
        if self._given is not None:
            return TuneSearcher(self._given, space, f"agents.{self.contender.entry_label}.sampler")
        if name == "tpe":
            return Tpe(self._distributions, len(measures), self._random_trials)
        if name == "qmc":
            return samplers.Sobol(space, self._seed(name))
        if name == "cmaes":
            return samplers.OptunaSampler(samplers.cma_es(self._seed(name)), space, measures)
        if name == "gp":
            make = samplers.gaussian_process(self._seed(name), self._random_trials)
            return samplers.OptunaSampler(make, space, measures)
        return None

    def _seed(self, purpose: int | str) -> int:
        """By a trial's number, so that a resumed search and an ablation's rows draw the same."""
        return self._plan.seeds(f"sample {self.contender.entry_label} {purpose}", 1)[0]

    def _asked_of_user(self, number: int, seed: int) -> Point | None:
        """A seeded sampler starts afresh when a sweep goes on, so its repeats are passed over."""
        assert self._sampler is not None
        if self._earlier is None:
            self._earlier = set(self._tried)
        while (known := self._sampler.propose(number, seed)) is not None:
            point = self._filled(known, seed)
            if (key := frozenset(point.items())) not in self._earlier:
                return point
            self._earlier.remove(key)
        return None

    def _untried_near(self, point: Point, seed: int) -> Point | None:
        """A point's seeds are always the same, so training it again would teach nothing."""
        for attempt in range(REDRAWS):
            if frozenset(point.items()) not in self._tried:
                return point
            count = min(len(point), 1 + attempt // REDRAWS_A_COORDINATE)
            kept = random.Random(seed + attempt).sample(sorted(point), len(point) - count)
            point = self._filled({name: point[name] for name in kept}, seed + attempt + 1)
        return next(self._untried, None) if self._space.size <= 2 * MAX_TRIALS else point

    @cached_property
    def _untried(self) -> Iterator[Point]:
        points = self._space.grid()
        # Shuffled, so that a budget which ends early has still seen all of the space.
        random.Random(self._plan.spec.seed).shuffle(points)
        return (point for point in points if frozenset(point.items()) not in self._tried)

    def _filled(self, known: Point, seed: int) -> Point:
        """The point with these coordinates, and the others at random."""
        sampler = optuna.samplers.RandomSampler(seed)
        return self._space.completed(known, lambda name: self._drawn(name, sampler))

    def _padded(self, trial: Trial) -> Point:
        """With the coordinates that do not apply drawn at random, which favours no value."""
        if not (lacking := [name for name in self._distributions if name not in trial.point]):
            return trial.point
        sampler = optuna.samplers.RandomSampler(self._seed(f"padding {trial.number}"))
        return trial.point | {name: self._drawn(name, sampler) for name in lacking}

    def _drawn(self, name: str, sampler: optuna.samplers.RandomSampler) -> Any:
        if (distribution := self._distributions[name]).single():
            return self._space.dimensions[name].extremes[0]
        # A random sampler looks at neither a study nor a trial.
        return sampler.sample_independent(None, None, name, distribution)  # type: ignore[arg-type]

    def _frozen(self, trial: Trial, point: Point) -> FrozenTrial:
        at_rungs = [
            trial.curve[rung - 1] for rung in self.halving.rungs if rung <= len(trial.curve)
        ]
        scores = trial.curve[-1].validation if trial.status == "complete" else None
        return FrozenTrial(
            number=trial.number + 1,  # the sampler takes number 0 for the trial that it proposes
            trial_id=trial.number + 1,
            state=_STATES[trial.status],
            value=None,
            values=[scores[name] for name in self._plan.measures] if scores else None,
            datetime_start=datetime.fromtimestamp(trial.started),
            datetime_complete=datetime.fromtimestamp(trial.ended) if trial.ended else None,
            params=point,
            distributions={name: self._distributions[name] for name in point},
            user_attrs={},
            system_attrs={},
            # Optuna counts in whole steps, so a trial reports the percentage of its budget.
            intermediate_values={round(100 * r.fraction): r.validation["bill"] for r in at_rungs},
        )
