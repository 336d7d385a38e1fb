"""The keys of one series in a scenario."""

import codecs
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from wattsweep_envs.series.common.publication import FORECASTS, Published
from wattsweep_envs.series.common.units import parse_unit
from wattsweep_envs.series.common.zones import find_zone
from wattsweep_envs.support.errors import suggest
from wattsweep_envs.support.spec import RelativePath, Spec

BATTERY_SERIES = ("battery", "battery_charge", "battery_discharge")
"""The flows of a battery that the site already has. `battery` is positive when charging."""
POWER_SERIES = ("load", "grid_import", "grid_export", "pv", "wind", *BATTERY_SERIES)
"""The measured flows, in kW."""
SERIES_NAMES = (*POWER_SERIES, "spot", "co2", *FORECASTS)
"""The names with a meaning of their own. Any other series is a price."""

PROFILES = ("h0", "g0", "g1", "g2", "g3", "g4", "g5", "g6", "l0", "l1", "l2")
US_WEATHER = {"sand-point": "703165TY.csv", "greensboro": "723170TYA.CSV", "miami": "12839.tm2"}
# In the order of their climate regions, 1 to 15.
GERMAN_WEATHER = (
    *("bremerhaven", "rostock", "hamburg", "potsdam", "essen", "bad-marienberg", "kassel"),
    *("braunlage", "chemnitz", "hof", "fichtelberg", "mannheim", "muehldorf", "stoetten"),
    "garmisch",
)
WEATHER_YEARS = (*US_WEATHER, *GERMAN_WEATHER)

_PV_KEYS = {"peak_kw", "tilt", "azimuth", "losses"}
_WIND_KEYS = {"rated_kw", "power_curve", "hub_height_m"}
_SHARED_KEYS = {"published", "scale", "yearly_kwh", "daily_kwh", "year"}
_MODEL_KEYS = {
    "profile": {"profile", "seed", "day_variation", "hour_variation"},
    "weather": {"weather", *_PV_KEYS, *_WIND_KEYS},
    "simbench": {"simbench", "peak_kw", "rated_kw"},
    "made_up": {"made_up", "seed"},
}


def _one_or_many(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


def _text(value: Any) -> Any:
    """YAML reads a column called 2023, or a register called 1.8, as a number."""
    return str(value) if isinstance(value, int | float) else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _path(value: Any) -> Any:
    if isinstance(value, str) and "\0" in value:
        raise ValueError("a path cannot hold a null character")
    return value.replace("\\", "/") if isinstance(value, str) else value


_Text = Annotated[str, BeforeValidator(_text)]
_Texts = Annotated[tuple[_Text, ...], BeforeValidator(_one_or_many)]
_File = Annotated[RelativePath, BeforeValidator(_path)]
_AnyCase = BeforeValidator(_lower)
DateOrder = Literal["dmy", "mdy", "ymd"]


class SeriesSpec(Spec):
    """Where a series comes from: a `file`, a standard load `profile`, `weather` or `simbench`."""

    # A file. Whatever is left out is worked out from it, or asked for.
    file: Annotated[tuple[_File, ...], BeforeValidator(_one_or_many)] = ()
    """A path relative to the scenario, a pattern such as `2024-*.csv`, or a list. The other keys of
    a file are worked out from it, or asked for by name."""
    column: _Texts = ()
    """A name in any case or spacing, or a position from 1. A list is added up. With `combine: add`,
    each file gives the listed columns that it has."""
    where: dict[_Text, _Text | Annotated[tuple[_Text, ...], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """Which rows to keep, as a column and its label or labels: `{Register: Injection}`."""
    combine: Annotated[Literal["join", "add"], _AnyCase] = "join"
    """`join` if the files follow each other in time; they may overlap. `add` if they run side by
    side, as with a file for each phase."""
    unit: str | None = None
    """Such as `kWh` or `EUR/MWh`. By default it comes from the header, a unit row or column, the
    cells, or a line above the table."""
    cumulative: bool | None = None
    """True for a counter's readings, which may restart or step back a little. A counter that is far
    from zero is recognised without it."""
    time: _Texts = ()
    """The column of times, or a list such as `[Date, Hour]`."""
    issued: _Text | None = None
    """For a forecast with several runs for one time, the column with each row's time of issue."""
    timezone: str | None = None
    """That of times without an offset, such as `UTC` or `UTC+01:00`. By default it is the header's,
    or else the scenario's."""
    labels: Annotated[Literal["start", "end"] | None, _AnyCase] = None
    """Whether a time is the `start` or the `end` of its interval. By default it is the start,
    unless days run to 24:00 or the column is called an end. Ranges and numbered slots need none."""
    date_order: Annotated[DateOrder | None, _AnyCase] = None
    """`dmy`, `mdy` or `ymd`. By default it is the order in which all dates exist and the days
    follow each other."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for a file in which every number looks like `1.234`."""
    encoding: str | None = None
    """Such as `cp1250`, if names come out garbled."""
    sheet: _Texts = ()
    """A workbook's sheet or a zip archive's member, a list, or a pattern such as `"*.csv"`. By
    default it is the only large one."""
    missing: Annotated[Literal["gap", "zero", "hold"], _AnyCase] = "gap"
    """What blanks and absent rows mean: a `gap`; `zero`, as with an inverter at night; or `hold`,
    as with a sensor that reports only changes. A held price lasts to the end of the other series,
    so a row for each contract is enough."""
    interpolate_hours: float = Field(3.0, ge=0, le=8784)
    """Gaps up to this long are filled linearly. A block with a longer gap is left out."""

    # A standard load profile. The variations are standard deviations of a factor's logarithm.
    profile: Annotated[str | None, _AnyCase] = None
    """A German BDEW load profile from demandlib: `h0` for a home, `g0` to `g6` for businesses, or
    `l0` to `l2` for farms, of which `l1` is a dairy. It needs `yearly_kwh` or `daily_kwh`."""
    seed: int = Field(0, ge=0)
    """What fixes the random part of a modelled series."""
    day_variation: float = Field(0.1, ge=0, le=2)
    """A profile has a random factor for each day. This is the standard deviation of its
    logarithm."""
    hour_variation: float = Field(0.15, ge=0, le=2)
    """The same for each hour."""

    # Generation from a weather year.
    weather: str | None = None
    """For PV or wind: the path of an EPW, TMY3 or PVGIS typical-year file, or the name of a year
    that ships inside pvlib or demandlib, such as `potsdam`."""
    peak_kw: PositiveFloat | None = None
    """The PV array's DC rating. From weather, the model is pvlib's PVWatts, with an inverter of
    1/1.2 of that rating."""
    tilt: float = Field(30.0, ge=0, le=90)
    """The panels' slope, in degrees from the horizontal."""
    azimuth: float | None = Field(None, ge=0, le=360)
    """The direction that they face, in degrees; 180 is south. By default they face the equator."""
    losses: float = Field(0.14, ge=0, lt=1)
    """The fraction of PV power that is lost before the inverter."""
    rated_kw: PositiveFloat | None = None
    """The turbine's rating. Without a curve, its power is cubic from 3 to 12 m/s, and it stops
    above 25 m/s."""
    power_curve: tuple[tuple[NonNegativeFloat, NonNegativeFloat], ...] = ()
    """The turbine's kW by wind speed in m/s. Beside `rated_kw`, it is scaled to that."""
    hub_height_m: float = Field(30.0, gt=0, le=300)
    """The wind at 10 m is raised to this height by the one-seventh power law."""

    simbench: str | None = None
    """A SimBench profile: a load such as G1-B, PV1 to PV8, WP1 to WP12, or for spot `day-ahead`."""

    made_up: Literal["real-time", "day-ahead"] | None = None
    """Made-up prices to try things on. With one `seed`, the two belong to one market."""

    # Any source.
    published: Published | None = None
    """When a price, `co2` or a forecast becomes known: a time on the day before, such as `"16:00"`
    or `"13:00 Europe/Berlin"`; `start`, as its interval begins; or `live`, once it has happened. By
    default `spot` is known at 13:00, and other prices and `co2` are live."""
    year: int | None = Field(None, ge=1950, le=2100)
    """The calendar of a modelled series, or of dates without a year. By default it is that of the
    other series, or else 2023."""
    scale: float = 1.0
    """A factor on the values; -1 turns the sign."""
    yearly_kwh: NonNegativeFloat | None = None
    """Scale a series in kW, other than `battery`, to this much a year, over the period that is
    used."""
    daily_kwh: NonNegativeFloat | None = None
    """The same for a day."""

    @model_validator(mode="before")
    @classmethod
    def _path_alone_is_a_file(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str | Path) else data

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and parse_unit(unit) is None:
            raise ValueError(
                "unknown unit. Use W, kW, MW, Wh, kWh or MWh; for a price, such as EUR/MWh or "
                "ct/kWh; for emissions, g/kWh or kg/kWh."
            )
        return unit

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            find_zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "ascii", errors="replace")
        except LookupError, ValueError:
            raise ValueError("unknown encoding. Try utf-8, cp1250 or cp1252.") from None
        return name and codecs.lookup(name).name

    @field_validator("profile")
    @classmethod
    def _known_profile(cls, name: str | None) -> str | None:
        if name is not None and name not in PROFILES:
            raise ValueError(f"unknown profile. Choose from: {', '.join(PROFILES)}.")
        return name

    @field_validator("weather", mode="before")
    @classmethod
    def _name_or_path(cls, weather: Any, info: ValidationInfo) -> Any:
        if not isinstance(weather, str | Path):
            return weather
        if (name := str(weather).lower()) in WEATHER_YEARS:
            return name
        folder: Path = (info.context or {}).get("folder") or Path.cwd()
        path = (folder / Path(_path(weather)).expanduser()).resolve()
        if not path.suffix and not path.exists():
            raise ValueError(f"no such weather year or file. {suggest(name, WEATHER_YEARS)}")
        return str(path)

    @field_validator("power_curve", mode="before")
    @classmethod
    def _curve_as_pairs(cls, curve: Any) -> Any:
        return tuple(curve.items()) if isinstance(curve, Mapping) else curve

    @model_validator(mode="after")
    def _keys_fit_the_source(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True))
        sources = [key for key in ("file", *_MODEL_KEYS) if key in given]
        if len(sources) != 1:
            found = f"it has {' and '.join(sources)}" if sources else "it has no source"
            raise ValueError(f"{found}. Give one of file, profile, weather, simbench and made_up.")
        file_keys = set(type(self).model_fields).difference(*_MODEL_KEYS.values())
        if stray := sorted(given - _MODEL_KEYS.get(sources[0], file_keys) - _SHARED_KEYS):
            raise ValueError(f"{stray[0]} does not apply to a {sources[0]} series. Remove it.")
        sizes = sorted(given & {"yearly_kwh", "daily_kwh"})
        if len(sizes) > 1:
            raise ValueError("it has yearly_kwh and daily_kwh. Keep one.")
        if self.profile and not sizes:
            raise ValueError("a profile has no size of its own. Add yearly_kwh or daily_kwh.")
        if self.weather and not (sizes or given & {"peak_kw", "rated_kw", "power_curve"}):
            raise ValueError("add peak_kw for PV, or rated_kw or power_curve for wind.")
        if self.simbench and len(given & {*sizes, "peak_kw", "rated_kw"}) > 1:
            raise ValueError("it has more than one size. Keep one.")
        if given & _PV_KEYS and given & _WIND_KEYS:
            raise ValueError("it has keys of both PV and wind. Make them two series.")
        if self.power_curve:
            speeds, powers = zip(*self.power_curve, strict=True)
            if len(speeds) < 2 or list(speeds) != sorted(set(speeds)) or not any(powers):
                raise ValueError(
                    "power_curve needs rising speeds in m/s with their power in kW, "
                    "such as {3: 0, 12: 20, 25: 20}."
                )
        return self
