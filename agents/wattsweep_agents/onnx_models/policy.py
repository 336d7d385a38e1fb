"""The policy of every table and network: an ONNX graph, run by onnxruntime."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.onnx_models.session import open_session
from wattsweep_agents.onnx_models.tensors import INPUT, MODE_OUTPUT, OUTPUT, WANTED
from wattsweep_envs.plant.commands import MODES, Command
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.operation import AtAnyCharge, Commander
from wattsweep_envs.simulation.rollout import holding_power
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.views.features import SOC, feature_matrix, find_feature
from wattsweep_envs.views.plugins import feature_origins, require_features
from wattsweep_envs.views.supplied import NO_CAP_KW, peak_columns

if TYPE_CHECKING:
    from wattsweep_agents.onnx_models.graph import PolicyGraph

MODEL_FILE = "policy.onnx"
_ROWS_A_BATCH = 2048

Supply = Callable[[Ints, Floats, Floats], Mapping[str, Floats]]
Attachments = Mapping[str, Callable[[Path], object]]


@dataclass(frozen=True, eq=False)
class OnnxPolicy(CausalPolicy):
    """A policy that is one ONNX graph, from unscaled features to kW or a command."""

    kind = "onnx"

    model: bytes
    """The serialised graph."""
    inputs: tuple[str, ...]
    """The names of the features that it takes, in order."""
    attachments: Attachments = field(default_factory=dict)
    """Writers of further files for people to read, by file name."""

    @classmethod
    def from_graph(
        cls, graph: "PolicyGraph", level: str | Command, attachments: Attachments | None = None
    ) -> Self:
        """Finish a graph, and make a policy of it.

        Args:
            graph: One that has all its nodes.
            level: The name of the output that holds the action, or a command made of nodes.
            attachments: Writers of further files for the bundle, by file name.
        """
        model = graph.finish(level) if isinstance(level, str) else graph.finish_command(level)
        return cls(model, graph.inputs, attachments or {})

    @property
    def history_hours(self) -> float:
        return max(find_feature(name).history_hours for name in self.inputs)

    @cached_property
    def _session(self) -> Any:
        return open_session(self.model)

    @cached_property
    def command_fields(self) -> list[str]:
        """Those that its graph gives. An older graph lacks the newer fields, which keep their
        defaults, and one that was trained for set-points gives only kW."""
        return [out.name for out in self._session.get_outputs() if out.name in Command._fields]

    @property
    def gives_commands(self) -> bool:
        return bool(self.command_fields)

    def power_kw(self, features: np.ndarray) -> Floats:
        """The request for each row of float32 features, which are in the order of `inputs`."""
        return np.asarray(self._session.run([OUTPUT], {INPUT: features})[0][:, 0], dtype=float)

    def commander(self, timeline: Timeline, plant: Plant) -> Commander:
        if not self.gives_commands:
            observe = self._observer(timeline, plant)
            return holding_power(lambda rows, soc: self.power_kw(observe(rows, soc)))
        is_batched = any(out.name.startswith(WANTED) for out in self._session.get_outputs())
        if is_batched and not plant.has_demand_charge:
            return self._at_any_charge(timeline, plant)

        def supply(rows: Ints, soc: Floats, peaks_kw: Floats) -> Mapping[str, Floats]:
            return peak_columns(timeline, plant, rows, peaks_kw) if plant.has_demand_charge else {}

        return self.supplied_commander(timeline, plant, supply)

    def supplied_commander(self, timeline: Timeline, plant: Plant, supply: Supply) -> Commander:
        """`supply` gives the features that the timeline cannot."""
        observe = self._observer(timeline, plant)

        def command(rows: Ints, soc: Floats, peaks_kw: Floats) -> Command:
            features = observe(rows, soc)
            for name, values in supply(rows, soc, peaks_kw).items():
                if name in self.inputs:
                    features[:, self.inputs.index(name)] = values
            return self._command(self._session.run(self.command_fields, {INPUT: features}))

        return command

    def _at_any_charge(self, timeline: Timeline, plant: Plant) -> Commander:
        matrix = feature_matrix(self.inputs, timeline, plant)
        names = [WANTED + name for name in self.command_fields]

        def commands(rows: Ints) -> Command:
            batches = np.split(rows, range(_ROWS_A_BATCH, len(rows), _ROWS_A_BATCH))
            outputs = [self._session.run(names, {INPUT: matrix[batch]}) for batch in batches]
            return self._command(np.concatenate(outputs, axis=1))

        return AtAnyCharge(commands)

    def _command(self, outputs: Iterable[np.ndarray]) -> Command:
        # A graph's features are finite, so a huge cap stands for none.
        fields = (np.where(out[:, 0] > NO_CAP_KW / 2, np.inf, out[:, 0]) for out in outputs)
        return Command(**dict(zip(self.command_fields, fields, strict=True)))

    def _observer(self, timeline: Timeline, plant: Plant) -> Callable[[Ints, Floats], np.ndarray]:
        matrix = feature_matrix(self.inputs, timeline, plant)
        soc_column = self.inputs.index(SOC) if SOC in self.inputs else None

        def observe(rows: Ints, soc: Floats) -> np.ndarray:
            features: np.ndarray = matrix[rows]
            if soc_column is not None:
                features[:, soc_column] = soc
            return features

        return observe

    def write(self, directory: Path) -> dict[str, Any]:
        (directory / MODEL_FILE).write_bytes(self.model)
        for name, write in self.attachments.items():
            write(directory / name)
        features = {name: find_feature(name) for name in self.inputs}
        origins = feature_origins(self.inputs)
        command = {
            "outputs": [*self.command_fields, MODE_OUTPUT],
            "modes": list(MODES),
            "timing": "In the inputs, a measurement of this interval is that of the last one that "
            "is over. Prices and the calendar are those of the interval that is commanded.",
        }
        return {
            "model": {"file": MODEL_FILE, "input": INPUT, "output": OUTPUT, "type": "float32"},
            "inputs": [
                {"name": name, "unit": feature.unit, "computed_as": feature.description}
                for name, feature in features.items()
            ],
            "output": {"unit": "kW", "meaning": "Power at the terminals, positive when charging."},
            **({"registered_features": origins} if origins else {}),
            **({"command": command} if self.gives_commands else {}),
        }

    @classmethod
    def read(cls, directory: Path, manifest: dict[str, Any]) -> Self:
        require_features(manifest.get("registered_features", {}), f"the policy in {directory}")
        inputs = tuple(item["name"] for item in manifest["inputs"])
        policy = cls((directory / MODEL_FILE).read_bytes(), inputs)
        try:
            policy.power_kw(np.zeros((1, len(inputs)), np.float32))
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise InputError(
                f"{directory / MODEL_FILE} does not run ({error}). Export the policy again."
            ) from None
        return policy
