"""What one more kWh really costs and earns, under tiers or netting by the day, month or year.

A row's own prices are those of the first tier, and count a kWh sold as one less bought. Whether
that holds depends on the whole period. So the training months are settled with a little more
bought, and then sold, in each band, and the difference is kept by month of the year.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wattsweep_envs.billing.tariff import Tariff
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.dispatch import site_ledger
from wattsweep_envs.simulation.rollout import rollout, through_inverter
from wattsweep_envs.support.arrays import Floats

SHIFT_ARRAYS = ("price_shifts", "priced_tariff")
_MONTHS = 12
_MORE = 0.2
"""Of the mean load: enough more to feel the edge of a tier that a planner would cross."""
_SEASON_WIDTH_MONTHS = 1.0
"""How far a training month speaks for its neighbours."""


def fit_price_shifts(scenario: Scenario) -> dict[str, np.ndarray]:
    """Arrays for `with_marginal_prices`; none if each row's own prices are the true ones."""
    tariff, timeline, plant = scenario.spec.tariff, scenario.timeline, scenario.plant
    if not (tariff.buy.has_tiers or tariff.exports_cancel_imports):
        return {}
    self_use = through_inverter(lambda *_: Command(), timeline, plant)
    usual = rollout(timeline, plant, scenario.blocks("train"), self_use)
    rows, ledger = usual.rows, site_ledger(timeline, plant, usual.rows)
    months_apart = (_month_of_year(timeline)[rows] - np.arange(_MONTHS)[:, None]) % _MONTHS
    months_apart = np.minimum(months_apart, _MONTHS - months_apart)
    nearness = np.exp(-0.5 * (months_apart / _SEASON_WIDTH_MONTHS) ** 2)

    def bill(more_bought_kw: Floats | float, more_sold_kw: Floats | float) -> Floats:
        import_kw, export_kw = usual.import_kw + more_bought_kw, usual.export_kw + more_sold_kw
        return ledger.settle(rows, usual.block, import_kw, export_kw).energy

    in_band = _in_band(timeline, tariff)[rows].T
    shifts, usual_bill = np.zeros((_MONTHS, len(in_band), 2)), bill(0.0, 0.0)
    for band in np.flatnonzero(in_band.any(axis=1)):
        more_kw = in_band[band] * (_MORE * timeline.load_kw[rows].mean() / in_band[band].mean())
        more_kwh = more_kw * plant.step_hours
        dearer = bill(more_kw, 0.0) - usual_bill - more_kwh * timeline.buy[rows]
        earned = usual_bill - bill(0.0, more_kw) - more_kwh * timeline.sell[rows]
        near_kwh = np.maximum(nearness @ more_kwh, np.finfo(float).tiny)
        shifts[:, band] = nearness @ np.column_stack([dearer, earned]) / near_kwh[:, None]
    return {"price_shifts": shifts, "priced_tariff": _digest(tariff)}


def with_marginal_prices(timeline: Timeline, arrays: Mapping[str, np.ndarray]) -> Timeline:
    """The timeline that plans are made on. Shifts that were fitted on another tariff are unused."""
    tariff, shifts = timeline.tariff, arrays.get("price_shifts")
    if shifts is None or tariff is None:
        return timeline
    if not np.array_equal(arrays["priced_tariff"], _digest(tariff)):
        return timeline
    key = (with_marginal_prices, shifts.tobytes())
    if key not in timeline.memo:
        by_band = shifts[_month_of_year(timeline)]
        buy, sell = np.einsum("rb,rbs->sr", _in_band(timeline, tariff), by_band)
        timeline.memo[key] = replace(timeline, buy=timeline.buy + buy, sell=timeline.sell + sell)
    priced: Timeline = timeline.memo[key]
    return priced


def _in_band(timeline: Timeline, tariff: Tariff) -> Floats:
    """By row and band of the buying price, the share of the row that lies in the band."""
    clock = (timeline.times, timeline.step_minutes)
    each = np.eye(len(tariff.buy.all_bands)).tolist()
    return np.column_stack([tariff.by_band(tariff.buy, only_one, *clock) for only_one in each])


def _month_of_year(timeline: Timeline) -> np.ndarray:
    return timeline.month.astype(np.int64) % _MONTHS


def _digest(tariff: Tariff) -> np.ndarray:
    """Of all that the shifts depend on."""
    keys = {"buy", "sell", "netting", "netting_starts", "timezone"}
    rules = tariff.model_dump_json(include=keys, exclude_defaults=True)
    return np.frombuffer(hashlib.sha256(rules.encode()).digest(), dtype=np.uint8)
