"""The trials of a shared search.

Each is kept as ordinary trials with one number, one for each scenario. Those are its parts.
"""

import itertools
import random
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Round, Status, Trial
from wattsweep.sweep.plan import Contender, Plan


class SharedTrial(Trial):
    """A whole trial, with a round for each scenario that it has passed. It is never stored."""


class SharedTrials:
    """Puts the parts of each shared trial together, as they come."""

    def __init__(self, plan: Plan, sites: Mapping[str, str]) -> None:
        self._labels = {contender.key: contender.label for contender in plan.contenders}
        place = {name: index for index, name in enumerate(_in_turn(plan, sites))}
        self.order: dict[str, list[Contender]] = defaultdict(list)
        """For an agent, the tuning scenarios in the order in which its trials meet them."""
        tuning = (contender for contender in plan.contenders if contender.scenario in place)
        for contender in sorted(tuning, key=lambda contender: place[contender.scenario]):
            self.order[contender.label].append(contender)
        self._parts: dict[tuple[str, int], dict[str, Trial]] = defaultdict(dict)

    def enter(self, part: Trial) -> None:
        last_round_only = part.model_copy(update={"curve": part.curve[-1:]})
        self._parts[self._labels[part.contender], part.number][part.contender] = last_round_only

    def forget(self, whole: Trial) -> None:
        del self._parts[whole.contender, whole.number]

    def wholes(self, trials: Iterable[Trial]) -> list[SharedTrial]:
        """Enter the parts among these trials, and return the trials that they belong to."""
        one_of_each = {}
        for part in (trial for trial in trials if trial.stage == "search"):
            self.enter(part)
            one_of_each[self._labels[part.contender], part.number] = part
        return [self.whole(one_of_each[key]) for key in sorted(one_of_each)]

    def whole(self, part: Trial) -> SharedTrial:
        label = self._labels[part.contender]
        order, parts = self.order[label], self._parts[label, part.number]
        in_order = (parts.get(contender.key) for contender in order)
        scored = [one for one in itertools.takewhile(_is_scored, in_order) if one]
        status = _status({one.status for one in parts.values()}, len(scored) == len(order))
        last = max(parts.values(), key=lambda one: one.ended or 0)
        return SharedTrial(
            id=f"{label}-{part.number:03d}",
            contender=label,
            stage="search",
            number=part.number,
            point=part.point,
            params=order[0].space.params_at(part.point),
            seeds=part.seeds,
            started=min(one.started for one in parts.values()),
            ended=None if status == "running" else last.ended,
            status=status,
            curve=_curve([one.curve[-1] for one in scored], len(order)),
            error=next((f"{one.id}: {one.error}" for one in parts.values() if one.error), None),
            width=last.width,
        )


def with_shared_trials(folder: SweepFolder) -> list[Trial]:
    """The stored trials and, for a shared search, the whole trials that they are parts of."""
    trials = folder.trials()
    if not folder.plan.is_shared:
        return trials
    return [*trials, *SharedTrials(folder.plan, folder.sites).wholes(trials)]


def shared_choice(finalists: Iterable[Trial]) -> int | None:
    """The number of the best configuration. One that failed less often comes first."""
    by_number = defaultdict(list)
    for trial in finalists:
        if trial.status == "complete":
            by_number[trial.number].append(trial.curve[-1])

    def rank(number: int) -> tuple[int, float, int]:
        return -len(by_number[number]), -_mean_share(by_number[number]), number

    return min(by_number, key=rank, default=None)


def _in_turn(plan: Plan, sites: Mapping[str, str]) -> list[str]:
    """Shuffled, and one from each site in turn, so that the first few stand for all of them."""
    by_site = defaultdict(list)
    for name in random.Random(plan.spec.seed).sample(plan.tuned_on, len(plan.tuned_on)):
        by_site[sites[name]].append(name)
    return [name for turn in itertools.zip_longest(*by_site.values()) for name in turn if name]


def _is_scored(part: Trial | None) -> bool:
    return part is not None and part.status in ("complete", "pruned")


def _status(of_parts: set[Status], has_all: bool) -> Status:
    precedence: tuple[Status, ...] = ("running", "failed", "pruned")
    otherwise: Status = "complete" if has_all else "running"
    return next((status for status in precedence if status in of_parts), otherwise)


def _mean_share(rounds: Sequence[Round]) -> float:
    """A scenario with nothing to save has no share, and is left out."""
    shares = [one.validation["saving_share"] for one in rounds if "saving_share" in one.validation]
    return fmean(shares) if shares else 0.0


def _curve(ends: Sequence[Round], scenarios: int) -> list[Round]:
    """Running totals and means over the scenarios' last rounds.

    A search minimises `bill`. Here that is on a scale which all scenarios have in common: 0 is the
    optimal bill and 1 the idle one.
    """
    curve: list[Round] = []
    steps, seconds, cpu_seconds, counted, total_share = 0, 0.0, 0.0, 0, 0.0
    for end in ends:
        steps, seconds = steps + end.steps, seconds + end.seconds
        cpu_seconds += end.cpu_seconds
        counted += "saving_share" in end.validation
        total_share += end.validation.get("saving_share", 0.0)
        share = total_share / max(1, counted)
        curve.append(
            Round(
                fraction=(len(curve) + 1) / scenarios,
                time=end.time,
                steps=steps,
                seconds=seconds,
                cpu_seconds=cpu_seconds,
                validation={"bill": 1 - share, "saving_share": share},
                training={},
            )
        )
    return curve
