"""What a battery costs to buy and to own. Only `wattsweep size` reads it."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveInt, model_validator

from wattsweep_envs.plant.equipment import Battery
from wattsweep_envs.support.spec import Name, Spec


def _check_rate(rate: float) -> float:
    if abs(rate) >= 1:
        raise ValueError(f"a rate is a fraction. For {rate:g}%, write {rate / 100:g}.")
    return rate


Rate = Annotated[float, AfterValidator(_check_rate)]


class Quote(Battery):
    """A battery on offer. The keys that it leaves out are those of the scenario's battery."""

    price: NonNegativeFloat
    """Installed, and before any grant."""


class Investment(Spec):
    """Money is in the tariff's currency. Give all rates with inflation, or all without."""

    fixed: NonNegativeFloat | None = None
    """The part of a battery's price that does not grow with its size."""
    per_kwh: NonNegativeFloat | None = None
    """The price of each kWh of `capacity_kwh`."""
    per_kw: NonNegativeFloat | None = None
    """The price of each kW of `power_kw`."""
    quotes: dict[Name, Quote] = Field(default_factory=dict)
    """Real offers by name, each with its own price."""
    grant: NonNegativeFloat = 0.0
    """What is taken off the price of any battery."""
    years: int = Field(15, ge=1, le=50)
    """How long the battery is counted on."""
    discount_rate: Rate = 0.04
    """What the money would earn elsewhere in a year."""
    escalation: Rate = 0.0
    """By how much electricity prices, and so savings, rise each year after the first."""
    fade_per_year: Annotated[Rate, Field(ge=0)] = 0.02
    """The share of its remaining capacity that the battery loses each year after the first."""
    upkeep_per_year: NonNegativeFloat = 0.0
    """Maintenance, insurance and subscriptions."""
    replacements: dict[PositiveInt, NonNegativeFloat] = Field(default_factory=dict)
    """By year, the cost of a part such as an inverter. The capacity goes on fading."""

    @model_validator(mode="after")
    def _check_replacements(self) -> Self:
        if (last := max(self.replacements, default=0)) > self.years:
            raise ValueError(
                f"replacements has year {last}, but years = {self.years}. Count from 1, the "
                "battery's first year."
            )
        return self

    def cost(self, battery: Battery, quote: str | None = None) -> float | None:
        """The price less the grant, or None if no price is given."""
        parts = (
            (self.fixed, 1),
            (self.per_kwh, battery.capacity_kwh),
            (self.per_kw, battery.power_kw),
        )
        prices = [price * amount for price, amount in parts if price is not None]
        if quote is not None:
            prices = [self.quotes[quote].price]
        return max(sum(prices) - self.grant, 0.0) if prices else None
