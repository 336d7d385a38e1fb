"""The script that a worker of `LocalHead` runs: Ray's own, after sparing it the garbage collector.

A worker's imports take seconds, and are over before a trial could change the collector itself.
"""

import runpy
import sys

from wattsweep_mlflow.garbage import collect_seldom

if __name__ == "__main__":
    if not sys.flags.safe_path:
        del sys.path[0]  # this folder, whose modules would shadow a user's
    collect_seldom()
    runpy.run_module("ray._private.workers.default_worker", run_name="__main__", alter_sys=True)
