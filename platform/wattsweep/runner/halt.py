"""Stopping a sweep early, in a state from which it can be resumed."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.errors import InputError

_HANG_UP = getattr(signal, "SIGHUP", None)  # Windows has none


class SweepStoppedError(Exception):
    """The sweep ended without a result.

    Args:
        message: Why it did.
        exit_code: What a shell should see.
        is_resumable: Whether `resume` can go on with it.
    """

    def __init__(self, message: str, exit_code: int = 1, *, is_resumable: bool = True) -> None:
        super().__init__(message)
        self.exit_code, self.is_resumable = exit_code, is_resumable


class Halt:
    """A request to stop, which the runner honours between two writes."""

    def __init__(self) -> None:
        self._cause: Exception | None = None

    @property
    def is_set(self) -> bool:
        return self._cause is not None

    def because_of(self, error: OSError | InputError) -> None:
        stop = SweepStoppedError(f"Stopped: {redact(str(error))}.")
        self._cause = self._cause or (error if isinstance(error, InputError) else stop)

    def check(self) -> None:
        if self._cause is not None:
            raise self._cause

    @contextmanager
    def on_signals(self, *, at_once: bool = False) -> Iterator[None]:
        """Take Ctrl-C, SIGTERM and SIGHUP as requests, or `at_once`. A second one is at once."""

        def handle(number: int, frame: FrameType | None) -> None:
            was_set, name = self.is_set, signal.Signals(number).name
            if was_set and number == _HANG_UP:
                return  # a closing terminal sends it twice, through the shell and by itself
            self._cause = self._cause or SweepStoppedError(f"Stopped by {name}.", 128 + number)
            if at_once or was_set:
                raise KeyboardInterrupt

        numbers = [signal.SIGINT, signal.SIGTERM]
        if _HANG_UP and signal.getsignal(_HANG_UP) != signal.SIG_IGN:  # as it is under `nohup`
            numbers.append(_HANG_UP)
        is_main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, handle) for number in numbers if is_main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
