"""From what a policy wishes to the command that is sent.

An inverter knows its power and its capacity, but not the site's permissions, its backup reserve or
any price. So a command states every limit, and an inverter that only obeys gives the scored bill.

Like those of `commands`, these functions also run on arrays and on the nodes of a graph. In all of
them `plant` has the step of the control interval, and `sell` is the selling price as it is known
when the command is sent.
"""

from wattsweep_envs.plant.commands import (
    CHARGE,
    DEFAULT,
    EXPORT,
    HOLD,
    NO_CHARGE,
    SOC_HAIR,
    Command,
    reach,
    replaced,
)
from wattsweep_envs.plant.physics import UNLIMITED_KW, Plant
from wattsweep_envs.support.arithmetic import Value, at_least, at_most, clip, where
from wattsweep_envs.support.jit import inlined

_HOLD_WITHIN = 0.1
"""A mode lasts a whole interval. So it stops at a level that is within this share of what the
battery can move in one, rather than run far past it."""
_OUT_OF_REACH = 1e6


@inlined
def as_sent(plant: Plant, command: Command, soc: Value, sell: Value) -> Command:
    """The command that is scored and exported. Sending it a second time does not change it."""
    command = as_taken(plant, command, soc, sell)
    if not plant.takes_commands:
        return command
    command = _within_usable_charge(plant, _within_permissions(plant, command, soc))
    return _within_connection(plant, command, soc)


@inlined
def as_taken(plant: Plant, command: Command, soc: Value, sell: Value) -> Command:
    """The wish in the form that the inverter takes: a mode, levels or a set-point.

    Training and planning stop here. The physics holds them to the same limits, and reward terms
    still see what was asked for in vain.
    """
    cap_kw = plant.export_limit_kw
    if plant.curtail_at_negative_price:
        cap_kw = at_most(cap_kw, _cap_if((sell < 0.0) * 1.0, 0.0))
        if not plant.mode_bits:
            cap_kw = clip(command.export_cap_kw, 0.0, cap_kw)
    if plant.mode_bits:
        mode = _nearest_mode(plant, command, soc, _may_sell(plant, cap_kw))
        return replaced(mode, export_cap_kw=cap_kw)
    command = _in_order(command, cap_kw)
    if plant.takes_commands:
        most_kw = max(plant.charge_kw, plant.discharge_kw)
        return replaced(command, rate_kw=at_most(command.rate_kw, most_kw))
    return replaced(
        command,
        reserve=_open_ended(command.reserve),
        store_to=_open_ended(command.store_to),
        charge_to=_open_ended(command.charge_to),
        export_to=_open_ended(command.export_to),
    )


@inlined
def _cap_if(condition: Value, cap_kw: float) -> Value:
    """The cap where the condition is 1.0, and none elsewhere. `where` cannot give infinity."""
    return at_least((0.5 - condition) * UNLIMITED_KW, cap_kw)


@inlined
def _may_sell(plant: Plant, export_cap_kw: Value) -> Value:
    return (export_cap_kw > 0.0) * (1.0 * plant.discharge_to_grid)


@inlined
def _in_order(command: Command, export_cap_kw: Value) -> Command:
    charge_to = clip(command.charge_to, 0.0, 1.0)
    export_to = clip(command.export_to, charge_to, 1.0)
    return replaced(
        command,
        reserve=clip(command.reserve, charge_to, 1.0),
        store_to=clip(command.store_to, 0.0, export_to),
        charge_to=charge_to,
        export_to=export_to,
        rate_kw=at_least(command.rate_kw, 0.0),
        import_cap_kw=at_least(command.import_cap_kw, 0.0),
        export_cap_kw=export_cap_kw,
    )


@inlined
def _open_ended(level: Value) -> Value:
    """A set-point reaches the physics uncut, so neither empty nor full may stop it first."""
    return level + ((level >= 1.0) * _OUT_OF_REACH - (level <= 0.0) * _OUT_OF_REACH)


@inlined
def _takes(plant: Plant, mode: int) -> float:
    return float((plant.mode_bits >> mode) & 1)


@inlined
def _nearest_mode(plant: Plant, command: Command, soc: Value, may_sell: Value) -> Command:
    """A mode that is lacking or forbidden gives way to a milder one, and in the end to self-use."""
    up, down = reach(plant)
    # Full power is the nearer choice where the command would go over half as far as that.
    rise = at_most(command.charge_to, plant.soc_max) - soc
    fall = soc - at_least(command.export_to, plant.soc_min)
    rise = at_most(rise, command.rate_kw * (up / plant.charge_kw))
    fall = at_most(fall, command.rate_kw * (down / plant.discharge_kw))
    charges = (rise > 0.5 * clip(plant.soc_max - soc, 0.0, up) + SOC_HAIR) * _takes(plant, CHARGE)
    exports = (fall > 0.5 * clip(soc - plant.soc_min, 0.0, down) + SOC_HAIR) * _takes(plant, EXPORT)
    exports = exports * (1.0 - charges)

    floor = at_least(command.reserve, command.charge_to)
    ceiling = at_most(command.store_to, command.export_to)
    holds = (floor > at_least(soc - _HOLD_WITHIN * down, plant.soc_min + SOC_HAIR)) * 1.0
    refuses = (ceiling < at_most(soc + _HOLD_WITHIN * up, plant.soc_max - SOC_HAIR)) * 1.0
    holds = holds * _takes(plant, HOLD) * (1.0 - exports)
    charges, exports = charges * plant.charge_from_grid, exports * may_sell
    keeps = at_least(charges, holds)
    spills = at_least(exports, refuses * _takes(plant, NO_CHARGE) * (1.0 - keeps))
    return replaced(
        DEFAULT,
        reserve=keeps,
        store_to=1.0 - spills,
        charge_to=charges,
        export_to=1.0 - exports,
        rate_kw=charges * plant.charge_kw + exports * plant.discharge_kw,
    )


@inlined
def _within_permissions(plant: Plant, command: Command, soc: Value) -> Command:
    """A forced move that is forbidden becomes leave to follow the load as far as it would go."""
    up, down = reach(plant)
    store_to, charge_to = command.store_to, command.charge_to
    if not plant.charge_from_grid:
        highest = at_most(charge_to, soc + command.rate_kw * (up / plant.charge_kw))
        store_to, charge_to = at_least(store_to, highest), 0.0
    lowest = at_least(command.export_to, soc - command.rate_kw * (down / plant.discharge_kw))
    may_sell = _may_sell(plant, command.export_cap_kw)
    return replaced(
        command,
        reserve=where(may_sell, command.reserve, at_most(command.reserve, lowest)),
        store_to=store_to,
        charge_to=charge_to,
        export_to=where(may_sell, command.export_to, 1.0),
    )


@inlined
def _within_usable_charge(plant: Plant, command: Command) -> Command:
    low, high, rate_kw = plant.soc_min, plant.soc_max, command.rate_kw
    # A real charge can stray past its bounds, and must not be forced back by a forbidden trade.
    if low > 0.0 and not plant.charge_from_grid:
        rate_kw = rate_kw * (command.export_to < high - SOC_HAIR)
    if high < 1.0 and not plant.discharge_to_grid:
        rate_kw = rate_kw * (command.charge_to > low + SOC_HAIR)
    return replaced(
        command,
        reserve=clip(command.reserve, low, high),
        store_to=clip(command.store_to, low, high),
        charge_to=clip(command.charge_to, low, high),
        export_to=clip(command.export_to, low, high),
        rate_kw=rate_kw,
        shave_to=clip(command.shave_to, low, high),
    )


@inlined
def _within_connection(plant: Plant, command: Command, soc: Value) -> Command:
    """A forced charge keeps to the import limit, and a surplus that may not be sold is capped."""
    import_cap_kw, export_cap_kw = command.import_cap_kw, command.export_cap_kw
    moves = (command.rate_kw > 0.0) * 1.0
    if plant.import_limit_kw < UNLIMITED_KW and not plant.mode_bits:
        charges = moves * (command.charge_to > soc)
        import_cap_kw = at_most(import_cap_kw, _cap_if(charges, plant.import_limit_kw))
    if not plant.export_surplus:
        exports = moves * (command.export_to < soc - SOC_HAIR)
        export_cap_kw = at_most(export_cap_kw, _cap_if(1.0 - exports, 0.0))
    return replaced(command, import_cap_kw=import_cap_kw, export_cap_kw=export_cap_kw)
