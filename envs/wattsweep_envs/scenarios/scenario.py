"""A scenario is the world: its data, battery, grid and tariff, and how its weeks are split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from wattsweep_envs.billing.clock import MONTHS
from wattsweep_envs.billing.urdb import export_warnings
from wattsweep_envs.plant.control import Operation
from wattsweep_envs.plant.equipment import rating_warnings
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.released_paths import RenamedAttribute
from wattsweep_envs.scenarios.fingerprint import fingerprint
from wattsweep_envs.scenarios.means import in_means
from wattsweep_envs.scenarios.scenario_file import ScenarioSource, read_scenario_data
from wattsweep_envs.scenarios.spec import ScenarioSpec, Site
from wattsweep_envs.scenarios.splits import (
    CYCLE,
    OTHER_TEST_PLACES,
    TEST_PLACE,
    Split,
    Splits,
    SplitSpec,
    split_blocks,
)
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.series import AlignedSeries, plausibility_warnings
from wattsweep_envs.series.common.publication import FORECASTS, START, forecast_name
from wattsweep_envs.support.arrays import Blocks, Flags
from wattsweep_envs.support.errors import InputError, suggest
from wattsweep_envs.support.spec import validate

__all__ = ["Scenario", "ScenarioSpec", "Site", "build_scenario", "load_scenario"]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario with its data read.

    `spec` holds the file's keys, `timeline` the data at its own step, and `splits` its blocks.
    `source` names it in messages, and `repairs` says what reading the data changed.
    """

    spec: ScenarioSpec
    frame: pd.DataFrame
    """The series as read, from which `timeline` is made."""
    timeline: Timeline
    splits: Splits
    source: str
    repairs: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    """What looks implausible in the data."""

    deal = RenamedAttribute("splits")
    rotations = RenamedAttribute("folds")
    rotated = RenamedAttribute("fold")
    runs_on = RenamedAttribute("has_warm_up")

    @classmethod
    def from_frame(
        cls, spec: ScenarioSpec, frame: pd.DataFrame, step_minutes: int, source: str = "scenario"
    ) -> Self:
        """From regular rows of load, pv and wind in kW, and any prices, co2 and forecasts."""
        check_runnable(spec, frame, step_minutes, source)
        timeline = Timeline.from_frame(frame, spec.tariff, step_minutes, spec.published)
        try:
            timeline.ledger.check_windows()
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None
        splits = _split(spec, timeline)
        if spec.tariff.netting == "year":
            held_out: tuple[Split, ...] = ("validation", "test")
            flags: dict[str, Flags] = {one: splits.flags(one, len(timeline)) for one in held_out}
            timeline = replace(timeline, held_out=flags)
        return cls(spec, frame, timeline, splits, source)

    @property
    def name(self) -> str:
        return self.spec.name

    @cached_property
    def operation(self) -> Operation:
        return self.spec.operation(self.timeline.step_minutes)

    @cached_property
    def plant(self) -> Plant:
        return self.spec.plant(self.timeline.step_minutes)

    @property
    def is_market(self) -> bool:
        """Whether the tariff follows a price that is known only as its interval starts."""
        return any(self.timeline.rule_of(name) == START for name in self.timeline.price_series)

    @property
    def block_name(self) -> str:
        """What one block is, in a word."""
        if self.spec.tariff.is_monthly:
            return "month"
        return "week" if self.spec.split.block_days == 7 else "block"

    def blocks(self, split: Split) -> Blocks:
        """The weeks or months of a split, or for `all` the whole series as one block."""
        if split not in self.splits.blocks:
            raise InputError(f"there is no split {split!r}. {suggest(split, self.splits.blocks)}")
        if not self.splits.blocks[split]:
            raise InputError(f"{self.source}: {self._why_empty(split)}")
        return self.splits.blocks[split]

    def _why_empty(self, split: Split) -> str:
        known, spec = self.timeline.times[self.timeline.is_known], self.spec.split
        if spec.test_from and len(known):
            fix = "an earlier" if split == "test" else "a later"
            return (
                f"split.test_from = {spec.test_from} leaves no {split} {self.block_name}: the data "
                f"runs from {known[0]:%Y-%m-%d} to {known[-1]:%Y-%m-%d}. Give {fix} date."
            )
        days = len(known) / self.timeline.rows_in(24)
        unit, shorter = (
            f"blocks of split.block_days = {spec.block_days}",
            " lower split.block_days,",
        )
        if self.spec.tariff.is_monthly:
            unit, shorter = "calendar months, which this tariff settles,", ""
        return (
            f"series: too little data. {days:.0f} usable days give no {split} block: that takes "
            f"{len(CYCLE)} whole {unit} without a gap. Give a longer series,{shorter} or raise "
            "interpolate_hours."
        )

    def has_warm_up(self, blocks: Blocks) -> bool:
        """Whether these blocks are scored as parts of one long run, rather than from the start."""
        whole_runs = (
            rows for split in self.splits.whole_runs for rows in self.splits.blocks[split]
        )
        is_whole_run = any(np.array_equal(rows, blocks[0]) for rows in whole_runs)
        return self.operation.has_warm_up and not is_whole_run

    @cached_property
    def folds(self) -> tuple[int, ...]:
        """The other places in the cycle at which test blocks are scored: see `fold`."""
        split = self.spec.split
        if not self.operation.has_warm_up or split.kind != "cycle" or split.test_from:
            return ()
        folds = {place: _split(self.spec, self.timeline, place) for place in OTHER_TEST_PLACES}
        places = (place for place, splits in folds.items() if all(splits.blocks.values()))
        return tuple(places)[: split.folds - 1]

    def fold(self, place: int) -> Scenario:
        """The same scenario with its test blocks at another place in the cycle."""
        return replace(self, splits=_split(self.spec, self.timeline, place))

    @property
    def installed(self) -> Scenario:
        """The scenario with `control`, at its defaults unless it has its own."""
        spec = self.spec.installed
        return self if spec is self.spec else replace(self, spec=spec)

    def commanded_every(self, minutes: int) -> Scenario:
        """The scenario with another control interval, if it can have that one."""
        control = self.spec.control
        if not control or minutes == self.operation.minutes or minutes % self.timeline.step_minutes:
            return self
        control = control.model_copy(update={"minutes": minutes})
        return replace(self, spec=self.spec.model_copy(update={"control": control}))

    def require_commands(self, why: str) -> None:
        if not self.operation.takes_commands:
            raise InputError(f"{why}. Add the line `control: {{}}` to {self.source}.")

    @property
    def rows_a_command(self) -> int:
        """How many rows of the data one command lasts."""
        return self.operation.minutes // self.timeline.step_minutes

    @cached_property
    def per_command(self) -> Scenario:
        """The scenario in means over its control intervals. Row `r` of the data lies in its row
        `r // rows_a_command`."""
        each = self.rows_a_command
        if each == 1:
            return self
        timeline, frame = in_means(self.timeline, self.frame, self.spec, each)

        def coarse(blocks: Blocks) -> Blocks:
            return tuple(np.unique(rows // each) for rows in blocks)

        blocks = {split: coarse(rows) for split, rows in self.splits.blocks.items()}
        splits = replace(self.splits, blocks=blocks, left_out=coarse(self.splits.left_out))
        return replace(self, frame=frame, timeline=timeline, splits=splits)

    @property
    def observed(self) -> Timeline:
        """The timeline that policies get. With `control`, it has a row for each command, and
        each row holds the measurements of the interval before it."""
        timeline = self.per_command.timeline
        return timeline.lagged if self.operation.is_lagged else timeline

    @cached_property
    def training(self) -> Scenario:
        """The scenario as an agent gets it: every held-out measurement is gone."""
        blocks = self.blocks("train")
        timeline = self.timeline.only(np.concatenate(blocks))
        frame = self.frame.reindex(timeline.times[timeline.is_known])
        return replace(
            self, frame=frame, timeline=timeline, splits=Splits({"train": blocks}, (), ())
        )

    @property
    def key_warnings(self) -> list[str]:
        """Where the keys of the tariff, the equipment or the control do not fit the data."""
        return [
            *self.timeline.ledger.warnings,
            *rating_warnings(self.spec.converters, self.plant, self.timeline.intervals),
            *_split_netting_year(self.spec, self.timeline),
            *_missed_prices(self.timeline, self.rows_a_command),
        ]

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        warnings = [*self.doubts, *self.key_warnings]
        if self.spec.tariff.is_monthly and self.spec.split.block_days != SplitSpec().block_days:
            warnings.append("split.block_days is not used: this tariff is scored by the month.")
        if starts := [f"{self.timeline.times[rows[0]]:%Y-%m-%d}" for rows in self.splits.left_out]:
            shown = ", ".join(starts[:5]) + (" and more" if len(starts) > 5 else "")
            warnings.append(
                f"{len(starts)} {self.block_name}(s) with a gap are left out, from {shown}."
            )
        return tuple(warnings)

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        """Hashes of what makes two scores comparable, part by part."""
        return fingerprint(self.spec, self.timeline)


def _split(spec: ScenarioSpec, timeline: Timeline, test_place: int = TEST_PLACE) -> Splits:
    return split_blocks(
        timeline, spec.split, by_month=spec.tariff.is_monthly, test_place=test_place
    )


def _split_netting_year(spec: ScenarioSpec, timeline: Timeline) -> list[str]:
    """A warning where a year or less of data would be billed as parts of two years."""
    if spec.tariff.netting != "year" or spec.tariff.netting_starts:
        return []
    known = np.flatnonzero(timeline.is_known)
    years = np.unique(timeline.ledger.netting_year[known])
    if len(years) < 2 or len(known) > timeline.rows_in(24 * 366):
        return []
    month = MONTHS[timeline.times[known[0]].month - 1][:3]
    return [
        "the netting year begins in January, so this data is billed as parts of two years. Under "
        f"tariff, give the month in which yours begins, such as `netting_starts: {month}`."
    ]


def _missed_prices(timeline: Timeline, rows_a_command: int) -> list[str]:
    """A warning where a real-time price changes while a command lasts."""
    is_within = np.arange(1, len(timeline)) % rows_a_command > 0
    return [
        f"series.{name} changes within a command of {rows_a_command * timeline.step_minutes} "
        "minutes, which sees only its first price. Set control.minutes to the step of the prices."
        for name, prices in timeline.price_series.items()
        if timeline.rule_of(name) == START and (np.abs(np.diff(prices))[is_within] > 0).any()
    ]


def check_runnable(spec: ScenarioSpec, frame: pd.DataFrame, step_minutes: int, source: str) -> None:
    for name in spec.tariff.price_series:
        if name not in frame:
            raise InputError(
                f"{source}: the tariff follows the series {name!r}. Add series.{name}."
            )
    if spec.control is not None:
        try:
            spec.control.interval_minutes(step_minutes)
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None
    elif spec.tariff.demand:
        raise InputError(
            f"{source}: demand charges need control, because peaks are shaved by a cap that the "
            "inverter holds. Add the line `control: {}`."
        )
    elif forecasts := [name for name in FORECASTS if name in frame]:
        raise InputError(
            f"{source}: series.{forecasts[0]} is for a policy that decides ahead. "
            "Add the line `control: {}`."
        )


def load_scenario(source: ScenarioSource | Scenario, *, folder: Path | None = None) -> Scenario:
    """Read a scenario and its data.

    Args:
        source: A file, a built-in name, or a mapping of the file's keys.
        folder: Where relative paths in `source` itself start; by default the working directory.
    """
    if isinstance(source, Scenario):
        return source
    return build_scenario(*read_scenario_data(source, folder=folder))


def build_scenario(data: dict[str, Any], label: str, folder: Path) -> Scenario:
    """Validate what `read_scenario_data` returned, and read the series."""
    spec = validate(ScenarioSpec, data, label, folder=folder)
    return scenario_with_series(spec, spec.read_series(label), label, export_warnings(data, folder))


def scenario_with_series(
    spec: ScenarioSpec, series: AlignedSeries, label: str, if_it_exports: Sequence[str] = ()
) -> Scenario:
    """`series` is what `spec.read_series` returns, which several scenarios may share.

    `if_it_exports` are warnings that matter only where generation passes the load.
    """
    for name in (*spec.tariff.price_series, *map(forecast_name, spec.tariff.price_series)):
        if series.currencies.get(name) not in (None, spec.tariff.currency):
            raise InputError(
                f"{label}: tariff.currency = {spec.tariff.currency!r}, but series.{name} is in "
                f"{series.currencies[name]}. Use one currency: convert the series with scale and "
                "unit."
            )
    frame = series.site_frame(may_sell=spec.battery.discharge_to_grid)
    scenario = Scenario.from_frame(spec, frame, series.step_minutes, label)
    doubts = plausibility_warnings(series, capacity_kwh=spec.battery.capacity_kwh)
    if (scenario.timeline.net_load_kw < 0).any():
        doubts += if_it_exports
    return replace(scenario, repairs=tuple(map(str, series.repairs)), doubts=tuple(doubts))
