"""Following a cluster's nodes during a sweep: counting them, checking new ones, and waiting."""

import time
from collections.abc import Callable

from wattsweep.results.checkpoints import Storage
from wattsweep.runner import preflight
from wattsweep.runner.coordination.capacity import Capacity, Shape
from wattsweep.runner.progress import LAUNCHED
from wattsweep.scoring.study import counted
from wattsweep.sweep.plan import Plan
from wattsweep_envs.support.errors import InputError

MAX_WAIT_S = 30 * 60
"""With nothing to run on for this long, no node is coming."""


class NodeWatch:
    """Refuses at once what is wrong with the nodes that are up.

    A Ray that the driver started is this one machine, which needs no check and cannot grow.
    `storage` is what the nodes must share, if anything.
    """

    def __init__(
        self, plan: Plan, storage: Storage | None, say: Callable[[str], None], *, is_own_ray: bool
    ) -> None:
        self._plan, self._storage, self._say = plan, storage, say
        self._is_own_ray = is_own_ray
        self._needs = {c.label: preflight.largest_shape(c) for c in plan.contenders}
        self._inspections: list[preflight.Inspection] = []
        self._said_slots = 0
        self._said_lacking: set[Shape] = set()
        self._running_at = time.monotonic()
        nodes = preflight.worker_nodes()
        if is_own_ray or (nodes and not preflight.has_autoscaler()):
            preflight.check_resources(plan)
        preflight.check_nodes(storage, [] if is_own_ray else nodes)
        self._seen = {node["NodeID"] for node in nodes}
        self._passed = set(self._seen)
        self._count(nodes)

    def has_passed(self, node_id: str) -> bool:
        return node_id in self._passed

    def refresh(self, *, is_stalled: bool) -> None:
        """Raises if a new node fails its check, or if no trial has run for too long."""
        if self._is_own_ray:
            return
        nodes = preflight.worker_nodes()
        if new := [node for node in nodes if node["NodeID"] not in self._seen]:
            self._seen |= {node["NodeID"] for node in new}
            self._inspections.append(preflight.Inspection(self._storage, new))
        for inspection in [each for each in self._inspections if each.is_ready]:
            self._inspections.remove(inspection)
            if problems := inspection.problems():
                raise InputError("\n".join([*problems, "Then resume the sweep: no trial is lost."]))
            self._passed |= inspection.node_ids
        self._count(nodes)
        if not (is_stalled and self._said_lacking):
            self._running_at = time.monotonic()
        elif time.monotonic() - self._running_at > MAX_WAIT_S:
            raise InputError(
                f"no node with {_described(self._said_lacking)} came in {MAX_WAIT_S // 60} "
                "minutes. See `ray status` for what the autoscaler can add, or start such a node. "
                "Then resume the sweep."
            )

    def _count(self, nodes: list[preflight.Node]) -> None:
        resources = [node["Resources"] for node in nodes]
        self.capacity = Capacity(resources, can_grow=not self._is_own_ray)
        passed = Capacity([node["Resources"] for node in nodes if self.has_passed(node["NodeID"])])
        slots = max(passed.slots(shape._replace(helpers=0)) for shape in self._needs.values())
        if slots and slots != self._said_slots:
            self._say(f"{LAUNCHED} {counted(slots, 'trial')} at a time")
        lacking = {shape for shape in self._needs.values() if not self.capacity.slots(shape)}
        if lacking - self._said_lacking:
            self._say(
                f"Waiting for a node with {_described(lacking)}. "
                "The cluster's autoscaler, if it has one, is being asked."
            )
        self._said_slots, self._said_lacking = slots, lacking


def _described(shapes: set[Shape]) -> str:
    return ", and one with ".join(
        f"{shape.all_cpus:g} CPU(s)" + (f" and {shape.gpus:g} GPU(s)" if shape.gpus else "")
        for shape in sorted(shapes)
    )
