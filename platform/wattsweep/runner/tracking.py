"""A results folder as MLflow runs: the sweep, under it each agent, under those each trial."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from wattsweep.report.outputs import markdown_text
from wattsweep.results.attribution import Attribution
from wattsweep.results.checkpoints import checkpoint_name
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import UNSEARCHED, Stage, Status, Trial
from wattsweep.runner.run_params import as_text, labelled
from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.overall import OverallStanding
from wattsweep.scoring.shared_trials import SharedTrial
from wattsweep.scoring.standing import Standing
from wattsweep.scoring.study import Study, study_of
from wattsweep.sizing.outputs import sizing_files
from wattsweep.sizing.records import Sizing
from wattsweep_mlflow import Tracking
from wattsweep_mlflow.runs import MetricPoint, RunRecord, RunStatus, UsedData
from wattsweep_mlflow.writer import RunWriter

SWEEP_KEY = "sweep"
_DESCRIPTION = "mlflow.note.content"
_STATUS: dict[Status, RunStatus] = {
    "running": "RUNNING",
    "complete": "FINISHED",
    "pruned": "KILLED",
    "failed": "FAILED",
}
_STAGES: dict[Stage, str] = {
    "search": "Trial {number} in the search of {agent}",
    "final": "The configuration of trial {number} of {agent}, trained again on a fresh seed",
    "rotation": "The chosen configuration of {agent}, trained again with other test blocks",
}
_BUDGET = ("trials", "pruned", "failed", "steps", "cpu_seconds", "seeds", "lost_seeds")
_METRIC_NAMES = {
    "validation_bill": "validation/bill",
    "validation_share": "validation/saving_share",
    "interval": "test/saving_share",
    **{name: f"budget/{name}" for name in _BUDGET},
}
"""Any other number in a leaderboard's row is logged under `test/`."""


def agent_key(folder: SweepFolder, trained_on: str, scored_on: str, agent: str) -> str:
    key = f"agent/{folder.plan.key(trained_on, agent)}"
    return key if scored_on == trained_on else f"{key}/{scored_on}"


class SweepLog:
    """MLflow is a mirror of the folder: all of it can be written again, at any time."""

    def __init__(self, folder: SweepFolder) -> None:
        self._folder, attribution = folder, Attribution.of(folder)
        self._user, self._experiment = attribution.user, attribution.experiment or folder.name
        self._contenders = {contender.key: contender for contender in folder.plan.contenders}
        self._data = cache(self._describe_data)
        self.tracking = Tracking.at(folder.home)
        self.writer = RunWriter(self.tracking, self._experiment, folder.manifest.id)
        self._unfinished: dict[str, RunRecord] = {}
        self._has_scores = False
        self._put(self._sweep_record())
        for contender in self._contenders.values():
            self._put(self._agent_record(contender.scenario, contender.scenario, contender.label))

    def trial(self, trial: Trial) -> None:
        if isinstance(trial, SharedTrial):
            self._put(self._shared_record(trial))
            return
        contender = self._contenders[trial.contender]
        scenario, agent = contender.scenario, contender.label
        checkpoint = self._folder.checkpoints / checkpoint_name(trial.id)
        what = _STAGES[trial.stage].format(number=trial.number, agent=agent)
        if (trial.stage, trial.number) == ("final", UNSEARCHED):
            what = f"The only configuration of {agent}"
        tags = self._tags("trial", scenario, f"{what}, on {scenario}.")
        tags |= {"agent": agent, "stage": trial.stage, "status": trial.status}
        tags |= {"error": trial.error} if trial.error else {}
        params: dict[str, object] = {"agent": contender.agent_name, "seeds": trial.seeds}
        params |= {} if trial.test_place is None else {"test_place": trial.test_place}
        self._put(
            RunRecord(
                key=f"trial/{trial.id}",
                name=trial.id,
                parent=agent_key(self._folder, scenario, scenario, agent),
                started=trial.started,
                ended=trial.ended,
                status=_STATUS[trial.status],
                params=labelled(contender, trial.params, trial.point) | as_text(params),
                tags=tags,
                metrics=list(_curve(trial)),
                files={} if trial.status == "running" else {"checkpoint": checkpoint},
                texts={"traceback.txt": trial.traceback} if trial.traceback else {},
                data=[self._data(scenario)],
            )
        )

    def agents(self, leaderboards: list[Leaderboard], finished: float) -> None:
        """The part of `results` that needs no report, and so can go while that is written."""
        self._has_scores = True
        for board in leaderboards:
            for row in board.agents:
                self._put(self._scored_record(board, row, finished))
            for agent, reason in board.failures.items():
                record = self._agent_record(board.trained_on, board.scenario, agent)
                self._put(replace(record, status="FAILED", tags={**record.tags, "error": reason}))

    def results(
        self,
        leaderboards: list[Leaderboard],
        finished: float,
        study: Study | None = None,
        sizing: Sizing | None = None,
    ) -> None:
        if not self._has_scores:
            self.agents(leaderboards, finished)
        folder, first = self._folder, leaderboards[0]
        record, study = self._sweep_record(), study or study_of(leaderboards)
        tags = {"winner": first.winner, _DESCRIPTION: markdown_text(first.verdict)}
        outputs = {path.name: path for path in (folder.report_file, folder.leaderboard_file)}
        if study.is_several and study.winner:
            tags |= {"overall_winner": study.winner, _DESCRIPTION: markdown_text(study.verdict)}
            outputs[folder.overall_file.name] = folder.overall_file
            for rank, row in enumerate(study.agents):
                self._put(self._overall_record(study, row, rank, finished))
        metrics = _scores(first.best, finished)
        if sizing:
            tags[_DESCRIPTION], best = markdown_text(sizing.verdict), dict(sizing.best or ())
            outputs |= sizing_files(folder)
            metrics += [
                MetricPoint(f"sizing/{key}", value, finished, 100)
                for key, value in best.items()
                if isinstance(value, float)
            ]
        self._put(
            replace(
                record,
                status="FINISHED",
                ended=finished,
                tags={**record.tags, **tags},
                metrics=metrics,
                files={**record.files, **outputs},
                edition=len(folder.manifest.extensions),
            )
        )

    def close(self, unfinished_as: RunStatus) -> str | None:
        """Leave no run running. Returns what went wrong, if MLflow is still behind."""
        for record in list(self._unfinished.values()):
            tags = (
                {**record.tags, "status": "interrupted"} if "status" in record.tags else record.tags
            )
            self._put(replace(record, status=unfinished_as, ended=time.time(), tags=tags))
        if behind := self.writer.close():
            cause = (self.writer.error or "no answer")[:200]
            part = "the artifacts of " if behind == self.writer.lacking_only_files else ""
            return f"MLflow at {self.tracking} lacks {part}{behind} run(s) ({cause})."
        return None

    @property
    def notice(self) -> str | None:
        """After `close`: where the runs are, if that is not where the user would look."""
        if self.writer.experiment == self._experiment:
            return None
        return (
            f"The MLflow experiment {self._experiment!r} was deleted, "
            f"so this sweep is in {self.writer.experiment!r}."
        )

    def _put(self, record: RunRecord) -> None:
        self._unfinished[record.key] = record
        if record.status != "RUNNING":
            del self._unfinished[record.key]
        self.writer.put(record)

    def _tags(self, level: str, scenario: str, description: str) -> dict[str, str]:
        return {
            "level": level,
            "sweep": self._folder.name,
            "scenario": scenario,
            "data_hash": self._data(scenario).digest,
            "mlflow.user": self._user,
            _DESCRIPTION: markdown_text(description),
        }

    def _describe_data(self, scenario: str) -> UsedData:
        frame = self._folder.plan.scenarios[scenario].frame
        digest = self._folder.manifest.scenarios[scenario].fingerprint["data"]
        file = self._folder.path / "data" / f"{scenario}.parquet"
        return UsedData(scenario, digest, file, [str(name) for name in frame], len(frame))

    def _sweep_record(self) -> RunRecord:
        manifest, scenarios = self._folder.manifest, self._folder.plan.trained_on
        hashes = {name: scenario.fingerprint for name, scenario in manifest.scenarios.items()}
        repairs = [
            f"{name}: {line}\n" for name, s in manifest.scenarios.items() for line in s.repairs
        ]
        settings = manifest.spec.model_dump(include={"seed", "objectives"})
        description = f"A sweep on {', '.join(scenarios)}, which has no verdict yet."
        return RunRecord(
            key=SWEEP_KEY,
            name=self._folder.name,
            started=manifest.created,
            status="RUNNING",
            params=as_text(settings | {"hash": hashes, "version": manifest.versions}),
            tags=self._tags("sweep", scenarios[0], description),
            files={"sweep.yaml": self._folder.sweep_file},
            texts={"repairs.txt": "".join(repairs)} if repairs else {},
            data=[self._data(scenario) for scenario in scenarios],
        )

    def _shared_record(self, trial: SharedTrial) -> RunRecord:
        """Its step is the number of scenarios that its mean is over."""
        description = f"Trial {trial.number} in the shared search of {trial.contender}."
        tags = {"level": "shared trial", "sweep": self._folder.name, "mlflow.user": self._user}
        tags |= {"agent": trial.contender, "status": trial.status}
        tags |= {"error": trial.error} if trial.error else {}
        contender = next(c for c in self._contenders.values() if c.label == trial.contender)
        return RunRecord(
            key=f"shared/{trial.id}",
            name=trial.id,
            parent=SWEEP_KEY,
            started=trial.started,
            ended=trial.ended,
            status=_STATUS[trial.status],
            params=labelled(contender, trial.params | {"seeds": trial.seeds}, trial.point),
            tags=tags | {_DESCRIPTION: markdown_text(description)},
            metrics=[
                MetricPoint("validation/saving_share", one.validation["saving_share"], one.time, n)
                for n, one in enumerate(trial.curve, start=1)
            ],
        )

    def _agent_record(self, trained_on: str, scored_on: str, agent: str) -> RunRecord:
        key = agent_key(self._folder, trained_on, scored_on, agent)
        data = [self._data(trained_on)]
        if scored_on != trained_on:
            data.insert(0, self._data(scored_on)._replace(context="evaluation"))
        return RunRecord(
            key=key,
            name=key.removeprefix("agent/").replace("/", " on "),
            parent=SWEEP_KEY,
            started=self._folder.manifest.created,
            status="RUNNING",
            tags=self._tags("agent", scored_on, f"The search of {agent} on {trained_on}."),
            data=data,
        )

    def _scored_record(self, board: Leaderboard, row: Standing, finished: float) -> RunRecord:
        record = self._agent_record(board.trained_on, board.scenario, row.agent)
        flags = {"winner": row is board.best} | {k: v for k, v in row if isinstance(v, bool)}
        tags = {**record.tags, _DESCRIPTION: markdown_text(_summary(board, row))}
        bundle = self._folder.policies / row.policy if row.policy else None
        params = as_text(row.params)
        if contender := self._contenders.get(self._folder.plan.key(board.trained_on, row.agent)):
            params = labelled(contender, row.params, contender.space.point_of(row.params))
        return replace(
            record,
            status="FINISHED",
            ended=finished,
            params=params | {"agent": row.kind},
            tags=tags | {name: str(flag).lower() for name, flag in flags.items()},
            metrics=_scores(row, finished),
            files={"policy": bundle} if bundle else {},
            model=bundle if board.scenario == board.trained_on else None,
            edition=len(self._folder.manifest.extensions),
        )

    def _overall_record(
        self, study: Study, row: OverallStanding, rank: int, finished: float
    ) -> RunRecord:
        """Its metrics are those over all scenarios as `test/`, and then those of each group."""
        values: dict[str, float] = {"rank": rank}
        for group, summary in study.summaries.items():
            for own in (each for each in summary.agents if each.agent == row.agent):
                values |= _overall_scores(own, "test" if group == "all" else group)
        if row.validation_share is not None:
            values["validation/saving_share"] = row.validation_share
        description = (
            f"{row.agent} saves {row.mean_share:z.0%} of what perfect foresight would, in the mean "
            f"over the sites of {row.scenarios} scenarios. It does worst on {row.worst_scenario}."
        )
        tags = {"level": "overall", "sweep": self._folder.name, "agent": row.agent}
        tags |= {"winner": str(row.agent == study.winner).lower(), "mlflow.user": self._user}
        return RunRecord(
            key=f"overall/{row.agent}",
            name=row.agent,
            parent=SWEEP_KEY,
            started=self._folder.manifest.created,
            ended=finished,
            tags=tags | {_DESCRIPTION: markdown_text(description)},
            metrics=[MetricPoint(key, value, finished, 100) for key, value in values.items()],
            edition=len(self._folder.manifest.extensions),
        )


def _overall_scores(row: OverallStanding, prefix: str) -> dict[str, float]:
    values = {"saving_share": row.mean_share}
    values |= row.model_dump(include={"iqm_share", "worst_share", "wins", "scenarios"})
    for name, interval in (("saving_share", row.interval), ("iqm_share", row.iqm_interval)):
        if interval:
            values[f"{name}_low"], values[f"{name}_high"] = interval
    values |= {f"beats/{other}": chance for other, chance in row.beats.items()}
    return {f"{prefix}/{name}": value for name, value in values.items()}


def _curve(trial: Trial) -> Iterable[MetricPoint]:
    """The step is the percentage of the budget, so that curves of all agents line up."""
    for point in trial.curve:
        values = {
            **{f"validation/{name}": value for name, value in point.validation.items()},
            **{f"train/{name}": value for name, value in point.training.items()},
            "budget/steps": point.steps,
            "budget/cpu_seconds": point.cpu_seconds,
        }
        step = round(100 * point.fraction)
        yield from (MetricPoint(key, value, point.time, step) for key, value in values.items())


def _scores(row: Standing, when: float) -> list[MetricPoint]:
    values = {f"test/{name}": value for name, value in row.measures.items()}
    for field, value in row:
        name = _METRIC_NAMES.get(field, f"test/{field.removesuffix('_interval')}")
        if field.endswith("interval") and value:
            values[f"{name}_low"], values[f"{name}_high"] = value
        elif field.endswith("_parts"):
            values |= {f"{name}/{part}": money for part, money in value.items()}
        elif isinstance(value, int | float) and not isinstance(value, bool):
            values[name] = value
    return [MetricPoint(key, value, when, 100) for key, value in values.items()]


def _summary(board: Leaderboard, row: Standing) -> str:
    trained = "" if board.trained_on == board.scenario else f", trained on {board.trained_on},"
    if row.saving_share is None or row.saving_per_year is None:
        return f"{row.agent}{trained} has no share: a battery saves nothing on {board.scenario}."
    return (
        f"{row.agent}{trained} saves an estimated {row.saving_per_year:,.0f} {board.currency} a "
        f"year on {board.scenario}, {row.saving_share:.0%} of what perfect foresight would"
        f"{', in-sample' if board.in_sample else ''}."
    )
