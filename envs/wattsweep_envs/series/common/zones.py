"""The offsets of time zones, and the zones that files state."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from wattsweep_envs.support.zones import find_zone as find_zone
from wattsweep_envs.support.zones import offset_seconds as offset_seconds

# Those that are not shared by two parts of the world, as IST and CST are.
ABBREVIATION_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "JST": 9},
}


def offset_at(zone: tzinfo, instant_s: int) -> int:
    moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=instant_s)
    return int((moment.astimezone(zone).utcoffset() or timedelta()).total_seconds())


def winter_offset(zone: tzinfo, year: int) -> int:
    """Seconds ahead of UTC in standard time. `dst()` would not do: Ireland's is negative."""
    months = (datetime(year, month, 15, tzinfo=UTC) for month in (1, 7))
    return min(offset_at(zone, int(month.timestamp())) for month in months)


def zone_in_header(header: str) -> tzinfo | None:
    """The zone that a header such as `MTU (CET/CEST)` or `time_utc` states."""
    if fixed := re.search(r"(?:UTC|GMT)\s*[-+−]\d{1,2}(:?[0-5]\d)?", header, re.IGNORECASE):
        return find_zone(fixed[0])
    if both := re.search(r"\b(CE|EE|WE)T\W+\1ST\b|\bMEZ\W+MESZ\b", header, re.IGNORECASE):
        return ZoneInfo(f"{(both[1] or 'CE').upper()}T")
    if re.search(r"(?<![A-Za-z])(utc|gmt)(?![a-z])|UTC|Utc|GMT", header) and "BST" not in header:
        return UTC
    named = re.search(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", header)
    return ZoneInfo(named[0]) if named and named[0] in available_timezones() else None
