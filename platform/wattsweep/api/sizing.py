"""Choosing a battery and a tariff."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from wattsweep.api.sweeping import start
from wattsweep.runner.launch import Compute
from wattsweep.sizing.records import BEST_SCENARIO, Sizing
from wattsweep.sizing.study import DEFAULT_AGENT, sizing_request
from wattsweep_envs.scenarios.scenario_file import ScenarioSource
from wattsweep_envs.support.errors import InputError


def size(
    scenario: ScenarioSource,
    kwh: Sequence[float] = (),
    *,
    kw: Sequence[float] = (),
    agent: str = DEFAULT_AGENT,
    trials: int = 1,
    to: str | Path | None = None,
    name: str | None = None,
    settings: Mapping[str, Any] | None = None,
    home: str | Path | None = None,
    address: str | None = None,
    storage: str | None = None,
    cpus: int | None = None,
    experiment: str | None = None,
    quiet: bool = False,
) -> Sizing:
    """Rank batteries under tariffs by net present value, against having no battery.

    Each battery runs under the scenario's `tariff` and each of its `tariffs`, as one sweep. Prices
    and quotes come from its `investment`. The value is −cost + Σ flow(y) / (1 + discount_rate)^y,
    where flow(y) is the saving at the capacity of year y, less upkeep and replacements.

    Args:
        scenario: A file, a built-in name, or a mapping of the file's keys.
        kwh: Capacities to try, beside any quotes. With neither, half to twice the scenario's.
        kw: Powers to try with each capacity. By default, the scenario's ratio of the two is kept.
        agent: The controller that would run the battery, or `optimal` for perfect foresight.
        trials: How many configurations of it to try on each. With 1, it keeps its defaults.
        to: A new file for the scenario with the best battery and tariff, if a battery pays.
        name: A name for the results. If it is taken, they get a numbered one.
        settings: Values that override the scenario's keys, by dotted name.
        home: The results folder, if not the usual one.
        address: A Ray cluster to join, as HOST:PORT or auto.
        storage: A shared path or S3 URI for the workers' checkpoints.
        cpus: How many of this machine's cores to use.
        experiment: The MLflow experiment, which sweeps may share. By default, the sweep's name.
        quiet: Whether to print nothing.
    """
    if to is not None and (Path(to).exists() or not Path(to).parent.is_dir()):
        raise InputError(f"--to {to} cannot be written. Name a new file, in a folder that exists.")
    request = sizing_request(scenario, kwh, kw, agent, trials, name, settings)
    folder = start(request, home, Compute(address, storage, cpus), experiment, quiet=quiet).folder
    if to is not None and (folder / BEST_SCENARIO).exists():
        Path(to).write_bytes((folder / BEST_SCENARIO).read_bytes())
    return Sizing.read(folder)
