"""From a rate of OpenEI's Utility Rate Database to the keys of a tariff.

A rate has structures, which list the tiers of each period, and schedules, which give the period
of each hour of a weekday or weekend in each month.
"""

import json
from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wattsweep_envs.billing import clock
from wattsweep_envs.support.arrays import Flags, Ints

Keys = dict[str, Any]

_CANNOT_PRICE = {
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a demand ratchet",
    "coincidentratestructure": "a charge on demand at the grid's own peak",
    "annualmincharge": "a minimum charge for the year",
}
_NO_BATTERY_CHANGES = {"demandreactivepowercharge": "charge on reactive power"}
_FREE_TEXT = ("energyattrs", "demandattrs", "fixedattrs")
_IN_WORDS = ("description", "comments", "attrs")
_MONEY_WORDS = ("$", "charge", "credit", "fee", "adjust", "discount", "rider", "tax")
_DEMAND_UNITS = {
    "flatdemandstructure": ("flatdemandunit", "flatdemandunits"),
    "demandratestructure": ("demandrateunit", "demandrateunits"),
}
"""`demandunits` is not among them: it is the unit of the demand that makes a site eligible."""
_TIER_LIMITS = {"kwh": "above_kwh", "kwh daily": "above_kwh_per_day", "kwh/kw": "above_kwh_per_kw"}
_NETTING = {
    "net metering": "month",
    "net billing hourly": "hour",
    "net billing instantaneous": None,
}
_MONTHS_A_YEAR = 12


def read_urdb(path: Path) -> Keys:
    """The keys of the rate in a JSON file, where it stands alone or in the API's reply."""
    try:
        rate = _only_rate(json.loads(path.read_bytes()))
        _refuse_what_has_no_price(rate)
        keys = {"currency": "USD", **_energy(rate), **_fixed(rate), "netting": _netting(rate)}
        return keys | {"demand": _demand(rate), "left_out": _left_out(rate)}
    except OSError as error:
        problem = f"it cannot be read ({error.strerror}). Check the path."
    except json.JSONDecodeError, UnicodeDecodeError:
        problem = "it is not JSON. Download the rate from OpenEI with format=json."
    except (TypeError, AttributeError, IndexError, KeyError) as error:
        problem = f"it is not laid out as an OpenEI rate ({error}). Download it with detail=full."
    except ValueError as error:
        problem = str(error)
    raise ValueError(f"urdb = {str(path)!r}: {problem}")


def export_warnings(scenario: Keys, folder: Path) -> list[str]:
    """For a site that exports: what the keys of its file leave an OpenEI rate to assume."""
    written = scenario.get("tariff")
    if not isinstance(written, Mapping) or "urdb" not in written or "netting" in written:
        return []
    rate = _only_rate(json.loads((folder / Path(written["urdb"]).expanduser()).read_bytes()))
    if _netting(rate) == "month":
        return [
            "the rate has net metering, which is settled here each month, so a month's surplus "
            "earns only `sell`. SAM carries its kWh over for a year. If yours roll over, add "
            "`netting: year` under tariff, with `netting_starts`; if not, add `netting: month`."
        ]
    if rate.get("dgrules") or "sell" in written:
        return []
    is_paid = any(t.get("sell") for tiers in rate.get("energyratestructure", ()) for t in tiers)
    return [
        "the rate does not say how exports are paid (it has no dgrules), so they earn "
        f"{'only its selling price' if is_paid else 'nothing'} here, which can make a battery's "
        "saving far too high. SAM would assume net metering. If you have that, add `netting: year` "
        "or `netting: month` under tariff; if not, add your price, such as `sell: 0.04`."
    ]


def _only_rate(document: Any) -> Keys:
    if isinstance(document, dict) and "error" in document:
        raise ValueError(f"it holds the API's error, {document['error']}. Download it again.")
    rates = document if isinstance(document, list) else document.get("items", [document])
    if len(rates) != 1:
        raise ValueError(f"it holds {len(rates)} rates. Ask the API for one, with getpage=LABEL.")
    rate = {key.lower(): value for key, value in rates[0].items() if value is not None}
    if not any(rate.get(key) for key in ("energyratestructure", *_DEMAND_UNITS)):
        raise ValueError("it has no energyratestructure. Download the rate with detail=full.")
    return rate


def _cannot_price(what: str, key: str) -> ValueError:
    return ValueError(
        f"wattsweep cannot price {what} ({key}). Write the tariff's keys yourself, or remove that "
        "from the file to see the bill without it."
    )


def _charges_anything(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_charges_anything, value))
    return bool(_price(value) if isinstance(value, dict) else value)


def _refuse_what_has_no_price(rate: Keys) -> None:
    for key, what in _CANNOT_PRICE.items():
        if _charges_anything(rate.get(key)):
            raise _cannot_price(what, key)
    for structure, unit_keys in _DEMAND_UNITS.items():
        key = next((key for key in unit_keys if key in rate), "")
        if _charges_anything(rate.get(structure)) and rate.get(key, "kW").lower() != "kw":
            raise _cannot_price(f"demand in {rate[key]}", key)


def _left_out(rate: Keys) -> list[str]:
    charges = [
        f"{what} ({key}), which no battery changes"
        for key, what in _NO_BATTERY_CHANGES.items()
        if rate.get(key)
    ]
    for key in _FREE_TEXT:
        names = [name for note in rate.get(key, ()) if isinstance(note, dict) for name in note]
        priced = [name for name in names if any(word in name.lower() for word in _MONEY_WORDS)]
        charges += [f"{name.strip()!r} ({key})" for name in priced]
    words = str([value for key, value in rate.items() if key.endswith(_IN_WORDS)]).lower()
    has_minimum = rate.get("mincharge") or rate.get("minmonthlycharge")
    for charge in ("ratchet",) if has_minimum else ("ratchet", "minimum charge"):
        charges += [f"{charge}, which the rate mentions only in words"] * (charge in words)
    return charges


def _price(tier: Keys) -> float:
    return round(float(tier.get("rate") or 0) + float(tier.get("adj") or 0), 10)


def _netting(rate: Keys) -> str | None:
    rule = rate.get("dgrules") or ("Net Metering" if rate.get("usenetmetering") else None)
    if rule and rule.lower() not in _NETTING:
        raise _cannot_price(f"generation under {rule!r}", "dgrules")
    return _NETTING[rule.lower()] if rule else None


def _fixed(rate: Keys) -> Keys:
    keys = {}
    for ours, key, older_key, unit_key in (
        ("fixed", "fixedchargefirstmeter", "fixedmonthlycharge", "fixedchargeunits"),
        ("minimum", "mincharge", "minmonthlycharge", "minchargeunits"),
    ):
        unit = rate.get(unit_key, "$/month") if key in rate else "$/month"
        if not (amount := rate.get(key, rate.get(older_key))):
            continue
        if unit in ("$/month", "$/day"):
            keys[f"{ours}_per_{unit.removeprefix('$/')}"] = amount
        elif (ours, unit) == ("fixed", "$/year"):
            keys["fixed_per_month"] = amount / _MONTHS_A_YEAR
        else:
            raise _cannot_price(f"a {ours} charge in {unit}", unit_key)
    return keys


def _energy(rate: Keys) -> Keys:
    if not (structure := rate.get("energyratestructure")):
        return {"buy": 0.0}
    schedule = _schedule(rate, "energy", len(structure))
    used = {int(period): structure[period] for period in np.unique(schedule)}
    # The monthly fuel adjustment makes a period of its own out of each month of each period.
    fuel = np.broadcast_to(rate.get("fueladjustmentsmonthly") or 0.0, _MONTHS_A_YEAR)
    buy, sell = [], []
    for period, tiers in used.items():
        for extra in np.unique(fuel).tolist():
            hours = (schedule == period) & (fuel == extra)[:, None]
            buy += [(hours, _energy_prices(tiers, extra))] if hours.any() else []
        if len({tier.get("sell") or 0 for tier in tiers}) > 1:
            raise _cannot_price("a selling price in tiers", "energyratestructure.sell")
        sell.append((schedule == period, {"price": tiers[0].get("sell") or 0.0}))
    return {"buy": _banded(buy), "sell": _banded(sell)}


def _energy_prices(tiers: list[Keys], extra: float) -> Keys:
    higher = []
    units = {str(tier.get("unit") or "kWh") for tier in tiers[:-1]}
    for below, tier in pairwise(tiers):
        unit = str(below.get("unit") or "kWh")
        if len(units) > 1 or unit.lower() not in _TIER_LIMITS:
            raise _cannot_price(f"tiers in {' and '.join(sorted(units))}", "energyratestructure")
        if not below.get("max"):
            raise _cannot_price("a tier without max below another", "energyratestructure")
        higher.append({_TIER_LIMITS[unit.lower()]: below["max"], "price": _price(tier) + extra})
    return {"price": _price(tiers[0]) + extra, "tiers": higher}


def _banded(prices: list[tuple[Flags, Keys]]) -> Keys:
    """The price that holds longest is the default, and the others are bands."""
    _, usual = max(prices, key=lambda entry: entry[0].sum())
    bands = [price | when for hours, price in prices if price != usual for when in _periods(hours)]
    return {"default": usual["price"], "tiers": usual.get("tiers", []), "bands": bands}


def _demand(rate: Keys) -> list[Keys]:
    charges = []
    if structure := rate.get("flatdemandstructure"):
        months = rate.get("flatdemandmonths") or [0] * _MONTHS_A_YEAR * (len(structure) == 1)
        if len(months) != _MONTHS_A_YEAR or not set(months) <= set(range(len(structure))):
            raise ValueError("flatdemandmonths should give a period for each of the 12 months.")
        # Seasons at one price are one charge, since no month is in two of them.
        first_alike = [structure.index(structure[period]) for period in months]
        schedule = np.broadcast_to(np.array(first_alike)[:, None], (2, _MONTHS_A_YEAR, 24))
        charges += _demand_charges(structure, schedule)
    if _charges_anything(structure := rate.get("demandratestructure", [])):
        charges += _demand_charges(structure, _schedule(rate, "demand", len(structure)))
    return [charge | {"minutes": rate.get("demandwindow") or None} for charge in charges]


def _demand_charges(structure: list[list[Keys]], schedule: Ints) -> list[Keys]:
    charges = []
    for period in np.unique(schedule):
        if not _charges_anything(tiers := structure[period]):
            continue
        if min(map(_price, tiers)) < 0:
            raise _cannot_price("a credit on demand", "a negative rate")
        charge: Keys = {"price_per_kw": _price(tiers[0])}
        if len(tiers) > 1:
            # A last tier without a limit may be written with `max: 0`.
            limited = [{"up_to_kw": t.get("max") or None, "price_per_kw": _price(t)} for t in tiers]
            charge = {"tiers": limited}
        periods = _periods(schedule == period)
        shared = {k: v for k, v in periods[0].items() if all(p.get(k) == v for p in periods)}
        rest = [{k: v for k, v in when.items() if k not in shared} for when in periods]
        if len(periods) > 1:
            hours = ", ".join(dict.fromkeys(when["hours"] for when in rest if "hours" in when))
            name = " ".join([*shared.values(), hours]).strip()
            charge |= {"periods": rest, "name": name or f"period {period + 1}"}
        charges.append(charge | shared)
    return charges


def _schedule(rate: Keys, kind: str, period_count: int) -> Ints:
    """The period by weekday or weekend, month and hour."""
    tables = []
    for key in (f"{kind}weekdayschedule", f"{kind}weekendschedule"):
        table = rate.get(key) or [[0] * 24] * _MONTHS_A_YEAR * (period_count == 1)
        if [len(month) for month in table] != [24] * _MONTHS_A_YEAR:
            raise ValueError(f"{key} should have 12 months of 24 hours. Download the rate again.")
        if not {period for month in table for period in month} <= set(range(period_count)):
            raise ValueError(f"{key} names a period that {kind}ratestructure lacks.")
        tables.append(table)
    return np.array(tables, dtype=np.int64)


def _periods(holds: Flags) -> list[Keys]:
    """The hours of a schedule that are flagged, as a few sets of months, days and hours."""
    months: dict[tuple[str, str], list[str]] = defaultdict(list)
    for month, name in enumerate(clock.MONTHS):
        weekday, weekend = (_hour_ranges(day) for day in holds[:, month])
        for hours in dict.fromkeys(weekday + weekend):
            days = "sat-sun" if hours not in weekday else "" if hours in weekend else "mon-fri"
            months[days, hours].append(name[:3])
    periods = []
    for (days, hours), names in months.items():
        season = clock.shorten(tuple(names)) if len(names) < _MONTHS_A_YEAR else ""
        when = {"months": season, "days": days, "hours": "" if hours == "00:00-24:00" else hours}
        periods.append({key: value for key, value in when.items() if value})
    return periods


def _hour_ranges(holds: Flags) -> list[str]:
    runs = [list(hours) for flag, hours in groupby(range(24), holds.__getitem__) if flag]
    return [f"{run[0]:02d}:00-{run[-1] + 1:02d}:00" for run in runs]
