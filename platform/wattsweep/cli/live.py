"""`drive` and `data pull`, which talk to Home Assistant."""

import shlex
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

_DATE = ["%Y-%m-%d"]


def drive(
    bundle: Annotated[Path, typer.Argument(help="An exported folder.")],
    config: Annotated[
        Path, typer.Option(metavar="FILE", help="Which entities are the sensors and the inverter.")
    ],
    apply: Annotated[
        bool, typer.Option("--apply", help="Write to the inverter. Without it, only print.")
    ] = False,
    once: Annotated[bool, typer.Option("--once", help="Send one command and end.")] = False,
    automation: Annotated[
        bool,
        typer.Option("--automation", help="Print the automation that restores self-use, and end."),
    ] = False,
) -> None:
    """Run a battery by an exported policy, through Home Assistant."""
    from wattsweep.live import driving

    if automation:
        print(driving.automation(bundle, config), end="")
    elif fault := driving.drive(bundle, config, applies=apply, once=once):
        print(f"The policy was not followed: {fault}", file=sys.stderr)
        raise typer.Exit(0 if fault == "hands off" else 1)


def pull(
    to: Annotated[
        Path, typer.Option(metavar="FILE", help="A new scenario file. The CSV file goes beside it.")
    ] = Path("site.yaml"),
    url: Annotated[str | None, typer.Option(help="Home Assistant's address.")] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the address from `drive`'s file.")
    ] = None,
    start: Annotated[
        datetime | None, typer.Option(formats=_DATE, help="The first day. By default, all.")
    ] = None,
    policy: Annotated[
        Path | None, typer.Option(metavar="BUNDLE", help="Take the battery and tariff from it.")
    ] = None,
) -> None:
    """Draft a scenario from Home Assistant's energy dashboard."""
    from wattsweep.live.config import read_url
    from wattsweep.live.pulling import pull_scenario

    draft = pull_scenario(read_url(url, config), to, start and start.date(), policy)
    for name, total_kwh in draft.totals_kwh.items():
        print(f"{name}: {total_kwh:,.1f} kWh")
    path = shlex.quote(str(to))
    print(f"Saved as {path}. Look over its notes and the lines marked CHECK, then:")
    if policy:
        print(f"  wattsweep data check {path} --policy {shlex.quote(str(policy))}")
    else:
        print(f"  wattsweep data check {path}\n  wattsweep run all-agents --scenario {path}")
