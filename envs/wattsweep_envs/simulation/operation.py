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
    """
    rows, run = np.concatenate(runs), np.repeat(np.arange(len(runs)), list(map(len, runs)))
    interval_of_row = rows // (observed.step_minutes // timeline.step_minutes)
    # Where each command starts among `rows`, and which commands belong to each run.
    starts = np.flatnonzero(np.diff(interval_of_row, prepend=-1) | np.diff(run, prepend=-1))
    edges, counts = np.append(starts, len(rows)), np.bincount(run[starts])
    firsts = np.cumsum(counts) - counts

    flows, soc = np.empty((len(rows), _CAP_COLUMN + 1)), np.full(len(runs), plant.soc_initial)
    going, ends = np.arange(len(runs)), set(counts.tolist())
    peaks_kw = before_any_peak_kw(timeline, len(runs))
    tables = timeline.ledger.tables
    peaks = new_peaks(tables, len(runs))
    import_kw = flows[:, Flow._fields.index("import_kw")]
    is_one_turn = isinstance(commander, AtAnyCharge)
    for turn in range(1 if is_one_turn else counts.max()):
        if turn in ends:
            going = going[counts[going] > turn]
        now = firsts[going] + turn
        if is_one_turn:
            now, going = np.arange(len(starts)), run[starts]
        asked = interval_of_row[edges[now]]
        commands = command_table(observed, asked, commander(asked, soc[going], peaks_kw[going]))
        sell, data = observed.sell[asked], timeline.intervals
        _carry_out_each(plant, commanded, data, rows, edges, now, going, commands, sell, soc, flows)
        if peaks_kw.size and not is_one_turn:
            _meter_each(tables, peaks, going, rows, edges, now, import_kw, peaks_kw)
    dispatch = Dispatch(rows, run, *flows.T[:_CAP_COLUMN])
    return settled(replace(dispatch, import_cap_kw=flows[:, _CAP_COLUMN]), timeline, plant)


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
