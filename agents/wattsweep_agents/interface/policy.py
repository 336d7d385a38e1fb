"""What training yields. The object that is scored is the one that is exported."""

from abc import ABC, abstractmethod
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.released_paths import RenamedAttribute
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.dispatch import Dispatch
from wattsweep_envs.simulation.operation import Commander, operate
from wattsweep_envs.simulation.rollout import Controller, holding_power, through_inverter
from wattsweep_envs.simulation.warm_up import with_warm_up
from wattsweep_envs.support.arrays import Blocks

PolicyKind = Literal["onnx", "rule", "planner", "peak-shaving", "assisted"]


class Policy(ABC):
    """Anything that can run a battery through a scenario."""

    dispatch_running_on = RenamedAttribute("dispatch_with_warm_up")

    @abstractmethod
    def dispatch(self, scenario: Scenario, blocks: Blocks) -> Dispatch:
        """Run the blocks as the scenario scores them.

        Args:
            scenario: The site and its data.
            blocks: The rows to run, such as `scenario.blocks("test")`.
        """

    def dispatch_with_warm_up(self, scenario: Scenario, blocks: Blocks) -> Dispatch:
        """Run each block as a part of one long run, with or without `control`."""
        return with_warm_up(scenario, blocks, partial(self.dispatch, scenario))


class CausalPolicy(Policy):
    """A policy that could run a real battery: it keeps no state and does not read the future.

    A subclass writes `commander`, or else `controller` if it answers in kW.
    """

    kind: ClassVar[PolicyKind]

    @property
    def plans(self) -> bool:
        """Whether an answer takes so much arithmetic that it should be compiled."""
        return self.kind == "planner"

    @property
    def is_guided(self) -> bool:
        """Whether it is a learner that is given a planner's forecasts or plan."""
        return False

    @property
    def shaves_peaks(self) -> bool:
        """Whether it has learnt import caps for the demand charges of its tariff."""
        return False

    def equipped(self, plant: Plant) -> Plant:
        """The plant that it runs on. Having no battery means neither modes nor standby."""
        return plant

    @property
    def history_hours(self) -> float:
        """How far back it looks."""
        return 0.0

    def commander(self, timeline: Timeline, plant: Plant) -> Commander:
        """Prepare for a timeline. The answer at a row must not depend on earlier calls.

        Args:
            timeline: The data as a policy may see it. With `control`, each row holds the
                measurements of the row before.
            plant: The battery and its connection.
        """
        if not writes(type(self), "controller", CausalPolicy):
            raise TypeError(f"{type(self).__name__} needs a commander or a controller. Add one.")
        return holding_power(self.controller(timeline, plant))

    def controller(self, timeline: Timeline, plant: Plant) -> Controller:
        """The same in kW. By default, what each command comes to."""
        return through_inverter(self.commander(timeline, plant), timeline, plant)

    def prepare(self, timeline: Timeline, plant: Plant) -> Commander:
        """What runs it: `commander`, unless it has a `controller` for an inverter that takes kW."""
        if not plant.takes_commands and writes(type(self), "controller", CausalPolicy):
            return holding_power(self.controller(timeline, plant))
        return self.commander(timeline, plant)

    @abstractmethod
    def write(self, directory: Path) -> dict[str, Any]:
        """Write its files, none of them a pickle, and return its keys for `policy.json`."""

    @classmethod
    @abstractmethod
    def read(cls, directory: Path, manifest: dict[str, Any]) -> Self:
        """The inverse of `write`.

        Args:
            directory: The bundle's folder.
            manifest: Its `policy.json`, which holds the keys that `write` returned.
        """

    def dispatch(self, scenario: Scenario, blocks: Blocks) -> Dispatch:
        if scenario.has_warm_up(blocks):
            return self.dispatch_with_warm_up(scenario, blocks)
        return _run(self, scenario, blocks)

    def dispatch_with_warm_up(self, scenario: Scenario, blocks: Blocks) -> Dispatch:
        return with_warm_up(scenario, blocks, partial(_run, self, scenario))


def writes(subclass: type, method: str, base: type) -> bool:
    """Whether a class has a method of its own, rather than the adapter in `base`."""
    return any(method in vars(one) for one in subclass.__mro__ if one is not base)


def _run(policy: CausalPolicy, scenario: Scenario, runs: Blocks) -> Dispatch:
    commander = policy.prepare(scenario.observed, scenario.per_command.plant)
    return operate(scenario, runs, commander, policy.equipped)
