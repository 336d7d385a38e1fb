"""Numbers and terms as the report writes them. A missing number is a dash."""

from datetime import date

from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.study import counted as counted

NONE = "–"
MEASURES = {
    "bill": "Bill",
    "wear": "Wear cost",
    "import_kwh": "Import, kWh",
    "export_kwh": "Export, kWh",
    "curtailed_kwh": "Curtailed, kWh",
    "over_import_limit_kwh": "Over the import limit, kWh",
    "peak_demand_kw": "Mean monthly peak, kW",
    "full_cycles": "Full cycles",
    "best_days_share": "Earned on its best ten days",
    "best_days_cycles": "Full cycles on those days",
    "self_consumption": "Self-consumption",
    "self_sufficiency": "Self-sufficiency",
    "co2_kg": "CO₂, kg",
}


def number(value: float | None, decimals: int = 0) -> str:
    return NONE if value is None else f"{value:z,.{decimals}f}".replace("-", "−")


def percent(share: float | None, decimals: int = 0) -> str:
    return NONE if share is None else f"{number(100 * share, decimals)}%"


def probability(value: float | None) -> str:
    """A resample is never certainty."""
    if value is None or 0.01 <= value <= 0.99:
        return percent(value)
    return ">99%" if value > 0.99 else "<1%"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def measure_name(key: str) -> str:
    return MEASURES.get(key, key)


def measure_value(value: float | None, key: str) -> str:
    if key.startswith("self_") or key.endswith("_share"):
        return percent(value)
    return number(
        value, 0 if key.endswith(("_kwh", "_kg")) else 1 if key.endswith("_cycles") else 2
    )


def block_name(board: Leaderboard) -> str:
    return board.block_word


def blocks_of(board: Leaderboard, split: str) -> str:
    """As in "test weeks". In-sample, no week is held out, and none may be called so."""
    return f"{'in-sample' if board.in_sample else split} {block_name(board)}s"


def day(when: date) -> str:
    return f"{when.day} {when:%B %Y}"
