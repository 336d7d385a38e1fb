"""Models from other libraries, as ONNX. Only a torch module makes this import torch."""

import io
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import version_converter

from wattsweep_agents.onnx_models.graph import OPSET
from wattsweep_envs.support.errors import InputError


class ForeignModel(NamedTuple):
    onnx: onnx.ModelProto
    description: str
    answer: Callable[[np.ndarray], np.ndarray] | None = None
    """What the original gives for observations, unless it is ONNX already."""


def convert(model: Any, observations: np.ndarray) -> ForeignModel:
    if isinstance(model, str | os.PathLike):
        return ForeignModel(_read(Path(model)), Path(model).name)
    import torch

    network = getattr(model, "policy", model) if hasattr(model, "predict") else model
    if not isinstance(network, torch.nn.Module):
        raise InputError(
            f"model is a {type(model).__name__}. Give a Stable-Baselines3 model, a torch module "
            "or the path of an ONNX file."
        )
    # Stable-Baselines3's policies draw their actions unless they are told not to.
    is_baselines = hasattr(network, "predict") and hasattr(network, "observation_space")
    options = {"deterministic": True} if is_baselines else {}
    like = next(network.parameters(), torch.empty(0))

    class Actions(torch.nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.network = network

        def forward(self, batch: torch.Tensor) -> Any:
            outputs = self.network(batch.to(like), **options)
            return outputs[0] if isinstance(outputs, tuple | list) else outputs

    def answer(batch: np.ndarray) -> np.ndarray:
        with _evaluating(network), torch.no_grad():
            return np.asarray(Actions()(torch.tensor(batch)).numpy(force=True), dtype=float)

    try:
        answer(observations)
    except Exception as error:  # a user's module may raise anything
        raise InputError(
            f"the model gives no tensor of actions for a batch of env's {observations.shape[1]} "
            f"features ({_cause(error)}). Give the environment that it was trained on."
        ) from error
    with _evaluating(network):
        exported = _export(Actions().eval(), torch.tensor(observations[:2]))
    return ForeignModel(exported, f"{type(model).__module__}.{type(model).__name__}", answer)


def _export(module: Any, example: Any) -> onnx.ModelProto:
    import torch

    file: Any = io.BytesIO()
    try:
        # Tracing needs no further package. What its warnings are about is checked afterwards.
        with warnings.catch_warnings(action="ignore"), torch.no_grad():
            torch.onnx.export(
                module,
                (example,),
                file,
                input_names=["observations"],
                dynamic_axes={"observations": {0: "batch"}},
                opset_version=OPSET,
                dynamo=False,
            )
    except Exception as error:  # torch's errors share no narrower base
        raise InputError(
            f"the model does not export to ONNX ({_cause(error)}). Replace that step, or export "
            "the model yourself and give the file."
        ) from error
    return onnx.load_from_string(file.getvalue())


def _read(path: Path) -> onnx.ModelProto:
    try:
        model = onnx.load(path, format="protobuf")
        version = max(one.version for one in model.opset_import if one.domain in ("", "ai.onnx"))
        model = version_converter.convert_version(model, OPSET) if version < OPSET else model
    except Exception as error:  # protobuf's and onnx's errors share no narrower base
        hint = " Load a Stable-Baselines3 model, as with PPO.load, and give that."
        raise InputError(
            f"{path} cannot be read as ONNX ({_cause(error)})." + hint * (path.suffix == ".zip")
        ) from None
    # A model that was exported for one observation at a time mostly runs on any number.
    weights = {tensor.name for tensor in model.graph.initializer}
    for given in (one for one in model.graph.input if one.name not in weights):
        for batch in given.type.tensor_type.shape.dim[:1]:
            batch.dim_param = "batch"
    for output in model.graph.output:
        output.type.tensor_type.ClearField("shape")
    del model.graph.value_info[:]
    return model


@contextmanager
def _evaluating(network: Any) -> Iterator[None]:
    """Without dropout and the like, and leaving the user's module as it was."""
    modes = {module: module.training for module in network.modules()}
    network.eval()
    try:
        yield
    finally:
        for module, mode in modes.items():
            module.training = mode


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:300]}"
