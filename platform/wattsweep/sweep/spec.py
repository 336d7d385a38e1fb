"""The keys of a sweep file."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from wattsweep.sweep.samplers import SamplerName
from wattsweep_envs.support.spec import Name, Spec

MAX_TRIALS = 100_000
MAX_SEEDS = 100
MAX_SCENARIOS = 1_000

Objective = Literal["bill", "peak_demand", "cycles", "co2"]
OBJECTIVE_MEASURES: dict[Objective, str] = {
    "bill": "bill",
    "peak_demand": "peak_demand_kw",
    "cycles": "full_cycles",
    "co2": "co2_kg",
}


class Search(Spec):
    """Settings that the sweep gives to every agent, and that an agent can override."""

    sampler: SamplerName = "tpe"
    """How configurations are drawn: `tpe`, `random`, `grid`, `qmc`, `cmaes` or `gp`. From Python,
    also an Optuna sampler or a Tune `Searcher`."""
    trials: int | None = Field(None, ge=1, le=MAX_TRIALS)
    """How many configurations to try, at most 100,000. By default 20, or no limit with `minutes` or
    a grid."""
    minutes: PositiveFloat | None = None
    """A time budget for the search. At the top of the file it is time on the clock, which the
    agents share. Under an agent it is the sum of its trials' durations."""
    seeds: int = Field(2, ge=1, le=MAX_SEEDS)
    """How many seeds a trial trains. Its score is their mean."""
    finalists: int = Field(3, ge=1, le=100)
    """How many of the best configurations are trained again."""
    final_seeds: int = Field(3, ge=1, le=MAX_SEEDS)
    """How many fresh seeds each finalist gets."""
    prune: bool = True
    """Whether poor trials are stopped early, by successive halving."""
    grace: float = Field(0.3, ge=0.01, lt=1)
    """The fraction of a trial's training after which it can first be pruned. Each later check comes
    at twice the last. Raise it for agents that start slowly."""
    concurrent: int | None = Field(None, ge=1)
    """At most this many search trials at once. By default, a sampler that learns has a limit."""
    cpus: PositiveFloat = 1.0
    """The cores that Ray reserves for a trial, on one node."""
    gpus: NonNegativeFloat = 0.0
    """The GPUs that Ray reserves for a trial."""


class AgentEntry(Search):
    agent: str | None = None
    """Which agent this is, where the entry's key is only a label."""
    scenarios: tuple[str, ...] | None = Field(None, min_length=1)
    """The names of the scenarios that it runs on, if not all."""
    params: dict[str, Any] | None = None
    """Its parameters. A plain value fixes one, and `uniform`, `log`, `int` or `choice` searches it.
    The rest keep their defaults. Without `params`, the agent's default space is searched."""
    scenario_params: dict[str, dict[str, Any]] | None = None
    """For a scenario's name, what is searched there in place of `params`."""
    optional: bool = False
    """Whether it is skipped, rather than refused, on a scenario that it cannot run on."""
    policy: str | None = None
    """The folder of a bundle that was trained elsewhere. It is scored as it is, and only on blocks
    that it never saw."""
    seen_folds: tuple[str, ...] = ()
    """Filled in for a `policy`: the scenarios whose further folds it was trained on."""
    ablate: tuple[str, ...] = ()
    """A choice in `params`, or a list of them. Each value, or each combination of values, gets its
    own search and its own row."""
    start_from: tuple[dict[str, Any], ...] = ()
    """Configurations to try first. What one leaves out has its default if that is in the space,
    and is otherwise drawn."""

    @property
    def bundle_digest(self) -> str | None:
        """What the results folder calls its copy of `policy`."""
        return (self.params or {}).get("bundle_digest") if self.policy else None

    @field_validator("policy", mode="before")
    @classmethod
    def _allow_a_path(cls, given: Any) -> Any:
        return str(given) if isinstance(given, Path) else given

    @field_validator("ablate", "start_from", mode="before")
    @classmethod
    def _allow_one(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str | dict) else () if given is None else given

    @field_validator("scenarios", mode="before")
    @classmethod
    def _allow_one_scenario(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str) else given

    @field_validator("ablate")
    @classmethod
    def _each_once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(names))


class SizingSpec(Spec):
    """What makes a sweep's scenarios the candidates of a sizing. `wattsweep size` writes it."""

    agent: Name
    """The agent whose savings are appraised."""
    wear: dict[str, Any] = Field(default_factory=dict)
    """The `battery.wear` that the candidates run without, and that the best one gets back."""


class SweepSpec(Search):
    """The keys of a sweep file. Those from `sampler` to `gpus` may also stand under an agent."""

    name: Name
    """Names the results folder and the MLflow experiment; a file's own name is the default. A name
    that is taken gets a number, so nothing is overwritten."""
    description: str = ""
    """Free text."""
    scenario: Any = None
    """A file, a built-in name or a scenario's keys."""
    scenarios: tuple[Any, ...] = ()
    """Files, built-in names, patterns of either such as `sites/*.yaml`, or scenarios' keys."""
    vary: dict[str, Any] = Field(default_factory=dict)
    """For a dotted key of the scenarios, a list of values or a mapping that names them. Every
    scenario is run at every combination."""
    group: Literal["tuning", "reporting"] | None = None
    """Run only the scenarios of this group."""
    search: Literal["each", "shared"] = "each"
    """Whether `each` scenario has its own search, or one configuration is `shared` by all."""
    transfer: dict[str, tuple[Any, ...]] = Field(default_factory=dict)
    """For a scenario's name, others on which to score what was trained there."""
    seed: int = Field(0, ge=0)
    """Every other seed is derived from it."""
    objectives: tuple[Objective, ...] = Field(("bill",), min_length=1)
    """What the search minimises. With more than `bill`, it returns the Pareto set."""
    agents: dict[Name, AgentEntry] = Field(default_factory=dict)
    """What is searched, by each agent's name or a label of your own."""
    sizing: SizingSpec | None = None
    """With it, the results are also ranked as investments."""

    @field_validator("agents", mode="before")
    @classmethod
    def _allow_bare_names(cls, agents: Any) -> Any:
        if isinstance(agents, list) and all(isinstance(name, str) for name in agents):
            agents = dict.fromkeys(agents)
        if isinstance(agents, dict):
            return {name: {} if entry is None else entry for name, entry in agents.items()}
        return agents

    @field_validator("scenarios", mode="before")
    @classmethod
    def _allow_one_pattern(cls, scenarios: Any) -> Any:
        return (scenarios,) if isinstance(scenarios, str) else scenarios

    @field_validator("objectives")
    @classmethod
    def _put_bill_first(cls, objectives: tuple[Objective, ...]) -> tuple[Objective, ...]:
        return tuple(dict.fromkeys(("bill", *objectives)))

    @model_validator(mode="after")
    def _check_scenarios(self) -> Self:
        if self.scenario is not None and self.scenarios:
            raise ValueError("scenario and scenarios are both given. Keep one.")
        if self.scenario is None and not self.scenarios:
            raise ValueError("no scenario is given. Pass --scenario FILE, or add scenario: FILE.")
        if self.search == "shared" and len(self.objectives) > 1:
            raise ValueError(
                "search: shared ranks trials by their mean share of the saving, so it takes no "
                "other objective. Remove objectives, or search each scenario."
            )
        return self


class Request(BaseModel):
    """What the user asked for, kept so that `resume` can read the same files again."""

    sweep: str | dict[str, Any]
    scenario: str | dict[str, Any] | None = None
    settings: dict[str, Any] = {}
    folder: Path
    samplers: dict[str, Any] = Field(default_factory=dict, exclude=True)
    """The user's sampler objects, by the texts that stand for them."""
