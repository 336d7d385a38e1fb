"""Following a command through its interval, on an inverter that is always in one mode."""

from dataclasses import replace

import pandas as pd

from wattsweep.live.config import DriveConfig
from wattsweep.live.entities import FaultError
from wattsweep_agents.deployment.deployed import InverterCommand
from wattsweep_envs.plant.commands import Mode
from wattsweep_envs.plant.physics import Plant

_SOC_RESOLUTION = 0.005
"""Inverters count whole percents."""
_AT_LIMIT_SOC = 0.015
"""Some inverters stop a percent short of a limit."""
_MOST_UNSEEN_SOC = 0.15
"""A SoC that shows none of so large a move is frozen, or the inverter is not obeying."""


def self_use(plant: Plant, start: pd.Timestamp, until: pd.Timestamp) -> InverterCommand:
    return InverterCommand(
        start=start,
        until=until,
        reserve=plant.soc_min,
        store_to=plant.soc_max,
        charge_to=plant.soc_min,
        export_to=plant.soc_max,
        rate_kw=0.0,
        import_cap_kw=None,
        shave_to=plant.soc_min,
        mode="self-use",
    )


def at_soc(
    command: InverterCommand, soc: float, plant: Plant, config: DriveConfig
) -> InverterCommand:
    """The command with the mode that it has come to.

    A forced mode ends at its target, and a level that the inverter does not take is kept by a
    change of mode. No change is undone within an interval, so that modes cannot chatter.
    """
    if plant.mode_bits:  # the policy was scored on modes that last the whole interval
        return command
    mode: Mode = command.mode
    is_charged = mode == "charge" and soc >= command.charge_to - _SOC_RESOLUTION
    if is_charged or (mode == "export" and soc <= command.export_to + _SOC_RESOLUTION):
        mode = "self-use"
    if mode == "self-use":
        holds = max(soc, plant.soc_min + 2 * _SOC_RESOLUTION) <= command.reserve + _SOC_RESOLUTION
        is_full = (
            min(soc, plant.soc_max - 2 * _SOC_RESOLUTION) >= command.store_to - _SOC_RESOLUTION
        )
        if holds and "reserve" not in config.levels:
            mode = "hold"
        elif is_full and "store_to" not in config.levels:
            mode = "no-charge"
    return replace(command, mode=mode)


def holding(command: InverterCommand, plant: Plant) -> InverterCommand:
    """The command without its discharging."""
    mode: Mode = "charge" if command.mode == "charge" else "hold"
    return replace(command, reserve=plant.soc_max, export_to=plant.soc_max, mode=mode)


def below_soc(command: InverterCommand, soc: float, plant: Plant) -> InverterCommand:
    """For an inverter that would buy its way up to the reserve."""
    if command.mode == "charge":
        return replace(command, reserve=command.charge_to)
    return replace(command, reserve=min(command.reserve, max(soc, plant.soc_min)))


class SocWatch:
    """Compares the SoC with the energy that has gone into the battery since it last changed."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._last: tuple[float, pd.Timestamp] | None = None
        self._unseen_kwh = 0.0

    def check(self, soc: float, battery_kw: float, now: pd.Timestamp) -> None:
        plant = self._plant
        # At its limit a battery still draws a little, and a forced mode moves nothing.
        room = plant.soc_max - soc if battery_kw > 0 else soc - plant.soc_min
        if self._last is None or soc != self._last[0]:
            self._unseen_kwh = 0.0
        elif room > _AT_LIMIT_SOC:
            self._unseen_kwh += battery_kw * ((now - self._last[1]) / pd.Timedelta(hours=1))
        self._last = soc, now
        if abs(self._unseen_kwh) > _MOST_UNSEEN_SOC * plant.capacity_kwh:
            raise FaultError(f"the SoC stays at {soc:.0%} although the battery should have moved")
