"""A slot's side of Tune. A worker imports this, and nothing of the driver's."""

import gc
import pickle
from dataclasses import replace
from typing import Any

import ray
from ray import tune

from wattsweep.runner.training.messages import Order
from wattsweep.runner.training.slot import Slot
from wattsweep_mlflow.garbage import collect_seldom


class TrialTrainable(tune.Trainable):
    """An actor that runs one trial after another, and so imports and compiles only once."""

    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory:
        return tune.PlacementGroupFactory(config["bundles"])

    def setup(self, config: dict[str, Any], **sent: Any) -> None:
        """It is sent the pickled `payload`, and in `data` a reference to each scenario's file."""
        collect_seldom()
        payload, data = pickle.loads(sent["payload"]), sent["data"]
        self._slot = Slot(replace(payload, read_data=lambda name: ray.get(data[name])))
        self._order: Order | None = None
        gc.freeze()  # what is imported stays, so freeing a scenario need not search it

    def take(self, order: Order) -> None:
        """Say what the next `step` does. Nobody waits for this call, so it must not fail."""
        self._order = order

    def step(self) -> dict[str, Any]:
        if self._order is None:
            return {"node": ray.get_runtime_context().get_node_id()}
        # As bytes, which Tune neither searches for metrics nor copies.
        return {"answer": pickle.dumps(self._slot.obey(self._order))}

    def cleanup(self) -> None:
        self._slot.close()
