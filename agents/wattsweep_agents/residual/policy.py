"""Residual policies: a learner that corrects a base controller, which is a planner or a shaver."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.onnx_models.policy import OnnxPolicy
from wattsweep_agents.planners.under_caps import shaver_for_plans
from wattsweep_agents.residual.guide import PLANNERS, Guide, GuideName, planner_params
from wattsweep_agents.residual.recent import recently_made
from wattsweep_agents.shaving.fitting import Simulation
from wattsweep_agents.shaving.needs import HISTORY_HOURS as SHAVER_HISTORY_HOURS
from wattsweep_agents.shaving.peak_shaving import fitted, top_up_table
from wattsweep_agents.shaving.shaver import Shaver, read_shaver
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.operation import Commander
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.views.supplied import NO_CAP_KW, PLAN_FEATURES, peak_columns
from wattsweep_envs.views.view import View


class LearnerParams(View):
    """A view that can have a guide."""

    guide: GuideName | None = None
    """The planner whose forecasts and plan the learner may observe, and correct."""
    guide_params: dict[str, Any] = Field(default_factory=dict)
    """That planner's parameters, where they differ from its defaults."""
    guided_defaults: ClassVar[Mapping[str, Any]] = {}
    """What differs from the other defaults when there is a guide."""

    @model_validator(mode="before")
    @classmethod
    def _default_to_correcting_the_plan(cls, data: Any) -> Any:
        is_guided = isinstance(data, Mapping) and data.get("guide")
        return {"action_mode": "correction", **cls.guided_defaults, **data} if is_guided else data

    @model_validator(mode="after")
    def _check_guide(self) -> Self:
        needs = [f"the feature {name}" for name in self.observation if name in PLAN_FEATURES]
        needs += ["action_mode: correction"] * (self.action_mode == "correction")
        needs += ["guide_params"] * bool(self.guide_params)
        if needs and self.guide is None:
            raise ValueError(f"{needs[0]} needs a plan. Add guide: sdp, or guide: mpc.")
        if self.guide is not None:
            planner_params(self.guide, self.guide_params)
        return self


@dataclass(frozen=True, eq=False)
class BaseController:
    """Supplies a learner's inputs: as columns of its scenario in training, and in its policy."""

    guide: Guide | None = None
    shaver: Shaver | None = None

    @classmethod
    def fit(cls, scenario: Scenario, params: LearnerParams) -> Self:
        if params.guide is None:
            return cls(None, fitted(scenario).shaver if scenario.spec.tariff.demand else None)
        scenario.require_commands(f"guide = {params.guide!r} corrects commands")
        return cls(
            Guide.fit(params.guide, scenario, params.guide_params), shaver_for_plans(scenario)
        )

    def training(self, scenario: Scenario) -> Scenario:
        """The training blocks in means over control intervals, with the supplied features."""
        coarse = scenario.training.per_command
        if self.guide is None and self.shaver is None:
            return coarse
        return recently_made(
            coarse.timeline.memo,
            (BaseController, self.guide and self.guide.digest, coarse.plant),
            lambda: replace(
                coarse, timeline=replace(coarse.timeline, supplied=self._supplied(scenario))
            ),
        )

    def _supplied(self, scenario: Scenario) -> dict[str, Floats]:
        coarse = scenario.training.per_command
        timeline, plant, rows = (
            coarse.observed,
            coarse.plant,
            np.concatenate(coarse.blocks("train")),
        )
        columns = {}
        for name, values in (
            self.guide.columns(timeline, plant, rows) if self.guide else {}
        ).items():
            columns[name] = np.zeros(len(timeline))
            columns[name][rows] = values
        if self.shaver is None:
            return columns
        # The month before an episode is taken to have gone as it does under the plan or the rule.
        simulation = Simulation(scenario)
        commands = top_up_table(simulation, fitted(scenario).top_up)
        if self.guide:
            commands[:, :4] = np.column_stack(list(columns.values())[:4])
        _, (cap_kw, free_kw) = simulation.run(self.shaver, commands)
        columns["peak_floor"] = self.shaver.schedule(timeline, plant).floor
        return columns | peak_columns(timeline, plant, np.arange(len(timeline)), free_kw, cap_kw)

    def policy(self, learnt: OnnxPolicy) -> CausalPolicy:
        return (
            learnt if self.guide is None and self.shaver is None else ResidualPolicy(learnt, self)
        )


@dataclass(frozen=True, eq=False)
class ResidualPolicy(CausalPolicy):
    """An ONNX graph, and what works out some of its inputs."""

    kind = "assisted"

    learnt: OnnxPolicy
    base: BaseController

    @property
    def is_guided(self) -> bool:
        return self.base.guide is not None

    @property
    def plans(self) -> bool:
        return self.is_guided

    @property
    def shaves_peaks(self) -> bool:
        return self.base.shaver is not None

    @property
    def history_hours(self) -> float:
        guide = self.base.guide
        return max(
            self.learnt.history_hours,
            guide.planner.history_hours if guide else 0.0,
            SHAVER_HISTORY_HOURS if self.shaves_peaks else 0.0,
        )

    def commander(self, timeline: Timeline, plant: Plant) -> Commander:
        timeline = timeline if timeline.is_lagged else timeline.lagged
        guide, shaver = self.base.guide, self.base.shaver
        schedule = shaver.schedule(timeline, plant) if shaver else None
        observes_peaks = not {"free_import", "headroom"}.isdisjoint(self.learnt.inputs)

        def supply(rows: Ints, soc: Floats, peaks_kw: Floats) -> dict[str, Floats]:
            columns = guide.columns(timeline, plant, rows) if guide else {}
            if schedule is not None:
                cap_kw = schedule.cap_kw(rows, soc, peaks_kw)
                columns |= {
                    "import_cap": np.minimum(cap_kw, NO_CAP_KW),
                    "peak_floor": schedule.floor[rows],
                }
                if observes_peaks:
                    columns |= peak_columns(timeline, plant, rows, peaks_kw, cap_kw)
            return columns

        return self.learnt.supplied_commander(timeline, plant, supply)

    def write(self, directory: Path) -> dict[str, Any]:
        guide, shaver, keys = (
            self.base.guide,
            self.base.shaver,
            self.learnt.write(directory),
        )
        if guide:
            keys["guide"] = {"name": guide.name, **guide.planner.write(directory)}
        return (
            keys | {"guided": self.is_guided} | ({"shaver": shaver.model_dump()} if shaver else {})
        )

    @classmethod
    def read(cls, directory: Path, manifest: dict[str, Any]) -> Self:
        guide = None
        if keys := manifest.get("guide"):
            guide = Guide(keys["name"], PLANNERS[keys["name"]].policy_type.read(directory, keys))
        base = BaseController(guide, read_shaver(manifest, directory))
        return cls(OnnxPolicy.read(directory, manifest), base)
