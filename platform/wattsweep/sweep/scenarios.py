"""A sweep's scenarios: what its patterns match, at every combination of what it varies."""

import glob
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from wattsweep.sweep.dotted_keys import assign
from wattsweep.sweep.spec import MAX_SCENARIOS, SweepSpec
from wattsweep.sweep.vary import Value, Vary
from wattsweep_envs.billing.urdb import export_warnings
from wattsweep_envs.scenarios.scenario import Scenario, scenario_with_series
from wattsweep_envs.scenarios.scenario_file import built_in_scenarios, read_scenario_data
from wattsweep_envs.scenarios.spec import ScenarioSpec
from wattsweep_envs.scenarios.splits import CYCLE
from wattsweep_envs.series import AlignedSeries
from wattsweep_envs.support.errors import InputError, suggest
from wattsweep_envs.support.spec import MAX_NAME_LENGTH, validate
from wattsweep_envs.support.yaml_file import read_yaml

_SERIES_KEYS = {"series", "timezone", "step_minutes", "start", "end"}


class _Variant(NamedTuple):
    """A scenario at one combination, with its keys checked and its data not yet read."""

    spec: ScenarioSpec
    label: str
    original: str
    """Its name without the varied values."""
    values: Mapping[str, Value]
    export_warnings: list[str]


class ScenarioReader:
    """`settings` apply to every scenario, by dotted key. Paths start from `folder`."""

    def __init__(self, source: str, folder: Path, settings: Mapping[str, Any]) -> None:
        self._source, self._folder, self._settings = source, folder, settings
        self.scenarios: dict[str, Scenario] = {}
        """All that were read."""
        self.notes: list[str] = []
        self._originals: dict[str, str] = {}
        self._trained_on: Container[str] = ()
        self._series: dict[str, AlignedSeries] = {}
        self._first_alike: dict[str, Scenario] = {}

    def read_all(self, sweep: SweepSpec, vary: Vary) -> dict[str, Scenario]:
        """The scenarios to train on. The keys of all are checked before any data is read."""
        listed = [one for entry in sweep.scenarios or [sweep.scenario] for one in self._glob(entry)]
        if (count := len(listed) * vary.count) > MAX_SCENARIOS:
            raise InputError(
                f"{self._source}: {len(listed):,} scenario(s) at {vary.count:,} combination(s) "
                f"make {count:,} scenarios, and a sweep may have {MAX_SCENARIOS:,}. Vary fewer "
                "keys or values, or split the sweep."
            )
        for key in vary.set_by.keys() & self._settings.keys():
            raise InputError(
                f"--set scenario.{key}: {self._source} varies that key. To run one value, write: "
                f"--set 'vary.{vary.set_by[key]}=[VALUE]'"
            )
        variants = [each for one in listed for each in self._variants(one, vary.combinations())]
        self._originals = {variant.spec.name: variant.original for variant in variants}
        if not (kept := [one for one in variants if sweep.group in (None, one.spec.group)]):
            raise InputError(
                f"{self._source}: group = {sweep.group!r}: no scenario is in it. Add "
                f"`group: {sweep.group}` to some scenarios, or remove the key."
            )
        self._trained_on = trained_on = {one.spec.name: self._read(one) for one in kept}
        return trained_on

    def read(self, written: Any) -> Scenario:
        """One scenario as it is written, such as the target of a transfer."""
        return self._read(*self._variants(written, [{}]))

    def matching(self, pattern: str, where: str) -> list[str]:
        """The scenarios to train on that a name or a pattern stands for, at all combinations."""
        found = [
            name
            for name, original in self._originals.items()
            if fnmatchcase(name, pattern) or fnmatchcase(original, pattern)
        ]
        if not found:
            check_scenario_name(pattern, dict.fromkeys(self._originals.values()), where)
        return [name for name in found if name in self._trained_on]

    def _glob(self, written: Any) -> list[Any]:
        is_pattern = isinstance(written, str) and glob.escape(written) != written
        if not is_pattern or (self._folder / written).is_file():
            return [written]
        pattern = str(Path(written).expanduser())
        found = glob.glob(pattern, root_dir=self._folder, recursive=True)  # noqa: PTH207
        suffixes = {".yaml", ".yml", Path(pattern).suffix.lower()} - {""}
        files = sorted(name for name in found if Path(name).suffix.lower() in suffixes)
        # A sweep file often lies among its scenarios.
        sweeps = [name for name in files if "agents" in read_yaml(self._folder / name)]
        self.notes += [f"{written} also matches {name}, which is a sweep." for name in sweeps]
        matches = [name for name in files if name not in sweeps]
        matches = matches or [name for name in built_in_scenarios() if fnmatchcase(name, written)]
        if not matches:
            raise InputError(
                f"{self._source}: {written!r} matches no scenario file in {self._folder.resolve()}"
                ", and no built-in name. Correct the pattern."
            )
        return matches

    def _variants(self, written: Any, combinations: list[dict[str, Value]]) -> Iterator[_Variant]:
        if not isinstance(written, str | Mapping):
            raise InputError(
                f"{self._source}: scenario = {written!r}: give a file or a built-in name."
            )
        base, label, folder = read_scenario_data(written, folder=self._folder)
        label = label if isinstance(written, str) else self._source
        for key, value in self._settings.items():
            assign(base, key, value)
        taken: set[str] = set()
        for number, values in enumerate(combinations, start=1):
            with self._naming(values):
                data = _at(base, values, label)
                spec = validate(ScenarioSpec, data, label, folder=folder)
            name = ".".join([spec.name, *(value.word for value in values.values())])
            if values and (len(name) > MAX_NAME_LENGTH or name.casefold() in taken):
                name = f"{spec.name[: MAX_NAME_LENGTH - 5]}.{number}"
            taken.add(name.casefold())
            tags = spec.tags | {key: value.tag for key, value in values.items()}
            own = spec.model_copy(update={"name": name, "tags": tags})
            yield _Variant(own, label, spec.name, values, export_warnings(data, folder))

    def _read(self, variant: _Variant) -> Scenario:
        spec, label = variant.spec, variant.label
        if earlier := self.scenarios.get(spec.name):
            if earlier.spec != spec:
                raise InputError(
                    f"{self._source}: two scenarios are named {variant.original!r}. Rename one: "
                    f"they are from {earlier.source} and {label}."
                )
            return earlier
        # Most variants differ only in their battery or tariff, so their files are read once.
        series_key = spec.model_dump_json(include=_SERIES_KEYS)
        with self._naming(variant.values):
            if series_key not in self._series:
                self._series[series_key] = spec.read_series(label)
            series = self._series[series_key]
            scenario = scenario_with_series(spec, series, label, variant.export_warnings)
            for split in CYCLE:
                scenario.blocks(split)
        # Hundreds of batteries on one site would otherwise hold hundreds of copies of its data.
        alike_key = spec.model_dump_json(exclude={"name", "tags", "battery"})
        first = self._first_alike.setdefault(alike_key, scenario)
        scenario = replace(scenario, frame=first.frame, timeline=first.timeline)
        self.scenarios[spec.name] = scenario
        return scenario

    @contextmanager
    def _naming(self, values: Mapping[str, Value]) -> Iterator[None]:
        """Put the combination in front of an error."""
        try:
            yield
        except InputError as error:
            if not values:
                raise
            shown = ", ".join(f"{key} = {value.tag}" for key, value in values.items())
            raise InputError(f"{self._source}: vary, at {shown}: {error}") from None


def check_scenario_name(name: str, known: Iterable[str], where: str) -> None:
    if name not in known:
        raise InputError(f"{where}: no scenario here is named {name!r}. {suggest(name, known)}")


def _at(base: dict[str, Any], values: Mapping[str, Value], label: str) -> dict[str, Any]:
    data = dict(base)
    settings = [setting for value in values.values() for setting in value.settings.items()]
    # A whole section is set before the keys inside it.
    for key, value in sorted(settings, key=lambda setting: setting[0].count(".")):
        assign(data, key, value, f"{label}:")
    return data
