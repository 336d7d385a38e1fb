"""The one step function: it moves the battery and prices the result.

Power is in kW at the battery's terminals, positive when charging. The meter's power is
positive when importing. SoC is a fraction of capacity, and money is in the tariff's currency.
"""

from typing import NamedTuple

from wattsweep_envs.plant.converters import Converter, downstream_kw, output_kw, upstream_kw
from wattsweep_envs.plant.curves import Curves, mean_share
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.jit import inlined

UNLIMITED_KW = float("inf")


class Plant(NamedTuple):
    """A site's battery, converters and grid connection, in the form that compiled code reads.

    Attributes:
        step_hours: The length of one step.
        capacity_kwh: The battery's whole capacity, of which `soc_min` to `soc_max` is usable.
        charge_kw, discharge_kw: Its rated powers, both positive.
        charge_efficiency, discharge_efficiency: The share that survives each way.
        soc_initial: The charge that a run starts with.
        charge_from_grid, discharge_to_grid: Whether it may buy, and sell.
        import_limit_kw, export_limit_kw: Those of the connection; infinite if there are none.
        export_surplus: Whether spare generation is sold, rather than curtailed.
        wear_per_kwh: The cost of each kWh that is discharged.
        depth_wear_cost, depth_wear_exponent: A cost that grows with depth: see `wear_cost`.
        has_rate_capacity, reference_kw, charge_exponent, discharge_exponent: Peukert's effect.
        has_converters, pv_converter, storage_converter, inverter: Part-load losses and limits.
        curtail_at_negative_price: Whether nothing is sold at a negative price.
        has_demand_charge: Whether a learner's commands hold an import cap.
        standby_kw: What the battery draws from the site at all times.
        curves: Its power by SoC, if that varies. Reward terms do not get these.
    """

    step_hours: float
    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    soc_min: float
    soc_max: float
    soc_initial: float
    charge_from_grid: bool
    discharge_to_grid: bool
    import_limit_kw: float
    export_limit_kw: float
    export_surplus: bool
    wear_per_kwh: float
    depth_wear_cost: float
    depth_wear_exponent: float
    has_rate_capacity: bool
    reference_kw: float
    charge_exponent: float
    discharge_exponent: float
    has_converters: bool
    pv_converter: Converter
    storage_converter: Converter
    inverter: Converter
    curtail_at_negative_price: bool = True
    takes_commands: bool = False
    """Whether the inverter takes levels or modes, rather than set-points in kW."""
    mode_bits: int = 0
    """A bit for each of `commands.MODES`, if the inverter takes only those modes."""
    has_demand_charge: bool = False
    has_negative_prices: bool = False
    """Whether the selling price can fall below zero, so that a graph needs it as an input."""
    standby_kw: float = 0.0
    curves: Curves | None = None


class Interval(NamedTuple):
    """What the world does during one step, whatever the battery does.

    `load_kw`, `pv_kw` and `wind_kw` are means over the step, and `buy` and `sell` are per kWh.
    """

    load_kw: float
    pv_kw: float
    wind_kw: float
    buy: float
    sell: float


class Flow(NamedTuple):
    """The outcome of one step.

    `power_kw` is the battery's, and `soc` its charge afterwards. `import_kw` and `export_kw` are
    the meter's, and `curtailed_kw` is surplus that was clipped or not sold. `bill` is the
    step's energy plus `wear`.
    """

    allowed_kw: float
    """The request after power, grid limits and permissions, before the charge level's cut."""
    power_kw: float
    soc: float
    import_kw: float
    export_kw: float
    curtailed_kw: float
    wear: float
    bill: float


def is_curved(plant: Plant) -> bool:
    """Whether losses or wear are other than in proportion to the power."""
    return plant.has_converters or plant.has_rate_capacity or plant.depth_wear_cost > 0


@inlined
def interval_at(intervals: Floats, row: int) -> Interval:
    """One row of a table whose first columns are the fields of `Interval`."""
    return Interval(
        intervals[row, 0],
        intervals[row, 1],
        intervals[row, 2],
        intervals[row, 3],
        intervals[row, 4],
    )


@inlined
def ac_load_kw(plant: Plant, interval: Interval) -> float:
    """What the meter sees while the inverter rests."""
    return interval.load_kw - interval.wind_kw + plant.standby_kw


@inlined
def _solar_kw(plant: Plant, interval: Interval) -> float:
    return min(output_kw(plant.pv_converter, interval.pv_kw), plant.pv_converter.limit_kw)


@inlined
def _inverter_kw(plant: Plant, interval: Interval, power_kw: float) -> float:
    """What the inverter would draw from the AC side if it had no limit."""
    bus_demand_kw = upstream_kw(plant.storage_converter, power_kw) - _solar_kw(plant, interval)
    return upstream_kw(plant.inverter, bus_demand_kw)


@inlined
def meter_kw(plant: Plant, interval: Interval, power_kw: float) -> float:
    """What the meter would see before any curtailment.

    With converters, PV and battery share a DC bus behind the inverter; wind is on the AC side.
    """
    if not plant.has_converters:
        return interval.load_kw - interval.pv_kw - interval.wind_kw + power_kw + plant.standby_kw
    drawn_kw = max(_inverter_kw(plant, interval, power_kw), -plant.inverter.limit_kw)
    return ac_load_kw(plant, interval) + drawn_kw


@inlined
def power_for_meter_kw(plant: Plant, interval: Interval, wanted_kw: float) -> float:
    """The battery power at which the meter sees `wanted_kw`: the inverse of `meter_kw`.

    Where the inverter's limit is in the way, it is the power at which that is just reached.
    """
    if not plant.has_converters:
        return wanted_kw - (interval.load_kw - interval.pv_kw - interval.wind_kw + plant.standby_kw)
    limit_kw = plant.inverter.limit_kw
    drawn_kw = wanted_kw - interval.load_kw + interval.wind_kw - plant.standby_kw
    to_bus_kw = downstream_kw(plant.inverter, min(max(drawn_kw, -limit_kw), limit_kw))
    return downstream_kw(plant.storage_converter, to_bus_kw + _solar_kw(plant, interval))


@inlined
def clipped_kw(plant: Plant, interval: Interval, power_kw: float) -> float:
    """The PV above the inverter's limit, which only the battery could take."""
    if plant.inverter.limit_kw == UNLIMITED_KW:
        return 0.0
    return max(-_inverter_kw(plant, interval, power_kw) - plant.inverter.limit_kw, 0.0)


@inlined
def export_limit_kw(plant: Plant, interval: Interval) -> float:
    """Nothing is sold at a negative price, unless the inverter ignores prices."""
    sells = (interval.sell >= 0.0) | (not plant.curtail_at_negative_price)
    return plant.export_limit_kw if sells else 0.0


@inlined
def _power_range_kw(plant: Plant, interval: Interval, most_export_kw: float) -> tuple[float, float]:
    highest_meter_kw = plant.import_limit_kw if plant.charge_from_grid else 0.0
    lowest_meter_kw = 0.0
    if plant.discharge_to_grid:
        lowest_meter_kw = -most_export_kw
        if not plant.export_surplus:
            # Surplus is curtailed, so it takes none of the export limit.
            lowest_meter_kw += min(meter_kw(plant, interval, 0.0), 0.0)
    # A limit that is absent is infinite, and converters have no inverse there.
    lowest_kw, highest_kw = -plant.discharge_kw, plant.charge_kw
    has_limit = plant.inverter.limit_kw < UNLIMITED_KW
    if lowest_meter_kw > -UNLIMITED_KW or has_limit:
        lowest_kw = max(lowest_kw, min(power_for_meter_kw(plant, interval, lowest_meter_kw), 0.0))
    if highest_meter_kw < UNLIMITED_KW or has_limit:
        spare_kw = max(power_for_meter_kw(plant, interval, highest_meter_kw), 0.0)
        highest_kw = min(highest_kw, spare_kw)
    return lowest_kw, highest_kw


@inlined
def power_range_kw(plant: Plant, interval: Interval) -> tuple[float, float]:
    """The lowest and highest power that ratings, grid limits and permissions allow."""
    return _power_range_kw(plant, interval, export_limit_kw(plant, interval))


@inlined
def _rate_capacity_kw(plant: Plant, power_kw: float, exponent: float) -> float:
    if abs(power_kw) <= plant.reference_kw:
        return power_kw
    size_kw: float = plant.reference_kw * (abs(power_kw) / plant.reference_kw) ** exponent
    return size_kw if power_kw > 0.0 else -size_kw


@inlined
def soc_change(plant: Plant, power_kw: float) -> float:
    """How far one step at `power_kw` moves the SoC."""
    if plant.has_rate_capacity:
        exponent = plant.charge_exponent if power_kw > 0.0 else plant.discharge_exponent
        power_kw = _rate_capacity_kw(plant, power_kw, 1.0 / exponent)
    soc_per_kw = plant.step_hours / plant.capacity_kwh
    # Sums of min and max, here and below, spare the learners a branch that cannot be predicted.
    gain = max(power_kw, 0.0) * (soc_per_kw * plant.charge_efficiency)
    return gain + min(power_kw, 0.0) * (soc_per_kw / plant.discharge_efficiency)


@inlined
def power_for_soc_change_kw(plant: Plant, change: float) -> float:
    """The inverse of `soc_change`."""
    kw_per_soc = plant.capacity_kwh / plant.step_hours
    power_kw = max(change, 0.0) * (kw_per_soc / plant.charge_efficiency)
    power_kw += min(change, 0.0) * (kw_per_soc * plant.discharge_efficiency)
    if plant.has_rate_capacity:
        exponent = plant.charge_exponent if change > 0.0 else plant.discharge_exponent
        return _rate_capacity_kw(plant, power_kw, exponent)
    return power_kw


@inlined
def wear_cost(plant: Plant, soc: float, next_soc: float, power_kw: float) -> float:
    """A plain cost for each kWh discharged, plus one that grows with depth of discharge."""
    cost = plant.wear_per_kwh * max(-power_kw, 0.0) * plant.step_hours
    if plant.depth_wear_cost > 0.0:
        exponent = plant.depth_wear_exponent
        life_used: float = abs((1.0 - next_soc) ** exponent - (1.0 - soc) ** exponent)
        # Power counts for one hour at any step, so an hour costs the same in quarters.
        cost += plant.depth_wear_cost * life_used * abs(power_kw)
    return cost


@inlined
def within_curves_kw(plant: Plant, curves: Curves | None, soc: float, power_kw: float) -> float:
    """Cut a power to the plant's `curves`. As an argument, their absence costs no compiled code."""
    if curves is None:
        return power_kw
    if power_kw > 0.0:
        share = mean_share(curves.charge, soc, soc_change(plant, plant.charge_kw))
        return min(power_kw, share * plant.charge_kw)
    share = mean_share(curves.discharge, 1.0 - soc, -soc_change(plant, -plant.discharge_kw))
    return max(power_kw, -share * plant.discharge_kw)


@inlined
def outcome(
    plant: Plant, interval: Interval, soc: float, allowed_kw: float, most_export_kw: float
) -> Flow:
    """What comes of a power that only the charge may still cut."""
    next_soc = min(max(soc + soc_change(plant, allowed_kw), plant.soc_min), plant.soc_max)
    power_kw = power_for_soc_change_kw(plant, next_soc - soc)
    # The round trip through the SoC must not let a rounding error past a limit.
    power_kw = min(max(power_kw, min(allowed_kw, 0.0)), max(allowed_kw, 0.0))

    net_kw = meter_kw(plant, interval, power_kw)
    import_kw, spare_kw = max(net_kw, 0.0), max(-net_kw, 0.0)
    sellable_kw = spare_kw
    if not plant.export_surplus:
        sellable_kw = max(spare_kw - max(-meter_kw(plant, interval, 0.0), 0.0), 0.0)
    export_kw = min(sellable_kw, most_export_kw)

    curtailed_kw = spare_kw - export_kw
    if plant.has_converters:
        above_limit_kw = output_kw(plant.pv_converter, interval.pv_kw) - _solar_kw(plant, interval)
        curtailed_kw += above_limit_kw + clipped_kw(plant, interval, power_kw)

    wear = wear_cost(plant, soc, next_soc, power_kw)
    bill = (import_kw * interval.buy - export_kw * interval.sell) * plant.step_hours + wear
    return Flow(allowed_kw, power_kw, next_soc, import_kw, export_kw, curtailed_kw, wear, bill)


@inlined
def step_within(
    plant: Plant, interval: Interval, soc: float, request_kw: float, most_export_kw: float
) -> Flow:
    """The same under a given limit on the export, whatever the price."""
    lowest_kw, highest_kw = _power_range_kw(plant, interval, most_export_kw)
    allowed_kw = min(max(request_kw, lowest_kw), highest_kw)
    allowed_kw = within_curves_kw(plant, plant.curves, soc, allowed_kw)
    return outcome(plant, interval, soc, allowed_kw, most_export_kw)


@inlined
def step(plant: Plant, interval: Interval, soc: float, request_kw: float) -> Flow:
    """Cut the request to what is possible, move the battery, and count the money."""
    return step_within(plant, interval, soc, request_kw, export_limit_kw(plant, interval))
