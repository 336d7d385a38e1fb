"""`submit` and `node`, and the command that a submitted job runs."""

import sys
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

import wattsweep
from wattsweep.cli.options import AsJson, Name, Scenario, Settings, Storage, Sweep

if TYPE_CHECKING:
    from wattsweep.api.submitting import Submission

PASSES_OPTIONS_ON = {"allow_extra_args": True, "ignore_unknown_options": True}

Dashboard = Annotated[
    str,
    typer.Option(metavar="URL", envvar="RAY_API_SERVER_ADDRESS", help="The cluster's dashboard."),
]
ClusterHome = Annotated[
    str | None, typer.Option(metavar="PATH", help="The results folder on the head node.")
]
Experiment = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The MLflow experiment, instead of the sweep's name."),
]
Wait = Annotated[bool, typer.Option("--wait", help="Follow the sweep to its end.")]


def submit(
    sweep: Sweep,
    scenario: Scenario = None,
    name: Name = None,
    settings: Settings = None,
    address: Dashboard = "http://127.0.0.1:8265",
    storage: Storage = None,
    home: ClusterHome = None,
    wait: Wait = False,
    as_json: AsJson = False,
    experiment: Experiment = None,
) -> None:
    """Send a sweep to a Ray cluster, where it goes on without this machine."""
    from wattsweep.api import submitting
    from wattsweep.api.sweeping import make_request
    from wattsweep.sweep.loading import parse_settings

    request = make_request(sweep, scenario, name, parse_settings(settings or []))
    cluster = submitting.Cluster(address, home, storage)
    submission = submitting.submit(request, cluster, wait=wait, experiment=experiment)
    print_submission(submission, as_json=as_json)


def resubmit(
    name: str,
    address: str,
    storage: str | None,
    home: str | None,
    *,
    as_json: bool,
    experiment: str | None = None,
    settings: Sequence[str] = (),
) -> None:
    from wattsweep.api import submitting

    cluster = submitting.Cluster(address, home, storage)
    submission = submitting.resubmit(
        name, cluster, wait=True, experiment=experiment, settings=settings
    )
    print_submission(submission, as_json=as_json)


def node(context: typer.Context) -> None:
    """Run a Ray node that reports nothing: --head, or --address HEAD:6379.

    Takes the options of `ray start`, and stays in the foreground.
    """
    from wattsweep.cluster.node import run_node

    run_node(context.args)


def job(
    name: str,
    is_sent: Annotated[bool, typer.Option("--sent")] = False,
    storage: Storage = None,
    home: ClusterHome = None,
    experiment: Experiment = None,
    settings: Settings = None,
) -> None:
    """What `submit` runs on the head node."""
    from wattsweep.api.submitting import receive
    from wattsweep.cli.printing import print_result
    from wattsweep.sweep.loading import parse_settings

    folder = receive(name, home, storage, is_sent=is_sent)
    extend = partial(wattsweep.extend, settings=parse_settings(settings or []))
    comparison = (extend if settings else wattsweep.resume)(
        folder.name, home=folder.home, address="auto", storage=storage, experiment=experiment
    )
    print_result(comparison, folder.home, as_json=False)


def print_submission(submission: "Submission", *, as_json: bool) -> None:
    from wattsweep.cli.printing import print_json

    if as_json:
        folder, is_finished = submission.folder, submission.is_finished
        where = {"name": folder.name, "folder": str(folder)}
        print_json({"job": submission.job, **where, "finished": is_finished})
    print(f"\n{submission.advice}", file=sys.stderr if as_json else sys.stdout)
