"""Model predictive control: plan the coming hours on several scenarios, act, and plan again."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from wattsweep_agents.forecasting.forecaster import Analogs, Regression
from wattsweep_agents.forecasting.stages import Stages
from wattsweep_agents.planners.horizon import Horizon, HorizonParams, Plan
from wattsweep_agents.planners.planner import Planner, PlannerPolicy
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.spec import Fraction


class MpcParams(HorizonParams):
    scenarios: int = Field(12, ge=1, le=256)
    """How many possible futures a plan weighs. Its time grows in proportion."""
    mixing: Fraction = 0.25
    """The chance, at each stage, that the future goes on in a scenario drawn anew. At 0 each is
    planned with hindsight, and at 1 errors are independent from hour to hour."""


class MpcPolicy(PlannerPolicy[MpcParams]):
    Params = MpcParams
    array_names = Regression._fields + Analogs._fields

    def planning(self, timeline: Timeline, plant: Plant) -> tuple[Horizon, Plan]:
        stages, params = self.stages(timeline), self.params
        horizon = Horizon(stages, plant, params, self.shaver, self.arrays)
        regression, analogs = Regression.among(self.arrays), Analogs.among(self.arrays)

        def plan(origins: Ints, caps_kw: Floats | None) -> Floats:
            forecast = regression.forecast(stages, origins)
            power_kw = analogs.scenarios_kw(stages, origins, forecast, params.scenarios)
            prices = stages.prices(origins, regression.leads)
            return horizon.cost_curves(power_kw, prices, params.mixing, caps_kw)

        return horizon, plan


class Mpc(Planner[MpcParams]):
    """Plans the coming day on forecast scenarios and published prices, every hour anew.

    This is model predictive control, as in Pérez-Piñeiro, Skogestad and Boyd (2023),
    arXiv:2307.07580, on an analog ensemble (Delle Monache et al., 2013).
    """

    name = "mpc"
    Params = MpcParams
    policy_type = MpcPolicy
    defaults_with_control: ClassVar[Mapping[str, Any]] = {
        **Planner.defaults_with_control,
        "discount": 0.999,
    }
    defaults_in_market: ClassVar[Mapping[str, Any]] = Planner.defaults_with_control
    search_space: ClassVar[Mapping[str, Any]] = {
        "horizon_hours": {"int": [12, 36]},
        "discount": {"uniform": [0.99, 1.0]},
        "terminal_value": {"uniform": [0.4, 1.0]},
        "sale_margin": {"uniform": [0.0, 0.15]},
        "forecast_ridge": {"log": [2, 100]},
        "scenarios": {"int": [6, 20]},
        "mixing": {"uniform": [0.0, 0.6]},
    }

    def fit(self) -> tuple[dict[str, np.ndarray], dict[str, float]]:
        stages = Stages(self.scenario.observed)
        leads, ridge = self.params.leads(stages), self.params.forecast_ridge
        regression, by_fold = Regression.fit_with_folds(stages, leads, ridge)
        analogs, error_kw = Analogs.fit(stages, by_fold)
        self.steps = int(stages.is_known.sum())
        return regression._asdict() | analogs._asdict(), {"forecast_error_kw": error_kw}
