"""From a scenario and the sizes to try, to the sweep that runs each under each tariff."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any

from wattsweep.sizing.records import CURRENT, NO_BATTERY, SIZE, TARIFF
from wattsweep.sweep.dotted_keys import assign
from wattsweep.sweep.spec import Request
from wattsweep_agents.interface.registry import find_agent
from wattsweep_envs.scenarios.investment import Investment, Quote
from wattsweep_envs.scenarios.scenario_file import ScenarioSource, read_scenario_data
from wattsweep_envs.scenarios.spec import ScenarioSpec
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate

DEFAULT_AGENT = "sdp"
_USUAL_SIZES = (0.5, 1, 1.5, 2)
"""Multiples of the scenario's battery, which are tried if nothing else is asked for."""
_ONE_WAY_POWERS = ("charge_power_kw", "discharge_power_kw")

Keys = dict[str, Any]


def sizing_request(
    scenario: ScenarioSource,
    kwh: Sequence[float] = (),
    kw: Sequence[float] = (),
    agent: str = DEFAULT_AGENT,
    trials: int = 1,
    name: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Request:
    if find_agent(agent).name == "idle":
        raise InputError(
            f"--agent idle is having no battery. Name a controller, as {DEFAULT_AGENT}."
        )
    data, label, folder = read_scenario_data(scenario)
    changes = {key.removeprefix("scenario."): value for key, value in (settings or {}).items()}
    for key, value in changes.items():
        assign(data, key, value)
    spec = validate(ScenarioSpec, data, label, folder=folder)
    # Money is spent on the strength of these scores, so they are always those of a real install.
    changes["control"] = data.get("control") or {}
    sweep: Keys = {
        "name": name or f"{spec.name[:70].strip(' .+-')}-size",
        "sizing": {"agent": agent, "wear": spec.battery.wear.model_dump(exclude_defaults=True)},
        "vary": {SIZE: _sizes(spec, kwh, kw, label), TARIFF: _tariffs(spec, data, label, folder)},
        "agents": {agent: {"params": {}} if trials == 1 else {"trials": trials}},
    }
    return Request(
        sweep=sweep,
        scenario=dict(scenario) if isinstance(scenario, Mapping) else str(scenario),
        settings={
            f"scenario.{key}": value
            for key, value in changes.items()
            if key.partition(".")[0] not in ("battery", "tariff")  # `vary` has those already
        },
        folder=Path.cwd(),
    )


def _sizes(spec: ScenarioSpec, kwh: Sequence[float], kw: Sequence[float], label: str) -> Keys:
    own, quotes = spec.battery, (spec.investment or Investment()).quotes
    # A capacity of 0 is no battery, which stands under each tariff anyway.
    capacities_kwh = _amounts("--kwh", [amount for amount in kwh if amount != 0])
    powers_kw = _amounts("--kw", kw)
    if not capacities_kwh and (powers_kw or not quotes):
        capacities_kwh = [own.capacity_kwh * each for each in ((1,) if powers_kw else _USUAL_SIZES)]
    sizes = {}
    for capacity_kwh, power_kw in product(capacities_kwh, powers_kw or [0.0]):
        name = f"{capacity_kwh:g} kWh" + (f" {power_kw:g} kW" if power_kw else "")
        power_kw = power_kw or own.power_kw * capacity_kwh / own.capacity_kwh
        sizes[name] = _resized(spec, {"capacity_kwh": capacity_kwh, "power_kw": power_kw})
    for name, quote in quotes.items():
        if name in (*sizes, NO_BATTERY):
            raise InputError(f"{label}: investment.quotes.{name} is named like a size. Rename it.")
        sizes[name] = _resized(spec, _given(quote))
    return sizes


def _amounts(flag: str, amounts: Sequence[float]) -> list[float]:
    for amount in amounts:
        if not (isinstance(amount, Real) and math.isfinite(amount) and amount > 0):
            raise InputError(f"{flag} has {amount!r}. Give numbers above zero, such as 5,10,15.")
    return sorted(set(map(float, amounts)))


def _given(quote: Quote) -> Keys:
    return quote.model_dump(mode="json", exclude_unset=True, exclude={"price"})


def _resized(spec: ScenarioSpec, given: Keys) -> Keys:
    """The scenario's battery with these keys. What is rated in kW grows with its power."""
    scale = given["power_kw"] / spec.battery.power_kw
    battery = spec.battery.model_dump(mode="json", exclude_defaults=True)
    battery |= {key: battery[key] * scale for key in _ONE_WAY_POWERS if key in battery} | given
    # Wear is the purchase spread over the cycles, and a year is run from empty.
    keys = {"battery": {k: v for k, v in battery.items() if k not in ("wear", "soc_initial")}}
    if storage := spec.converters.storage:
        ratings = storage.model_dump(exclude_none=True).items()
        keys |= {f"converters.storage.{k}": kw * scale for k, kw in ratings if k.endswith("_kw")}
    return keys


def _tariffs(spec: ScenarioSpec, data: Keys, label: str, folder: Path) -> Keys:
    if CURRENT in spec.tariffs:
        raise InputError(f"{label}: tariffs.{CURRENT} is the name of `tariff` itself. Rename it.")
    for name, tariff in spec.tariffs.items():
        if tariff.currency != spec.tariff.currency:
            raise InputError(
                f"{label}: tariffs.{name} is in {tariff.currency}, and tariff in "
                f"{spec.tariff.currency}, so their bills cannot be compared. Give both the same "
                "`currency`, and convert the prices if need be."
            )
    # As they are written, so that what an OpenEI rate leaves open is still warned of.
    written = {CURRENT: data["tariff"], **{str(n): t for n, t in data.get("tariffs", {}).items()}}
    return {
        name: {**keys, "urdb": str(folder / Path(keys["urdb"]).expanduser())}
        if "urdb" in keys
        else keys
        for name, keys in written.items()
    }
