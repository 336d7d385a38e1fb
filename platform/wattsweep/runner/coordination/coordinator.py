"""Deciding which trial runs next, and recording what comes back.

The results folder is the only state. A resumed sweep and a trial whose worker died take the
same path: the trial is handed out again, and its worker finds the checkpoint.
"""

import time
import zipfile
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from wattsweep.results.checkpoints import Storage, checkpoint_name
from wattsweep.results.files import write_atomically
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Status, Trial
from wattsweep.runner.coordination.campaign import Campaign
from wattsweep.runner.coordination.capacity import Capacity, Shape
from wattsweep.runner.coordination.journal import new_journal
from wattsweep.runner.coordination.open_searches import OpenSearches
from wattsweep.runner.coordination.proposer import proposers_of
from wattsweep.runner.coordination.shared import SharedCampaign
from wattsweep.runner.training.messages import Assignment, Report
from wattsweep.scoring.shared_trials import SharedTrials

MAX_LOST_WORKERS = 3
"""A trial that loses more workers than this, with no new round between, is what kills them."""
SAVE_AFTER_S = 3.0
"""A running trial's record may be this far behind, so that a short trial is written only once."""


class Coordinator:
    """`slots` is the number of CPUs to reckon with until `resize` says more."""

    def __init__(
        self, folder: SweepFolder, storage: Storage, slots: int, on_change: Callable[[Trial], None]
    ) -> None:
        self._folder, self._storage, self._on_change = folder, storage, on_change
        self._is_storage_elsewhere = not storage.is_at(folder.checkpoints)
        self._waiting: dict[Shape, deque[Trial]] = defaultdict(deque)
        self._out: dict[str, Trial] = {}
        self._unsaved: dict[str, tuple[float, Trial]] = {}
        self._lost_workers: Counter[str] = Counter()
        earlier = folder.trials()
        for trial in earlier:
            # Without its checkpoint such a trial has no policy, but its seed gives the same again.
            is_kept = trial.stage != "search" and trial.status == "complete"
            if is_kept and not zipfile.is_zipfile(folder.checkpoints / checkpoint_name(trial.id)):
                trial.status, trial.ended = "running", None
        self._campaign_of = self._start_campaigns()
        self._campaigns = list(dict.fromkeys(self._campaign_of.values()))
        self._open = OpenSearches(self._campaigns, is_shared=folder.plan.is_shared)
        self.resize(Capacity([{"CPU": slots}]))
        own_trials = defaultdict(list)
        for trial in earlier:
            own_trials[self._campaign_of.get(trial.contender)].append(trial)
        for campaign in self._campaigns:
            self._queue(campaign.adopt(own_trials[campaign]))
            self._open.recount(campaign)

    @property
    def is_idle(self) -> bool:
        """With no trial out, no `demand` means that the sweep is over."""
        return not self._out

    @property
    def demand(self) -> Counter[Shape]:
        """How many trials could start now."""
        waiting = Counter({shape: len(trials) for shape, trials in self._waiting.items()})
        return waiting + self._open.demand

    def resize(self, capacity: Capacity) -> None:
        """Share the cluster, as it now is, among the agents that share the sweep's minutes."""
        sharing = [campaign for campaign in self._campaigns if campaign.is_on_the_clock]
        shapes = Counter(campaign.shape for campaign in sharing)
        for campaign in sharing:
            own = campaign.shape
            rivals = sum(count * capacity.crowding(own, other) for other, count in shapes.items())
            campaign.share_slots(max(1, capacity.slots(own)) / rivals)
            self._open.recount(campaign)

    def next_assignment(self, shape: Shape | None = None) -> Assignment | None:
        """A trial for a worker of this shape, or of any. A search trial is drawn only now."""
        while (trial := self._next_waiting(shape)) is None:
            if (campaign := self._open.next_for(shape)) is None:
                return None
            self._queue(campaign.next_search_trials())
            self._open.recount(campaign)
        if not trial.curve:
            trial.started = time.time()
        self._out[trial.id] = trial
        self._save_later(trial)
        return self._campaign_of[trial.contender].assignment(trial)

    def cutoffs(self, trial_id: str) -> dict[int, float]:
        return self._campaign_of[self._out[trial_id].contender].cutoffs

    def receive(self, trial_id: str, report: Report) -> bool:
        """Record a worker's report, and say whether the trial is over."""
        if report.storage_error:
            raise OSError(f"a worker cannot use {self._storage.shown}: {report.storage_error}")
        trial = self._out[trial_id]
        campaign, may_go_on = self._campaign_of[trial.contender], True
        # After a restore, the worker repeats rounds that are already recorded.
        fresh = report.curve[len(trial.curve) :]
        for new_round in fresh:
            trial.curve.append(new_round)
            if trial.stage == "search":
                # Only the last round can prune: the worker has passed earlier rungs by cutoff.
                may_go_on = campaign.passes(trial)
        if report.error:
            trial.error, trial.traceback = report.error, report.traceback
            return self._finish(trial, "failed")
        if not may_go_on:
            return self._finish(trial, "pruned")
        if len(report.curve) == campaign.contender.agent.rounds:
            return self._finish(trial, "complete")
        if fresh:
            self._lost_workers.pop(trial_id, None)
            self._save_later(trial)
            if trial.stage == "search":
                campaign.tell(trial)
        return False

    def worker_lost(self, trial_id: str, reason: str) -> None:
        self._lost_workers[trial_id] += 1
        if self._lost_workers[trial_id] <= MAX_LOST_WORKERS:
            self._queue([self._out.pop(trial_id)])
            return
        trial = self._out[trial_id]
        trial.error = f"its worker died {self._lost_workers[trial_id]} times; is memory short?"
        trial.traceback = reason
        self._finish(trial, "failed")

    def save_running(self, behind_by_s: float = SAVE_AFTER_S) -> None:
        """Write the records of unfinished trials that have been out of date for this long."""
        latest = time.monotonic() - behind_by_s
        while self._unsaved:
            since, oldest = next(iter(self._unsaved.values()))
            if since > latest:
                return
            self._save(oldest)

    def _start_campaigns(self) -> dict[str, Campaign]:
        """Each contender's campaign. In a shared search, one serves all of an agent's scenarios."""
        plan, journal = self._folder.plan, new_journal(self._folder.journal)
        given = self._folder.samplers
        if not plan.is_shared:
            searches = proposers_of(plan.contenders, plan, journal, given)
            return {s.contender.key: Campaign(s.contender, plan, s) for s in searches}
        shared, campaigns = SharedTrials(plan, self._folder.sites), dict[str, Campaign]()
        by_label = defaultdict(list)
        for contender in plan.contenders:
            by_label[contender.label].append(contender)
        wholes = [replace(own[0], key=label) for label, own in by_label.items()]
        for search in proposers_of(wholes, plan, journal, given):
            own = by_label[search.contender.label]
            campaign = SharedCampaign(own, plan, search, shared, self._on_change, self._pass_over)
            campaigns |= {contender.key: campaign for contender in own}
        return campaigns

    def _pass_over(self, trial_id: str, has_lost: bool) -> None:
        self._save(self._folder.trial(trial_id).model_copy(update={"passed_over": has_lost}))

    def _queue(self, trials: Iterable[Trial]) -> None:
        for trial in trials:
            self._waiting[self._campaign_of[trial.contender].shape_of(trial)].append(trial)

    def _next_waiting(self, shape: Shape | None) -> Trial | None:
        queues = (trials for each, trials in self._waiting.items() if shape in (None, each))
        return next((trials.popleft() for trials in queues if trials), None)

    def _finish(self, trial: Trial, status: Status) -> bool:
        name, campaign = checkpoint_name(trial.id), self._campaign_of[trial.contender]
        content = self._storage.read(name) if self._is_storage_elsewhere else None
        if content is not None:
            write_atomically(self._folder.checkpoints / name, content)
        self._unsaved.pop(trial.id, None)
        trial.status, trial.ended = status, time.time()
        campaign.close_accounts(trial)
        self._save(trial)
        del self._out[trial.id]
        self._queue(campaign.finish(trial))
        self._open.recount(campaign)
        if content is not None:
            self._storage.delete(name)
        return True

    def _save_later(self, trial: Trial) -> None:
        self._unsaved.setdefault(trial.id, (time.monotonic(), trial))

    def _save(self, trial: Trial) -> None:
        self._folder.save_trial(trial)
        self._unsaved.pop(trial.id, None)
        self._on_change(trial)
