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
from types import FrameType, ModuleType
from typing import Any

MOVED = {
    "wattsweep_envs": {
        "actions": "wattsweep_envs.views.actions",
        "arrays": "wattsweep_envs.support.arrays",
        "clock": "wattsweep_envs.billing.clock",
        "converters": "wattsweep_envs.plant.converters",
        "encoding": "wattsweep_envs.support.encoding",
        "env": "wattsweep_envs.environments.env",
        "equipment": "wattsweep_envs.plant.equipment",
        "errors": "wattsweep_envs.support.errors",
        "features": "wattsweep_envs.views.features",
        "forecasts": "wattsweep_envs.views.forecasts",
        "jit": "wattsweep_envs.support.jit",
        "physics": "wattsweep_envs.plant.physics",
        "registration": "wattsweep_envs.environments.registration",
        "rewards": "wattsweep_envs.views.rewards",
        "rollout": "wattsweep_envs.simulation.rollout",
        "scenario": "wattsweep_envs.scenarios.scenario",
        "scenario_file": "wattsweep_envs.scenarios.scenario_file",
        "series.counters": "wattsweep_envs.series.metered.counters",
        "series.findings": "wattsweep_envs.series.common.findings",
        "series.generation": "wattsweep_envs.series.modelled.generation",
        "series.limits": "wattsweep_envs.series.common.limits",
        "series.measured": "wattsweep_envs.series.metered.measured",
        "series.merging": "wattsweep_envs.series.metered.merging",
        "series.profiles": "wattsweep_envs.series.modelled.profiles",
        "series.quantities": "wattsweep_envs.series.metered.quantities",
        "series.records": "wattsweep_envs.series.metered.records",
        "series.registers": "wattsweep_envs.series.metered.registers",
        "series.rows": "wattsweep_envs.series.metered.rows",
        "series.shipped": "wattsweep_envs.series.modelled.shipped",
        "series.spec": "wattsweep_envs.series.common.spec",
        "series.tables": "wattsweep_envs.series.files",
        "series.tables.cells": "wattsweep_envs.series.files.cells",
        "series.tables.delimited": "wattsweep_envs.series.files.delimited",
        "series.tables.files": "wattsweep_envs.series.files.formats",
        "series.tables.layout": "wattsweep_envs.series.files.layout",
        "series.tables.nem12": "wattsweep_envs.series.files.nem12",
        "series.tables.numbers": "wattsweep_envs.series.files.numbers",
        "series.tables.structured": "wattsweep_envs.series.files.structured",
        "series.tables.table": "wattsweep_envs.series.files.table",
        "series.tables.workbook": "wattsweep_envs.series.files.workbook",
        "series.times.zones": "wattsweep_envs.series.common.zones",
        "series.trace": "wattsweep_envs.series.common.trace",
        "series.typical": "wattsweep_envs.series.modelled.typical",
        "series.units": "wattsweep_envs.series.common.units",
        "series.weather": "wattsweep_envs.series.modelled.weather",
        "series.words": "wattsweep_envs.series.common.words",
        "simulation.running_on": "wattsweep_envs.simulation.warm_up",
        "spec": "wattsweep_envs.support.spec",
        "splits": "wattsweep_envs.scenarios.splits",
        "tariff": "wattsweep_envs.billing.tariff",
        "task": "wattsweep_envs.views.task",
        "timeline": "wattsweep_envs.scenarios.timeline",
        "vector_env": "wattsweep_envs.environments.vector_env",
        "view": "wattsweep_envs.views.view",
        "yaml_file": "wattsweep_envs.support.yaml_file",
    },
    "wattsweep_agents": {
        "agent": "wattsweep_agents.interface.agent",
        "bundle": "wattsweep_agents.deployment.bundle",
        "deployed": "wattsweep_agents.deployment.deployed",
        "graphs": "wattsweep_agents.onnx_models.graph",
        "guides": "wattsweep_agents.residual",
        "guides.assistance": "wattsweep_agents.residual.policy",
        "guides.guide": "wattsweep_agents.residual.guide",
        "guides.recent": "wattsweep_agents.residual.recent",
        "onnx_policy": "wattsweep_agents.onnx_models.policy",
        "planners.dynamic": "wattsweep_agents.optimum.dynamic",
        "planners.forecaster": "wattsweep_agents.forecasting.forecaster",
        "planners.linear": "wattsweep_agents.optimum.linear",
        "planners.optimal": "wattsweep_agents.optimum.optimal",
        "planners.predictors": "wattsweep_agents.forecasting.predictors",
        "planners.stages": "wattsweep_agents.forecasting.stages",
        "policy": "wattsweep_agents.interface.policy",
        "registry": "wattsweep_agents.interface.registry",
        "rllib.algorithm": "wattsweep_agents.rllib.algorithms.algorithm",
        "rllib.ddpg": "wattsweep_agents.rllib.algorithms.ddpg",
        "rllib.experience": "wattsweep_agents.rllib.training.experience",
        "rllib.internals": "wattsweep_agents.rllib.training.internals",
        "rllib.learner": "wattsweep_agents.rllib.training.learner",
        "rllib.mlp": "wattsweep_agents.rllib.training.mlp",
        "rllib.networks": "wattsweep_agents.rllib.training.networks",
        "rllib.off_policy": "wattsweep_agents.rllib.algorithms.off_policy",
        "rllib.ppo": "wattsweep_agents.rllib.algorithms.ppo",
        "rllib.replay": "wattsweep_agents.rllib.training.replay",
        "rllib.sac": "wattsweep_agents.rllib.algorithms.sac",
        "rllib.sampling": "wattsweep_agents.rllib.training.sampling",
        "rllib.scaling": "wattsweep_agents.rllib.training.scaling",
        "rules": "wattsweep_agents.rule_based.rules",
        "runtime": "wattsweep_agents.onnx_models.session",
        "tabular.course": "wattsweep_agents.tabular.compiled_task",
        "tabular.draws": "wattsweep_agents.tabular.random_bits",
        "tabular.schedules": "wattsweep_agents.tabular.decay",
        "tabular.states": "wattsweep_agents.tabular.state_space",
    },
    "wattsweep_mlflow": {
        "credentials": "wattsweep_envs.support.credentials",
    },
    "wattsweep": {
        "data.assignment": "wattsweep.data.choosing.assignment",
        "data.roles": "wattsweep.data.columns.roles",
        "data.survey": "wattsweep.data.columns.survey",
        "data.zone_guess": "wattsweep.data.columns.zone_guess",
        "farm.accuracy": "wattsweep.farm.pv_fitting.accuracy",
        "farm.battery": "wattsweep.farm.output.battery",
        "farm.constraints": "wattsweep.farm.model.constraints",
        "farm.consumption": "wattsweep.farm.model.consumption",
        "farm.decisions": "wattsweep.farm.model.decisions",
        "farm.equipment": "wattsweep.farm.model.equipment",
        "farm.fields": "wattsweep.farm.model.sections",
        "farm.finance": "wattsweep.farm.model.finance",
        "farm.genetic": "wattsweep.farm.optimisation.genetic",
        "farm.grid": "wattsweep.farm.model.grid",
        "farm.herd": "wattsweep.farm.model.herd",
        "farm.measurements": "wattsweep.farm.pv_fitting.measurements",
        "farm.nsga": "wattsweep.farm.optimisation.nsga",
        "farm.outcomes": "wattsweep.farm.model.outcomes",
        "farm.pick": "wattsweep.farm.optimisation.chosen_design",
        "farm.plots": "wattsweep.farm.output.plots",
        "farm.pv": "wattsweep.farm.model.pv",
        "farm.pv_fit": "wattsweep.farm.pv_fitting.pv_fit",
        "farm.results": "wattsweep.farm.output.results",
        "farm.scenario": "wattsweep.farm.output.scenario",
        "farm.search": "wattsweep.farm.optimisation.search",
        "farm.settings": "wattsweep.farm.model.settings",
        "farm.study": "wattsweep.farm.optimisation.study",
        "farm.tables": "wattsweep.farm.output.tables",
        "farm.weather": "wattsweep.farm.model.weather",
        "farm.wording": "wattsweep.farm.output.wording",
        "report.study": "wattsweep.report.agent_trials",
        "results.outputs": "wattsweep.report.outputs",
        "results.twins": "wattsweep.results.redundant_files",
        "runner.campaign": "wattsweep.runner.coordination.campaign",
        "runner.coordinator": "wattsweep.runner.coordination.coordinator",
        "runner.search": "wattsweep.runner.coordination.proposer",
        "runner.training.shipment": "wattsweep.runner.training.payload",
        "runner.worker": "wattsweep.runner.training.worker",
        "scoring.examination": "wattsweep.scoring.evaluation",
        "scoring.yardstick": "wattsweep.scoring.scorer",
    },
}
"""By package: a module's released path within it, and its whole path now."""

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
        package, _, inside = fullname.partition(".")
        now = MOVED.get(package, {}).get(inside)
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
