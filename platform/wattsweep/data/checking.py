"""Reading a scenario's series, whether or not it has a battery and a tariff yet."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from wattsweep.data.present_battery import PresentBattery, present_battery
from wattsweep_envs.billing.tariff import Tariff
from wattsweep_envs.billing.urdb import export_warnings
from wattsweep_envs.plant.equipment import Battery
from wattsweep_envs.scenarios.scenario import Scenario, ScenarioSpec, check_runnable
from wattsweep_envs.scenarios.scenario_file import ScenarioSource, read_scenario_data
from wattsweep_envs.series import AlignedSeries, plausibility_warnings
from wattsweep_envs.series.common.publication import forecast_name
from wattsweep_envs.series.common.roles import is_flow
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate


class _UnfinishedScenario(ScenarioSpec):
    """Every key is checked as for a sweep, but two may still be missing."""

    battery: Battery | None = None  # type: ignore[assignment]
    tariff: Tariff | None = None  # type: ignore[assignment]


@dataclass(frozen=True)
class Checked:
    name: str
    series: AlignedSeries
    warnings: list[str]
    present_battery: PresentBattery | None = None

    @property
    def start(self) -> pd.Timestamp:
        return self.series.frame.index[0]

    @property
    def end(self) -> pd.Timestamp:
        """When the last interval ends."""
        return self.series.frame.index[-1] + pd.Timedelta(minutes=self.series.step_minutes)

    @property
    def days(self) -> float:
        return len(self.series.frame) * self.series.step_minutes / 1440

    def unit(self, name: str) -> str:
        if is_flow(name):
            return "kW"
        return "kg/kWh" if name == "co2" else f"{self.series.currencies.get(name, 'price')}/kWh"

    def figures(self, name: str) -> dict[str, Any]:
        values = self.series.frame[name]
        return {
            "total_kwh": _rounded(self.series.total_kwh(name)) if is_flow(name) else None,
            "unit": self.unit(name),
            **{key: _rounded(values.agg(key)) for key in ("mean", "min", "max")},
            "missing": int(values.isna().sum()),
        }

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "timezone": str(self.start.tz),
            "start": self.start.isoformat(),
            "end": self.end.isoformat(),
            "step_minutes": self.series.step_minutes,
            "rows": len(self.series.frame),
            "series": {name: self.figures(name) for name in self.series.frame},
            "repairs": [asdict(repair) for repair in self.series.repairs],
            "warnings": self.warnings,
            "present_battery": self.present_battery and asdict(self.present_battery),
        }


def _rounded(value: float) -> float | None:
    """Without the last digits, which depend on the order of a sum."""
    return float(f"{value:.12g}") if math.isfinite(value) else None


def check_scenario(source: ScenarioSource) -> Checked:
    data, label, folder = read_scenario_data(source)
    spec = validate(_UnfinishedScenario, data, label, folder=folder)
    series = spec.read_series(label)
    capacity_kwh = spec.battery.capacity_kwh if spec.battery else None
    warnings = plausibility_warnings(series, capacity_kwh=capacity_kwh)
    obstacles = _obstacles(spec, series)
    if not obstacles:
        frame = series.site_frame(may_sell=True)
        if frame.eval("pv + wind > load").any():
            warnings += export_warnings(data, folder)
        if spec.battery and spec.tariff:
            try:
                scenario = Scenario.from_frame(spec, frame, series.step_minutes, label)
                warnings += scenario.key_warnings
            except InputError as error:
                obstacles.append(str(error))
    battery = present_battery(series, None if obstacles else spec.tariff)
    return Checked(spec.name, series, [*warnings, *obstacles], battery)


def _obstacles(spec: _UnfinishedScenario, series: AlignedSeries) -> list[str]:
    """What a sweep would refuse, although the series read well."""
    obstacles = []
    try:
        frame = series.site_frame(may_sell=bool(spec.battery and spec.battery.discharge_to_grid))
        if spec.tariff:
            check_runnable(spec, frame, series.step_minutes, series.source)
    except InputError as error:
        obstacles.append(str(error))
    if spec.tariff:
        prices = (*spec.tariff.price_series, *map(forecast_name, spec.tariff.price_series))
        obstacles += [
            f"{name} is in {currency}, and the tariff in {spec.tariff.currency}. Use one."
            for name, currency in series.currencies.items()
            if name in prices and currency != spec.tariff.currency
        ]
    return obstacles
