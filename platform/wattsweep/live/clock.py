"""The time at a site. Tests put a simulated one in its place."""

import time

import pandas as pd

_GLANCE_S = 0.2


class Clock:
    def __init__(self, timezone: str) -> None:
        self.timezone = timezone
        self.is_stopped = False

    def now(self) -> pd.Timestamp:
        return pd.Timestamp.now(self.timezone)

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def wait_until(self, instant: pd.Timestamp) -> None:
        """Returns early once `stop` is called."""
        while not self.is_stopped and (left_s := (instant - self.now()).total_seconds()) > 0:
            time.sleep(min(left_s, _GLANCE_S))

    def stop(self, *_: object) -> None:
        """A signal's handler. It only sets a flag, so that no write is cut off half-way."""
        self.is_stopped = True


def interval_start(now: pd.Timestamp, step_minutes: int) -> pd.Timestamp:
    """Unlike `floor`, this is right in the hour that comes twice when summer time ends."""
    wall = now.tz_localize(None)
    return now - (wall - wall.floor(f"{step_minutes}min"))
