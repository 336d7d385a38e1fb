"""From the channels of some files to the series of a scenario, with an account of every one."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo

from wattsweep.data.choosing.entry import Entry, Keys
from wattsweep.data.choosing.evidence import Reading, Together, Use, may_be_load
from wattsweep.data.choosing.flows import MeteredFlow, read_flows
from wattsweep.data.choosing.prices import choose_rates, market_volumes
from wattsweep.data.choosing.readings import Weighed, close_rivals, rank_readings
from wattsweep.data.choosing.shapes import DayShape, are_alike
from wattsweep.data.choosing.sums import differences, with_sums
from wattsweep.data.choosing.tracks import SurveyReader, Track, find_tracks
from wattsweep.data.columns.roles import RATE_SERIES, Meaning
from wattsweep.data.columns.survey import Channel, Survey
from wattsweep.data.columns.zone_guess import title_zone
from wattsweep_envs.series.common.findings import listed, quoted
from wattsweep_envs.series.common.spec import BATTERY_SERIES
from wattsweep_envs.series.common.zones import winter_offset
from wattsweep_envs.support.errors import InputError

__all__ = ["ChosenSeries", "Entry", "assign", "choose_series"]

_MAX_TRACKS = 60
"""More than any one site's export has. Beyond it, those with telling names go first."""
_PLAIN_NAME_POINTS = 2.25


@dataclass
class ChosenSeries:
    series: dict[str, Entry] = field(default_factory=dict)
    uses: dict[Channel, str] = field(default_factory=dict)
    """For every channel, the series that it went into, or why it was left out."""
    flows: dict[str, MeteredFlow] = field(default_factory=dict)

    @property
    def demand(self) -> Entry | None:
        """The series that tells what the site uses."""
        return self.series.get("load", self.series.get("grid_import"))

    def leave_out(self, reasons: dict[Track, str]) -> None:
        for track, reason in reasons.items():
            self.uses |= {channel: f"left out: {reason}" for _, channel in track.parts}

    def use(self, name: str, tracks: tuple[Track, ...]) -> None:
        use = f"part of {name}" if len(tracks) > 1 else name
        for channel in (channel for track in tracks for _, channel in track.parts):
            self.uses[channel] = f"{self.uses[channel]}, {use}" if channel in self.uses else use


def assign(surveys: list[Survey]) -> dict[str, Entry]:
    """The series that the files of `surveys` seem to hold, taking their clock as the site's."""
    return choose_series(surveys, UTC).series


def choose_series(surveys: list[Survey], zone: tzinfo) -> ChosenSeries:
    """The best reading of the files in `surveys`, at a site whose clock is `zone`."""
    tracks, unusable = find_tracks(surveys)
    for track in tracks:
        _guess_file_keys(track, zone)
    assignment = ChosenSeries(
        uses={channel: f"left out: {why}" for channel, why in unusable.items()}
    )
    reader = SurveyReader(surveys, zone)

    ranked = sorted(tracks, key=lambda track: not track.meaning.points)
    surplus = dict.fromkeys(ranked[_MAX_TRACKS:], f"only {_MAX_TRACKS} columns are weighed")
    assignment.leave_out(surplus)
    tracks = [track for track in tracks if track not in surplus]
    energies = [track for track in tracks if track.meaning.role not in RATE_SERIES]
    priced = [track for track in tracks if track not in energies]
    volumes = market_volumes(priced, energies)
    energies = [track for track in energies if track not in volumes]
    rates, left_out = choose_rates(priced, energies, reader)
    flows, unreadable = read_flows(energies, reader)
    assignment.leave_out(volumes | left_out | unreadable)
    for name, (track, entry) in rates.items():
        if name == "export_price":
            why = "The time on the day before at which a day's prices are known."
            entry.guess("published", "13:00", why, "live")
        assignment.series[name] = entry
        assignment.use(name, (track,))
    if flows:
        _choose_flows(with_sums(_doubting_shared_names(flows)), assignment)
    for track, why in unreadable.items():
        if assignment.demand is None:
            raise InputError(why)  # it may be the load
        if track.meaning.role not in (None, *assignment.series):
            assignment.demand.mark(
                "file", f"{quoted(track.channel.label)} could not be read: {why}"
            )
    return assignment


def _guess_file_keys(track: Track, zone: tzinfo) -> None:
    surveys = [survey for survey, _ in track.parts]
    guesses = {key: guess for one in reversed(surveys) for key, guess in one.guesses.items()}
    for key, (value, question) in guesses.items():
        track.entry.guess(key, value, question)
    encodings = {survey.records.table.encoding for survey in surveys}
    if len(encodings) == 1 and (encoding := encodings.pop()):
        why = "The file is not Unicode, so this is a guess. Do the names above read right?"
        track.entry.guess("encoding", encoding, why)
    # Many a title calls local time by its offset in winter, as in `(UTC+01:00) Berlin`.
    stated, year = title_zone(track.survey), datetime.fromtimestamp(track.span_s[0], UTC).year
    if stated and winter_offset(stated, year) != winter_offset(zone, year):
        why = "A line above the table gives this clock."
        track.entry.guess("timezone", str(stated), why, str(zone))


def _doubting_shared_names(flows: list[MeteredFlow]) -> list[MeteredFlow]:
    """Some suppliers head the file of exports `Consumption`, just like that of imports."""
    by_night = {flow.label for flow in flows if flow.shape is DayShape.NIGHTS_TOO}
    return [
        replace(flow, meaning=Meaning())
        if flow.shape is DayShape.SUN and flow.label in by_night and flow.meaning.role == "load"
        else flow
        for flow in flows
    ]


def _choose_flows(flows: list[MeteredFlow], assignment: ChosenSeries) -> None:
    repeated = {track: why for net, why in differences(flows).items() for track in net.tracks}
    assignment.leave_out(repeated)
    flows = [flow for flow in flows if repeated.keys().isdisjoint(flow.tracks)]
    together = Together(flows)
    ranked = rank_readings(flows, together)
    best = ranked[0] if ranked else Weighed({}, 0, {})
    rates = {name: entry.keys for name, entry in assignment.series.items()}
    entries = {name: use.flow.entry(use.sign) for name, use in best.needed.items()}

    def as_series(reading: Reading) -> Keys:
        keys = {name: use.flow.entry(use.sign).keys for name, use in reading.items()}
        return {"series": keys | rates}

    for name, use in best.needed.items():
        assignment.use(name, use.flow.tracks)
        assignment.flows[name] = use.flow
        if why := _weak_name(use):
            entries[name].mark("file", why)
    if best.remark:
        changed = (name for name in entries if name not in best.reading)
        entries[next(changed, next(iter(entries)))].mark("file", best.remark)
    for rival in close_rivals(ranked, together):
        name, key, why = _difference(best.needed, rival.needed)
        if not rival.needed.keys() & {"load", "grid_import"}:
            why += " It would then need a load from elsewhere."
        changes = _changed_keys(best.needed, rival.needed) or as_series(rival.needed)
        entries[name].mark(key, why, changes)
    assignment.series |= entries

    used = {track for use in best.needed.values() for track in use.flow.tracks}
    for flow in flows:
        unused = [t for t in flow.tracks if t not in used and t.channel not in assignment.uses]
        assignment.leave_out(dict.fromkeys(unused, _why_not(flow, best)))
        is_missed = (
            unused and flow.meaning.role in BATTERY_SERIES and flow.shape is not DayShape.EMPTY
        )
        if is_missed and "load" not in entries and not entries.keys() & BATTERY_SERIES and entries:
            why = f"{quoted(flow.label)} tells of a battery, whose flow is still in this series."
            next(iter(entries.values())).mark("file", why)
    if not entries.keys() & {"load", "grid_import"} and any(map(may_be_load, flows)):
        for entry in entries.values():
            entry.mark("file", "No column was taken as the load. Is one of them the load?")


def _weak_name(use: Use) -> str | None:
    """Why a flow is this series, if its own name does not say so."""
    flow, meaning = use.flow, use.flow.meaning
    if meaning.caveat:
        return f"{quoted(flow.label)} seems to be {meaning.caveat}, but the files have no better."
    kin = {"grid_import": "grid_export", "battery": "battery_charge"} if flow.is_signed else {}
    if (
        max(meaning.points.get(n, 0) for n in (use.series, kin.get(use.series, "")))
        >= _PLAIN_NAME_POINTS
    ):
        return None
    shape = "flows both ways" if flow.is_signed else flow.shape.value
    why = f"No name says that this is {use.series}. It {shape}."
    if use.series == "load":
        why += " If the meter sees only the grid, call it grid_import."
    return why


def _changed_keys(best: Reading, rival: Reading) -> Keys | None:
    """The keys to rewrite, if the rival differs in one series and drops none of its keys."""
    changed = [name for name in best if best[name] != rival.get(name)]
    if best.keys() != rival.keys() or len(changed) != 1:
        return None
    old, new = (r[changed[0]].flow.entry(r[changed[0]].sign).keys for r in (best, rival))
    new = {"scale": 1, **new} if "scale" in old else new
    if old.keys() - new.keys():
        return None
    return {key: value for key, value in new.items() if old.get(key) != value}


def _difference(best: Reading, rival: Reading) -> tuple[str, str, str]:
    """The series and the key at which a rival reading differs, and a sentence on it."""
    name = next((name for name in best if best[name] != rival.get(name)), next(iter(best)))
    new = [use for series, use in rival.items() if best.get(series) != use]
    if name in rival and rival[name].flow is best[name].flow and rival[name] != best[name]:
        positive = "charging" if name == "battery" else "import"
        return name, "scale", f"Positive must be {positive}, and the sign may be the other way."
    labels = {use.flow: use.flow.label for use in (*best.values(), *new)}
    if len(set(labels.values())) < len(labels):  # only their files tell them apart
        labels = {flow: flow.survey.name for flow in labels}
    claims = [f"{use.series} could be {listed(labels[use.flow].split(' + '), 4)}" for use in new]
    why = f"{'; '.join(claims)}." if claims else f"This may not be {name} at all."
    if name not in rival or rival[name] == best[name]:
        return name, "file", f"Another reading is close: {why}"
    old, other = best[name].flow.entry().keys, rival[name].flow.entry().keys
    key = next((key for key in ("column", "where") if old.get(key) != other.get(key)), "file")
    return name, key, f"Another reading is close: {why}"


def _why_not(flow: MeteredFlow, best: Weighed) -> str:
    for name, use in best.reading.items():
        if set(flow.tracks) <= set(use.flow.tracks):
            is_half = name in BATTERY_SERIES
            return f"{name}, which {'is of no use alone' if is_half else 'the site does not need'}"
    if flow.shape is DayShape.EMPTY:
        return "zero throughout"
    for name, use in best.reading.items():
        if are_alike(flow.hourly_kw, use.flow.hourly_kw):
            return f"the same as {name}"
    if flow.meaning.caveat:
        return flow.meaning.caveat
    if flow.tracks[0].channel.count < 0.1 * max(
        (use.flow.tracks[0].channel.count for use in best.needed.values()), default=0
    ):
        return "far fewer rows, such as sums of longer periods"
    role = flow.meaning.role
    if role in best.reading:
        return f"{quoted(best.reading[role].flow.label)} fits {role} better"
    if role in BATTERY_SERIES:
        return "a battery's flow, which needs both directions, and the load or the grid's flows"
    return "it fits no series that is still open"
