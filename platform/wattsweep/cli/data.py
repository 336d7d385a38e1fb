"""`wattsweep data`: look into a file, and check a scenario's series before a sweep."""

import shlex
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from wattsweep.cli.options import AsJson, Home
from wattsweep.home import DEFAULT_HOME

app = typer.Typer(no_args_is_help=True, help="Inspect or pull a site's data, or check its series.")


@app.command()
def inspect(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Exports of one site.")],
    to: Annotated[
        Path | None, typer.Option(help="Also save the scenario as this new file.")
    ] = None,
    timezone: Annotated[str | None, typer.Option(help="The site's, such as Europe/Oslo.")] = None,
) -> None:
    """Say what a file holds, and print a scenario to start from. The output is valid YAML."""
    from wattsweep.data.draft import draft_scenario
    from wattsweep.data.draft_text import render, save

    draft = draft_scenario(files, timezone)
    if to is not None:
        save(draft, to)
    print(render(draft), end="")
    path = shlex.quote(str(to or "site.yaml"))
    first = f"Saved as {path}." if to else f"Save this with --to {path}."
    print(
        f"\n{first} Look over the lines marked CHECK, then:\n"
        f"  wattsweep data check {path}\n"
        f"  wattsweep run all-agents --scenario {path}",
        file=sys.stderr,
    )


@app.command()
def check(
    scenario: Annotated[str, typer.Argument(help="A scenario file, or a built-in name.")],
    plot: Annotated[
        Path | None, typer.Option(help="Write the plots to this HTML file, not the results folder.")
    ] = None,
    policy: Annotated[
        Path | None,
        typer.Option(metavar="BUNDLE", help="Set what it should save beside the measured saving."),
    ] = None,
    as_json: AsJson = False,
    home: Home = DEFAULT_HOME,
) -> None:
    """Read a scenario's series: totals, repairs, warnings and plots."""
    from wattsweep.data.checking import check_scenario
    from wattsweep.data.summary import print_summary
    from wattsweep.terminal import print_json

    checked = check_scenario(scenario)
    realised = None
    if policy is not None:
        from wattsweep.data.realised import realised_saving

        realised = realised_saving(scenario, checked, policy)
    if as_json:
        print_json(checked.to_dict() | ({"realised": asdict(realised)} if realised else {}))
    else:
        print_summary(checked)
        print(f"\n{realised}\n" if realised else "", end="")
    for warning in (*checked.warnings, *(realised.warnings if realised else ())):
        print(f"warning: {warning}", file=sys.stderr)
    if plot or not as_json:
        from wattsweep.data.plots import write_plots

        page = plot or home / f"{checked.name}.check.html"
        write_plots(checked, page)
        print(f"The plots are in {page}.", file=sys.stderr)
