"""The runs of a forecast on the site's grid: for each interval, its latest few."""

import numpy as np
import pandas as pd

from wattsweep_envs.series.common.findings import RepairLog, SeriesError
from wattsweep_envs.series.common.limits import MAX_INTERVALS, check_size
from wattsweep_envs.series.common.trace import HOUR_S, Seconds
from wattsweep_envs.series.issued.issues import Issues
from wattsweep_envs.support.arrays import Flags, Floats

LEADS_S = HOUR_S * np.array([0, 1, 2, 4, 6, 9, 12, 18, 24, 36, 48])
"""Of too many runs, the latest with at least each lead is kept. Skill fades fastest at first."""
MAX_RUNS = len(LEADS_S) + 1


def latest_runs(issues: Issues, edges_s: Seconds, log: RepairLog) -> tuple[Floats, Floats]:
    """Values and times of issue, by run and interval. Run 0 is each interval's latest."""
    late = issues.issued_s >= issues.ends_s
    if len(late) and late.all():
        message = "every row was issued after the time that it is for. Are the columns swapped?"
        raise SeriesError(message, "issued")
    log.add("late_issues", late.sum(), "Left out {n} row(s) issued after the time they are for.")

    # Hourly runs on a grid of minutes are sorted out by the hour, and repeated afterwards.
    first_s, step_s = int(edges_s[0]), int(edges_s[1] - edges_s[0])
    borders_s = np.concatenate([issues.starts_s, issues.ends_s])
    grain_s = int(np.gcd.reduce(borders_s - borders_s[:1]))
    if grain_s and grain_s % step_s == 0 and (borders_s[0] - first_s) % step_s == 0:
        origin_s = first_s - (first_s - int(borders_s[0])) % grain_s
    else:
        origin_s, grain_s = first_s, step_s
    slot_of_interval = (edges_s[:-1] - origin_s) // grain_s
    slot_count = int(slot_of_interval[-1]) + 1

    means = _slot_means(issues, ~late, origin_s, grain_s, slot_count)
    kept = means[_is_kept(means, origin_s, grain_s, log)]
    run, slot = kept.groupby("slot").cumcount().to_numpy(), kept["slot"].to_numpy()
    values, issued_s = np.full((2, run.max(initial=0) + 1, slot_count), np.nan)
    values[run, slot], issued_s[run, slot] = kept["value"], kept["issued_s"]
    return values[:, slot_of_interval], issued_s[:, slot_of_interval]


def _slot_means(
    issues: Issues, wanted: Flags, origin_s: int, grain_s: int, slot_count: int
) -> pd.DataFrame:
    """Each run's mean over each slot that it covers whole; by slot, the latest issue first."""
    starts_s = (issues.starts_s - origin_s).clip(0, slot_count * grain_s)
    ends_s = (issues.ends_s - origin_s).clip(0, slot_count * grain_s)
    first_slot = starts_s // grain_s
    counts = np.where(wanted & (ends_s > starts_s), -(-ends_s // grain_s) - first_slot, 0)
    check_size(int(counts.sum()), MAX_INTERVALS, "intervals in its runs", "Export fewer runs.")

    # Cut each row into a piece for each slot that it touches.
    row = np.repeat(np.arange(len(counts)), counts)
    slot = first_slot[row] + np.arange(len(row)) - np.repeat(counts.cumsum() - counts, counts)
    seconds = np.minimum(ends_s[row], (slot + 1) * grain_s)
    seconds -= np.maximum(starts_s[row], slot * grain_s)
    pieces = pd.DataFrame(
        {
            "slot": slot,
            "issued_s": issues.issued_s[row],
            "value": issues.values[row] * (seconds / grain_s),
            "seconds": seconds,
        }
    )
    sums = pieces.groupby(["slot", "issued_s"], as_index=False, sort=False).sum()
    whole = sums[sums["seconds"] == grain_s]
    return whole.sort_values(["slot", "issued_s"], ascending=[True, False], ignore_index=True)


def _is_kept(means: pd.DataFrame, origin_s: int, grain_s: int, log: RepairLog) -> Flags:
    """Runs are only ever left out, so nothing becomes known earlier than it was."""
    slot = means["slot"].to_numpy()
    lead_s = origin_s + slot * grain_s - means["issued_s"].to_numpy()
    rung = np.searchsorted(LEADS_S, lead_s, side="right")
    latest_of_rung = (np.diff(slot, prepend=-1) != 0) | (np.diff(rung, prepend=-1) != 0)
    in_reach = (rung < len(LEADS_S)) | latest_of_rung
    has_room = np.bincount(slot, weights=in_reach)[slot] <= MAX_RUNS
    kept: Flags = latest_of_rung | (in_reach & has_room)
    message = (
        f"Kept at most {MAX_RUNS} runs for each interval, spread over leads of up to "
        f"{LEADS_S[-1] // HOUR_S} h, and left out {{n}} value(s) between them."
    )
    log.add("runs_thinned", np.count_nonzero(in_reach & ~kept), message)
    return kept
