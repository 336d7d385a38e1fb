import os
import signal
import sys

import pytest

from wattsweep.runner.halt import Halt, SweepStoppedError
from wattsweep.runner.progress import Progress

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Windows has no SIGHUP")


@pytest.fixture
def on_hang_up():
    before = signal.getsignal(signal.SIGHUP)
    yield lambda handler: signal.signal(signal.SIGHUP, handler)
    signal.signal(signal.SIGHUP, before)


def test_a_hang_up_stops_the_sweep_in_good_order_even_if_it_comes_twice(on_hang_up):
    on_hang_up(lambda *_: None)
    halt = Halt()
    with halt.on_signals():
        signal.raise_signal(signal.SIGHUP)
        signal.raise_signal(signal.SIGHUP)
    with pytest.raises(SweepStoppedError, match="SIGHUP") as stop:
        halt.check()
    assert stop.value.exit_code == 129


def test_under_nohup_the_sweep_goes_on(on_hang_up):
    on_hang_up(signal.SIG_IGN)
    halt = Halt()
    with halt.on_signals():
        signal.raise_signal(signal.SIGHUP)
    assert not halt.is_set


@pytest.mark.parametrize("connect", ["openpty", "pipe"])
def test_progress_outlives_its_reader(connect, monkeypatch):
    reader, writer = getattr(os, connect)()
    with open(writer, "w") as stream:  # noqa: PTH123
        monkeypatch.setattr(sys, "stderr", stream)
        progress = Progress()
        os.close(reader)
        with progress.doing("Bringing MLflow up to date"):
            progress.say("to nobody")
        assert os.path.samestat(os.fstat(writer), os.stat(os.devnull))  # noqa: PTH116
