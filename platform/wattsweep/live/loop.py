"""The loop that drives a battery. Whatever goes wrong in it ends in self-use."""

import json
import sys
import traceback
from typing import Any

import pandas as pd

from wattsweep.live import following, measurements
from wattsweep.live.asking import LivePolicy
from wattsweep.live.clock import Clock, interval_start
from wattsweep.live.config import DriveConfig
from wattsweep.live.entities import FaultError, States
from wattsweep.live.home_assistant import HomeAssistant, TokenError, without_token
from wattsweep.live.inverter import Inverter
from wattsweep.live.memory import Memory
from wattsweep.live.writes import writes_for
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_agents.deployment.deployed import InverterCommand
from wattsweep_envs.support.errors import InputError

STATISTICS_DELAY = pd.Timedelta(seconds=15)
"""Home Assistant writes the last five minutes' statistics ten seconds after they end."""
_LONGEST_PAUSE = pd.Timedelta(minutes=30)
_SECOND = pd.Timedelta(seconds=1)


class ControlLoop:
    """Polls the site, asks the policy once an interval, and prints what changes as JSON."""

    def __init__(
        self,
        bundle: Bundle,
        config: DriveConfig,
        server: HomeAssistant,
        clock: Clock,
        *,
        applies: bool,
    ) -> None:
        self._config, self._server, self._clock = config, server, clock
        self._step_minutes, self._plant = (
            bundle.step_minutes,
            bundle.site.plant(bundle.step_minutes),
        )
        self._memory = Memory.read(config.state_file)
        self._policy = LivePolicy(bundle, server, config, self._memory)
        self._inverter = Inverter(server, config, self._memory, clock, applies=applies)
        self._soc_watch = following.SocWatch(self._plant)
        self._command: InverterCommand | None = None
        self._sent: InverterCommand | None = None
        """The policy's command that the inverter may be under. None in self-use."""
        self._printed: dict[str, Any] = {}
        self._failures, self._paused_until = 0, clock.now()
        self.fallback: str | None = None
        """Why the policy is not being followed."""

    def run(self) -> None:
        try:
            while not self._clock.is_stopped:
                self.poll()
                now = self._clock.now()
                due = self._self_use(now - STATISTICS_DELAY).until + STATISTICS_DELAY
                self._clock.wait_until(min(now + self._config.poll_seconds * _SECOND, due))
        finally:
            self._paused_until = self._clock.now()
            if self._sent:
                self._fall_back("stopped")
            self._save()

    def poll(self, *, is_last: bool = False) -> None:
        """`is_last` leaves the command standing until its interval ends."""
        try:
            states = States.read(self._server)
            if not self._is_enabled(states):
                self._fall_back("hands off", writes=self._sent is not None)
                self._inverter.forget()
            elif self._clock.now() >= self._paused_until:
                self._follow(states, is_last)
        except TokenError:
            raise
        except Exception as error:
            is_expected = isinstance(error, FaultError | InputError | OSError)
            fault = without_token(str(error) if is_expected else repr(error))
            if not is_expected and fault != self.fallback:
                print(without_token(traceback.format_exc()), file=sys.stderr)
            self._fall_back(fault)
        self._save()

    def _is_enabled(self, states: States) -> bool:
        switch = self._config.enabled
        return switch is None or (switch in states and states[switch].state == "on")

    def _follow(self, states: States, is_last: bool) -> None:
        config, plant, now = self._config, self._plant, self._clock.now()
        soc = measurements.read_soc(config.sensors, states)
        present_kw = measurements.present_kw(config.sensors, states)
        if self._policy.has_load:  # without one, every sensor may rest for hours
            measurements.check_freshness(self._server, config, states, now)
        self._soc_watch.check(soc, present_kw.get("battery", self._forced_kw()), now)
        if self._command is None or now >= self._command.until + STATISTICS_DELAY:
            start = interval_start(now, self._step_minutes)
            self._command = self._policy.command(start, soc, states)
        command = self._command = following.at_soc(self._command, soc, plant, config)
        if config.hold_when and states[config.hold_when].state == "on":
            command = following.holding(command, plant)
        if config.charges_to_reserve:
            command = following.below_soc(command, soc, plant)
        # If this fails, self-use may fail likewise, and then the watchdog has to run out.
        writes = writes_for(command, config, plant, states)
        left_s = (command.until - now) / _SECOND if is_last else 0.0
        self._inverter.renew_watchdog(left_s + config.watchdog_seconds, states)
        self._sent = command
        self._inverter.set(writes, states)
        self._failures, self.fallback = 0, None
        self._print(command, soc)

    def _forced_kw(self) -> float:
        """The battery's power where no sensor measures it, as far as the command tells."""
        command = self._sent
        if command is None or command.import_cap_kw is not None or not self._inverter.applies:
            return 0.0
        return {"charge": 1, "export": -1}.get(command.mode, 0) * command.rate_kw

    def _self_use(self, now: pd.Timestamp) -> InverterCommand:
        start = interval_start(now, self._step_minutes)
        return following.self_use(self._plant, start, start + self._step_minutes * 60 * _SECOND)

    def _fall_back(self, fault: str, *, writes: bool = True) -> None:
        """The watchdog is not renewed, so Home Assistant does the same if this fails."""
        now = self._clock.now()
        command, self.fallback = self._self_use(now), fault
        has_failed = bool(self._inverter.log)
        if writes and now >= self._paused_until:
            try:
                states = States.read(self._server)
                if self._sent or self._is_enabled(states):
                    restoring = writes_for(command, self._config, self._plant, states)
                    self._inverter.set(restoring, states, is_fallback=True)
                self._sent = None
            except TokenError:
                raise
            except Exception as error:
                self._inverter.forget()
                has_failed = bool(self._inverter.log)
                if str(error) != fault:
                    self.fallback = without_token(f"{fault}; self-use was not restored: {error}")
        if has_failed:  # writing again at each poll would wear the inverter's memory out
            pause = self._config.poll_seconds * _SECOND * 2 ** min(self._failures + 1, 16)
            self._failures, self._paused_until = (
                self._failures + 1,
                now + min(pause, _LONGEST_PAUSE),
            )
        self._print(command, None)

    def _print(self, command: InverterCommand, soc: float | None) -> None:
        line = command.to_dict() | {"fallback": self.fallback, "applied": self._inverter.applies}
        writes, self._inverter.log = self._inverter.log, []
        if line != self._printed or (writes and self._inverter.applies):
            self._printed = line
            line = line | {"soc": soc, "writes": [write.to_dict() for write in writes]}
            print(json.dumps(line), flush=True)

    def _save(self) -> None:
        if self._inverter.applies and self._config.state_file:
            self._memory.save(self._config.state_file)
