"""What an agent can be rewarded for. To add a term, give it a weight, a description and a line.

The reward is the weighted sum of the terms. Penalties are negative, so weights are positive.
It is computed at every training step, so each group of terms lies behind one flag.
Users add theirs from outside, with `plugins.register_reward_term`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from wattsweep_envs.plant.physics import Flow, Interval, Plant, meter_kw, soc_change
from wattsweep_envs.support.errors import suggest
from wattsweep_envs.support.jit import inlined
from wattsweep_envs.support.registry import Registry
from wattsweep_envs.views.compiled_terms import address_of, plus_terms, terms_at
from wattsweep_envs.views.features import OFF_PEAK, PEAK

_AT_BOUND = 1e-9
"""A SoC this near its bound is on it: a sum of equal steps can fall a rounding error short."""

_MONEY_TERMS = {
    "saving": "The bill with the battery at rest, less the bill.",
    "energy_cost": "Sales less purchases.",
    "wear": "Minus the cost of wear.",
}
_ENERGY_TERMS = {
    "throughput": "Minus the kWh discharged, which spares the battery cycles.",
    "import_squared": "The fall in the square of the import (kW² h), which flattens peaks.",
    "demand": "Minus what the demand charges would bill for import above the cap. Unless it is "
    "given, it has the weight of saving.",
    "co2": "The kg of CO₂ that the battery keeps from being imported.",
    "stored_cover": "The price of as much of this interval's net load as the charge could cover.",
}
_CUT_TERMS = {
    "clipped_action": "Minus the kWh that were asked for and not moved.",
    "action_cut": "Minus the kW that power, grid limits and permissions cut from the request.",
    "soc_cut": "Minus the SoC that the battery's lower or upper bound then cut.",
    "overflow": "Minus the price of the kWh by which the request overshoots full or empty.",
    "refused_export": "Minus the selling price of the kWh of export asked for and not allowed.",
}
_RULE_TERMS = {
    "charge_full_at_peak": "−1 for charging a full battery at the peak price.",
    "charge_full": "−1 for charging a full battery at any other price.",
    "charge_at_peak": "−1 for charging at the peak price, unless the battery is full.",
    "charge_off_peak": "+1 for charging off-peak, unless the battery is full.",
    "discharge_empty": "−1 for discharging an empty battery.",
    "discharge_off_peak": "−1 for discharging off-peak, unless the battery is empty.",
    "discharge_at_peak": "+1 for discharging at the peak price, unless the battery is empty.",
    "idle_at_peak": "−1 for resting at the peak price, unless the battery is empty.",
}
REWARD_TERMS: dict[str, str] = _MONEY_TERMS | _ENERGY_TERMS | _CUT_TERMS | _RULE_TERMS
USER_TERMS = Registry(
    "reward term", "wattsweep.reward_terms", REWARD_TERMS, ("plant", "interval", "before", "flow")
)

_MICROGRID = {"energy_cost": 1.0, "wear": 1.0, "stored_cover": 1.0, "overflow": 1.0}
REWARD_PRESETS: dict[str, dict[str, float]] = {
    "dairy": {
        "energy_cost": 1.0,
        "charge_full_at_peak": 15.0,
        "charge_full": 10.0,
        "charge_at_peak": 10.0,
        "charge_off_peak": 5.0,
        "discharge_empty": 10.0,
        "discharge_off_peak": 5.0,
        "discharge_at_peak": 5.0,
        "idle_at_peak": 10.0,
    },
    # The source gives no μ or λ. At these, a kW cut by either costs about a tenth of a kWh's price.
    "community": {"energy_cost": 1.0, "action_cut": 0.02, "soc_cut": 1.0},
    "residential": {"energy_cost": 1.0},
    "microgrid": _MICROGRID,
    "microgrid-non-trading": _MICROGRID | {"refused_export": 1.0},
}


def expand_preset(written: Any) -> Any:
    """`dairy` stands for that paper's weights, and `{preset: dairy, wear: 1}` amends them."""
    terms = {"preset": written} if isinstance(written, str) else written
    if not isinstance(terms, Mapping) or "preset" not in terms:
        return written
    amendments = dict(terms)
    name = str(amendments.pop("preset"))
    if name not in REWARD_PRESETS and (name in REWARD_TERMS or name in USER_TERMS):
        raise ValueError(f"{name!r} is a term, and needs a weight. Write {{{name}: 1}}.")
    if name not in REWARD_PRESETS:
        raise ValueError(f"there is no reward preset {name!r}. {suggest(name, REWARD_PRESETS)}")
    return REWARD_PRESETS[name] | amendments


def check_term_name(name: str) -> None:
    if name not in REWARD_TERMS:
        USER_TERMS.find(name)


class Weights(NamedTuple):
    """Made by `build_weights`, which sets the flags."""

    has_energy_terms: bool
    has_cut_terms: bool
    has_rule_terms: bool
    user_terms: int | None
    """The address of the registered terms and their weights, which holds in this process only."""

    saving: float = 0.0
    energy_cost: float = 0.0
    wear: float = 0.0

    throughput: float = 0.0
    import_squared: float = 0.0
    co2: float = 0.0
    stored_cover: float = 0.0
    demand: float = 0.0

    clipped_action: float = 0.0
    action_cut: float = 0.0
    soc_cut: float = 0.0
    overflow: float = 0.0
    refused_export: float = 0.0

    charge_full_at_peak: float = 0.0
    charge_full: float = 0.0
    charge_at_peak: float = 0.0
    charge_off_peak: float = 0.0
    discharge_empty: float = 0.0
    discharge_off_peak: float = 0.0
    discharge_at_peak: float = 0.0
    idle_at_peak: float = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds names and weights, and never the address."""
        built_in = {name: getattr(self, name) for name in REWARD_TERMS}
        return build_weights, (built_in | terms_at(self.user_terms),)


def build_weights(terms: Mapping[str, float]) -> Weights:
    def uses(group: Mapping[str, str]) -> bool:
        return any(terms.get(name) for name in group)

    built_in = {name: weight for name, weight in terms.items() if name in REWARD_TERMS}
    added = {
        USER_TERMS.find(n): weight for n, weight in terms.items() if weight and n not in built_in
    }
    address = address_of(added, (Plant, Interval, Situation, Flow))
    return Weights(uses(_ENERGY_TERMS), uses(_CUT_TERMS), uses(_RULE_TERMS), address, **built_in)


class Situation(NamedTuple):
    """What a reward term may know beside the interval and the step's outcome."""

    soc: float
    """At the start of the step."""
    request_kw: float
    """What the agent asked for, before any cut."""
    idle_bill: float
    """The step's bill with the battery at rest, as `idle_import_kw` is its import."""
    idle_import_kw: float
    price_level: float
    """The feature of that name: 0 off-peak, 1 standard, 2 peak."""
    co2_kg_per_kwh: float
    """NaN if the scenario has no such series."""
    demand_cost: float = 0.0
    """What the demand charges would bill for this step's import above the cap."""


@inlined
def _energy_terms(
    w: Weights, plant: Plant, interval: Interval, before: Situation, flow: Flow
) -> float:
    hours = plant.step_hours
    stored_kwh = (before.soc - plant.soc_min) * plant.capacity_kwh * plant.discharge_efficiency
    total = w.import_squared * (before.idle_import_kw**2 - flow.import_kw**2) * hours
    total += w.throughput * min(flow.power_kw, 0.0) * hours
    total += w.stored_cover * min(before.idle_import_kw * hours, stored_kwh) * interval.buy
    total -= w.demand * before.demand_cost
    if w.co2:  # without a series, the intensity is NaN
        total += w.co2 * (before.idle_import_kw - flow.import_kw) * hours * before.co2_kg_per_kwh
    return total


@inlined
def _cut_terms(
    w: Weights, plant: Plant, interval: Interval, before: Situation, flow: Flow
) -> float:
    hours = plant.step_hours
    penalty = w.clipped_action * abs(before.request_kw - flow.power_kw) * hours
    penalty += w.action_cut * abs(before.request_kw - flow.allowed_kw)
    if w.soc_cut:
        penalty += w.soc_cut * abs(before.soc + soc_change(plant, flow.allowed_kw) - flow.soc)
    # A negative price must not turn these two into prizes for asking the impossible.
    if w.overflow:
        asked_soc = before.soc + soc_change(plant, before.request_kw)
        overshoot = max(asked_soc - plant.soc_max, plant.soc_min - asked_soc, 0.0)
        penalty += w.overflow * overshoot * plant.capacity_kwh * max(interval.buy, 0.0)
    if w.refused_export:
        asked_kw = max(-meter_kw(plant, interval, before.request_kw), 0.0)
        refused_kw = max(asked_kw - max(-meter_kw(plant, interval, flow.allowed_kw), 0.0), 0.0)
        penalty += w.refused_export * refused_kw * hours * max(interval.sell, 0.0)
    return -penalty


@inlined
def _rule_terms(w: Weights, plant: Plant, before: Situation) -> float:
    """The first case that matches the request, whatever came of it."""
    is_peak, is_off_peak = before.price_level == PEAK, before.price_level == OFF_PEAK
    is_empty = before.soc <= plant.soc_min + _AT_BOUND
    if before.request_kw > 0.0:
        if before.soc >= plant.soc_max - _AT_BOUND:
            return -w.charge_full_at_peak if is_peak else -w.charge_full
        return w.charge_off_peak * is_off_peak - w.charge_at_peak * is_peak
    if before.request_kw < 0.0:
        if is_empty:
            return -w.discharge_empty
        return w.discharge_at_peak * is_peak - w.discharge_off_peak * is_off_peak
    return -w.idle_at_peak if is_peak and not is_empty else 0.0


@inlined
def reward(w: Weights, plant: Plant, interval: Interval, before: Situation, flow: Flow) -> float:
    total = w.saving * (before.idle_bill - flow.bill)
    total -= w.energy_cost * (flow.bill - flow.wear) + w.wear * flow.wear
    if w.has_energy_terms:
        total += _energy_terms(w, plant, interval, before, flow)
    if w.has_cut_terms:
        total += _cut_terms(w, plant, interval, before, flow)
    if w.has_rule_terms:
        total += _rule_terms(w, plant, before)
    return plus_terms(total, w.user_terms, (plant, interval, before, flow))
