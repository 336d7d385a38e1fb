"""A series from the user's files, as a regular trace in standard units."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wattsweep_envs.series.common.findings import RepairLog, SeriesError, listed, quoted
from wattsweep_envs.series.common.limits import MAX_INTERVALS, check_size
from wattsweep_envs.series.common.publication import START
from wattsweep_envs.series.common.roles import is_flow
from wattsweep_envs.series.common.spec import SeriesSpec
from wattsweep_envs.series.common.trace import HOUR_S, Seconds, Trace, grid, when
from wattsweep_envs.series.common.zones import offset_at
from wattsweep_envs.series.files.formats import find_tables, naming
from wattsweep_envs.series.files.table import Column, Table
from wattsweep_envs.series.metered.counters import RECOGNISED, counter_trace
from wattsweep_envs.series.metered.merging import joined
from wattsweep_envs.series.metered.quantities import choose_column, log_quality, read_amounts
from wattsweep_envs.series.metered.records import Records, read_records
from wattsweep_envs.series.metered.registers import NamedLabels, split_registers
from wattsweep_envs.series.metered.rows import Rows, timed_rows
from wattsweep_envs.series.metered.sums import total
from wattsweep_envs.series.times.clock import ClockHabit
from wattsweep_envs.series.times.steps import describe_step, nearest_step
from wattsweep_envs.support.arrays import Floats

MIN_STEP_S = 60
# One wrong date stretches a few rows over millions of intervals, which take seconds to lay out.
_FREE_INTERVALS, _INTERVALS_PER_ROW = 2_000_000, 1000


@dataclass(frozen=True)
class Measured:
    trace: Trace
    currency: str | None
    typical: bool
    """Its dates have no year, and it is yet to be laid on a calendar."""


class _Term(NamedTuple):
    """What is added up. The rows of one term may come from many files."""

    table: tuple[Path, str | None] | None
    column: str | None
    register: str


@dataclass
class FileReader:
    """Reads the series of one site, opening a file once for those that follow each other."""

    zone: tzinfo
    habit: ClockHabit = field(default_factory=ClockHabit)
    _last: dict[tuple[object, ...], Records] = field(default_factory=dict)
    _selected: dict[tuple[object, ...], Records] = field(default_factory=dict)

    def records(self, path: Path, spec: SeriesSpec, sheet: str | None = None) -> Records:
        key = (path, sheet, spec.encoding, spec.time, spec.date_order, spec.issued)
        if key not in self._last:
            self._last.clear()
            self._selected.clear()
            self._last[key] = read_records(path, spec, sheet)
        return self._last[key]

    def selected(self, path: Path, spec: SeriesSpec, sheet: str | None) -> Records:
        """The records that `where` keeps."""
        records, key = self.records(path, spec, sheet), tuple(spec.where.items())
        if key not in self._selected:
            self._selected.clear()
            self._selected[key] = records.where(spec.where)
        return self._selected[key]

    def read(
        self, series: str, spec: SeriesSpec, log: RepairLog, *, is_forecast: bool = False
    ) -> Measured:
        terms = self._terms(series, spec, log)
        if len({rows.counter for term in terms.values() for rows in term}) > 1:
            # A counter that stood still does not look like one, but those beside it do.
            log.clear()
            log.add("counter", 1, RECOGNISED)
            counted = spec.model_copy(update={"cumulative": True})
            return self.read(series, counted, log, is_forecast=is_forecast)
        parts = [joined(rows, log) for rows in terms.values()]
        _check_parts(parts, spec)
        traces = [self._trace(part, spec, log) for part in parts]
        # A blank cell beside a filled one often means zero. An absent row or file does not.
        needs_all = any(term.table or term.register for term in terms)
        trace = total(traces, log, missing=spec.missing, needs_all=needs_all)
        if spec.missing == "zero":
            message = "Set {n} empty interval(s) to zero."
            log.add("zero_filled", int(np.isnan(trace.values).sum()), message)
            trace = replace(trace, values=np.nan_to_num(trace.values))
        # The far side of a gap in a forecast or a real-time price may have been published later.
        if not is_forecast:
            trace = trace.interpolated(spec.interpolate_hours, log, holds=spec.published == START)
        if is_flow(series) and series != "battery" and spec.scale > 0 and _is_negative(trace):
            log.add("sign", 1, "Changed the sign, since the file writes this flow as negative.")
            trace = replace(trace, values=0.0 - trace.values)
        return Measured(trace, parts[0].unit.currency, parts[0].typical)

    def _terms(self, series: str, spec: SeriesSpec, log: RepairLog) -> dict[_Term, list[Rows]]:
        """Columns and registers run side by side. Files follow each other, unless added."""
        terms: dict[_Term, list[Rows]] = defaultdict(list)
        tables = find_tables(spec.file, spec.sheet)
        adds_files = spec.combine == "add" and len(tables) > 1
        labels = NamedLabels(spec)
        for path, sheet in tables:
            with naming(path, sheet):
                records = self.selected(path, spec, sheet)
                log.extend(records.log)
                labels.tick_off(records)
                for name in _column_names(records.table, spec, adds_files) or (None,):
                    for register, rows in self._rows(records, name, series, spec, log):
                        table = (path, sheet) if adds_files else None
                        terms[_Term(table, name, register)].append(rows)
        labels.refuse_unseen()
        if unseen := set(spec.column) - {term.column for term in terms}:
            raise SeriesError(f"no file has the column {listed(sorted(unseen))}.", "column")
        return terms

    def _rows(
        self, records: Records, name: str | None, series: str, spec: SeriesSpec, log: RepairLog
    ) -> Iterator[tuple[str, Rows]]:
        column = choose_column(records, name, spec, series)
        for register, part in split_registers(records, spec, column, log).items():
            amounts = read_amounts(part, part.table.find(column.name, "column"), spec, series, log)
            log_quality(part, amounts.values, log)
            yield register, timed_rows(part.axis, amounts, spec, self.zone, self.habit, log)

    def _trace(self, rows: Rows, spec: SeriesSpec, log: RepairLog) -> Trace:
        usual_s = int(np.median(rows.lengths_s))
        finest_s = _finest_s(rows)
        step_s = _step_s(finest_s)
        holds = spec.missing == "hold"
        if usual_s > HOUR_S and not (holds and rows.unit.quantity != "energy"):
            message = (
                f"Its rows are {describe_step(usual_s)} apart, and were spread evenly over "
                "the hours between. A battery's saving depends on them: export a finer step."
            )
            log.add("coarse", 1, message, doubtful=True)
        if rows.counter:
            readings = _standing_still(rows) if holds else (rows.times_s, rows.values)
            trace = counter_trace(*readings, spec.interpolate_hours, log)
        else:
            trace = _interval_trace(rows, spec, log)
            trace = _held(trace, log) if holds else trace
        if not rows.regular or finest_s < MIN_STEP_S:
            message = f"Averaged {{n}} row(s) over steps of {describe_step(step_s)}."
            log.add("resampled", len(rows.values), message)
        elif (coarser := np.count_nonzero(rows.lengths_s >= 2 * step_s)) and usual_s <= HOUR_S:
            message = (
                f"Divided {{n}} row(s) with a longer step into steps of {describe_step(step_s)}."
            )
            log.add("resampled", int(coarser), message)
        return self._regular(trace, step_s, rows)

    def _regular(self, trace: Trace, step_s: int, rows: Rows) -> Trace:
        """On whole steps, keeping the energy of the part steps at either end."""
        first_s, last_s = int(trace.edges_s[0]), int(trace.edges_s[-1])
        on_a_grid = rows.regular and first_s % min(step_s, 900) == 0
        origin_s = first_s if on_a_grid else -offset_at(self.zone, first_s)
        start_s, end_s = (
            origin_s + round((t - origin_s) / step_s) * step_s for t in (first_s, last_s)
        )
        edges_s = grid(start_s, max(end_s, start_s + step_s), step_s)
        if (first_s, last_s) == (edges_s[0], edges_s[-1]) or rows.unit.quantity != "energy":
            return trace.on(edges_s, min_cover=0.5)
        measured_s = np.concatenate([[first_s], edges_s[1:-1], [last_s]])
        means = trace.on(measured_s, min_cover=0.5).values
        return Trace(edges_s, means * np.diff(measured_s) / step_s)


def _column_names(table: Table, spec: SeriesSpec, adds_files: bool) -> Sequence[str]:
    """The names to read from one table. Names are compared loosely, so two may find one column."""
    if adds_files and (own := table.own_names(spec.column)):
        return [*own, *(name for name in spec.column if name.isdecimal() and name not in own)]
    name_of: dict[Column, str] = {}
    for name in spec.column:
        column = table.find(name, "column")
        if name_of.setdefault(column, name) != name:
            both = listed((name_of[column], name))
            raise SeriesError(f"{both} both mean {quoted(column.name)}. Keep one.", "column")
    return spec.column


def _check_parts(parts: list[Rows], spec: SeriesSpec) -> None:
    if all(np.isnan(part.values).all() for part in parts) and spec.missing != "zero":
        message = "it holds no numbers. Choose another `column`, or set `missing: zero`."
        raise SeriesError(message, "column")
    if len(parts) > 1 and parts[0].unit.quantity not in ("power", "energy"):
        raise SeriesError("it matches several prices at once. Choose one `column` or `where`.")
    if len({part.typical for part in parts}) > 1:
        raise SeriesError("only some of its files have dates with years. Set `year`.", "file")
    limit = _FREE_INTERVALS + _INTERVALS_PER_ROW * sum(len(part.values) for part in parts)
    spans_s = [int(part.times_s[-1] - part.times_s[0]) for part in parts]
    if sum(spans_s) > limit * MIN_STEP_S:
        counts = [s // _step_s(_finest_s(part)) for s, part in zip(spans_s, parts, strict=True)]
        first_s, last_s = parts[int(np.argmax(counts))].times_s[[0, -1]]
        fix = f"It runs from {when(first_s)} to {when(last_s)}: is one of those dates wrong?"
        check_size(max(counts), MAX_INTERVALS, "intervals", fix)
        check_size(sum(counts), limit, "intervals from few rows", fix)


def _finest_s(rows: Rows) -> int:
    return int(np.quantile(rows.lengths_s, 0.002, method="higher"))


def _step_s(finest_s: int) -> int:
    return int(np.clip(nearest_step(finest_s), MIN_STEP_S, HOUR_S))


def _standing_still(rows: Rows) -> tuple[Seconds, Floats]:
    """The readings of a counter that reports on change, and so stood until just before each."""
    known = ~np.isnan(rows.values)
    times_s, kwh, step_s = rows.times_s[known], rows.values[known], int(np.median(rows.lengths_s))
    late = np.flatnonzero(np.diff(times_s) > 2 * step_s) + 1
    return np.insert(times_s, late, times_s[late] - step_s), np.insert(kwh, late, kwh[late - 1])


def _held(trace: Trace, log: RepairLog) -> Trace:
    held = trace.held()
    filled = np.isnan(trace.values) & ~np.isnan(held.values)
    log.add("held", np.count_nonzero(filled), "Held the last value through {n} gap(s).")
    return held


def _interval_trace(rows: Rows, spec: SeriesSpec, log: RepairLog) -> Trace:
    starts_s, ends_s = rows.times_s, rows.times_s + rows.lengths_s
    if not rows.regular:
        # A sensor that reports when its value changes holds that value until the next report.
        gaps_s = np.diff(starts_s)
        is_energy = rows.unit.quantity == "energy"
        longest_s = 3 * rows.lengths_s[0] if is_energy else spec.interpolate_hours * HOUR_S
        held = gaps_s <= max(longest_s, 2 * rows.lengths_s[0])
        if is_energy and spec.labels == "end":
            starts_s = np.append(starts_s[0], np.where(held, ends_s[:-1], starts_s[1:]))
        else:
            ends_s = np.append(np.where(held, starts_s[1:], ends_s[:-1]), ends_s[-1])
    overlaps = np.count_nonzero(ends_s[:-1] > starts_s[1:])
    log.add(
        "overlaps", int(overlaps), "Shortened {n} row(s) that ran into the next.", doubtful=True
    )
    ends_s = np.minimum(ends_s, np.append(starts_s[1:], ends_s[-1]))
    values = rows.values
    if rows.unit.quantity == "energy":
        values = values * (HOUR_S / (ends_s - starts_s))
    return Trace.of_intervals(starts_s, ends_s, values)


def _is_negative(trace: Trace) -> bool:
    return bool((trace.values < 0).any() and not (trace.values > 0).any())
