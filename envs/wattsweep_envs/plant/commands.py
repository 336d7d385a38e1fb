"""A command: what a policy tells the inverter to do for one control interval.

These functions use only `support.arithmetic`. So the same lines run on numbers in compiled
loops, on arrays, and on the nodes of an ONNX graph. Commands are built by name, through
`replaced`, so that only that and `command_at` need to list every field.
"""

from typing import Literal, NamedTuple, get_args

from wattsweep_envs.plant.physics import UNLIMITED_KW, Plant
from wattsweep_envs.support.arithmetic import Value, at_least, at_most, clip, where
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.jit import inlined

Mode = Literal["self-use", "hold", "charge", "export", "no-charge"]
MODES: tuple[Mode, ...] = get_args(Mode)
SELF_USE, HOLD, CHARGE, EXPORT, NO_CHARGE = range(len(MODES))

SOC_HAIR = 1e-5
"""A level this near the SoC is at it: graphs work in float32."""
_HOLD_WITHIN = 0.1
"""A mode lasts a whole interval. So it stops at a level that is within this share of what the
battery can move in one, rather than run far past it."""
_OUT_OF_REACH = 1e6


class Command(NamedTuple):
    """Levels are SoCs, from 0 to 1. The defaults are the inverter's own self-use mode."""

    reserve: Value = 0.0
    """Cover the load from the battery only down to this SoC."""
    store_to: Value = 1.0
    """Store surplus only up to this SoC."""
    charge_to: Value = 0.0
    """Below this SoC, charge at `rate_kw`, from the grid if need be."""
    export_to: Value = 1.0
    """Above this SoC, discharge at `rate_kw`, selling what is not used."""
    rate_kw: Value = 0.0
    """The power of those two."""
    import_cap_kw: Value = UNLIMITED_KW
    """Hold the import to this, by charging less or by discharging past `reserve`."""


DEFAULT = Command()
"""Numba ignores the defaults of a named tuple, so compiled code starts from this."""
LEVELS = Command._fields[:4]
"""The fields that are SoCs."""


@inlined
def command_at(commands: Floats, row: int) -> Command:
    """One row of a table that has a column for each field."""
    return Command(
        reserve=commands[row, 0],
        store_to=commands[row, 1],
        charge_to=commands[row, 2],
        export_to=commands[row, 3],
        rate_kw=commands[row, 4],
        import_cap_kw=commands[row, 5],
    )


@inlined
def replaced(
    command: Command,
    reserve: Value = None,
    store_to: Value = None,
    charge_to: Value = None,
    export_to: Value = None,
    rate_kw: Value = None,
    import_cap_kw: Value = None,
) -> Command:
    """`Command._replace`, which Numba lacks."""
    return Command(
        reserve=command.reserve if reserve is None else reserve,
        store_to=command.store_to if store_to is None else store_to,
        charge_to=command.charge_to if charge_to is None else charge_to,
        export_to=command.export_to if export_to is None else export_to,
        rate_kw=command.rate_kw if rate_kw is None else rate_kw,
        import_cap_kw=command.import_cap_kw if import_cap_kw is None else import_cap_kw,
    )


@inlined
def reach(plant: Plant) -> tuple[float, float]:
    """How far one step at full power moves the SoC, up and down, with linear losses."""
    soc_per_kw = plant.step_hours / plant.capacity_kwh
    return (
        plant.charge_kw * soc_per_kw * plant.charge_efficiency,
        plant.discharge_kw * soc_per_kw / plant.discharge_efficiency,
    )


@inlined
def held_power(power_kw: Value) -> Command:
    """A set-point, positive when charging, that holds whatever the load does."""
    return replaced(
        DEFAULT,
        reserve=1.0,
        store_to=0.0,
        charge_to=(power_kw > 0.0) * 1.0,
        export_to=(power_kw >= 0.0) * 1.0,
        rate_kw=at_least(power_kw, -power_kw),
    )


@inlined
def above_floor(command: Command, floor: Value, cap_kw: Value) -> Command:
    """The command under an import cap, with the charge below `floor` kept for holding it."""
    return replaced(
        command,
        reserve=at_least(command.reserve, floor),
        store_to=at_least(command.store_to, floor),
        charge_to=at_least(command.charge_to, floor),
        export_to=at_least(command.export_to, floor),
        import_cap_kw=cap_kw,
    )


@inlined
def as_sent(plant: Plant, command: Command, soc: Value) -> Command:
    """The command in the form that the inverter takes: a mode, levels or a set-point.

    `plant` has the step of the control interval. Sending a command twice does not change it.
    """
    if plant.mode_bits:
        return _nearest_mode(plant, command, soc)
    command = _in_order(command)
    if plant.takes_commands:
        return replaced(
            command, rate_kw=at_most(command.rate_kw, max(plant.charge_kw, plant.discharge_kw))
        )
    return replaced(
        command,
        reserve=_open_ended(command.reserve),
        store_to=_open_ended(command.store_to),
        charge_to=_open_ended(command.charge_to),
        export_to=_open_ended(command.export_to),
    )


@inlined
def _in_order(command: Command) -> Command:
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
    )


@inlined
def _open_ended(level: Value) -> Value:
    """A set-point reaches the physics uncut, so neither empty nor full may stop it first."""
    return level + ((level >= 1.0) * _OUT_OF_REACH - (level <= 0.0) * _OUT_OF_REACH)


@inlined
def _takes(plant: Plant, mode: int) -> float:
    return float((plant.mode_bits >> mode) & 1)


@inlined
def _nearest_mode(plant: Plant, command: Command, soc: Value) -> Command:
    """A mode that the inverter lacks gives way to a milder one, and in the end to self-use."""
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
    keeps = at_least(charges, holds * _takes(plant, HOLD) * (1.0 - exports))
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
def mode_index(plant: Plant, command: Command, soc: Value) -> Value:
    """The place in `MODES` of what a command that was sent does at this SoC."""
    moves = (command.rate_kw > 0.0) * 1.0
    charges = moves * (at_most(command.charge_to, plant.soc_max) > soc + SOC_HAIR)
    exports = moves * (at_least(command.export_to, plant.soc_min) < soc - SOC_HAIR)
    holds = (command.reserve > at_least(soc - SOC_HAIR, plant.soc_min + SOC_HAIR)) * 1.0
    refuses = (command.store_to < at_most(soc + SOC_HAIR, plant.soc_max - SOC_HAIR)) * 1.0
    resting = where(holds, HOLD, where(refuses, NO_CHARGE, SELF_USE))
    return where(charges, CHARGE, where(exports, EXPORT, resting))
