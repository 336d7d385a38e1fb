"""Tracks as power over time, read as the scenario would read them."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from wattsweep.data.choosing.entry import Entry
from wattsweep.data.choosing.shapes import DayShape, fades, shape_of
from wattsweep.data.choosing.timing import guess_labels, guess_missing
from wattsweep.data.choosing.tracks import SurveyReader, Track, place_of
from wattsweep.data.choosing.units import settle_units
from wattsweep.data.columns.roles import Meaning
from wattsweep.data.columns.survey import Survey
from wattsweep_envs.series.common.findings import SeriesError
from wattsweep_envs.series.common.trace import HOUR_S, Trace, grid
from wattsweep_envs.series.common.zones import offset_at
from wattsweep_envs.support.arrays import Floats

_STANDBY_SHARE = 0.03
"""Less than this against the main direction is an inverter's standby, not a second direction."""


@dataclass(frozen=True, eq=False)
class MeteredFlow:
    """One track, or the sum of several."""

    tracks: tuple[Track, ...]
    trace: Trace
    """With the file's own sign, and its gaps left open."""
    zone: tzinfo
    meaning: Meaning
    preference: float = 0.0
    """Points for or against it, whichever series it is."""

    @classmethod
    def of_sum(
        cls, flows: list[MeteredFlow], meaning: Meaning, preference: float = 0.0
    ) -> MeteredFlow:
        traces = [flow.trace for flow in flows]
        start_s = min(int(trace.edges_s[0]) for trace in traces)
        end_s = max(int(trace.edges_s[-1]) for trace in traces)
        edges_s = grid(start_s, end_s, min(trace.step_s for trace in traces))
        values = np.array([trace.on(edges_s).values for trace in traces])
        total = np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
        tracks = tuple(track for flow in flows for track in flow.tracks)
        return cls(tracks, Trace(edges_s, total), flows[0].zone, meaning, preference)

    @property
    def label(self) -> str:
        return " + ".join(dict.fromkeys(track.channel.label for track in self.tracks))

    @property
    def survey(self) -> Survey:
        return self.tracks[0].survey

    @cached_property
    def _filled(self) -> tuple[Entry, Floats]:
        entry = self.tracks[0].entry.with_keys(place_of(list(self.tracks)))
        entry.channel = self.tracks[0].channel
        return entry, guess_missing(self.trace, list(self.tracks), entry)

    @cached_property
    def _positive_share(self) -> float:
        values = np.nan_to_num(self.trace.values)
        return float(values.clip(0).sum() / np.abs(values).sum()) if values.any() else 1.0

    @cached_property
    def is_signed(self) -> bool:
        if _STANDBY_SHARE < self._positive_share < 1 - _STANDBY_SHARE:
            return True
        # Behind a battery, the grid may flow one way for a single night. Under a name with a
        # direction, a few such values are rather faults.
        points, values = self.meaning.points, np.nan_to_num(self.trace.values)
        is_neutral = self.meaning.role == "grid_import" and "load" not in points
        least_kw = _STANDBY_SHARE * np.abs(values).max()
        rows = min(np.count_nonzero(values > least_kw), np.count_nonzero(values < -least_kw))
        return bool((is_neutral or not points) and rows >= 3)

    @property
    def is_negative(self) -> bool:
        """Whether the file writes a flow of one direction with a minus."""
        return self._positive_share <= _STANDBY_SHARE and not self.is_signed

    @cached_property
    def hourly_kw(self) -> pd.Series:
        """By the start of each hour in seconds. A flow of one direction is positive."""
        first_s, last_s = int(self.trace.edges_s[0]), int(self.trace.edges_s[-1])
        start_s = first_s - (first_s + offset_at(self.zone, first_s)) % HOUR_S
        edges_s = grid(start_s, last_s + HOUR_S - 1, HOUR_S)
        values = Trace(self.trace.edges_s, self._filled[1]).on(edges_s, min_cover=0.5).values
        return pd.Series(-values if self.is_negative else values, edges_s[:-1])

    @cached_property
    def mean_kw(self) -> float:
        """In whichever direction, with gaps as zero."""
        return float(self.hourly_kw.fillna(0).abs().mean())

    @cached_property
    def day_kw(self) -> Floats:
        """The mean for each hour of the local clock."""
        times = pd.to_datetime(self.hourly_kw.index, unit="s", utc=True).tz_convert(self.zone)
        return np.asarray(self.hourly_kw.groupby(times.hour).mean().reindex(range(24)), float)

    @cached_property
    def shape(self) -> DayShape:
        shape = DayShape.NIGHTS_TOO if self.is_signed else shape_of(self.day_kw)
        return DayShape.SUN if shape is DayShape.DAYTIME and fades(self.trace.values) else shape

    @property
    def is_sunlike(self) -> bool:
        return self.shape in (DayShape.SUN, DayShape.SHIFTED_SUN)

    def entry(self, sign: int = 1) -> Entry:
        """Its keys. `sign` is -1 to turn a signed flow around."""
        entry = self._filled[0].with_keys({})
        # The reader itself turns a series that is never positive.
        if sign < 0 or (self.is_negative and self._positive_share > 0):
            entry.keys["scale"] = -1
        return entry


def read_flows(
    tracks: list[Track], reader: SurveyReader
) -> tuple[list[MeteredFlow], dict[Track, str]]:
    """The tracks that can be read, and why each other cannot."""
    settle_units(tracks)
    flows, unreadable = [], {}
    labels: dict[Survey, Entry] = {}
    # A flow that runs at night shows best how the file's clock changes.
    for track in sorted(tracks, key=lambda track: np.mean(track.channel.values == 0)):
        try:
            if not track.entry.keys.get("cumulative"):
                if track.survey not in labels:
                    labels[track.survey] = guess_labels(track, "load", reader)
                track.entry.absorb(labels[track.survey])
            measured, repairs = reader.try_out(track, "load")
        except SeriesError as error:
            unreadable[track] = str(error)
            continue
        trace = measured.trace
        if "sign" in repairs:
            trace = Trace(trace.edges_s, -trace.values)
        flows.append(
            MeteredFlow((track,), trace, UTC if measured.typical else reader.zone, track.meaning)
        )
    return sorted(flows, key=lambda flow: tracks.index(flow.tracks[0])), unreadable
