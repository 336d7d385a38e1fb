"""A sweep's plan from its manifest, with only a few of its scenarios in memory at a time."""

import gc
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import pandas as pd

from wattsweep.results.earlier_defaults import with_its_own_defaults
from wattsweep.results.records import Manifest
from wattsweep.sweep.plan import Plan
from wattsweep_envs.scenarios.scenario import Scenario, ScenarioSpec

BUILDS_A_COLLECTION = 8
"""A scenario refers to itself, so only the garbage collector frees it, and that runs seldom."""


def stored_plan(manifest: Manifest, read_frame: Callable[[str], pd.DataFrame], kept: int) -> Plan:
    """`read_frame` gives a scenario's series by its name. The last `kept` stay in memory."""
    scenarios = _StoredScenarios(manifest, read_frame, kept)
    return Plan(with_its_own_defaults(manifest), scenarios, extensions=len(manifest.extensions))


class _StoredScenarios(Mapping[str, Scenario]):
    def __init__(
        self, manifest: Manifest, read_frame: Callable[[str], pd.DataFrame], kept: int
    ) -> None:
        spec = manifest.spec
        written = [*spec.scenarios, *itertools.chain(*spec.transfer.values())]
        self._written = {data["name"]: data for data in written}
        self._records, self._read_frame = manifest.scenarios, read_frame
        self._find = lru_cache(kept)(self._build)
        self._builds, self._builds_a_collection = 0, max(kept, BUILDS_A_COLLECTION)

    def __getitem__(self, name: str) -> Scenario:
        return self._find(name)

    def __contains__(self, name: object) -> bool:
        return name in self._written

    def __iter__(self) -> Iterator[str]:
        return iter(self._written)

    def __len__(self) -> int:
        return len(self._written)

    def _build(self, name: str) -> Scenario:
        spec, record = ScenarioSpec.model_validate(self._written[name]), self._records[name]
        self._builds += 1
        if self._builds % self._builds_a_collection == 0:
            gc.collect()
        scenario = Scenario.from_frame(spec, self._read_frame(name), record.step_minutes, name)
        return replace(scenario, repairs=record.repairs, doubts=record.doubts)
