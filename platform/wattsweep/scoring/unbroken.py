"""A saving a year, measured on one unbroken run through the data."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from wattsweep.scoring.scorer import IDLE
from wattsweep.scoring.verdict import ALL_SEASONS_DAYS
from wattsweep_agents.interface.policy import Policy
from wattsweep_envs.billing.clock import MONTHS
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.splits import Splits
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Floats, Ints

DAYS_A_YEAR = 365


class UnbrokenRun:
    """The battery starts empty, since a charge that it is given is no saving of any year.

    Each day of the year counts once, however often the data holds it. Under yearly netting only
    whole netting years count, because a part of one has another balance.
    """

    def __init__(self, scenario: Scenario) -> None:
        spec, timeline = scenario.spec, scenario.timeline
        changes: dict[str, object] = {}
        if scenario.plant.soc_initial > scenario.plant.soc_min:
            changes["battery"] = spec.battery.model_copy(update={"soc_initial": None})
        if spec.tariff.netting == "year" and not len(_whole_netting_years(timeline)):
            # July to June nets as January to December would, if the years are alike.
            first = timeline.month[timeline.is_known][0].astype(np.int64) % 12
            changes["tariff"] = spec.tariff.model_copy(update={"netting_starts": MONTHS[first]})
        if changes:
            spec = spec.model_copy(update=changes)
            scenario = Scenario.from_frame(spec, scenario.frame, timeline.step_minutes)
        (rows,) = scenario.blocks("all")
        if spec.tariff.netting == "year" and len(whole := _whole_netting_years(scenario.timeline)):
            rows = whole
        self._scenario, self._rows = replace(scenario, splits=Splits({"all": (rows,)}, ())), rows

    def saving_per_year(self, policy: Policy) -> float:
        return float(self._weights @ (self._idle_bill - self._bill(policy)))

    @property
    def idle_bill_per_year(self) -> float:
        return float(self._weights @ self._idle_bill)

    def _bill(self, policy: Policy) -> Floats:
        return policy.dispatch(self._scenario, (self._rows,)).bill

    @cached_property
    def _idle_bill(self) -> Floats:
        return self._bill(IDLE)

    @cached_property
    def _weights(self) -> Floats:
        """How many times each row counts in a year."""
        a_year = self._scenario.timeline.rows_in(24 * DAYS_A_YEAR)
        time_of_year = self._rows % a_year
        once = 1 / np.bincount(time_of_year)[time_of_year]
        return np.asarray(once * (a_year / once.sum()))


def _whole_netting_years(timeline: Timeline) -> Ints:
    """The known rows of the netting years that have all their seasons."""
    rows = np.flatnonzero(timeline.is_known)
    year = timeline.ledger.netting_year[rows]
    year -= year[0]
    return rows[np.bincount(year)[year] >= timeline.rows_in(24 * ALL_SEASONS_DAYS)]
