"""A sweep with its data read and every default filled in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ValidationError

from wattsweep.sweep.ablation import rows_of
from wattsweep.sweep.dotted_keys import expanded
from wattsweep.sweep.sites import find_sites
from wattsweep.sweep.space import Point, Space
from wattsweep.sweep.spec import OBJECTIVE_MEASURES, AgentEntry, SweepSpec
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.registry import find_agent
from wattsweep_agents.rule_based.rules import Rule
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import collected
from wattsweep_envs.support.spec import Spec, validate


@dataclass(frozen=True, eq=False)
class Contender:
    """One entry of `agents` on one scenario. It has its own study and its own leaderboard row."""

    key: str
    """Unique in the sweep, and safe in a file name."""
    label: str
    scenario: str
    entry: AgentEntry
    ablated: dict[str, str] = field(default_factory=dict)
    """For a row of an ablation, the short name of each value that it has fixed."""
    ablation_of: str | None = None
    has_control: bool = False

    @property
    def entry_label(self) -> str:
        """Its key under `agents`, which the rows of an ablation share."""
        return self.ablation_of or self.label

    @property
    def agent_name(self) -> str:
        return self.entry.agent or self.label

    @cached_property
    def agent(self) -> type[Agent[Any]]:
        return find_agent(self.agent_name)

    @cached_property
    def space(self) -> Space:
        return Space(self.entry.params or {})

    @cached_property
    def defaults(self) -> Point:
        """Those of the agent's defaults that lie in the space."""
        own = self.agent.defaults_with_control if self.has_control else {}
        defaults = self.agent.Params().model_copy(update=own)
        return self.space.point_of(defaults.model_dump(mode="json"))

    @property
    def starting_points(self) -> list[Point]:
        return [self.space.point_of(expanded(start)) for start in self.entry.start_from]

    def with_defaults(self, params: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
        """Invalid parameters stay as they are: the worker fails that trial, and says why."""
        try:
            valid: Spec = self.agent.params_on(scenario, self.agent.Params.model_validate(params))
        except ValidationError:
            return params
        return valid.model_dump(mode="json")

    def probes(self, source: str = "sweep", key: str | None = None) -> list[Spec]:
        """Valid parameters at each choice and each bound of the space, or an `InputError`."""
        valid, key = [], key or f"agents.{self.entry_label}.params"
        with collected() as noting:
            for params in self.space.probes(self.defaults):
                with noting():
                    valid.append(validate(self.agent.Params, params, source, key=key))
        return valid


@dataclass(frozen=True, eq=False)
class Plan:
    spec: SweepSpec
    """Resolved: scenarios are written out, and each agent's entry is complete."""
    scenarios: Mapping[str, Scenario]
    notes: tuple[str, ...] = ()
    """What to tell the user of how the sweep file was read."""
    extensions: int = 0
    """How many times the sweep was extended after it had finished."""

    @cached_property
    def trained_on(self) -> list[str]:
        return [scenario["name"] for scenario in self.spec.scenarios]

    @cached_property
    def sites(self) -> dict[str, str]:
        """Each scenario's site, from the data. `SweepFolder.sites` has them on record."""
        return find_sites(self.scenarios)

    @property
    def is_shared(self) -> bool:
        return self.spec.search == "shared"

    @cached_property
    def tuned_on(self) -> list[str]:
        """The scenarios on which a shared search chooses."""
        return [s["name"] for s in self.spec.scenarios if s.get("group") != "reporting"]

    @property
    def measures(self) -> list[str]:
        """What the search minimises."""
        return [OBJECTIVE_MEASURES[objective] for objective in self.spec.objectives]

    @cached_property
    def boards(self) -> list[tuple[str, str]]:
        """For each leaderboard, the scenario trained on and the one scored on."""
        transfers = self.spec.transfer.items()
        elsewhere = [
            (source, target["name"]) for source, targets in transfers for target in targets
        ]
        return [(name, name) for name in self.trained_on] + elsewhere

    @cached_property
    def contenders(self) -> list[Contender]:
        has_control = {one["name"]: one.get("control") is not None for one in self.spec.scenarios}
        return [
            Contender(
                self.key(scenario, row.label),
                row.label,
                scenario,
                row.entry,
                row.values,
                label,
                has_control[scenario],
            )
            for scenario in self.trained_on
            for label, entry in self.spec.agents.items()
            if scenario in (entry.scenarios or self.trained_on)
            for row in rows_of(label, entry, scenario)
        ]

    def folds(self, contender: Contender) -> tuple[int, ...]:
        """The other test places for which its chosen configuration is trained again."""
        is_fitted = not issubclass(contender.agent, Rule)
        return self.folds_of(contender.scenario) if is_fitted else ()

    def folds_of(self, scenario: str) -> tuple[int, ...]:
        """The scenario's further folds, unless an imported policy has seen them."""
        is_seen = any(scenario in entry.seen_folds for entry in self.spec.agents.values())
        return () if is_seen else self.scenarios[scenario].folds

    def params_at(self, contender: Contender, point: Point) -> dict[str, Any]:
        """Every parameter of a trial at this point."""
        scenario = self.scenarios[contender.scenario]
        return contender.with_defaults(contender.space.params_at(point), scenario)

    def key(self, scenario: str, label: str) -> str:
        key = label if len(self.scenarios) == 1 else f"{scenario}.{label}"
        return re.sub(r"\s", "_", key)

    def seeds(self, stage: str, count: int) -> list[int]:
        """Every trial of a stage gets the same seeds, so that luck differs less between them."""
        entropy = [self.spec.seed, *stage.encode()]
        return [int(word >> 1) for word in np.random.SeedSequence(entropy).generate_state(count)]
