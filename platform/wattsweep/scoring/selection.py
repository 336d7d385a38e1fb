"""Every choice among trials. Trials hold validation scores only, so no choice can see a test."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from statistics import fmean

import numpy as np

from wattsweep.results.records import Trial
from wattsweep.sweep.space import label


def best_configurations(search: Iterable[Trial], count: int) -> list[Trial]:
    """The best trials that ran to the end, each with different parameters."""
    complete = [trial for trial in search if trial.status == "complete"]
    distinct: dict[str, Trial] = {}
    for trial in sorted(complete, key=lambda trial: (trial.validation_bill, trial.number)):
        distinct.setdefault(label(trial.params), trial)
    return list(distinct.values())[:count]


def chosen_finalists(finalists: Iterable[Trial]) -> list[Trial]:
    """The retrained seeds of the best configuration. One that failed on fewer seeds comes first."""
    complete = [t for t in finalists if t.status == "complete" and not t.passed_over]
    complete.sort(key=lambda trial: (trial.number, trial.id))
    groups = [list(group) for _, group in groupby(complete, key=lambda trial: trial.number)]
    return min(groups, key=lambda group: (-len(group), mean_validation_bill(group)), default=[])


def mean_validation_bill(trials: Iterable[Trial]) -> float:
    return fmean(trial.validation_bill for trial in trials)


def seed_to_export(seeds: Sequence[Trial]) -> int:
    return min(range(len(seeds)), key=lambda index: seeds[index].validation_bill)


def pareto_set(search: Iterable[Trial], measures: Sequence[str]) -> list[Trial]:
    """The trials that no other matches or beats in every measure, cheapest first."""

    def costs(trial: Trial) -> tuple[float, ...]:
        return tuple(trial.curve[-1].validation[name] for name in measures)

    front: list[Trial] = []
    # In this order, a trial can only be dominated by one before it.
    for trial in sorted((trial for trial in search if trial.status == "complete"), key=costs):
        if not any(np.less_equal(costs(other), costs(trial)).all() for other in front):
            front.append(trial)
    return front
