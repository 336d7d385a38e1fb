"""Which columns are the market price and the grid's emissions, and in which unit."""

import math
import re
from datetime import tzinfo

import numpy as np

from wattsweep.data.choosing.entry import Entry
from wattsweep.data.choosing.timing import guess_labels
from wattsweep.data.choosing.tracks import SurveyReader, Track, place_of
from wattsweep.data.columns import vocabulary as says
from wattsweep.data.columns.naming import title_unit
from wattsweep.data.columns.places import country_of, currency_of, market_zone
from wattsweep.data.columns.roles import words_of
from wattsweep.data.columns.zone_guess import changes_explained
from wattsweep_envs.series.common.findings import SeriesError, quoted
from wattsweep_envs.series.common.trace import DAY_S
from wattsweep_envs.series.common.units import parse_unit
from wattsweep_envs.series.common.zones import find_zone, offset_at
from wattsweep_envs.series.plausibility import USUAL_PRICES

_NATURE = re.compile(f"{says.SOLAR.pattern}|{says.WIND.pattern}")


def choose_rates(
    tracks: list[Track], energies: list[Track], reader: SurveyReader
) -> tuple[dict[str, tuple[Track, Entry]], dict[Track, str]]:
    """The series that are given for a kWh, and why each other such track is left out."""
    left_out = {t: "money, since it follows the energy" for t in tracks if _is_cost(t, energies)}
    left_out |= {t: "it covers another period" for t in tracks if _is_apart(t, energies)}
    candidates: dict[str, list[tuple[Track, Entry]]] = {}
    for track in sorted(tracks, key=lambda track: -_points(track, reader.zone)):
        if track in left_out:
            continue
        series = str(track.meaning.role)
        if track.channel.unit is None:
            _guess_unit(track, reader.zone)
        if not any(other.survey is track.survey for other in energies):
            _guess_clock(track, reader.zone)
        try:
            track.entry.absorb(guess_labels(track, series, reader))
            reader.try_out(track, series)
        except SeriesError as error:
            left_out[track] = str(error)
            continue
        name = "export_price" if series == "spot" and _is_for_export(track) else series
        track.entry.channel = track.channel
        candidates.setdefault(name, []).append((track, track.entry.with_keys(place_of([track]))))

    for name, ((track, entry), *others) in candidates.items():
        left_out |= {other: f"another candidate for {name}" for other, _ in others}
        if others:
            key = "where" if track.channel.where else "column"
            changes = (
                {k: value for k, value in other.keys.items() if entry.keys.get(k) != value}
                for _, other in others[:3]
            )
            entry.mark(key, f"There are {len(others) + 1} such columns.", *changes)
        if max(track.meaning.points.values()) < 4:
            entry.mark("file", f"Taken as {name} from the title or the name of the file alone.")
    return {name: found[0] for name, found in candidates.items()}, left_out


def market_volumes(rates: list[Track], energies: list[Track]) -> dict[Track, str]:
    """The flows of the files in which a price stands beside a whole region's demand or trade."""
    priced = {track.survey for track in rates}
    markets = {t.survey for t in energies if t.survey in priced and _is_regional(t)}
    return {
        track: "a whole market's, by its size and the price beside it"
        for track in energies
        # A region's sun and wind can stand in for a site's, once they are scaled.
        if track.survey in markets and not _NATURE.search(words_of(track.channel.label))
    }


def _is_regional(track: Track) -> bool:
    """Hundreds of MW. Without a unit they could be a home's watts, but those are far less even."""
    channel, values = track.channel, track.channel.values
    if channel.never_falls:  # a site's counter reaches such sizes too
        return False
    if channel.unit:
        return channel.unit.factor > 1 and channel.unit.factor * float(values.mean()) > 1e5
    jolts = np.abs(np.diff(values, 2))
    is_even = len(jolts) > 24 and jolts.mean() < 0.1 * values.mean()
    least = 3000 if track.meaning.role == "load" else 500  # a factory's kW are even too
    return bool(is_even and values.mean() > least)


def _guess_clock(track: Track, zone: tzinfo) -> None:
    """Wholesale prices come on their market's clock, which need not be the site's."""
    unit = track.channel.unit or parse_unit(track.entry.keys["unit"])
    market, stamps = market_zone(zone), track.survey.records.axis.stamps
    if not (market and unit and unit.name.endswith("/MWh")) or track.survey.states_zone:
        return
    days_s = range(int(track.span_s[0]), int(track.span_s[1]) + 1, DAY_S)
    offsets_s = {(offset_at(zone, s), offset_at(find_zone(market), s)) for s in days_s}
    if all(own == other for own, other in offsets_s) or changes_explained(stamps, (str(zone),))[0]:
        return
    # Australia's operator is the usual source there. In Europe, local sites republish the prices.
    zones = (market, str(zone)) if country_of(zone) == "AU" else (str(zone), market)
    if zones[0] == market or len(offsets_s) == 1:
        why = f"The file does not show its clock, and the market publishes in {market}."
        track.entry.guess("timezone", zones[0], why, zones[1])


def _is_for_export(track: Track) -> bool:
    return bool(says.EXPORT.search(words_of(track.channel.label)))


def _points(track: Track, zone: tzinfo) -> float:
    """A bidding area is named after its country, as SE3 is."""
    words, channel = words_of(track.channel.label), track.channel
    is_at_home = (country_of(zone) or "").lower() in words.split()
    is_second_best = any(said.search(words) for said in says.SECOND_BEST.values())
    points = max(track.meaning.points.values()) + 2 * is_at_home - 3 * is_second_best
    return points + 0.5 * ("spot" in words) - 3 * (channel.low == channel.high)


def _is_apart(track: Track, energies: list[Track]) -> bool:
    dated = [other.span_s for other in energies if other.survey.records.axis.stamps.has_year]
    first_s, last_s = track.span_s
    return bool(dated) and not any(start_s < last_s and first_s < end_s for start_s, end_s in dated)


def _is_cost(track: Track, energies: list[Track]) -> bool:
    """Many a `Price` beside a consumption is what that consumption cost."""
    values = track.channel.values
    return track.channel.unit is None and any(
        other.survey is track.survey
        and len(other.channel.values) == len(values)
        and values.std() * other.channel.values.std() > 0
        and np.corrcoef(values, other.channel.values)[0, 1] > 0.8
        for other in energies
    )


def _guess_unit(track: Track, zone: tzinfo) -> None:
    """The title's unit, or else the one that makes the values most usual."""
    typical = float(np.median(np.abs(track.channel.values))) or 1.0
    is_price = track.meaning.role == "spot"
    stated = title_unit(track.survey)
    if stated and stated.quantity == ("price" if is_price else "co2"):
        track.entry.keys["unit"] = stated.name
        return
    words = words_of(track.channel.label).upper().split()
    named = next((code for code in USUAL_PRICES if code in words), None)
    money = named or currency_of(zone)
    usual = {"g/kWh": 0.25, "kg/kWh": 0.25}
    if is_price:
        cents = {"GBP": "p", "SEK": "öre", "NOK": "øre", "DKK": "øre"}.get(money, "ct")
        usual = dict.fromkeys((f"{money}/kWh", f"{cents}/kWh", f"{money}/MWh"), USUAL_PRICES[money])
        if not named and str(zone).startswith("Europe/"):
            usual.setdefault("EUR/MWh", USUAL_PRICES["EUR"])  # as the exchanges publish them
    sizes = {name: typical * unit.factor for name in usual if (unit := parse_unit(name))}
    best, *others = sorted(sizes, key=lambda name: abs(math.log(sizes[name] / usual[name])))
    rivals = [name for name in others if 1 / 30 < sizes[name] / usual[name] < 30][:2]
    why = (
        f"The unit of {quoted(track.channel.label)} is not stated. "
        f"{best} makes it about {sizes[best]:.2g} a kWh, which is the most usual."
    )
    track.entry.guess("unit", best, why, *rivals)
