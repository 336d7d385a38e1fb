"""A scenario that runs, drafted from the user's files. Every guess in it is marked."""

from dataclasses import dataclass, field
from pathlib import Path

from wattsweep.data.choosing.assignment import ChosenSeries, choose_series
from wattsweep.data.choosing.entry import Entry, Keys
from wattsweep.data.columns.survey import Channel, Survey
from wattsweep.data.columns.zone_guess import guess_zone
from wattsweep.data.present_battery import present_battery
from wattsweep.data.review import correct, mark_doubts
from wattsweep.data.sources import Sources, open_sources
from wattsweep_envs.billing.tariff import Tariff
from wattsweep_envs.plant.control import Control
from wattsweep_envs.scenarios.scenario import Scenario, ScenarioSpec, Site
from wattsweep_envs.scenarios.scenario_file import name_from_file
from wattsweep_envs.scenarios.splits import SplitSpec, split_blocks
from wattsweep_envs.series import SERIES_NAMES, AlignedSeries, SeriesSpec, load_series
from wattsweep_envs.series.common.spec import POWER_SERIES
from wattsweep_envs.series.common.zones import find_zone
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate

_SOURCE = "the drafted scenario"
_SPLITS: tuple[Keys, ...] = ({}, {"block_days": 1}, {"kind": "in-sample", "block_days": 1})
_HOUSEHOLD_KWH_A_YEAR = 4000


@dataclass
class Draft:
    surveys: list[Survey]
    series: dict[str, Entry]
    settings: Entry
    """The scenario's other keys."""
    totals_kwh: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    uses: dict[Channel, str] = field(default_factory=dict)
    """For every channel of the surveys, the series that it went into, or why it was left out."""
    other_files: dict[str, str] = field(default_factory=dict)
    """The same for the files that have no survey, by name."""


def draft_scenario(paths: list[Path], timezone: str | None = None) -> Draft:
    sources = open_sources(paths)
    settings = Entry({"name": name_from_file(paths[0])})
    if timezone is None:
        timezone, why = guess_zone(sources.surveys)
        settings.doubts["timezone"] = f"{why} Tariffs follow this clock."
    try:
        zone = find_zone(timezone)
    except InputError as error:
        raise InputError(f"--timezone {timezone}: {error}") from None
    settings.keys["timezone"] = str(zone)

    assignment = choose_series(sources.surveys, zone)
    correct(assignment, zone)
    other_files = _add_other_files(assignment, sources)
    if not assignment.series:
        found = "; ".join(f"{c.label}, {use}" for c, use in assignment.uses.items())
        raise InputError(
            f"{paths[0]}: no column looks like power, energy or a price"
            f"{f' (it has {found[:300]})' if found else ''}. Is it the right file?"
        )
    if assignment.demand is None:
        _add_standard_load(assignment)
    order = dict.fromkeys((*SERIES_NAMES, *assignment.series))
    entries = {name: assignment.series[name] for name in order if name in assignment.series}
    return complete_draft(
        Draft(sources.surveys, entries, settings, uses=assignment.uses, other_files=other_files)
    )


def complete_draft(draft: Draft) -> Draft:
    """Read the draft's series, and add its totals, a split and any equipment that it lacks."""
    entries, settings = draft.series, draft.settings
    series = _read(entries, settings.keys["timezone"])
    mark_doubts(entries, series)
    draft.totals_kwh = {n: series.total_kwh(n) for n in series.frame if n in POWER_SERIES}
    draft.totals_kwh.pop("battery", None)  # both ways; the note on it gives each
    draft.notes += _repair_notes(series)
    if "battery" not in settings.keys:
        _add_equipment(settings, series)
    tariff = validate(Tariff, settings.keys["tariff"], _SOURCE)
    if not set(tariff.price_series) <= set(series.frame):
        return draft  # it cannot be billed until the user adds its prices
    if battery := present_battery(series, tariff):
        draft.notes.append(f"{battery} `data check` gives the saving at your own tariff.")
    _add_split(draft, series)
    return draft


def _add_other_files(assignment: ChosenSeries, sources: Sources) -> dict[str, str]:
    """Take PV from a weather file, and say what became of each file that is no table."""
    series = assignment.series
    uses = {}
    for name, error in sources.unreadable.items():
        if assignment.demand is None:
            raise error  # it may hold the load
        assignment.demand.mark("file", f"{name} could not be read, and may hold more of the site.")
        uses[name] = f"left out: {error}"
    for path in sources.weather:
        if series.keys() & {"pv", "grid_export"}:
            uses[path.name] = "left out: weather, and the site has its generation already"
            continue
        if "grid_import" in series and not assignment.flows["grid_import"].is_signed:
            series["load"] = series.pop("grid_import")  # the PV is only planned
        doubt = {"peak_kw": "An example: put in the size of your array."}
        series["pv"] = Entry({"weather": path, "peak_kw": 5}, doubt)
        uses[path.name] = "weather, used for pv"
    return uses


def _add_standard_load(assignment: ChosenSeries) -> None:
    mean_kw = sum(float(flow.hourly_kw.fillna(0).mean()) for flow in assignment.flows.values())
    profile = {"profile": "h0", "yearly_kwh": _round(8760 * abs(mean_kw)) or _HOUSEHOLD_KWH_A_YEAR}
    why = "The files have no load, so this is a standard household. Put in your own."
    assignment.series["load"] = Entry(profile, {"profile": why})
    for entry in assignment.series.values():
        for other in (keys for marked in entry.alternatives.values() for keys in marked):
            if "series" in other and not other["series"].keys() & {"load", "grid_import"}:
                other["series"]["load"] = profile


def _read(entries: dict[str, Entry], timezone: str) -> AlignedSeries:
    specs = {name: validate(SeriesSpec, entry.keys, name) for name, entry in entries.items()}
    return load_series(specs, timezone, source=_SOURCE)


def _repair_notes(series: AlignedSeries) -> list[str]:
    """A repair that several series of one file share is said once."""
    names: dict[str, list[str]] = {}
    for repair in series.repairs:
        names.setdefault(repair.message, []).append(repair.series)
    return [f"{', '.join(sharing)}: {message}" for message, sharing in names.items()]


def _add_equipment(settings: Entry, series: AlignedSeries) -> None:
    site = series.site_frame()
    capacity_kwh = _round(12 * float(site["load"].mean())) or 10
    settings.keys["battery"] = {"capacity_kwh": capacity_kwh, "power_kw": _round(capacity_kwh / 2)}
    settings.keys["battery"]["standby_w"] = 15
    settings.doubts["battery"] = (
        "An example that holds half a day's load, with a usual standby_w. Put in your own."
    )
    prices: Keys
    if "spot" in site:
        adder = _round(float(site["spot"].abs().mean()))
        prices = {"buy": {"series": "spot", "add": adder}, "sell": {"series": "spot"}}
    else:
        night = {"hours": "23:00-07:00", "price": 0.15}
        prices = {"buy": {"default": 0.3, "bands": [night]}, "sell": 0.07}
    if "export_price" in series.frame:
        prices["sell"] = {"series": "export_price"}
    settings.keys["tariff"] = {"currency": series.currency or "EUR", **prices}
    settings.doubts["tariff"] = "Example prices for a kWh. Put in your own."
    settings.keys["control"] = {}
    settings.remarks["control"] = (
        "Scores the battery as it would be installed: a command every "
        f"{Control().interval_minutes(series.step_minutes)} minutes, decided ahead."
    )


def _add_split(draft: Draft, series: AlignedSeries) -> None:
    """The usual split if the data is long enough for it, or else the best that it allows."""
    site = {key: value for key, value in draft.settings.keys.items() if key in Site.model_fields}
    spec = validate(ScenarioSpec, site, _SOURCE)
    timeline = Scenario.from_frame(spec, series.site_frame(), series.step_minutes).timeline
    for split in _SPLITS:
        if all(split_blocks(timeline, SplitSpec(**split)).blocks.values()):
            if split:
                draft.settings.keys["split"] = split
                draft.settings.doubts["split"] = (
                    "There are fewer than five whole weeks without a gap, so results are rough."
                )
            return
    draft.notes.append("There is no whole day without a gap, which is too little for a sweep.")


def _round(value: float) -> float:
    """To two significant digits, and as an integer where it is one."""
    rounded = float(f"{value:.2g}")
    return int(rounded) if rounded.is_integer() else rounded
