"""The states of Home Assistant's entities, and their units."""

import math
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Self

import pandas as pd

from wattsweep.live.home_assistant import HomeAssistant
from wattsweep_envs.support.errors import InputError

KW_PER_UNIT = {"mW": 1e-6, "W": 1e-3, "kW": 1.0, "MW": 1e3}


class FaultError(Exception):
    """Something at the site is wrong for now. The battery runs in self-use until it passes."""


@dataclass(frozen=True)
class Entity:
    id: str
    state: str
    attributes: dict[str, Any]
    last_changed: str
    last_reported: str

    @property
    def is_dead(self) -> bool:
        return self.state in ("unavailable", "unknown")

    @property
    def unit(self) -> str | None:
        return self.attributes.get("unit_of_measurement")

    @property
    def number(self) -> float:
        try:
            number = float(self.state)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise FaultError(f"{self.id} is {self.state}")
        return number

    @property
    def kw_per_unit(self) -> float:
        if self.unit not in KW_PER_UNIT:
            raise InputError(
                f"{self.id} is in {self.unit or 'no unit'}. Name an entity that is in W or kW."
            )
        return KW_PER_UNIT[self.unit]


class States(dict[str, Entity]):
    """Every entity at one instant."""

    @classmethod
    def read(cls, server: HomeAssistant) -> Self:
        return cls(
            (
                row["entity_id"],
                Entity(
                    id=row["entity_id"],
                    state=row["state"],
                    attributes=row["attributes"],
                    last_changed=row["last_changed"],
                    last_reported=row.get("last_reported", row["last_updated"]),
                ),
            )
            for row in server.ask("get_states")
        )

    def __missing__(self, entity_id: str) -> Entity:
        nearest = get_close_matches(entity_id, self, n=1)
        hint = f"Did you mean {nearest[0]}?" if nearest else "Developer tools, States lists them."
        raise InputError(f"Home Assistant has no entity {entity_id}. {hint}")


def statistics(
    server: HomeAssistant, ids: list[str], since: pd.Timestamp, period: str, kind: str
) -> dict[str, pd.Series]:
    """For each id, the `mean` in kW or the `change` in kWh of each period, by its start."""
    found = server.ask(
        "recorder/statistics_during_period",
        start_time=since.isoformat(),
        statistic_ids=ids,
        period=period,
        types=[kind],
        units={"energy": "kWh", "power": "kW"},
    )
    return {
        name: pd.Series(
            [row.get(kind) for row in found.get(name, ())],
            pd.to_datetime([row["start"] for row in found.get(name, ())], unit="ms", utc=True),
            dtype=float,
        ).dropna()
        for name in ids
    }
