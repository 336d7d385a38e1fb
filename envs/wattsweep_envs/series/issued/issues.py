"""The rows of a forecast's files, each with the interval it is for and the time of its issue."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from wattsweep_envs.series.common.findings import RepairLog, SeriesError, quoted
from wattsweep_envs.series.common.roles import is_flow
from wattsweep_envs.series.common.spec import SeriesSpec
from wattsweep_envs.series.common.trace import DAY_S, HOUR_S, Seconds, when
from wattsweep_envs.series.common.zones import find_zone, zone_in_header
from wattsweep_envs.series.files.formats import find_tables, naming
from wattsweep_envs.series.metered.measured import FileReader
from wattsweep_envs.series.metered.quantities import choose_column, read_amounts
from wattsweep_envs.series.metered.records import Records
from wattsweep_envs.series.metered.rows import labels_end
from wattsweep_envs.series.times.clock import both_instants
from wattsweep_envs.series.times.dates import order_in_header
from wattsweep_envs.series.times.slots import on_the_clock
from wattsweep_envs.series.times.stamps import Stamps, describe, parse_counted, parse_stamps
from wattsweep_envs.series.times.steps import nearest_step
from wattsweep_envs.support.arrays import Floats

_CONFLICTING_SHARE = 0.02
"""More rows than this with two values in one run mean that the file holds several forecasts."""


@dataclass(frozen=True)
class Issues:
    """One row for each interval of each run."""

    issued_s: Seconds
    starts_s: Seconds
    ends_s: Seconds
    values: Floats
    """In kW, or in `currency` a kWh."""
    currency: str | None = None


def read_issues(reader: FileReader, series: str, spec: SeriesSpec, log: RepairLog) -> Issues:
    """The runs in the files of a series that has `issued`."""
    for key, value in (("cumulative", True), ("combine", "add"), ("missing", "hold")):
        if getattr(spec, key) == value:
            raise SeriesError("that does not apply to an issued forecast. Remove it.", key)
    parts = []
    for path, sheet in find_tables(spec.file, spec.sheet):
        with naming(path, sheet):
            records = reader.selected(path, spec, sheet)
            log.extend(records.log)
            parts.append(_rows(records, series, spec, reader.zone, log))
    rows = _without_repeats(pd.concat(parts), log).sort_values(["issued_s", "label_s"])
    if rows.empty:
        raise SeriesError("it holds no rows with a time, a time of issue and a value.", "issued")

    issued_s, label_s = rows["issued_s"].to_numpy(), rows["label_s"].to_numpy()
    ends = rows["ends"].to_numpy()
    lengths_s = _lengths(issued_s, label_s, rows["stated_s"].to_numpy(), ends=bool(ends.all()))
    starts_s = label_s - lengths_s * ends
    values = rows["level"].to_numpy() + rows["kwh"].to_numpy() * HOUR_S / lengths_s
    if is_flow(series) and spec.scale > 0 and (values < 0).any() and not (values > 0).any():
        log.add("sign", 1, "Changed the sign, since the file writes this flow as negative.")
        values = 0.0 - values
    known, currency = ~np.isnan(values), next(iter(rows["currency"].dropna()), None)
    ends_s = starts_s + lengths_s
    return Issues(issued_s[known], starts_s[known], ends_s[known], values[known], currency)


def _rows(
    records: Records, series: str, spec: SeriesSpec, site: tzinfo, log: RepairLog
) -> pd.DataFrame:
    """The rows of one table. Energy stays apart from a power or price until lengths are known."""
    if len(spec.column) > 1 and not is_flow(series):
        raise SeriesError("it matches several prices at once. Choose one.", "column")
    amounts = {"level": np.zeros(len(records.table)), "kwh": np.zeros(len(records.table))}
    for name in spec.column or (None,):
        one = read_amounts(records, choose_column(records, name, spec, series), spec, series, log)
        values = np.nan_to_num(one.values) if spec.missing == "zero" else one.values
        amounts["kwh" if one.unit.quantity == "energy" else "level"] += values

    axis = records.axis
    zone = find_zone(spec.timezone) if spec.timezone else axis.zone or site
    stamps = on_the_clock(axis.stamps, zone) if axis.counts_from_midnight else axis.stamps
    if not stamps.has_year:
        raise SeriesError("its dates have no year, which an issued forecast needs. Add it.", "time")
    issued_s = _issue_instants(records, spec, zone, log)
    first_s, last_s = _instants(stamps, zone)
    # Of the hour that comes twice, a run means the second if it has listed or passed the first.
    again = pd.DataFrame({"issued": issued_s, "time": first_s}).duplicated().to_numpy()
    ends = labels_end(axis, stamps, spec, log)
    is_past = first_s <= issued_s if ends else first_s < issued_s
    rows = pd.DataFrame(
        {
            "issued_s": issued_s,
            "label_s": np.where(again | is_past, last_s, first_s),
            "stated_s": np.nan if stamps.length_s is None else stamps.length_s,
            "ends": ends,
            "currency": one.unit.currency,
            **amounts,
        }
    )
    timed = rows.dropna(subset=["issued_s", "label_s"])
    message = "Dropped {n} row(s) without a time of issue, or whose time does not exist."
    log.add("bad_times", len(rows) - len(timed), message, doubtful=True)
    return timed.astype({"issued_s": np.int64, "label_s": np.int64})


def _issue_instants(records: Records, spec: SeriesSpec, zone: tzinfo, log: RepairLog) -> Floats:
    """Where a cell allows two readings the later is taken, since that cannot leak."""
    column = records.table.find(str(spec.issued), "issued")
    stamps = (
        parse_stamps(column.cells, spec.date_order or order_in_header(column.header), log)
        if describe(column)[0]
        else parse_counted(column.cells)
    )
    if stamps is None or not stamps.has_year:
        raise SeriesError(
            f"{quoted(column.name)} holds no dates. Name the column with each row's time of "
            "issue, such as 2024-01-31 06:00.",
            "issued",
        )
    if np.isnan(stamps.clock_s).all():
        message = "Its issues have dates without a time, so each counts from the end of its day."
        log.add("issue_times", 1, message, doubtful=True)
        stamps = Stamps(stamps.midnight_s + DAY_S, stamps.clock_s, stamps.offset_s)
    return _instants(stamps, zone_in_header(column.header) or zone)[1]


def _instants(stamps: Stamps, zone: tzinfo) -> tuple[Floats, Floats]:
    """The first and the last instant that each stamp can mean."""
    first_s = stamps.wall_s - stamps.offset_s
    last_s = first_s.copy()
    local = np.isnan(stamps.offset_s) & ~np.isnan(stamps.midnight_s)
    wall_s = stamps.wall_s[local].astype(np.int64)
    first_s[local], last_s[local] = both_instants(wall_s, zone, "shift_forward")
    return first_s, last_s


def _without_repeats(rows: pd.DataFrame, log: RepairLog) -> pd.DataFrame:
    different = rows.drop_duplicates(["issued_s", "label_s", "level", "kwh"])
    log.add("duplicates", len(rows) - len(different), "Dropped {n} repeated row(s).")
    outdated = different.duplicated(["issued_s", "label_s"], keep="last")
    if outdated.sum() > max(1, _CONFLICTING_SHARE * len(different)):
        example = different[outdated].iloc[0]
        raise SeriesError(
            f"the run of {when(example['issued_s'])} UTC has several values for "
            f"{when(example['label_s'])} UTC, as have {outdated.sum() - 1:,} other rows. Keep one "
            "site or model with `where`, or correct `issued` or `time`."
        )
    message = "Kept the last of different values that one run has for {n} time(s)."
    log.add("conflicts", outdated.sum(), message, doubtful=True)
    return different[~outdated]


def _lengths(issued_s: Seconds, label_s: Seconds, stated_s: Floats, *, ends: bool) -> Seconds:
    """How long each row lasts, by its neighbours in its run: runs often coarsen with the lead."""
    gaps_s = pd.Series(np.diff(label_s), dtype=float).where(np.diff(issued_s) == 0)
    after, before = gaps_s.reindex(range(len(label_s))), gaps_s.reindex(range(-1, len(gaps_s)))
    own, other = (before, after) if ends else (after, before)
    own_s, other_s = own.to_numpy(), other.to_numpy()
    # A distance that the next row repeats is a step. One that stands alone is a gap.
    repeated = own_s == own.shift(1 if ends else -1).to_numpy()
    lengths_s = np.where(repeated, own_s, np.fmin(own_s, other_s))

    between_s: Floats = (
        gaps_s.dropna().to_numpy()
        if gaps_s.notna().any()
        else np.diff(np.unique(label_s)).astype(float)
    )
    usual_s = nearest_step(float(np.median(between_s))) if len(between_s) else HOUR_S
    lengths_s = np.nan_to_num(lengths_s, nan=usual_s).clip(max=max(usual_s, 6 * HOUR_S))
    # A stated end such as 00:14:59 falls short.
    stated_s = np.ceil(stated_s / 60) * 60
    return np.asarray(np.where(stated_s > 0, np.fmin(stated_s, own_s), lengths_s), dtype=np.int64)
