"""A tariff: the prices of energy, the charges on demand, and how they make a month's bill."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, NonNegativeFloat, field_validator, model_validator
from pydantic_core.core_schema import ValidationInfo

from wattsweep_envs.billing import clock, public_holidays
from wattsweep_envs.billing.demand import DemandCharge
from wattsweep_envs.billing.prices import Band, Price, names_holidays
from wattsweep_envs.billing.urdb import read_urdb
from wattsweep_envs.support.arrays import Flags, Floats
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import Spec
from wattsweep_envs.support.zones import find_zone

__all__ = ["Band", "DemandCharge", "Price", "Tariff"]

Netting = Literal["15min", "30min", "hour", "day", "month", "year"]
NETTING_MINUTES = {"15min": 15, "30min": 30, "hour": 60, "day": 24 * 60}


class Tariff(Spec):
    """What a site pays. All money is in `currency`.

    In place of `buy` and the charges, it may have `urdb`, the file of an OpenEI rate.
    """

    currency: str = "EUR"
    """A label, such as `USD`. Price series must be in the same currency."""
    buy: Price
    """The price of an imported kWh: a number, or a mapping. It may be negative."""
    sell: Price = Price(default=0.0)
    """The price of an exported kWh, in the same form. By default it is 0."""
    holidays: Annotated[str, AfterValidator(public_holidays.check_region)] | None = None
    """Whose public holidays count: a country, or a country and region, such as `IT`, `GB-ENG` or
    `DE-Augsburg`. A country alone has only those that all its regions share, and a warning says
    where that is too few."""
    netting: Netting | None = None
    """The period within which exports cancel imports. Without it each row stands alone."""
    netting_starts: clock.Month | None = None
    """The month in which a year of `netting: year` begins. Without it, that is January."""
    timezone: str | None = None
    """The meter's clock, such as `UTC` or `UTC+01:00`, where it is not the site's. Bands, demand
    windows, netting periods and months all follow it."""
    fixed_per_month: float = 0.0
    """A standing charge for each month."""
    fixed_per_day: float = 0.0
    """A standing charge for each day."""
    minimum_per_month: NonNegativeFloat = 0.0
    """The least that a month's whole bill can be. What tops it up counts as a fixed charge."""
    minimum_per_day: NonNegativeFloat = 0.0
    """The same, given for each day of the month."""
    demand: tuple[DemandCharge, ...] = ()
    """A list of demand charges. They need `control`."""
    left_out: tuple[str, ...] = ()
    """The names of real charges that the bill lacks. Each is repeated as a warning."""

    @model_validator(mode="before")
    @classmethod
    def _expand_urdb(cls, data: Any, info: ValidationInfo) -> Any:
        """The rate becomes the tariff's own keys, so that whatever stores it needs no file."""
        if not isinstance(data, Mapping) or "urdb" not in data:
            return data
        keys = dict(data)
        file = keys.pop("urdb")
        if not isinstance(file, str | Path):
            raise ValueError("urdb should be the path of a JSON file from OpenEI.")
        if "buy" in keys:
            raise ValueError("urdb gives the buying price. Remove buy, or urdb.")
        folder: Path = (info.context or {}).get("folder") or Path.cwd()
        return read_urdb(folder / Path(file).expanduser()) | keys

    @field_validator("buy", "sell", mode="before")
    @classmethod
    def _read_flat_price(cls, price: Any) -> Any:
        return {"default": price} if isinstance(price, int | float | str) else price

    @field_validator("currency")
    @classmethod
    def _tidy_currency(cls, currency: str) -> str:
        currency = currency.strip()
        is_code = len(currency) == 3 and currency.isalpha()
        return currency.upper() if is_code else {"€": "EUR", "£": "GBP"}.get(currency, currency)

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, timezone: str | None) -> str | None:
        try:
            return None if timezone is None else str(find_zone(timezone))
        except InputError as error:
            raise ValueError(str(error)) from None

    @field_validator("demand", mode="before")
    @classmethod
    def _read_single_charge(cls, demand: Any) -> Any:
        return [demand] if isinstance(demand, Mapping) else demand

    @field_validator("demand")
    @classmethod
    def _share_holidays(
        cls, demand: tuple[DemandCharge, ...], info: ValidationInfo
    ) -> tuple[DemandCharge, ...]:
        return tuple(charge.observing(info.data.get("holidays")) for charge in demand)

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        if self.buy.series == "buy":
            raise ValueError("buy.series = 'buy' refers to itself. Use spot.")
        if self.netting_starts and self.netting != "year":
            raise ValueError("netting_starts is for a year. Add netting: year, or remove it.")
        if self.sell.has_tiers:
            raise ValueError("sell has tiers, which count what a month buys. Put them under buy.")
        periods = [period for charge in self.demand for period in (charge, *charge.periods)]
        if self.holidays is None and names_holidays((*self.buy.bands, *self.sell.bands, *periods)):
            raise ValueError("a band names holidays. Add holidays: with a country, such as DE.")
        return self

    @property
    def price_series(self) -> tuple[str, ...]:
        """The names of the series that its prices follow."""
        names = dict.fromkeys((self.buy.series, self.sell.series))
        return tuple(name for name in names if name and name != "buy")

    @property
    def follows_spot(self) -> bool:
        return bool(self.price_series)

    @property
    def has_minimum(self) -> bool:
        return bool(self.minimum_per_month or self.minimum_per_day)

    @property
    def is_monthly(self) -> bool:
        """Whether only whole calendar months can be billed fairly."""
        long_netting = self.netting in ("month", "year")
        return bool(self.demand) or long_netting or self.buy.has_tiers or self.has_minimum

    @property
    def exports_cancel_imports(self) -> bool:
        """Whether netting is so long that a kWh sold is usually worth one bought."""
        return self.netting in ("day", "month", "year")

    @property
    def is_row_by_row(self) -> bool:
        """Whether each row's energy cost stands alone. Demand and fixed charges come on top."""
        return self.netting is None and not self.buy.has_tiers and not self.has_minimum

    @property
    def period_rules(self) -> str:
        """What shapes the bill beyond `prices`, as text for a hash. Empty if nothing does."""
        rules = self.model_dump(exclude={"currency", "left_out"}, exclude_defaults=True)
        if self.is_row_by_row and not rules.keys() - {"buy", "sell", "holidays", "timezone"}:
            return ""
        return json.dumps(rules, sort_keys=True)

    @property
    def warnings(self) -> tuple[str, ...]:
        left_out = [f"the bill lacks the tariff's {charge}." for charge in self.left_out]
        region = self.holidays and public_holidays.missing_region_warning(self.holidays)
        return (*left_out, region) if region else tuple(left_out)

    def is_holiday(self, times: pd.DatetimeIndex) -> Flags:
        return public_holidays.is_holiday(self.holidays, times)

    def on_meter_clock(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return times.tz_convert(find_zone(self.timezone)) if self.timezone else times

    def by_band(
        self, price: Price, values: list[float], times: pd.DatetimeIndex, step_minutes: int
    ) -> Floats:
        """`Price.by_band` on the meter's clock and the tariff's holidays."""
        times = self.on_meter_clock(times)
        return price.by_band(values, times, step_minutes, self.is_holiday(times))

    def prices(
        self, times: pd.DatetimeIndex, step_minutes: int, spot: Floats | Mapping[str, Floats]
    ) -> tuple[Floats, Floats]:
        """What one more kWh bought costs and one more sold earns, as far as a row alone can tell.

        These are `contract_prices`, unless `exports_cancel_imports`. Tiers count at their first
        price.
        """
        buy, sell = self.contract_prices(times, step_minutes, spot)
        return buy, buy.copy() if self.exports_cancel_imports else sell

    def contract_prices(
        self, times: pd.DatetimeIndex, step_minutes: int, spot: Floats | Mapping[str, Floats]
    ) -> tuple[Floats, Floats]:
        """The buying and selling price per kWh of each interval; NaN where its series is.

        `spot` holds each of `price_series` by name, or is the one series of that name.
        """
        series = dict(spot) if isinstance(spot, Mapping) else {"spot": spot}
        for name, price in (("buy", self.buy), ("sell", self.sell)):
            band_prices = [band.price for band in price.all_bands]
            total = self.by_band(price, band_prices, times, step_minutes) + price.add
            if price.series:
                total += series[price.series] * (1 + price.percent / 100)
            series[name] = total if price.cap is None else np.minimum(total, price.cap)
        return series["buy"], series["sell"]
