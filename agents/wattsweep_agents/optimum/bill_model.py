"""The ledger's bill for a stretch of rows, written as a programme. It mirrors `Ledger.settle`."""

from typing import NamedTuple

import numpy as np

from wattsweep_agents.optimum.programme import Kind, Linear, Programme
from wattsweep_agents.optimum.row_options import Mixture, curve_bounds
from wattsweep_envs.billing.demand import DemandCharge
from wattsweep_envs.billing.ledger import Ledger
from wattsweep_envs.billing.peaks import DemandTables, MonthWindows
from wattsweep_envs.billing.periods import BilledMonths, Groups
from wattsweep_envs.plant.physics import Plant, is_curved
from wattsweep_envs.support.arrays import Floats, Ints

_SURCHARGE_BITS = 7
"""Where bands differ in a tier's surcharge, the month's mean is placed on 2⁷ levels."""


class Quantity(NamedTuple):
    """Expressions, with the lowest and highest value that each can take."""

    value: Linear
    lowest: Floats
    highest: Floats

    def scaled(self, factor: Floats | float) -> Quantity:
        """The factor is not negative."""
        return Quantity(self.value * factor, self.lowest * factor, self.highest * factor)

    def by(self, groups: Groups) -> Quantity:
        return Quantity(self.value.by(groups), groups.sum(self.lowest), groups.sum(self.highest))

    def pick(self, items: Ints) -> Quantity:
        return Quantity(self.value[items], self.lowest[items], self.highest[items])

    def less(self, other: Quantity) -> Quantity:
        return Quantity(
            self.value - other.value, self.lowest - other.highest, self.highest - other.lowest
        )

    @classmethod
    def of(cls, constant: Floats) -> Quantity:
        return cls(Linear.of(constant), constant, constant)


class BillModel:
    """A programme whose `cost` is the bill of `rows`, which are whole periods of a block.

    `stored_kwh` is the usable energy in the battery before the first slot and after each.
    """

    def __init__(
        self, plant: Plant, intervals: Floats, ledger: Ledger, rows: Ints, months: BilledMonths
    ) -> None:
        self.programme = programme = Programme()
        self.ledger, self.rows, self.months, self.hours = ledger, rows, months, plant.step_hours
        self.netted = ledger.netted(rows, np.zeros_like(rows))
        slots = self._slots(plant, intervals[rows])
        self.mixture = mixture = Mixture(
            programme, plant._replace(curves=None), intervals[rows], slots
        )
        options = mixture.options

        usable_kwh = (plant.soc_max - plant.soc_min) * plant.capacity_kwh
        self.stored_kwh = stored = programme.variables(len(slots.first) + 1, usable_kwh)
        programme.equal(stored[1:] - stored[:-1], mixture.stored_kwh)
        for sign in (1.0, -1.0) if plant.curves else ():
            for slope, most_kwh in curve_bounds(plant, sign):
                programme.at_least(stored[:-1] * slope + most_kwh, mixture.stored_kwh * sign)
        if not is_curved(plant):
            mixture.keep_to_one_power(
                [self._costs(*p) + options.wear for p in self._extreme_prices()]
            )

        self.import_kw = self._by_row(options.import_kw - options.sag_kw)
        self.net_kwh = self._by_row(options.import_kw - options.export_kw - options.sag_kw).scaled(
            self.hours
        )
        bills = self._energy() + ledger.fixed(months)
        for month in range(len(months.month)):
            bills += self._monthly_charges(month).sums(np.array([month]), len(bills))
        if ledger.tariff.has_minimum:
            topped_up = programme.variables(len(bills))
            programme.at_least(bills + topped_up, ledger.minimum(months))
            bills += topped_up
        self.cost = bills.total() + mixture.by_row(options.wear).total()

    def _by_row(self, values: Floats) -> Quantity:
        return Quantity(self.mixture.by_row(values), *self.mixture.span(values))

    def _positive_part(self, quantity: Quantity, exactly: Kind) -> Quantity:
        span = (quantity.lowest, quantity.highest)
        return Quantity(
            self.programme.positive_part(quantity.value, span, exactly), *np.maximum(span, 0.0)
        )

    def _costs(self, buy: Floats, sell: Floats) -> Floats:
        """What each option costs at these prices of each row."""
        options, row = self.mixture.options, self.mixture.option_row
        money = options.import_kw * buy[row] - options.export_kw * sell[row]
        doubt = options.sag_kw * np.maximum(np.abs(buy), np.abs(sell))[row]
        return np.asarray((money - doubt) * self.hours)

    def _extreme_prices(self) -> list[tuple[Floats, Floats]]:
        """Buying and selling prices by row, as low and as high as netting and tiers make them."""
        buy, sell = self.ledger.buy[self.rows], self.ledger.sell[self.rows]
        falls = sum(np.minimum(each.per_kwh[self.rows], 0.0) for each in self.ledger.surcharges)
        prices = [(buy, sell), (buy + falls, sell)]
        if self.netted:
            surplus = buy - self.netted.spread[self.netted.rows.of]
            prices = [(price, price) for price in (buy, buy + falls, surplus)]
        return prices

    def _slots(self, plant: Plant, intervals: Floats) -> Groups:
        """Neighbours that the bill cannot tell apart, which makes minutes as quick as quarters.

        Where the cost is convex and all have a surplus or none, the best is for all to move the
        same way. The charge then stays between its values at the slot's ends, so nothing is lost.
        """
        ledger, rows = self.ledger, self.rows
        only_battery_sells = plant.discharge_to_grid and not plant.export_surplus
        is_convex = np.full(len(rows), not (is_curved(plant) or plant.curves or only_battery_sells))
        for buy, sell in self._extreme_prices():
            earned = sell.clip(0) if plant.curtail_at_negative_price and not self.netted else sell
            is_convex &= (earned >= 0) & (earned <= buy)
        load_kw, pv_kw, wind_kw = intervals.T[:3]
        keys = [
            np.where(is_convex, -1, rows),
            load_kw + plant.standby_kw > pv_kw + wind_kw,
            self.months.rows.of,
        ]
        keys += [ledger.buy[rows], ledger.sell[rows], *ledger.tables.window[rows].T]
        keys += [self.netted.rows.of] if self.netted else []
        for surcharge in ledger.surcharges:
            keys.append(surcharge.per_kwh[rows])
            keys += [ledger.highest_demand.window[rows, 0]] if surcharge.limits[-1] else []
        return Groups.of_runs(*keys)

    def _energy(self) -> Linear:
        """By month, before tiers."""
        buy, sell, netted = self.ledger.buy[self.rows], self.ledger.sell[self.rows], self.netted
        by_row = self.mixture.by_row(self._costs(buy, buy if netted else sell))
        if netted is None:
            return by_row.by(self.months.rows)
        balance_kwh = Quantity.of(netted.other_kwh).less(self.net_kwh.by(netted.rows))
        exactly = Kind.DETAIL if (netted.spread < 0).any() else Kind.CONTINUOUS
        paid_back = self._positive_part(balance_kwh, exactly).value * netted.spread
        each_row = paid_back * (1 / netted.rows.sizes)
        return (by_row + each_row[netted.rows.of]).by(self.months.rows)

    def _monthly_charges(self, month: int) -> Linear:
        places = np.flatnonzero(self.months.rows.of == month)
        cost = self._tiers(month, places) if self.ledger.surcharges else Linear.of(np.zeros(1))
        for i, charge in enumerate(self.ledger.tariff.demand):
            if billed_kw := self._billed_kw(self.ledger.tables, i, places):
                cost += self._demand_cost(charge, billed_kw) * self.months.share[month]
        return cost

    def _billed_kw(self, tables: DemandTables, charge: int, places: Ints) -> Quantity | None:
        if not (counted := MonthWindows.of(tables, charge, self.rows[places])):
            return None
        own, weight, windows, days, count = counted
        window_kw = self.import_kw.pick(places[own]).scaled(weight).by(windows)
        lowest, highest = (counted.peaks_kw(limit).clip(0) for limit in window_kw[1:])
        # The sum of the highest days is least over all levels of: that many times the level, plus
        # each day's excess over it. No window that stays under the least such level can matter.
        matter = np.flatnonzero(window_kw.highest > lowest[0])
        level_kw = self.programme.variables(1) + lowest[0]
        billed_kw, limit_kw = level_kw, level_kw.repeated(len(matter))
        if count > 1:
            excess_kw = self.programme.variables(len(days.first))
            billed_kw += excess_kw.total() * (1 / count)
            limit_kw += excess_kw[days.of[matter]]
        self.programme.at_least(limit_kw, window_kw.value[matter])
        return Quantity(billed_kw, lowest.mean(keepdims=True), highest.mean(keepdims=True))

    def _demand_cost(self, charge: DemandCharge, billed_kw: Quantity) -> Linear:
        """The month picks one piece of the cost, and pays for at least its billed kW on that."""
        top_kw, base, per_kw = charge.pieces
        lowest_kw, highest_kw = (max(kw[0], charge.minimum_kw) for kw in billed_kw[1:])
        bottom_kw = np.maximum(np.append(0.0, top_kw[:-1]), lowest_kw)
        is_convex = not charge.steps and (np.diff(per_kw) >= 0).all()
        kind = Kind.CONTINUOUS if is_convex else Kind.CHOICE
        picked = self.programme.variables(len(base), 1.0, kind)
        charged_kw = self.programme.variables(len(base))
        self.programme.equal(picked.total(), 1.0)
        self.programme.at_least(charged_kw, picked * bottom_kw)
        self.programme.at_least(picked * np.minimum(top_kw, highest_kw), charged_kw)
        self.programme.at_least(charged_kw.total(), billed_kw.value)
        return (picked * base + charged_kw * per_kw).total()

    def _tiers(self, month: int, places: Ints) -> Linear:
        ledger, rows = self.ledger, self.rows[places]
        groups = Groups.of_runs(places)
        bought_kwh = self.import_kw.pick(places).scaled(self.hours)
        if self.netted:
            groups = Groups.of_equals(np.zeros_like(places), self.netted.rows.of[places])
            falls = any((each.per_kwh[rows] < 0).any() for each in ledger.surcharges)
            exactly = Kind.DETAIL if falls else Kind.CONTINUOUS
            bought_kwh = self._positive_part(self.net_kwh.pick(places).by(groups), exactly)
        month_kwh = bought_kwh.by(Groups.of_runs(np.zeros(len(groups.first))))

        cost = Linear.of(np.zeros(1))
        for surcharge in ledger.surcharges:
            per_kwh = groups.mean(surcharge.per_kwh[rows])
            if not per_kwh.any():
                continue
            above_kwh = month_kwh.less(Quantity.of(surcharge.limit_kwh(self.months, 0.0)[[month]]))
            if kwh_per_kw := surcharge.limits[-1] * self.months.share[month]:
                peak_kw = self._billed_kw(ledger.highest_demand, 0, places)
                assert peak_kw is not None
                above_kwh = above_kwh.less(peak_kw.scaled(kwh_per_kw))
            exactly = Kind.CHOICE if per_kwh.min() < 0 else Kind.CONTINUOUS
            above_kwh = self._positive_part(above_kwh, exactly)
            cost += above_kwh.value * per_kwh.min()
            if np.ptp(per_kwh) > 1e-12:
                further = (bought_kwh.value * (per_kwh - per_kwh.min())).total()
                cost += self._shared_out(further, float(np.ptp(per_kwh)), above_kwh, month_kwh)
        return cost

    def _shared_out(self, total: Linear, most: float, above: Quantity, month: Quantity) -> Linear:
        """`total × above / month`, where `total / month` lies between zero and `most`.

        That is not linear, so the ratio is rounded down to a binary number. It stays a bound.
        """
        unit = most / (1 << _SURCHARGE_BITS)
        place_values: Floats = unit * 2.0 ** np.arange(_SURCHARGE_BITS)
        bits = self.programme.variables(_SURCHARGE_BITS, 1.0, Kind.CHOICE)

        def times_ratio(kwh: Quantity) -> Linear:
            products = self.programme.products(bits, kwh.value, kwh.highest[0])
            return (products * place_values).total()

        self.programme.at_least(times_ratio(month) + month.value * unit, total)
        return times_ratio(above)
