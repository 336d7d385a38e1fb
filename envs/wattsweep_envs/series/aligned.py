"""The series of one site on a common grid, and what they say about its load and generation."""

from dataclasses import dataclass, field

import pandas as pd

from wattsweep_envs.series.common.findings import Repair
from wattsweep_envs.series.common.spec import POWER_SERIES
from wattsweep_envs.support.errors import InputError


@dataclass(frozen=True, eq=False)
class AlignedSeries:
    frame: pd.DataFrame
    """A column for each series, in kW, currency a kWh or kg a kWh, with NaN in long gaps.

    The index is regular, in the site's time zone, and labels each interval by its start.
    """
    step_minutes: int
    currency: str | None = None
    """That of `spot`, if its unit names one."""
    repairs: list[Repair] = field(default_factory=list)
    source: str = "scenario"
    currencies: dict[str, str] = field(default_factory=dict)
    """That of each price series whose unit names one."""
    runs: pd.DataFrame | None = None
    """Of issued forecasts, the times of issue and the earlier runs, named by `run_columns`."""

    def total_kwh(self, name: str) -> float:
        """The energy of a power series, over the intervals that have a value."""
        return float(self.frame[name].sum()) * self.step_minutes / 60

    def battery_kw(self) -> pd.Series | None:
        """The power of the battery that the site already has, positive when charging."""
        if "battery_charge" in self.frame:
            return self.frame["battery_charge"] - self.frame["battery_discharge"]
        return self.frame.get("battery")

    def site_frame(self, *, may_sell: bool = False) -> pd.DataFrame:
        """`load`, `pv` and `wind` in kW, none negative, then prices, `co2` and forecasts.

        A meter that sees only the grid fixes load minus generation, which is all that a bill
        depends on. Without a generation series, its import counts as load and its export as PV.
        A battery that the site already has is taken out of the grid's flows. One that
        `may_sell` needs no load.
        """
        frame, zero = self.frame, pd.Series(0.0, index=self.frame.index)
        if may_sell and set(frame).isdisjoint(("load", "grid_import", "grid_export")):
            frame = frame.assign(load=zero)
        else:
            self._check_complete()
        pv, wind = frame.get("pv", zero), frame.get("wind", zero)
        bought, sold = frame.get("grid_import", zero), frame.get("grid_export", zero)
        sees_both_ways = "grid_import" in frame and "grid_export" in frame
        if (battery_kw := self.battery_kw()) is not None:
            sees_both_ways |= bool((bought < 0).any())
            net_kw = bought - sold - battery_kw
            bought, sold = net_kw.clip(lower=0), (0.0 - net_kw).clip(lower=0)
        if "load" in frame:
            load = frame["load"]
            if "pv" not in frame and sees_both_ways:
                pv = load - wind - bought + sold
        elif "pv" in frame or "wind" in frame:
            load = bought - sold + pv + wind
        else:
            load, pv = bought, sold
        # An inverter's standby draw is load, and a negative load is generation.
        site = pd.DataFrame(
            {
                "load": load.clip(lower=0)
                - pv.clip(upper=0).fillna(0)
                - wind.clip(upper=0).fillna(0),
                "pv": pv.clip(lower=0) - load.clip(upper=0).fillna(0),
                "wind": wind.clip(lower=0),
            }
        )
        first = [name for name in ("spot", "co2") if name in frame]
        others = [name for name in frame if name not in (*POWER_SERIES, *first)]
        return pd.concat([site, frame[first + others], self.runs], axis=1)

    def _check_complete(self) -> None:
        given = set(self.frame)
        generates = bool(given & {"pv", "wind"})
        if not given & {"load", "grid_import"}:
            problem = (
                "series has neither load nor grid_import. Add one: a battery needs a load, unless "
                "it may sell, with battery.discharge_to_grid."
            )
        elif (
            "load" in given
            and given & {"grid_import", "grid_export"} == {"grid_export"}
            and not generates
        ):
            problem = (
                "series has load and grid_export, which leaves generation unknown. If load is what "
                "the meter bought, rename it grid_import; if not, add pv."
            )
        elif (
            generates
            and not given & {"load", "grid_export"}
            and not (self.frame["grid_import"] < 0).any()
        ):
            problem = (
                "series has grid_import and generation, which leaves the load unknown. Add "
                "grid_export; or, if the generation is only planned, rename grid_import to load."
            )
        else:
            return
        raise InputError(f"{self.source}: {problem}")
