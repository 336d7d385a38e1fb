"""What a worker of `LocalHead` runs first, in place of Ray's `setup_worker.py`.

That script imports Ray only to set variables and start Python again. This one sets them, tunes the
garbage collector before seconds of imports, and goes on in the same process.
"""

import argparse
import json
import os
import runpy
import sys

from wattsweep_mlflow.garbage import collect_seldom


def main() -> None:
    if not sys.flags.safe_path:
        del sys.path[0]  # this folder, whose modules would shadow a user's
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--serialized-runtime-env-context", dest="context", default="{}")
    parser.add_argument("--language", default="PYTHON")
    setup, worker_command = parser.parse_known_args()
    context = json.loads(setup.context)
    variables = context.pop("env_vars", {})
    python = context.pop("py_executable", sys.executable)
    # Python and the loader have already read their own flags and variables.
    is_too_late = worker_command[0].startswith("-") or any(
        name.startswith(("PYTHON", "LD_", "DYLD_")) and os.environ.get(name) != value
        for name, value in variables.items()
    )
    if (
        is_too_late
        or any(context.values())
        or (python, setup.language) != (sys.executable, "PYTHON")
    ):
        runpy.run_module("ray._private.workers.setup_worker", run_name="__main__", alter_sys=True)
        return
    os.environ.update(variables)
    collect_seldom()
    sys.argv = worker_command
    runpy.run_path(worker_command[0], run_name="__main__")


if __name__ == "__main__":
    main()
