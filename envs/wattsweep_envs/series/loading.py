"""From the `series` of a scenario to one table: read, cut to the overlap, resample, scale."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, tzinfo

import numpy as np
import pandas as pd

from wattsweep_envs.series.aligned import AlignedSeries
from wattsweep_envs.series.common.findings import RepairLog, SeriesError
from wattsweep_envs.series.common.publication import FORECASTS, START, run_columns
from wattsweep_envs.series.common.roles import (
    as_unknown_name,
    check_role,
    forecasts_among,
    is_flow,
    is_price,
)
from wattsweep_envs.series.common.spec import POWER_SERIES, SERIES_NAMES, SeriesSpec
from wattsweep_envs.series.common.trace import DAY_S, HOUR_S, Seconds, Trace, runs
from wattsweep_envs.series.common.zones import find_zone, winter_offset
from wattsweep_envs.series.issued.issues import read_issues
from wattsweep_envs.series.issued.latest import latest_runs
from wattsweep_envs.series.metered.measured import FileReader, Measured
from wattsweep_envs.series.modelled import market, simbench
from wattsweep_envs.series.modelled.generation import generation_year
from wattsweep_envs.series.modelled.profiles import profile_trace
from wattsweep_envs.series.modelled.typical import TypicalYear
from wattsweep_envs.series.period import (
    DEFAULT_YEAR,
    common_grid,
    find_spans,
    holds_last_price,
    log_cut_off,
)
from wattsweep_envs.series.times.steps import describe_step
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.errors import InputError

__all__ = ["DEFAULT_YEAR", "STEPS_MINUTES", "load_series"]

STEPS_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


def load_series(
    specs: Mapping[str, SeriesSpec],
    timezone: str,
    *,
    step_minutes: int | None = None,
    start: date | None = None,
    end: date | None = None,
    source: object = "scenario",
    billed: Collection[str] = (),
) -> AlignedSeries:
    """Read the series of one site and put them on a common grid.

    `specs` has each series by its name, and `timezone` is the site's. The step is by default the
    finest of the measured power series and real-time prices, or else SimBench's quarter hour, or
    else an hour. `start` and `end` are the first and the last local day to keep. `source` names the
    scenario in messages. `billed` names the series that the tariff follows.
    """
    zone = _checked_zone(specs, timezone, step_minutes, start, end, source)
    logs = {name: RepairLog(name) for name in specs}
    for name, spec in specs.items():
        with _blaming(source, name, spec):
            check_role(name, specs, logs[name], billed)

    # Forecasts have no say in the calendar or the step, so they are read once those are settled.
    forecasts = forecasts_among(specs, billed)
    actual = {name: spec for name, spec in specs.items() if name not in forecasts}
    reader = FileReader(zone)
    measured = _read_files(actual, reader, logs, source)
    step_s = 60 * step_minutes if step_minutes else _finest_step_s(actual, measured)
    spans = find_spans(actual, measured, zone, start, end)
    edges_s = common_grid(spans, step_s, zone, source)
    log_cut_off(spans, zone, logs)
    index = pd.date_range(
        pd.Timestamp(edges_s[0], unit="s", tz=zone), periods=len(edges_s) - 1, freq=f"{step_s}s"
    )

    columns: dict[str, Floats] = {}
    named = {name: one.currency for name, one in measured.items()}
    for name, spec in specs.items():
        with _blaming(source, name, spec):
            if name in forecasts:
                own, named[name] = _forecast(name, spec, reader, edges_s, index, logs[name])
                columns |= own
            else:
                values = _on_grid(name, spec, measured.get(name), edges_s, zone, logs[name])
                if np.isnan(values).all():
                    raise SeriesError(
                        "it has no values in the period that all series share. Check its dates."
                    )
                columns[name] = values * _factor(name, spec, values, index)
    table = _trimmed(pd.DataFrame(columns, index=index), measured, logs)
    for name in specs:
        log_gaps = _log_missing_forecasts if name in forecasts else _log_gaps
        log_gaps(table[name], step_s, logs[name])

    currencies = {name: currency for name, currency in named.items() if currency}
    repairs = [repair for log in logs.values() for repair in log.repairs]
    frame, more_runs = table[list(specs)], table.drop(columns=list(specs))
    return AlignedSeries(
        frame, step_s // 60, currencies.get("spot"), repairs, str(source), currencies, more_runs
    )


def _finest_step_s(specs: Mapping[str, SeriesSpec], measured: Mapping[str, Measured]) -> int:
    """A price sets the step where it is known only as it starts, or where there is no flow."""
    steps_s = [one.trace.step_s for name, one in measured.items() if name in POWER_SERIES]
    steps_s = steps_s or [simbench.STEP_S for spec in specs.values() if spec.simbench]
    steps_s += [market.STEP_S for spec in specs.values() if spec.made_up == "real-time"]
    has_flows = any(map(is_flow, specs))
    steps_s += [
        one.trace.step_s
        for name, one in measured.items()
        if is_price(name) and (specs[name].published == START or not has_flows)
    ]
    return min(steps_s, default=HOUR_S)


def _checked_zone(
    specs: Mapping[str, SeriesSpec],
    timezone: str,
    step_minutes: int | None,
    start: date | None,
    end: date | None,
    source: object,
) -> tzinfo:
    if not specs:
        raise InputError(
            f"{source}: series is empty. Add one, such as `load: {{file: meter.csv}}`."
        )
    if set(specs) <= set(FORECASTS) and not (start and end):
        raise InputError(
            f"{source}: series has only forecasts. Add what was measured, such as load."
        )
    if step_minutes is not None and step_minutes not in STEPS_MINUTES:
        raise InputError(
            f"{source}: step_minutes = {step_minutes}: it should divide an hour. Choose from: "
            f"{', '.join(map(str, STEPS_MINUTES))}."
        )
    for key, day in (("start", start), ("end", end)):
        if day and not 1950 <= day.year <= 2100:
            raise InputError(f"{source}: {key} = {day}: it should be between 1950 and 2100.")
    if start and end and end < start:
        raise InputError(f"{source}: end = {end}: it is before start, {start}. Swap them.")
    try:
        return find_zone(timezone)
    except InputError as error:
        raise InputError(f"{source}: timezone = {timezone!r}: {error}") from None


@contextmanager
def _blaming(source: object, name: str, spec: SeriesSpec) -> Iterator[None]:
    """Put the scenario, the key and its value in front of a message."""
    try:
        yield
    except SeriesError as error:
        place = f"series.{name}"
        value = spec.model_dump(mode="json", exclude_defaults=True).get(error.key or "")
        if value is not None:
            value = value[0] if isinstance(value, list) and len(value) == 1 else value
            place += f".{error.key} = {value!r}"
        raise error.within(f"{source}: {place}") from None


def _read_files(
    specs: Mapping[str, SeriesSpec], reader: FileReader, logs: dict[str, RepairLog], source: object
) -> dict[str, Measured]:
    measured = {}
    # The load first, since it shows best how a file's clock behaves.
    for name in dict.fromkeys((*SERIES_NAMES, *specs)):
        if name in specs and specs[name].file:
            with _blaming(source, name, specs[name]):
                try:
                    measured[name] = reader.read(name, specs[name], logs[name])
                except SeriesError as error:
                    raise as_unknown_name(name, specs[name], error) from None
    return measured


def _forecast(
    name: str,
    spec: SeriesSpec,
    reader: FileReader,
    edges_s: Seconds,
    index: pd.DatetimeIndex,
    log: RepairLog,
) -> tuple[dict[str, Floats], str | None]:
    """A forecast's columns, one if it follows a rule and two a run if not, and its currency."""
    if not spec.issued:
        measured = reader.read(name, spec, log, is_forecast=True) if spec.file else None
        values = _on_grid(name, spec, measured, edges_s, reader.zone, log)
        currency = measured.currency if measured else None
        return {name: values * _factor(name, spec, values, index)}, currency
    issues = read_issues(reader, name, spec, log)
    by_run, issued_s = latest_runs(issues, edges_s, log)
    factor = _factor(name, spec, by_run[0], index)
    columns = {}
    for run in range(len(by_run)):
        value_column, issue_column = run_columns(name, run)
        columns[value_column], columns[issue_column] = by_run[run] * factor, issued_s[run]
    return columns, issues.currency


def _on_grid(
    name: str,
    spec: SeriesSpec,
    measured: Measured | None,
    edges_s: Seconds,
    zone: tzinfo,
    log: RepairLog,
) -> Floats:
    year = pd.Timestamp(edges_s[0] + DAY_S, unit="s").year
    flow = FORECASTS.get(name, name)
    if spec.weather:
        return generation_year(flow, spec, winter_offset(zone, year), log).on(edges_s).values
    if spec.simbench:
        return simbench.simbench_trace(flow, spec, zone, edges_s).values
    if spec.made_up:
        prices = market.made_up_prices(spec, zone, edges_s)
        _log_averaged_prices(prices, kept := prices.on(edges_s), spec, log)
        return kept.values
    if measured is None:
        if flow not in ("load", "grid_import"):
            raise SeriesError(f"a profile is a load, not {name}. Give a file.", "profile")
        return profile_trace(spec, zone, edges_s).values
    trace = measured.trace
    if measured.typical:
        log.add(
            "typical_year",
            1,
            "Laid its dates, which have no year, on the calendar in standard time.",
        )
        offset_s = winter_offset(find_zone(spec.timezone) if spec.timezone else zone, year)
        values = TypicalYear(trace, offset_s).on(edges_s).values
    else:
        held = _held_until(trace, int(edges_s[-1]), log) if holds_last_price(name, spec) else trace
        values = held.on(edges_s).values
        outside = np.count_nonzero(
            (trace.edges_s[1:] <= edges_s[0]) | (trace.edges_s[:-1] >= edges_s[-1])
        )
        log.add(
            "cut",
            int(outside),
            "Left out {n} interval(s) outside the period that all series share.",
        )
        if is_price(name):
            _log_averaged_prices(trace, Trace(edges_s, values), spec, log)
    return values


def _held_until(prices: Trace, end_s: int, log: RepairLog) -> Trace:
    if (more_s := end_s - int(prices.edges_s[-1])) <= 0:
        return prices
    # A contract lasts for months. Prices that changed by the hour have just run out.
    _, unchanged = runs(np.diff(prices.values) == 0)
    longest_s = (unchanged.max(initial=0) + 1) * prices.step_s
    is_stale = len(np.unique(prices.values)) > 1 and longest_s < 7 * DAY_S < more_s
    message = "Held its last price for {n} more day(s), to the end of the other series."
    log.add("held_to_end", -(-more_s // DAY_S), message, doubtful=is_stale)
    return Trace(np.append(prices.edges_s, end_s), np.append(prices.values, prices.values[-1]))


def _log_averaged_prices(given: Trace, kept: Trace, spec: SeriesSpec, log: RepairLog) -> None:
    if given.step_s % kept.step_s == 0:
        return
    means = kept.at(given.edges_s[:-1])
    changed = ~np.isclose(given.values, means, rtol=1e-9, atol=1e-12) & ~np.isnan(means)
    if spec.published == START and changed.any():
        raise SeriesError(
            f"a mean of its prices over {describe_step(kept.step_s)} is not known at the start of "
            "that time. Remove step_minutes; control.minutes gives longer commands.",
            "published",
        )
    message = (
        f"Averaged {{n}} price(s) of {describe_step(given.step_s)} over steps of "
        f"{describe_step(kept.step_s)}, which hides what a battery could earn within a step. "
        "A lower `step_minutes` keeps them."
    )
    log.add("prices_averaged", np.count_nonzero(changed), message)


def _factor(name: str, spec: SeriesSpec, values: Floats, index: pd.DatetimeIndex) -> float:
    """What `scale`, `yearly_kwh` and `daily_kwh` multiply the values by."""
    if spec.yearly_kwh is None and spec.daily_kwh is None:
        return spec.scale
    key = "daily_kwh" if spec.yearly_kwh is None else "yearly_kwh"
    if not is_flow(name) or name == "battery":
        raise SeriesError(f"{name} has no energy to scale. Use `scale`.", key)
    if not (mean_kw := float(pd.Series(values).mean())) > 0:
        raise SeriesError("the series has no energy in this period to scale. Remove the key.", key)
    days = 1.0 if spec.yearly_kwh is None else 365 + float(np.mean(index.is_leap_year))
    wanted_kw = (spec.yearly_kwh or spec.daily_kwh or 0.0) / (24 * days)
    return spec.scale * wanted_kw / mean_kw


def _log_missing_forecasts(values: pd.Series, step_s: int, log: RepairLog) -> None:
    missing = values.isna()
    message = (
        f"No forecast for {{n}} interval(s) of {describe_step(step_s)}, {missing.mean():.0%} of "
        "the period. Controllers do without it there: a forecast's gaps are never filled."
    )
    log.add("no_forecast", missing.sum(), message, doubtful=missing.mean() > 0.1)


def _log_gaps(values: pd.Series, step_s: int, log: RepairLog) -> None:
    starts, lengths = runs(np.isnan(values.to_numpy()))
    if len(starts):
        longest = int(lengths.argmax())
        hours = round(lengths[longest] * step_s / HOUR_S, 1)
        message = (
            f"No value in {{n}} interval(s). The longest gap lasts "
            f"{hours:,g} h from {values.index[starts[longest]]:%Y-%m-%d %H:%M}. "
            "Weeks with a gap are left out: raise `interpolate_hours` to fill them, or set "
            "`missing: zero` if no value means no flow."
        )
        log.add("gaps", int(lengths.sum()), message, doubtful=True)


def _trimmed(
    frame: pd.DataFrame, measured: dict[str, Measured], logs: dict[str, RepairLog]
) -> pd.DataFrame:
    """Without the ends that exports pad with blanks, or that part of a typical year leaves bare."""
    typical = [name for name, one in measured.items() if one.typical]
    names = typical or [name for name in measured if name in POWER_SERIES] or list(measured)
    known = np.flatnonzero(frame[names].notna().any(axis=1))
    if not len(known):
        return frame
    trimmed = frame.iloc[known[0] : known[-1] + 1]
    for name in set(names) - set(typical):
        message = "Left out {n} empty interval(s) at the start or the end."
        logs[name].add("cut", len(frame) - len(trimmed), message)
    return trimmed
