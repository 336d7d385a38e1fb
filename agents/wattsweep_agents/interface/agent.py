"""The one interface of rules, planners, tables and networks."""

from abc import ABC, abstractmethod
from annotationlib import Format, get_annotations
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from wattsweep_agents.interface.policy import CausalPolicy, Policy
from wattsweep_agents.interface.registry import is_built_in
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import Spec
from wattsweep_envs.views.view import View

ParamsT = TypeVar("ParamsT", bound=Spec)


def _keys_for(
    scenario: Scenario, with_control: Mapping[str, Any], in_market: Mapping[str, Any]
) -> Mapping[str, Any]:
    if scenario.is_market and in_market:
        return in_market
    return with_control if scenario.operation.takes_commands else {}


class Agent[ParamsT: Spec](ABC):
    """Trains in resumable rounds and yields a `Policy`.

    The first line of a subclass's docstring describes it in `wattsweep list`. As written here,
    the methods suit an agent with nothing to learn.

    Args:
        scenario: The whole scenario. `self.scenario` holds only its training blocks.
        params: An instance of the class's `Params`.
        seed: What fixes its random choices.
    """

    name: ClassVar[str]
    Params: ClassVar[type[Spec]] = Spec
    """Its typed parameters, each with a default."""
    search_space: ClassVar[Mapping[str, Any]] = {}
    """What a sweep searches unless it gives `params`, written as in a sweep file."""
    defaults_with_control: ClassVar[Mapping[str, Any]] = {}
    """What replaces defaults of `Params` on a scenario with `control`."""
    space_with_control: ClassVar[Mapping[str, Any]] = {}
    """What replaces parts of `search_space` there."""
    defaults_in_market: ClassVar[Mapping[str, Any]] = {}
    """What replaces defaults instead, where a price is published as its interval starts."""
    space_in_market: ClassVar[Mapping[str, Any]] = {}
    """What replaces parts of `search_space` there."""
    rounds: ClassVar[int] = 1
    """How many times a trial is scored on its way through the budget."""
    is_stochastic: ClassVar[bool] = False
    """Whether the seed matters. If it does not, a configuration is trained once."""
    needs_control: ClassVar[bool] = False
    """Whether it runs only on a scenario with `control`."""
    needs_demand_charge: ClassVar[bool] = False
    """Whether it runs only on a tariff with a demand charge."""
    policy_type: ClassVar[type[CausalPolicy] | None] = None
    """The class that reads its bundles, unless they are ONNX."""
    origin: Mapping[str, Any] = {}
    """What its bundles record of a training that took place elsewhere."""

    def __init__(self, scenario: Scenario, params: ParamsT, seed: int) -> None:
        if self.needs_control:
            scenario.require_commands(f"{self.name} gives commands")
        if self.needs_demand_charge and not scenario.spec.tariff.demand:
            raise InputError(
                f"{self.name} shaves peaks, and {scenario.source} has no demand charge. Try timer."
            )
        self._whole_scenario = scenario
        self.params = self.params_on(scenario, params)
        self.seed = seed
        self.steps = 0
        """Transitions simulated so far."""

    @property
    def scenario(self) -> Scenario:
        """The training weeks alone, in means over the control intervals.

        A rule never asks, so it runs on a series of any length.
        """
        return self._whole_scenario.training.per_command

    @classmethod
    def search_space_for(cls, scenario: Scenario) -> Mapping[str, Any]:
        """`search_space`, unless what is worth searching depends on the scenario."""
        own = _keys_for(scenario, cls.space_with_control, cls.space_in_market)
        return {**cls.search_space, **own}

    @classmethod
    def params_on(cls, scenario: Scenario, params: ParamsT) -> ParamsT:
        """`params`, with this scenario's defaults for what they do not set."""
        defaults = _keys_for(scenario, cls.defaults_with_control, cls.defaults_in_market)
        unset = {k: value for k, value in defaults.items() if k not in params.model_fields_set}
        return params.model_copy(update=unset) if unset else params

    @classmethod
    def warnings_for(cls, scenario: Scenario, params: ParamsT) -> list[str]:
        """What its user should know before it is trained with these parameters."""
        if is_built_in(cls.name) or not (
            isinstance(params, View) and scenario.operation.takes_commands
        ):
            return []
        classes = (one for one in type(params).__mro__ if one is not View)
        own = (get_annotations(one, format=Format.FORWARDREF) for one in classes)
        chosen = (params.model_fields_set, cls.defaults_with_control, *own)
        if any("action_mode" in keys for keys in chosen):
            return []
        return [
            f"{cls.name} leaves action_mode at View's default, {params.action_mode}, while "
            "wattsweep/Battery-v1 uses anchored. A policy that is trained in one mode and run in "
            "the other scores poorly. Say which you mean, as in "
            "defaults_with_control = {'action_mode': 'anchored'}, and train in that mode."
        ]

    @classmethod
    def extra_cpus(cls, params: ParamsT) -> int:
        """How many workers it starts beside the trial. Each gets a bundle of one CPU."""
        return 0

    def train(self, until: float = 1.0) -> dict[str, float]:
        """Go on until this fraction of the budget is spent, and return diagnostics to log.

        Raises `FloatingPointError` if training diverges.

        Args:
            until: From 0 to 1. It counts from the start of training, not from the last call.
        """
        return {}

    @abstractmethod
    def policy(self) -> Policy:
        """The greedy policy as it stands. Further training must not change it."""

    def save(self, directory: Path) -> None:
        """Write all that `restore` needs into an empty directory."""
        return

    def restore(self, directory: Path) -> None:
        """Bring a new agent with the same parameters and seed to where `save` was called."""
        return

    def close(self) -> None:
        """Release processes and devices."""
        return
