"""Finding a scenario by path or built-in name, and laying it over its `preset`."""

import copy
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cache, reduce
from pathlib import Path
from typing import Any

from wattsweep_envs.support.errors import InputError, suggest
from wattsweep_envs.support.yaml_file import read_yaml

ScenarioSource = str | Path | Mapping[str, Any]

PRESETS = Path(__file__).parent / "presets"
_BENCHMARK = Path(__file__).parent / "benchmark.yaml"
_SERIES_ORIGINS = {"file", "profile", "weather", "simbench", "made_up"}


def shipped(folder: Path) -> dict[str, Path]:
    """The YAML files in a folder of the package, by name."""
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda path: path.stem)}


@cache
def benchmark_scenarios() -> dict[str, dict[str, Any]]:
    """The keys of each scenario of the sweep `benchmark`, by its name."""
    parts, scenarios = read_yaml(_BENCHMARK), dict[str, dict[str, Any]]()
    for site_name, site in parts["sites"].items():
        for tariff_name, tariff in parts["tariffs"].items():
            name = f"simbench-{site_name}-{tariff_name}"
            own = {
                "name": name,
                "description": f"{site['description']}, from SimBench, on a {tariff_name} tariff.",
                "tags": {"tariff": tariff_name},
            }
            scenarios[name] = reduce(_merge, (site, tariff, own), parts["common"])
    return scenarios


def built_in_scenarios() -> list[str]:
    return [*shipped(PRESETS), *benchmark_scenarios()]


def locate(
    name: str | Path,
    kind: str,
    shipped_in: Path,
    folder: Path | None = None,
    other_names: Iterable[str] = (),
) -> Path:
    """The user's file of that name, or else the shipped one. `other_names` are for the hint."""
    path = (folder or Path()) / Path(name).expanduser()
    names = shipped(shipped_in)
    if path.is_file():
        return path
    if str(name) in names:
        return names[str(name)]
    if path.suffix:
        raise InputError(f"the {kind} file {path} does not exist. Check the path.")
    hint = suggest(name, [*names, *other_names])
    raise InputError(f"{str(name)!r} is no file and no built-in {kind}. {hint}")


def name_from_file(path: Path) -> str:
    return re.sub(r"\W+", "-", unicodedata.normalize("NFC", path.stem))[:80].strip("-") or "unnamed"


def read_scenario_data(
    source: ScenarioSource, *, folder: Path | None = None
) -> tuple[dict[str, Any], str, Path]:
    """A scenario's keys, what to call it in messages, and the folder that its paths start from."""
    if isinstance(source, Mapping):
        return _over_preset(dict(source), "scenario"), "scenario", folder or Path.cwd()
    benchmark = benchmark_scenarios()
    if str(source) in benchmark and not Path(folder or "", source).is_file():
        return copy.deepcopy(benchmark[str(source)]), str(source), PRESETS
    path = locate(source, "scenario", PRESETS, folder, benchmark)
    label = path.stem if path.parent == PRESETS else str(path)
    data = {"name": name_from_file(path), **read_yaml(path)}
    return _over_preset(data, label), label, path.parent.resolve()


def _over_preset(data: dict[str, Any], label: str) -> dict[str, Any]:
    if "preset" not in data:
        return data
    name, presets = str(data.pop("preset")), shipped(PRESETS)
    if name in benchmark_scenarios():
        return _merge(copy.deepcopy(benchmark_scenarios()[name]), data)
    if name not in presets:
        hint = suggest(name, built_in_scenarios())
        raise InputError(f"{label}: preset = {name!r} is not built in. {hint}")
    return _merge(read_scenario_data(presets[name])[0], data)


def _merge(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings merge key by key, `null` removes a key, and anything else replaces it."""
    merged = dict(base)
    for key, value in overrides.items():
        if value is None:
            merged.pop(key, None)
        elif _amends(merged.get(key), value):
            merged[key] = _merge(merged[key], value)
        else:
            merged[key] = value
    return merged


def _amends(old: object, new: object) -> bool:
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return False
    # A series from another kind of source, a price on another series, and a rate start afresh.
    starts_afresh = _SERIES_ORIGINS | ({"series"} if isinstance(new.get("series"), str) else set())
    return "urdb" not in new and all(key in old for key in starts_afresh & new.keys())
