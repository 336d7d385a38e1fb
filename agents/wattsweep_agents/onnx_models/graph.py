"""Building the one ONNX graph that takes a policy from unscaled features to kW and a command."""

from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from wattsweep_agents.onnx_models.nodes import Node
from wattsweep_agents.onnx_models.tensors import INPUT, MODE_OUTPUT, OUTPUT, WANTED
from wattsweep_envs.plant.commands import LEVELS, Command, mode_index
from wattsweep_envs.plant.inverter import within_levels_kw
from wattsweep_envs.plant.physics import UNLIMITED_KW, Plant
from wattsweep_envs.plant.sending import as_sent
from wattsweep_envs.support.arithmetic import Value, at_least, at_most, clip
from wattsweep_envs.support.jit import interpreted
from wattsweep_envs.views.actions import command_for, request_kw, under_cap
from wattsweep_envs.views.features import SOC
from wattsweep_envs.views.supplied import Guidance
from wattsweep_envs.views.view import View

OPSET, IR_VERSION = 17, 8  # old enough for the runtimes on small controllers

_BALANCING = "balancing_power"
_ACTION_INPUTS = {"absolute": (), "offset": (SOC, _BALANCING), "anchored": (_BALANCING,)}

Operand = str | float | np.ndarray


class PolicyGraph:
    """Start from `observation()`, add nodes with `op`, and end with `finish(level)`.

    Args:
        view: What the policy observes, and what its action level means.
        plant: That of the scenario which it is trained on. With `control`, the graph also gives
            a command.
    """

    def __init__(self, view: View, plant: Plant) -> None:
        self.view, self.plant = view, plant
        needed = (
            (SOC, _BALANCING) if plant.takes_commands else _ACTION_INPUTS.get(view.action_mode, ())
        )
        self.inputs = tuple(dict.fromkeys(view.observation + needed))
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []

    def op(self, kind: str, *operands: Operand, **attributes: Any) -> str:
        """Add a node and name its output. Floats become float32 constants, integers int64.

        Args:
            kind: An ONNX operator, such as `MatMul`.
            *operands: The names of earlier outputs, or numbers and arrays.
            **attributes: The operator's attributes, such as `axis`.
        """
        inputs = [item if isinstance(item, str) else self._constant(item) for item in operands]
        output = f"{kind.lower()}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, inputs, [output], **attributes))
        return output

    def columns(self, *names: str) -> str:
        """The named features, with shape [batch, len(names)]. One that is new becomes an input."""
        self.inputs = tuple(dict.fromkeys(self.inputs + names))
        return self.op("Gather", INPUT, np.array([self.inputs.index(n) for n in names]), axis=1)

    def observation(self) -> str:
        """The view's features, unscaled and in order, with shape [batch, features]."""
        return self.columns(*self.view.observation)

    def node(self, output: str) -> Node:
        """An output of shape [batch, 1], to compute with as if it were an array."""
        return Node(output, self.op)

    def feature(self, name: str) -> Node:
        """The feature called `name`, as a node."""
        return self.node(self.columns(name))

    def finish(self, level: str) -> bytes:
        """Apply the action mode to a level of shape [batch, 1], and serialise the model.

        Args:
            level: The name of the output that holds the action, which is clipped to −1 to 1.
        """
        plant, actions = self.plant, self.view.action_map(self.plant)
        soc, balancing_kw = (
            self.feature(name) if name in self.inputs else 0.0 for name in (SOC, _BALANCING)
        )
        with interpreted():
            action = (clip(self.node(level), -1.0, 1.0), soc, balancing_kw)
            if plant.takes_commands:
                return self.finish_command(command_for(actions, plant, *action, self._guidance()))
            return self._serialise({OUTPUT: self._rated(request_kw(actions, plant, *action))})

    def under_cap(self, command: Command) -> Command:
        """The command as training carries it out, which under a demand charge is with a cap."""
        with interpreted():
            return under_cap(self.plant, command, self.feature(SOC), self._guidance())

    def _guidance(self) -> Guidance:
        """Inputs where the policy has a plan or a cap, and otherwise what stands for none."""
        given = Guidance(*Command()[:4], peak_floor=0.0, import_cap=UNLIMITED_KW)
        names: tuple[str, ...] = ("peak_floor", "import_cap") * self.plant.has_demand_charge
        if self.view.action_mode in ("correction", "cap") and getattr(self.view, "guide", None):
            names = (*Guidance._fields[:4], *names)
        return given._replace(**{name: self.feature(name) for name in names})

    def finish_command(self, command: Command, *, at_any_charge: bool = False) -> bytes:
        """Serialise a model whose command is made of nodes and numbers.

        `at_any_charge` says that the command does not depend on the SoC. The model then also
        gives it as it is, so that many intervals can be asked for at once.
        """
        soc = self.feature(SOC)
        is_priced = self.plant.has_negative_prices and self.plant.curtail_at_negative_price
        sell = self.feature("sell_price") if is_priced else 0.0
        with interpreted():
            sent = as_sent(self.plant, command, soc, sell)
            outputs = {
                OUTPUT: self._rated(self._expected_kw(sent, soc)),
                **sent._asdict(),
                MODE_OUTPUT: mode_index(self.plant, sent, soc),
            }
        if at_any_charge:
            outputs |= {WANTED + name: value for name, value in command._asdict().items()}
        zeros = soc * 0.0
        return self._serialise(
            {k: v if isinstance(v, Node) else zeros + v for k, v in outputs.items()}
        )

    def _expected_kw(self, command: Command, soc: Node) -> Value:
        """What the command comes to at the load in the features, with linear losses."""
        plant, follow_kw = self.plant, self.feature(_BALANCING)
        kw_per_soc = plant.capacity_kwh / plant.step_hours

        def reaching_kw(level: Value) -> Value:
            change_kw = (clip(level, plant.soc_min, plant.soc_max) - soc) * kw_per_soc
            gain_kw = at_least(change_kw, 0.0) / plant.charge_efficiency
            return gain_kw + at_most(change_kw, 0.0) * plant.discharge_efficiency

        to_level_kw = command._replace(**{n: reaching_kw(getattr(command, n)) for n in LEVELS})
        return at_most(within_levels_kw(follow_kw, to_level_kw), follow_kw + command.import_cap_kw)

    def _rated(self, power_kw: Value) -> Value:
        return clip(power_kw, -self.plant.discharge_kw, self.plant.charge_kw)

    def _serialise(self, outputs: dict[str, Node]) -> bytes:
        named = [
            helper.make_node("Identity", [node.name], [name]) for name, node in outputs.items()
        ]
        graph = helper.make_graph(
            [*self._nodes, *named],
            "policy",
            [helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, ["batch", len(self.inputs)])],
            [helper.make_tensor_value_info(n, TensorProto.FLOAT, ["batch", 1]) for n in outputs],
            self._constants,
        )
        opsets = [helper.make_opsetid("", OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION)
        return bytes(model.SerializeToString())

    def _constant(self, value: float | np.ndarray) -> str:
        array = np.asarray(value)
        array = array.astype(np.int64 if array.dtype.kind in "iu" else np.float32)
        self._constants.append(numpy_helper.from_array(array, f"constant_{len(self._constants)}"))
        return str(self._constants[-1].name)
