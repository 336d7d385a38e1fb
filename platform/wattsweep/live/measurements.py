"""From a site's sensors to what a policy is given: its history, its SoC and the month's peaks."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from wattsweep.live.config import DriveConfig, Sensors
from wattsweep.live.entities import FaultError, States, statistics
from wattsweep.live.home_assistant import HomeAssistant
from wattsweep_envs.billing.demand import DemandCharge
from wattsweep_envs.support.errors import InputError

MINUTE = pd.Timedelta(minutes=1)
_PERIOD_MINUTES = {"hour": 60, "5minute": 5}
"""Coarse first, so that finer rows replace them. Only hourly rows are kept beyond ten days."""


def read_soc(sensors: Sensors, states: States) -> float:
    entity = states[sensors.soc]
    if not -5 <= entity.number <= 105:
        raise FaultError(f"{entity.id} is {entity.state}%")
    return entity.number / 100


def present_kw(sensors: Sensors, states: States) -> dict[str, float]:
    entities = {s.entity_id: states[s.entity_id] for part in sensors.powers.values() for s in part}
    return _flows(sensors, {name: e.number * e.kw_per_unit for name, e in entities.items()})


def _flows[Power: (float, pd.Series)](
    sensors: Sensors, by_entity: Mapping[str, Power]
) -> dict[str, Power]:
    """The measured flows, and the load or the grid's flow where the others imply it."""
    kw: dict[str, Power] = {
        name: sum(sensor.scale * by_entity[sensor.entity_id] for sensor in part)
        for name, part in sensors.powers.items()
    }
    generated = kw.get("pv", 0.0) + kw.get("wind", 0.0)
    if {"grid", "battery"} <= kw.keys():
        kw.setdefault("load", kw["grid"] + generated - kw["battery"])
    if {"load", "battery"} <= kw.keys():
        kw.setdefault("grid", kw["load"] - generated + kw["battery"])
    return kw


def has_load(measurements: Sequence[str]) -> bool:
    return not set(measurements) <= {"pv", "wind"}


def check_sensors(sensors: Sensors, measurements: Sequence[str], *, needs_peaks: bool) -> None:
    """Refuse sensors from which a policy's inputs cannot be worked out."""
    known = _flows(sensors, {s.entity_id: 0.0 for part in sensors.powers.values() for s in part})
    if "load" not in known and has_load(measurements):
        raise InputError("sensors has no load. Add it, or both grid and battery.")
    for name in {"pv", "wind"}.intersection(measurements).difference(known):
        raise InputError(f"the policy was trained with {name}. Add sensors.{name}.")
    if "grid_export" in measurements and not sensors.powers.keys() & {"pv", "wind", "grid"}:
        raise InputError("the policy's site exports. Add sensors.pv, or grid and battery.")
    if needs_peaks and "grid" not in known:
        raise InputError("the month's peak is measured at the meter. Add sensors.grid.")


def check_freshness(
    server: HomeAssistant, config: DriveConfig, states: States, now: pd.Timestamp
) -> None:
    """Generation and the SoC rest for hours, so the newest of the other sensors decides."""
    sensors = config.sensors
    entities = [states[s.entity_id] for s in (*sensors.load, *sensors.grid, *sensors.battery)]
    names = " or ".join(entity.id for entity in entities)
    if now - max(pd.Timestamp(e.last_changed) for e in entities) > config.frozen_minutes * MINUTE:
        raise FaultError(f"{names} has not changed for {config.frozen_minutes:g} minutes")
    oldest = now - config.stale_minutes * MINUTE
    if max(pd.Timestamp(entity.last_reported) for entity in entities) < oldest:
        # A state's cached time misses the reports of an unchanged value. A template has them.
        times = ", ".join(f"as_timestamp(states['{e.id}'].last_reported)" for e in entities)
        if float(server.render(f"{{{{ [{times}] | max }}}}")) < oldest.timestamp():
            raise FaultError(f"{names} has not reported for {config.stale_minutes:g} minutes")


def recorded_kw(
    server: HomeAssistant, sensors: Sensors, since: pd.Timestamp, until: pd.Timestamp
) -> pd.DataFrame:
    """Each flow in each minute, from the finest statistics that cover it, or else NaN."""
    minutes = pd.date_range(since, until, freq=MINUTE, inclusive="left")
    ids = list({s.entity_id: None for part in sensors.powers.values() for s in part})
    by_entity = {name: pd.Series(np.nan, minutes) for name in ids}
    for period, length in _PERIOD_MINUTES.items():
        starts = minutes.tz_convert("UTC").floor(length * MINUTE)
        for name, means in statistics(server, ids, starts[0], period, "mean").items():
            finer = means.reindex(starts).set_axis(minutes)
            by_entity[name] = finer.fillna(by_entity[name])
    return pd.DataFrame(_flows(sensors, by_entity))


def as_history(
    recorded: pd.DataFrame,
    present: Mapping[str, float],
    measurements: Sequence[str],
    step_minutes: int,
) -> pd.DataFrame:
    """The policy's columns over the whole intervals that end where `recorded` does."""
    recorded = recorded.iloc[len(recorded) % step_minutes :]
    means = recorded.resample(step_minutes * MINUTE, origin="start").mean()
    last = recorded.iloc[-step_minutes:]
    # The newest row of statistics may be a few seconds late, which is no reason to drop the rest.
    if last.iloc[: max(1, step_minutes - _PERIOD_MINUTES["5minute"])].isna().any(axis=None):
        means.iloc[-1] = pd.Series(present)[means.columns]
    if "grid_import" not in measurements:
        return means[list(measurements)].clip(lower=0)
    if {"grid", "battery"} <= set(means):
        net_kw = means["grid"] - means["battery"]
    else:
        net_kw = means["load"] - means.get("pv", 0.0) - means.get("wind", 0.0)
    return pd.DataFrame({"grid_import": net_kw, "grid_export": -net_kw}).clip(lower=0)


def daily_peaks_kw(grid_kw: pd.Series, charge: DemandCharge, step_minutes: int) -> dict[str, float]:
    """By date. `grid_kw` has a row a minute, from a midnight on the meter's clock."""
    length = charge.window_minutes(step_minutes)
    # A window that is under way counts with its energy so far, as it does in training.
    windows_kw = grid_kw.clip(lower=0).resample(length * MINUTE, origin="start").sum() / length
    counted_kw = windows_kw[charge.applies(windows_kw.index)]
    peaks_kw = counted_kw.groupby(counted_kw.index.strftime("%Y-%m-%d")).max()
    return {str(day): float(peak_kw) for day, peak_kw in peaks_kw.items()}
