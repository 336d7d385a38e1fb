"""What a running sweep shows: a live table in a terminal, and a line now and then in a pipe."""

import math
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from statistics import fmean

from rich.console import Console, RenderableType
from rich.live import Live
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from wattsweep.results.records import Stage, Status, Trial
from wattsweep.scoring.shared_trials import SharedTrial
from wattsweep.sweep.plan import Contender, Plan
from wattsweep.terminal import make_console, make_table, unfailing

LINE_EVERY_S = 15.0
MAX_ROWS = 24
LAUNCHED = "Running up to"
"""Starts the line which says that a sweep has passed its checks."""

_COLUMNS = ("trials", "pruned", "failed", "finalists", "folds", "best validation")
_NOTES = {
    "best validation": "best {}",
    "failed": "{} failed",
    "finalists": "finalists {}",
    "folds": "folds {}",
}


class Progress:
    def __init__(self, *, quiet: bool = False) -> None:
        # Bound to the stream now, because Ray's noise is later sent to a file under its name.
        self._console: Console = make_console(unfailing(sys.stderr), quiet=quiet)
        self._tallies: dict[str, _Tally] = defaultdict(_Tally)
        self._shared: dict[str, _Tally] = defaultdict(_Tally)
        self._started = time.monotonic()

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def trial(self, trial: Trial) -> None:
        tallies = self._shared if isinstance(trial, SharedTrial) else self._tallies
        tallies[trial.contender].enter(trial)

    @contextmanager
    def doing(self, task: str) -> Iterator[None]:
        """Name a wait: beside a spinner in a terminal, and in a line of its own in a pipe."""
        if not self._console.is_terminal:
            self.say(task)
            yield
            return
        spinner = Spinner("dots", Text(task))
        with self._live(lambda: spinner, frames_a_second=8, transient=True):
            yield

    @contextmanager
    def showing(self, plan: Plan) -> Iterator[None]:
        if self._console.is_terminal:
            with self._live(lambda: self._table(plan), frames_a_second=2, transient=False):
                yield
            return
        ended, said = threading.Event(), ""

        def report() -> None:
            nonlocal said
            if (line := self._line(plan)) != said:
                self.say(f"{self._elapsed()}  {line}")
                said = line

        def report_now_and_then() -> None:
            while not ended.wait(LINE_EVERY_S):
                report()

        threading.Thread(target=report_now_and_then, daemon=True).start()
        try:
            yield
        finally:
            ended.set()
            report()

    def _live(
        self, draw: Callable[[], RenderableType], *, frames_a_second: int, transient: bool
    ) -> Live:
        return Live(
            get_renderable=draw,
            console=self._console,
            refresh_per_second=frames_a_second,
            transient=transient,
            redirect_stdout=False,
            redirect_stderr=False,
        )

    def _elapsed(self) -> timedelta:
        return timedelta(seconds=round(time.monotonic() - self._started))

    def _table(self, plan: Plan) -> Table:
        rows = self._rows(plan, by_agent=plan.is_shared or len(plan.contenders) > MAX_ROWS)
        has_folds = any(cells["folds"] for cells in rows.values())
        columns = [name for name in _COLUMNS if has_folds or name != "folds"]
        table = make_table("agent", *columns)
        table.caption = f"{self._elapsed()} elapsed"
        for row, cells in rows.items():
            table.add_row(row, *(cells[name] for name in columns))
        return table

    def _line(self, plan: Plan) -> str:
        parts = []
        for row, cells in self._rows(plan, by_agent=len(plan.trained_on) > 1).items():
            notes = [form.format(cells[name]) for name, form in _NOTES.items() if cells[name]]
            in_brackets = f" ({', '.join(notes)})" if notes else ""
            parts.append(" ".join(filter(None, (row, cells["trials"]))) + in_brackets)
        return "; ".join(parts)

    def _rows(self, plan: Plan, *, by_agent: bool) -> dict[str, dict[str, str]]:
        """A row for each search or, where those would take too much room, for each agent."""
        rows = defaultdict(list)
        for contender in plan.contenders:
            rows[contender.label if by_agent else contender.key].append(contender)
        return {row: self._cells(plan, contenders) for row, contenders in rows.items()}

    def _cells(self, plan: Plan, contenders: list[Contender]) -> dict[str, str]:
        first = contenders[0]
        tallies = [self._tallies[contender.key] for contender in contenders]
        searches = [self._shared[first.label]] if plan.is_shared else tallies
        limit = sum(contender.entry.trials or 0 for contender in contenders[: len(searches)])
        trials = sum(search.ended("search") for search in searches)
        shares = [search.best_share for search in searches if search.best_share is not None]

        def done(stage: Stage) -> str:
            if not any(tally.has_begun(stage) for tally in tallies):
                return ""
            ended = sum(tally.ended(stage) for tally in tallies)
            is_counted = stage == "rotation" and len(plan.scenarios) == 1
            return f"{ended}/{len(plan.folds(first))}" if is_counted else f"{ended} done"

        is_searched = not plan.is_shared or first.space.size > 1
        return {
            "trials": (f"{trials}/{limit}" if limit else str(trials)) if is_searched else "",
            "pruned": str(sum(tally.with_status("pruned") for tally in tallies) or ""),
            "failed": str(sum(tally.with_status("failed") for tally in tallies) or ""),
            "finalists": done("final"),
            "folds": done("rotation"),
            "best validation": f"{fmean(shares):.3f}" if shares else "",
        }


class _Tally:
    """One contender's trials, counted as they change."""

    def __init__(self) -> None:
        self.best_share: float | None = None
        self._best_bill = math.inf
        self._states: dict[str, tuple[Stage, Status]] = {}
        self._counts: Counter[tuple[Stage, Status]] = Counter()

    def enter(self, trial: Trial) -> None:
        if before := self._states.get(trial.id):
            self._counts[before] -= 1
        state = self._states[trial.id] = (trial.stage, trial.status)
        self._counts[state] += 1
        if state == ("search", "complete") and trial.validation_bill < self._best_bill:
            self._best_bill = trial.validation_bill
            self.best_share = trial.curve[-1].validation.get("saving_share")

    def ended(self, stage: str) -> int:
        counts = list(self._counts.items())  # a copy, since another thread draws the table
        return sum(n for (of, status), n in counts if of == stage and status != "running")

    def has_begun(self, stage: Stage) -> bool:
        return bool(self.ended(stage) or self._counts[stage, "running"])

    def with_status(self, status: Status) -> int:
        return sum(n for (_, of), n in list(self._counts.items()) if of == status)
