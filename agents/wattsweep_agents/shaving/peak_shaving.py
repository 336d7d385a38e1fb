"""`peak-shaving`: what a good installer would set up under a demand charge, tuned on the site."""

import hashlib
import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.shaving.fitting import (
    FLOOR_BOUNDS,
    Bounds,
    Numbers,
    Simulation,
    bounds_for,
    lowest_point,
    plain_starts,
)
from wattsweep_agents.shaving.needs import HISTORY_HOURS
from wattsweep_agents.shaving.shaver import Shaver
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.operation import Commander, command_table
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.spec import Fraction, Spec, validate
from wattsweep_envs.views.features import feature_column

_TOP_UP_BOUNDS: Bounds = {"charge_below": (0.0, 0.6), "hold_below": (0.0, 1.0), "level": (0.0, 1.0)}
_CHECKPOINT_FILE = "peak-shaving.json"


class TopUp(Spec):
    """What the charge above the floor is used for. Thresholds are on the `price_position`."""

    charge_below: Fraction
    hold_below: Fraction
    level: Fraction

    def command(self, timeline: Timeline, plant: Plant) -> Command:
        """With a value for each row."""
        position = feature_column("price_position", timeline, plant)
        dearest = feature_column("price_max_ahead", timeline, plant) - plant.wear_per_kwh
        pays = timeline.buy < dearest * plant.charge_efficiency * plant.discharge_efficiency
        charge_to = self.level * (pays & (position < self.charge_below))
        reserve = np.maximum(charge_to, self.level * (pays & (position < self.hold_below)))
        return Command(reserve=reserve, charge_to=charge_to, rate_kw=plant.charge_kw)


class FittedRule(Spec):
    numbers: dict[str, float]
    top_up: TopUp
    shaver: Shaver


_FITS: dict[Hashable, FittedRule] = {}
"""A fit is a few numbers and takes many seconds. It outlives its scenario, because a study's worker
reads that again for each agent."""


def _all_that_a_fit_reads(scenario: Scenario) -> Hashable:
    training = scenario.training
    timeline, series = training.timeline, training.frame.to_numpy(float)
    digest = hashlib.sha256(training.spec.model_dump_json().encode())
    for values in (timeline.times.asi8, timeline.intervals, series, *training.blocks("train")):
        digest.update(values.tobytes())
    return digest.digest(), scenario.plant, scenario.rows_a_command


def fitted(scenario: Scenario, effort: float = 1.0) -> FittedRule:
    """The best shaver and top-up for the training months. Other agents start from this too."""
    if (key := (_all_that_a_fit_reads(scenario), effort)) not in _FITS:
        simulation, charges = Simulation(scenario), scenario.spec.tariff.demand

        def bill_at(numbers: Numbers) -> float:
            return simulation.run(
                simulation.shaver(numbers), top_up_table(simulation, _top_up(numbers))
            )[0]

        bounds = {**bounds_for(charges), **FLOOR_BOUNDS, **_TOP_UP_BOUNDS}
        starts = [{**start, "level": 1.0} for start in plain_starts(charges)]
        best = lowest_point(bill_at, bounds, starts, effort)
        _FITS[key] = FittedRule(numbers=best, top_up=_top_up(best), shaver=simulation.shaver(best))
    return _FITS[key]


def _top_up(numbers: Numbers) -> TopUp:
    return TopUp(**{name: numbers[name] for name in _TOP_UP_BOUNDS})


def top_up_table(simulation: Simulation, top_up: TopUp) -> Floats:
    timeline = simulation.observed
    return command_table(
        timeline, np.arange(len(timeline)), top_up.command(timeline, simulation.plant)
    )


@dataclass(frozen=True, eq=False)
class PeakShavingPolicy(CausalPolicy):
    kind = "peak-shaving"

    top_up: TopUp
    shaver: Shaver

    @property
    def history_hours(self) -> float:
        return HISTORY_HOURS

    @property
    def shaves_peaks(self) -> bool:
        return True

    def commander(self, timeline: Timeline, plant: Plant) -> Commander:
        levels = self.top_up.command(timeline, plant)
        schedule = self.shaver.schedule(timeline, plant)

        def command(rows: Ints, soc: Floats, peaks_kw: Floats) -> Command:
            own = levels._replace(reserve=levels.reserve[rows], charge_to=levels.charge_to[rows])
            return schedule.over(own, rows, soc, peaks_kw)

        return command

    def write(self, directory: Path) -> dict[str, Any]:
        return {"top_up": self.top_up.model_dump(), "shaver": self.shaver.model_dump()}

    @classmethod
    def read(cls, directory: Path, manifest: dict[str, Any]) -> Self:
        return cls(
            validate(TopUp, manifest["top_up"], directory, key="top_up"),
            validate(Shaver, manifest["shaver"], directory, key="shaver"),
        )


class PeakShavingParams(Spec):
    effort: float = Field(1.0, ge=0.1, le=10)
    """How long the search on the training months is. Its time grows with the square of this."""
    caution: float = Field(1.0, ge=0.5, le=2)
    """A factor on the targets that the search found, which validation months can correct."""


class PeakShaving(Agent[PeakShavingParams]):
    """Holds an import cap that is tuned on the site, and trades with the charge that is left.

    Its numbers are fitted by differential evolution (Storn and Price, 1997).
    """

    name = "peak-shaving"
    Params = PeakShavingParams
    policy_type = PeakShavingPolicy
    needs_control = True
    needs_demand_charge = True
    search_space: ClassVar[Mapping[str, Any]] = {"caution": {"choice": [1.0, 0.93, 1.07]}}
    _fit: FittedRule | None = None

    def train(self, until: float = 1.0) -> dict[str, float]:
        self._fit = self._fit or fitted(self._whole_scenario, self.params.effort)
        return dict(self._fit.numbers)

    def policy(self) -> PeakShavingPolicy:
        self.train()
        assert self._fit is not None
        return PeakShavingPolicy(self._fit.top_up, self._fit.shaver.scaled(self.params.caution))

    def save(self, directory: Path) -> None:
        self.train()
        assert self._fit is not None
        (directory / _CHECKPOINT_FILE).write_text(self._fit.model_dump_json(), encoding="utf-8")

    def restore(self, directory: Path) -> None:
        self._fit = FittedRule(
            **json.loads((directory / _CHECKPOINT_FILE).read_text(encoding="utf-8"))
        )
