"""What a time zone tells of a site: when its sun is highest, its currency and its market."""

import re
from datetime import tzinfo
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from zoneinfo import TZPATH

_CURRENCIES = {
    **{"AU": "AUD", "CA": "CAD", "CH": "CHF", "CZ": "CZK", "DK": "DKK", "GB": "GBP", "HU": "HUF"},
    **{"JP": "JPY", "KR": "KRW", "NO": "NOK", "NZ": "NZD", "PL": "PLN", "RO": "RON", "SE": "SEK"},
    **{"US": "USD", "ZA": "ZAR", "IN": "INR", "BR": "BRL", "CN": "CNY"},
}
_ZONE_LINE = re.compile(r"^([A-Z]{2})\t[-+]\d+([-+]\d{3})\d+\t(\S+)", re.MULTILINE)


@cache
def _cities() -> dict[str, tuple[str, int]]:
    """By zone, the country and the longitude of its city, from the time zone database."""
    package = find_spec("tzdata")
    shipped = [Path(package.origin).with_name("zoneinfo")] if package and package.origin else []
    for folder in (*map(Path, TZPATH), *shipped):
        if (table := folder / "zone.tab").is_file():
            lines = _ZONE_LINE.findall(table.read_text(encoding="utf-8"))
            return {zone: (country, int(degrees)) for country, degrees, zone in lines}
    return {}


def country_of(zone: tzinfo) -> str | None:
    city = _cities().get(str(zone))
    return city[0] if city else None


def currency_of(zone: tzinfo) -> str:
    return _CURRENCIES.get(country_of(zone) or "", "EUR")


def market_zone(zone: tzinfo) -> str | None:
    """The clock in which the site's wholesale market publishes, where it has one for all."""
    if country_of(zone) == "AU" and str(zone) != "Australia/Perth":
        return "UTC+10:00"
    return "Europe/Brussels" if str(zone).startswith("Europe/") else None


def noon_utc_hour(zone: tzinfo) -> float | None:
    city = _cities().get(str(zone))
    return 12 - city[1] / 15 if city else None
