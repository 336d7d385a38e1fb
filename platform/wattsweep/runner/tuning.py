"""The one Ray Tuner that all agents share, as a thin shell round the `Dispatcher`.

Each of Tune's trials is a slot, which runs any number of the sweep's trials.
"""

import logging
import pickle
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ray
from ray import tune
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from wattsweep.runner.coordination.capacity import Shape
from wattsweep.runner.coordination.dispatcher import Dispatcher
from wattsweep.runner.halt import Halt
from wattsweep.runner.nodes import NodeWatch
from wattsweep.runner.trainable import TrialTrainable
from wattsweep.runner.training.messages import Order
from wattsweep.runner.training.payload import Payload
from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.variables import seen_by_python

_TUNE_SETTINGS = {
    # The results folder holds the state and the logs, so Tune's own would be wasted work.
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_AUTO_INIT": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    # Tune reads this once, so the dispatcher does the limiting: a cluster's size may change.
    "TUNE_MAX_PENDING_TRIALS_PG": "1000000",
}
RECOUNT_EVERY_S = 2.0


class _Link:
    """What Tune's hooks share. Tune pickles its hooks, but is never asked to restore them."""

    def __init__(self, dispatcher: Dispatcher, halt: Halt) -> None:
        self.dispatcher, self.halt = dispatcher, halt

    @property
    def is_over(self) -> bool:
        return self.halt.is_set or self.dispatcher.is_done

    def __getstate__(self) -> dict[str, Any]:
        return {}

    @contextmanager
    def halting_on_errors(self) -> Iterator[None]:
        """Tune would take an error in a hook for the failure of a trial."""
        try:
            yield
        except (OSError, InputError) as error:
            self.halt.because_of(error)


class _Searcher(Searcher):
    def __init__(self, link: _Link) -> None:
        super().__init__()
        self._link = link

    def suggest(self, trial_id: str) -> dict[str, Any] | str | None:  # type: ignore[override]
        if self._link.is_over:
            return Searcher.FINISHED
        shape: Shape | None = self._link.dispatcher.open_slot(trial_id)
        return None if shape is None else {"bundles": shape.bundles}

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        """The scheduler has already seen every outcome."""

    def save(self, checkpoint_path: str) -> None:
        with open(checkpoint_path, "wb"):  # noqa: PTH123 (Tune then renames the file)
            pass


class _Scheduler(FIFOScheduler):
    def __init__(self, link: _Link, nodes: NodeWatch) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._link, self._nodes = link, nodes
        self._slots: dict[str, Any] = {}
        self._on_unchecked_nodes: dict[str, str] = {}
        self._recount_at = 0.0

    def __getstate__(self) -> dict[str, Any]:
        return {}

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        self._slots[trial.trial_id] = trial

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        if "node" in result:
            self._on_unchecked_nodes[trial.trial_id] = result["node"]
        elif not self._link.halt.is_set:
            with self._link.halting_on_errors():
                answer = pickle.loads(result["answer"])
                if order := self._link.dispatcher.receive(trial.trial_id, answer):
                    _send(order, trial)
                    return self.CONTINUE
        return self.NOOP

    def on_trial_error(self, tune_controller: Any, trial: Any) -> None:
        if self._forget(trial.trial_id) and not self._link.halt.is_set:
            with self._link.halting_on_errors():
                self._link.dispatcher.slot_lost(trial.trial_id, redact(str(trial.get_error())))

    def choose_trial_to_run(self, tune_controller: Any) -> None:
        """Tune calls this at each turn of its loop, and starts pending trials by itself."""
        if not self._link.is_over:
            with self._link.halting_on_errors():
                self._watch_nodes()
                self._tend_slots(tune_controller)
                self._link.dispatcher.coordinator.save_running()

    def _watch_nodes(self) -> None:
        dispatcher = self._link.dispatcher
        if time.monotonic() >= self._recount_at:
            self._recount_at = time.monotonic() + RECOUNT_EVERY_S
            self._nodes.refresh(is_stalled=dispatcher.is_idle)
            dispatcher.resize(self._nodes.capacity)
        for slot, node in list(self._on_unchecked_nodes.items()):
            if self._nodes.has_passed(node):
                del self._on_unchecked_nodes[slot]
                dispatcher.slot_ready(slot)

    def _tend_slots(self, tune_controller: Any) -> None:
        for slot, order in self._link.dispatcher.wake_slots().items():
            _send(order, self._slots[slot])
            # Tune has no public way to go on with a trial that was told to wait.
            tune_controller._tune_controller._execute_action(self._slots[slot], self.CONTINUE)
        for slot in self._link.dispatcher.close_slots():
            tune_controller.stop_trial(self._forget(slot))

    def _forget(self, slot: str) -> Any:
        self._on_unchecked_nodes.pop(slot, None)
        return self._slots.pop(slot, None)


def _send(order: Order, slot: Any) -> None:
    """An actor takes its calls in order, so this arrives before Tune's call of `step`."""
    slot.temporary_state.ray_actor.take.remote(order)


class _Stopper(tune.Stopper):
    def __init__(self, link: _Link) -> None:
        self._link = link

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self._link.is_over


def run_trials(dispatcher: Dispatcher, payload: Payload, halt: Halt, nodes: NodeWatch) -> None:
    link = _Link(dispatcher, halt)
    if link.is_over:
        return
    # At the end, Tune would warn of each trial whose log files it finds missing.
    logging.getLogger("ray.tune.analysis.experiment_analysis").setLevel(logging.ERROR)
    # Ray takes each file only to the nodes that ask for it.
    data = {name: ray.put(payload.read_data(name)) for name in payload.manifest.scenarios}
    # As bytes, because Ray would hand arrays over read-only, and Numba would compile again.
    pickled = ray.cloudpickle.dumps(payload)
    trainable = tune.with_parameters(TrialTrainable, payload=pickled, data=data)
    with (
        seen_by_python(_TUNE_SETTINGS),
        tempfile.TemporaryDirectory(prefix="wattsweep-") as scratch,
    ):
        tune.Tuner(
            trainable,
            tune_config=tune.TuneConfig(
                search_alg=_Searcher(link),
                scheduler=_Scheduler(link, nodes),
                num_samples=-1,
                trial_dirname_creator=lambda trial: str(trial.trial_id),
            ),
            run_config=tune.RunConfig(
                name="tune",
                storage_path=scratch,
                stop=_Stopper(link),
                verbose=0,
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        ).fit()
    with link.halting_on_errors():
        dispatcher.coordinator.save_running(behind_by_s=0)
