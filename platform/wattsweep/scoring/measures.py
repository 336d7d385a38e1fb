"""What a dispatch costs, and the measures beside the bill."""

from collections.abc import Mapping

import numpy as np

from wattsweep.results.records import MonthlyDemand
from wattsweep.scoring.statistics import NEGLIGIBLE_SAVING
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.dispatch import Dispatch, at_rest
from wattsweep_envs.support.arrays import Floats, Ints

BEST_DAYS = 10


def measure(scenario: Scenario, dispatch: Dispatch) -> dict[str, float]:
    """Totals over the dispatch. A measure that the site gives no meaning is left out."""
    timeline, plant, rows = scenario.timeline, scenario.plant, dispatch.rows

    def kwh(power_kw: Floats) -> float:
        return float(power_kw.sum() * plant.step_hours)

    load_kwh = kwh(timeline.load_kw[rows])
    generation_kw = timeline.pv_kw[rows] + timeline.wind_kw[rows]
    # A battery that sells does not make the site use less than none of its generation.
    unused_kw = np.minimum(dispatch.export_kw + dispatch.curtailed_kw, np.maximum(generation_kw, 0))
    cycles = np.maximum(dispatch.soc_before(plant) - dispatch.soc, 0)
    measures = {
        "bill": float(dispatch.bill.sum()),
        "wear": float(dispatch.wear.sum()),
        "import_kwh": kwh(dispatch.import_kw),
        "export_kwh": kwh(dispatch.export_kw),
        "curtailed_kwh": kwh(dispatch.curtailed_kw),
        "peak_demand_kw": float(np.mean(list(monthly_peak_kw(timeline, dispatch).values()))),
        "full_cycles": float(cycles.sum()),
    }
    if kwh(generation_kw) > 0:
        measures["self_consumption"] = 1 - kwh(unused_kw) / kwh(generation_kw)
    if load_kwh > 0:
        measures["self_sufficiency"] = max(1 - measures["import_kwh"] / load_kwh, 0.0)
    if np.isfinite(plant.import_limit_kw):
        over_kw = np.maximum(dispatch.import_kw - plant.import_limit_kw, 0)
        measures["over_import_limit_kwh"] = kwh(over_kw)
    if np.isfinite(intensity := timeline.co2_kg_per_kwh[rows]).all():
        measures["co2_kg"] = kwh(dispatch.import_kw * intensity)
    return measures | (_best_days(scenario, dispatch, cycles) if scenario.is_market else {})


def _best_days(scenario: Scenario, dispatch: Dispatch, cycles: Floats) -> dict[str, float]:
    """What the days on which it earned the most brought of its earnings, and their cycles."""
    timeline, rows = scenario.timeline, dispatch.rows
    day = np.unique(timeline.day[rows], return_inverse=True)[1]
    earned = np.bincount(day, at_rest(timeline, scenario.plant).bill[rows] - dispatch.bill)
    best = np.argsort(-earned, kind="stable")[:BEST_DAYS]
    measures = {"best_days_cycles": float(np.bincount(day, cycles)[best].sum())}
    if earned.sum() > NEGLIGIBLE_SAVING:
        measures["best_days_share"] = float(earned[best].sum() / earned.sum())
    return measures


def are_from_a_market(measures: Mapping[str, float]) -> bool:
    return "best_days_cycles" in measures


def monthly_bills(timeline: Timeline, dispatch: Dispatch) -> dict[str, float]:
    months, starts = _months(timeline, dispatch.rows)
    return dict(zip(months, np.add.reduceat(dispatch.bill, starts).tolist(), strict=True))


def monthly_peak_kw(timeline: Timeline, dispatch: Dispatch) -> dict[str, float]:
    months, starts = _months(timeline, dispatch.rows)
    return dict(zip(months, np.maximum.reduceat(dispatch.import_kw, starts).tolist(), strict=True))


def monthly_demand(scenario: Scenario, dispatch: Dispatch) -> list[MonthlyDemand]:
    """For each demand charge, the months in which it applies."""
    timeline, rows = scenario.timeline, dispatch.rows
    if not scenario.spec.tariff.demand:
        return []
    peaks = timeline.ledger.monthly_peaks(rows, dispatch.block, dispatch.import_kw)
    caps_kw = (
        np.full(len(rows), np.inf) if dispatch.import_cap_kw is None else dispatch.import_cap_kw
    )
    charges = []
    for index, charge in enumerate(scenario.spec.tariff.demand):
        applies = timeline.ledger.tables.weight[rows, index] > 0
        billed = {
            m: kw for m, kw in zip(peaks.month, peaks.billed_kw[:, index], strict=True) if kw >= 0
        }
        usual = {m: np.median(caps_kw[applies & (timeline.month[rows] == m)]) for m in billed}
        charges.append(
            MonthlyDemand(
                label=charge.label,
                billed_kw={str(month): kw for month, kw in billed.items()},
                cap_kw={str(month): kw for month, kw in usual.items() if np.isfinite(kw)},
            )
        )
    return charges


def _months(timeline: Timeline, rows: Ints) -> tuple[list[str], Ints]:
    months, starts = np.unique(timeline.month[rows], return_index=True)
    return [str(month) for month in months], starts


def mean_of(measures: list[dict[str, float]]) -> dict[str, float]:
    shared = [key for key in measures[0] if all(key in each for each in measures)]
    return {key: float(np.mean([each[key] for each in measures])) for key in shared}
