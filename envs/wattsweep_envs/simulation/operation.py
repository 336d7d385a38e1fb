"""The one loop that runs a policy: a command for each control interval, and an inverter between."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wattsweep_envs.billing.peaks import (
    DemandTables,
    Peaks,
    free_import_kw,
    new_peaks,
    record_import,
)
from wattsweep_envs.plant.commands import Command, command_at
from wattsweep_envs.plant.inverter import carry_out
from wattsweep_envs.plant.physics import Flow, Plant, interval_at
from wattsweep_envs.plant.sending import as_sent
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.dispatch import Dispatch, settled
from wattsweep_envs.support.arrays import Blocks, Floats, Ints
from wattsweep_envs.support.jit import kernel

Commander = Callable[[Ints, Floats, Floats], Command]
"""The command for each of some timeline rows, from the SoC at its start and the peaks so far.

The peaks have a column for each of the tariff's demand charges: the free import. That is the mean
kW that every window left in the month can reach without raising its charge, whether or not the
charge applies at that hour. It is infinite on a last step. Each field of the answer is one number
for all rows, or an array.
"""


@dataclass(frozen=True)
class AtAnyCharge:
    """A commander whose answers depend on neither the SoC nor the peaks.

    It is asked once for all rows, which makes a year of five minutes many times quicker to run.
    """

    commands: Callable[[Ints], Command]

    def __call__(self, rows: Ints, soc: Floats, peaks_kw: Floats) -> Command:
        return self.commands(rows)


_CAP_COLUMN = len(Flow._fields)
"""The cap is noted beside the fields of each row's flow."""
_FEWEST_CUTS = 3
_SAME_SOC = 1e-12


def operate(
    scenario: Scenario,
    runs: Blocks,
    commander: Commander,
    equipped: Callable[[Plant], Plant] = lambda plant: plant,
) -> Dispatch:
    """`run_commands` on a scenario, whose plant `equipped` may change."""
    plant, commanded = equipped(scenario.plant), equipped(scenario.per_command.plant)
    return run_commands(scenario.timeline, plant, runs, commander, scenario.observed, commanded)


def run_commands(
    timeline: Timeline,
    plant: Plant,
    runs: Blocks,
    commander: Commander,
    observed: Timeline,
    commanded: Plant,
) -> Dispatch:
    """Start each run at the initial charge, and ask for a command at every control interval.

    `runs` hold rows of `timeline`, and `commander` gets rows of `observed`. That and `commanded`
    have the step of the control interval.

    A call of a policy costs about the same for one row as for twelve, so all runs take each step
    together, and so do the months of a single long run. A month hands on only its charge. One that
    began at the wrong charge is run again, until its charge rejoins that of its last attempt.
    """
    rows, run = np.concatenate(runs), np.repeat(np.arange(len(runs)), list(map(len, runs)))
    interval_of_row = rows // (observed.step_minutes // timeline.step_minutes)
    # Where each command starts among `rows`, and which commands belong to each run.
    starts = np.flatnonzero(np.diff(interval_of_row, prepend=-1) | np.diff(run, prepend=-1))
    edges, tables = np.append(starts, len(rows)), timeline.ledger.tables
    is_one_turn = isinstance(commander, AtAnyCharge)
    is_cut = len(runs) == 1 and not is_one_turn
    piece = _months_of_commands(tables, rows, starts) if is_cut else run[starts]
    counts = np.bincount(piece)
    firsts, ends = np.cumsum(counts) - counts, set(counts.tolist())
    flows = np.empty((len(rows), _CAP_COLUMN + 1))
    soc_after, import_kw = (flows[:, Flow._fields.index(name)] for name in ("soc", "import_kw"))

    def run_pieces(going: Ints, soc: Floats, *, until_rejoined: bool) -> None:
        peaks_kw, peaks = before_any_peak_kw(timeline, len(soc)), new_peaks(tables, len(soc))
        for turn in range(1 if is_one_turn else counts.max()):
            if turn in ends:
                going = going[counts[going] > turn]
            if not len(going):
                return
            now = firsts[going] + turn
            if is_one_turn:
                now, going = np.arange(len(starts)), piece
            asked = interval_of_row[edges[now]]
            table = command_table(observed, asked, commander(asked, soc[going], peaks_kw[going]))
            sell, data = observed.sell[asked], timeline.intervals
            earlier = soc_after[edges[now + 1] - 1] if until_rejoined else None
            _carry_out_each(
                plant, commanded, data, rows, edges, now, going, table, sell, soc, flows
            )
            if peaks_kw.size and not is_one_turn:
                _meter_each(tables, peaks, going, rows, edges, now, import_kw, peaks_kw)
            elif earlier is not None:
                going = going[np.abs(soc[going] - earlier) > _SAME_SOC]

    first_soc = np.full(len(counts), plant.soc_initial)
    run_pieces(np.arange(len(counts)), first_soc.copy(), until_rejoined=False)
    while is_cut:
        left_soc = np.append(plant.soc_initial, soc_after[edges[firsts[1:]] - 1])
        if not len(wrong := np.flatnonzero(np.abs(left_soc - first_soc) > _SAME_SOC)):
            break
        first_soc[wrong] = left_soc[wrong]
        run_pieces(wrong, first_soc.copy(), until_rejoined=True)
    dispatch = Dispatch(rows, run, *flows.T[:_CAP_COLUMN])
    return settled(replace(dispatch, import_cap_kw=flows[:, _CAP_COLUMN]), timeline, plant)


def _months_of_commands(tables: DemandTables, rows: Ints, starts: Ints) -> Ints:
    """The month of each command, from 0. A run of a few months stays in one piece."""
    is_new_month = np.diff(tables.month[rows], prepend=tables.month[rows[0]])[starts] != 0
    return np.cumsum(is_new_month & (is_new_month.sum() >= _FEWEST_CUTS))


def before_any_peak_kw(timeline: Timeline, runs: int) -> Floats:
    free_kw = [charge.free_import_kw(0.0) for charge in timeline.ledger.tariff.demand]
    return np.tile(np.array(free_kw), (runs, 1))


def command_table(timeline: Timeline, rows: Ints, command: Command) -> Floats:
    """A commander's answer, with a row for each of `rows` and a column for each field."""
    table = np.empty((len(rows), len(Command._fields)))
    for column, values in enumerate(command):
        table[:, column] = values
    if np.isnan(table).any():
        place, column = np.argwhere(np.isnan(table))[0]
        field, time = Command._fields[column], timeline.times[rows[place]]
        raise FloatingPointError(f"the policy's {field} is NaN at {time}")
    return table


@kernel
def _carry_out_each(
    plant: Plant,
    commanded: Plant,
    intervals: Floats,
    rows: Ints,
    edges: Ints,
    now: Ints,
    runs: Ints,
    commands: Floats,
    sell: Floats,
    soc: Floats,
    flows: Floats,
) -> None:
    """Carry out the commands in order. `runs` names the run of each, and `soc` runs by run."""
    for i, run in enumerate(runs):
        command = as_sent(commanded, command_at(commands, i), soc[run], sell[i])
        for place in range(edges[now[i]], edges[now[i] + 1]):
            flow = carry_out(plant, interval_at(intervals, rows[place]), soc[run], command)
            soc[run] = flow.soc
            for column, value in enumerate(flow):
                flows[place, column] = value
            flows[place, _CAP_COLUMN] = command.import_cap_kw


@kernel
def _meter_each(
    tables: DemandTables,
    peaks: Peaks,
    runs: Ints,
    rows: Ints,
    edges: Ints,
    now: Ints,
    import_kw: Floats,
    peaks_kw: Floats,
) -> None:
    """Count the import under each run's command, and note the peaks that its next one gets."""
    for i, run in enumerate(runs):
        for place in range(edges[now[i]], edges[now[i] + 1]):
            record_import(tables, peaks, run, rows[place], import_kw[place])
        next_row = rows[min(edges[now[i] + 1], len(rows) - 1)]
        for charge in range(peaks_kw.shape[1]):
            peaks_kw[run, charge] = free_import_kw(tables, peaks, run, next_row, charge)
