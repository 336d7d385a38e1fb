"""A sweep's trials as a table."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Trial
from wattsweep.sweep.plan import Contender
from wattsweep.sweep.space import Space, flatten

COLUMNS = (
    *("sweep", "scenario", "agent", "trial", "stage", "status"),
    *("validation_share", "validation_bill", "cpu_seconds", "failure"),
)


def trials_frame(folders: Iterable[SweepFolder]) -> pd.DataFrame:
    rows = []
    for folder in folders:
        contenders = {contender.key: contender for contender in folder.plan.contenders}
        names = {key: _named(folder, contender) for key, contender in contenders.items()}
        rows += [
            _row(folder.name, contenders[trial.contender], trial, names[trial.contender])
            for trial in folder.trials()
        ]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(COLUMNS))


def _named(folder: SweepFolder, contender: Contender) -> set[str]:
    """The choices whose values were given names, which then stand for them."""
    entry = folder.plan.spec.agents[contender.entry_label]
    whole = Space((entry.scenario_params or {}).get(contender.scenario, entry.params or {}))
    dimensions = whole.dimensions | contender.space.dimensions
    return {name for name, dimension in dimensions.items() if dimension.names}


def _row(sweep: str, contender: Contender, trial: Trial, named: set[str]) -> dict[str, Any]:
    last = trial.curve[-1] if trial.curve else None
    scores = last.validation if last and trial.status != "failed" else {}
    values = (
        *(sweep, contender.scenario, contender.label, trial.id, trial.stage, trial.status),
        *(scores.get(name, float("nan")) for name in ("saving_share", "bill")),
        *(last.cpu_seconds if last else 0.0, trial.error),
    )
    row: dict[str, Any] = dict(zip(COLUMNS, values, strict=True))
    names = {key: own for key, own in (contender.ablated | trial.point).items() if key in named}
    for name, value in (flatten(trial.params) | names).items():
        if value != {}:
            # Tuples, since lists cannot be grouped by.
            cell = tuple(value) if isinstance(value, list) else value
            row[f"params.{name}" if name in COLUMNS else name] = cell
    return row
