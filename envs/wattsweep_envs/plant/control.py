"""The `control` key of a scenario: how often the inverter gets a command, and which it takes."""

from typing import Any, NamedTuple

from pydantic import field_validator, model_validator

from wattsweep_envs.plant.commands import MODES, SELF_USE, Mode
from wattsweep_envs.support.errors import suggest
from wattsweep_envs.support.spec import Spec

INTERVALS_MINUTES = tuple(minutes for minutes in range(1, 61) if 60 % minutes == 0)
SHORTEST_DEFAULT_MINUTES = 15
"""Prices change no faster than this, and the inverter follows the load in between."""


class Operation(NamedTuple):
    """All that `control` settles. The defaults are those of a paper's scenario, without it."""

    minutes: int
    """The time between two commands."""
    is_lagged: bool = False
    """Whether a policy decides before the interval, and so cannot see it."""
    takes_commands: bool = False
    """What the inverter takes: this and `mode_bits` go into the `Plant`."""
    mode_bits: int = 0
    has_warm_up: bool = False
    """Whether blocks are scored with a warm-up, a terminal value and folds, or each afresh."""


class Control(Spec):
    minutes: int | None = None
    """How often a command is sent. It must divide an hour, and be a whole number of the data's
    steps. By default it is the shortest such time that is at least 15 minutes."""
    modes: tuple[Mode, ...] | None = None
    """For an inverter that takes no levels, the modes that it knows: `self-use`, which is required,
    and any of `hold`, `charge`, `export` and `no-charge`."""

    @model_validator(mode="before")
    @classmethod
    def _true_is_the_defaults(cls, data: Any) -> Any:
        return {} if data is True else data

    @field_validator("minutes")
    @classmethod
    def _check_minutes(cls, minutes: int | None) -> int | None:
        if minutes is not None and minutes not in INTERVALS_MINUTES:
            choices = ", ".join(map(str, INTERVALS_MINUTES))
            raise ValueError(f"it should divide an hour. Choose from: {choices}.")
        return minutes

    @field_validator("modes", mode="before")
    @classmethod
    def _read_modes(cls, written: Any) -> Any:
        if written is None:
            return None
        items = written if isinstance(written, list | tuple) else str(written).split(",")
        names = ["-".join(str(item).lower().replace("_", " ").split()) for item in items]
        for name in names:
            if name not in MODES:
                raise ValueError(f"there is no mode {name!r}. {suggest(name, MODES)}")
        if MODES[SELF_USE] not in names:
            raise ValueError("self-use is what an inverter falls back to. Add it to the list.")
        return tuple(mode for mode in MODES if mode in names)

    def operation(self, step_minutes: int) -> Operation:
        return Operation(
            self.interval_minutes(step_minutes),
            is_lagged=True,
            takes_commands=True,
            mode_bits=sum(1 << MODES.index(mode) for mode in self.modes or ()),
            has_warm_up=True,
        )

    def interval_minutes(self, step_minutes: int) -> int:
        """The length of a control interval: a whole number of the data's steps."""
        fitting = [minutes for minutes in INTERVALS_MINUTES if minutes % step_minutes == 0]
        if self.minutes is None:
            return next((m for m in fitting if m >= SHORTEST_DEFAULT_MINUTES), step_minutes)
        if self.minutes not in fitting:
            raise ValueError(
                f"control.minutes = {self.minutes} is not a whole number of the data's steps of "
                f"{step_minutes} minutes. Choose from: {', '.join(map(str, fitting))}; or set "
                f"step_minutes: {self.minutes}."
            )
        return self.minutes
