"""Time zones by name."""

import re
from datetime import timedelta, timezone, tzinfo
from difflib import get_close_matches
from zoneinfo import ZoneInfo, available_timezones

from wattsweep_envs.support.errors import InputError

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+−])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


def find_zone(name: str) -> tzinfo:
    """The zone for a name such as `Europe/Dublin`, `UTC` or `UTC+01:00`."""
    if (offset := _OFFSET.fullmatch(name.strip())) and int(offset[2]) <= 14:
        return timezone(timedelta(seconds=offset_seconds(*offset.groups())))
    try:
        return ZoneInfo(name)
    except KeyError, ValueError, OSError:
        known = {zone.lower(): zone for zone in sorted(available_timezones())}
    wanted = name.strip().lower().replace(" ", "_")
    if wanted in known:
        return ZoneInfo(known[wanted])
    known |= {zone.rpartition("/")[2]: proper for zone, proper in known.items()}
    near = get_close_matches(wanted, known, n=1)
    hint = f"Did you mean {known[near[0]]!r}?" if near else "Use a name such as Europe/Dublin."
    raise InputError(f"unknown time zone. {hint}")


def offset_seconds(sign: str, hours: str, minutes: str | None) -> int:
    return (1 if sign == "+" else -1) * (int(hours) * 3600 + int(minutes or 0) * 60)
