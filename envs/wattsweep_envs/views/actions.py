"""How an agent's action, a number from −1 to 1, becomes a request in kW or a command.

`absolute`: −1 discharges and 1 charges at full power; 0 rests.
`offset`: 0 does what self-consumption would, and the action adds up to full power to that.
`anchored`: −1 discharges at full power, 0 is self-consumption, ½ stores any surplus but keeps
the charge, and 1 charges at full power, with straight lines between them. As a command, −½
covers the load but stores nothing, so that five actions are the five modes of an inverter.
`target`: from 0 to 1, the share of the usable charge to top up to and keep; otherwise self-use.
A battery that may sell is emptied further and further from −½ to −1.
`correction`: 0 is the command of a guide's plan, and the action moves its charge levels.
`cap`: 0 is that plan, or self-use without one, and the action moves the import cap.

Like those of `plant.commands`, these functions also run on arrays and on the nodes of a graph.
"""

from typing import Literal, NamedTuple, get_args

from wattsweep_envs.plant.commands import (
    DEFAULT,
    SOC_HAIR,
    Command,
    above_floor,
    held_power,
    reach,
    replaced,
)
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.support.arithmetic import Value, at_least, at_most, clip, where
from wattsweep_envs.support.jit import inlined
from wattsweep_envs.views.supplied import Guidance

ActionMode = Literal["absolute", "offset", "anchored", "target", "correction", "cap"]
ACTION_MODES: tuple[ActionMode, ...] = get_args(ActionMode)
ABSOLUTE, OFFSET, ANCHORED, TARGET, CORRECTION, CAP = range(len(ACTION_MODES))


class ActionMap(NamedTuple):
    mode: int
    charge_span_kw: float
    discharge_span_kw: float
    correction_soc: float = 0.0
    cap_span_kw: float = 0.0


@inlined
def request_kw(
    actions: ActionMap, plant: Plant, level: Value, soc: Value, balancing_kw: Value
) -> Value:
    up, down = at_least(level, 0.0), at_most(level, 0.0)
    scaled_kw = up * actions.charge_span_kw + down * actions.discharge_span_kw
    if actions.mode == ABSOLUTE:
        return scaled_kw
    follow_kw = clip(balancing_kw, -plant.discharge_kw, plant.charge_kw)
    if actions.mode == OFFSET:
        kw_per_soc = plant.capacity_kwh / plant.step_hours
        room_kw = (plant.soc_max - soc) * (kw_per_soc / plant.charge_efficiency)
        stored_kw = (soc - plant.soc_min) * (kw_per_soc * plant.discharge_efficiency)
        return clip(follow_kw, -stored_kw, room_kw) + scaled_kw
    keep_kw = at_least(follow_kw, 0.0)
    return (
        follow_kw
        + down * (follow_kw + actions.discharge_span_kw)
        + at_most(2.0 * up, 1.0) * (keep_kw - follow_kw)
        + at_least(2.0 * up - 1.0, 0.0) * (actions.charge_span_kw - keep_kw)
    )


@inlined
def command_for(
    actions: ActionMap,
    plant: Plant,
    action: Value,
    soc: Value,
    balancing_kw: Value,
    given: Guidance,
) -> Command:
    """`balancing_kw` is that of the last interval. The modes in kW hold their power."""
    if actions.mode >= CORRECTION:
        return _corrected(actions, plant, action, given)
    if actions.mode == ANCHORED:
        command = _anchored(actions, plant, action, soc)
    elif actions.mode == TARGET:
        command = _targeted(actions, plant, action)
    else:
        command = held_power(request_kw(actions, plant, action, soc, balancing_kw))
    return under_cap(plant, command, soc, given)


@inlined
def under_cap(plant: Plant, command: Command, soc: Value, given: Guidance) -> Command:
    """Under a demand charge, every command holds the cap and refills the floor at full power."""
    if not plant.has_demand_charge:
        return command
    rate_kw = at_least(command.rate_kw, (soc < given.peak_floor) * plant.charge_kw)
    return above_floor(replaced(command, rate_kw=rate_kw), given.peak_floor, given.import_cap)


@inlined
def _corrected(actions: ActionMap, plant: Plant, action: Value, given: Guidance) -> Command:
    """A level that the plan leaves at empty or full stays there, except for the reserve."""
    planned = replaced(
        DEFAULT,
        reserve=given.plan_reserve,
        store_to=given.plan_store_to,
        charge_to=given.plan_charge_to,
        export_to=given.plan_export_to,
    )
    plan = above_floor(planned, given.peak_floor, given.import_cap)
    shift = action * actions.correction_soc
    return replaced(
        DEFAULT,
        reserve=plan.reserve + shift,
        store_to=plan.store_to + shift * (plan.store_to < plant.soc_max - SOC_HAIR),
        charge_to=plan.charge_to + shift * (plan.charge_to > plant.soc_min + SOC_HAIR),
        export_to=plan.export_to + shift * (plan.export_to < plant.soc_max - SOC_HAIR),
        rate_kw=max(plant.charge_kw, plant.discharge_kw),
        import_cap_kw=plan.import_cap_kw + action * actions.cap_span_kw,
    )


@inlined
def _targeted(actions: ActionMap, plant: Plant, action: Value) -> Command:
    """The best action is the same at any charge, so a learner need not learn when to stop."""
    usable = plant.soc_max - plant.soc_min
    floor = plant.soc_min + at_least(action, 0.0) * usable
    sold = at_least(-2.0 * action - 1.0, 0.0) * (usable * plant.discharge_to_grid)
    ceiling = plant.soc_max - sold
    rate_kw = where((action < 0.0) * 1.0, actions.discharge_span_kw, actions.charge_span_kw)
    return replaced(
        DEFAULT,
        reserve=floor,
        store_to=ceiling,
        charge_to=floor,
        export_to=ceiling,
        rate_kw=rate_kw,
    )


@inlined
def _anchored(actions: ActionMap, plant: Plant, action: Value, soc: Value) -> Command:
    up, down = reach(plant)
    # Each half of a side is a share of full power: first what is given up, then what is forced.
    may_discharge, may_store = at_least(1.0 - 2.0 * action, 0.0), at_least(1.0 + 2.0 * action, 0.0)
    charge_kw = at_least(2.0 * action - 1.0, 0.0) * actions.charge_span_kw
    export_kw = at_least(-2.0 * action - 1.0, 0.0) * actions.discharge_span_kw
    floor = soc - may_discharge * down + charge_kw * (up / plant.charge_kw)
    ceiling = soc + may_store * up - export_kw * (down / plant.discharge_kw)
    return replaced(
        DEFAULT,
        reserve=(action > 0.0) * floor,
        store_to=where((action < 0.0) * 1.0, ceiling, 1.0),
        charge_to=(action > 0.5) * floor,
        export_to=where((action < -0.5) * 1.0, ceiling, 1.0),
        rate_kw=charge_kw + export_kw,
    )
