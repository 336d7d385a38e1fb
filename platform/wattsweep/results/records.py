"""The JSON documents in a results folder."""

from typing import Any, Literal

from pydantic import BaseModel

from wattsweep.sweep.spec import Request, SweepSpec

RESULTS_FORMAT = 3

Stage = Literal["search", "final", "rotation"]
"""A trial that trains a fold is stored as a `rotation`."""
Status = Literal["running", "complete", "pruned", "failed"]
UNSEARCHED = -1
"""The number of a configuration that no search drew: the only one of a shared search."""


class ScenarioRecord(BaseModel):
    step_minutes: int
    fingerprint: dict[str, str]
    repairs: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    site: str | None = None
    """The same for scenarios that share their load. Before format 3, ask `SweepFolder.sites`."""
    group: Literal["tuning", "reporting"] | None = None
    varied: dict[str, bool | int | float | str] = {}
    """Its tags, and its value or that value's name for each key that the sweep varies."""


class Extension(BaseModel):
    time: float
    settings: dict[str, Any]
    points: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {}
    """By its id, a trial's point before and after, where a wider space has changed it."""


class Manifest(BaseModel):
    """`sweep.json`, which only an extension rewrites."""

    format: int = RESULTS_FORMAT
    id: str
    created: float
    request: Request | None
    """None where the folder was sent to another machine, away from the files."""
    written: dict[str, Any]
    """The sweep file's own keys. Unlike `spec`, they do not change with wattsweep's defaults."""
    spec: SweepSpec
    scenarios: dict[str, ScenarioRecord]
    versions: dict[str, str]
    storage: str | None = None
    """Where workers write checkpoints, without any credential."""
    extensions: list[Extension] = []
    """`spec` has them applied, and `request` and `written` do not."""


class Round(BaseModel):
    """One point of a learning curve. Totals are over a trial's seeds, and metrics their mean."""

    fraction: float
    time: float
    steps: int
    seconds: float
    cpu_seconds: float
    validation: dict[str, float]
    training: dict[str, float]
    by_seed: dict[str, list[float]] = {}
    """Each seed's validation bill and share, where the trial has several seeds."""


class Trial(BaseModel):
    id: str
    contender: str
    stage: Stage
    number: int
    """Its place in the search; for a finalist or a fold, that of the trial it retrains."""
    point: dict[str, Any]
    params: dict[str, Any]
    seeds: list[int]
    started: float
    ended: float | None = None
    status: Status = "running"
    curve: list[Round] = []
    error: str | None = None
    traceback: str | None = None
    test_place: int | None = None
    """For a fold, the place in the cycle of blocks that was held out as its test place."""
    width: float | None = None
    """Under the sweep's `minutes`, how many trials at a time its agent had when it ended."""
    passed_over: bool = False
    """For a finalist, whether a shared search chose another, which is better over all scenarios."""

    @property
    def validation_bill(self) -> float:
        return self.curve[-1].validation["bill"]


class Budget(BaseModel):
    """What an agent spent, finalists and folds included."""

    trials: int = 0
    pruned: int = 0
    failed: int = 0
    steps: int = 0
    cpu_seconds: float = 0.0


class MonthlyDemand(BaseModel):
    """One demand charge, by month."""

    label: str
    billed_kw: dict[str, float]
    cap_kw: dict[str, float]
    """The median import cap while the charge applied, where the policy set one."""


class Outcome(BaseModel):
    """One agent's chosen configuration on one scenario."""

    agent: str
    """Its label in the sweep file, which is usually its name."""
    kind: str
    guided: bool = False
    params: dict[str, Any] = {}
    budget: Budget = Budget()
    lost_seeds: int = 0
    """How many final trainings of this configuration failed."""
    validation_bill: float
    test_bills: list[list[float]]
    """For each seed, the bill of each test block of the main fold."""
    rotated_bills: list[float] = []
    """The bill of each test block of the folds, under a policy that never saw it."""
    running_bills: list[list[float]] | None = None
    """For each seed, the test rows as blocks with a warm-up, if the above are not."""
    saving_per_year: float | None = None
    """For a rule: measured on one run through all of the data, rather than estimated."""
    block_bias_per_year: float = 0.0
    """For the others, and self-use: by how much a share of blocks overstates such a run."""
    exported_seed: int = 0
    """Which row of `test_bills` is the exported policy's."""
    policy: str | None = None
    """The exported policy's folder, under `policies`."""
    measures: dict[str, float]
    """Over all tested blocks, as are the rest."""
    bill_parts: dict[str, float] = {}
    monthly_bills: dict[str, float]
    monthly_peak_kw: dict[str, float]
    demand: list[MonthlyDemand] = []

    @property
    def tested_bills(self) -> list[list[float]]:
        return [[*bills, *self.rotated_bills] for bills in self.test_bills]


class ParetoPoint(BaseModel):
    trial: str
    agent: str
    params: dict[str, Any]
    validation: dict[str, float]
    test: dict[str, float]


class Board(BaseModel):
    """All that a leaderboard is computed from."""

    scenario: str
    trained_on: str
    currency: str
    in_sample: bool
    block_days: int
    by_month: bool = False
    installed: bool = False
    rotations: list[int] = []
    runs_on: bool = False
    """Whether money a year rests on blocks with a warm-up, as it does from format 2."""
    fingerprint: dict[str, str]
    optimal_method: str
    days_of_data: float
    days_covered: float | None = None
    """The days of the year that the test blocks stand for."""
    optimal_saving_per_year: float
    idle_bill_per_year: float | None = None
    outcomes: list[Outcome]
    failures: dict[str, str] = {}
    """Agents with no policy to show, and why."""
    objectives: list[str] = ["bill"]
    """The measures that the search minimised."""
    pareto: list[ParetoPoint] = []

    @property
    def block_word(self) -> str:
        by_days = {1: "day", 7: "week"}.get(self.block_days, f"{self.block_days}-day block")
        return "month" if self.by_month else by_days


class Scores(BaseModel):
    """`scores.json`. It is written after every choice, and marks the sweep as finished."""

    finished: float
    boards: list[Board]
    extensions: int = 0
    """How many of the sweep's extensions it covers."""
    test_looks: int = 1
    """How many times the test blocks have been scored."""
