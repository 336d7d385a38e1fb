"""Refusing at the start what cannot work, before anything is written."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from wattsweep.live.config import Action, DriveConfig
from wattsweep.live.entities import States
from wattsweep.live.feeds import unit_of
from wattsweep.live.home_assistant import HomeAssistant
from wattsweep.live.measurements import check_sensors
from wattsweep.live.writes import level_write
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_envs.plant.commands import MODES, Mode
from wattsweep_envs.support.errors import InputError, suggest

_TRAIN_ON_MODES = "or list the inverter's modes under the scenario's control.modes and train again"


class _Problems(list[str]):
    """All of a file's mistakes, to be reported at once."""

    @contextmanager
    def under(self, key: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.append(f"{key}: {error}" if key else str(error))

    def refuse(self, source: object) -> None:
        if self:
            raise InputError("\n".join(f"{source}: {problem}" for problem in dict.fromkeys(self)))


def check_against_policy(config: DriveConfig, bundle: Bundle, source: object) -> None:
    """Each input of the policy has a source, and each part of its commands a place to go."""
    problems, tariff = _Problems(), bundle.site.tariff
    needs_peaks = bundle.policy.shaves_peaks
    with problems.under():
        check_sensors(config.sensors, bundle.manifest["measurements"], needs_peaks=needs_peaks)
    for mode in _possible_modes(bundle):
        if config.actions(mode) is None:
            problems.append(f"the policy can ask for {mode}. Add modes.{mode}, {_TRAIN_ON_MODES}.")
    if config.hold_when and config.actions("hold") is None:
        problems.append("hold_when needs a way to hold. Add modes.hold or levels.reserve.")
    for cap, why in _changing_caps(bundle):
        if not config.takes(cap):
            problems.append(f"the policy sends {cap} {why}. Add levels.{cap}, {_TRAIN_ON_MODES}.")
    for name in tariff.price_series:
        if name not in config.prices:
            problems.append(f"the policy's tariff follows {name}. Add prices.{name}.")
    for key, used in (
        ("prices", tariff.price_series),
        ("forecasts", bundle.manifest.get("forecasts", ())),
    ):
        for name in getattr(config, key).keys() - set(used):
            hint = suggest(name, used) if used else "Remove it."
            problems.append(f"the policy reads no {key}.{name}. {hint}")
    problems.refuse(source)


def _possible_modes(bundle: Bundle) -> list[Mode]:
    plant = bundle.site.plant(bundle.step_minutes)
    allowed = {"charge": plant.charge_from_grid, "export": plant.discharge_to_grid}
    listed = [mode for place, mode in enumerate(MODES) if plant.mode_bits >> place & 1]
    return [mode for mode in listed or MODES if allowed.get(mode, True)]


def _changing_caps(bundle: Bundle) -> Iterator[tuple[str, str]]:
    """The limits of the grid connection never change, so the inverter can hold them itself."""
    plant = bundle.site.plant(bundle.step_minutes)
    if bundle.policy.shaves_peaks and not plant.mode_bits:
        yield "import_cap_kw", "under its demand charge"
    if plant.has_negative_prices and plant.curtail_at_negative_price:
        yield "export_cap_kw", "at a negative price"
    elif plant.discharge_to_grid and not plant.export_surplus:
        yield "export_cap_kw", "whenever the battery does not sell"


def check_against_server(
    config: DriveConfig, server: HomeAssistant, currency: str, source: object
) -> list[str]:
    """Each entity, action, option and unit is known. Returns warnings."""
    problems, warnings = _Problems(), []
    states, services = States.read(server), server.ask("get_services")
    for name, sensors in config.sensors.powers.items():
        for sensor in sensors:
            with problems.under(f"sensors.{name}"):
                warnings += _check_power_sensor(states, sensor.entity_id)
    with problems.under("sensors.soc"):
        soc = states[config.sensors.soc]
        if soc.unit != "%" and not soc.is_dead:
            raise InputError(f"{soc.id} is in {soc.unit or 'no unit'}. Name a sensor in %.")
    for mode, actions in config.modes.items():
        for action in actions:
            with problems.under(f"modes.{mode}"):
                _check_action(action, states, services)
        targets = [*config.levels.values(), *(e for action in actions for e in action.entity_ids)]
        for entity_id in (name for name, times in Counter(targets).items() if times > 1):
            problems.append(f"modes.{mode}: {entity_id} would be set twice. Set it in one place.")
    for field, entity_id in config.levels.items():
        with problems.under(f"levels.{field}"):
            if "max" not in states[entity_id].attributes:
                raise InputError(f"{entity_id} takes no number. Name a `number` entity.")
            level_write(field, 0.0, states[entity_id], config)
    _check_feeds(config, states, services, currency, problems)
    for key in ("enabled", "hold_when"):
        with problems.under(key):
            entity = states[name] if (name := getattr(config, key)) else None
            if entity and not entity.is_dead and entity.state not in ("on", "off"):
                raise InputError(f"{entity.id} is {entity.state}. Name one that is on or off.")
    problems.refuse(source)
    return warnings


def _check_power_sensor(states: States, entity_id: str) -> list[str]:
    entity = states[entity_id]
    if entity.is_dead or (entity.kw_per_unit and "state_class" in entity.attributes):
        return []
    return [
        f"{entity.id} has no state_class, so Home Assistant keeps no statistics of it, and the "
        "policy sees no history. Give it `state_class: measurement`."
    ]


def _check_service(action: str, services: Mapping[str, Any]) -> None:
    domain, service = action.split(".")
    if service not in services.get(domain, ()):
        known = [f"{domain}.{name}" for name in services.get(domain, ())]
        hint = suggest(action, known) if known else "Developer tools, Actions lists them."
        raise InputError(f"Home Assistant has no action {action}. {hint}")


def _check_action(action: Action, states: States, services: Mapping[str, Any]) -> None:
    """Home Assistant reports success for a missing entity, and for one of another domain."""
    _check_service(action.action, services)
    domain, service = action.action.split(".")
    for entity in (states[name] for name in action.entity_ids):
        own = entity.id.partition(".")[0]
        if own != domain and service in services.get(own, ()):
            raise InputError(f"{action.action} ignores {entity.id}. Use {own}.{service}.")
        if service == "select_option":
            option, options = action.data.get("option"), entity.attributes.get("options")
            if options is not None and str(option) not in options:
                listed = ", ".join(map(repr, options))
                raise InputError(f"{entity.id} has no option {option!r}. Choose from: {listed}.")
        if domain.endswith("number") and service == "set_value" and not action.placeholders:
            value, bounds = action.data.get("value"), entity.attributes
            low, high = bounds.get("min", math.nan), bounds.get("max", math.nan)
            if not isinstance(value, int | float) or not low <= value <= high:
                raise InputError(f"{entity.id} takes a value from {low} to {high}, not {value!r}.")


def _check_feeds(
    config: DriveConfig,
    states: States,
    services: Mapping[str, Any],
    currency: str,
    problems: _Problems,
) -> None:
    for key in ("prices", "forecasts"):
        for name, feed in getattr(config, key).items():
            quantity = "price" if key == "prices" else config.quantity_of(name)
            with problems.under(f"{key}.{name}"):
                if feed.action:
                    _check_service(feed.action, services)
                dead = [entity for entity in feed.entity_id if states[entity].is_dead]
                if feed.unit or not dead:
                    found = unit_of(feed, states, quantity).currency
                    if found not in (None, currency):
                        raise InputError(f"it is in {found}, and the tariff in {currency}.")
