"""The import cap and the floor of charge under which any policy can run.

A month's peak is paid for once, so an import up to the peak so far is free. The cap is therefore
the higher of that free import and a target. With a price for each kW, the best target is low: the
battery's power, not the target, then sets the peak. But a battery that runs out costs the month,
so the target rises as the charge falls. With steps, the target is the top of a step.

Peaks seldom come unannounced. When the load of the last interval nears the target, the floor goes
up, so that the battery is kept for what may follow.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat

from wattsweep_agents.shaving.needs import charges_apply, hour_slot, recent_need_kw
from wattsweep_envs.plant.commands import Command, above_floor
from wattsweep_envs.plant.physics import UNLIMITED_KW, Plant
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arithmetic import Value, at_least, at_most, where
from wattsweep_envs.support.arrays import Flags, Floats, Ints
from wattsweep_envs.support.jit import inlined, interpreted
from wattsweep_envs.support.spec import Fraction, Spec, validate

_WITHIN_REACH = 0.7
"""A free import of this share of a step's top is held, rather than the next step paid."""
_NEVER = 1e9
_BELOW_THE_TOP = 1 - 1e-6
"""A graph's float32 must not round a cap up past a step."""


class Target(Spec):
    """How the cap of one demand charge is chosen."""

    usual_kw: NonNegativeFloat
    """The lowest cap that a typical training week allowed."""
    scale: NonNegativeFloat
    rise: NonNegativeFloat
    """How far the target rises as the battery empties, as a share of the battery's power."""
    share: Fraction = 1.0
    """How much of the cap is used. In a mean of several days, the rest makes up for a bad one."""


class Shaver(Spec):
    targets: tuple[Target, ...]
    recency: Fraction
    """How far the last week counts against a typical one."""
    rises_below: Fraction
    """The share of the usable charge below which targets rise."""
    floor: tuple[Fraction, ...]
    """By `needs.hour_slot`: the SoC that is kept for peaks."""
    alarm_from: NonNegativeFloat
    """The share of the target at which the last interval's load raises the floor."""
    alarm_floor: Fraction

    def scaled(self, caps: float, floor: float = 0.0) -> Shaver:
        """With a factor on the targets, and a SoC added to the floor."""
        targets = tuple(one.model_copy(update={"scale": one.scale * caps}) for one in self.targets)
        floors = tuple(min(max(soc + floor, 0.0), 1.0) for soc in self.floor)
        return self.model_copy(update={"targets": targets, "floor": floors})

    def schedule(self, timeline: Timeline, plant: Plant) -> CapSchedule:
        """`timeline` is lagged."""
        charges = timeline.ledger.tariff.demand
        usual_kw, scale, rise = np.array([(t.usual_kw, t.scale, t.rise) for t in self.targets]).T
        recent_kw = np.where(
            np.isnan(need_kw := recent_need_kw(timeline, plant)), usual_kw, need_kw
        )
        wanted_kw = scale * (usual_kw + self.recency * (recent_kw - usual_kw))
        tops_kw = [c.free_until_kw(kw) for c, kw in zip(charges, wanted_kw.T, strict=True)]
        has_steps = np.array([bool(charge.steps) for charge in charges])
        applies, target_kw = charges_apply(timeline), np.minimum(np.column_stack(tops_kw), _NEVER)
        share, last_kw = (
            np.array([one.share for one in self.targets]),
            timeline.net_load_kw[:, None],
        )
        is_alarmed = (applies & (last_kw > self.alarm_from * target_kw)).any(axis=1)
        # A step is lost by any import above it, so only a load that is under way may raise its cap.
        may_rise = ~has_steps | (last_kw > share * target_kw)
        return CapSchedule(
            applies=applies,
            target_kw=target_kw,
            rise_kw=may_rise * rise * plant.discharge_kw,
            share=share * _BELOW_THE_TOP,
            settles_at=np.where(has_steps, _WITHIN_REACH, _NEVER),
            empty_soc=plant.soc_min,
            rising_soc=plant.soc_min
            + max(self.rises_below, 1e-3) * (plant.soc_max - plant.soc_min),
            floor=np.maximum(
                np.array(self.floor)[hour_slot(timeline)], is_alarmed * self.alarm_floor
            ),
        )


def read_shaver(manifest: Mapping[str, Any], source: object) -> Shaver | None:
    return (
        validate(Shaver, manifest["shaver"], source, key="shaver") if "shaver" in manifest else None
    )


class CapSchedule(NamedTuple):
    """A shaver on one timeline, in the form that compiled code reads too."""

    applies: Flags
    """By row and charge, as are `target_kw` and `rise_kw`."""
    target_kw: Floats
    rise_kw: Floats
    share: Floats
    """By charge, as is `settles_at`."""
    settles_at: Floats
    """The share of the target from which the free import is held instead."""
    empty_soc: float
    rising_soc: float
    floor: Floats
    """By row."""

    @classmethod
    def holding(
        cls, applies: Flags, target_kw: Floats, *, has_steps: Flags, floor: float
    ) -> CapSchedule:
        """With targets that do not rise as the battery empties, and one floor."""
        return cls(
            applies=applies,
            target_kw=target_kw,
            rise_kw=np.zeros(target_kw.shape),
            share=np.where(has_steps, _BELOW_THE_TOP, 1.0),
            settles_at=np.where(has_steps, _WITHIN_REACH, _NEVER),
            empty_soc=0.0,
            rising_soc=1.0,
            floor=np.full(len(applies), floor),
        )

    def by_charge_kw(self, rows: Ints, soc: Floats, free_kw: Floats) -> Floats:
        """Each charge's cap, whether or not it applies at those rows."""
        with interpreted():
            caps_kw: Floats = charge_cap_kw(self, rows, slice(None), soc[:, None], free_kw)
        return caps_kw

    def cap_kw(self, rows: Ints, soc: Floats, free_kw: Floats) -> Floats:
        return self.binding_kw(rows, self.by_charge_kw(rows, soc, free_kw))

    def binding_kw(self, rows: Ints, by_charge_kw: Floats) -> Floats:
        """The lowest cap among the charges that apply. Leading axes broadcast."""
        lowest_kw = np.where(self.applies[rows], by_charge_kw, UNLIMITED_KW).min(axis=-1)
        return np.where(lowest_kw < _NEVER / 2, lowest_kw, UNLIMITED_KW)

    def over(self, command: Command, rows: Ints, soc: Floats, free_kw: Floats) -> Command:
        """A command that also keeps the floor and holds the cap."""
        with interpreted():
            return above_floor(command, self.floor[rows], self.cap_kw(rows, soc, free_kw))


@inlined
def charge_cap_kw(
    schedule: CapSchedule, row: Value, charge: Value, soc: Value, free_kw: Value
) -> Value:
    target_kw = schedule.target_kw[row, charge]
    emptiness = at_least(schedule.rising_soc - soc, 0.0) / (
        schedule.rising_soc - schedule.empty_soc
    )
    share, rise_kw = schedule.share[charge], schedule.rise_kw[row, charge] * emptiness
    is_needed = free_kw < schedule.settles_at[charge] * target_kw
    held_kw = share * where(is_needed * 1.0, target_kw, at_most(free_kw, _NEVER))
    return at_least(share * free_kw, held_kw + rise_kw)
