"""Catching a policy that reads the future. It is handed the whole timeline, and could."""

import numpy as np

from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.operation import command_table
from wattsweep_envs.support.arrays import Blocks, Floats, Ints

MOMENTS_AN_HOUR = 2
"""How often each hour of the day is tried, since a policy may peek only at some."""
_CHARGES = np.array([0.0, 0.3, 0.7, 1.0])
_TOLERANCE = 1e-6


def why_not_causal(policy: CausalPolicy, scenario: Scenario, blocks: Blocks) -> str | None:
    """What shows that it reads the future, if its answers change when that is cut away."""
    timeline = scenario.observed
    rows = _moments(timeline, np.concatenate(blocks) // scenario.rows_a_command)
    for row, whole in zip(rows, _answers(policy, scenario, timeline, rows), strict=True):
        try:
            with np.errstate(all="ignore"):
                (cut,) = _answers(policy, scenario, timeline.as_of(row), np.array([row]))
        except ArithmeticError, ValueError, IndexError:
            cut = np.full_like(whole, np.nan)
        if not np.allclose(whole, cut, rtol=_TOLERANCE, atol=_TOLERANCE):
            return (
                f"it reads the future: its answer at {timeline.times[row]:%Y-%m-%d %H:%M} changes "
                "when later measurements and unpublished prices are taken away. Let it read no "
                "measurement beyond its row, and no price from timeline.published_until on."
            )
    return None


def _moments(timeline: Timeline, rows: Ints) -> Ints:
    random, hours = np.random.default_rng(0), timeline.minute[rows] // 60
    return np.concatenate(
        [random.choice(rows[hours == hour], MOMENTS_AN_HOUR) for hour in np.unique(hours)]
    )


def _answers(policy: CausalPolicy, scenario: Scenario, timeline: Timeline, rows: Ints) -> Floats:
    """By row: the answers at several charges."""
    plant = scenario.per_command.plant
    asked = np.repeat(rows, len(_CHARGES))
    soc = plant.soc_min + np.tile(_CHARGES, len(rows)) * (plant.soc_max - plant.soc_min)
    peaks_kw = np.zeros((len(asked), len(scenario.spec.tariff.demand)))
    command = policy.prepare(timeline, plant)(asked, soc, peaks_kw)
    return command_table(timeline, asked, command).reshape(len(rows), -1)
