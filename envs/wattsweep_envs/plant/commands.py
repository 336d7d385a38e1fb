"""A command: what a policy tells the inverter to do for one control interval.

These functions use only `support.arithmetic`. So the same lines run on numbers in compiled
loops, on arrays, and on the nodes of an ONNX graph. Commands are built by name, through
`replaced`, so that only that and `command_at` need to list every field.
"""

from typing import Literal, NamedTuple, get_args

from wattsweep_envs.plant.physics import UNLIMITED_KW, Plant
from wattsweep_envs.support.arithmetic import Value, at_least, at_most, where
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.jit import inlined

Mode = Literal["self-use", "hold", "charge", "export", "no-charge"]
MODES: tuple[Mode, ...] = get_args(Mode)
SELF_USE, HOLD, CHARGE, EXPORT, NO_CHARGE = range(len(MODES))

SOC_HAIR = 1e-5
"""A level this near the SoC is at it: graphs work in float32."""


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
    export_cap_kw: Value = UNLIMITED_KW
    """Hold the export to this, by discharging less and then by curtailing."""
    shave_to: Value = 0.0
    """Discharge for the import cap only down to this SoC."""


DEFAULT = Command()
"""Numba ignores the defaults of a named tuple, so compiled code starts from this."""
LEVELS = Command._fields[:4]
"""The four SoCs between which the inverter moves the battery."""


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
        export_cap_kw=commands[row, 6],
        shave_to=commands[row, 7],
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
    export_cap_kw: Value = None,
    shave_to: Value = None,
) -> Command:
    """`Command._replace`, which Numba lacks."""
    return Command(
        reserve=command.reserve if reserve is None else reserve,
        store_to=command.store_to if store_to is None else store_to,
        charge_to=command.charge_to if charge_to is None else charge_to,
        export_to=command.export_to if export_to is None else export_to,
        rate_kw=command.rate_kw if rate_kw is None else rate_kw,
        import_cap_kw=command.import_cap_kw if import_cap_kw is None else import_cap_kw,
        export_cap_kw=command.export_cap_kw if export_cap_kw is None else export_cap_kw,
        shave_to=command.shave_to if shave_to is None else shave_to,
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
def mode_index(plant: Plant, command: Command, soc: Value) -> Value:
    """The place in `MODES` of what a command that was sent does at this SoC."""
    moves = (command.rate_kw > 0.0) * 1.0
    charges = moves * (at_most(command.charge_to, plant.soc_max) > soc + SOC_HAIR)
    exports = moves * (at_least(command.export_to, plant.soc_min) < soc - SOC_HAIR)
    holds = (command.reserve > at_least(soc - SOC_HAIR, plant.soc_min + SOC_HAIR)) * 1.0
    refuses = (command.store_to < at_most(soc + SOC_HAIR, plant.soc_max - SOC_HAIR)) * 1.0
    resting = where(holds, HOLD, where(refuses, NO_CHARGE, SELF_USE))
    return where(charges, CHARGE, where(exports, EXPORT, resting))
