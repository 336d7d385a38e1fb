"""The `wattsweep` program: its commands, and how errors become exit codes."""

import sys
from typing import Annotated

import typer

import wattsweep
from wattsweep.cli import catalogue, cluster, data, farm, live, results, sizing, sweeps, ui
from wattsweep.cli.streams import spell_out_what_streams_lack
from wattsweep_mlflow.garbage import collect_seldom

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(sweeps.run)
app.command()(sweeps.resume)
app.command()(sweeps.extend)
app.command()(cluster.submit)
app.command()(results.compare)
app.command()(results.export)
app.command()(results.evaluate)
app.command()(results.set_tariff)
app.command()(sizing.size)
app.command()(live.drive)
app.command("list")(catalogue.list_names)
app.command(context_settings=cluster.PASSES_OPTIONS_ON)(cluster.node)
app.command(hidden=True)(cluster.job)
app.command()(ui.ui)
data.app.command()(live.pull)
app.add_typer(data.app, name="data")
app.add_typer(farm.app, name="farm")


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"wattsweep {wattsweep.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Which controller should run this battery, how much will it save, and how sure is that?"""


def main() -> None:
    collect_seldom()
    spell_out_what_streams_lack()
    try:
        app(prog_name="wattsweep")
    except Exception as error:
        if isinstance(error, wattsweep.SweepStoppedError):
            from wattsweep.terminal import unfailing

            print(error, file=unfailing(sys.stderr))
            sys.exit(error.exit_code)
        if not isinstance(error, wattsweep.InputError | OSError | FloatingPointError):
            raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, wattsweep.InputError) else 1)
