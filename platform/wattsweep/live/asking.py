"""Gathering a policy's inputs from Home Assistant, and asking it for one command."""

import math
import sys

import pandas as pd

from wattsweep.live import measurements
from wattsweep.live.config import DriveConfig
from wattsweep.live.entities import FaultError, States
from wattsweep.live.feeds import read_feed
from wattsweep.live.home_assistant import HomeAssistant, RefusedError
from wattsweep.live.memory import Memory
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_agents.deployment.deployed import DeployedPolicy, InverterCommand
from wattsweep_envs.support.errors import InputError


class LivePolicy:
    """A bundle whose inputs come from Home Assistant."""

    def __init__(
        self, bundle: Bundle, server: HomeAssistant, config: DriveConfig, memory: Memory
    ) -> None:
        self._bundle, self._server, self._config, self._memory = bundle, server, config, memory
        self._policy = policy = DeployedPolicy(bundle)
        rows = math.ceil(60 * policy.history_hours / policy.step_minutes) + 2
        self._history = rows * policy.step_minutes * measurements.MINUTE
        self.has_load = measurements.has_load(policy.measurements)

    def command(self, start: pd.Timestamp, soc: float, states: States) -> InverterCommand:
        """The command for the interval that begins at `start`."""
        return self._policy.command(
            self._measured(start, states),
            soc,
            {name: self._prices(name, start, states) for name in self._config.prices} or None,
            peaks=self._peaks_kw(start) if self._bundle.policy.shaves_peaks else None,
            forecasts=self._forecasts(start, states) or None,
        )

    def _measured(self, start: pd.Timestamp, states: States) -> pd.DataFrame:
        policy, sensors = self._policy, self._config.sensors
        if not policy.measurements:
            return pd.DataFrame(index=[start - policy.step_minutes * measurements.MINUTE])
        recorded = measurements.recorded_kw(self._server, sensors, start - self._history, start)
        present = measurements.present_kw(sensors, states)
        return measurements.as_history(recorded, present, policy.measurements, policy.step_minutes)

    def _prices(self, name: str, start: pd.Timestamp, states: States) -> pd.Series:
        """Those that the feed has now, after those that it had before."""
        fresh = read_feed(self._server, self._config.prices[name], states, start, "price")
        oldest_s = (start - self._history - pd.Timedelta(days=2)).timestamp()
        known = self._memory.prices.get(name, {})
        known = known | {int(time.timestamp()): price for time, price in fresh.items()}
        known = self._memory.prices[name] = {s: known[s] for s in sorted(known) if s >= oldest_s}
        if not known:
            raise FaultError(f"prices.{name} has no prices")
        return pd.Series(known.values(), pd.to_datetime(list(known), unit="s", utc=True))

    def _forecasts(self, start: pd.Timestamp, states: States) -> dict[str, pd.Series]:
        """A policy does without a forecast, so a broken one is no fault."""
        read = {}
        for name, feed in self._config.forecasts.items():
            quantity = self._config.quantity_of(name)
            try:
                read[name] = read_feed(self._server, feed, states, start, quantity)
            except (InputError, RefusedError) as error:
                print(f"warning: doing without {name}: {error}", file=sys.stderr)
        return {name: values for name, values in read.items() if len(values)}

    def _peaks_kw(self, start: pd.Timestamp) -> list[list[float]]:
        """For each demand charge, the peak of each day of this month."""
        tariff = self._bundle.site.tariff
        now = tariff.on_meter_clock(pd.DatetimeIndex([start]))[0]
        month = now.tz_localize(None).normalize().replace(day=1)
        since = month.tz_localize(now.tz, ambiguous=True, nonexistent="shift_forward")
        if since == now:
            return [[0.0] for _ in tariff.demand]
        grid_kw = measurements.recorded_kw(self._server, self._config.sensors, since, now)["grid"]
        by_charge = {}
        for place, charge in enumerate(tariff.demand):
            key = f"{place}: {charge.label}"
            kept = self._memory.peaks_kw.get(key, {})
            peaks_kw = {day: kw for day, kw in kept.items() if day >= str(month.date())}
            for day, kw in measurements.daily_peaks_kw(grid_kw, charge, 5).items():
                peaks_kw[day] = max(kw, peaks_kw.get(day, 0.0))
            by_charge[key] = peaks_kw
        self._memory.peaks_kw = by_charge
        return [list(peaks_kw.values()) or [0.0] for peaks_kw in by_charge.values()]
