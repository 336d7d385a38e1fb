"""Mirror a spool of records to MLflow until told to finish, and never outlive the parent."""

import json
import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from wattsweep_mlflow.garbage import collect_seldom


def main() -> None:
    # `ray job stop` and systemd signal every process, and the parent's last runs are yet to come.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    spool_path, finishing = Path(sys.argv[1]), threading.Event()
    spool_file = spool_path.open("rb", buffering=0)
    with suppress(OSError):  # where an open file can lose its name, no kill leaves it behind
        spool_path.unlink()
    settings = json.loads(sys.stdin.readline())

    def follow_parent() -> None:
        for _ in sys.stdin:
            finishing.set()
        os._exit(1)  # the system closes the pipe however the parent ends

    threading.Thread(target=follow_parent, daemon=True).start()
    collect_seldom()
    answers, sys.stdout = sys.stdout, sys.stderr

    from wattsweep_mlflow.location import Tracking
    from wattsweep_mlflow.mirroring.mirror import Mirror
    from wattsweep_mlflow.writer import Spool

    tracking = Tracking(settings["uri"], Path(settings["home"]))
    mirror = Mirror(Spool(spool_file), tracking, settings["experiment"], settings["group"])
    print(json.dumps(mirror.run(finishing)._asdict()), file=answers, flush=True)
    os._exit(0)  # a thread may still be waiting for a server


main()
