"""Which columns are counters, and the unit of those that state none."""

import math
import re
from collections import defaultdict

import numpy as np

from wattsweep.data.choosing.tracks import Track
from wattsweep.data.columns import vocabulary as says
from wattsweep.data.columns.naming import title_unit
from wattsweep.data.columns.roles import words_of
from wattsweep.data.columns.survey import Channel
from wattsweep_envs.series.common.findings import RepairLog, SeriesError, quoted
from wattsweep_envs.series.common.trace import DAY_S, HOUR_S
from wattsweep_envs.series.common.units import Unit, find_unit
from wattsweep_envs.series.metered.counters import is_counter
from wattsweep_envs.support.arrays import Floats

_UNITS = [unit for name in ("kWh", "kW", "Wh", "W", "MWh", "MW") if (unit := find_unit(name))]
_HOME_KW = 0.7
"""The mean flow of the likeliest site. Larger sites are far more common than smaller ones."""
_WOBBLE_S = 3 * HOUR_S
"""A computed counter steps back now and then, but has gained again after this long."""


def settle_units(tracks: list[Track]) -> None:
    """Give each track of power or energy its `cumulative` and, where it must, its `unit`."""
    counters = {track for track in tracks if _is_counter(track.channel)}
    with_counters = {track.survey for track in counters}
    pools: dict[object, list[Track]] = defaultdict(list)
    for track in tracks:
        channel, unit = track.channel, track.channel.unit
        # Beside a counter, a column that hardly moves and never falls is another one.
        rests = channel.never_falls and track.survey in with_counters
        if track in counters or (rests and _named_quantity(track) != "power"):
            track.entry.keys["cumulative"] = True
        if unit is None:
            # Like columns share a unit, which the largest of them shows best.
            pools[_is_cumulative(track), _named_quantity(track), channel.step_s].append(track)
        elif unit.quantity == "power" and _is_cumulative(track):
            why = f"The file says {unit.name}, but the values only rise, as a counter's do."
            track.entry.guess("unit", f"{unit.name}h", why)
    if pools:
        stated_kw = {t: _mean_kw(t, unit) for t in tracks if (unit := t.channel.unit)}
        for pool in pools.values():
            _guess_units(pool, stated_kw)


def _is_cumulative(track: Track) -> bool:
    return bool(track.entry.keys.get("cumulative"))


def _is_counter(channel: Channel) -> bool:
    """Whether it only rises, but for small steps back and for resets at one time of day."""
    times_s, values = channel.times_s, channel.values
    if channel.low < 0 or times_s[-1] - times_s[0] < 4 * _WOBBLE_S:
        return False
    resets, gains = _gains(values)
    hours = (times_s[1:][resets] // HOUR_S % 24).astype(int)
    by_hour = np.bincount(hours, minlength=24)
    # The hour moves by one when clocks change, and an inverter starts its day when it wakes.
    in_one_hour = (by_hour + np.roll(by_hour, 1) + np.roll(by_hour, 2)).max() >= 0.8 * len(hours)
    days = (times_s[-1] - times_s[0]) / DAY_S
    if len(hours) <= 2 or (in_one_hour and len(hours) <= days + 1):
        total = np.append(0, gains.cumsum())
        later = np.searchsorted(times_s, times_s + _WOBBLE_S).clip(max=len(total) - 1)
        moves = total[later] - total
        rising = np.count_nonzero(gains > 0) >= max(6, 4 * len(hours))
        if rising and -moves[moves < 0].sum() < 0.02 * moves[moves > 0].sum():
            return True
    try:
        return is_counter(values, RepairLog())  # it knows of readings that jump away and back
    except SeriesError:
        return True


def _gains(readings: Floats) -> tuple[np.ndarray, Floats]:
    """Where a counter starts again, and what it gains from each reading to the next."""
    resets = readings[1:] < 0.2 * readings[:-1]
    return resets, np.where(resets, 0, np.diff(readings))


def _named_quantity(track: Track) -> str | None:
    channel = track.channel
    if channel.unit:
        return channel.unit.quantity
    for text in (*channel.where.values(), channel.column, *channel.subjects):
        words = words_of(text)
        # The last word says most: `power_meter_energy` is energy, and `energy_meter_power` power.
        places = {
            quantity: max((found.start() for found in said.finditer(words)), default=-1)
            for quantity, said in (("power", says.POWER), ("energy", says.ENERGY))
        }
        if max(places.values()) >= 0:
            return max(places, key=places.__getitem__)
    return None


def _mean_kw(track: Track, unit: Unit) -> float:
    channel = track.channel
    if _is_cumulative(track):
        hours = max(channel.times_s[-1] - channel.times_s[0], 1) / HOUR_S
        gains = _gains(channel.values[channel.values > 0])[1]
        return unit.factor * float(gains.sum() / hours)
    per_hour = HOUR_S / channel.step_s if unit.quantity == "energy" else 1
    sizes = np.abs(channel.values[~np.isin(channel.values, (-999, -9999, -99999))])  # missing
    return unit.factor * float(sizes.sum()) / max(1, len(sizes)) * per_hour


def _guess_units(pool: list[Track], stated_kw: dict[Track, float]) -> None:
    """`stated_kw` holds the mean of each track whose file states its unit."""
    size = {track: _mean_kw(track, _UNITS[0]) for track in pool}
    pool = sorted(pool, key=lambda track: -size[track])
    largest = pool[0]
    # A thousandth of the largest is no flow of the same site, but one in another unit.
    small = [track for track in pool if 0 < size[track] < size[largest] / 300]
    points = {unit: _points(largest, unit, stated_kw) for unit in _UNITS}
    best, *others = sorted(points, key=lambda unit: -points[unit])
    if small and best.factor < 1 and any(not _is_whole_numbers(track) for track in small):
        _guess_units(small, stated_kw)
        pool = [track for track in pool if track not in small]
    rivals = [best, *(unit for unit in others[:2] if points[unit] > points[best] - 5)]
    for track in pool:
        days = {unit.name: f"{24 * _mean_kw(track, unit):,.1f} kWh" for unit in rivals}
        # In hourly rows, kW and kWh come to the same.
        different = [name for name in days if days[name] != days[best.name]]
        if best == title_unit(track.survey) and not different:
            track.entry.keys["unit"] = best.name
            continue
        sizes = "".join(f", and {name} {days[name]}" for name in different)
        why = (
            f"The unit of {quoted(track.channel.label)} is not stated. "
            f"{best.name} makes it {days[best.name]} a day{sizes}."
        )
        track.entry.guess("unit", best.name, why, *different)


def _is_whole_numbers(track: Track) -> bool:
    return not (track.channel.values % 1).any()


def _points(track: Track, unit: Unit, stated_kw: dict[Track, float]) -> float:
    """The evidence for a unit, from names, the size that it gives, and the other columns."""
    if _is_cumulative(track) and unit.quantity == "power":
        return -math.inf
    texts = [track.survey.path.stem, *track.channel.subjects]
    points = 6.0 * (unit == title_unit(track.survey)) + 3.0 * (unit in map(find_unit, texts))
    points += 3 * (unit.quantity == _named_quantity(track))
    points += 4 * (unit.quantity == _quantity_by_pace(track.channel))
    points -= 3 * (unit.factor > 1)
    # Meters count kWh, and loggers watts; whole numbers are rarely thousands of either.
    points += {"kWh": 1.0, "W": 0.4}.get(unit.name, 0)
    points += 1.5 * ((unit.factor < 1) == _is_whole_numbers(track))
    if not (mean_kw := _mean_kw(track, unit)) > 0:
        return points
    largest_kw = max(stated_kw.values(), default=0)
    decades = math.log10(mean_kw / (largest_kw or _HOME_KW))
    points -= 3 * abs(decades) if largest_kw else 1.3 * decades if decades > 0 else -3 * decades
    is_sensor = any(re.match(r"sensor\.", text) for text in texts)
    same_file = {other.channel.unit for other in stated_kw if other.survey is track.survey}
    return points + 2 * (unit in same_file and not is_sensor)


def _quantity_by_pace(channel: Channel) -> str | None:
    """Where the step changes, a power keeps its level and an energy does not."""
    gaps_s, sizes = np.diff(channel.times_s), np.abs(channel.values[:-1])
    steps_s, counts = np.unique(gaps_s, return_counts=True)
    if len(gaps_s) < 24:
        return None
    if counts.max() < 0.3 * len(gaps_s):
        return "power"  # only readings of a moment come at irregular times
    usual = np.argsort(-counts)[:2]
    fine_s, coarse_s = steps_s[usual].min(), steps_s[usual].max()
    steady = np.append(False, gaps_s[1:] == gaps_s[:-1])
    fine, coarse = sizes[steady & (gaps_s == fine_s)], sizes[steady & (gaps_s == coarse_s)]
    if not 0 < 3 * fine_s <= coarse_s or min(len(fine), len(coarse)) < 20 or not fine.any():
        return None
    return "energy" if coarse.mean() / fine.mean() > math.sqrt(coarse_s / fine_s) else "power"
