"""What every worker gets through Ray, so that it needs none of the user's files."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import pandas as pd

from wattsweep.results.checkpoints import MemoryStorage, Storage, pack
from wattsweep.results.folder import SweepFolder
from wattsweep.results.kept import ValidationBills
from wattsweep.results.records import Manifest
from wattsweep.results.stored_plan import stored_plan
from wattsweep.scoring.scorer import Scorer
from wattsweep.sweep.plan import Plan
from wattsweep_agents.interface.agent import Agent
from wattsweep_envs.views.plugins import PackedPlugins

SCENARIOS_KEPT = 4
"""A worker holds the last few that it needed, so its memory does not grow with a study."""


@dataclass(frozen=True)
class Payload:
    sweep: str
    storage: Storage | MemoryStorage
    agents: dict[str, type[Agent[Any]]]
    plugins: PackedPlugins
    manifest: Manifest
    read_data: Callable[[str], bytes]
    """A scenario's Parquet file, by its name. It is called only when the scenario is needed."""
    validation_bills: dict[str, ValidationBills] = field(default_factory=dict)
    imported: dict[str, bytes] = field(default_factory=dict)
    """The zipped bundles of `policy:` entries, by digest."""

    @classmethod
    def of(cls, folder: SweepFolder, storage: Storage | MemoryStorage) -> Self:
        return cls(
            sweep=folder.name,
            storage=storage,
            agents={contender.agent_name: contender.agent for contender in folder.plan.contenders},
            plugins=PackedPlugins.of_this_process(),
            manifest=folder.manifest,
            read_data=partial(_read_data, folder.path),
            imported={path.name: pack(path) for path in folder.imported.glob("*")},
        )

    @cached_property
    def plan(self) -> Plan:
        def read_frame(name: str) -> pd.DataFrame:
            return pd.read_parquet(io.BytesIO(self.read_data(name)))

        return stored_plan(self.manifest, read_frame, SCENARIOS_KEPT)

    def bills(self, scenario: str) -> ValidationBills:
        if scenario not in self.validation_bills:
            scorer = Scorer.of(self.plan.scenarios[scenario], "validation")
            bills = ValidationBills(idle=scorer.idle_bill, optimal=scorer.optimal_bill)
            self.validation_bills[scenario] = bills
        return self.validation_bills[scenario]

    def scorer(self, scenario: str) -> Scorer:
        bills = self.bills(scenario)
        return Scorer(self.plan.scenarios[scenario], "validation", bills.idle, bills.optimal)


def _read_data(folder: Path, scenario: str) -> bytes:
    return (folder / "data" / f"{scenario}.parquet").read_bytes()
