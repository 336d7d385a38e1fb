"""The likeliest time zone of a file, from its offsets or from when its clock changes."""

import os
import re
from datetime import tzinfo
from pathlib import Path
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from wattsweep.data.columns.survey import Survey
from wattsweep_envs.series.common.trace import HOUR_S
from wattsweep_envs.series.common.zones import zone_in_header
from wattsweep_envs.series.times.stamps import Stamps
from wattsweep_envs.support.arrays import Floats

_ABOUT_ZONE = re.compile(r"(?i)zon[ae]|fuseau|times? (are )?in")
# One populous zone for each usual pairing of offset and clock changes.
_CANDIDATES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Europe/Istanbul"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Phoenix", "America/Halifax", "America/Anchorage", "Pacific/Honolulu"),
    *("America/Sao_Paulo", "Africa/Johannesburg", "Asia/Dubai", "Asia/Kolkata", "Asia/Bangkok"),
    *("Asia/Shanghai", "Asia/Tokyo", "Australia/Sydney", "Australia/Brisbane"),
    *("Australia/Adelaide", "Pacific/Auckland"),
)


def guess_zone(surveys: list[Survey]) -> tuple[str, str]:
    """A zone, and why it was chosen."""
    own = _computer_zone()
    for survey in surveys:
        if "/" in str(named := title_zone(survey) or survey.records.axis.zone):
            return str(named), "The file names this zone."
        stamps = survey.records.axis.stamps
        has_offsets = bool(np.nan_to_num(stamps.offset_s).any())
        if not stamps.has_year or not (has_offsets or np.isnan(stamps.offset_s).all()):
            continue
        score = _offsets_matched if has_offsets else changes_explained
        zones = (own, *_CANDIDATES)
        scores = score(stamps, zones)
        if max(scores):
            evidence = "offsets" if has_offsets else "clock changes"
            return zones[
                int(np.argmax(scores))
            ], f"One of the zones that fit the file's {evidence}."
    return own, "This computer's zone, since the file does not show the site's."


def title_zone(survey: Survey) -> tzinfo | None:
    """The zone that a line above the table gives to times which do not state their own."""
    lines = (line for line in survey.records.table.preamble[:30] if _ABOUT_ZONE.search(line))
    return None if survey.states_zone else next(filter(None, map(zone_in_header, lines)), None)


def _computer_zone() -> str:
    linked = str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    name = os.environ.get("TZ", "").lstrip(":") or linked
    return (
        name.removeprefix("Etc/") if name in available_timezones() and "GMT" not in name else "UTC"
    )


def _times(seconds: Floats) -> pd.DatetimeIndex:
    return pd.to_datetime(seconds, unit="s")


def _offsets_matched(stamps: Stamps, zones: tuple[str, ...]) -> list[int]:
    rows = np.flatnonzero(~np.isnan(stamps.offset_s))
    stamps = stamps.take(rows[:: max(1, len(rows) // 1000)])
    instants = _times(stamps.wall_s - stamps.offset_s).tz_localize("UTC")
    wall = _times(stamps.wall_s)
    return [int((instants.tz_convert(zone).tz_localize(None) == wall).sum()) for zone in zones]


def changes_explained(stamps: Stamps, zones: tuple[str, ...]) -> list[int]:
    """For each zone, how well its clock changes explain the holes and repeats in these times."""
    wall_s, counts = np.unique(stamps.wall_s, return_counts=True)
    if len(wall_s) < 3:
        return [0] * len(zones)
    gaps_s = np.diff(wall_s)
    step_s = np.median(gaps_s)
    before_s = wall_s[:-1][gaps_s == step_s + HOUR_S]
    repeated_s = wall_s[counts > np.median(counts)]

    def explained(zone: str, lag_s: float) -> int:
        """How many holes and repeats fit the zone, if labels are `lag_s` after the start."""
        first, last = (
            _times(before_s + into_s - lag_s).tz_localize(zone, ambiguous=False, nonexistent="NaT")
            for into_s in (step_s, HOUR_S)
        )
        twice = _times(repeated_s - lag_s).tz_localize(zone, "NaT", "shift_forward").isna()
        return int((first.isna() & last.isna()).sum() + twice.sum())

    # Labels at the start are the more common, and win a tie.
    return [max(2 * explained(zone, 0), 2 * explained(zone, step_s) - 1) for zone in zones]
