"""What would otherwise fail, or wait for ever, after a sweep has been launched."""

import time
import uuid
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from wattsweep.results.checkpoints import Storage
from wattsweep.results.folder import SOURCES, package_versions
from wattsweep.runner.coordination.capacity import Capacity, Shape
from wattsweep.sweep.plan import Contender, Plan
from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.errors import InputError

NODE_TIMEOUT_S = 120
_DRIVER_ONLY = {"mlflow", "optuna"}

Node = dict[str, Any]
"""An entry of `ray.nodes()`."""


def worker_nodes() -> list[Node]:
    return [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]


def has_autoscaler() -> bool:
    """Ray does not say. But its autoscaler needs each node to name its machine or pod."""
    driver: Any = ray._private.worker.global_worker
    nodes = driver.gcs_client.get_all_node_info()
    return any(node.instance_id for node in nodes.values())


def largest_shape(contender: Contender) -> Shape:
    helpers = max(contender.agent.extra_cpus(params) for params in contender.probes())
    return Shape(contender.entry.cpus, contender.entry.gpus, helpers)


def check_resources(plan: Plan) -> int:
    """Refuse a trial that no node can hold, and return how many trials can run at once."""
    capacity = Capacity([node["Resources"] for node in worker_nodes()])
    for contender in plan.contenders:
        shape = largest_shape(contender)
        if not capacity.slots(shape._replace(helpers=0)):
            offered = {f"{n['CPU']:g} CPUs and {n.get('GPU', 0):g} GPUs" for n in capacity.nodes}
            raise InputError(
                f"agents.{contender.label} asks for cpus = {shape.cpus:g} and gpus = "
                f"{shape.gpus:g}, which no node has (nodes: "
                f"{'; '.join(sorted(offered)) or 'none'}). Ask for less, or add such a node."
            )
        if not capacity.slots(shape):
            raise InputError(
                f"agents.{contender.label} needs {shape.all_cpus:g} CPUs a trial with its "
                f"env runners, and Ray has {capacity.cpus:g}. Use fewer."
            )
    return capacity.slots(Shape(cpus_a_slot(plan)))


def cpus_a_slot(plan: Plan) -> float:
    return min(contender.entry.cpus for contender in plan.contenders)


def check_nodes(storage: Storage | None, nodes: list[Node] | None = None) -> None:
    """These nodes, or all, must run this driver's versions, and read and write any storage."""
    if problems := Inspection(storage, worker_nodes() if nodes is None else nodes).problems():
        raise InputError("\n".join(problems))


class Inspection:
    """A check of some nodes, which they carry out while the driver goes on."""

    def __init__(self, storage: Storage | None, nodes: list[Node]) -> None:
        self._storage, self._token = storage, uuid.uuid4().hex
        self._nodes = {node["NodeID"]: node for node in nodes}
        self._deadline = time.monotonic() + NODE_TIMEOUT_S
        if storage:
            _write_token(storage, self._token)
        # Every release has both functions, so a node with another one can still say which it has.
        inspect = ray.remote(num_cpus=0, max_retries=0)(_inspect if storage else package_versions)
        self._calls = {
            node_id: inspect.options(
                scheduling_strategy=NodeAffinitySchedulingStrategy(node_id, soft=False)
            ).remote(*((storage, self._token, node_id) if storage else ()))
            for node_id in self._nodes
        }

    @property
    def node_ids(self) -> set[str]:
        return set(self._nodes)

    @property
    def is_ready(self) -> bool:
        calls = list(self._calls.values())
        _, unanswered = ray.wait(calls, num_returns=len(calls), timeout=0)
        return not unanswered or time.monotonic() >= self._deadline

    def problems(self) -> list[str]:
        """Waits for the answers. A node that has left meanwhile is no problem."""
        found = {node_id: self._problems_of(node_id) for node_id in self._nodes}
        if self._storage:
            self._storage.delete(self._token)
        return [line for node in worker_nodes() for line in found.get(node["NodeID"], [])]

    def _problems_of(self, node_id: str) -> list[str]:
        name = f"node {self._nodes[node_id]['NodeManagerAddress']} ({node_id[:8]})"
        try:
            patience_s = max(0.0, self._deadline - time.monotonic())
            versions = ray.get(self._calls[node_id], timeout=patience_s)
        except ray.exceptions.NodeDiedError, ray.exceptions.TaskUnschedulableError:
            return []
        except ray.exceptions.RayError as error:
            cause = redact(str(error).strip().splitlines()[-1])
            return [f"{name} cannot run wattsweep ({cause}). Install it there."]
        problems = [f"{name} has {mismatch}." for mismatch in _mismatches(versions)]
        if self._storage is None:
            return problems
        if self._storage.read(f"{self._token}-{node_id}") is None:
            return [
                *problems,
                f"{name} does not share {self._storage.shown} with this machine. "
                "Pass --storage with a shared path or an S3 URI, or run the sweep without it.",
            ]
        self._storage.delete(f"{self._token}-{node_id}")
        return problems


def _write_token(storage: Storage, token: str) -> None:
    try:
        storage.write(token, b"")
    except OSError as error:
        raise InputError(
            f"checkpoints cannot be written to {storage.shown}: {redact(str(error))}. "
            "Mend that, or pass another --storage."
        ) from None


def _inspect(storage: Storage, token: str, node_id: str) -> dict[str, str]:
    try:
        if storage.read(token) is not None:
            storage.write(f"{token}-{node_id}", b"")
    except OSError:
        pass  # the driver finds no answer, and says so
    return package_versions()


def _mismatches(theirs: dict[str, str]) -> list[str]:
    def release(name: str, version: str) -> str:
        # CPU and GPU builds of torch may be mixed, and so may Python's patch releases.
        return version.rsplit(".", 1)[0] if name == "python" else version.partition("+")[0]

    own = package_versions()
    # Another version has other sources too, which needs no second line.
    skipped = _DRIVER_ONLY | ({SOURCES} if theirs["wattsweep"] != own["wattsweep"] else set())
    return [
        f"{name} {theirs.get(name)}, and this machine {ours}. Install the same on both"
        for name, ours in own.items()
        if name not in skipped and release(name, theirs.get(name, "")) != release(name, ours)
    ]
