"""Handing out the work that each scenario needs once, and keeping what comes back.

Its optimum on the validation blocks comes before the first trial. Its test scores come after the
sweep's last trial, because a shared search settles no choice sooner.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable

from wattsweep.results.checkpoints import policy_part
from wattsweep.results.files import write_atomically
from wattsweep.results.folder import SweepFolder
from wattsweep.results.kept import (
    BoardInputs,
    ValidationBills,
    bills_file,
    board_inputs,
    read_kept,
)
from wattsweep.results.records import Board
from wattsweep.runner.coordination.capacity import Shape
from wattsweep.runner.coordination.coordinator import MAX_LOST_WORKERS
from wattsweep.runner.training.messages import ScenarioTask, TaskResult
from wattsweep.scoring.selection import pareto_set
from wattsweep_envs.support.errors import InputError

PROGRESS_LINES = 10
"""However many scenarios are scored, at most this many lines say so."""


class ScenarioTasks:
    def __init__(self, folder: SweepFolder, say: Callable[[str], None]) -> None:
        self._folder, self._say = folder, say
        contenders = folder.plan.contenders
        self.shape = Shape(min(contender.entry.cpus for contender in contenders))
        """What to start a slot with for scoring. Any slot that is there will do."""
        self.bills: dict[str, ValidationBills] = {}
        self._waiting: deque[ScenarioTask] = deque()
        self._out: dict[str, ScenarioTask] = {}
        self._lost_workers: Counter[str] = Counter()
        self._is_scoring, self._boards = False, 0
        for name in dict.fromkeys(contender.scenario for contender in contenders):
            if bills := read_kept(folder.path / bills_file(name), ValidationBills):
                self.bills[name] = bills
            else:
                self._waiting.append(ScenarioTask(scenario=name))

    @property
    def has_work(self) -> bool:
        return bool(self._waiting or self._out)

    @property
    def is_done(self) -> bool:
        return self._is_scoring and not self.has_work

    @property
    def demand(self) -> Counter[Shape]:
        """The optima need no slots of their own: they use those that start for the trials."""
        return +Counter({self.shape: len(self._waiting) * self._is_scoring})

    def begin_scoring(self) -> None:
        """To be called once no trial is left. A second call does nothing."""
        if self._is_scoring:
            return
        folder, trials = self._folder, self._folder.trials()
        has_a_policy = any(t.stage == "final" and t.status == "complete" for t in trials)
        self._waiting = deque(
            ScenarioTask(scenario=inputs.scored_on, board=inputs)
            for inputs in board_inputs(folder, trials)
            if has_a_policy and not read_kept(folder.path / inputs.file, Board)
        )
        self._is_scoring, self._boards = True, len(self._waiting)

    def next_task(self, slot: str) -> ScenarioTask | None:
        if not self._waiting:
            return None
        task = self._out[slot] = self._waiting.popleft()
        if task.board is None:
            return task
        number = self._boards - len(self._waiting)
        if (number - 1) % math.ceil(self._boards / PROGRESS_LINES) == 0:
            count = f" ({number} of {self._boards})" * (self._boards > 1)
            self._say(f"Scoring the test blocks of {task.scenario}{count}")
        policies = {name: policy_part(self._folder, name) for name in self._scored(task.board)}
        return task.model_copy(update={"checkpoints": policies})

    def receive(self, slot: str, result: TaskResult) -> None:
        task = self._out[slot]
        if result.traceback:
            log = self._folder.logs / "traceback.txt"
            write_atomically(log, result.traceback)
            raise OSError(f"{_described(task)} failed ({result.error}); see {log}")
        if result.error:
            raise InputError(result.error)
        for name, content in result.files.items():
            write_atomically(self._folder.path / name, content)
        if task.board is None:
            content = result.files[bills_file(task.scenario)]
            self.bills[task.scenario] = ValidationBills.model_validate_json(content)
        del self._out[slot]

    def slot_lost(self, slot: str) -> None:
        if (task := self._out.pop(slot, None)) is None:
            return
        self._waiting.appendleft(task)
        what = _described(task)
        self._lost_workers[what] += 1
        if self._lost_workers[what] > MAX_LOST_WORKERS:
            raise OSError(f"{self._lost_workers[what]} workers died {what}, perhaps out of memory")

    def _scored(self, board: BoardInputs) -> Iterable[str]:
        """The trials whose policies a board may need."""
        measures = self._folder.plan.measures
        search = [trial for trial in board.trials if trial.stage == "search"]
        again = [t for t in board.trials if t.stage != "search" and t.status == "complete"]
        front = pareto_set(search, measures) if len(measures) > 1 else []
        return (trial.id for trial in (*again, *front))


def _described(task: ScenarioTask) -> str:
    return f"{'scoring' if task.board else 'finding the optimum of'} {task.scenario}"
