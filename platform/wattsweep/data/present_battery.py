"""What a battery that the site already has did in the measurements: the baseline for any agent."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattsweep_envs.billing.ledger import Ledger
from wattsweep_envs.billing.tariff import Tariff
from wattsweep_envs.series import AlignedSeries
from wattsweep_envs.support.errors import InputError

_MIN_LOAD_SHARE = 0.05
"""A smaller difference between the meters of one site is their own error."""


@dataclass(frozen=True)
class PresentBattery:
    days: float
    """Those for which every series has a value."""
    charged_kwh: float
    discharged_kwh: float
    is_inferred: bool
    """No series measures it, and its flow is what the other series differ by."""
    saving: float | None = None
    """The bill without it less the bill with it, before wear. None without a tariff."""
    currency: str | None = None

    def __str__(self) -> str:
        subject = "The present battery"
        if self.is_inferred:
            subject = "The grid's flows differ from load less generation as if a battery"
        text = (
            f"{subject} took {self.charged_kwh:,.1f} kWh and gave {self.discharged_kwh:,.1f} kWh "
            f"in {self.days:,.0f} days."
        )
        if self.saving is not None:
            text += f" At this tariff it saved {self.saving:z,.2f} {self.currency}, before wear."
        return f"{text} Agents run the scenario's battery in its place."


def present_battery(series: AlignedSeries, tariff: Tariff | None) -> PresentBattery | None:
    """None if the series show no battery."""
    try:
        site = series.site_frame()
    except InputError:
        return None
    idle_kw = site["load"] - site["pv"] - site["wind"]
    measured_kw = series.battery_kw()
    battery_kw = _inferred_kw(series.frame, idle_kw) if measured_kw is None else measured_kw
    if battery_kw is None:
        return None
    battery_kw, hours = battery_kw.where(idle_kw.notna()), series.step_minutes / 60
    battery = PresentBattery(
        days=int(battery_kw.notna().sum()) * hours / 24,
        charged_kwh=float(battery_kw.clip(lower=0).sum() * hours),
        discharged_kwh=float((-battery_kw).clip(lower=0).sum() * hours),
        is_inferred=measured_kw is None,
    )
    if tariff is None:
        return battery
    saving = _saving(series, tariff, idle_kw, battery_kw)
    return replace(battery, saving=saving, currency=tariff.currency)


def _inferred_kw(frame: pd.DataFrame, idle_kw: pd.Series) -> pd.Series | None:
    if not ({"load", "grid_import"} <= set(frame) and {"pv", "wind"} & set(frame)):
        return None
    if "grid_export" not in frame and not (frame["grid_import"] < 0).any():
        return None
    rest_kw = frame["grid_import"] - frame.get("grid_export", 0) - idle_kw
    # By the hour, since meters that are read some seconds apart also differ both ways.
    hourly_kw = rest_kw.resample("h").mean()
    took, gave = hourly_kw.clip(lower=0).mean(), -hourly_kw.clip(upper=0).mean()
    is_battery = gave > _MIN_LOAD_SHARE * frame["load"].mean() and 0.5 * took < gave < 1.2 * took
    return rest_kw if is_battery else None


def _saving(
    series: AlignedSeries, tariff: Tariff, idle_kw: pd.Series, battery_kw: pd.Series
) -> float | None:
    times, step_minutes = series.frame.index, series.step_minutes
    prices = {name: series.frame[name].to_numpy() for name in tariff.price_series}
    buy, sell = tariff.contract_prices(times, step_minutes, prices)
    rows = np.flatnonzero(np.isfinite(battery_kw.to_numpy() + buy + sell))
    if not len(rows):
        return None
    ledger = Ledger(tariff, times, step_minutes, buy, sell)

    def bill(meter_kw: pd.Series) -> float:
        net_kw = meter_kw.to_numpy()[rows]
        return float(np.sum(ledger.settle(rows, 0 * rows, net_kw.clip(0), (-net_kw).clip(0))))

    return bill(idle_kw) - bill(idle_kw + battery_kw)
