"""A slot's side of Tune. A worker imports this, and nothing of the driver's."""

import pickle
from typing import Any

import ray
from ray import tune

from wattsweep.runner.training.messages import Order
from wattsweep.runner.training.payload import Payload
from wattsweep.runner.training.worker import TrialWorker
from wattsweep_mlflow.garbage import collect_seldom


class TrialTrainable(tune.Trainable):
    """An actor that runs one trial after another, and so imports and compiles only once."""

    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory:
        return tune.PlacementGroupFactory(config["bundles"])

    def setup(self, config: dict[str, Any], payload: bytes = b"") -> None:
        collect_seldom()
        self._payload: Payload = pickle.loads(payload)
        self._order: Order | None = None
        self._worker: TrialWorker | None = None

    def take(self, order: str) -> None:
        """Say what the next `step` does. Nobody waits for this call, so it must not fail."""
        self._order = Order.model_validate_json(order)

    def step(self) -> dict[str, Any]:
        if self._order is None:
            return {"node": ray.get_runtime_context().get_node_id()}
        if self._order.assignment:
            self.cleanup()
            self._worker = TrialWorker(self._order.assignment, self._payload)
        assert self._worker is not None
        return {"report": self._worker.advance(self._order).model_dump_json()}

    def cleanup(self) -> None:
        if self._worker:
            self._worker.close()
