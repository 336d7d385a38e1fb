"""The file that says which entities are a site's sensors, and which are its inverter."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator
from pydantic_core.core_schema import ValidatorFunctionWrapHandler

from wattsweep.live.home_assistant import TOKEN_VARIABLE, without_token
from wattsweep_envs.plant.commands import Mode
from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.errors import InputError, suggest
from wattsweep_envs.support.spec import RelativePath, Spec, validate
from wattsweep_envs.support.yaml_file import read_yaml

SocField = Literal["reserve", "store_to", "charge_to", "export_to", "shave_to"]
PowerField = Literal["rate_kw", "import_cap_kw", "export_cap_kw"]
SOC_FIELDS: tuple[SocField, ...] = get_args(SocField)
POWER_FIELDS: tuple[PowerField, ...] = get_args(PowerField)
PLACEHOLDERS = (
    *SOC_FIELDS,
    *POWER_FIELDS,
    *(name.removesuffix("kw") + "w" for name in POWER_FIELDS),
    *("start", "until", "start_time", "until_time"),
)
PLACEHOLDER = re.compile(r"\{(\w+)\}")


def _check_id(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", text):
        raise ValueError("write it as Home Assistant does: a domain, a dot and a lower-case name.")
    return text


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Id = Annotated[str, AfterValidator(_check_id)]
"""An entity or an action, such as `sensor.house_power`."""
_Many = BeforeValidator(as_list)


class Server(Spec):
    """Where Home Assistant is. The token is in the variable `HOME_ASSISTANT_TOKEN`."""

    url: str
    """The address at which a browser opens it."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        parts = urlsplit(url.strip())
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError("write an address such as http://homeassistant.local:8123.")
        if parts.username or parts.query:
            raise ValueError(f"leave credentials out. The token goes in {TOKEN_VARIABLE}.")
        return parts.geturl().rstrip("/")


class Sensor(Spec):
    """A power sensor. Its unit comes from Home Assistant."""

    entity_id: Id
    """The sensor. The id alone may stand for this whole mapping."""
    scale: float = 1.0
    """-1 for a sensor that counts the other way."""

    @model_validator(mode="before")
    @classmethod
    def _id_alone(cls, data: Any) -> Any:
        return {"entity_id": data} if isinstance(data, str) else data


_Sensors = Annotated[tuple[Sensor, ...], _Many]


class Sensors(Spec):
    """What is measured. The power sensors in a list are added up."""

    soc: Id
    """The battery's charge, in percent."""
    load: _Sensors = ()
    """What the site uses, without the battery."""
    pv: _Sensors = ()
    """Solar generation."""
    wind: _Sensors = ()
    """Wind generation."""
    grid: _Sensors = ()
    """The flow at the meter, positive when importing."""
    battery: _Sensors = ()
    """The battery's power, positive when charging."""

    @property
    def powers(self) -> dict[str, tuple[Sensor, ...]]:
        return {name: sensors for name, sensors in self if name != "soc" and sensors}


class Action(Spec):
    """One of Home Assistant's actions. Its data may stand beside `action`, or under `data`."""

    action: Id
    """Such as `select.select_option`."""
    data: dict[str, Any] = Field(default_factory=dict)
    """A text in it may hold placeholders, such as `{charge_to}`."""

    @model_validator(mode="wrap")  # so that it runs before unknown keys are refused
    @classmethod
    def _gather_data(cls, data: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if not isinstance(data, Mapping):
            return handler(data)
        keys = dict(data)
        action = keys.pop("action", None) or keys.pop("service", None)  # its older name
        for name in ("target", "data"):
            if isinstance(keys.get(name), Mapping):
                keys |= keys.pop(name)
        return handler({"data": keys} | ({"action": action} if action else {}))

    @model_validator(mode="after")
    def _check_placeholders(self) -> Self:
        for name in self.placeholders.difference(PLACEHOLDERS):
            raise ValueError(f"there is no placeholder {{{name}}}. {suggest(name, PLACEHOLDERS)}")
        return self

    @property
    def placeholders(self) -> set[str]:
        return set(PLACEHOLDER.findall(repr(self.data)))

    @property
    def entity_ids(self) -> list[str]:
        return [str(entity) for entity in as_list(self.data.get("entity_id", []))]


class Feed(Spec):
    """Prices or a forecast: from an entity's attributes or state, or from an action's answer."""

    entity_id: Annotated[tuple[Id, ...], _Many] = ()
    """The entities to read. Without `attributes`, the state is the present value."""
    attributes: Annotated[tuple[str, ...], _Many] = ()
    """The attributes that list times and values, such as `raw_today`."""
    action: Id | None = None
    """An action that answers with such a list."""
    data: dict[str, Any] = Field(default_factory=dict)
    """The action's data. With `{date}` in it, it is asked for yesterday, today and tomorrow."""
    path: Annotated[tuple[str, ...], _Many] = ()
    """The keys that lead to the list, if the answer has several."""
    value: str | None = None
    """The key of each row's value, if it is not a usual one."""
    unit: str | None = None
    """Such as `EUR/MWh` or `W`. By default it is the entity's own."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if bool(self.entity_id) == bool(self.action):
            raise ValueError("give either entity_id or action.")
        if self.action and not self.unit:
            raise ValueError("an action's answer has no unit. Add unit, such as EUR/MWh or W.")
        return self


class DriveConfig(Spec):
    """The keys of the file that `wattsweep drive --config` reads."""

    home_assistant: Server
    """Where it is."""
    sensors: Sensors
    """What the policy sees."""
    modes: dict[Mode, Annotated[tuple[Action, ...], _Many]]
    """For each mode, the actions that set all that it needs, in order."""
    levels: dict[SocField | PowerField, Id] = Field(default_factory=dict)
    """The `number` entity that takes each field of a command."""
    prices: dict[str, Feed] = Field(default_factory=dict)
    """A feed for each price series that the tariff follows."""
    forecasts: dict[str, Feed] = Field(default_factory=dict)
    """A feed for each forecast that the policy was trained with."""
    enabled: Id | None = None
    """A switch. While it is not on, the inverter is left alone."""
    hold_when: Id | None = None
    """While this entity is on, as when a car charges, the battery does not discharge."""
    watchdog: Id = "timer.wattsweep"
    """The timer whose end makes Home Assistant restore self-use."""
    watchdog_seconds: int = Field(300, ge=2)
    """How long that timer runs after each poll."""
    poll_seconds: float = Field(20, gt=0, le=300)
    """The time between two readings of the sensors."""
    read_back_seconds: float = Field(10, gt=0, le=60)
    """How long an entity may take to show what was written."""
    stale_minutes: float = Field(15, gt=0)
    """The power sensors count as dead when none has reported for this long."""
    frozen_minutes: float = Field(120, gt=0)
    """They count as frozen when none has changed for this long."""
    writes_per_day: int = Field(100, ge=1)
    """When these are spent, the inverter stays in self-use until midnight."""
    battery_volts: float | None = Field(None, gt=0)
    """Needed if the entity for `rate_kw` is in amperes."""
    charges_to_reserve: bool = False
    """True for an inverter that charges from the grid whenever it is below its reserve."""
    state_file: RelativePath | None = None
    """Keeps past prices, the month's peaks and the day's writes. By default, beside this file."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if "self-use" not in self.modes:
            raise ValueError("modes has no self-use, which is where any fault ends. Add it.")
        if self.watchdog_seconds < 2 * self.poll_seconds:
            raise ValueError("watchdog_seconds must be at least twice poll_seconds. Raise it.")
        return self

    def quantity_of(self, forecast: str) -> str:
        """What a feed under `forecasts` gives."""
        return "price" if forecast.removesuffix("_forecast") in self.prices else "power"

    def takes(self, field: str) -> bool:
        """Whether that field of a command reaches the inverter."""
        spellings = {field, field.replace("_kw", "_w")}
        actions = (action for listed in self.modes.values() for action in listed)
        return field in self.levels or any(spellings & action.placeholders for action in actions)

    def actions(self, mode: Mode) -> tuple[Action, ...] | None:
        """Self-use with a level holds or stops charging, where those modes have no mapping."""
        level = {"hold": "reserve", "no-charge": "store_to"}.get(mode)
        if mode not in self.modes and level in self.levels:
            return self.modes["self-use"]
        return self.modes.get(mode)


def _keys(data: Any) -> Iterator[str]:
    if isinstance(data, Mapping):
        yield from map(str, data)
        yield from _keys(data.get("home_assistant"))


def _read(path: Path) -> dict[str, Any]:
    """An error about an unknown key shows its value, so a secret is refused before that."""
    data = read_yaml(path)
    for key in _keys(data):
        if re.search("token|password|secret", key, re.IGNORECASE):
            raise InputError(f"{path}: remove {key}. The token goes in {TOKEN_VARIABLE}.")
    return data


def read_config(path: Path) -> DriveConfig:
    try:
        data = {"state_file": f"{path.stem}.state.json", **_read(path)}
        return validate(DriveConfig, data, path, folder=path.resolve().parent)
    except InputError as error:
        raise InputError(without_token(redact(str(error)))) from None


def read_url(url: str | None, path: Path | None) -> str:
    """Home Assistant's address, as given or from a file that needs no other key yet."""
    if (url is None) == (path is None):
        raise InputError("give Home Assistant's address with either --url or --config.")
    try:
        data = {"url": url} if path is None else _read(path).get("home_assistant")
        return validate(Server, data, path or "--url", key="home_assistant" if path else "").url
    except InputError as error:
        raise InputError(without_token(redact(str(error)))) from None
