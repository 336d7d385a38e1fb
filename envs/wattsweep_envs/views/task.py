"""A scenario seen through a view: the arrays on which every learner and environment steps."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from wattsweep_envs.plant.commands import Command
from wattsweep_envs.plant.inverter import carry_out_rows
from wattsweep_envs.plant.physics import Flow, Interval, Plant, interval_at, step
from wattsweep_envs.plant.sending import as_taken
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.splits import Split
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.dispatch import at_rest
from wattsweep_envs.support.arrays import Blocks, Floats, Ints
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.jit import inlined
from wattsweep_envs.views.actions import ANCHORED, ActionMap, command_for, request_kw, under_cap
from wattsweep_envs.views.features import SOC, feature_column, feature_matrix
from wattsweep_envs.views.forecasts import or_else
from wattsweep_envs.views.rewards import Situation, Weights, build_weights, reward
from wattsweep_envs.views.supplied import (
    PLAN_FEATURES,
    Guidance,
    excess_price_per_kw,
    peak_columns,
    unavoidable_peaks_kw,
)
from wattsweep_envs.views.view import View

_BALANCING, _IDLE_BILL, _IDLE_IMPORT, _PRICE_LEVEL, _CO2 = np.arange(5) + len(Interval._fields)
_EXCESS_PRICE, _KNOWN_SELL = np.arange(2) + len(Guidance._fields)


class Metered(NamedTuple):
    """The data at its own step, on which the inverter carries a command out."""

    plant: Plant
    intervals: Floats
    rows_a_command: int
    guidance: Floats
    """By control interval: the fields of `Guidance`, the price of a kW above the cap, and the
    selling price as it was known beforehand."""


class Dynamics(NamedTuple):
    """All that `transition` needs."""

    plant: Plant
    actions: ActionMap
    weights: Weights
    table: Floats
    metered: Metered | None = None
    """Without it, a set-point goes straight to the physics, which is the same and far quicker."""


@inlined
def transition(dynamics: Dynamics, row: int, soc: float, level: float) -> tuple[Flow, float]:
    """The outcome and the reward of an action level from −1 to 1."""
    return _transition(dynamics, dynamics.metered, row, soc, level)


@inlined
def _transition(
    dynamics: Dynamics, metered: Metered | None, row: int, soc: float, level: float
) -> tuple[Flow, float]:
    """Numba compiles only the branch that applies, because `metered` is an argument."""
    plant, actions, balancing_kw = dynamics.plant, dynamics.actions, dynamics.table[row, _BALANCING]
    if metered is None:
        asked_kw = request_kw(actions, plant, level, soc, balancing_kw)
        flow = step(plant, interval_at(dynamics.table, row), soc, asked_kw)
        return flow, _reward(dynamics, row, soc, asked_kw, flow, 0.0)
    command = command_for(actions, plant, level, soc, balancing_kw, _guidance_at(metered, row))
    asked_kw, flow, demand_cost = _carried_out(dynamics, metered, row, soc, command)
    if actions.mode < ANCHORED:  # the inverter asks for no more than fits, but a set-point may
        asked_kw = request_kw(actions, plant, level, soc, balancing_kw)
    return flow, _reward(dynamics, row, soc, asked_kw, flow, demand_cost)


@inlined
def commanded_transition(
    dynamics: Dynamics, row: int, soc: float, command: Command
) -> tuple[Flow, float]:
    """The same for a whole command, on a scenario with `control`."""
    metered: Any = dynamics.metered
    command = under_cap(dynamics.plant, command, soc, _guidance_at(metered, row))
    asked_kw, flow, demand_cost = _carried_out(dynamics, metered, row, soc, command)
    return flow, _reward(dynamics, row, soc, asked_kw, flow, demand_cost)


@inlined
def _guidance_at(metered: Metered, row: int) -> Guidance:
    table = metered.guidance
    return Guidance(
        table[row, 0], table[row, 1], table[row, 2], table[row, 3], table[row, 4], table[row, 5]
    )


@inlined
def _carried_out(
    dynamics: Dynamics, metered: Metered, row: int, soc: float, command: Command
) -> tuple[float, Flow, float]:
    """The mean kW asked for, what came of it, and its demand cost."""
    plant, first = dynamics.plant, row * metered.rows_a_command
    stop = first + metered.rows_a_command
    sent = as_taken(plant, command, soc, metered.guidance[row, _KNOWN_SELL])
    asked_kw, flow = carry_out_rows(metered.plant, metered.intervals, first, stop, soc, sent)
    # What no battery could have cut is left out: it would only add noise.
    least_kw = dynamics.table[row, _IDLE_IMPORT] - plant.discharge_kw
    excess_kw = max(flow.import_kw - max(_guidance_at(metered, row).import_cap, least_kw), 0.0)
    return asked_kw, flow, excess_kw * metered.guidance[row, _EXCESS_PRICE]


@inlined
def _reward(
    dynamics: Dynamics, row: int, soc: float, asked_kw: float, flow: Flow, demand_cost: float
) -> float:
    table = dynamics.table
    before = Situation(
        soc,
        asked_kw,
        table[row, _IDLE_BILL],
        table[row, _IDLE_IMPORT],
        table[row, _PRICE_LEVEL],
        table[row, _CO2],
        demand_cost,
    )
    return reward(dynamics.weights, dynamics.plant, interval_at(table, row), before, flow)


@dataclass(frozen=True, eq=False)
class Task:
    """Episodes index `rows`, which holds the split's timeline rows one block after another.

    With `control`, a row is a control interval.
    """

    view: View
    timeline: Timeline
    dynamics: Dynamics
    features: np.ndarray
    """Unscaled observations by timeline row. The caller fills in `soc_column`."""
    rows: Ints
    next_rows: Ints
    """The row whose observation follows each of `rows`. A block's last leads to its first,
    the same time of the week, because the real successor may be held out."""
    episode_starts: Ints
    episode_stops: Ints

    @classmethod
    def build(cls, scenario: Scenario, view: View, split: Split = "train") -> Self:
        scenario = scenario.training if split == "train" else scenario
        coarse = scenario.per_command
        blocks, timeline, plant = coarse.blocks(split), coarse.timeline, coarse.plant
        rows = np.concatenate(blocks)
        if view.reward.get("co2") and np.isnan(timeline.co2_kg_per_kwh[rows]).any():
            raise InputError(f"{scenario.source}: the reward term co2 needs series.co2. Add it.")
        _check_action_mode(scenario, view)
        metered, observed, terms = None, _observed(scenario), dict(view.reward)
        if plant.takes_commands:
            fine = scenario.timeline.intervals
            metered = Metered(
                scenario.plant, fine, scenario.rows_a_command, _guidance(observed, plant)
            )
        if plant.has_demand_charge:
            terms.setdefault("demand", terms.get("saving", 0.0))
        weights = build_weights(terms)
        return cls(
            view,
            timeline,
            Dynamics(plant, view.action_map(plant), weights, _table(scenario), metered),
            feature_matrix(view.observation, observed, plant),
            rows,
            np.concatenate([np.roll(block, -1) for block in blocks]),
            *_episodes(timeline, blocks, view.episode_days),
        )

    @property
    def plant(self) -> Plant:
        return self.dynamics.plant

    @property
    def soc_column(self) -> int | None:
        return self.view.observation.index(SOC) if SOC in self.view.observation else None

    @property
    def start_soc_range(self) -> tuple[float, float]:
        if self.view.start_soc == "random":
            return self.plant.soc_min, self.plant.soc_max
        return self.plant.soc_initial, self.plant.soc_initial


def _check_action_mode(scenario: Scenario, view: View) -> None:
    planned = [name for name in view.observation if name in PLAN_FEATURES]
    planned += ["action_mode: correction"] * (view.action_mode == "correction")
    if planned and not PLAN_FEATURES.keys() <= scenario.timeline.supplied.keys():
        raise InputError(f"{planned[0]} needs a plan, which only an agent with `guide` has.")
    if view.action_mode == "target":
        scenario.require_commands("action_mode: target gives commands")
    if view.action_mode == "cap" and not scenario.spec.tariff.demand:
        raise InputError(f"action_mode: cap needs a demand charge, and {scenario.source} has none.")


def _observed(scenario: Scenario) -> Timeline:
    """With the peaks so far, unless an agent has supplied its own."""
    timeline, plant = scenario.observed, scenario.per_command.plant
    if not plant.has_demand_charge or "import_cap" in timeline.supplied:
        return timeline
    if (_observed, plant) not in timeline.memo:
        free_kw = unavoidable_peaks_kw(timeline, plant)
        peaks = peak_columns(timeline, plant, np.arange(len(timeline)), free_kw)
        timeline.memo[_observed, plant] = replace(timeline, supplied=peaks)
    observed: Timeline = timeline.memo[_observed, plant]
    return observed


def _guidance(observed: Timeline, plant: Plant) -> Floats:
    given = Guidance(*(feature_column(name, observed, plant) for name in Guidance._fields))
    price = np.zeros(len(observed))
    if plant.has_demand_charge:
        price = excess_price_per_kw(observed, plant, given.import_cap)
    return np.column_stack([*given, price, observed.sell])


def _table(scenario: Scenario) -> Floats:
    """A row for each action: what happens in it, and what the policy knew beforehand."""
    timeline, plant = scenario.per_command.timeline, scenario.per_command.plant
    key, each = (_table, plant, scenario.rows_a_command), scenario.rows_a_command
    if key not in timeline.memo:
        idle = at_rest(scenario.timeline, scenario.plant)
        starts = np.arange(len(timeline)) * each
        timeline.memo[key] = np.column_stack(
            [
                timeline.intervals,
                feature_column("balancing_power", scenario.observed, plant),
                np.add.reduceat(or_else(idle.bill, 0.0), starts),
                np.add.reduceat(or_else(idle.import_kw, 0.0), starts) / each,
                feature_column("price_level", scenario.observed, plant),
                timeline.co2_kg_per_kwh,
            ]
        )
    table: Floats = timeline.memo[key]
    return table


def _episodes(timeline: Timeline, blocks: Blocks, episode_days: int) -> tuple[Ints, Ints]:
    """Cut each block into runs of whole local days."""
    starts, offset = [], 0
    for rows in blocks:
        midnights = np.flatnonzero(np.diff(timeline.day[rows], prepend=-1))
        starts.append(offset + midnights[::episode_days])
        offset += len(rows)
    edges = np.concatenate([*starts, [offset]])
    return edges[:-1], edges[1:]
