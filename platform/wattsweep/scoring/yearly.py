"""Money a year, from the blocks that a policy was tested on."""

import numpy as np

from wattsweep.results.records import Board, Outcome
from wattsweep.scoring import statistics
from wattsweep.scoring.standing import SELF_USE, Range
from wattsweep.scoring.statistics import NEGLIGIBLE_SAVING
from wattsweep_agents.interface.registry import CEILING
from wattsweep_envs.support.arrays import Floats


class YearlyMoney:
    """A share of the optimum's saving in one unbroken run, times that saving in a year.

    What self-use saves in the year is known exactly. Where the test blocks flatter it or wrong it,
    they do the same to a policy that behaves like it, and the estimate is corrected in proportion.
    """

    def __init__(self, board: Board, *, runs_on: bool) -> None:
        self._marks = {outcome.agent: outcome for outcome in board.outcomes}
        self._runs_on, self._optimal_per_year = runs_on, board.optimal_saving_per_year
        self._optimal = self._savings(self._marks[CEILING])[0]
        self._bootstrap = statistics.Bootstrap(self._optimal)

    def saving(self, outcome: Outcome) -> tuple[float | None, Range | None]:
        if self._optimal.sum() <= NEGLIGIBLE_SAVING:
            return None, None
        saving = self._estimate(outcome)
        if not self._bootstrap.is_informative:
            return saving, None
        low, high = self._around(saving, self._departures(outcome))
        return saving, (low, min(high, max(self._optimal_per_year, saving)))

    def added(self, outcome: Outcome) -> tuple[float | None, Range | None]:
        """The same for what it saves beyond self-use, which is paired block by block."""
        if self._optimal.sum() <= NEGLIGIBLE_SAVING or SELF_USE not in self._marks:
            return None, None
        self_use = self._marks[SELF_USE]
        added = self._estimate(outcome) - self._estimate(self_use)
        if not self._bootstrap.is_informative:
            return added, None
        return added, self._around(added, self._departures(outcome) - self._departures(self_use))

    def _estimate(self, outcome: Outcome) -> float:
        if outcome.saving_per_year is not None:
            return outcome.saving_per_year
        share, residuals = self._fit(outcome)
        saving, self_use = share * self._optimal_per_year, self._marks.get(SELF_USE)
        if (
            self_use is None
            or self_use.saving_per_year is None
            or not self._bootstrap.is_informative
        ):
            return saving
        its_share, its_residuals = self._fit(self_use)
        if (spread := its_residuals @ its_residuals) < NEGLIGIBLE_SAVING**2:
            return saving
        likeness = float(np.clip(residuals @ its_residuals / spread, 0, 1))
        saving += likeness * (self_use.saving_per_year - its_share * self._optimal_per_year)
        return min(saving, self._optimal_per_year)

    def _fit(self, outcome: Outcome) -> tuple[float, Floats]:
        """Its share, and how far each block departs from that."""
        savings = self._savings(outcome).mean(axis=0)
        share = float(savings.sum() / self._optimal.sum())
        return share, savings - share * self._optimal

    def _departures(self, outcome: Outcome) -> Floats:
        shares = self._bootstrap.shares(self._savings(outcome))
        return (shares - self._fit(outcome)[0]) * self._optimal_per_year

    def _savings(self, outcome: Outcome) -> Floats:
        def bills(each: Outcome) -> list[list[float]]:
            return (each.running_bills if self._runs_on else None) or each.tested_bills

        return np.subtract(bills(self._marks["idle"])[0], bills(outcome))

    @staticmethod
    def _around(estimate: float, departures: Floats) -> Range:
        low, high = statistics.central(departures)
        return estimate + low, estimate + high
