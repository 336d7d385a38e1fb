"""`run`, `resume` and `extend`."""

from typing import Annotated

import typer

import wattsweep
from wattsweep.cli import cluster
from wattsweep.cli.cluster import Experiment
from wattsweep.cli.options import (
    AsJson,
    Home,
    Name,
    Scenario,
    Settings,
    Storage,
    Sweep,
)
from wattsweep.home import DEFAULT_HOME

DASHBOARD_SCHEMES = ("http://", "https://")

Address = Annotated[
    str | None,
    typer.Option(
        metavar="RAY",
        help="Join a Ray cluster (HOST:PORT, or auto), submit to one (http://HOST:8265), or use "
        "this machine (local). By default RAY_ADDRESS, or else local.",
    ),
]
Cpus = Annotated[int | None, typer.Option(min=1, help="Use only this many cores of this machine.")]


def run(
    context: typer.Context,
    sweep: Sweep,
    scenario: Scenario = None,
    name: Name = None,
    settings: Settings = None,
    address: Address = None,
    storage: Storage = None,
    cpus: Cpus = None,
    home: Home = DEFAULT_HOME,
    as_json: AsJson = False,
    experiment: Experiment = None,
) -> None:
    """Search each agent's parameters, and rank the agents."""
    if address and address.startswith(DASHBOARD_SCHEMES):
        there = home_on_cluster(context)
        cluster.submit(
            sweep, scenario, name, settings, address, storage, there, True, as_json, experiment
        )
        return
    from wattsweep_mlflow.mirroring.child import started_early

    with started_early():
        from wattsweep.cli.printing import print_finished_sweep
        from wattsweep.sweep.loading import parse_settings

        comparison = wattsweep.run(
            sweep,
            scenario,
            name=name,
            settings=parse_settings(settings or []),
            home=home,
            address=address,
            storage=storage,
            cpus=cpus,
            experiment=experiment,
        )
    print_finished_sweep(comparison, home, as_json=as_json)


def resume(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="The sweep's name.")],
    address: Address = None,
    storage: Storage = None,
    cpus: Cpus = None,
    home: Home = DEFAULT_HOME,
    as_json: AsJson = False,
    experiment: Experiment = None,
) -> None:
    """Go on with a stopped sweep, or bring MLflow up to date."""
    if address and address.startswith(DASHBOARD_SCHEMES):
        there = home_on_cluster(context)
        cluster.resubmit(name, address, storage, there, as_json=as_json, experiment=experiment)
        return
    from wattsweep.cli.printing import print_finished_sweep

    comparison = wattsweep.resume(
        name, home=home, address=address, storage=storage, cpus=cpus, experiment=experiment
    )
    print_finished_sweep(comparison, home, as_json=as_json)


def extend(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="A finished sweep.")],
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="What to add: trials=40, final_seeds=5, agents.sac={}, or a wider range.",
        ),
    ] = None,
    address: Address = None,
    storage: Storage = None,
    cpus: Cpus = None,
    home: Home = DEFAULT_HOME,
    as_json: AsJson = False,
    experiment: Experiment = None,
) -> None:
    """Add trials, seeds or agents to a finished sweep, or widen a space."""
    if settings and address and address.startswith(DASHBOARD_SCHEMES):
        there = home_on_cluster(context)
        cluster.resubmit(
            name, address, storage, there, as_json=as_json, experiment=experiment, settings=settings
        )
        return
    from wattsweep.cli.printing import print_finished_sweep
    from wattsweep.sweep.loading import parse_settings

    comparison = wattsweep.extend(
        name,
        parse_settings(settings or []),
        home=home,
        address=address,
        storage=storage,
        cpus=cpus,
        experiment=experiment,
    )
    print_finished_sweep(comparison, home, as_json=as_json)


def home_on_cluster(context: typer.Context) -> str | None:
    """Only a --home that was typed: the default and the variable describe this machine."""
    source = context.get_parameter_source("home")
    return str(context.params["home"]) if source and source.name == "COMMANDLINE" else None
