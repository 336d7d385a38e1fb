"""The battery, converters and grid connection as a scenario file gives them."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from wattsweep_envs.plant.converters import Converter, input_kw, output_kw
from wattsweep_envs.plant.curves import Curves
from wattsweep_envs.plant.physics import UNLIMITED_KW, Plant
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.jit import interpreted
from wattsweep_envs.support.spec import Fraction, PositiveFraction, Spec


class DepthWear(Spec):
    """Wear that grows with the depth of discharge (Muriithi and Chowdhury, 2021).

    A battery's life is `cycles × depth^−exponent` cycles. A step costs `cost_per_kwh` × the change
    in 1 / life × kW × 1 h.
    """

    cost_per_kwh: PositiveFloat
    """What replacing the battery costs, for each kWh."""
    cycles: PositiveFloat = 694.0
    """Its life in full cycles."""
    exponent: PositiveFloat = 0.795
    """How fast its life grows as cycles become shallower."""


class Wear(Spec):
    cost_per_kwh: NonNegativeFloat = 0.0
    """A cost for each kWh discharged, in the tariff's currency."""
    depth_of_discharge: DepthWear | None = None
    """A further cost that grows with the depth of a cycle."""


class RateCapacity(Spec):
    """Peukert's effect, as Guan et al. (2015) model it.

    Above the reference power P₀, the power at the terminals is P₀ × (internal power / P₀)^β.
    """

    reference_hours: PositiveFloat = 20.0
    """P₀ is the capacity over this many hours."""
    charge_exponent: float = Field(1.2, ge=1)
    """β when charging."""
    discharge_exponent: float = Field(0.85, gt=0, le=1)
    """β when discharging."""


class Battery(Spec):
    """Power is in kW at the terminals, and is positive when charging."""

    capacity_kwh: PositiveFloat
    """The whole capacity, of which `soc_min` to `soc_max` is usable."""
    power_kw: PositiveFloat
    """The rated power, both ways."""
    charge_power_kw: PositiveFloat | None = None
    """The most that it charges at, where that is not `power_kw`."""
    discharge_power_kw: PositiveFloat | None = None
    """The most that it discharges at, where that is not `power_kw`."""
    charge_efficiency: PositiveFraction = 0.95
    """The stored energy rises by this × power × hours."""
    discharge_efficiency: PositiveFraction = 0.95
    """The stored energy falls by power × hours / this."""
    soc_min: Fraction = 0.0
    """The lowest charge, as a fraction of the capacity."""
    soc_max: Fraction = 1.0
    """The highest charge, as a fraction of the capacity."""
    soc_initial: Fraction | None = None
    """The charge at which a run starts; by default `soc_min`. Without `control`, each block is a
    run."""
    charge_from_grid: bool = True
    """If false, it charges only from the surplus."""
    discharge_to_grid: bool = False
    """If false, it discharges only into the net load."""
    wear: Wear = Wear()
    """The cost of cycling it, which is part of the bill."""
    rate_capacity: RateCapacity | None = None
    """Losses that grow with the power; `{}` takes the defaults."""
    standby_w: NonNegativeFloat = 0.0
    """What the battery and its electronics draw from the site at all times. `idle` pays none."""
    charge_curve: dict[Fraction, Fraction] | None = None
    """The share of its charging power by SoC, such as `{0: 1, 0.9: 1, 1: 0.2}`, with straight lines
    between the points. The power follows the curve within a step."""
    discharge_curve: dict[Fraction, Fraction] | None = None
    """The same for discharging."""

    @model_validator(mode="after")
    def _check_curves(self) -> Self:
        for key, start in (("charge_curve", self.soc_min), ("discharge_curve", self.soc_max)):
            points = sorted((getattr(self, key) or {}).items())
            if points and np.interp(start, *np.transpose(points)) == 0:
                raise ValueError(
                    f"{key} gives no power at a SoC of {start:g}, so the battery would stay there. "
                    "Write each SoC with its share of the power, as in {0: 1, 0.9: 1, 1: 0.2}."
                )
        return self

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
    """It limits charging. Load above it is still served, and is reported as
    `over_import_limit_kwh`."""
    export_limit_kw: NonNegativeFloat | None = None
    """Surplus above it is curtailed."""
    export_surplus: bool = True
    """If false, only the battery sells, and other surplus is curtailed."""
    curtail_at_negative_price: bool | None = None
    """Whether nothing is sold at a negative price. With `control`, that is the interval's mean
    price as it was known beforehand. By default true, unless the inverter takes only modes."""


class ConverterSpec(Spec):
    """A converter's part-load losses, and its limit.

    At a fraction x of `rated_kw` it loses `rated_kw × (standing_loss + linear_loss × x +
    quadratic_loss × x²)`. At rest it loses nothing.
    """

    rated_kw: PositiveFloat | None = None
    """The size to which the losses refer; without it there are none. It limits nothing, but a flow
    that passes it gets a warning."""
    standing_loss: Fraction = 0.01
    """The loss at any load, as a fraction of `rated_kw`."""
    linear_loss: Fraction = 0.005
    """The loss that grows in line with the load, as a fraction of `rated_kw` at full load."""
    quadratic_loss: Fraction = 0.035
    """The loss that grows with the load's square, as a fraction of `rated_kw` at full load."""
    limit_kw: PositiveFloat | None = None
    """The most that it delivers. For the inverter, the most on its AC side either way."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.rated_kw is None and self.limit_kw is None:
            raise ValueError("add rated_kw for its losses, limit_kw for its limit, or both.")
        losses = [n for n, f in type(self).model_fields.items() if getattr(self, n) != f.default]
        if self.rated_kw is None and losses != ["limit_kw"]:
            raise ValueError(f"{losses[0]} is a share of rated_kw. Add that.")
        return self


class Converters(Spec):
    pv: ConverterSpec | None = None
    """Between the panels and the DC bus."""
    storage: ConverterSpec | None = None
    """Between the battery and the DC bus."""
    inverter: ConverterSpec | None = None
    """Between the DC bus and the AC side, which has the load, the wind and the grid."""


def build_plant(battery: Battery, grid: Grid, converters: Converters, step_minutes: int) -> Plant:
    depth = battery.wear.depth_of_discharge
    rate = battery.rate_capacity or RateCapacity()
    storage = _converter(converters.storage)
    own_charge_kw = battery.charge_power_kw or battery.power_kw
    own_discharge_kw = battery.discharge_power_kw or battery.power_kw
    charge_kw, discharge_kw = min(own_charge_kw, storage.limit_kw), own_discharge_kw
    if storage.limit_kw < UNLIMITED_KW:
        with interpreted():
            discharge_kw = min(discharge_kw, input_kw(storage, storage.limit_kw))
    curves = Curves.of(
        _scaled(battery.charge_curve, own_charge_kw / charge_kw),
        _scaled(battery.discharge_curve, own_discharge_kw / discharge_kw),
    )
    return Plant(
        step_hours=step_minutes / 60,
        capacity_kwh=battery.capacity_kwh,
        charge_kw=charge_kw,
        discharge_kw=discharge_kw,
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
        has_converters=bool(converters.pv or converters.inverter or storage[:-1] != (0, 0, 0)),
        pv_converter=_converter(converters.pv),
        storage_converter=storage,
        inverter=_converter(converters.inverter),
        curtail_at_negative_price=grid.curtail_at_negative_price is not False,
        standby_kw=battery.standby_w / 1000,
        curves=curves if battery.charge_curve or battery.discharge_curve else None,
    )


def _scaled(curve: Mapping[float, float] | None, factor: float) -> dict[float, float]:
    return {soc: share * factor for soc, share in (curve or {}).items()}


def _converter(spec: ConverterSpec | None) -> Converter:
    limit_kw = (spec.limit_kw if spec else None) or UNLIMITED_KW
    if spec is None or spec.rated_kw is None:
        return Converter(limit_kw=limit_kw)
    standing_kw = spec.standing_loss * spec.rated_kw
    return Converter(standing_kw, spec.linear_loss, spec.quadratic_loss / spec.rated_kw, limit_kw)


def rating_warnings(converters: Converters, plant: Plant, intervals: Floats) -> list[str]:
    """One for each converter whose `rated_kw` is passed, because that is no limit."""
    if converters == Converters():
        return []
    load_kw, pv_kw, wind_kw, _, sell = np.nan_to_num(intervals).T
    sellable_kw = np.where((sell > 0) & plant.discharge_to_grid, plant.export_limit_kw, 0.0)
    with interpreted():
        solar_kw = min(output_kw(plant.pv_converter, pv_kw.max()), plant.pv_converter.limit_kw)
        stored_kw = output_kw(plant.storage_converter, plant.discharge_kw)
        # The PV alone, the battery alone, or both as far as the load and paid exports take them.
        wanted_kw = load_kw - wind_kw + sellable_kw
        both_kw = np.minimum(np.minimum(pv_kw, solar_kw) + stored_kw, wanted_kw).max()
        sent_kw = output_kw(plant.inverter, max(solar_kw, stored_kw * plant.discharge_to_grid))
    flows_kw = {
        "pv": solar_kw,
        "storage": max(plant.charge_kw, stored_kw),
        "inverter": max(sent_kw, both_kw, plant.charge_kw * plant.charge_from_grid),
    }
    return [
        f"up to {flows_kw[name]:.3g} kW pass converters.{name}, whose rated_kw only sizes its "
        f"losses. If {spec.rated_kw:g} kW is its limit, add limit_kw: {spec.rated_kw:g}."
        for name, spec in converters
        if spec and spec.limit_kw is None and flows_kw[name] > spec.rated_kw
    ]
