"""What one more scenario costs a study's driver, and whether a large study costs more for each.

Whole sweeps run on real Ray, each in a new process. Every scenario is one site with its load scaled
differently, so that each is read anew. A cost is the difference between two sizes of study, which
leaves out the start. Costs are CPU time. Run it on an idle machine all the same, because a driver
that only waits uses about 1% of a core.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import wattsweep
from wattsweep.results.folder import SweepFolder

CORES = 2
SMALLEST = 2
MB = 2**20


class Cost(NamedTuple):
    scenarios: int
    driver_s: float
    trials_s: float
    workers_s: float
    """Their trials, and the optima, scores and report data."""
    mlflow_s: float
    driver_mb: float
    worker_mb: float
    """The largest worker's peak, without the libraries and the object store that all share."""


def run_sweep(home: Path, sweep: dict[str, Any]) -> None:
    """In the driver's process."""
    result = wattsweep.run(sweep, home=home, cpus=CORES, quiet=True)
    own = {
        "driver_s": time.process_time(),
        "driver_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }
    trials = SweepFolder.open(home, *result.sweeps).trials()
    assert all(trial.status != "failed" for trial in trials)
    own["trials_s"] = sum(trial.curve[-1].cpu_seconds for trial in trials)
    (home / "cost.json").write_text(json.dumps(own))


def measure(scenarios: int, options: argparse.Namespace) -> Cost:
    sweep = {
        "scenarios": [options.scenario],
        "vary": {"series.load.scale": [1 + number / 1000 for number in range(scenarios)]},
        "agents": {options.agent: {"params": {}}},
    }
    cpu_s: dict[str, dict[int, float]] = {"ray::Trial": {}, "wattsweep_mlflow.mirroring": {}}
    worker_mb = 0.0
    with tempfile.TemporaryDirectory() as home:
        driver = psutil.Popen([sys.executable, __file__, "--run", home, json.dumps(sweep)])
        while driver.poll() is None:
            with suppress(psutil.Error):
                for process in driver.children(recursive=True):
                    command = " ".join(process.cmdline())
                    for kind in (kind for kind in cpu_s if kind in command):
                        cpu_s[kind][process.pid] = sum(process.cpu_times()[:2])
                    if process.pid in cpu_s["ray::Trial"]:
                        memory = process.memory_info()
                        worker_mb = max(worker_mb, (memory.rss - memory.shared) / MB)
            time.sleep(0.5)
        own = json.loads(Path(home, "cost.json").read_text())
    workers_s, mlflow_s = (sum(by_pid.values()) for by_pid in cpu_s.values())
    cost = Cost(scenarios, workers_s=workers_s, mlflow_s=mlflow_s, worker_mb=worker_mb, **own)
    print(cost, file=sys.stderr, flush=True)
    return cost


def each_further(smaller: Cost, larger: Cost, *parts: str) -> float:
    more_s = sum(getattr(larger, part) - getattr(smaller, part) for part in parts)
    return more_s / (larger.scenarios - smaller.scenarios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--scenario", default="simbench-business-1-time-of-use", help="a file or a name"
    )
    parser.add_argument("--agent", default="sdp", help="which runs with its defaults")
    parser.add_argument("--sizes", type=int, nargs="+", default=[20, 200], help="one or two")
    parser.add_argument("--run", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.run:
        return run_sweep(Path(options.run[0]), json.loads(options.run[1]))

    measure(1, options)  # so that Numba's cache is full
    least, few, *more = (measure(size, options) for size in (SMALLEST, *options.sizes))
    print("| One more scenario | Measured | Target |\n|---|---|---|")
    driver_s, trials_s = (each_further(least, few, part) for part in ("driver_s", "trials_s"))
    print(f"| Its trials | {trials_s:.2f} s | |")
    print(f"| The workers in all | {each_further(least, few, 'workers_s'):.2f} s | |")
    print(f"| MLflow's process | {each_further(least, few, 'mlflow_s'):.2f} s | |")
    print(f"| The driver | {driver_s:.2f} s, {driver_s / trials_s:.3f}× its trials | 0.1× |")
    for many in more:
        sizes = f"at {many.scenarios} against {few.scenarios}"
        for who, parts in (
            ("All of them", ("driver_s", "workers_s", "mlflow_s")),
            ("The driver", ("driver_s",)),
        ):
            growth = each_further(few, many, *parts) / each_further(least, few, *parts)
            print(f"| {who}, {sizes} | {growth:.2f}× | 1.3× |")
        memory = f"{many.worker_mb:.0f} MB against {few.worker_mb:.0f} MB"
        print(f"| A worker's memory, {sizes} | {memory} | the same |")
        print(f"| The driver's memory at {many.scenarios} | {many.driver_mb:,.0f} MB | 2 GB |")
    return None


if __name__ == "__main__":
    main()
