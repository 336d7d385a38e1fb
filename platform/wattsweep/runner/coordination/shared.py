"""One agent's way through a sweep with `search: shared`.

The search deals in whole trials, as it does on one scenario. Workers and the results folder see
only their parts, so a trial spreads over the cluster, and resumes, scenario by scenario.
"""

import time
from collections.abc import Callable, Iterable

from wattsweep.results.records import UNSEARCHED, Trial
from wattsweep.runner.coordination.campaign import Campaign
from wattsweep.runner.coordination.proposer import Proposer
from wattsweep.runner.coordination.pruning import Halving, rungs_of
from wattsweep.runner.training.messages import Assignment
from wattsweep.scoring.shared_trials import SharedTrials, shared_choice
from wattsweep.sweep.plan import Contender, Plan


class SharedCampaign(Campaign):
    """`on_change` is told of whole trials. `pass_over` records whether a finalist has lost."""

    def __init__(
        self,
        contenders: list[Contender],
        plan: Plan,
        search: Proposer,
        shared: SharedTrials,
        on_change: Callable[[Trial], None],
        pass_over: Callable[[str, bool], None],
    ) -> None:
        whole = search.contender
        super().__init__(whole, plan, search)
        self._contenders = {contender.key: contender for contender in contenders}
        self._shared, self._on_change, self._pass_over = shared, on_change, pass_over
        self._tuning = shared.order[whole.label]
        rungs = rungs_of(len(self._tuning), whole.entry.grace) if whole.entry.prune else []
        self.search.halving = Halving(rungs)
        self._part_ids: set[str] = set()
        self._is_fixed = whole.space.size == 1

    @property
    def startable(self) -> int:
        """With one configuration there is nothing to search for, so it is a finalist at once."""
        return 0 if self._is_fixed else super().startable

    @property
    def cutoffs(self) -> dict[int, float]:
        return {}

    def share_slots(self, slots: float) -> None:
        assert self._time is not None
        self._time.width = min(slots, self.search.max_concurrent * self._next_rung(0))

    def adopt(self, trials: list[Trial]) -> list[Trial]:
        parts = [trial for trial in trials if trial.stage == "search"]
        self._part_ids = {part.id for part in parts}
        wholes = self._shared.wholes(parts)
        for whole in wholes:
            if whole.status != "running":
                self._shared.forget(whole)
        later = [trial for trial in trials if trial.stage != "search"]
        unfinished = [part for part in parts if part.status == "running"]
        return unfinished + self._in_parts(super().adopt([*wholes, *later]))

    def next_search_trials(self) -> list[Trial]:
        return self._in_parts(super().next_search_trials())

    def passes(self, trial: Trial) -> bool:
        """The part that completes a rung is marked as pruned, on behalf of the whole trial."""
        if len(trial.curve) < self.contender.agent.rounds:
            return True
        passed_before = len(self._shared.whole(trial).curve)
        whole = self._shared.whole(self._note(trial.model_copy(update={"status": "complete"})))
        return len(whole.curve) == passed_before or super().passes(whole)

    def tell(self, trial: Trial) -> None:
        """The search learns nothing from a part that has not ended."""

    def finish(self, trial: Trial) -> list[Trial]:
        if trial.stage != "search":
            return super().finish(trial)
        whole = self._shared.whole(self._note(trial))
        self._on_change(whole)
        if whole.status != "running":
            self._shared.forget(whole)
            return super().finish(whole)
        super().tell(whole)
        return self._in_parts([whole])

    def assignment(self, trial: Trial) -> Assignment:
        own = {"scenario": self._contenders[trial.contender].scenario, "rungs": []}
        return super().assignment(trial).model_copy(update=own)

    def _in_parts(self, trials: Iterable[Trial]) -> list[Trial]:
        """With each whole trial replaced by the parts that it lacks up to its next rung."""
        ready = []
        for trial in trials:
            if trial.stage != "search":
                ready.append(trial)
            elif trial.error is None:
                due = self._tuning[len(trial.curve) : self._next_rung(len(trial.curve))]
                lacking = [one for one in due if self._id_on(one, trial) not in self._part_ids]
                ready += [self._note(self._on(contender, trial)) for contender in lacking]
        return ready

    def _next_rung(self, passed: int) -> int:
        return next(
            (rung for rung in self.search.halving.rungs if rung > passed), len(self._tuning)
        )

    def _note(self, part: Trial) -> Trial:
        self._part_ids.add(part.id)
        self._shared.enter(part)
        return part

    def _finalists(self) -> list[Trial]:
        """On the tuning scenarios. The others wait for the choice, unless there is none to make."""
        if not self._is_fixed:
            return [self._on(one, seed) for seed in super()._finalists() for one in self._tuning]
        seeds = self._final_seeds(self._new_trial(UNSEARCHED, self.contender.space.grid()[0]))
        return [self._on(one, seed) for one in self._contenders.values() for seed in seeds]

    def _folds(self) -> list[Trial]:
        """Choose, and train the choice on the reporting scenarios and on every fold."""
        finalists, tuning = self._complete["final"], {one.key for one in self._tuning}
        number = shared_choice(t for t in finalists if t.contender in tuning or self._is_fixed)
        for trial in finalists:
            if trial.passed_over != (trial.number != number):
                self._pass_over(trial.id, trial.number != number)
        if number is None:
            return []
        chosen = next(trial for trial in finalists if trial.number == number)
        return [
            self._on(contender, trial)
            for contender in self._contenders.values()
            for trial in (*self._final_seeds(chosen), *self._folds_of(chosen, contender))
        ]

    def _on(self, contender: Contender, whole: Trial) -> Trial:
        """The part of a trial on one scenario."""
        params = self._plan.params_at(contender, whole.point)
        own = {"id": self._id_on(contender, whole), "contender": contender.key, "params": params}
        return Trial(**dict(whole) | own | {"curve": [], "started": time.time()})

    def _id_on(self, contender: Contender, whole: Trial) -> str:
        return contender.key + whole.id.removeprefix(self.contender.key)
