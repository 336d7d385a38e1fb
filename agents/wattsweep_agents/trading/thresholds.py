"""`thresholds`: the rule that a learner in a real-time market has to beat."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import pandas as pd
from pydantic import Field, model_validator

from wattsweep_agents.rule_based.rules import Rule
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.operation import AtAnyCharge, Commander
from wattsweep_envs.support.spec import Fraction, Spec

_LONGEST_WINDOW_HOURS = 168


class ThresholdParams(Spec):
    window_hours: float = Field(48.0, ge=1, le=_LONGEST_WINDOW_HOURS)
    """How far back the recent prices go."""
    buy_quantile: Fraction = 0.25
    """It charges when the price is at or below this quantile of the recent prices."""
    sell_quantile: Fraction = 0.9
    """It discharges when the price is at or above this one."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.buy_quantile >= self.sell_quantile:
            raise ValueError("buy_quantile should be below sell_quantile. Lower it.")
        return self


class Thresholds(Rule[ThresholdParams]):
    """Buys below one quantile of recent prices, and sells above another.

    It makes no trade that would lose money against the other threshold, after losses and wear.
    """

    name = "thresholds"
    Params = ThresholdParams
    history_hours = float(_LONGEST_WINDOW_HOURS)
    search_space: ClassVar[Mapping[str, Any]] = {
        "window_hours": {"log": [12, _LONGEST_WINDOW_HOURS]},
        "buy_quantile": {"uniform": [0.1, 0.7]},
        "sell_quantile": {"uniform": [0.75, 0.99]},
    }

    @staticmethod
    def commander(params: ThresholdParams, timeline: Timeline, plant: Plant) -> Commander:
        buy, sell, wear = timeline.buy, timeline.sell, plant.wear_per_kwh
        recent = pd.Series(buy).rolling(timeline.rows_in(params.window_hours), min_periods=1)
        low, high = (
            recent.quantile(share).to_numpy()
            for share in (params.buy_quantile, params.sell_quantile)
        )
        round_trip = plant.charge_efficiency * plant.discharge_efficiency
        charges = (buy <= low) & (buy < (high - wear) * round_trip)
        covers = (buy >= high) & ((buy - wear) * round_trip > low)
        sells = covers & ((sell - wear) * round_trip > low)
        return AtAnyCharge(
            lambda rows: Command(
                reserve=1.0 * ~covers[rows],
                charge_to=1.0 * charges[rows],
                export_to=1.0 * ~sells[rows],
                rate_kw=max(plant.charge_kw, plant.discharge_kw),
            )
        )
