"""Mirror a spool of records to MLflow until told to finish, and never outlive the parent."""

import json
import os
import signal
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO

from wattsweep_mlflow.garbage import collect_seldom

Orders = SimpleQueue[tuple[dict[str, str], BinaryIO]]


def follow_parent(orders: Orders, finishing: threading.Event) -> None:
    """Its first line holds the settings, and the next says to finish."""
    try:
        settings = json.loads(sys.stdin.readline())
        spool_path = Path(settings["spool"])
        orders.put((settings, spool_path.open("rb", buffering=0)))
        with suppress(OSError):  # where an open file can lose its name, no kill leaves it behind
            spool_path.unlink()
        for _ in sys.stdin:
            finishing.set()
    finally:
        os._exit(1)  # the system closes the pipe however the parent ends


def main() -> None:
    # `ray job stop` and systemd signal every process, and the parent's last runs are yet to come.
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(number, signal.SIG_IGN)
    orders, finishing = Orders(), threading.Event()
    threading.Thread(target=follow_parent, args=(orders, finishing), daemon=True).start()
    collect_seldom()
    answers, sys.stdout = sys.stdout, sys.stderr

    from wattsweep_mlflow.location import Tracking
    from wattsweep_mlflow.mirroring.mirror import Mirror
    from wattsweep_mlflow.writer import Spool

    with suppress(Exception):  # the first write meets the error again, and reports it
        import_module("mlflow")
    settings, spool_file = orders.get()
    tracking = Tracking(settings["uri"], Path(settings["home"]))
    mirror = Mirror(Spool(spool_file), tracking, settings["experiment"], settings["group"])
    print(json.dumps(mirror.run(finishing)._asdict()), file=answers, flush=True)
    os._exit(0)  # a thread may still be waiting for a server


main()
