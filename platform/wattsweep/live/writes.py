"""From a command to the actions that set an inverter's entities to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from wattsweep.live.config import (
    PLACEHOLDER,
    POWER_FIELDS,
    SOC_FIELDS,
    Action,
    DriveConfig,
)
from wattsweep.live.entities import Entity, FaultError, States
from wattsweep_agents.deployment.deployed import InverterCommand
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.support.errors import InputError

_SHOWN_KEYS = {"select_option": "option", "set_value": "value"}
_SHOWN_STATES = {"turn_on": "on", "turn_off": "off"}
_SWITCHES = ("switch", "input_boolean")


@dataclass(frozen=True)
class Write:
    action: str
    data: dict[str, Any]

    @property
    def shows(self) -> Any:
        """The state that its entity should then have. None if that cannot be read back."""
        domain, service = self.action.split(".")
        if not isinstance(self.data.get("entity_id"), str):
            return None
        if domain in _SWITCHES:
            return _SHOWN_STATES.get(service)
        return self.data.get(_SHOWN_KEYS.get(service, ""))

    def can_arrive(self, states: States) -> bool:
        entity = states.get(self.data["entity_id"])
        return entity is not None and entity.state != "unavailable"

    def is_shown(self, states: States) -> bool:
        entity = states.get(self.data["entity_id"])
        if entity is None or entity.is_dead:
            return False
        if self.action.endswith("number.set_value"):
            return abs(entity.number - float(self.shows)) < _step(entity) / 2
        return entity.state == str(self.shows)

    def to_dict(self) -> dict[str, Any]:
        return {"action": self.action, **self.data}


def filled(data: Any, values: Mapping[str, Any]) -> Any:
    """`data` with its placeholders replaced. One that stands alone keeps its type."""
    if isinstance(data, Mapping):
        return {key: filled(item, values) for key, item in data.items()}
    if isinstance(data, list):
        return [filled(item, values) for item in data]
    if not isinstance(data, str):
        return data
    if (alone := PLACEHOLDER.fullmatch(data)) and alone[1] in values:
        return values[alone[1]]
    return PLACEHOLDER.sub(lambda match: str(values.get(match[1], match[0])), data)


def writes_for(
    command: InverterCommand, config: DriveConfig, plant: Plant, states: States
) -> list[Write]:
    """Levels come before a forced mode, so that it never runs towards an old target."""
    actions = config.actions(command.mode)
    if actions is None:
        raise FaultError(f"the policy asked for {command.mode}, which modes does not map")
    fields = _fields(command, plant)
    is_forced = command.mode in ("charge", "export")
    levels = [
        level_write(field, fields[field], states[entity_id], config)
        if entity_id in states
        else _to_missing(entity_id)
        for field, entity_id in config.levels.items()
        if is_forced or field != "rate_kw"
    ]
    values = _placeholders(command, fields)
    mode = [write for action in actions for write in _action_writes(action, values, states)]
    return levels + mode if is_forced else mode + levels


def _fields(command: InverterCommand, plant: Plant) -> dict[str, float]:
    """Without a cap, the limit is that of the grid connection."""
    limits = {"import_cap_kw": plant.import_limit_kw, "export_cap_kw": plant.export_limit_kw}
    fields: dict[str, Any] = {name: getattr(command, name) for name in (*SOC_FIELDS, *POWER_FIELDS)}
    return fields | {
        name: min(limit, math.inf if fields[name] is None else fields[name])
        for name, limit in limits.items()
    }


def _placeholders(command: InverterCommand, fields: Mapping[str, float]) -> dict[str, Any]:
    values: dict[str, Any] = {name: round(100 * fields[name]) for name in SOC_FIELDS}
    for name in POWER_FIELDS:
        watts = round(1000 * fields[name]) if fields[name] < math.inf else None
        values |= {name: watts and watts / 1000, name.removesuffix("kw") + "w": watts}
    for edge, time in (("start", command.start), ("until", command.until)):
        values |= {edge: time.isoformat(), f"{edge}_time": f"{time:%H:%M:%S}"}
    return values


def _action_writes(action: Action, values: Mapping[str, Any], states: States) -> list[Write]:
    """A write for each entity that can be read back, or else one for the whole action."""
    data = filled(action.data, values)
    writes = [Write(action.action, data | {"entity_id": name}) for name in action.entity_ids]
    if action.action.endswith("number.set_value") and writes:
        value = math.inf if data.get("value") is None else float(data["value"])
        return [
            _set_number(states[name], value) if name in states else _to_missing(name)
            for name in action.entity_ids
        ]
    return writes if writes and writes[0].shows is not None else [Write(action.action, data)]


def _to_missing(entity_id: str) -> Write:
    """A write that cannot arrive. An error here would also stop the other writes of self-use."""
    return Write("number.set_value", {"entity_id": entity_id, "value": math.nan})


def level_write(field: str, value: float, entity: Entity, config: DriveConfig) -> Write:
    if field in SOC_FIELDS:
        if entity.unit not in ("%", None) or entity.attributes.get("max", 100) <= 1:
            raise InputError(f"{entity.id} does not count in percent. Name one that does.")
        return _set_number(entity, 100 * value)
    if entity.unit == "A" and field == "rate_kw":
        if config.battery_volts is None:
            raise InputError(f"{entity.id} is in amperes. Add battery_volts.")
        return _set_number(entity, 1000 * value / config.battery_volts)
    # A cap is rounded down, since an import just over it would set a new peak.
    return _set_number(entity, value / entity.kw_per_unit, rounds_down=field != "rate_kw")


def _step(entity: Entity) -> float:
    return float(entity.attributes.get("step") or 1)


def _set_number(entity: Entity, value: float, *, rounds_down: bool = False) -> Write:
    """Home Assistant refuses a value that is out of range, but passes one that is off the step."""
    low, high, step = entity.attributes.get("min", 0), entity.attributes["max"], _step(entity)
    steps = math.floor((min(max(value, low), high) - low) / step + (1e-6 if rounds_down else 0.5))
    domain = entity.id.partition(".")[0]
    data = {"entity_id": entity.id, "value": round(min(low + steps * step, high), 6)}
    return Write(f"{domain}.set_value", data)
