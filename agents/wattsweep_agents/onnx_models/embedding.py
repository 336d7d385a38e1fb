"""A policy graph around a whole ONNX model that was made elsewhere."""

import onnx
from onnx import compose, helper

from wattsweep_agents.onnx_models.graph import OPSET, PolicyGraph
from wattsweep_agents.onnx_models.nodes import Node


class EmbeddingGraph(PolicyGraph):
    def embed(self, model: onnx.ModelProto, values: str) -> str:
        """Feed `values` to a model with one input, and name its first output."""
        self._embedded = compose.add_prefix(model, "model_")
        inner = self._embedded.graph
        weights = {tensor.name for tensor in inner.initializer}
        (given,) = (one for one in inner.input if one.name not in weights)
        cast = helper.make_node("Cast", [values], [given.name], to=given.type.tensor_type.elem_type)
        self._nodes += [cast, *inner.node]
        self._constants += inner.initializer
        return str(inner.output[0].name)

    def _serialise(self, outputs: dict[str, Node]) -> bytes:
        """In the embedded model's operator set. Our own operators mean the same in later ones."""
        model = onnx.load_from_string(super()._serialise(outputs))
        sets = {"": OPSET} | {one.domain: one.version for one in self._embedded.opset_import}
        del model.opset_import[:]
        model.opset_import.extend(helper.make_opsetid(*one) for one in sets.items())
        model.ir_version = max(model.ir_version, self._embedded.ir_version)
        model.functions.extend(self._embedded.functions)
        return bytes(model.SerializeToString())
