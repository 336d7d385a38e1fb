"""One trial on a worker: train a round, score it on the validation weeks, checkpoint."""

import math
import tempfile
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from wattsweep.results.checkpoints import POLICY, checkpoint_name, pack, unpack
from wattsweep.results.records import Round
from wattsweep.runner.training.messages import REPORT_EVERY_S, Assignment, Order, Report
from wattsweep.runner.training.payload import Payload
from wattsweep.scoring.measures import mean_of
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_agents.deployment.imported import ImportedParams
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_envs.released_paths import renamed_names
from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.spec import validate

__all__ = ["REPORT_EVERY_S", "Assignment", "Payload", "Report", "TrialWorker"]

CHECKPOINT_EVERY_S = 10.0

_KEPT_BY_SEED = ("bill", "saving_share")
_CURVE_FILE = "curve.json"
_CURVE = TypeAdapter(list[Round])


class _StorageError(Exception):
    pass


class TrialWorker:
    def __init__(self, assignment: Assignment, payload: Payload) -> None:
        self._assignment, self._payload = assignment, payload
        self._agent_type = payload.agents[assignment.agent]
        self._scorer = payload.scorer(assignment.scenario)
        self._scenario = self._scorer.scenario
        self._agents: list[Agent[Any]] = []
        self._curve: list[Round] = []
        self._saved_at = time.monotonic()
        self._clocks = (time.monotonic(), time.process_time())

    def advance(self, order: Order | None = None) -> Report:
        """Train until there is something to report. An error is reported, not raised."""
        self._clocks = (time.monotonic(), time.process_time())
        try:
            # The driver may not have seen the restored round, and may prune at it.
            was_restored = not self._agents and self._start()
            if not was_restored:
                self._train_rounds(order or Order())
        except _StorageError as error:
            return Report(curve=self._curve, storage_error=redact(str(error)))
        except Exception as error:
            with suppress(Exception):  # keep the state that failed, if it can be saved at all
                self._save(is_resumable=False)
            reason = redact(f"{type(error).__name__}: {error}")
            return Report(curve=self._curve, error=reason, traceback=redact(traceback.format_exc()))
        return Report(curve=self._curve)

    def close(self) -> None:
        for agent in self._agents:
            agent.close()
        self._agents = []

    def _start(self) -> bool:
        """Build the agents, and say whether a checkpoint took them further."""
        self._payload.plugins.install()
        task = self._assignment
        params = validate(self._agent_type.Params, task.params, task.trial)
        if task.test_place is not None:
            self._scenario = self._scorer.scenario.fold(task.test_place)
        for seed in task.seeds:
            self._agents.append(self._agent_type(self._scenario, params, seed))
        if isinstance(params, ImportedParams):
            self._load_bundle(params.bundle_digest)
        try:
            content = self._payload.storage.read(checkpoint_name(task.trial))
            return content is not None and self._restore(content)
        except OSError as error:
            raise _StorageError(error) from None

    def _load_bundle(self, digest: str) -> None:
        if digest not in self._payload.imported:
            raise FileNotFoundError(f"the results folder has lost imported/{digest}")
        with tempfile.TemporaryDirectory() as scratch:
            unpack(self._payload.imported[digest], Path(scratch))
            for agent in self._agents:
                agent.restore(Path(scratch))

    def _restore(self, content: bytes) -> bool:
        with tempfile.TemporaryDirectory() as scratch:
            if not (unpack(content, Path(scratch)) and self._is_own(Path(scratch))):
                return False
            for agent in self._agents:
                agent.restore(Path(scratch, f"seed-{agent.seed}"))
            self._curve = _CURVE.validate_json(Path(scratch, _CURVE_FILE).read_bytes())
        return True

    def _is_own(self, checkpoint: Path) -> bool:
        """A trial whose record was deleted is sampled anew, perhaps with other parameters."""
        if not (checkpoint / _CURVE_FILE).exists():
            return False
        saved = Assignment.model_validate_json((checkpoint / "assignment.json").read_bytes())
        return saved == self._assignment

    def _train_rounds(self, order: Order) -> None:
        report_at = time.monotonic() + order.report_every_s
        while len(self._curve) < self._agent_type.rounds:
            self._curve.append(self._train_round())
            may_end = len(self._curve) in (*self._assignment.rungs, self._agent_type.rounds)
            if may_end or time.monotonic() - self._saved_at >= CHECKPOINT_EVERY_S:
                try:
                    self._save(is_resumable=True)
                except OSError as error:
                    raise _StorageError(error) from None
            cutoff = order.cutoffs.get(len(self._curve), -math.inf)
            must_ask = may_end and self._curve[-1].validation["bill"] > cutoff
            if must_ask or time.monotonic() >= report_at:
                return

    def _train_round(self) -> Round:
        fraction = (len(self._curve) + 1) / self._agent_type.rounds
        training = mean_of([agent.train(fraction) for agent in self._agents])
        # Nothing prunes or draws a fold, so only its last round is worth scoring.
        is_scored = self._assignment.test_place is None or fraction == 1
        scores = self._validate() if is_scored else [{}]
        kept = [key for key in _KEPT_BY_SEED if key in scores[0] and len(scores) > 1]
        before, self._clocks = self._clocks, (time.monotonic(), time.process_time())
        spent = (self._curve[-1].seconds, self._curve[-1].cpu_seconds) if self._curve else (0, 0)
        return Round(
            fraction=fraction,
            time=time.time(),
            steps=sum(agent.steps for agent in self._agents),
            seconds=spent[0] + self._clocks[0] - before[0],
            cpu_seconds=spent[1] + self._clocks[1] - before[1],
            validation=mean_of(scores),
            by_seed={key: [score[key] for score in scores] for key in kept},
            training={name: value for name, value in training.items() if math.isfinite(value)},
        )

    def _validate(self) -> list[dict[str, float]]:
        scores = [self._scorer.score(agent.policy()) for agent in self._agents]
        if not math.isfinite(bill := sum(score["bill"] for score in scores)):
            raise FloatingPointError(f"the validation bill is {bill}")
        return scores

    def _save(self, *, is_resumable: bool) -> None:
        task = self._assignment
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "assignment.json").write_text(task.model_dump_json(), encoding="utf-8")
            for agent in self._agents:
                Path(scratch, f"seed-{agent.seed}").mkdir()
                agent.save(Path(scratch, f"seed-{agent.seed}"))
            if is_resumable:
                Path(scratch, _CURVE_FILE).write_bytes(_CURVE.dump_json(self._curve))
                if task.keeps_policy and len(self._curve) == self._agent_type.rounds:
                    self._write_policy(Path(scratch, POLICY))
            self._payload.storage.write(checkpoint_name(task.trial), pack(Path(scratch)))
        self._saved_at = time.monotonic()

    def _write_policy(self, directory: Path) -> None:
        agent, scenario = self._agents[0], self._scenario
        policy = agent.policy()
        if not isinstance(policy, CausalPolicy):
            raise TypeError(f"{agent.name} must yield a CausalPolicy, so that it can be exported")
        trained = {
            "sweep": self._payload.sweep,
            "trial": self._assignment.trial,
            "seed": agent.seed,
            "params": self._assignment.params,
            "fingerprint": scenario.fingerprint,
        }
        write_bundle(directory, policy, agent.name, scenario, {**trained, **agent.origin})


__getattr__ = renamed_names(__name__)
