"""`size`."""

from pathlib import Path
from typing import Annotated

import typer

import wattsweep
from wattsweep.cli import cluster
from wattsweep.cli.options import AsJson, Home, Name, Storage
from wattsweep.cli.sweeps import DASHBOARD_SCHEMES, Address, Cpus, home_on_cluster
from wattsweep.home import DEFAULT_HOME

Amounts = str | None


def size(
    context: typer.Context,
    scenario: Annotated[str, typer.Argument(help="A scenario file, or a built-in name.")],
    kwh: Annotated[Amounts, typer.Option(metavar="5,10,15", help="Capacities to try.")] = None,
    kw: Annotated[Amounts, typer.Option(metavar="3,5", help="Powers to try with each.")] = None,
    agent: Annotated[str, typer.Option(help="The controller that would run it.")] = "sdp",
    trials: Annotated[int, typer.Option(min=1, help="Tune the controller on each.")] = 1,
    to: Annotated[Path | None, typer.Option(help="Write the best one's scenario here.")] = None,
    name: Name = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a key: investment.per_kwh=400."),
    ] = None,
    address: Address = None,
    storage: Storage = None,
    cpus: Cpus = None,
    home: Home = DEFAULT_HOME,
    as_json: AsJson = False,
    experiment: cluster.Experiment = None,
) -> None:
    """Find out whether a battery pays, which one, and on which tariff."""
    from wattsweep.sweep.loading import parse_settings

    capacities_kwh, powers_kw = _numbers("--kwh", kwh), _numbers("--kw", kw)
    changes = parse_settings(settings or [])
    if address and address.startswith(DASHBOARD_SCHEMES):
        from wattsweep.api import submitting
        from wattsweep.sizing.study import sizing_request

        if to is not None:
            raise wattsweep.InputError(
                "a submitted job leaves its files on the cluster. Drop --to."
            )
        request = sizing_request(scenario, capacities_kwh, powers_kw, agent, trials, name, changes)
        there = submitting.Cluster(address, home_on_cluster(context), storage)
        submission = submitting.submit(request, there, wait=True, experiment=experiment)
        cluster.print_submission(submission, as_json=as_json)
        return
    from wattsweep.cli.sizing_tables import print_sizing

    sizing = wattsweep.size(
        scenario,
        capacities_kwh,
        kw=powers_kw,
        agent=agent,
        trials=trials,
        to=to,
        name=name,
        settings=changes,
        home=home,
        address=address,
        storage=storage,
        cpus=cpus,
        experiment=experiment,
    )
    print_sizing(sizing, home, as_json=as_json, to=to)


def _numbers(flag: str, text: Amounts) -> list[float]:
    try:
        return [] if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        message = f"{flag} {text}: write numbers with commas between them, such as 5,7.5,10."
        raise wattsweep.InputError(message) from None
