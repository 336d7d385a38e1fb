"""Keeping a cluster's slots busy.

A slot is a worker process with the resources of one shape of trial. It runs one trial after
another, so it imports and compiles once, and each trial is drawn at the moment that it starts.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from wattsweep.results.checkpoints import Storage, checkpoint_name
from wattsweep.runner.coordination.capacity import Capacity, Shape
from wattsweep.runner.coordination.coordinator import Coordinator
from wattsweep.runner.coordination.scenario_tasks import ScenarioTasks
from wattsweep.runner.training.messages import REPORT_EVERY_S, Order, Report, TaskResult
from wattsweep_envs.support.errors import InputError

IDLE_S = 30.0
"""Finalists usually follow within this time. After it, unused nodes are let go."""
MIN_EXTRA_SLOTS, MAX_EXTRA_SLOTS = 16, 256
"""An autoscaler is asked to double the cluster, within these bounds, while trials are waiting."""
REPORTS_A_SECOND = 25
"""On a wide cluster, workers report progress less often, so that the driver gets this many."""
FAILED_STARTS_A_SLOT = 4


@dataclass
class _Pool:
    """The slots of one shape, by what they are doing."""

    starting: set[str] = field(default_factory=set)
    idle: set[str] = field(default_factory=set)
    busy: dict[str, str | None] = field(default_factory=dict)
    """The id of each one's trial, or None while it does a scenario's task."""
    last_wanted: float = 0.0


class Dispatcher:
    """Without `tasks` it hands out trials only.

    Where workers share no storage with the driver, their checkpoints travel with the messages, to
    and from `own_storage`.
    """

    def __init__(
        self,
        coordinator: Coordinator,
        capacity: Capacity,
        clock: Callable[[], float] = time.monotonic,
        *,
        tasks: ScenarioTasks | None = None,
        own_storage: Storage | None = None,
    ) -> None:
        self.coordinator, self._clock = coordinator, clock
        self._tasks, self._own_storage = tasks, own_storage
        self._pools: dict[Shape, _Pool] = defaultdict(_Pool)
        self._shapes: dict[str, Shape] = {}
        self._failed_starts = 0
        self.resize(capacity)
        self._score_after_trials()

    @property
    def is_done(self) -> bool:
        return self._tasks.is_done if self._tasks else self._are_trials_over

    @property
    def is_idle(self) -> bool:
        return not any(pool.busy for pool in self._pools.values())

    @property
    def _are_trials_over(self) -> bool:
        return self.coordinator.is_idle and not self.coordinator.demand

    @property
    def _demand(self) -> Counter[Shape]:
        return self.coordinator.demand + (self._tasks.demand if self._tasks else Counter())

    def resize(self, capacity: Capacity) -> None:
        self._capacity = capacity
        self.coordinator.resize(capacity)

    def open_slot(self, slot: str) -> Shape | None:
        """The shape to start a slot of this name with, if another slot is wanted."""
        demand = self._demand
        # The hardest to place come first, or the others would take the CPUs beside the GPUs.
        for shape in sorted(demand, key=self._capacity.slots):
            pool, fitting = self._pools[shape], self._capacity.slots(shape)
            room = max(0, fitting - len(pool.busy) - len(pool.idle))
            if self._capacity.can_grow:
                room += min(max(MIN_EXTRA_SLOTS, fitting), MAX_EXTRA_SLOTS)
            if len(pool.starting) < min(room, demand[shape] - len(pool.idle)):
                pool.starting.add(slot)
                pool.last_wanted, self._shapes[slot] = self._clock(), shape
                return shape
        return None

    def slot_ready(self, slot: str) -> None:
        pool = self._pools[self._shapes[slot]]
        pool.starting.remove(slot)
        pool.idle.add(slot)
        self._failed_starts = 0

    def receive(self, slot: str, report: Report | TaskResult) -> Order | None:
        """What a slot does after its report. Without an order it waits for `wake_slots`."""
        pool = self._pools[self._shapes[slot]]
        trial_id = pool.busy[slot]
        if isinstance(report, TaskResult):
            assert self._tasks is not None
            self._tasks.receive(slot, report)
        else:
            assert trial_id is not None
            if self._own_storage and report.checkpoint:
                self._own_storage.write(checkpoint_name(trial_id), report.checkpoint)
            if not self.coordinator.receive(trial_id, report):
                return self._order(trial_id)
        del pool.busy[slot]
        pool.idle.add(slot)
        self._score_after_trials()
        return self._employ(slot)

    def slot_lost(self, slot: str, reason: str) -> None:
        shape = self._shapes[slot]
        pool = self._pools[shape]
        self._failed_starts += slot in pool.starting
        if trial_id := self._forget(slot):
            self.coordinator.worker_lost(trial_id, reason)
        elif self._tasks:
            self._tasks.slot_lost(slot)
        if self._failed_starts >= FAILED_STARTS_A_SLOT * max(1, self._capacity.slots(shape)):
            cause = reason.strip().rpartition("\n")[2]
            raise InputError(
                f"{self._failed_starts} workers in a row could not start ({cause}). Every node "
                "needs memory for them, and the packages of the sweep's agents."
            )

    def wake_slots(self) -> dict[str, Order]:
        """Orders for those of the idle slots that there is now a trial for."""
        self._score_after_trials()  # the last may have been lost, or never been drawn
        orders = {}
        for pool in self._pools.values():
            while pool.idle and (order := self._employ(slot := next(iter(pool.idle)))):
                orders[slot] = order
        return orders

    def close_slots(self) -> list[str]:
        """Give up the slots that have long had no trial, or that keep other shapes waiting."""
        demand = self._demand
        now, surplus = self._clock(), []
        for shape, pool in self._pools.items():
            if demand[shape]:
                pool.last_wanted = now
            elif demand or now - pool.last_wanted >= IDLE_S:
                surplus += [*pool.starting, *pool.idle]
        for slot in surplus:
            self._forget(slot)
        return surplus

    def _score_after_trials(self) -> None:
        if self._tasks and self._are_trials_over:
            self._tasks.begin_scoring()

    def _employ(self, slot: str) -> Order | None:
        shape, tasks = self._shapes[slot], self._tasks
        pool = self._pools[shape]
        if tasks and tasks.has_work:  # trials wait for the last optimum
            if (task := tasks.next_task(slot)) is None:
                return None
            pool.idle.remove(slot)
            pool.busy[slot] = None
            return Order(task=task)
        if (assignment := self.coordinator.next_assignment(shape)) is None:
            return None
        pool.idle.remove(slot)
        pool.busy[slot] = assignment.trial
        order = self._order(assignment.trial)
        order.assignment = assignment
        order.bills = tasks.bills[assignment.scenario] if tasks else None
        if self._own_storage:
            order.checkpoint = self._own_storage.read(checkpoint_name(assignment.trial))
        return order

    def _order(self, trial_id: str) -> Order:
        busy = sum(len(pool.busy) for pool in self._pools.values())
        return Order(
            cutoffs=self.coordinator.cutoffs(trial_id),
            report_every_s=max(REPORT_EVERY_S, busy / REPORTS_A_SECOND),
        )

    def _forget(self, slot: str) -> str | None:
        """Returns the id of the trial that the slot was running."""
        pool = self._pools[self._shapes.pop(slot)]
        pool.starting.discard(slot)
        pool.idle.discard(slot)
        return pool.busy.pop(slot, None)
