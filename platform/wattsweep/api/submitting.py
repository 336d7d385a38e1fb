"""Sweeps whose driver runs on the cluster, as a Ray job: both ends of the handover."""

import shlex
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from wattsweep.api.sweeping import prepare
from wattsweep.cluster.jobs import JobServer, check_upload_size
from wattsweep.home import DEFAULT_HOME, find_home
from wattsweep.results.folder import SweepFolder
from wattsweep.runner.halt import SweepStoppedError
from wattsweep.runner.launch import LAUNCHED, Compute
from wattsweep.runner.progress import Progress
from wattsweep.sweep.spec import Request
from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.errors import InputError

RESULTS_AT = "On the cluster, the results are in "
"""Starts the line of a job's log from which the sender learns the sweep's name there."""


@dataclass(frozen=True)
class Cluster:
    """Where a job is sent. `home` and `storage` are as the cluster's nodes see them."""

    address: str
    home: str | None = None
    storage: str | None = None

    def __post_init__(self) -> None:
        if self.storage and redact(self.storage) != self.storage:
            raise InputError(
                f"--storage {redact(self.storage)}: Ray shows and logs a job's command, so it "
                "must hold no credential. Give the nodes AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY, or a role, instead."
            )
        for flag, place in self._places.items():
            if "://" not in place and not place.startswith("/"):
                raise InputError(
                    f"{flag} {place} is a place on the cluster. Give its whole path, from /."
                )

    @property
    def options(self) -> list[str]:
        return [word for option in self._places.items() for word in option]

    @property
    def _places(self) -> dict[str, str]:
        places = {"--home": self.home, "--storage": self.storage}
        return {flag: place for flag, place in places.items() if place}


@dataclass(frozen=True)
class Submission:
    job: str
    address: str
    folder: PurePosixPath
    """The sweep's results, on the head node."""
    is_finished: bool

    @property
    def advice(self) -> str:
        name, at = shlex.quote(self.folder.name), f"--address {shlex.quote(self.address)}"
        home = shlex.quote(str(self.folder.parent))
        fetch = f"copy {self.folder} from the head into {DEFAULT_HOME}/"
        if self.is_finished:
            return f"To get the results, {fetch}, then:\n  wattsweep compare {name}"
        return (
            f"{self.folder.name} runs on the cluster; this machine may now disconnect.\n"
            f"  To follow:  ray job logs {self.job} --follow {at}\n"
            f"  To stop:    ray job stop {self.job} {at}\n"
            f"  To resume:  wattsweep resume {name} --home {home} {at}\n"
            f"  Results:    {fetch}, or see the cluster's MLflow"
        )


def submit(
    request: Request, cluster: Cluster, *, wait: bool = False, experiment: str | None = None
) -> Submission:
    """Send a sweep and its data. Returns once it has passed the cluster's checks, or ended."""
    progress = Progress()
    with tempfile.TemporaryDirectory(prefix="wattsweep-") as scratch:
        folder = prepare(request, Path(scratch), Compute(), progress, experiment)
        check_upload_size(folder.path)
        server = JobServer(cluster.address)
        arguments = ["job", "--sent", *cluster.options, "--", folder.name]
        job = server.start(folder.name, arguments, files=folder.path)
    return _watch(server, job, progress, wait=wait)


def resubmit(
    name: str,
    cluster: Cluster,
    *,
    wait: bool = False,
    experiment: str | None = None,
    settings: Sequence[str] = (),
) -> Submission:
    """Resume a sweep whose results are on the cluster, or extend it by `settings` as KEY=VALUE."""
    server = JobServer(cluster.address)
    chosen = [] if experiment is None else [f"--experiment={experiment}"]
    chosen += [f"--set={setting}" for setting in settings]
    job = server.start(name, ["job", *cluster.options, *chosen, "--", name])
    return _watch(server, job, Progress(), wait=wait)


def receive(name: str, home: str | None, storage: str | None, *, is_sent: bool) -> SweepFolder:
    """In the job: the sweep's folder, brought out of the job's own if it was sent along."""
    results = find_home(home)
    if not results.is_absolute():
        results = Path.home() / results
    if is_sent:
        folder = SweepFolder.receive(results, name, Path.cwd(), storage)
    else:
        folder = SweepFolder.open(results, name)
    print(f"{RESULTS_AT}{folder.path}", flush=True)
    return folder


def _watch(server: JobServer, job: str, progress: Progress, *, wait: bool) -> Submission:
    progress.say(f"Submitted the job {job}.")
    folder = PurePosixPath()
    try:
        for line in server.follow(job):
            progress.say(line)
            if line.startswith(RESULTS_AT):
                folder = PurePosixPath(line.removeprefix(RESULTS_AT))
            elif line.startswith(LAUNCHED):
                submission = Submission(job, server.shown, folder, is_finished=False)
                if not wait:
                    return submission
                progress.say(submission.advice)
    except KeyboardInterrupt:
        message = f"The job goes on. To stop it:\n  ray job stop {job} --address {server.shown}"
        raise SweepStoppedError(message, exit_code=130) from None
    return Submission(job, server.shown, folder, is_finished=True)
