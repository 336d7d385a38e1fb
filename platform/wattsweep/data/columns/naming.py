"""All that is written about a column, from its own header out to the name of its file."""

import re
from itertools import takewhile

import numpy as np

from wattsweep.data.columns import vocabulary as says
from wattsweep.data.columns.roles import RATE_SERIES, Meaning, meaning_of, other_quantity, words_of
from wattsweep.data.columns.survey import Channel, Survey
from wattsweep_envs.series.common.units import Unit, find_unit

_SUBJECT_WEIGHT = 0.9
_TITLE_WEIGHT = 0.7
_FILE_WEIGHT = 0.35
"""Files are named by portals and by people, and every download is an `export`."""
_STEADY_SPREAD = 0.03
"""A voltage or a frequency stays within this share of its mean. No load does."""


def titles_of(survey: Survey) -> list[str]:
    """The name of the sheet and the lines above the table, but for those that give a figure."""
    lines = [
        line for line in survey.records.table.preamble[:30] if not re.search(r"\d[.,]\d", line)
    ]
    return [*filter(None, [survey.sheet]), *lines]


def title_unit(survey: Survey) -> Unit | None:
    """The one unit that the lines above the table mention."""
    units = set(filter(None, map(find_unit, titles_of(survey))))
    return units.pop() if len(units) == 1 else None


def meanings_of(survey: Survey, channels: list[Channel]) -> list[Meaning]:
    """For each of a file's usable channels, what the nearest text that names a series says."""
    own = [_own_meaning(channel) for channel in channels]
    # A maker's name in front of every sensor, as in `solaredge_grid_power`, tells none apart.
    places = zip(*(words_of(channel.label).split() for channel in channels), strict=False)
    shared = list(takewhile(lambda words: len(set(words)) == 1, places))
    bare = [_own_meaning(channel, len(shared)) for channel in channels]
    own = max(own, bare, key=lambda meanings: len({meaning.role for meaning in meanings} - {None}))
    if any(meaning.points for meaning in own) and len(channels) > 1:
        return own
    return [
        meaning if meaning.points or meaning.caveat else _meaning_around(survey, channel, channels)
        for channel, meaning in zip(channels, own, strict=True)
    ]


def _own_meaning(channel: Channel, skipped_words: int = 0) -> Meaning:
    if channel.unit and channel.unit.quantity in ("price", "co2"):
        return Meaning({"spot" if channel.unit.quantity == "price" else "co2": 5})
    # A register's label is nearer than the header that all registers share.
    texts = [" ".join(channel.where.values()), channel.column, *channel.aliases]
    if skipped_words:
        texts = [" ".join(words_of(channel.label).split()[skipped_words:])]
    for text in texts:
        meaning = meaning_of(text)
        if (meaning.points or meaning.caveat) and _fits_unit(meaning, channel):
            return meaning
    return Meaning()


def _meaning_around(survey: Survey, channel: Channel, channels: list[Channel]) -> Meaning:
    unit = title_unit(survey)
    if unit and unit.quantity == "price" and channel.unit is None:
        return Meaning({"spot": 4 * _TITLE_WEIGHT})
    # What names the whole file cannot tell its columns apart, unless they are all of one kind.
    are_alike = len({other.dark_at_night for other in channels}) == 1
    outer = [(title, _TITLE_WEIGHT) for title in titles_of(survey)]
    outer += [(survey.path.stem, _FILE_WEIGHT)]
    if len(channels) > 1 or not channel.dark_at_night:
        outer = [(re.sub(r"(?i)export[a-z]*", " ", text), weight) for text, weight in outer]
    for text, weight in [*((s, _SUBJECT_WEIGHT) for s in channel.subjects), *outer * are_alike]:
        meaning = meaning_of(text)
        if meaning.points and _fits_unit(meaning, channel):
            return meaning.weighted(weight)
    return Meaning()


def _fits_unit(meaning: Meaning, channel: Channel) -> bool:
    return channel.unit is None or meaning.role not in RATE_SERIES


def why_unusable(channel: Channel, *, is_alone: bool) -> str | None:
    """What a channel is if it cannot be a series. A file's only one gets the benefit of doubt."""
    if channel.bookkeeping:
        return channel.bookkeeping
    words = words_of(channel.label)
    if channel.unit and channel.unit.quantity in ("price", "co2"):
        return "a price of gas" if re.search(r"\bga[sz]\b", words) else None
    if channel.unit is None and says.PRICE.search(words):
        return None
    if channel.unit is None and says.CARBON.search(words):
        return None if says.INTENSITY.search(words) else "emissions, but not for a kWh"
    if what := other_quantity(channel.label, has_unit=channel.unit is not None):
        return what
    if not channel.may_be_power:
        return "in a unit of neither power nor energy"
    if meaning_of(channel.label).points:
        return None
    if what := other_quantity(" ".join(channel.aliases), has_unit=True):
        return what
    if channel.unit or len(channel.values) < 24:
        return None
    sensors = [text for text in channel.subjects if text.startswith("sensor.")]
    if what := next(filter(None, map(other_quantity, sensors)), None):
        return what
    return None if is_alone else _why_no_flow(channel)


def _why_no_flow(channel: Channel) -> str | None:
    """From the numbers of a column that has neither a unit nor a telling name."""
    values = channel.values
    if channel.low == channel.high:
        return "the same in every row" if channel.low else None
    if not (values % 1).any() and len(np.unique(values)) <= 4 and channel.high < 10:
        return "a code or a count"
    rises, falls = np.count_nonzero(np.diff(values) > 0), np.count_nonzero(np.diff(values) < 0)
    running = values[values != 0]
    if falls > 0.7 * rises and running.std() < _STEADY_SPREAD * abs(running.mean()) > 1:
        return "too steady for a flow"
    return None
