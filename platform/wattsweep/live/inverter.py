"""The one place that writes to Home Assistant: only what differs, within a budget, read back."""

import sys
from collections.abc import Sequence

from wattsweep.live.clock import Clock
from wattsweep.live.config import DriveConfig
from wattsweep.live.entities import FaultError, States
from wattsweep.live.home_assistant import HomeAssistant, RefusedError
from wattsweep.live.memory import Memory
from wattsweep.live.writes import Write

ATTEMPTS = 3


class Inverter:
    """The entities of one inverter. In a dry run it only notes what it would write."""

    def __init__(
        self,
        server: HomeAssistant,
        config: DriveConfig,
        memory: Memory,
        clock: Clock,
        *,
        applies: bool,
    ) -> None:
        self._server, self._config, self._memory, self._clock = server, config, memory, clock
        self.applies = applies
        self.log: list[Write] = []
        """What was written since the caller last emptied this."""
        self._unreadable: list[Write] | None = None
        """The last actions whose effect cannot be read back, such as scripts."""

    def forget(self) -> None:
        """Something else may have set the inverter, so send even those actions again."""
        self._unreadable = None

    def renew_watchdog(self, seconds: float, states: States) -> None:
        if timer := states.get(self._config.watchdog):
            if timer.state != "active" and self.applies:
                self.forget()
            self._send(Write("timer.start", {"entity_id": timer.id, "duration": round(seconds)}))

    def set(self, writes: Sequence[Write], states: States, *, is_fallback: bool = False) -> None:
        """Raises `FaultError` if that fails. The budget never blocks a fallback to self-use."""
        unreadable = [write for write in writes if write.shows is None]
        is_new = unreadable != self._unreadable
        due = [w for w in writes if (is_new if w.shows is None else not w.is_shown(states))]
        # A write to an entity that is not there would be reported as a success.
        absent = [w for w in due if w.shows is not None and not w.can_arrive(states)]
        if is_fallback or not absent:  # half of any other mode would be worse than none
            self._write_until_shown([w for w in due if w not in absent], is_fallback)
            self._unreadable = unreadable
        if absent:
            raise FaultError(f"{absent[0].data['entity_id']} is unavailable")

    def _write_until_shown(self, due: list[Write], is_fallback: bool) -> None:
        budget = self._config.writes_per_day
        for _ in range(ATTEMPTS):
            if not due:
                return
            if not is_fallback and self._memory.writes.get(self._today, 0) + len(due) > budget:
                raise FaultError(f"today's {budget} writes are spent")
            self.forget()
            refused = [write for write in due if not self._write(write, is_fallback)]
            if not self.applies:
                return
            states = self._read_back([write for write in due if write.shows is not None])
            due = [w for w in due if (w in refused if w.shows is None else not w.is_shown(states))]
        if due:
            target = due[0].data.get("entity_id", due[0].action)
            raise FaultError(f"{target} did not take the write in {ATTEMPTS} attempts")

    @property
    def _today(self) -> str:
        return str(self._clock.now().date())

    def _write(self, write: Write, is_fallback: bool) -> bool:
        self.log.append(write)
        if self.applies:
            self._memory.writes = {self._today: self._memory.writes.get(self._today, 0) + 1}
        try:
            self._send(write)
        except RefusedError as error:
            if not is_fallback:
                raise FaultError(str(error)) from None
            print(f"warning: {error}", file=sys.stderr)  # the other settings may still go through
            return False
        return True

    def _send(self, write: Write) -> None:
        if self.applies:
            self._server.call(write.action, write.data)

    def _read_back(self, writes: Sequence[Write]) -> States:
        """The states as soon as they show the writes, or when the time for that is up."""
        left_s = self._config.read_back_seconds
        while True:
            states = States.read(self._server)
            if left_s <= 0 or all(write.is_shown(states) for write in writes):
                return states
            self._clock.sleep(min(left_s, 1.0))
            left_s -= 1.0
