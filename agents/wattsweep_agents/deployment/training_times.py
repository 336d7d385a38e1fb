"""Which times a policy was trained on, so that no later score takes them for unseen.

Dates alone would also condemn another site's data of the same year. So each day has a digest of
its load's shape: which hours were higher than the one before. That survives another `scale` or
step, and gives away no reading.
"""

import zlib
from typing import TypedDict

import numpy as np
import pandas as pd

from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.support.arrays import Blocks, Flags

_DIGEST_LENGTH = 4
_DAY_S = 86_400
_EQUAL_WITHIN = 1e-9
"""Means of equal values can differ in their last bits."""


class Span(TypedDict):
    start: str
    end: str
    days: str
    """The digests of its whole 24 hours, one after another."""


def training_times(scenario: Scenario) -> list[Span]:
    timeline, blocks = scenario.timeline, scenario.splits.blocks["train"]
    rows = np.concatenate(blocks) if blocks else np.zeros(0, dtype=np.int64)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []
    day_rows = timeline.rows_in(24)
    return [
        Span(
            start=timeline.times[run[0]].isoformat(),
            end=timeline.times[run[-1] + 1].isoformat(),
            days="".join(_digest(timeline, row) for row in run[: 1 - day_rows : day_rows]),
        )
        for run in runs
    ]


def share_seen(spans: list[Span], scenario: Scenario, blocks: Blocks) -> float:
    """The share of the blocks' rows that a policy with these spans was trained on."""
    return float(_is_seen(spans, scenario.timeline)[np.concatenate(blocks)].mean())


def _is_seen(spans: list[Span], timeline: Timeline) -> Flags:
    is_within, agreements = np.zeros(len(timeline), dtype=bool), []
    for span in spans:
        start_s, end_s = (
            pd.Timestamp(span["start"]).timestamp(),
            pd.Timestamp(span["end"]).timestamp(),
        )
        is_within |= (timeline.start_s >= start_s) & (timeline.start_s < end_s)
        for day, place in enumerate(range(0, len(span["days"]), _DIGEST_LENGTH)):
            row = int(np.searchsorted(timeline.start_s, start_s + day * _DAY_S))
            is_known = timeline.is_known[row : row + timeline.rows_in(24)]
            if len(is_known) and is_known.all() and timeline.start_s[row] == start_s + day * _DAY_S:
                digest = span["days"][place : place + _DIGEST_LENGTH]
                agreements.append(_digest(timeline, row) == digest)
    is_same_site = bool(agreements) and np.mean(agreements) >= 0.5
    return np.asarray(is_within & is_same_site)


def _digest(timeline: Timeline, first_row: int) -> str:
    load_kw = timeline.load_kw[first_row : first_row + timeline.rows_in(24)]
    hour = np.arange(len(load_kw)) * timeline.step_minutes // 60
    hourly_kw = np.bincount(hour, load_kw) / np.bincount(hour)
    rises = np.diff(hourly_kw) > _EQUAL_WITHIN * np.abs(hourly_kw).max()
    return f"{zlib.crc32(rises.tobytes()):08x}"[:_DIGEST_LENGTH]
