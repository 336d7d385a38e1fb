"""A worker process's side of a slot: it carries out one order after another."""

import traceback

from wattsweep.results.checkpoints import MemoryStorage, checkpoint_name
from wattsweep.runner.training.messages import Order, Report, ScenarioTask, TaskResult
from wattsweep.runner.training.payload import Payload
from wattsweep.runner.training.scenario_work import do_task
from wattsweep.runner.training.worker import TrialWorker
from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.errors import InputError


class Slot:
    def __init__(self, payload: Payload) -> None:
        self._payload = payload
        self._worker: TrialWorker | None = None

    def obey(self, order: Order) -> Report | TaskResult:
        storage = self._payload.storage
        if order.task:
            self.close()
            return self._do(order.task)
        if assignment := order.assignment:
            self.close()
            if order.bills:
                self._payload.validation_bills[assignment.scenario] = order.bills
            if order.checkpoint:
                storage.write(checkpoint_name(assignment.trial), order.checkpoint)
            self._worker = TrialWorker(assignment, self._payload)
        assert self._worker is not None
        report = self._worker.advance(order)
        if isinstance(storage, MemoryStorage):
            # The driver has the one that it sent.
            latest = storage.take_latest()
            report.checkpoint = None if latest is order.checkpoint else latest
        return report

    def close(self) -> None:
        if self._worker:
            self._worker.close()
        self._worker = None

    def _do(self, task: ScenarioTask) -> TaskResult:
        try:
            return TaskResult(files=do_task(task, self._payload))
        except InputError as error:
            return TaskResult(error=redact(str(error)))
        except Exception as error:
            reason = redact(f"{type(error).__name__}: {error}")
            return TaskResult(error=reason, traceback=redact(traceback.format_exc()))
