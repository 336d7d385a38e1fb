"""From the statistics behind the energy dashboard to a CSV file and a drafted scenario."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wattsweep.data.choosing.entry import Entry
from wattsweep.data.draft import Draft, complete_draft
from wattsweep.data.draft_text import save
from wattsweep.live.entities import statistics
from wattsweep.live.home_assistant import HomeAssistant, RefusedError
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_envs.scenarios.scenario_file import name_from_file
from wattsweep_envs.support.errors import InputError

_SERIES = {
    "grid": {"stat_energy_from": "grid_import", "stat_energy_to": "grid_export"},
    "solar": {"stat_energy_from": "pv"},
    "battery": {
        "stat_energy_from": "battery_discharge",
        "stat_energy_to": "battery_charge",
        "stat_energy_to_home": "battery_discharge",
        "stat_energy_to_grid": "battery_discharge",
        "stat_energy_from_solar": "battery_charge",
        "stat_energy_from_grid": "battery_charge",
    },
}
"""By the type of a dashboard's source: the series that each of its statistics adds to."""
_HOURS_ENERGY = {"unit": "kWh", "cumulative": False, "labels": "start"}
_BEFORE_ANY_STATISTICS = date(2012, 1, 1)
_HOUR = pd.Timedelta(hours=1)
_LONGEST_SPREAD_HOURS = 3
_FALSE_JUMP = 10
"""An hour of this many times the usual high comes from a counter that touched zero."""
_POSSIBLE_AT_HOME_KW = 30
"""No hour up to this is a false jump. A car can take 22 kW in a home that seldom needs 1 kW."""
_NEXT_TO_NOTHING = 0.05
"""A gap with this share of the usual high in it is an inverter that slept through the night."""


def pull_scenario(url: str, to: Path, start: date | None, policy: Path | None) -> Draft:
    """Write the scenario `to`, and its data beside it. Neither may exist yet."""
    table = to.with_suffix(".csv")
    for path in (to, table):
        if path.exists() or not path.parent.is_dir() or to == table:
            raise InputError(f"--to {to}: {path} cannot be made. Name a new YAML file.")
    bundle = Bundle.read(policy) if policy else None
    with closing(HomeAssistant(url)) as server:
        home, sources = server.ask("get_config"), _sources(server)
        since = pd.Timestamp(start or _BEFORE_ANY_STATISTICS).tz_localize(
            home["time_zone"], ambiguous=True, nonexistent="shift_forward"
        )
        energy_kwh, notes = _hourly_energy_kwh(server, sources, since)
    local_kwh = energy_kwh.tz_convert(home["time_zone"]).rename_axis("time")
    local_kwh.round(6).add_suffix(" (kWh)").to_csv(table, lineterminator="\n")
    series = {
        name: Entry({"file": table, "column": f"{name} (kWh)", **_HOURS_ENERGY})
        for name in energy_kwh
    }
    settings = Entry({"name": name_from_file(to), "timezone": home["time_zone"]})
    settings.keys |= _site_keys(bundle) if bundle else {}
    draft = complete_draft(Draft([], series, settings, notes=notes))
    if bundle is None:
        _add_what_the_dashboard_knows(settings, sources, home["currency"])
    for name in bundle.site.tariff.price_series if bundle else ():
        settings.mark("tariff", f"Add a file of past prices as series.{name}.")
    save(draft, to)
    return draft


def _sources(server: HomeAssistant) -> list[dict[str, Any]]:
    """Older versions list a grid's meters under `flow_from` and `flow_to`."""
    try:
        listed = server.ask("energy/get_prefs")["energy_sources"]
    except RefusedError as error:
        if error.code not in ("not_found", "unknown_command"):
            raise
        listed = []
    sources = []
    for source in listed:
        flows = source.get("flow_from", []) + [
            {key.replace("_price", "_price_export"): value for key, value in flow.items()}
            for flow in source.get("flow_to", ())
        ]
        sources += [{"type": "grid", **flow} for flow in flows] or [source]
    if "grid_import" not in dict(_statistic_ids(sources)):
        raise InputError(
            "the energy dashboard has no grid consumption. Add it in Home Assistant under "
            "Settings, Dashboards, Energy."
        )
    return sources


def _statistic_ids(sources: list[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    for source in sources:
        for key, series in _SERIES.get(source["type"], {}).items():
            if source.get(key):
                yield series, source[key]


def _hourly_energy_kwh(
    server: HomeAssistant, sources: list[dict[str, Any]], since: pd.Timestamp
) -> tuple[pd.DataFrame, list[str]]:
    pairs = list(dict.fromkeys(_statistic_ids(sources)))
    changes = statistics(server, [name for _, name in pairs], since - _HOUR, "hour", "change")
    parts, notes = defaultdict(list), []
    for series, name in pairs:
        if len(changes[name]) < 2:
            raise InputError(
                f"{name} has no statistics since {since:%Y-%m-%d}. Give an earlier --start, wait "
                "some hours, or take it off the energy dashboard."
            )
        hourly_kwh = screened_kwh(changes[name])
        parts[series].append(hourly_kwh)
        unknown = int(hourly_kwh.isna().sum())
        left_out = f", less {unknown} missing or impossible hours" if unknown else ""
        notes.append(f"{series} counts {name}{left_out}.")
    frame = pd.DataFrame({series: _added(meters) for series, meters in parts.items()})
    return frame.asfreq(_HOUR), notes


def _added(meters: list[pd.Series]) -> pd.Series:
    """A meter counts nothing before its first hour or after its last, as when it is replaced."""
    hours = pd.concat(meters, axis=1, sort=True).index
    return pd.concat([m.reindex(hours, fill_value=0.0) for m in meters], axis=1).sum(
        axis=1, skipna=False
    )


def screened_kwh(changes_kwh: pd.Series) -> pd.Series:
    """A counter's energy in each hour, with NaN where that is not known.

    The first change is the counter's whole sum, and the one after a gap holds all of the gap.
    """
    hours = (changes_kwh.index.diff()[1:] / _HOUR).to_numpy()
    kwh = changes_kwh.iloc[1:]
    rate_kw = kwh / hours
    positive_kw = rate_kw[rate_kw > 0]
    usual_high_kw = positive_kw.quantile(0.9, "lower") if len(positive_kw) else np.inf
    is_possible = rate_kw.between(0, max(_FALSE_JUMP * usual_high_kw, _POSSIBLE_AT_HOME_KW))
    is_spread = (hours <= _LONGEST_SPREAD_HOURS + 1) | (kwh < _NEXT_TO_NOTHING * usual_high_kw)
    every_hour = pd.date_range(changes_kwh.index[0] + _HOUR, changes_kwh.index[-1], freq=_HOUR)
    return rate_kw.where(is_possible & is_spread).reindex(every_hour, method="bfill")


def _site_keys(bundle: Bundle) -> dict[str, Any]:
    keys = bundle.site.model_dump(mode="json", exclude_defaults=True, exclude={"name", "timezone"})
    if "control" in keys:  # the statistics are hourly
        keys["control"].pop("minutes", None)
    return keys


def _add_what_the_dashboard_knows(
    settings: Entry, sources: list[dict[str, Any]], currency: str
) -> None:
    def given(key: str) -> list[float]:
        return [source[key] for source in sources if source.get(key) is not None]

    tariff = settings.keys["tariff"]
    tariff["currency"] = currency
    if len(set(buy := given("number_energy_price"))) == 1:
        sell = given("number_energy_price_export") or [0.0]
        tariff |= {"buy": buy[0], "sell": sell[0]}
        settings.doubts["tariff"] = "The dashboard's prices. Add any time bands and other charges."
    if capacity_kwh := sum(given("capacity")):
        settings.keys["battery"] = {"capacity_kwh": capacity_kwh, "power_kw": capacity_kwh / 2}
        settings.doubts["battery"] = "The capacity is the dashboard's. Put in the power."
