"""What the modules and names of earlier releases are called now.

Programs and RLlib's pickles use the old ones. Each still works, and warns once.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import FrameType, ModuleType
from typing import Any

_INTO_FOLDERS = {
    "wattsweep_envs": {
        "billing": "clock tariff",
        "environments": "env registration vector_env",
        "plant": "converters equipment physics",
        "scenarios": "scenario scenario_file splits timeline",
        "simulation": "rollout",
        "support": "arrays encoding errors jit spec yaml_file",
        "views": "actions features forecasts rewards task view",
    },
    "wattsweep_envs.series": {
        "common": "findings limits spec trace units words",
        "metered": "counters measured merging quantities records registers rows",
        "modelled": "generation profiles shipped typical weather",
    },
    "wattsweep_agents": {
        "deployment": "bundle deployed",
        "interface": "agent policy registry",
        "rule_based": "rules",
    },
    "wattsweep_agents.rllib": {
        "algorithms": "algorithm ddpg off_policy ppo sac",
        "training": "experience internals learner mlp networks replay sampling scaling",
    },
    "wattsweep.data": {
        "choosing": "assignment",
        "columns": "roles survey zone_guess",
    },
    "wattsweep.farm": {
        "model": "constraints consumption decisions equipment finance grid herd "
        "outcomes pv settings weather",
        "optimisation": "genetic nsga search study",
        "output": "battery plots results scenario tables wording",
        "pv_fitting": "accuracy measurements pv_fit",
    },
    "wattsweep.runner": {
        "coordination": "campaign coordinator",
        "training": "worker",
    },
}
"""By package and by a folder within it: the modules that went there and kept their names."""

MOVED = {
    f"{package}.{module}": f"{package}.{folder}.{module}"
    for package, folders in _INTO_FOLDERS.items()
    for folder, modules in folders.items()
    for module in modules.split()
} | {
    "wattsweep.farm.fields": "wattsweep.farm.model.sections",
    "wattsweep.farm.pick": "wattsweep.farm.optimisation.chosen_design",
    "wattsweep.report.study": "wattsweep.report.agent_trials",
    "wattsweep.results.outputs": "wattsweep.report.outputs",
    "wattsweep.results.twins": "wattsweep.results.redundant_files",
    "wattsweep.runner.search": "wattsweep.runner.coordination.proposer",
    "wattsweep.runner.training.shipment": "wattsweep.runner.training.payload",
    "wattsweep.scoring.examination": "wattsweep.scoring.evaluation",
    "wattsweep.scoring.yardstick": "wattsweep.scoring.scorer",
    "wattsweep_agents.graphs": "wattsweep_agents.onnx_models.graph",
    "wattsweep_agents.guides": "wattsweep_agents.residual",
    "wattsweep_agents.guides.assistance": "wattsweep_agents.residual.policy",
    "wattsweep_agents.onnx_policy": "wattsweep_agents.onnx_models.policy",
    "wattsweep_agents.planners.dynamic": "wattsweep_agents.optimum.dynamic",
    "wattsweep_agents.planners.forecaster": "wattsweep_agents.forecasting.forecaster",
    "wattsweep_agents.planners.linear": "wattsweep_agents.optimum.linear",
    "wattsweep_agents.planners.optimal": "wattsweep_agents.optimum.optimal",
    "wattsweep_agents.planners.predictors": "wattsweep_agents.forecasting.predictors",
    "wattsweep_agents.planners.stages": "wattsweep_agents.forecasting.stages",
    "wattsweep_agents.runtime": "wattsweep_agents.onnx_models.session",
    "wattsweep_agents.tabular.course": "wattsweep_agents.tabular.compiled_task",
    "wattsweep_agents.tabular.draws": "wattsweep_agents.tabular.random_bits",
    "wattsweep_agents.tabular.schedules": "wattsweep_agents.tabular.decay",
    "wattsweep_agents.tabular.states": "wattsweep_agents.tabular.state_space",
    "wattsweep_envs.series.tables": "wattsweep_envs.series.files",
    "wattsweep_envs.series.tables.files": "wattsweep_envs.series.files.formats",
    "wattsweep_envs.series.times.zones": "wattsweep_envs.series.common.zones",
    "wattsweep_envs.simulation.running_on": "wattsweep_envs.simulation.warm_up",
    "wattsweep_mlflow.credentials": "wattsweep_envs.support.credentials",
}
"""A released path, and the path now. A package takes its other modules with it."""

RENAMED = {
    "wattsweep.farm.model.decisions": {"Space": "DesignSpace"},
    "wattsweep.farm.model.weather": {"Weather": "MonthlyWeather"},
    "wattsweep.farm.optimisation.study": {"Study": "DesignStudy"},
    "wattsweep.report.agent_trials": {"Study": "AgentTrials"},
    "wattsweep.results.redundant_files": {"TwinFiles": "RedundantFiles"},
    "wattsweep.runner.coordination.proposer": {"Search": "Proposer"},
    "wattsweep.runner.training.payload": {"Shipment": "Payload"},
    "wattsweep.runner.training.worker": {"Shipment": "Payload"},
    "wattsweep.scoring.evaluation": {"Examination": "Evaluation"},
    "wattsweep.scoring.scorer": {"Yardstick": "Scorer"},
    "wattsweep_agents.residual.policy": {
        "Assistance": "BaseController",
        "AssistedPolicy": "ResidualPolicy",
    },
    "wattsweep_agents.shaving.fitting": {"Rehearsal": "Simulation", "Rehearsed": "SimulationTrace"},
    "wattsweep_agents.tabular.compiled_task": {
        "Course": "CompiledTask",
        "build_course": "compile_task",
    },
    "wattsweep_agents.tabular.decay": {"Schedule": "DecaySchedule"},
    "wattsweep_agents.tabular.state_space": {"Axis": "FeatureBins"},
    "wattsweep_envs.scenarios.splits": {"Deal": "Splits", "deal": "split_blocks"},
    "wattsweep_envs.series.files.cells": {"Grid": "CellGrid"},
    "wattsweep_envs.simulation.foresight": {
        "Worth": "ValueFunction",
        "worth_before": "value_before",
    },
    "wattsweep_envs.simulation.warm_up": {"run_on": "with_warm_up", "RUN_IN_DAYS": "WARM_UP_DAYS"},
}
"""By a module's path now: a released name, and its name now."""


@cache
def warn_once(released: str, now: str) -> None:
    """Point at the line of the user's program that has the old name."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (frame.f_code.co_filename == __file__ or _is_import(frame)):
        level += "_bootstrap" not in frame.f_code.co_filename  # `warn` skips these by itself
        frame = frame.f_back
    warnings.warn(f"{released} is now {now}.", DeprecationWarning, stacklevel=level)


def _is_import(frame: FrameType) -> bool:
    return "importlib" in frame.f_globals.get("__name__", "")


def renamed_names(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module in `RENAMED`. One that moved gets it from its old path."""

    def find(name: str) -> Any:
        if name not in RENAMED[module]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        now = RENAMED[module][name]
        warn_once(name, f"{module}.{now}")
        return getattr(sys.modules[module], now)

    return find


class RenamedAttribute:
    """Stands in a class under the released name of an attribute or a method."""

    def __init__(self, now: str) -> None:
        self._now = now

    def __set_name__(self, owner: type, name: str) -> None:
        self._names = f"{owner.__name__}.{name}", f"{owner.__name__}.{self._now}"

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return self
        warn_once(*self._names)
        return getattr(instance, self._now)


class ReleasedPaths(MetaPathFinder, Loader):
    """Answers an old path with the very module that moved, so that no class exists twice."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, name = fullname.rpartition(".")
        now = MOVED.get(fullname)
        if now is None and package in MOVED and find_spec(f"{MOVED[package]}.{name}"):
            now = f"{MOVED[package]}.{name}"
        return None if now is None else ModuleSpec(fullname, self, loader_state=now)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        now = module.__spec__.loader_state
        warn_once(module.__name__, now)
        sys.modules[module.__name__] = moved = import_module(now)
        if now in RENAMED:
            vars(moved).setdefault("__getattr__", renamed_names(now))


def serve_released_paths() -> None:
    # First in line, or the modules of a package that moved would be loaded a second time.
    sys.meta_path.insert(0, ReleasedPaths())
