"""The one inverter model: it carries a command out, at the data's own step."""

import math

from wattsweep_envs.plant.commands import Command, replaced
from wattsweep_envs.plant.physics import (
    UNLIMITED_KW,
    Flow,
    Interval,
    Plant,
    interval_at,
    power_for_meter_kw,
    power_for_soc_change_kw,
    step_within,
)
from wattsweep_envs.support.arithmetic import Value, at_least, at_most, clip, where
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.jit import inlined


@inlined
def within_levels_kw(follow_kw: Value, to_level_kw: Command) -> Value:
    """Follow the load between two levels, then charge or export towards the other two.

    `follow_kw` brings the meter to zero. `to_level_kw` is a command whose levels are replaced by
    the power that would just reach each in one step.
    """
    lowest_kw = at_most(to_level_kw.reserve, 0.0)
    power_kw = clip(follow_kw, lowest_kw, at_least(to_level_kw.store_to, 0.0))
    charging_kw = at_least(power_kw, at_most(to_level_kw.charge_to, to_level_kw.rate_kw))
    power_kw = where((to_level_kw.charge_to > 0.0) * 1.0, charging_kw, power_kw)
    exporting_kw = at_most(power_kw, at_least(to_level_kw.export_to, -to_level_kw.rate_kw))
    return where((to_level_kw.export_to < 0.0) * 1.0, exporting_kw, power_kw)


@inlined
def inverter_request_kw(plant: Plant, interval: Interval, soc: float, command: Command) -> float:
    """What the inverter asks of the battery in one step, before `physics.step` cuts it."""
    to_level_kw = replaced(
        command,
        reserve=power_for_soc_change_kw(plant, command.reserve - soc),
        store_to=power_for_soc_change_kw(plant, command.store_to - soc),
        charge_to=power_for_soc_change_kw(plant, command.charge_to - soc),
        export_to=power_for_soc_change_kw(plant, command.export_to - soc),
    )
    power_kw: float = within_levels_kw(power_for_meter_kw(plant, interval, 0.0), to_level_kw)
    if command.import_cap_kw < UNLIMITED_KW:
        capped_kw = power_for_meter_kw(plant, interval, command.import_cap_kw)
        if command.shave_to > plant.soc_min:
            stored_kw = power_for_soc_change_kw(plant, min(command.shave_to - soc, 0.0))
            capped_kw = max(capped_kw, stored_kw)
        power_kw = min(power_kw, capped_kw)
    return power_kw


@inlined
def _most_export_kw(plant: Plant, command: Command) -> float:
    cap_kw: float = min(plant.export_limit_kw, command.export_cap_kw)
    return cap_kw


@inlined
def carry_out(plant: Plant, interval: Interval, soc: float, command: Command) -> Flow:
    """One step of the data under a command. `plant` has the data's step.

    The inverter knows no price, so only the command's cap keeps it from selling at a negative one.
    """
    request_kw = inverter_request_kw(plant, interval, soc, command)
    return step_within(plant, interval, soc, request_kw, _most_export_kw(plant, command))


@inlined
def carry_out_rows(
    plant: Plant, intervals: Floats, first: int, stop: int, soc: float, command: Command
) -> tuple[float, Flow]:
    """A command over several rows: the mean request, and a flow of mean powers and total money.

    A row without data adds nothing.
    """
    asked = allowed = power = imported = exported = curtailed = wear = bill = 0.0
    for row in range(first, stop):
        interval = interval_at(intervals, row)
        if math.isnan(
            interval.load_kw + interval.pv_kw + interval.wind_kw + interval.buy + interval.sell
        ):
            continue
        request_kw = inverter_request_kw(plant, interval, soc, command)
        flow = step_within(plant, interval, soc, request_kw, _most_export_kw(plant, command))
        asked, allowed, power = asked + request_kw, allowed + flow.allowed_kw, power + flow.power_kw
        imported, exported = imported + flow.import_kw, exported + flow.export_kw
        curtailed, wear, bill = curtailed + flow.curtailed_kw, wear + flow.wear, bill + flow.bill
        soc = flow.soc
    share = 1.0 / (stop - first)
    return asked * share, Flow(
        allowed * share,
        power * share,
        soc,
        imported * share,
        exported * share,
        curtailed * share,
        wear,
        bill,
    )
