"""One contender's way through a sweep: search trials, then finalists, then folds."""

import itertools
import time
from collections import Counter

from pydantic import ValidationError

from wattsweep.results.records import UNSEARCHED, Stage, Trial
from wattsweep.runner.coordination.capacity import Shape
from wattsweep.runner.coordination.proposer import Proposer
from wattsweep.runner.coordination.time_budget import TimeBudget
from wattsweep.runner.training.messages import Assignment
from wattsweep.scoring.selection import best_configurations, chosen_finalists
from wattsweep.sweep.plan import Contender, Plan
from wattsweep.sweep.space import Point
from wattsweep.sweep.spec import MAX_TRIALS

GIVE_UP_AFTER_FAILURES = 12
"""An agent whose trials have all failed so far gets no more after this many. One that works on
half of its space is that unlucky once in 4,096 sweeps."""


class Campaign:
    def __init__(self, contender: Contender, plan: Plan, search: Proposer) -> None:
        self.contender, self.search, self._plan = contender, search, plan
        entry = contender.entry
        self.shape = Shape(
            entry.cpus, entry.gpus, contender.agent.extra_cpus(contender.probes()[0])
        )
        """What its next search trial is likely to need. Only the drawn parameters can tell."""
        minutes = entry.minutes or plan.spec.minutes
        self._time = TimeBudget(minutes) if minutes else None
        self._limit = entry.trials or MAX_TRIALS
        self._stage: Stage = "search"
        self._ids: set[str] = set()
        self._numbers = itertools.count()
        self._running: Counter[Stage] = Counter()
        self._ended = self._failed = 0
        self._has_no_proposal = False
        self._former_finalists: set[int] = set()
        self._complete: dict[Stage, list[Trial]] = {"search": [], "final": [], "rotation": []}

    @property
    def is_on_the_clock(self) -> bool:
        """Whether it shares the sweep's minutes."""
        return self._time is not None and self.contender.entry.minutes is None

    @property
    def progress(self) -> float:
        """The share of the search budget that is spent or promised."""
        running = self._running["search"]
        by_count = (self._ended + running) / self._limit
        return max(by_count, self._time.share_promised(running) if self._time else 0)

    @property
    def startable(self) -> int:
        """How many search trials could start now."""
        patience = GIVE_UP_AFTER_FAILURES * (1 + self._plan.extensions)
        if (
            self._stage != "search"
            or self._has_no_proposal
            or patience <= self._failed == self._ended
        ):
            return 0
        running = self._running["search"]
        by_count = min(self._limit - self._ended, self.search.max_concurrent) - running
        by_time = self._time.trials_left(running) if self._time else by_count
        return max(0, int(min(by_count, by_time)))

    @property
    def cutoffs(self) -> dict[int, float]:
        """For each rung, the highest validation bill that would pass it now."""
        return self.search.halving.cutoffs

    def share_slots(self, slots: float) -> None:
        """Say how many trials at a time the agent has, on average, for the sweep's minutes."""
        assert self._time is not None
        self._time.width = min(slots, self.search.max_concurrent)

    def adopt(self, trials: list[Trial]) -> list[Trial]:
        """Take over the trials of an earlier run, and return those that are to run now."""
        for trial in trials:
            self._enter(trial)
            if trial.stage == "search":
                for count, point in enumerate(trial.curve, start=1):
                    self.search.halving.passes(count, point.validation["bill"])
            if trial.status != "running":
                self._leave(trial)
        unfinished = [trial for trial in trials if trial.status == "running"]
        self._former_finalists = {trial.number for trial in trials if trial.stage == "final"}
        # Finalists show that the search is over, unless an extension has opened it again.
        is_search_over = bool(self._former_finalists) and not self._plan.extensions
        return unfinished + self._follow_ups(is_search_over=is_search_over)

    def next_search_trials(self) -> list[Trial]:
        """Draw the next configuration, and return what is to run for it."""
        # After a crash, trials that had no record yet leave gaps in the numbers.
        number = next(n for n in self._numbers if self._search_id(n) not in self._ids)
        if (point := self.search.propose(number)) is None:
            self._numbers, self._has_no_proposal = itertools.count(number), True
            return self._follow_ups()
        trial = self._new_trial(number, point)
        self.shape = self.shape_of(trial)
        return [self._enter(trial)]

    def passes(self, trial: Trial) -> bool:
        """Enter the latest round of a search trial, and say whether the trial may go on."""
        return self.search.halving.passes(len(trial.curve), trial.validation_bill)

    def tell(self, trial: Trial) -> None:
        """Let the search know that a trial has gone further."""
        self.search.tell(trial)

    def close_accounts(self, trial: Trial) -> None:
        """Note in a trial that has just ended what a resumed sweep could not work out again."""
        if self._time and self.is_on_the_clock and trial.stage == "search":
            trial.width = self._time.width

    def finish(self, trial: Trial) -> list[Trial]:
        """Take an ended trial's result, and return the trials that were waiting for it."""
        self._leave(trial)
        return self._follow_ups()

    def shape_of(self, trial: Trial) -> Shape:
        agent = self.contender.agent
        try:
            helpers = agent.extra_cpus(agent.Params.model_validate(trial.params))
        except ValidationError:
            helpers = 0
        return self.shape._replace(helpers=helpers)

    def assignment(self, trial: Trial) -> Assignment:
        return Assignment(
            trial=trial.id,
            agent=self.contender.agent_name,
            scenario=self.contender.scenario,
            params=trial.params,
            seeds=trial.seeds,
            rungs=self.search.halving.rungs if trial.stage == "search" else [],
            # Any trial may turn out to be on the Pareto front.
            keeps_policy=trial.stage != "search" or len(self._plan.spec.objectives) > 1,
            bundles=self.shape_of(trial).bundles,
            test_place=trial.test_place,
        )

    def _enter(self, trial: Trial) -> Trial:
        self._ids.add(trial.id)
        self._running[trial.stage] += 1
        if trial.stage == "search" and trial.status == "running":
            self.search.tell(trial)
        return trial

    def _leave(self, trial: Trial) -> None:
        self._running[trial.stage] -= 1
        if trial.status == "complete":
            # Choices rest on the last round, and whole curves would fill the driver's memory.
            self._complete[trial.stage].append(trial.model_copy(update={"curve": trial.curve[-1:]}))
        if trial.stage == "search":
            self.search.tell(trial)
            self._has_no_proposal = False
            self._ended += 1
            self._failed += trial.status == "failed"
            if self._time:
                self._time.charge(trial)

    def _follow_ups(self, *, is_search_over: bool = False) -> list[Trial]:
        """Go on to the next stage, if this one is over."""
        new = []
        is_search_over |= not self._running["search"] and not self.startable
        if self._stage == "search" and is_search_over:
            self._stage = "final"
            new += [self._enter(t) for t in self._finalists() if t.id not in self._ids]
        if self._stage == "final" and not self._running["final"]:
            self._stage = "rotation"
            new += [self._enter(t) for t in self._folds() if t.id not in self._ids]
        return new

    def _finalists(self) -> list[Trial]:
        """Those from before an extension stay, on as many seeds as the new ones."""
        complete = self._complete["search"]
        best = best_configurations(complete, self.contender.entry.finalists)
        former = self._former_finalists - {trial.number for trial in best}
        best += [trial for trial in complete if trial.number in former]
        return [trial for earlier in best for trial in self._final_seeds(earlier)]

    def _folds(self) -> list[Trial]:
        chosen = chosen_finalists(self._complete["final"])
        return self._folds_of(chosen[0], self.contender) if chosen else []

    def _final_seeds(self, earlier: Trial) -> list[Trial]:
        seeds = self._plan.seeds("final", self.contender.entry.final_seeds)
        return [self._again(earlier, "final", index, seed) for index, seed in enumerate(seeds)]

    def _folds_of(self, chosen: Trial, contender: Contender) -> list[Trial]:
        return [
            self._again(chosen, "rotation", place, *self._plan.seeds(f"rotation {place}", 1))
            for place in self._plan.folds(contender)
        ]

    def _new_trial(self, number: int, point: Point) -> Trial:
        return Trial(
            id=self._search_id(number),
            contender=self.contender.key,
            stage="search",
            number=number,
            point=point,
            params=self._plan.params_at(self.contender, point),
            seeds=self._plan.seeds("search", self.contender.entry.seeds),
            started=time.time(),
        )

    def _again(self, earlier: Trial, stage: Stage, index: int, seed: int) -> Trial:
        return Trial(
            id=f"{self._search_id(earlier.number)}-{stage}-{index}",
            contender=self.contender.key,
            stage=stage,
            number=earlier.number,
            point=earlier.point,
            params=earlier.params,
            seeds=[seed],
            test_place=index if stage == "rotation" else None,
            started=time.time(),
        )

    def _search_id(self, number: int) -> str:
        return self.contender.key + ("" if number == UNSEARCHED else f"-{number:03d}")
