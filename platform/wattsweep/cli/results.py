"""`compare`, `evaluate`, `export` and `set-tariff`."""

import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated, Literal

import typer

import wattsweep
from wattsweep.cli.options import AsJson, Home
from wattsweep.home import DEFAULT_HOME


def compare(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="Finished sweeps.")],
    home: Home = DEFAULT_HOME,
    as_json: AsJson = False,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show only this scenario, and all of it.")
    ] = None,
) -> None:
    """Show the leaderboard of one sweep, or across several."""
    from wattsweep.cli.printing import print_comparison

    print_comparison(wattsweep.compare(*names, scenario=scenario, home=home), as_json=as_json)


def evaluate(
    policy: Annotated[
        str, typer.Argument(metavar="AGENT|BUNDLE", help="An agent, or an exported folder.")
    ],
    scenario: Annotated[str, typer.Option(metavar="FILE", help="A scenario file or name.")],
    split: Annotated[
        Literal["train", "validation", "test", "all"], typer.Option(help="The blocks to score.")
    ] = "test",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Set one of the agent's parameters."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of an agent that learns.")] = 0,
    dispatch: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the power, charge and flows of each row as CSV."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Score an agent, trained once, or an exported policy."""
    from wattsweep.cli.printing import print_evaluation
    from wattsweep.sweep.loading import nested, parse_settings
    from wattsweep.terminal import working_on

    params = nested(parse_settings(settings or []))
    with working_on("Training and scoring"):
        result = wattsweep.evaluate(
            policy, scenario, split, params=params, seed=seed, dispatch=dispatch
        )
    print_evaluation(result, as_json=as_json)


def export(
    name: Annotated[str, typer.Argument(help="A finished sweep.")],
    to: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    agent: Annotated[
        str | None, typer.Option(help="An agent or a trial, instead of the winner.")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="Which scenario's policy, if the sweep has several.")
    ] = None,
    register: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="Also register it in MLflow, as this model's champion."),
    ] = None,
    home: Home = DEFAULT_HOME,
) -> None:
    """Write the winner's policy as a bundle."""
    with warnings.catch_warnings(record=True) as caught:
        done = wattsweep.export(
            name, to, agent=agent, scenario=scenario, register=register, home=home
        )
    for warning in (one for one in caught if one.category is UserWarning):
        print(f"warning: {warning.message}", file=sys.stderr)
    bill = f"{done.test_bill:,.2f} {done.currency}"
    print(f"Wrote {done.agent}, for {done.scenario}, to {to}.")
    print(f"Its test bill is {bill}, on its own test blocks.")
    print(f"  In Python:  wattsweep.load_policy({str(to)!r}).command(history, soc, ...)")
    print(f"  To score:   wattsweep evaluate {shlex.quote(str(to))} --scenario FILE")
    if model := done.registration:
        print(f"Registered it as version {model.version} of {model.name}. To serve it:")
        print(f"  {model.serve_command}")


def set_tariff(
    bundle: Annotated[Path, typer.Argument(help="An exported folder.")],
    scenario: Annotated[str, typer.Option(metavar="FILE", help="A scenario with the new tariff.")],
    to: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Copy an exported policy, giving it a scenario's tariff."""
    wattsweep.set_tariff(bundle, scenario, to)
    print(f"Wrote {to}. Nothing was trained again, so check how it does on the new tariff:")
    print(f"  wattsweep evaluate {shlex.quote(str(to))} --scenario {shlex.quote(scenario)}")
