"""The automation with which Home Assistant restores self-use if `drive` dies."""

from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from wattsweep.live.config import DriveConfig
from wattsweep.live.writes import Write

_HEADER = """\
# A package for Home Assistant. `wattsweep drive` restarts this timer at each poll. When it runs
# out, or is idle as Home Assistant starts, the automation puts the inverter into self-use.
"""


def watchdog_package(config: DriveConfig, restoring: Sequence[Write]) -> str:
    timer = config.watchdog
    conditions = [{"condition": "state", "entity_id": timer, "state": "idle"}]
    if config.enabled:
        conditions.append({"condition": "state", "entity_id": config.enabled, "state": "on"})
    name = timer.removeprefix("timer.")
    automation = {
        "id": f"{name}_watchdog",
        "alias": f"{name}: restore self-use",
        "triggers": [
            {"trigger": "state", "entity_id": timer, "to": "idle"},
            {"trigger": "homeassistant", "event": "start"},
        ],
        "conditions": conditions,
        "actions": [step for write in restoring for step in _steps(write)],
    }
    package = {"timer": {name: {"restore": True}}, "automation": [automation]}
    return _HEADER + yaml.safe_dump(package, sort_keys=False, allow_unicode=True)


def _steps(write: Write) -> list[dict[str, Any]]:
    action = {"action": write.action, "data": _literal(write.data), "continue_on_error": True}
    if write.shows is None:
        return [action]
    # At a start, the inverter's integration may still be connecting.
    is_there = f"{{{{ not is_state('{write.data['entity_id']}', 'unavailable') }}}}"
    return [{"wait_template": is_there, "timeout": 300}, action]


def _literal(data: Any) -> Any:
    """An automation would take text with braces for a template."""
    if isinstance(data, Mapping):
        return {key: _literal(item) for key, item in data.items()}
    if isinstance(data, list):
        return [_literal(item) for item in data]
    return data.replace("{", "{{ '{' }}") if isinstance(data, str) else data
