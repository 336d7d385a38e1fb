"""Money a year against an unbroken year, on random sites where blocks alone would misjudge it.

Each site's year is drawn once. A sweep gets that year, or a year and a half of it, and its figures
are held against `evaluate --split all` of the exported policies on the year alone, from an empty
battery.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import wattsweep
from wattsweep.scoring.leaderboard import leaderboards_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from sweeping import new_folder, run_trials, score

CASES = ("yearly netting", "two summers", "days of storage", "full at the start")
RULES = ("self-consumption", "time-of-use", "timer")
FIRST_SEED = 20
"""Lower seeds were looked at while the method was worked out."""


def write_site(folder: Path, seed: int) -> tuple[Path, Path]:
    """The scenario that is swept, and the one of its first year alone."""
    random, case = np.random.default_rng(seed), CASES[seed % len(CASES)]
    start = "2021-04" if case == "two summers" else "2021-01"
    times = pd.date_range(start, periods=8760 + 4392, freq="h", tz="UTC", name="time")
    hour, day = np.asarray(times.hour[:8760]), np.asarray(times.day_of_year[:8760]) - 1
    summer = 0.55 - 0.45 * np.cos(2 * np.pi * (day + 10) / 365)
    sun = np.sin((hour - 6) / 12 * np.pi).clip(0) * summer * random.uniform(0.1, 1, 365)[day]
    load = (0.3 + np.exp(-(((hour - 19) / 2.5) ** 2))) * random.uniform(0.6, 1.4, 8760)
    year = {"load": load, "pv": random.uniform(3, 7) * sun}
    frame = pd.DataFrame({name: np.resize(kw, len(times)) for name, kw in year.items()}, times)

    night = {"hours": "23:00-07:00", "price": round(random.uniform(0.12, 0.3), 3)}
    tariff = {"buy": {"default": 0.3, "bands": [night]}, "sell": round(random.uniform(0, 0.1), 3)}
    kwh = int(random.integers(30, 60) if case == "days of storage" else random.integers(4, 11))
    keys = {
        "timezone": "UTC",
        "control": {},
        "battery": {"capacity_kwh": kwh, "power_kw": 4},
        "tariff": tariff | ({"netting": "year"} if case == "yearly netting" else {}),
    }
    for name, rows in (("site", len(times) if case == "two summers" else 8760), ("year", 8760)):
        keys["battery"]["soc_initial"] = int(name == "site" and case == "full at the start")
        frame[:rows].to_csv(folder / f"{name}.csv")
        series = {key: {"file": f"{name}.csv", "column": key, "unit": "kW"} for key in year}
        (folder / f"{name}.yaml").write_text(yaml.safe_dump({"series": series, **keys}))
    return folder / "site.yaml", folder / "year.yaml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=20)
    close, covered = [], []
    for seed in range(FIRST_SEED, FIRST_SEED + parser.parse_args().sites):
        with tempfile.TemporaryDirectory() as home:
            site, year = write_site(Path(home), seed)
            agents = {"timer": {"trials": 3}, "sdp": {"trials": 1}}
            run_trials(folder := new_folder(home, {"agents": agents}, site))
            rows = {row.agent: row for row in leaderboards_of(score(folder))[0].agents}
            for name in (*RULES, "sdp"):
                row = rows[name]
                true = wattsweep.evaluate(folder.policies / row.policy, year, "all")["saving"]
                low, high = row.saving_per_year_interval
                if name in RULES:
                    close.append(abs(row.saving_per_year - true) <= max(0.03 * abs(true), 3))
                else:
                    covered.append(low <= true <= high)
                stated = f"{row.saving_per_year:7.1f} ({low:.1f} to {high:.1f})"
                print(f"{seed:2} {CASES[seed % len(CASES)]:18} {name:17} {true:7.1f} {stated}")
    print(f"Rules within 3% or 3 EUR: {sum(close)} of {len(close)}")
    print(f"sdp within its interval: {sum(covered)} of {len(covered)}")


if __name__ == "__main__":
    main()
