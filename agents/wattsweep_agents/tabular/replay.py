"""Learning at every charge level from each recorded step.

The battery changes neither load, weather nor prices, so a recorded step shows what any action
would have done at any charge. A learner that follows one battery sees a full one mostly in
summer, and credits the charge with the season's savings; here every charge meets every day.

An episode is replayed backwards, which carries a reward to its start in one pass and gives
the λ-return without a table of traces.
"""

from typing import NamedTuple

import numpy as np

from wattsweep_agents.tabular.compiled_task import (
    CompiledTask,
    Learning,
    Totals,
    begin,
    best,
    epsilon_greedy,
)
from wattsweep_agents.tabular.decay import in_cell, in_episode
from wattsweep_agents.tabular.outcomes import Outcomes, outcome, position_of, slot_for
from wattsweep_agents.tabular.random_bits import draw, unsigned
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import inlined, kernel


class Replay(NamedTuple):
    every_action: bool
    """If not, each charge level takes one ε-greedy action."""
    trace_decay: float = 0.0
    cut_on_exploring: bool = False


class _Sums(NamedTuple):
    """By charge, from one step on: the λ-return and the plain sum of rewards."""

    returns: Floats
    rewards: Floats


@inlined
def _at(by_charge: Floats, position: float) -> float:
    """Interpolate, so that a move too small to leave its bin still has a value."""
    whole = int(min(position, len(by_charge) - 2.0))
    below, above = by_charge[unsigned(whole)], by_charge[unsigned(whole + 1)]
    value: float = below + (position - whole) * (above - below)
    return value


def replay(
    task: CompiledTask,
    learning: Learning,
    how: Replay,
    q: Floats,
    visits: Ints,
    first: int,
    last: int,
    outcomes: Outcomes | None = None,
) -> Totals:
    """Run episodes `first` up to `last`, updating `q` and `visits`, by state and action.

    Pass the same `outcomes` to each call on a task, so that none is worked out twice.
    """
    outcomes = outcomes or Outcomes.unknown(task)
    current, later = (_Sums(np.zeros(task.soc_bins), np.zeros(task.soc_bins)) for _ in range(2))
    return _replay(task, outcomes, learning, how, current, later, q, visits, first, last)


@kernel
def _replay(
    task: CompiledTask,
    outcomes: Outcomes,
    learning: Learning,
    how: Replay,
    current: _Sums,
    later: _Sums,
    q: Floats,
    visits: Ints,
    first: int,
    last: int,
) -> Totals:
    charge_count, action_count = task.soc_bins, q.shape[1]
    tried_count = action_count if how.every_action else 1
    (returns, rewards), (later_returns, later_rewards) = current, later

    steps, total_reward, total_error = 0, 0.0, 0.0
    for episode in range(first, last):
        epsilon = 0.0 if how.every_action else in_episode(learning.epsilon, episode)
        rate = in_episode(learning.learning_rate, episode)
        stream, start, length, start_soc = begin(task, learning.key, episode)
        for charge in range(charge_count):
            end_state = task.next_states[start + length - 1] + charge
            later_returns[charge] = best(q, end_state)[1] if task.bootstrap else 0.0
            later_rewards[charge] = 0.0

        for now in range(length - 1, -1, -1):
            place = unsigned(start + now)
            slot = slot_for(outcomes, place)
            for charge in range(charge_count):
                state = unsigned(task.states[place] + charge)
                # Chosen before the update, which has seen this very day's future.
                greedy_action, greedy_value = best(q, state)
                bits = draw(stream, now * charge_count + charge)
                taken = epsilon_greedy(bits, epsilon, greedy_action, action_count)
                is_cut = how.cut_on_exploring and q[state, taken] < greedy_value

                for tried in range(tried_count):
                    action = unsigned(tried) if how.every_action else taken
                    reward, position = outcome(task, outcomes, slot, charge, action)
                    target = reward + learning.discount * _at(later_returns, position)
                    error = target - q[state, action]
                    count = visits[state, action]
                    q[state, action] += in_cell(learning.learning_rate, rate, count) * error
                    visits[state, action] = count + 1
                    total_error += abs(error)
                    if action == taken:
                        returns[charge] = greedy_value + (
                            0.0 if is_cut else how.trace_decay * error
                        )
                        rewards[charge] = reward + _at(later_rewards, position)
            for charge in range(charge_count):
                later_returns[charge], later_rewards[charge] = returns[charge], rewards[charge]

        total_reward += _at(later_rewards, position_of(task, start_soc))
        steps += length * charge_count * tried_count
    return Totals(steps, total_reward, total_error)
