"""Controllers that follow a fixed rule."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from wattsweep_agents.interface.agent import Agent, ParamsT
from wattsweep_agents.interface.policy import CausalPolicy, writes
from wattsweep_agents.interface.registry import find_agent
from wattsweep_envs.billing import clock
from wattsweep_envs.plant.commands import Command, held_power
from wattsweep_envs.plant.physics import Plant, power_for_soc_change_kw
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.operation import AtAnyCharge, Commander
from wattsweep_envs.simulation.rollout import Controller, holding_power, through_inverter
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.jit import interpreted
from wattsweep_envs.support.spec import Spec, validate
from wattsweep_envs.views.features import OFF_PEAK, PEAK, feature_column


@dataclass(frozen=True)
class RulePolicy(CausalPolicy):
    """A `Rule` with its parameters.

    Args:
        rule: The rule's class.
        params: An instance of its `Params`.
    """

    kind = "rule"

    rule: type[Rule[Any]]
    params: Spec

    @property
    def history_hours(self) -> float:
        return self.rule.history_hours

    def commander(self, timeline: Timeline, plant: Plant) -> Commander:
        if not plant.takes_commands and writes(self.rule, "controller", Rule):
            return holding_power(self.rule.controller(self.params, timeline, plant))
        return self.rule.commander(self.params, timeline, plant)

    def equipped(self, plant: Plant) -> Plant:
        return plant._replace(mode_bits=0, standby_kw=0.0) if self.rule is Idle else plant

    def write(self, directory: Path) -> dict[str, Any]:
        return {"rule": self.rule.name, "params": self.params.model_dump(mode="json")}

    @classmethod
    def read(cls, directory: Path, manifest: dict[str, Any]) -> Self:
        rule = find_agent(manifest["rule"])
        if not issubclass(rule, Rule):
            raise InputError(f"{directory}: {rule.name!r} is not a rule. Export the policy again.")
        return cls(rule, validate(rule.Params, manifest["params"], directory, key="params"))


class Rule(Agent[ParamsT]):
    """An agent that is all in its parameters.

    A subclass writes `commander`, or else `controller` if it answers in kW, as a static method. It
    gets the parameters, the timeline as a policy may see it, and the plant. A rule that has both
    uses `controller` where the inverter takes set-points.
    """

    policy_type = RulePolicy
    history_hours = 0.0

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        answers = writes(cls, "commander", Rule) or writes(cls, "controller", Rule)
        if "name" in vars(cls) and not answers:
            raise TypeError(f"the rule {cls.__name__} needs a commander or a controller. Add one.")

    @classmethod
    def commander(cls, params: ParamsT, timeline: Timeline, plant: Plant) -> Commander:
        """Its commands. By default, the kW of `controller` are held."""
        return holding_power(cls.controller(params, timeline, plant))

    @classmethod
    def controller(cls, params: ParamsT, timeline: Timeline, plant: Plant) -> Controller:
        """Its answers in kW. By default, what each command comes to."""
        return through_inverter(cls.commander(params, timeline, plant), timeline, plant)

    def policy(self) -> RulePolicy:
        return RulePolicy(type(self), self.params)


def _regardless_of_soc(request_kw: Floats) -> Controller:
    return lambda rows, soc: request_kw[rows]


class Idle(Rule[Spec]):
    """Stands for having no battery: the bill that savings are measured from."""

    name = "idle"

    @staticmethod
    def commander(params: Spec, timeline: Timeline, plant: Plant) -> Commander:
        with interpreted():
            at_rest = held_power(0.0)
        return AtAnyCharge(lambda rows: at_rest)

    @staticmethod
    def controller(params: Spec, timeline: Timeline, plant: Plant) -> Controller:
        return _regardless_of_soc(np.zeros(len(timeline)))


class SelfConsumption(Rule[Spec]):
    """Stores any surplus and covers any deficit, as most inverters do."""

    name = "self-consumption"

    @staticmethod
    def commander(params: Spec, timeline: Timeline, plant: Plant) -> Commander:
        return AtAnyCharge(lambda rows: Command())


class TimeOfUse(Rule[Spec]):
    """Charges off-peak, stores any surplus, and covers the load at peak prices.

    Off-peak and peak are the lowest and the highest third of the day's price range, and a flat day
    has neither. It is a baseline of Ali et al. (arXiv:2403.09499).
    """

    name = "time-of-use"

    @staticmethod
    def commander(params: Spec, timeline: Timeline, plant: Plant) -> Commander:
        band = feature_column("price_level", timeline, plant)
        reserve, charge_to = 1.0 * (band != PEAK), 1.0 * (band == OFF_PEAK)
        return AtAnyCharge(
            lambda rows: Command(
                reserve=reserve[rows], charge_to=charge_to[rows], rate_kw=plant.charge_kw
            )
        )


class ScheduleParams(Spec):
    charge: clock.Hours = "00:00-04:00"
    """The hours in which the battery is filled."""
    discharge: clock.Hours = "20:00-22:00"
    """The hours in which it is emptied."""


class Schedule(Rule[ScheduleParams]):
    """Fills and empties the battery at constant power in fixed hours.

    This is the baseline of Guan et al. (2015).
    """

    name = "schedule"
    Params = ScheduleParams

    @staticmethod
    def controller(params: ScheduleParams, timeline: Timeline, plant: Plant) -> Controller:
        request_kw = np.zeros(len(timeline))
        usable = plant.soc_max - plant.soc_min
        for hours, change in ((params.charge, usable), (params.discharge, -usable)):
            start, end = clock.minute_range(hours)
            minutes = (end - start) % clock.MINUTES_A_DAY or clock.MINUTES_A_DAY
            power_kw = power_for_soc_change_kw(plant, change * timeline.step_minutes / minutes)
            request_kw[clock.within(timeline.minute, start, end)] = power_kw
        return _regardless_of_soc(request_kw)
