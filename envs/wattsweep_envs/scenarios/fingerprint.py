"""Hashes that tell whether two scores can be compared."""

import hashlib

import numpy as np

from wattsweep_envs.scenarios.spec import ScenarioSpec
from wattsweep_envs.scenarios.splits import FOLDS
from wattsweep_envs.scenarios.timeline import Timeline


def fingerprint(spec: ScenarioSpec, timeline: Timeline) -> dict[str, str]:
    """One each for the data, the tariff, the battery and the split."""
    power = np.nan_to_num(timeline.intervals[:, :3], nan=-1.0)
    prices = np.nan_to_num(timeline.intervals[:, 3:], nan=-1.0)
    # What is left at its default adds nothing, so that a hash outlives new keys.
    rules = sorted(
        (n, timeline.published[n]) for n in timeline.price_series & timeline.published.keys()
    )
    tariff, split = spec.tariff, spec.split
    periods = []
    if tariff.period_rules:
        periods = [tariff.period_rules, np.nan_to_num(timeline.ledger.sell).round(9).tobytes()]
    block = "month" if tariff.is_monthly else split.block_days
    test_from = [str(split.test_from)] if split.test_from else []
    folds = [] if split.folds == FOLDS else [split.folds]
    # Rounding hides the last bits of generated series, which differ between processors.
    return {
        "data": _hash(str(timeline.times[0]), timeline.step_minutes, power.round(6).tobytes()),
        "tariff": _hash(tariff.currency, prices.round(9).tobytes(), *rules, *periods),
        "battery": _hash(_equipment(spec, timeline)),
        "split": _hash(split.kind, block, *test_from, *folds),
    }


def _equipment(spec: ScenarioSpec, timeline: Timeline) -> str:
    """Curtailing counts as the default, and so does what modes imply where no price is negative."""
    grid = spec.settled_grid if (timeline.sell < 0).any() else spec.grid
    if grid.curtail_at_negative_price:
        grid = grid.model_copy(update={"curtail_at_negative_price": None})
    keys = {"battery", "grid", "converters", "control"}
    return spec.model_copy(update={"grid": grid}).model_dump_json(
        include=keys, exclude_defaults=True
    )


def _hash(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
    return digest.hexdigest()[:16]
