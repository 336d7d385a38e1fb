"""What an installer sets up: self-use, with a top-up from the grid in the cheap hours."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from wattsweep_agents.rule_based.rules import Rule
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.operation import Commander
from wattsweep_envs.support.arrays import Flags
from wattsweep_envs.support.spec import Fraction, Spec
from wattsweep_envs.views.features import FLAT_PRICES, feature_column, price_range

_SEASONS = ("nov_jan", "feb_apr", "may_jul", "aug_oct")
"""Centred on the solstices and equinoxes, since the sun decides how much room to leave."""
_FIRST_MONTH = 11


class TimerParams(Spec):
    """The top-up of each season is a share of the usable charge."""

    nov_jan: Fraction = 0.9
    """The level from November to January, as a share of the usable charge."""
    feb_apr: Fraction = 0.4
    """The same from February to April."""
    may_jul: Fraction = 0.1
    """The same from May to July."""
    aug_oct: Fraction = 0.3
    """The same from August to October."""
    cheap_below: Fraction = 1 / 3
    """Where the cheap hours end, between the day's lowest price (0) and its highest (1). A flat day
    is cheap if the day before was dearer."""


class Timer(Rule[TimerParams]):
    """Self-use, with a grid top-up in the cheap hours to a level for each season."""

    name = "timer"
    Params = TimerParams
    search_space: ClassVar[Mapping[str, Any]] = {
        **{season: {"uniform": [0.0, 1.0]} for season in _SEASONS},
        "cheap_below": {"uniform": [0.05, 0.6]},
    }

    @staticmethod
    def commander(params: TimerParams, timeline: Timeline, plant: Plant) -> Commander:
        season = (np.asarray(timeline.times.month) - _FIRST_MONTH) % 12 // 3
        share = np.array([getattr(params, name) for name in _SEASONS])[season]
        top_up = plant.soc_min + share * (plant.soc_max - plant.soc_min)
        level = top_up * _is_cheap(params, timeline, plant)
        return lambda rows, soc, peaks_kw: Command(
            reserve=level[rows], charge_to=level[rows], rate_kw=plant.charge_kw
        )


def _is_cheap(params: TimerParams, timeline: Timeline, plant: Plant) -> Flags:
    """Low in its own day or, on a flat day such as a Sunday, below the day before."""
    lowest, highest = price_range(timeline)
    dearest_lately = pd.Series(timeline.buy).rolling(timeline.rows_in(24), min_periods=1).max()
    is_flat = highest - lowest < FLAT_PRICES
    is_low = is_flat | (feature_column("price_position", timeline, plant) < params.cheap_below)
    # No installer tops up where the dear hours would not pay for the losses.
    dear = np.where(is_flat, dearest_lately, highest) - plant.wear_per_kwh
    pays = timeline.buy < dear * plant.charge_efficiency * plant.discharge_efficiency
    return np.asarray(is_low & pays)
