"""`sizing.json`: the candidates of a sizing, and what they come to."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel

from wattsweep.scoring.standing import Range
from wattsweep_envs.scenarios.investment import Investment
from wattsweep_envs.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

RECORD, PAGE, TABLE = "sizing.json", "sizing.html", "sizing.csv"
BEST_SCENARIO = "best-scenario.yaml"
SIZE, TARIFF = "size", "tariff"
"""The two keys that the sweep varies, which its scenarios keep as tags."""
CURRENT = "current"
"""The name of the scenario's own tariff."""
NO_BATTERY = "no battery"


class Candidate(BaseModel):
    """One battery, or none, under one tariff. Savings are against the best tariff without one."""

    battery: str
    """The quote's name, or else its size."""
    tariff: str
    capacity_kwh: float = 0.0
    power_kw: float = 0.0
    scenario: str | None = None
    """Its name in the sweep, which `export --scenario` takes."""
    cost: float | None
    """After the grant. None if it has no price, and so are the measures that need one."""
    bill_per_year: float
    saving_per_year: float
    """In the first year, as are the three below."""
    saving_per_year_interval: Range | None = None
    self_use_saving_per_year: float | None = None
    optimal_saving_per_year: float | None = None
    cycles_per_year: float | None = None
    cash_flows: list[float]
    """At the end of each year, after upkeep and replacements, and not discounted."""
    break_even_price: float | None = None
    """The `cost` at which `npv` would be zero."""
    npv: float | None = None
    npv_interval: Range | None = None
    payback_years: float | None = None
    """None if it does not pay back within the investment's `years`."""
    irr: float | None = None
    is_close: bool = False
    """Whether it cannot be told apart from the best."""


class Sizing(BaseModel):
    """What `size` returns.

    `candidates` are in order of net present value, and `best` is the first of them. It has a
    `capacity_kwh` of 0 if no battery pays, and is None if no battery has a price. Savings count
    from `baseline_tariff`, the cheapest without a battery. `switching_gain_per_year` is what moving
    to that one saves by itself.

    `name` is the sweep's, `agent` the controller, and `investment` holds the prices and rates.
    Money is in `currency`, and rests on `days_of_data`. `verdict` is the answer in words, and
    `warnings` say what should make its reader careful.
    """

    name: str
    agent: str
    currency: str
    investment: Investment
    days_of_data: float
    baseline_tariff: str
    switching_gain_per_year: float
    best: Candidate | None
    candidates: list[Candidate]
    verdict: str = ""
    warnings: list[str] = []

    @classmethod
    def read(cls, folder: str | Path) -> Self:
        """The sizing in a results folder.

        Args:
            folder: That of a sweep which `size` started, such as the `folder` that `resume` gives.
        """
        if not (path := Path(folder) / RECORD).is_file():
            raise InputError(
                f"{folder} holds no finished sizing. Run `wattsweep size`, or resume it."
            )
        return cls.model_validate_json(path.read_bytes())

    @property
    def tariffs(self) -> list[str]:
        return sorted({one.tariff for one in self.candidates}, key=lambda n: (n != CURRENT, n))

    def title(self, candidate: Candidate) -> str:
        """Its battery, with a quote's size, and with its tariff if there are several."""
        on_tariff = f" on the {candidate.tariff} tariff" if len(self.tariffs) > 1 else ""
        is_quote = candidate.battery in self.investment.quotes
        return candidate.battery + f" ({candidate.capacity_kwh:g} kWh)" * is_quote + on_tariff

    def to_frame(self) -> "pd.DataFrame":
        """A row for each candidate."""
        import pandas as pd

        rows = [candidate.model_dump(exclude={"cash_flows"}) for candidate in self.candidates]
        for row in rows:
            for key in ("saving_per_year", "npv"):
                row[f"{key}_low"], row[f"{key}_high"] = row.pop(f"{key}_interval") or (None, None)
        return pd.DataFrame(rows)

    def to_dict(self) -> dict[str, Any]:
        """What `size --json` prints."""
        return self.model_dump(mode="json")

    def __repr__(self) -> str:
        return f"<Sizing {self.name}: {self.verdict}>"
