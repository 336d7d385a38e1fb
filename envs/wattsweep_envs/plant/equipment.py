"""The battery, converters and grid connection as a scenario file gives them."""

from typing import Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from wattsweep_envs.plant.converters import Converter
from wattsweep_envs.plant.physics import UNLIMITED_KW, Plant
from wattsweep_envs.support.spec import Fraction, PositiveFraction, Spec


class DepthWear(Spec):
    """A battery lasts `cycles × depth^−exponent` cycles and costs `cost_per_kwh` to replace."""

    cost_per_kwh: PositiveFloat
    cycles: PositiveFloat = 694.0
    exponent: PositiveFloat = 0.795


class Wear(Spec):
    cost_per_kwh: NonNegativeFloat = 0.0
    depth_of_discharge: DepthWear | None = None


class RateCapacity(Spec):
    """Peukert's effect: above the reference power, a growing share of the power is lost."""

    reference_hours: PositiveFloat = 20.0
    charge_exponent: float = Field(1.2, ge=1)
    discharge_exponent: float = Field(0.85, gt=0, le=1)


class Battery(Spec):
    capacity_kwh: PositiveFloat
    power_kw: PositiveFloat
    charge_power_kw: PositiveFloat | None = None
    discharge_power_kw: PositiveFloat | None = None
    charge_efficiency: PositiveFraction = 0.95
    discharge_efficiency: PositiveFraction = 0.95
    soc_min: Fraction = 0.0
    soc_max: Fraction = 1.0
    soc_initial: Fraction | None = None
    charge_from_grid: bool = True
    discharge_to_grid: bool = False
    wear: Wear = Wear()
    rate_capacity: RateCapacity | None = None

    @model_validator(mode="after")
    def _check_charge_levels(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError(
                f"soc_min = {self.soc_min:g} leaves no usable charge. "
                f"Set it below soc_max = {self.soc_max:g}."
            )
        if self.soc_initial is not None and not self.soc_min <= self.soc_initial <= self.soc_max:
            raise ValueError(
                f"soc_initial = {self.soc_initial:g} is out of reach. "
                f"Set it between soc_min = {self.soc_min:g} and soc_max = {self.soc_max:g}."
            )
        return self


class Grid(Spec):
    import_limit_kw: PositiveFloat | None = None
    export_limit_kw: NonNegativeFloat | None = None
    export_surplus: bool = True
    curtail_at_negative_price: bool | None = None
    """Whether nothing is sold at a negative price. True unless the inverter takes only modes."""


class ConverterSpec(Spec):
    """Each loss is a fraction of the rated power, as it stands at full load."""

    rated_kw: PositiveFloat
    standing_loss: Fraction = 0.01
    linear_loss: Fraction = 0.005
    quadratic_loss: Fraction = 0.035


class Converters(Spec):
    pv: ConverterSpec | None = None
    storage: ConverterSpec | None = None
    inverter: ConverterSpec | None = None


def build_plant(battery: Battery, grid: Grid, converters: Converters, step_minutes: int) -> Plant:
    depth = battery.wear.depth_of_discharge
    rate = battery.rate_capacity or RateCapacity()
    return Plant(
        step_hours=step_minutes / 60,
        capacity_kwh=battery.capacity_kwh,
        charge_kw=battery.charge_power_kw or battery.power_kw,
        discharge_kw=battery.discharge_power_kw or battery.power_kw,
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        soc_min=battery.soc_min,
        soc_max=battery.soc_max,
        soc_initial=battery.soc_min if battery.soc_initial is None else battery.soc_initial,
        charge_from_grid=battery.charge_from_grid,
        discharge_to_grid=battery.discharge_to_grid,
        import_limit_kw=grid.import_limit_kw or UNLIMITED_KW,
        export_limit_kw=UNLIMITED_KW if grid.export_limit_kw is None else grid.export_limit_kw,
        export_surplus=grid.export_surplus,
        wear_per_kwh=battery.wear.cost_per_kwh,
        depth_wear_cost=depth.cost_per_kwh / depth.cycles if depth else 0.0,
        depth_wear_exponent=depth.exponent if depth else 1.0,
        has_rate_capacity=battery.rate_capacity is not None,
        reference_kw=battery.capacity_kwh / rate.reference_hours,
        charge_exponent=rate.charge_exponent,
        discharge_exponent=rate.discharge_exponent,
        has_converters=converters != Converters(),
        pv_converter=_converter(converters.pv),
        storage_converter=_converter(converters.storage),
        inverter=_converter(converters.inverter),
        curtail_at_negative_price=grid.curtail_at_negative_price is not False,
    )


def _converter(spec: ConverterSpec | None) -> Converter:
    if spec is None:
        return Converter()
    return Converter(
        spec.standing_loss * spec.rated_kw, spec.linear_loss, spec.quadratic_loss / spec.rated_kw
    )
