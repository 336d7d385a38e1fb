"""The one billing model: from what the meter saw to the money of whole periods.

Each block is settled on its own. A block that covers part of a month pays that part of the
month's demand, fixed and minimum charges, and has that part of its tiers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattsweep_envs.billing.clock import month_number
from wattsweep_envs.billing.demand import DemandCharge
from wattsweep_envs.billing.peaks import NEVER, DemandTables, MonthWindows
from wattsweep_envs.billing.periods import BilledMonths, Groups, LocalClock
from wattsweep_envs.billing.tariff import NETTING_MINUTES, Tariff
from wattsweep_envs.support.arrays import Floats, Ints

HIGHEST_DEMAND = DemandCharge(price_per_kw=0.0)
"""What tiers in kWh for each kW go by."""


class Settlement(NamedTuple):
    """Money by row. What a whole period owes is spread evenly over its rows."""

    energy: Floats
    demand: Floats
    fixed: Floats
    """The fixed charges, and what tops a month up to its minimum."""


class MonthlyPeaks(NamedTuple):
    """A row for each month of each block, and a column for each demand charge."""

    block: Ints
    month: np.ndarray
    """As `datetime64[M]`."""
    billed_kw: Floats
    """Before `minimum_kw`. NaN where the charge does not apply in that month."""
    cost: Floats


class Netted(NamedTuple):
    """Rows whose exports cancel their imports.

    Each row is priced at `buy`, either way. A group then pays back `spread` for each kWh by which
    its surplus and `other_kwh` together are above zero.
    """

    rows: Groups
    spread: Floats
    other_kwh: Floats


class Surcharge(NamedTuple):
    """An energy tier, as what it adds to the price of a month's kWh above its limit."""

    per_kwh: Floats
    """By timeline row."""
    limits: tuple[float, float, float]

    def limit_kwh(self, months: BilledMonths, peak_kw: Floats | float) -> Floats:
        per_month, per_day, per_kw = self.limits
        return (per_month + per_kw * peak_kw) * months.share + per_day * months.days


@dataclass(frozen=True, eq=False)
class Ledger:
    """A tariff on a timeline. Methods take its `rows`, block after block, and each one's `block`.

    Args:
        tariff: The rules.
        times: The local start of each row, at a regular step.
        step_minutes: That step.
        buy: The buying price of each row, from `Tariff.contract_prices`.
        sell: The selling price, likewise.
        idle_kw: What the meter sees with the battery idle, and NaN where that is not known. With
            yearly netting, it gives the balance of the year that a block is a part of.
    """

    tariff: Tariff
    times: pd.DatetimeIndex
    step_minutes: int
    buy: Floats
    sell: Floats
    idle_kw: Floats | None = None

    def check_windows(self) -> None:
        """Raise a `ValueError` if a window of the tariff would end in the middle of a row."""
        for key, minutes in self._windows_asked_for().items():
            if minutes > self.step_minutes and minutes % self.step_minutes:
                raise ValueError(
                    f"{key} is {minutes} minutes, which is no whole number of the data's "
                    f"{self.step_minutes}-minute steps. Set step_minutes to a part of {minutes}."
                )

    def _windows_asked_for(self) -> dict[str, int]:
        asked = {f"tariff.demand.{i}.minutes": c.minutes for i, c in enumerate(self.tariff.demand)}
        asked["tariff.netting"] = NETTING_MINUTES.get(self.tariff.netting or "")
        return {key: minutes for key, minutes in asked.items() if minutes}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The tariff's own, and where the data are too coarse for it."""
        coarse = [
            f"{key} is {minutes} minutes, but the data's step is {self.step_minutes}. The bill "
            f"goes by {self.step_minutes}-minute means, and so is too low. Give finer data."
            for key, minutes in self._windows_asked_for().items()
            if minutes < self.step_minutes
        ]
        return (*self.tariff.warnings, *coarse)

    @property
    def ties_rows(self) -> bool:
        """Whether what one row draws can change what another costs."""
        return self.tariff.is_monthly or self._netting_group is not None

    @cached_property
    def clock(self) -> LocalClock:
        return LocalClock(self.tariff.on_meter_clock(self.times), self.step_minutes)

    @cached_property
    def netting_year(self) -> Ints:
        """A number that the rows of one year of `netting: year` share."""
        return (self.clock.month - month_number(self.tariff.netting_starts or "jan")) // 12

    @cached_property
    def tables(self) -> DemandTables:
        """The demand charges for the functions of `billing.peaks`."""
        return self._tables(self.tariff.demand)

    @cached_property
    def highest_demand(self) -> DemandTables:
        """The same for `HIGHEST_DEMAND` alone."""
        return self._tables((HIGHEST_DEMAND,))

    def _tables(self, charges: tuple[DemandCharge, ...]) -> DemandTables:
        window = np.full((len(self.times), len(charges)), NEVER)
        weight = np.zeros(window.shape)
        most_pieces = max((len(charge.pieces.base) for charge in charges), default=1)
        pieces = np.full((3, len(charges), most_pieces), np.inf)
        for i, charge in enumerate(charges):
            windows = self.clock.windows(charge.window_minutes(self.step_minutes))
            counts = charge.applies(self.clock.times[windows.first])
            window[:, i] = np.where(counts[windows.of], windows.of, NEVER)
            weight[:, i] = windows.spread(counts.astype(float))
            pieces[:, i, : len(charge.pieces.base)] = charge.pieces
        highest_days = np.array([charge.highest_days for charge in charges], dtype=np.int64)
        minimum_kw = np.array([charge.minimum_kw for charge in charges], dtype=float)
        return DemandTables(
            self.clock.month, self.clock.day, window, weight, highest_days, minimum_kw, *pieces
        )

    def settle(self, rows: Ints, block: Ints, import_kw: Floats, export_kw: Floats) -> Settlement:
        """The bill, but for the battery's wear."""
        tariff, hours = self.tariff, self.step_minutes / 60
        netted = self.netted(rows, block)
        if netted is None:
            energy = (import_kw * self.buy[rows] - export_kw * self.sell[rows]) * hours
        else:
            net_kwh = (import_kw - export_kw) * hours
            surplus_kwh = np.maximum(netted.other_kwh - netted.rows.sum(net_kwh), 0.0)
            energy = net_kwh * self.buy[rows] + netted.rows.spread(netted.spread * surplus_kwh)
        if not (tariff.is_monthly or tariff.fixed_per_month or tariff.fixed_per_day):
            return Settlement(energy, np.zeros(len(rows)), np.zeros(len(rows)))

        months = self.clock.billed_months(rows, block)
        if self.surcharges:
            energy += months.rows.spread(self._tiers(rows, months, netted, import_kw, export_kw))
        demand = self._peaks(rows, months, import_kw).cost.sum(axis=1)
        fixed = self.fixed(months)
        if tariff.has_minimum:
            fixed = np.maximum(fixed, self.minimum(months) - months.rows.sum(energy) - demand)
        return Settlement(energy, months.rows.spread(demand), months.rows.spread(fixed))

    def fixed(self, months: BilledMonths) -> Floats:
        return self.tariff.fixed_per_month * months.share + self.tariff.fixed_per_day * months.days

    def minimum(self, months: BilledMonths) -> Floats:
        per_month, per_day = self.tariff.minimum_per_month, self.tariff.minimum_per_day
        return per_month * months.share + per_day * months.days

    def monthly_peaks(self, rows: Ints, block: Ints, import_kw: Floats) -> MonthlyPeaks:
        """Each month's billed kW and their cost, by demand charge."""
        return self._peaks(rows, self.clock.billed_months(rows, block), import_kw)

    def _peaks(self, rows: Ints, months: BilledMonths, import_kw: Floats) -> MonthlyPeaks:
        billed_kw = np.empty((len(months.month), len(self.tariff.demand)))
        cost = np.empty(billed_kw.shape)
        for i, charge in enumerate(self.tariff.demand):
            billed_kw[:, i] = _billed_kw(self.tables, i, rows, months, import_kw)
            cost[:, i] = np.nan_to_num(charge.cost(billed_kw[:, i])) * months.share
        return MonthlyPeaks(months.block, months.month, billed_kw, cost)

    @cached_property
    def _netting_group(self) -> Groups | None:
        netting = self.tariff.netting
        if netting is None:
            return None
        if netting in NETTING_MINUTES:
            if NETTING_MINUTES[netting] <= self.step_minutes:
                return None
            periods = self.clock.windows(NETTING_MINUTES[netting])
        else:
            periods = Groups.of_runs(self.netting_year if netting == "year" else self.clock.month)
        if self.tariff.buy.series:
            return periods
        # As on a meter with a register for each band, a kWh cancels only one of its own price.
        return Groups.of_equals(periods.of, np.unique(self.buy.round(9), return_inverse=True)[1])

    def netted(self, rows: Ints, block: Ints) -> Netted | None:
        """How these rows net against each other; None if each stands alone."""
        if (whole := self._netting_group) is None:
            return None
        groups = Groups.of_equals(block, whole.of[rows])
        spread = groups.mean(self.buy[rows] - self.sell[rows])
        if self.tariff.netting != "year" or self.idle_kw is None:
            return Netted(groups, spread, np.zeros(len(spread)))
        # A summer month alone would sell what the winter in fact takes back. So a block starts
        # from its share of the idle year's balance, and no two blocks can use up the same kWh.
        is_known = np.isfinite(self.idle_kw)
        idle_surplus_kwh = np.where(is_known, -self.idle_kw, 0.0) * (self.step_minutes / 60)
        a_row_kwh = whole.sum(idle_surplus_kwh) / np.maximum(whole.sum(is_known * 1.0), 1.0)
        share_kwh = a_row_kwh[whole.of[rows[groups.first]]] * groups.sizes
        return Netted(groups, spread, share_kwh - groups.sum(idle_surplus_kwh[rows]))

    @cached_property
    def surcharges(self) -> tuple[Surcharge, ...]:
        """One for each limit that a tier of any band has."""
        bands = self.tariff.buy.all_bands
        rises: dict[tuple[float, float, float], list[float]] = {}
        for i, band in enumerate(bands):
            below = band.price
            for tier in band.tiers:
                rises.setdefault(tier.limits, [0.0] * len(bands))[i] = round(tier.price - below, 10)
                below = tier.price
        return tuple(
            Surcharge(self.tariff.by_band(self.tariff.buy, rise, self.times, self.step_minutes), at)
            for at, rise in rises.items()
        )

    def tier_groups(self, months: BilledMonths, netted: Netted | None) -> Groups:
        """The rows that net against each other before they count towards a month's tiers."""
        each = np.arange(len(months.rows.of))
        return Groups.of_equals(months.rows.of, netted.rows.of) if netted else Groups(each, each)

    def _tiers(
        self,
        rows: Ints,
        months: BilledMonths,
        netted: Netted | None,
        import_kw: Floats,
        export_kw: Floats,
    ) -> Floats:
        """Tiers go by the month's whole use, and each band has its share of every tier."""
        groups = self.tier_groups(months, netted)
        net_kwh = (
            groups.sum(import_kw - export_kw if netted else import_kw) * self.step_minutes / 60
        )
        bought_kwh = groups.spread(np.maximum(net_kwh, 0.0))
        month_kwh = months.rows.sum(bought_kwh)
        is_per_kw = any(surcharge.limits[-1] for surcharge in self.surcharges)
        peak_kw = _billed_kw(self.highest_demand, 0, rows, months, import_kw) if is_per_kw else 0.0
        added = np.zeros(len(month_kwh))
        for surcharge in self.surcharges:
            above_kwh = month_kwh - surcharge.limit_kwh(months, peak_kw)
            share_above = np.divide(above_kwh, month_kwh, out=0 * added, where=above_kwh > 0)
            added += share_above * months.rows.sum(bought_kwh * surcharge.per_kwh[rows])
        return added


def _billed_kw(
    tables: DemandTables, charge: int, rows: Ints, months: BilledMonths, import_kw: Floats
) -> Floats:
    """By month, the mean of the highest days' highest windows; NaN if no window counts."""
    billed_kw = np.full(len(months.month), np.nan)
    for month, places in enumerate(np.split(np.arange(len(rows)), months.rows.first[1:])):
        if counted := MonthWindows.of(tables, charge, rows[places]):
            window_kw = counted.windows.sum(import_kw[places[counted.places]] * counted.weight)
            billed_kw[month] = counted.peaks_kw(window_kw).mean()
    return billed_kw
