"""A fitted planner as a source of features: its levels, its value of energy and its forecasts."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from wattsweep_agents.forecasting.forecaster import Regression
from wattsweep_agents.forecasting.stages import NET_LOAD
from wattsweep_agents.planners.horizon import in_batches
from wattsweep_agents.planners.mpc import Mpc
from wattsweep_agents.planners.planner import Planner, PlannerPolicy
from wattsweep_agents.planners.sdp import Sdp
from wattsweep_agents.residual.recent import recently_made
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.spec import validate
from wattsweep_envs.views.supplied import PLAN_FEATURES

GuideName = Literal["sdp", "mpc"]
PLANNERS: dict[str, type[Planner[Any]]] = {"sdp": Sdp, "mpc": Mpc}


def planner_params(name: GuideName, written: Mapping[str, Any]) -> Any:
    """With every key set. A learner's checkpoint fits only the guide that it was trained with, so
    a guide keeps the planner's plain defaults, and the caps that are fitted once."""
    kind = PLANNERS[name].Params
    return kind(**validate(kind, written, f"guide_params of {name}").model_dump())


@dataclass(frozen=True, eq=False)
class Guide:
    name: str
    planner: PlannerPolicy[Any]

    @classmethod
    def fit(cls, name: GuideName, scenario: Scenario, written: Mapping[str, Any]) -> Self:
        """The planner on the training blocks. Trials that give it the same parameters share it."""
        params = planner_params(name, written)
        return recently_made(
            scenario.training.timeline.memo,
            (Guide.fit, name, repr(params), scenario.per_command.plant),
            lambda: cls(name, PLANNERS[name](scenario, params, 0).policy()),
        )

    def columns(self, timeline: Timeline, plant: Plant, rows: Ints) -> dict[str, Floats]:
        """`PLAN_FEATURES` at some rows of a lagged timeline.

        They hold at any SoC, so each day is planned once however often a learner is scored on it.
        """
        table = recently_made(
            timeline.memo,
            (Guide._planned, self.digest, plant),
            lambda: np.full((len(timeline), len(PLAN_FEATURES)), np.nan),
        )
        if (is_missing := np.isnan(table[rows, 0])).any():
            days = np.flatnonzero(np.isin(timeline.day, timeline.day[rows[is_missing]]))
            table[days] = self._planned(timeline, plant, days)
        return dict(zip(PLAN_FEATURES, table[rows].T, strict=True))

    def _planned(self, timeline: Timeline, plant: Plant, rows: Ints) -> Floats:
        horizon, plan = self.planner.planning(timeline, plant)
        stages, curves = horizon.stages, horizon.all_curves(plan, rows)
        usable_kwh = (plant.soc_max - plant.soc_min) * plant.capacity_kwh
        needed, of_row = np.unique(stages.of_row[rows], return_inverse=True)
        forecast = Regression.among(self.planner.arrays).forecast
        batches = in_batches(stages.plan_rows[needed])
        net_kw = np.concatenate([forecast(stages, some).power_kw @ NET_LOAD for some in batches])[
            of_row
        ]
        return np.column_stack(
            [
                *horizon.command(rows, curves)[:4],
                (curves[:, 0] - curves[:, -1]) / usable_kwh,
                net_kw[:, 0],
                np.maximum(net_kw, 0).sum(axis=1) * stages.hours,
                np.maximum(-net_kw, 0).sum(axis=1) * stages.hours,
            ]
        )

    @cached_property
    def digest(self) -> str:
        """A guide that was read from a bundle is the same guide."""
        planner = self.planner
        digest = hashlib.sha256(repr((self.name, planner.params, planner.shaver)).encode())
        for name in sorted(planner.arrays):
            digest.update(np.ascontiguousarray(planner.arrays[name]).tobytes())
        return digest.hexdigest()
