"""The keys of a scenario file."""

from datetime import date
from typing import Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from wattsweep_envs.billing.prices import Price
from wattsweep_envs.billing.tariff import Tariff
from wattsweep_envs.plant.control import Control, Operation
from wattsweep_envs.plant.equipment import Battery, Converters, Grid, build_plant
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.investment import Investment
from wattsweep_envs.scenarios.splits import (
    SplitSpec,
)
from wattsweep_envs.series import AlignedSeries, SeriesSpec, load_series
from wattsweep_envs.support.errors import suggest
from wattsweep_envs.support.spec import Name, Spec

Group = Literal["tuning", "reporting"]
Tag = bool | int | float | str


def _can_be_negative(price: Price) -> bool:
    lowest = min(band.price for band in price.all_bands) + price.add
    return price.series is not None or min(lowest, price.cap or 0.0) < 0


class Site(Spec):
    """All that a controller must know about where it runs; an exported policy carries it."""

    name: Name = "site"
    """By default, the file's. It has letters and digits, with spaces, dots, hyphens or underscores
    between them."""
    timezone: str
    """The site's clock, such as `Europe/Berlin`. Price bands and weeks follow it."""
    battery: Battery
    """The battery that is controlled."""
    grid: Grid = Grid()
    """The limits of the connection."""
    converters: Converters = Converters()
    """The losses and limits of the power electronics. By default there are none."""
    tariff: Tariff
    """What the site pays."""
    control: Control | None = None
    """With it, the site is scored as installed; `{}` takes the defaults. Without it, a policy sees
    the interval that it controls and answers in kW."""

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, timezone: str) -> str:
        try:
            ZoneInfo(timezone)
        except KeyError, ValueError, OSError:
            zones = sorted(available_timezones())
            hint = suggest(timezone, zones)
            hint = hint if len(hint) < 80 else "Use a name such as Europe/Berlin."
            raise ValueError(f"that time zone is not known. {hint}") from None
        return timezone

    def operation(self, step_minutes: int) -> Operation:
        return self.control.operation(step_minutes) if self.control else Operation(step_minutes)

    @property
    def settled_grid(self) -> Grid:
        """An inverter that takes only modes cannot curtail, unless the scenario says so."""
        if self.grid.curtail_at_negative_price is not None:
            return self.grid
        curtails = not (self.control and self.control.modes)
        return self.grid.model_copy(update={"curtail_at_negative_price": curtails})

    def plant(self, step_minutes: int) -> Plant:
        operation, tariff = self.operation(step_minutes), self.tariff
        prices = [tariff.sell, tariff.buy] if tariff.exports_cancel_imports else [tariff.sell]
        return build_plant(self.battery, self.settled_grid, self.converters, step_minutes)._replace(
            takes_commands=operation.takes_commands,
            mode_bits=operation.mode_bits,
            has_demand_charge=bool(self.tariff.demand),
            has_negative_prices=any(map(_can_be_negative, prices)),
        )

    @property
    def installed(self) -> Self:
        """With `control`, at its defaults unless it has its own."""
        return self if self.control else self.model_copy(update={"control": Control()})


class ScenarioSpec(Site):
    """The keys of a scenario file.

    The file may also have `preset`, the name of a built-in scenario whose keys it amends.
    """

    description: str = ""
    """Free text."""
    group: Group | None = None
    """In a study, a shared search chooses nothing on the scenarios that are for `reporting`."""
    tags: dict[str, Tag] = Field(default_factory=dict)
    """What sets it apart in a study, such as `kind: home`. Results are shown along each tag."""
    series: dict[str, SeriesSpec] = Field(default_factory=dict)
    """Measurements, prices and forecasts, each under the name that says what it is."""
    step_minutes: int | None = Field(None, ge=1, le=60)
    """Resample to this step, which must divide an hour. By default it is the finest step of the
    measured power series, or an hour if there is none."""
    start: date | None = None
    """The first day to use. By default, the first that all series share."""
    end: date | None = None
    """The last day to use. By default, the last that all series share."""
    split: SplitSpec = SplitSpec()
    """How the data is divided into training, validation and test."""
    investment: Investment | None = None
    """What a battery would cost, for `wattsweep size`."""
    tariffs: dict[Name, Tariff] = Field(default_factory=dict)
    """Other tariffs on offer, by name, which `wattsweep size` compares with `tariff`."""

    def read_series(self, source: str) -> AlignedSeries:
        grid = self.model_dump(include={"step_minutes", "start", "end"})
        billed = self.tariff.price_series if self.tariff else ()  # `data check` needs no tariff
        return load_series(self.series, self.timezone, source=source, billed=billed, **grid)

    @property
    def published(self) -> dict[str, str]:
        """The rules of publication that the file gives, by series."""
        return {name: spec.published for name, spec in self.series.items() if spec.published}

    def site(self) -> Site:
        keys = {key: getattr(self, key) for key in Site.model_fields}
        return Site(**keys | {"grid": self.settled_grid})
