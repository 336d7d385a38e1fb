"""A bundle from a model that was trained elsewhere, on one of our environments."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from onnx import TensorProto

from wattsweep.api.foreign_models import ForeignModel, convert
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_agents.interface.registry import IMPORTED
from wattsweep_agents.onnx_models.embedding import EmbeddingGraph
from wattsweep_agents.onnx_models.policy import OnnxPolicy
from wattsweep_agents.onnx_models.session import open_session
from wattsweep_envs.environments.env import BatteryEnv
from wattsweep_envs.environments.vector_env import BatteryVectorEnv
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.views.task import Task
from wattsweep_envs.views.view import View

SAMPLES = 256
"""The model and its graph are compared on this many of the environment's observations."""
TOLERANCE = 1e-3
MOST_DIFFERING = 0.02
"""Rounding may decide between two discrete actions that are nearly as good."""

_ALTERING = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    gymnasium.vector.VectorObservationWrapper,
    gymnasium.vector.VectorActionWrapper,
)


def import_policy(model: Any, env: Any, to: str | Path) -> Path:
    """Write a bundle from a model that was trained elsewhere, and return its folder.

    The bundle records the times that `env` holds, so that no sweep scores the policy on them.

    Args:
        model: A Stable-Baselines3 model, a torch module, or the path of an ONNX file. It maps a
            batch of observations to their actions. For discrete actions it may give a score for
            each instead, of which the highest is taken. Of several outputs, the first counts.
        env: The wattsweep environment that it was trained on, which gives its features, its
            actions and its training times. It may be a vector of them. The statistics of
            Stable-Baselines3's `VecNormalize` become part of the policy.
        to: A new or empty folder.
    """
    directory = Path(to)
    if directory.exists() and not (directory.is_dir() and not any(directory.iterdir())):
        raise InputError(f"{directory} holds other files. Give a new or empty folder.")
    envs, normaliser = _unwrapped(env, model)
    view, scenario = envs[0].view, envs[0].scenario
    graph = EmbeddingGraph(view, envs[0].task.plant)
    observations, inputs = _sample(envs[0].task), graph.observation()
    if normaliser is not None:
        mean, variance = normaliser.obs_rms.mean, normaliser.obs_rms.var
        scaled = graph.op(
            "Div", graph.op("Sub", inputs, mean), np.sqrt(variance + normaliser.epsilon)
        )
        inputs = graph.op("Clip", scaled, -float(normaliser.clip_obs), float(normaliser.clip_obs))
        observations = normaliser.normalize_obs(observations)
    foreign = convert(model, observations)
    level = _level(graph, graph.embed(foreign.onnx, inputs), _checked(foreign, observations, view))
    policy = OnnxPolicy.from_graph(graph, level)

    seen = sorted({int(row) for one in envs for rows in scenario.blocks(one.split) for row in rows})
    splits = replace(scenario.splits, blocks=scenario.splits.blocks | {"train": (np.array(seen),)})
    trained = {"model": foreign.description, "params": view.model_dump(mode="json")}
    with tempfile.TemporaryDirectory(prefix="wattsweep-") as scratch:
        write_bundle(Path(scratch), policy, IMPORTED, replace(scenario, splits=splits), trained)
        try:
            shutil.copytree(scratch, directory, dirs_exist_ok=True, copy_function=shutil.copyfile)
        except OSError as error:
            raise InputError(f"{directory} cannot be written: {error}.") from None
    return directory


def _unwrapped(env: Any, model: Any) -> tuple[list[BatteryEnv | BatteryVectorEnv], Any]:
    """Our environments within `env`, and the `VecNormalize` through which the model saw them."""
    normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
    found, waiting = [], [env]
    while waiting:
        layer = waiting.pop()
        if isinstance(layer, BatteryEnv | BatteryVectorEnv):
            found.append(layer)
        elif isinstance(layer, _ALTERING):
            raise InputError(
                f"env is wrapped in {type(layer).__name__}, which changes what the model sees or "
                "does. Make that a part of the model, and give the environment without it."
            )
        elif inner := vars(layer).get("venv") if hasattr(layer, "__dict__") else None:
            normaliser = layer if "norm_obs" in vars(layer) else normaliser
            waiting.append(inner)
        elif hasattr(layer, "envs") or hasattr(layer, "env"):
            waiting += layer.envs if hasattr(layer, "envs") else [layer.env]
        else:
            raise InputError(
                f"env is a {type(layer).__name__}. Give one wattsweep environment like those that "
                "the model was trained on, as gymnasium.make('wattsweep/Battery-v1', ...) makes it."
            )
    kinds = [(one.view, one.scenario.fingerprint) for one in found]
    if any(kind != kinds[0] for kind in kinds):
        raise InputError("env holds different scenarios or views, and a bundle records one.")
    return found, normaliser if normaliser is not None and normaliser.norm_obs else None


def _sample(task: Task) -> np.ndarray:
    random = np.random.default_rng(0)
    observations: np.ndarray = task.features[random.choice(task.rows, SAMPLES)]
    if task.soc_column is not None:
        observations[:, task.soc_column] = random.uniform(
            task.plant.soc_min, task.plant.soc_max, SAMPLES
        )
    return observations


def _checked(foreign: ForeignModel, observations: np.ndarray, view: View) -> int:
    """How many numbers the model gives for an observation, once they are known to be actions."""
    answers = [_run(foreign, observations[:count]) for count in (1, SAMPLES)]
    outputs, levels = answers[1], view.action_levels
    width = outputs.size // SAMPLES
    if outputs.shape[:1] != (SAMPLES,) or width not in (1, levels):
        wanted = f"one of {levels} actions, or a score for each" if levels else "one level"
        raise InputError(
            f"the model answers {SAMPLES} observations with the shape {list(outputs.shape)}, but "
            f"for each env takes {wanted}. Give the environment that it was trained on."
        )
    if not np.isfinite(outputs).all():
        raise InputError("the model gives NaN or infinity for some of env's observations.")
    if levels and width == 1 and not np.isin(outputs, np.arange(levels)).all():
        raise InputError(
            f"the model gives actions from {outputs.min():g} to {outputs.max():g}, but env takes "
            f"the whole numbers from 0 to {levels - 1}. Give the environment that it was "
            "trained on."
        )
    if foreign.answer is None:
        return width
    for answer in answers:
        own = foreign.answer(observations[: len(answer)]).reshape(answer.shape)
        differing = ~np.isclose(answer, own, TOLERANCE, TOLERANCE).reshape(len(own), -1).all(axis=1)
        if differing.mean() > MOST_DIFFERING:
            raise InputError(
                "the model does not export: its graph gives other actions than it does. It must "
                "not draw at random, keep a state, or choose by `if` or NumPy on a tensor's values."
            )
    return width


def _run(foreign: ForeignModel, observations: np.ndarray) -> np.ndarray:
    try:
        session = open_session(foreign.onnx.SerializeToString())
        (given,) = session.get_inputs()
        values = observations.astype(np.float64 if "double" in given.type else np.float32)
        return np.asarray(session.run(None, {given.name: values})[0], dtype=float)
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise InputError(
            f"the model does not run on {len(observations)} observation(s) of env's "
            f"{observations.shape[1]} features ({' '.join(str(error).split())}). It must take "
            "one input, of the shape [batch, features] for any size of batch."
        ) from None


def _level(graph: EmbeddingGraph, output: str, width: int) -> str:
    """The action level from −1 to 1, from a level, an action's number or each action's score."""
    values = graph.op(
        "Reshape", graph.op("Cast", output, to=TensorProto.FLOAT), np.array([-1, width])
    )
    if not graph.view.action_levels:
        return values
    if width == 1:
        return graph.op("Gather", graph.view.levels, graph.op("Cast", values, to=TensorProto.INT64))
    return graph.op("Gather", graph.view.levels, graph.op("ArgMax", values, axis=1))
