"""One reader for the many shapes in which integrations publish prices and forecasts."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from wattsweep.live.config import Feed
from wattsweep.live.entities import States
from wattsweep.live.home_assistant import HomeAssistant, RefusedError
from wattsweep.live.writes import filled
from wattsweep_agents.deployment.live_inputs import as_numbers
from wattsweep_envs.series.common.units import Unit, parse_unit
from wattsweep_envs.support.errors import InputError, suggest

_TIME_KEYS = ("start", "start_time", "time", "hour", "period_start", "from")
_VALUE_KEYS = ("value", "price", "value_inc_vat", "per_kwh", "pv_estimate")
_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")


def unit_of(feed: Feed, states: States, quantity: str) -> Unit:
    """`quantity` is `price` or `power`."""
    entity = states[feed.entity_id[0]] if feed.entity_id else None
    written = feed.unit or (entity and entity.unit) or ""
    unit = parse_unit(written)
    if unit is None or unit.quantity != quantity:
        example = "EUR/kWh, ct/kWh or EUR/MWh" if quantity == "price" else "W or kW"
        raise InputError(
            f"the {quantity} from {feed.action or feed.entity_id[0]} is in {written or 'no unit'}. "
            f"Give its unit, such as {example}, as `unit`."
        )
    return unit


def read_feed(
    server: HomeAssistant, feed: Feed, states: States, start: pd.Timestamp, quantity: str
) -> pd.Series:
    """Prices per kWh, or kW, by the start of each. `start` is that of the present interval."""
    if feed.entity_id and not feed.attributes:
        rows = [(start.isoformat(), states[feed.entity_id[0]].state)]
    else:
        sources = _attributes(feed, states) if feed.entity_id else _answers(server, feed, start)
        rows = [row for source in sources for row in _rows(source, feed.value)]
    if not rows:
        return pd.Series(index=pd.DatetimeIndex([], tz="UTC"), dtype=float)
    written, values = zip(*rows, strict=True)
    times = pd.to_datetime([_instant(time, start) for time in written], utc=True)
    # Some markets start each interval a second late.
    series = as_numbers(pd.Series(values, times.floor("min"), dtype=object)).dropna()
    by_time = series.groupby(level=0)
    if (by_time.nunique() > 1).any():
        raise InputError(
            f"{feed.action or feed.entity_id[0]} gives several values for one time. "
            "Choose one list with `path` or `attributes`."
        )
    return by_time.first() * unit_of(feed, states, quantity).factor


def _instant(written: str, start: pd.Timestamp) -> pd.Timestamp:
    time = pd.Timestamp(written)
    return time if time.tz else time.tz_localize(start.tz, True, "shift_forward")


def _attributes(feed: Feed, states: States) -> Iterator[Any]:
    for entity in (states[name] for name in feed.entity_id):
        if not entity.is_dead and entity.attributes.keys().isdisjoint(feed.attributes):
            name = feed.attributes[0]
            raise InputError(f"{entity.id} has no {name}. {suggest(name, entity.attributes)}")
        yield from (entity.attributes.get(name) for name in feed.attributes)


def _answers(server: HomeAssistant, feed: Feed, start: pd.Timestamp) -> Iterator[Any]:
    assert feed.action is not None
    for days in (0, -1, 1) if "{date}" in repr(feed.data) else (0,):
        date = start.date() + pd.Timedelta(days=days)
        try:
            answer = server.call(feed.action, filled(feed.data, {"date": str(date)}), answers=True)
        except RefusedError:
            if days == 0:
                raise
            continue  # tomorrow's are not out yet
        for key in feed.path:
            if days == 0 and key not in answer:
                raise InputError(f"{feed.action} gave no {key}. {suggest(key, map(str, answer))}")
            answer = answer.get(key, {})
        yield answer


def _rows(source: Any, value_key: str | None) -> Iterator[tuple[str, Any]]:
    """Every time with its value, from rows or from a mapping by time, however deep they lie."""
    if isinstance(source, list):
        for item in source:
            yield from _rows(item, value_key)
    elif isinstance(source, Mapping):
        time = next((source[k] for k in _TIME_KEYS if _TIME.match(str(source.get(k)))), None)
        if time is not None:
            key = value_key or next((key for key in _VALUE_KEYS if key in source), None)
            if key not in source:
                raise InputError(f"a feed's rows have {', '.join(source)}. Name one as `value`.")
            yield time, source[key]
            return
        for key, item in source.items():
            yield from [(key, item)] if _TIME.match(key) else _rows(item, value_key)
