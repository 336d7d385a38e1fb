"""A farm file: its sections, how it is read, and the commented file of defaults."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import yaml
from pydantic import field_validator, model_validator

from wattsweep.farm.model.decisions import Choices
from wattsweep.farm.model.equipment import Cooling, HotWater, Parlour, Yard
from wattsweep.farm.model.finance import Costs, Finance, Prices
from wattsweep.farm.model.herd import Herd
from wattsweep.farm.model.pv import PAPER_YIELD_FACTOR, Panels
from wattsweep.farm.model.sections import NonNegative, Positive, Section
from wattsweep.farm.model.weather import MonthlyWeather
from wattsweep_envs.plant.equipment import Battery
from wattsweep_envs.support.spec import Name, validate
from wattsweep_envs.support.yaml_file import read_yaml


class Emissions(Section):
    grid_kg_per_kwh: tuple[NonNegative, ...] = (0.45277,)
    """CO₂ of grid electricity, which exports offset: one value, or one an hour (calibrated)."""
    oil_kg_per_kwh: NonNegative = 0.257
    """CO₂ of kerosene."""
    gas_kg_per_kwh: NonNegative = 0.229
    """CO₂ of bottled gas."""

    @field_validator("grid_kg_per_kwh", mode="before")
    @classmethod
    def _one_or_hourly(cls, value: Any) -> Any:
        values = value if isinstance(value, list | tuple) else [value]
        if len(values) not in (1, 24):
            raise ValueError("it should be one number, or 24 starting at midnight")
        return values


class FarmBattery(Battery):
    capacity_kwh: Positive = 13.5
    power_kw: Positive = 5


class Farm(Section):
    """The keys of a farm file. One that is left out keeps the value of the paper's farm."""

    name: Name = "farm"
    """Names the results folder and the MLflow experiment."""
    herd: Herd = Herd()
    """The cows and their milk."""
    prices: Prices = Prices()
    """The prices of milk and energy."""
    costs: Costs = Costs()
    """The prices of equipment, and running costs."""
    finance: Finance = Finance()
    """Grants, loans, depreciation and tax."""
    emissions: Emissions = Emissions()
    """The CO₂ of each source of energy."""
    choices: Choices = Choices()
    """The options of each decision. One value fixes a decision."""
    parlour: Parlour = Parlour()
    """The milking machine."""
    cooling: Cooling = Cooling()
    """The milk tank, its chiller and the plate cooler."""
    hot_water: HotWater = HotWater()
    """The wash water and its heater."""
    yard: Yard = Yard()
    """Water pumps and winter housing."""
    weather: MonthlyWeather = MonthlyWeather()
    """The place, and its mean weather by month."""
    pv: Panels = Panels()
    """The panels."""
    battery: FarmBattery = FarmBattery()
    """The battery of a scenario written from this farm, with a scenario's keys."""

    @model_validator(mode="after")
    def _heat_flows_downhill(self) -> Self:
        ordered = (
            ("cooling.tank_c", self.cooling.tank_c, "cooling.milk_c", self.cooling.milk_c),
            ("yard.well_c", self.yard.well_c, "cooling.milk_c", self.cooling.milk_c),
            ("yard.well_c", self.yard.well_c, "hot_water.wash_c", self.hot_water.wash_c),
        )
        for colder, colder_c, warmer, warmer_c in ordered:
            if colder_c >= warmer_c:
                raise ValueError(f"{colder} = {colder_c:g} must be below {warmer} = {warmer_c:g}.")
        return self

    @property
    def milking_units(self) -> int:
        return self.parlour.units or max(1, round(self.herd.cows / self.parlour.cows_per_unit))

    @property
    def compressor_kw(self) -> float:
        sized_kw = self.cooling.compressor_kw_per_unit * self.milking_units
        return self.cooling.compressor_kw or sized_kw

    @property
    def heater_kw(self) -> float:
        return self.hot_water.heater_kw or self.hot_water.heater_kw_per_unit * self.milking_units

    @property
    def is_the_papers_site(self) -> bool:
        """Other prices, machines or choices ask what if, of the same site."""
        weather = MonthlyWeather(daily_spread=self.weather.daily_spread)
        panels = Panels(yield_factor=self.pv.yield_factor)
        return (self.herd, self.weather, self.pv) == (Herd(), weather, panels)

    @property
    def panels(self) -> Panels:
        """`pv`, with the yield factor that applies."""
        usual = PAPER_YIELD_FACTOR if self.is_the_papers_site else 1.0
        return self.pv.model_copy(update={"yield_factor": self.pv.yield_factor or usual})


def load_farm(path: Path | None, *, pv_grant: float | None = None) -> Farm:
    """The farm in a file, whose missing keys are the paper's; with no file, the paper's farm."""
    farm = Farm() if path is None else validate(Farm, read_yaml(path), path)
    if pv_grant is None:
        return farm
    finance = validate(Finance, {**farm.finance.model_dump(), "pv_grant": pv_grant}, "--grant")
    return farm.model_copy(update={"finance": finance})


def farm_yaml(farm: Farm) -> str:
    """A farm file with every key, each under a comment that says what it is."""
    header = "# Values marked (paper) or (calibrated) come from FARMOO; the rest are ours."
    return "\n".join([header, *_commented(farm)]) + "\n"


def _commented(section: Section, indent: str = "") -> Iterator[str]:
    values = section.model_dump(mode="json")
    for key, field in type(section).model_fields.items():
        if not indent:
            yield ""
        if isinstance(inner := getattr(section, key), Section):
            yield f"{indent}{key}:"
            yield from _commented(inner, indent + "  ")
            continue
        comment = f"{indent}# "
        yield textwrap.fill(
            field.description or "", 80, initial_indent=comment, subsequent_indent=comment
        )
        flow = None if isinstance(values[key], list) else False
        line = yaml.safe_dump(
            {key: values[key]}, default_flow_style=flow, width=72, sort_keys=False
        )
        yield textwrap.indent(line.rstrip(), indent)
