"""What `mpc` and `sdp` share: one fit on the training weeks, kept as plain arrays."""

import json
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self
from zipfile import BadZipFile

import numpy as np

from wattsweep_agents.forecasting.predictors import HISTORY_DAYS
from wattsweep_agents.forecasting.stages import Stages
from wattsweep_agents.interface.agent import Agent, ParamsT
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.planners.answers import commander_of
from wattsweep_agents.planners.horizon import Horizon, HorizonParams, Plan
from wattsweep_agents.planners.marginal_prices import (
    SHIFT_ARRAYS,
    fit_price_shifts,
    with_marginal_prices,
)
from wattsweep_agents.planners.peaks.recent_days import HISTORY_HOURS as RUNNING_HISTORY_HOURS
from wattsweep_agents.planners.peaks.recent_days import stand_ins_kw
from wattsweep_agents.planners.peaks.running import STAND_INS
from wattsweep_agents.planners.under_caps import shaver_for_plans
from wattsweep_agents.shaving.needs import HISTORY_HOURS as SHAVER_HISTORY_HOURS
from wattsweep_agents.shaving.shaver import Shaver, read_shaver
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.operation import Commander, operate
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import Spec, validate

ARRAYS_FILE = "planner.npz"
_CHECKPOINT_FILE = "planner.json"
_SELF_USE = "leaves_it_to_self_use"
_EXTRA_ARRAYS = (STAND_INS, _SELF_USE, *SHIFT_ARRAYS)
_OPTIONAL_ARRAYS = ("blend", *_EXTRA_ARRAYS)
_PEAK_SPACE = {
    "peak_penalty": {"log": [1, 12]},
    "cap_scale": {"choice": [None, 1.0]},
    "peak_caution": {"log": [0.6, 1.6]},
}


def _self_use(rows: Ints, soc: Floats, peaks_kw: Floats) -> Command:
    return Command()


@dataclass(frozen=True, eq=False)
class PlannerPolicy[ParamsT: Spec](CausalPolicy):
    kind = "planner"
    Params: ClassVar[type[Spec]]
    array_names: ClassVar[tuple[str, ...]]

    params: ParamsT
    step_minutes: int
    arrays: Mapping[str, np.ndarray]
    shaver: Shaver | None = None

    @property
    def history_hours(self) -> float:
        if STAND_INS in self.arrays:
            return RUNNING_HISTORY_HOURS
        # Whole days, counted from the start of the present hour.
        return max(24.0 * HISTORY_DAYS + 1, SHAVER_HISTORY_HOURS if self.shaver else 0.0)

    @property
    def shaves_peaks(self) -> bool:
        return self.shaver is not None or STAND_INS in self.arrays

    def stages(self, timeline: Timeline) -> Stages:
        if timeline.step_minutes != self.step_minutes:
            raise InputError(
                f"step_minutes = {timeline.step_minutes}, but this planner was fitted at steps of "
                f"{self.step_minutes} minutes. Set step_minutes: {self.step_minutes} in the "
                "scenario, or train it again."
            )
        timeline = with_marginal_prices(timeline, self.arrays)
        if Stages not in timeline.memo:
            timeline.memo[Stages] = Stages(timeline)
        stages: Stages = timeline.memo[Stages]
        return stages

    @abstractmethod
    def planning(self, timeline: Timeline, plant: Plant) -> tuple[Horizon, Plan]:
        """The horizon on a timeline, and what makes its plans."""

    def commander(self, timeline: Timeline, plant: Plant) -> Commander:
        if _SELF_USE in self.arrays and plant.mode_bits:
            return _self_use
        return commander_of(*self.planning(timeline, plant))

    def write(self, directory: Path) -> dict[str, Any]:
        np.savez_compressed(directory / ARRAYS_FILE, allow_pickle=False, **self.arrays)
        keys = {"step_minutes": self.step_minutes, "params": self.params.model_dump(mode="json")}
        return keys | ({"shaver": self.shaver.model_dump()} if self.shaver else {})

    @classmethod
    def read(cls, directory: Path, manifest: dict[str, Any]) -> Self:
        params: Any = validate(cls.Params, manifest["params"], directory, key="params")
        try:
            with (
                (directory / ARRAYS_FILE).open("rb") as file,
                np.load(file, allow_pickle=False) as stored,
            ):
                names = [
                    n
                    for n in (*cls.array_names, *_EXTRA_ARRAYS)
                    if n in stored or n not in _OPTIONAL_ARRAYS
                ]
                arrays = {name: stored[name] for name in names}
        except (BadZipFile, EOFError) as error:
            raise ValueError(f"{ARRAYS_FILE} cannot be read: {error}") from None
        return cls(params, int(manifest["step_minutes"]), arrays, read_shaver(manifest, directory))


class Planner(Agent[ParamsT]):
    """An agent whose training is a single fit. A subclass writes `fit`."""

    policy_type: ClassVar[type[PlannerPolicy[Any]]]
    defaults_with_control: ClassVar[Mapping[str, Any]] = {"forecast_ridge": None, "cap_scale": None}
    space_with_control: ClassVar[Mapping[str, Any]] = {"forecast_ridge": None}
    _fitted: tuple[PlannerPolicy[ParamsT], dict[str, float]] | None = None

    @abstractmethod
    def fit(self) -> tuple[Mapping[str, np.ndarray], dict[str, float]]:
        """The policy's arrays and the diagnostics to log. Counts its work in `steps`."""

    @cached_property
    def price_shifts(self) -> dict[str, np.ndarray]:
        return fit_price_shifts(self.scenario)

    @cached_property
    def shaver(self) -> Shaver | None:
        if not isinstance(params := self.params, HorizonParams):
            return shaver_for_plans(self._whole_scenario)
        if params.cap_scale is None or not (shaver := shaver_for_plans(self._whole_scenario)):
            return None
        return shaver.scaled(params.cap_scale, params.peak_floor)

    @cached_property
    def stand_ins(self) -> dict[str, np.ndarray]:
        """What it needs to choose its caps while it runs, if it does."""
        if self.shaver or not self.scenario.spec.tariff.demand:
            return {}
        return {STAND_INS: stand_ins_kw(Stages(self.scenario.observed))}

    @classmethod
    def search_space_for(cls, scenario: Scenario) -> Mapping[str, Any]:
        space = super().search_space_for(scenario)
        return {**space, **(_PEAK_SPACE if scenario.spec.tariff.demand else {})}

    def _fit_once(self) -> tuple[PlannerPolicy[ParamsT], dict[str, float]]:
        if self._fitted is None:
            arrays, metrics = self.fit()
            arrays = {**arrays, **self.price_shifts, **self.stand_ins}
            step_minutes = self.scenario.observed.step_minutes
            policy = self.policy_type(self.params, step_minutes, arrays, self.shaver)
            if self.stand_ins and self.scenario.plant.mode_bits:
                is_better = self._beats_self_use(policy)
                metrics = {**metrics, "follows_plan": float(is_better)}
                if not is_better:
                    policy = replace(policy, arrays={**arrays, _SELF_USE: np.array(True)})
            self._fitted = policy, metrics
        return self._fitted

    def _beats_self_use(self, policy: PlannerPolicy[ParamsT]) -> bool:
        """By two standard errors, on the training months.

        Modes cannot hold a cap, so one peak while the battery rests can cost a month's gains.
        """
        training = self._whole_scenario.training
        planned = policy.commander(training.observed, training.per_command.plant)
        own, plain = (
            operate(training, training.blocks("train"), commander).block_bills
            for commander in (planned, _self_use)
        )
        gains = plain - own
        return len(gains) > 1 and bool(gains.mean() > 2 * gains.std(ddof=1) / len(gains) ** 0.5)

    def train(self, until: float = 1.0) -> dict[str, float]:
        return dict(self._fit_once()[1])

    def policy(self) -> PlannerPolicy[ParamsT]:
        return self._fit_once()[0]

    def save(self, directory: Path) -> None:
        policy, metrics = self._fit_once()
        state = {**policy.write(directory), "steps": self.steps, "metrics": metrics}
        (directory / _CHECKPOINT_FILE).write_text(json.dumps(state), encoding="utf-8")

    def restore(self, directory: Path) -> None:
        state = json.loads((directory / _CHECKPOINT_FILE).read_text(encoding="utf-8"))
        self._fitted = self.policy_type.read(directory, state), state["metrics"]
        self.steps = state["steps"]
