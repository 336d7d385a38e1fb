"""How long a user waits, as multiples of `python -c "import pandas"` in the same run.

    python benchmarks/startup.py [--release CHECKOUT]

With a checkout of an earlier release, its `quickstart` sweep is also timed under both versions.
"""

import argparse
import compileall
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE_FOLDERS = ("envs", "agents", "mlflow", "platform")
REPEATS, SWEEP_REPEATS = 5, 3
TABLE = "agents={q-learning: {trials: 1, final_seeds: 1, params: {episodes: 2000}}}"
FIRST_COMMAND = """
import pandas as pd, wattsweep
times = pd.date_range("2025-06-02", periods=48, freq="h", tz="UTC")
wattsweep.load_policy("policy").command(pd.DataFrame({"load": 1.0, "pv": 0.5}, times), 0.5)
"""


def seconds(words: list[str], folder: Path, **variables: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *words],
        cwd=folder,
        env=os.environ | variables,
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


def time_commands(folder: Path) -> None:
    wattsweep = ["-m", "wattsweep"]
    export = [*wattsweep, "export", "quickstart", "--to", "policy", "--agent", "q-learning"]
    seconds([*wattsweep, "run", "quickstart", "--set", TABLE], folder)
    commands = {
        "import pandas": ["-c", "import pandas"],
        "compare": [*wattsweep, "compare", "quickstart"],
        "export": export,
        "evaluate a rule": [*wattsweep, "evaluate", "time-of-use", "--scenario", "demo"],
        "a table's first command": ["-c", FIRST_COMMAND],
    }
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(REPEATS):  # in turns, so that the machine's drift reaches all alike
        for name, words in commands.items():
            no_cache = (
                {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)} if FIRST_COMMAND in words else {}
            )
            times[name].append(seconds(words, folder, **no_cache))
    unit_s = statistics.median(times["import pandas"])
    for name, each in times.items():
        median_s = statistics.median(each)
        print(f"{name:26}{median_s:6.2f} s{median_s / unit_s:6.1f} ×")


def time_quickstart(folder: Path, release: Path) -> None:
    """A first sweep has an empty Numba cache and a new results folder; a later one reuses both."""
    words = ["-m", "wattsweep", "run", str(release / "sweeps/quickstart.yaml")]
    times: dict[tuple[str, Path], list[float]] = defaultdict(list)
    for _ in range(SWEEP_REPEATS):
        own = {tree: Path(tempfile.mkdtemp(dir=folder)) for tree in (release, ROOT)}
        for which, tree in itertools.product(("first", "later"), (release, ROOT)):
            variables = {
                "PYTHONPATH": os.pathsep.join(str(tree / top) for top in SOURCE_FOLDERS),
                "NUMBA_CACHE_DIR": str(own[tree] / "cache"),
                "WATTSWEEP_HOME": str(own[tree] / "runs"),
            }
            times[which, tree].append(seconds(words, folder, **variables))
    for which in ("first", "later"):
        then_s, now_s = (statistics.median(times[which, tree]) for tree in (release, ROOT))
        pairs = zip(times[which, release], times[which, ROOT], strict=True)
        ratios = [now / then for then, now in pairs]
        print(
            f"quickstart, {which}: {then_s:.0f} s then, {now_s:.0f} s now, "
            f"{statistics.median(ratios):.2f} × (from {min(ratios):.2f} to {max(ratios):.2f})"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout of the release to compare with")
    release = parser.parse_args().release
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    for tree, top in itertools.product(filter(None, (ROOT, release)), SOURCE_FOLDERS):
        compileall.compile_dir(tree / top, quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        time_commands(Path(scratch))
        if release is not None:
            time_quickstart(Path(scratch), release.resolve())


if __name__ == "__main__":
    main()
