"""What a running site reports, made fit for a policy, or refused by the name of the argument."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wattsweep_envs.billing.demand import DemandCharge
from wattsweep_envs.series.common.publication import (
    FORECASTS,
    START,
    epoch_s,
    forecast_name,
    run_columns,
)
from wattsweep_envs.support.arrays import Floats
from wattsweep_envs.support.errors import InputError, suggest
from wattsweep_envs.views.forecasts import known_mean

MEASUREMENTS = ("load", "pv", "wind")
GRID_FLOWS = ("grid_import", "grid_export")
BATTERY = "battery"
ISSUED = "issued"

SOC_SLACK = 0.05
"""A battery's own estimate of its charge can pass 0 or 1 by a little."""
_HOUR_S = 3600

type Series = pd.Series | pd.DataFrame | Mapping[str, pd.Series]
"""One series, or several by name."""
Peaks = float | Sequence[float | Sequence[float]]
"""For each demand charge, the month's peak so far or its daily peaks."""


def read_soc(soc: Any) -> float:
    try:
        value = float(soc)
    except TypeError, ValueError:
        value = math.nan
    if not -SOC_SLACK <= value <= 1 + SOC_SLACK:
        hint = f" For {value:g}%, pass {value / 100:g}." if 1 < value <= 105 else ""
        raise InputError(f"soc = {soc!r} should be a fraction from 0 to 1.{hint}")
    return min(max(value, 0.0), 1.0)


def read_peaks(peaks: Any, charges: Sequence[DemandCharge], most_kw: float = math.inf) -> Floats:
    """For each charge, the import that costs nothing more today."""
    if peaks is None or not charges:
        return np.array([charge.free_import_kw(0.0) for charge in charges])
    each = list(peaks) if isinstance(peaks, list | tuple | np.ndarray | pd.Series) else [peaks]
    if len(charges) == 1 and charges[0].highest_days > 1 and len(each) != 1:
        each = [each]  # the only charge's daily peaks
    if len(each) != len(charges):
        labels = "; ".join(charge.label for charge in charges)
        raise InputError(
            f"peaks has {len(each)} value(s), but the tariff has {len(charges)} demand charge(s): "
            f"{labels}. Give one for each, in that order, with 0 where there is no peak yet."
        )
    free_kw = []
    for charge, given in zip(charges, each, strict=True):
        peak_kw = as_numbers(pd.Series(np.ravel(given), dtype=object)).to_numpy()
        if not ((peak_kw >= 0) & (peak_kw <= most_kw)).all():
            raise InputError(f"peaks holds {given!r}. Give kW, with 0 where there is no peak yet.")
        free_kw.append(charge.free_import_kw(peak_kw.tolist() if np.ndim(given) else peak_kw[0]))
    return np.array(free_kw)


def on_site_clock(data: Any, name: str, timezone: str, *, may_repeat: bool = False) -> Any:
    """A table or series in order of time, with one row for each."""
    index = getattr(data, "index", None)
    if (
        isinstance(index, pd.Index)
        and index.dtype == object
        and all(getattr(t, "tzinfo", None) for t in index)
    ):
        # Times on both sides of a clock change, each with its own offset.
        data = data.set_axis(index := pd.to_datetime(index, utc=True))
    if (
        not isinstance(index, pd.DatetimeIndex)
        or index.tz is None
        or not len(index)
        or index.hasnans
    ):
        raise InputError(f"{name} needs at least one row and a DatetimeIndex with a time zone.")
    if index.has_duplicates and not may_repeat:
        raise InputError(f"{name} has two rows for {index[index.duplicated()][0]}. Keep one.")
    return data.tz_convert(timezone).sort_index(kind="stable")


def as_numbers(values: pd.Series) -> pd.Series:
    """NaN for whatever is no finite number, such as "unavailable"."""
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    return numbers.where(np.isfinite(numbers))


def read_history(
    history: pd.DataFrame, needed: Sequence[str], step_minutes: int, hours: float
) -> pd.DataFrame:
    """Load, pv and wind over the last `hours`, from a history that is on the site's clock."""
    if not isinstance(history, pd.DataFrame) or history.columns.has_duplicates:
        raise InputError(
            f"history should be a DataFrame with one column each for {_listed(needed)}."
        )
    is_metered = GRID_FLOWS[0] in needed
    known = (*GRID_FLOWS, BATTERY) if is_metered else MEASUREMENTS
    for column in history:
        if column not in (*MEASUREMENTS, *GRID_FLOWS, BATTERY):
            raise InputError(f"history has an unknown column {column!r}. {suggest(column, known)}")
    for column in needed:
        if column not in history:
            raise InputError(
                f"history has no column {column!r}. Add it, in kW: this policy was trained on "
                f"{_listed(needed)}."
            )
    now, step = history.index[-1], pd.Timedelta(minutes=step_minutes)
    if ((now - history.index) % step != pd.Timedelta(0)).any():
        raise _wrong_step(step_minutes)
    recent = history[now - pd.Timedelta(hours=hours) - step :].reindex(
        columns=known, fill_value=0.0
    )
    kw = {column: as_numbers(recent[column]) for column in known}
    for column, values in kw.items():
        if math.isnan(values.iloc[-1]):
            raise InputError(
                f"history[{column!r}] is {recent[column].iloc[-1]} at {now}. "
                "Give a number in the last row."
            )
    if is_metered:
        return _without_battery(*kw.values())
    return pd.DataFrame(kw)


def refuse_coarser_rows(history: pd.DataFrame, step_minutes: int) -> None:
    """Hourly means are not quarter hours with gaps between them."""
    if len(history) > 3 and history.index.diff()[1:].min() > pd.Timedelta(minutes=step_minutes):
        raise _wrong_step(step_minutes)


def _wrong_step(step_minutes: int) -> InputError:
    return InputError(
        f"history should have a row every {step_minutes} minutes, the step that the policy was "
        "trained at. Resample it."
    )


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])) or "what is measured"


def _without_battery(bought: pd.Series, sold: pd.Series, battery: pd.Series) -> pd.DataFrame:
    """The import and export that there would have been, which training took for load and pv."""
    both_ways = np.minimum(bought, sold).clip(lower=0)
    net = bought - sold - battery
    return pd.DataFrame(
        {"load": net.clip(lower=0) + both_ways, "pv": (-net).clip(lower=0) + both_ways, "wind": 0.0}
    )


def read_prices(
    spot: Series | None,
    names: Sequence[str],
    times: pd.DatetimeIndex,
    step_minutes: int,
    rules: Mapping[str, str] | None = None,
) -> dict[str, Floats]:
    """Each price series that the tariff follows, as means over the intervals at `times`.

    Of a price that `rules` publish at its start, only the first in an interval is known.
    """
    return {
        name: interval_means(values, times, 1 if (rules or {}).get(name) == START else step_minutes)
        for name, values in prices_by_name(spot, names, str(times.tz)).items()
    }


def prices_by_name(
    spot: Series | None, names: Sequence[str], timezone: str
) -> dict[str, pd.Series]:
    if isinstance(spot, pd.Series) and len(names) == 1:
        spot = {names[0]: spot}
    if not isinstance(spot, pd.DataFrame | Mapping) or any(name not in spot for name in names):
        form = "" if len(names) == 1 else f", as a DataFrame with the columns {_listed(names)}"
        raise InputError(
            f"this policy's tariff follows the price series {_listed(names)}. "
            f"Pass spot, per kWh{form}."
        )
    series = {name: on_site_clock(spot[name], "spot", timezone) for name in names}
    if isinstance(spot, pd.DataFrame) and len(names) > 1:
        # Columns with different steps share one index, so a blank there is not a gap.
        series = {name: values.dropna() for name, values in series.items()}
    return series


def read_forecasts(
    forecasts: Series | None,
    times: pd.DatetimeIndex,
    step_minutes: int,
    now: pd.Timestamp,
    prices: Sequence[str] = (),
) -> dict[str, Floats]:
    """The latest forecast of each series that was issued by `now`, by the series' name.

    `prices` names the price series, which may have forecasts too.
    """
    if forecasts is None or not len(forecasts):
        return {}
    if isinstance(forecasts, pd.Series):
        forecasts = forecasts.to_frame()
    if not isinstance(forecasts, pd.DataFrame | Mapping):
        raise InputError("forecasts should be a DataFrame with a column such as pv_forecast.")
    read, known = {}, [*FORECASTS, *map(forecast_name, prices)]
    for name in (name for name in forecasts if name != ISSUED):
        if name not in known:
            raise InputError(f"forecasts has an unknown column {name!r}. {suggest(name, known)}")
        values = forecasts[name]
        if ISSUED in forecasts:
            issued = pd.to_datetime(forecasts[ISSUED], utc=True, errors="coerce").to_numpy()
            order = np.argsort(issued, kind="stable")
            values = values.iloc[order[issued[order] <= now]].dropna()
        if len(values):
            values = on_site_clock(
                values, "forecasts", str(times.tz), may_repeat=ISSUED in forecasts
            )
            latest = values[~values.index.duplicated(keep="last")]
            read[name] = interval_means(latest, times, step_minutes)
    return read


def as_already_issued(
    forecasts: Mapping[str, Floats], rules: Mapping[str, str]
) -> dict[str, float]:
    """Columns which say that forecasts without a rule of publication are known now."""
    return {run_columns(name, 0)[1]: -math.inf for name in forecasts if name not in rules}


def interval_means(values: pd.Series, times: pd.DatetimeIndex, step_minutes: int) -> Floats:
    """From rows whose step may change, such as hours today and quarter hours tomorrow."""
    if values.empty:
        return np.full(len(times), np.nan)
    starts_s = epoch_s(values.index)
    ends_s = starts_s + _lengths_s(starts_s, 60 * step_minutes)
    minutes_s = epoch_s(times)[:, None] + 60 * np.arange(step_minutes)
    row = np.searchsorted(starts_s, minutes_s, side="right") - 1
    held = np.where(
        (row >= 0) & (minutes_s < ends_s[row]), as_numbers(values).to_numpy()[row], np.nan
    )
    return np.where(row[:, 0] == row[:, -1], held[:, 0], known_mean(held, axis=1))


def _lengths_s(starts_s: Floats, alone_s: float) -> Floats:
    """A row lasts until the next, unless that distance stands out from its neighbours as a gap."""
    if len(starts_s) == 1:
        return np.array([alone_s])
    distances_s = np.diff(starts_s)
    before_s, after_s = (
        np.append(distances_s[0], distances_s),
        np.append(distances_s, distances_s[-1]),
    )
    is_step = after_s == np.append(after_s[1:], np.nan)
    lengths_s = np.where(is_step, after_s, np.minimum(before_s, after_s))
    return np.asarray(np.minimum(lengths_s, max(_HOUR_S, distances_s.min())))
