"""A policy behind one table, which is how a model server asks.

A request has a row for each interval. Each row with a `soc` is answered. Rows without measurements
give coming prices and forecasts.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wattsweep_agents.deployment.deployed import DeployedPolicy, InverterCommand
from wattsweep_agents.deployment.live_inputs import BATTERY, GRID_FLOWS, MEASUREMENTS
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.scenarios.scenario import Site
from wattsweep_envs.support.errors import InputError

_HAS_OFFSET = r"\d:\d\d(?::[\d.]+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$"
_MEASURED = (*MEASUREMENTS, *GRID_FLOWS, BATTERY)


@dataclass(frozen=True)
class RequestForm:
    """The columns of a bundle's requests and answers. Making one loads no policy."""

    manifest: Mapping[str, Any]

    @cached_property
    def site(self) -> Site:
        return Site.model_validate(self.manifest["site"])

    @property
    def is_metered(self) -> bool:
        return GRID_FLOWS[0] in self.manifest["measurements"]

    @property
    def needed(self) -> list[str]:
        """Beside `time`. A meter's flows may also come as load and pv, so neither is required."""
        measured = [] if self.is_metered else self.manifest["measurements"]
        return [*measured, "soc", *self.site.tariff.price_series]

    @property
    def optional(self) -> list[str]:
        measured = _MEASURED if self.is_metered else MEASUREMENTS
        peaks = [name for names in self.peak_columns for name in names]
        others = [*measured, *self.manifest.get("forecasts", ()), *peaks]
        return [name for name in others if name not in self.needed]

    @property
    def peak_columns(self) -> list[list[str]]:
        """For each demand charge: its peak so far, or one column for each of its highest days."""
        return [
            [f"peak_{number}_day_{day + 1}" for day in range(charge.highest_days)]
            if charge.highest_days > 1
            else [f"peak_{number}"]
            for number, charge in enumerate(self.site.tariff.demand, start=1)
        ]

    @property
    def answers(self) -> dict[str, type]:
        answers: dict[str, type] = {"time": str, "power_kw": float}
        if self.site.operation(self.manifest["step_minutes"]).takes_commands:
            is_number = {
                field.name: field.name in Command._fields for field in fields(InverterCommand)
            }
            answers |= {name: float if numeric else str for name, numeric in is_number.items()}
        return answers

    def example(self) -> pd.DataFrame:
        """Made-up values, since a registry may be read by people who should not see the meter's."""
        site, usual = self.site, self.manifest.get("usual", {})
        start = pd.Timestamp("2025-06-02 17:00", tz=site.timezone)
        times = pd.date_range(start, periods=4, freq=f"{self.manifest['step_minutes']}min")
        drawn_kw = usual.get("load", site.battery.power_kw) * np.array([0.5, 0.75, 1.0, np.nan])
        columns = {
            "time": [time.isoformat() for time in times],
            **{
                name: drawn_kw / (1 + 3 * i) for i, name in enumerate(self.manifest["measurements"])
            },
            "soc": [np.nan, np.nan, 0.5, np.nan],
            **{name: usual.get(name, 0.1) for name in site.tariff.price_series},
        }
        return pd.DataFrame(columns)


def answer(policy: DeployedPolicy, request: pd.DataFrame) -> pd.DataFrame:
    """A row for each that has a `soc`, in order of time."""
    form = RequestForm(policy.manifest)
    names, prices, peak_columns = form.answers, form.site.tariff.price_series, form.peak_columns
    table = request.set_index(_instants(request["time"])).sort_index()
    asked = table[table["soc"].notna()]
    if asked.empty:
        raise InputError("no row has a soc. Give one in each row that should be answered.")
    measured = table.filter(_MEASURED).dropna(axis="columns", how="all")
    is_measured = measured.notna().any(axis="columns")
    spot = {name: table[name].dropna() for name in prices if name in table} or None
    forecasts = table.filter(policy.manifest.get("forecasts", ()))
    step, answers = pd.Timedelta(minutes=policy.step_minutes), []
    for now, row in asked.iterrows():
        record = {"time": row["time"], "power_kw": math.nan}
        # A row that has only a soc is the interval to come, and its history ends before it.
        last = now if is_measured[now] or "mode" not in names else now - step
        history = measured[is_measured & (measured.index < last)]
        history = pd.concat([history, measured[measured.index == last]])
        if last != now and not policy.measurements:
            history = pd.DataFrame(index=[last])
        elif last != now and not is_measured.get(last, False):
            raise InputError(f"the row before {row['time']} is missing. Give its measurements.")
        if last == now:
            given = None if "mode" in names else forecasts
            record["power_kw"] = policy.act(history, row["soc"], spot, forecasts=given)
        if "mode" in names:
            peaks = [row.reindex(columns).fillna(0.0).tolist() for columns in peak_columns]
            command = policy.command(history, row["soc"], spot, peaks=peaks, forecasts=forecasts)
            record |= command.to_dict()
        answers.append(record)
    return pd.DataFrame(answers).astype({n: kind for n, kind in names.items() if kind is float})


def _instants(times: pd.Series) -> pd.DatetimeIndex:
    """Times travel as text, because MLflow's own type for them drops the offset."""
    instants = pd.to_datetime(times, format="ISO8601", utc=True, errors="coerce")
    is_bad = instants.isna() | ~times.astype(str).str.contains(_HAS_OFFSET, na=False)
    if is_bad.any():
        raise InputError(
            f"time = {times[is_bad].iloc[0]!r} should be ISO 8601 with an offset, "
            "such as 2025-06-02T18:00:00+02:00."
        )
    if instants.duplicated().any():
        raise InputError(
            f"two rows have the time {times[instants.duplicated()].iloc[0]}. Keep one."
        )
    return pd.DatetimeIndex(instants)
