"""Green Button, the North American feed of interval data (NAESB ESPI), as an ordinary table."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np
import pandas as pd

from wattsweep_envs.series.common.findings import Repair, SeriesError, listed
from wattsweep_envs.series.common.limits import MAX_JSON_BYTES, check_size
from wattsweep_envs.series.files.cells import CellGrid, time_cells, to_cells

# The standard's codes.
_UNITS = {"72": "Wh", "38": "W"}
_DIRECTIONS = {"1": "import", "19": "export", "4": "net import", "20": "total"}
_ELECTRICITY = ("0", "1", "2")  # of `commodity`: not stated, and two ways of metering it
_COUNTERS = ("1", "3", "9")  # of `accumulationBehaviour`
_QUALITIES = {"7": "substituted", "8": "estimated", "9": "estimated", "12": "estimated"}

_CHUNK_BYTES = 1 << 20
_LAST_SECOND = 2**33  # in the year 2242

_Fields = dict[str, str]


@dataclass(eq=False)
class _Entry:
    """One entry of the feed: its links, and the kind of reading or the readings that it holds."""

    links: dict[str, list[str]] = field(default_factory=dict)
    kind: _Fields | None = None
    readings: list[_Fields] = field(default_factory=list)

    def link(self, relation: str) -> str:
        return self.links.get(relation, [""])[0]


def is_green_button(data: bytes) -> bool:
    return bool(re.match(rb"\s*<", data)) and b"IntervalReading" in data


def read_green_button(data: bytes) -> CellGrid:
    """A row for each reading of electricity. Times are in UTC, as the standard has them."""
    check_size(len(data), MAX_JSON_BYTES, "bytes of XML")
    rows = _readings(_Feed().parse(data))
    usable = rows[rows["unit"] != ""]
    if usable.empty:
        raise SeriesError("it has no readings of electricity in Wh or W. Download those.")
    kept = usable[_is_finest(usable)]
    left_out = rows.drop(kept.index)["channel"]
    message = (
        "Left out {n} reading(s) that are not electricity, or repeat finer ones: "
        f"{listed(left_out.unique())}."
    )
    starts_s = kept["start"].to_numpy(np.int64)
    columns = {
        "meter": to_cells(kept["meter"].tolist()),
        "channel": to_cells(kept["channel"].tolist()),
        "start": time_cells(starts_s, "Z"),
        "end": time_cells(starts_s + kept["duration"].to_numpy(np.int64), "Z"),
        **{name: to_cells(kept[name].tolist()) for name in ("value", "unit", "quality")},
    }
    repair = Repair("", "other_channels", len(left_out), message)
    return CellGrid(list(columns.values()), list(columns), repairs=(repair,))


class _Feed:
    """Collects the entries as expat meets them. Prefixes of names vary, and are dropped."""

    def __init__(self) -> None:
        self._entries = [_Entry()]
        self._fields: _Fields | None = None
        self._text: list[str] = []

    def parse(self, data: bytes) -> list[_Entry]:
        parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        data = data.strip(b" \t\r\n\0\x1a")
        try:
            for first in range(0, len(data), _CHUNK_BYTES):
                parser.Parse(data[first : first + _CHUNK_BYTES], False)
                # Expat reads an unfinished tag again with every chunk.
                if parser.CurrentByteIndex < first - _CHUNK_BYTES:
                    raise SeriesError("its XML has a tag of over a megabyte. Download it again.")
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise SeriesError(f"it is not valid XML ({error}). Download it again.") from None
        return self._entries

    def _start(self, tag: str, attributes: _Fields) -> None:
        name, entry = tag.rpartition(":")[2], self._entries[-1]
        self._text.clear()
        if name == "entry":
            self._entries.append(_Entry())
        elif name == "link":
            target = attributes.get("href", "").rstrip("/")
            entry.links.setdefault(attributes.get("rel", ""), []).append(target)
        elif name == "ReadingType":
            if entry.kind is not None:  # several in one entry, each before its readings
                self._entries.append(entry := _Entry())
            self._fields = entry.kind = {}
        elif name == "IntervalReading":
            self._fields = {}
            entry.readings.append(self._fields)

    def _end(self, tag: str) -> None:
        name = tag.rpartition(":")[2]
        if name in ("ReadingType", "IntervalReading"):
            self._fields = None
        elif self._fields is not None and (text := "".join(self._text).strip()):
            self._fields.setdefault(name, text[:40])
        self._text.clear()


def _refuse_doctype(*_: object) -> None:
    """Entities and references to other files can only be declared there."""
    raise SeriesError(
        "its XML has a DOCTYPE, which can declare entities and refer to other files. Green Button "
        "needs none: remove it, or download the file again."
    )


def _readings(entries: list[_Entry]) -> pd.DataFrame:
    """Every reading, with what its kind says about it.

    A block links up to a meter reading, which links to a kind. Many utilities leave the links
    out, and then the kind is the last one before the block.
    """
    kinds = [entry for entry in entries if entry.kind is not None]
    if not kinds:
        raise SeriesError("it has no ReadingType, which gives the unit. Download the whole feed.")
    kind_at = {entry.link("self"): entry for entry in kinds if entry.link("self")}
    kind_under: dict[str, _Entry] = {}
    for entry in entries:
        related = entry.links.get("related", [])
        if kind := next((kind_at[link] for link in related if link in kind_at), None):
            kind_under |= dict.fromkeys(filter(None, (entry.link("self"), *related)), kind)

    rows, latest = [], kinds[0]
    meters: dict[str, int] = {}
    for entry in entries:
        latest = entry if entry.kind is not None else latest
        if not entry.readings:
            continue
        place = entry.link("up") or entry.link("self")
        kind = kind_under.get(place) or kind_under.get(place.partition("/IntervalBlock")[0])
        point = place.partition("/MeterReading")[0] if "/MeterReading" in place else ""
        meter = f"meter {meters.setdefault(point, len(meters) + 1)}"
        rows += _rows(entry.readings, (kind or latest).kind or {}, meter)
    names = ["meter", "channel", "unit", "is_counter", "start", "duration", "value", "quality"]
    return pd.DataFrame(rows, columns=names)


def _rows(readings: list[_Fields], kind: _Fields, meter: str) -> list[tuple[object, ...]]:
    is_electricity = kind.get("commodity", "0") in _ELECTRICITY
    unit = _UNITS.get(kind.get("uom", ""), "") if is_electricity else ""
    direction = _DIRECTIONS.get(kind.get("flowDirection", "1"), "import")
    channel = direction if unit else f"unit {kind.get('uom', 'unknown')}"
    shared = (meter, channel, unit, kind.get("accumulationBehaviour") in _COUNTERS)
    rows: list[tuple[object, ...]] = []
    try:
        power_of_ten = int(kind.get("powerOfTenMultiplier", 0))
        for reading in readings:
            start_s = int(reading["start"])
            duration_s = int(reading.get("duration") or kind["intervalLength"])
            if not (0 < start_s < _LAST_SECOND and 0 <= duration_s < _LAST_SECOND):
                raise ValueError(start_s)
            value = f"{reading['value']}e{power_of_ten}" if "value" in reading else ""
            quality = _QUALITIES.get(reading.get("quality", ""), "actual")
            rows.append((*shared, start_s, duration_s, value, quality))
    except KeyError, ValueError:
        raise SeriesError(
            "a reading has no start and duration in seconds, or its kind no whole "
            "powerOfTenMultiplier. Download it again."
        ) from None
    return rows


def _is_finest(rows: pd.DataFrame) -> pd.Series:
    """Feeds repeat a day's energy as a daily sum, a counter or a demand. The finest is kept."""
    keys = [rows["meter"], rows["channel"]]
    # Energy in intervals, else a counter, else power: one series cannot mix them.
    form = rows["is_counter"] + 2 * (rows["unit"] == "W")
    best = rows[form == form.groupby(keys).transform("min")]
    # In order of start, and the longest first, a sum is followed at once by its first part.
    ordered = best.sort_values(["start", "duration"], ascending=[True, False])
    following = ordered.groupby(["meter", "channel"])[["start", "duration"]].shift(-1)
    is_inside = following["start"] < ordered["start"] + ordered["duration"]
    is_sum = is_inside & (following["duration"] < ordered["duration"])
    return (~is_sum).reindex(rows.index, fill_value=False)
