"""The leaderboard: agents in the order of their validation bills, with their test scores."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel

from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Board, Outcome, ParetoPoint
from wattsweep.scoring import statistics
from wattsweep.scoring.measures import are_from_a_market
from wattsweep.scoring.standing import SELF_USE, Standing
from wattsweep.scoring.statistics import saving_share
from wattsweep.scoring.verdict import ALL_SEASONS_DAYS as ALL_SEASONS_DAYS
from wattsweep.scoring.verdict import verdict
from wattsweep.scoring.yearly import YearlyFigure, YearlyMoney
from wattsweep_agents.interface.registry import BASELINES, CEILING
from wattsweep_envs.support.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

_NOT_IN_FRAME = {
    *("title", "policy", "params", "beats", "measures", "bill_parts", "saving_parts", "demand"),
    *("interval", "saving_per_year_interval", "added_per_year_interval"),
    *("monthly_bills", "monthly_peak_kw", "seed_shares", "block_savings"),
}

VariedValue = str | int | float | bool


class Leaderboard(BaseModel):
    scenario: str
    trained_on: str
    site: str | None = None
    """Where there are several scenarios, the same for those that share their load."""
    group: str | None = None
    varied: dict[str, VariedValue] = {}
    currency: str
    in_sample: bool
    test_blocks: int
    block_days: int
    block_word: str = "week"
    installed: bool = False
    """Whether the scenario has `control`."""
    rotations: list[int] = []
    optimal_method: str
    winner: str
    """The best agent on the validation weeks."""
    clear_winner: bool
    rivals: list[str]
    """Those whom the winner does not clearly beat on the test weeks."""
    verdict: str
    agents: list[Standing]
    failures: dict[str, str]
    objectives: list[str]
    pareto: list[ParetoPoint]

    @property
    def best(self) -> Standing:
        return next(row for row in self.agents if row.agent != CEILING)

    @property
    def blocks_shown(self) -> int:
        """`test_blocks`, but for one unbroken test run the weeks or months that it spans."""
        return len(self.best.block_savings) or 1 if self.test_blocks == 1 else self.test_blocks

    @property
    def title(self) -> str:
        is_transfer = self.trained_on != self.scenario
        return self.scenario + f", trained on {self.trained_on}" * is_transfer

    def to_frame(self) -> "pd.DataFrame":
        """A row for each agent, and a column for each score and measure."""
        import pandas as pd

        rows = [
            {"scenario": self.scenario, "trained_on": self.trained_on}
            | row.model_dump(exclude=_NOT_IN_FRAME)
            | dict(zip(("share_low", "share_high"), row.interval or (None, None), strict=True))
            | row.measures
            | {f"{part}_saving": money for part, money in row.saving_parts.items()}
            | self.model_dump(include={"site", "group"}, exclude_none=True)
            | {f"varied.{key}": value for key, value in self.varied.items()}
            for row in self.agents
        ]
        return pd.DataFrame(rows)


def leaderboards_of(folder: SweepFolder) -> list[Leaderboard]:
    return rank_scenarios(folder, [{folder.name: board} for board in folder.scores().boards])


def rank_scenarios(folder: SweepFolder, boards: Iterable[Mapping[str, Board]]) -> list[Leaderboard]:
    """A leaderboard for each of `boards`, which are scenarios of `folder`, by sweep."""
    leaderboards, records = [], folder.manifest.scenarios
    for by_sweep in boards:
        board, name = rank(by_sweep), by_sweep[folder.name].scenario
        board.site = folder.sites[name] if len(records) > 1 else None
        board.group, board.varied = records[name].group, records[name].varied
        leaderboards.append(board)
    if (count := len({board.scenario for board in leaderboards})) > 1:
        # This verdict is also shown on its own, where it could pass for that of the whole sweep.
        first = leaderboards[0]
        first.verdict += f" This is for {first.scenario} alone, the first of {count:,} scenarios."
    return leaderboards


def rank(boards: Mapping[str, Board]) -> Leaderboard:
    """One leaderboard from the boards of one or more sweeps on the same scenario, by sweep."""
    # Money a year needs baselines that ran on, which an earlier version's board lacks.
    first_sweep, first = max(boards.items(), key=lambda item: item[1].runs_on)
    runs_on = all(board.runs_on for board in boards.values())
    entries = [
        (sweep, outcome)
        for sweep, board in boards.items()
        for outcome in board.outcomes
        if sweep == first_sweep or outcome.agent not in BASELINES
    ]
    # The sort is stable and the baselines come first, so a tie goes to the simpler controller.
    entries.sort(key=lambda entry: (entry[1].agent != CEILING, round(entry[1].validation_bill, 4)))
    marks = {outcome.agent: outcome for outcome in first.outcomes}
    names = Counter(outcome.agent for _, outcome in entries)
    rows = [
        _standing(outcome, sweep, names[outcome.agent] > 1, marks) for sweep, outcome in entries
    ]
    outcomes = [outcome for _, outcome in entries]
    _add_uncertainty(rows, outcomes, marks)
    _add_money_a_year(rows, list(map(YearlyMoney(first, runs_on=runs_on).saving, outcomes)))
    _, best, *others = rows
    rivals = [row for row in others if not statistics.is_clear(best.beats.get(row.title, 0.0))]
    return Leaderboard(
        **first.model_dump(include=Leaderboard.model_fields.keys() - {"failures", "pareto"}),
        block_word=first.block_word,
        test_blocks=len(marks["idle"].tested_bills[0]),
        winner=best.agent,
        clear_winner=not rivals and not best.lost_seeds,
        rivals=[row.title for row in rivals],
        verdict=verdict(best, rivals, first.model_copy(update={"runs_on": runs_on})),
        agents=rows,
        failures={name: why for board in boards.values() for name, why in board.failures.items()},
        pareto=first.pareto if len(boards) == 1 else [],
    )


def _add_uncertainty(
    rows: list[Standing], outcomes: list[Outcome], marks: dict[str, Outcome]
) -> None:
    # One test run cannot be resampled, but its weeks can.
    is_one_run = len(marks["idle"].tested_bills[0]) == 1
    by_piece = is_one_run and all(outcome.running_bills for outcome in outcomes)

    def savings(outcome: Outcome) -> Floats:
        idle, own = (
            (by_piece and o.running_bills) or o.tested_bills for o in (marks["idle"], outcome)
        )
        return np.subtract(idle[0], own)

    optimal = savings(marks[CEILING])[0]
    if optimal.sum() <= statistics.NEGLIGIBLE_SAVING:
        return
    for row, outcome in zip(rows, outcomes, strict=True):
        own = savings(outcome)
        by_seed = own.sum(axis=1) / optimal.sum()
        shift = ((row.saving_share or 0.0) - by_seed.mean()) * by_piece
        row.seed_shares, row.block_savings = (by_seed + shift).tolist(), own.mean(axis=0).tolist()
    if not (draws := share_draws(rows)):
        return
    for row in rows:
        row.interval = statistics.interval(draws[row.title])
        row.beats = {
            title: statistics.probability_of_beating(draws[row.title], other)
            for title, other in draws.items()
            if title != row.title
        }


def share_draws(rows: list[Standing]) -> dict[str, Floats]:
    """Plausible shares of one leaderboard's rows by title, paired. Empty with too few blocks."""
    ceiling = next(row for row in rows if row.agent == CEILING)
    if len(optimal := np.array(ceiling.block_savings)) < statistics.MIN_WEEKS:
        return {}
    bootstrap = statistics.Bootstrap(optimal, is_spiky=are_from_a_market(ceiling.measures))
    return {
        row.title: bootstrap.around(np.array(row.block_savings), np.array(row.seed_shares))
        for row in rows
    }


def _add_money_a_year(rows: list[Standing], figures: list[YearlyFigure]) -> None:
    for row, figure in zip(rows, figures, strict=True):
        row.saving_per_year, row.saving_per_year_interval = figure.money, figure.interval
    if SELF_USE not in (agents := [row.agent for row in rows]):
        return
    self_use, its_figure = rows[agents.index(SELF_USE)], figures[agents.index(SELF_USE)]
    for row, figure in zip(rows, figures, strict=True):
        if row is self_use:
            continue
        added = figure.less(its_figure)
        row.added_per_year, row.added_per_year_interval = added.money, added.interval
        if added.draws is not None:
            # Whether it beats self-use, and the interval of what it adds, are one test.
            chance = statistics.probability_of_beating(added.draws, 0 * added.draws)
            row.beats[self_use.title], self_use.beats[row.title] = chance, 1 - chance


def _standing(
    outcome: Outcome, sweep: str, shares_name: bool, marks: dict[str, Outcome]
) -> Standing:
    idle, optimal = marks["idle"], marks[CEILING]
    bill = outcome.measures["bill"]
    saving = idle.measures["bill"] - bill
    share = saving_share(saving, idle.measures["bill"] - optimal.measures["bill"])
    return Standing(
        **outcome.model_dump(include=Standing.model_fields.keys() - {"saving_per_year"}),
        **outcome.budget.model_dump(),
        sweep=sweep,
        title=f"{sweep}/{outcome.agent}" if shares_name else outcome.agent,
        validation_share=saving_share(
            idle.validation_bill - outcome.validation_bill,
            idle.validation_bill - optimal.validation_bill,
        ),
        bill=bill,
        saving=saving,
        saving_share=share,
        saving_parts={
            part: idle.bill_parts[part] - money
            for part, money in outcome.bill_parts.items()
            if part in idle.bill_parts and part != "fixed"
        },
        interval=None,
        saving_per_year=None,
        exported_bill=sum(outcome.test_bills[outcome.exported_seed]),
        seeds=len(outcome.test_bills),
    )
