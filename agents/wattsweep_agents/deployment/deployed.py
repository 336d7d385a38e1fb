"""An exported policy at work: from raw recent measurements to a command, or to kW."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wattsweep_agents.deployment import live_inputs
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_agents.deployment.live_inputs import GRID_FLOWS, MEASUREMENTS, Peaks, Series
from wattsweep_envs.plant.commands import MODES, Command, Mode, mode_index
from wattsweep_envs.plant.inverter import carry_out
from wattsweep_envs.plant.physics import Interval, Plant
from wattsweep_envs.plant.sending import as_sent
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.series.common.publication import LIVE, START, forecast_name
from wattsweep_envs.simulation.operation import command_table
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.jit import interpreted

__all__ = ["MEASUREMENTS", "DeployedPolicy", "InverterCommand", "load_policy"]

_LONGEST_DAY_HOURS = 25
_FINEST_INTERPRETED_MINUTES = 10
"""A few days of finer rows are too many for plain Python."""
_WRONG_UNIT_FACTOR = 200
"""Values this many times the usual are watts for kilowatts, or a price per MWh."""


@dataclass(frozen=True)
class InverterCommand:
    """What the inverter should do for one control interval. Levels are SoCs, from 0 to 1."""

    start: pd.Timestamp
    """When it begins, on the site's clock."""
    until: pd.Timestamp
    """After this, the inverter should fall back to self-use."""
    reserve: float
    """Cover the load from the battery only down to this SoC."""
    store_to: float
    """Store surplus only up to this SoC."""
    charge_to: float
    """Below this SoC, charge at `rate_kw`, from the grid if need be."""
    export_to: float
    """Above this SoC, discharge at `rate_kw`, selling what is not used."""
    rate_kw: float
    """The power of those two."""
    import_cap_kw: float | None
    """Hold the import to this, by charging less or by discharging past `reserve`."""
    mode: Mode
    """The same as a mode, at the SoC that was given."""
    export_cap_kw: float | None = None
    """Hold the export to this, by discharging less and then by curtailing. None is no cap."""
    shave_to: float = 0.0
    """Discharge for the import cap only down to this SoC."""

    def to_dict(self) -> dict[str, Any]:
        """The fields in a form for JSON, with times in ISO 8601."""
        return asdict(self) | {"start": self.start.isoformat(), "until": self.until.isoformat()}


class DeployedPolicy:
    """A loaded bundle, as `load_policy` returns it. It is stateless: each call stands alone.

    Args:
        bundle: The bundle's contents.

    Attributes:
        step_minutes: The length of a row of `history`, and of a command.
        history_hours: How much history gives the very answers that were scored.
        measurements: The columns that `history` needs.
        manifest: The bundle's `policy.json`.
    """

    def __init__(self, bundle: Bundle) -> None:
        self._bundle = bundle
        self._plant = bundle.site.plant(bundle.step_minutes)
        self._installed = self._plant._replace(takes_commands=True)
        self._step = pd.Timedelta(minutes=bundle.step_minutes)
        self.manifest = bundle.manifest
        self.step_minutes = bundle.step_minutes
        self.history_hours = bundle.policy.history_hours
        self.measurements = tuple(bundle.manifest["measurements"])

    def command(
        self,
        history: pd.DataFrame | None,
        soc: float,
        spot: Series | None = None,
        *,
        peaks: Peaks | None = None,
        forecasts: Series | None = None,
    ) -> InverterCommand:
        """The command for the interval that follows the last row of `history`.

        Args:
            history: Mean kW in the columns that `measurements` names, with a row for each control
                interval that is over. The index holds the start of each, with a time zone. Rows
                before the last may be missing or hold text such as "unavailable". Where nothing
                is measured and the price is published at its start, None asks for the interval of
                the last price in `spot`.
            soc: The battery's charge now, as a fraction of its capacity.
            spot: For a tariff that follows a price series, the prices per kWh that are known, at
                any step, from the start of `history` or of yesterday, whichever is earlier. For
                several series, a column for each.
            peaks: For each of the tariff's demand charges, the month's peak so far in kW. For one
                on the highest days, each day's peak. Without it, the month
                counts as new.
            forecasts: Columns such as `pv_forecast`, in kW, or `spot_forecast`, per kWh. One that
                is missing is done without.
        """
        self._check_optional(spot, peaks)
        history = self._before_last_price(spot) if history is None else history
        history = live_inputs.on_site_clock(history, "history", self._bundle.site.timezone)
        frame = self._measured(history, self.measurements)
        live_inputs.refuse_coarser_rows(history, self.step_minutes)
        soc, start = self._within_battery(soc), frame.index[-1] + self._step
        timeline = self._timeline(frame, start, spot, forecasts, decides_ahead=True)
        self._refuse_wrong_units(timeline)
        command = self._command(timeline.lagged, self._installed, start, soc, peaks)
        with interpreted():
            mode = MODES[round(mode_index(self._plant, command, soc))]
        fields: dict[str, Any] = {
            name: float(value) if math.isfinite(value) else None
            for name, value in command._asdict().items()
        }
        return InverterCommand(start=start, until=start + self._step, mode=mode, **fields)

    def act(
        self,
        history: pd.DataFrame,
        soc: float,
        spot: Series | None = None,
        *,
        forecasts: Series | None = None,
    ) -> float:
        """The battery's power in the last row of `history`, in kW, positive when charging.

        This needs that interval's own means, so it suits a simulation; a real battery needs
        `command`. The arguments are those of `command`, with `soc` at the start of the last row.
        The answer is within the battery's and the grid's limits.
        """
        soc, plant = self._within_battery(soc), self._plant
        history = live_inputs.on_site_clock(history, "history", self._bundle.site.timezone)
        needed = self.measurements
        if "load" in history:  # a meter's import and export may be given as load and pv
            renamed = dict(zip(GRID_FLOWS, MEASUREMENTS, strict=False))
            needed = tuple(renamed.get(name, name) for name in needed)
        frame = self._measured(history, needed)
        now = frame.index[-1]
        timeline = self._timeline(frame, now, spot, forecasts, decides_ahead=False)
        row = timeline.times.get_loc(now)
        interval = Interval(*timeline.intervals[row].tolist())
        is_lagged = self._bundle.site.operation(self.step_minutes).is_lagged
        command = self._command(timeline.lagged if is_lagged else timeline, plant, now, soc, None)
        with interpreted():
            return float(carry_out(plant, interval, soc, command).power_kw)

    def _before_last_price(self, spot: Series | None) -> pd.DataFrame:
        """A history without columns, which ends where the interval of the last price begins."""
        site = self._bundle.site
        if self.measurements or not self._real_time_prices:
            raise InputError(
                "history is None. Pass a DataFrame with a row for each interval that is over: "
                "its last row says which interval is commanded."
            )
        name = self._real_time_prices[0]
        prices = live_inputs.prices_by_name(spot, site.tariff.price_series, site.timezone)[name]
        last = prices.index[-1]
        start = last - (last.tz_localize(None) - last.tz_localize(None).floor(self._step))
        return pd.DataFrame(index=[start - self._step])

    @property
    def _real_time_prices(self) -> list[str]:
        rules = self._bundle.published
        return [name for name in self._bundle.site.tariff.price_series if rules.get(name) == START]

    def _check_optional(self, spot: object, peaks: object) -> None:
        if spot is not None and not isinstance(spot, pd.Series | pd.DataFrame | Mapping):
            raise InputError(
                "Pass spot as a Series of prices per kWh, and any peaks as peaks=[...]."
            )
        if peaks is None and self._bundle.policy.shaves_peaks:
            warnings.warn(
                "peaks is not given, so the policy takes the month as new and may defend a peak "
                "that is already paid for. Pass peaks=[...].",
                stacklevel=3,
            )

    def _command(
        self, observed: Timeline, plant: Plant, start: pd.Timestamp, soc: float, peaks: Peaks | None
    ) -> Command:
        policy, rows = self._bundle.policy, np.array([observed.times.get_loc(start)])
        most_kw = _WRONG_UNIT_FACTOR * self.manifest.get("usual", {}).get("load", 0.0) or math.inf
        free_kw = live_inputs.read_peaks(peaks, self._bundle.site.tariff.demand, most_kw)[None]
        with self._running():
            answer = policy.prepare(observed, plant)(rows, np.array([soc]), free_kw)
        command = Command(*command_table(observed, rows, answer)[0].tolist())
        with interpreted():
            return as_sent(policy.equipped(plant), command, soc, observed.sell[rows[0]])

    def _running(self) -> AbstractContextManager[None]:
        """Plain Python answers before Numba would have started, unless there is a plan to make."""
        is_heavy = self._bundle.policy.plans or self.step_minutes < _FINEST_INTERPRETED_MINUTES
        return nullcontext() if is_heavy else interpreted()

    def _within_battery(self, soc: float) -> float:
        return min(max(live_inputs.read_soc(soc), self._plant.soc_min), self._plant.soc_max)

    def _measured(self, history: pd.DataFrame, needed: Sequence[str]) -> pd.DataFrame:
        return live_inputs.read_history(history, needed, self.step_minutes, self.history_hours)

    def _timeline(
        self,
        frame: pd.DataFrame,
        now: pd.Timestamp,
        spot: Series | None,
        forecasts: Series | None,
        *,
        decides_ahead: bool,
    ) -> Timeline:
        """The measurements, with prices and forecasts from the day before them to tomorrow."""
        tariff, rules, minutes = self._bundle.site.tariff, self._bundle.published, self.step_minutes
        if tariff.price_series or forecasts is not None:
            a_day = math.ceil(_LONGEST_DAY_HOURS * 60 / minutes) * self._step
            first, prices = frame.index[0], tariff.price_series
            if self._real_time_prices or not self.measurements:
                # A trader looks back over its prices, however short the measured history is.
                first = min(first, now - math.ceil(60 * self.history_hours / minutes) * self._step)
            times = pd.date_range(first - a_day, now + 2 * a_day, freq=self._step)
            columns: dict[str, Any] = {}
            columns |= live_inputs.read_forecasts(forecasts, times, minutes, now, prices)
            columns |= live_inputs.as_already_issued(columns, rules)
            if prices:
                columns |= live_inputs.read_prices(spot, prices, times, minutes, rules)
            frame = frame.reindex(times).assign(**columns)
        timeline = Timeline.from_frame(frame, tariff, minutes, rules)
        for name in tariff.price_series:
            needed = now - self._step if decides_ahead and timeline.rule_of(name) == LIVE else now
            if math.isnan(frame[name][needed]):
                which = "" if name == "spot" else f" {name}"
                raise InputError(
                    f"spot has no{which} price for {needed}. Give the published prices."
                )
        return timeline

    def _refuse_wrong_units(self, timeline: Timeline) -> None:
        usual: Mapping[str, float] = self.manifest.get("usual", {})
        given = [("history", "load", timeline.load_kw + timeline.pv_kw)]
        given += [("spot", name, values) for name, values in timeline.price_series.items()]
        given += [
            (forecast_name(name), name, forecast.values)
            for name, forecast in timeline.price_forecasts.items()
            if np.isfinite(forecast.values).any()
        ]
        for argument, name, values in given:
            middle = float(np.nanmedian(np.abs(values)))
            if 0 < _WRONG_UNIT_FACTOR * usual.get(name, 0.0) < middle:
                unit = "in kW" if name == "load" else "per kWh"
                raise InputError(
                    f"{argument} has values near {middle:,.0f}, where training saw about "
                    f"{usual[name]:g}. Give them {unit}."
                )


def load_policy(directory: str | Path) -> DeployedPolicy:
    """Load a bundle. This imports neither Ray nor torch.

    Args:
        directory: A folder that `wattsweep export` wrote.
    """
    return DeployedPolicy(Bundle.read(Path(directory)))
