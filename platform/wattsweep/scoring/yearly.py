"""Money a year, from the blocks that a policy was tested on."""

import math
from typing import NamedTuple

import numpy as np

from wattsweep.results.records import Board, Outcome
from wattsweep.scoring import statistics
from wattsweep.scoring.measures import are_from_a_market
from wattsweep.scoring.standing import SELF_USE, Range
from wattsweep.scoring.statistics import NEGLIGIBLE_SAVING
from wattsweep_agents.interface.registry import CEILING
from wattsweep_envs.support.arrays import Floats

_BIAS_ERROR = 0.25
"""The standard error of a policy's block bias, as a share of it. The bias is measured on the
exported policy, and taken off a share that those of other folds and seeds have a part in."""


class YearlyFigure(NamedTuple):
    """An estimate with its resamples, which are paired block by block with those of others."""

    money: float | None
    draws: Floats | None = None
    ceiling: float = math.inf

    @property
    def interval(self) -> Range | None:
        if self.draws is None:
            return None
        low, high = statistics.central(self.draws)
        return low, min(high, self.ceiling)

    def less(self, other: YearlyFigure) -> YearlyFigure:
        if self.money is None or other.money is None:
            return YearlyFigure(None)
        if self.draws is None or other.draws is None:
            return YearlyFigure(self.money - other.money)
        return YearlyFigure(self.money - other.money, self.draws - other.draws)


class YearlyMoney:
    """A share of the optimum's saving in one unbroken run, times that saving in a year.

    Blocks misjudge a year where the battery holds days of load, the tariff nets whole years or a
    season is there twice. That bias was measured for each policy, and is taken off.

    What self-use saves in the year is known exactly. Where the test blocks flatter it or wrong it,
    they do the same to a policy that behaves like it, and the estimate is corrected in proportion.
    """

    def __init__(self, board: Board, *, runs_on: bool) -> None:
        self._marks = {outcome.agent: outcome for outcome in board.outcomes}
        self._runs_on, self._optimal_per_year = runs_on, board.optimal_saving_per_year
        self._optimal = self._savings(self._marks[CEILING])[0]
        self._is_market = are_from_a_market(self._marks[CEILING].measures)
        self._bootstrap = statistics.Bootstrap(self._optimal, is_spiky=self._is_market)

    def saving(self, outcome: Outcome) -> YearlyFigure:
        if self._optimal.sum() <= NEGLIGIBLE_SAVING:
            return YearlyFigure(outcome.saving_per_year)
        saving = self._estimate(outcome)
        if not self._bootstrap.is_informative:
            return YearlyFigure(saving)
        shares = self._bootstrap.shares(self._savings(outcome))
        draws = saving + (shares - self._fit(outcome)[0]) * self._optimal_per_year
        if outcome.saving_per_year is None:
            draws += _BIAS_ERROR * outcome.block_bias_per_year * self._bootstrap.normals()
        if self._is_market:  # how many spikes a year has is luck too
            return YearlyFigure(saving, draws * self._bootstrap.totals())
        return YearlyFigure(saving, draws, max(self._optimal_per_year, saving))

    def _estimate(self, outcome: Outcome) -> float:
        if outcome.saving_per_year is not None:
            return outcome.saving_per_year
        saving, self_use = self._from_blocks(outcome), self._marks.get(SELF_USE)
        if self_use and self_use.saving_per_year is not None and self._bootstrap.is_informative:
            residuals, its_residuals = self._fit(outcome)[1], self._fit(self_use)[1]
            if (spread := its_residuals @ its_residuals) >= NEGLIGIBLE_SAVING**2:
                likeness = float(np.clip(residuals @ its_residuals / spread, 0, 1))
                saving += likeness * (self_use.saving_per_year - self._from_blocks(self_use))
        return min(saving, self._optimal_per_year)

    def _from_blocks(self, outcome: Outcome) -> float:
        return self._fit(outcome)[0] * self._optimal_per_year - outcome.block_bias_per_year

    def _fit(self, outcome: Outcome) -> tuple[float, Floats]:
        """Its share, and how far each block departs from that."""
        savings = self._savings(outcome).mean(axis=0)
        share = float(savings.sum() / self._optimal.sum())
        return share, savings - share * self._optimal

    def _savings(self, outcome: Outcome) -> Floats:
        def bills(each: Outcome) -> list[list[float]]:
            return (each.running_bills if self._runs_on else None) or each.tested_bills

        return np.subtract(bills(self._marks["idle"])[0], bills(outcome))
