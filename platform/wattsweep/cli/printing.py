"""Leaderboards and scores as the terminal shows them."""

import shlex
import sys
from datetime import timedelta
from pathlib import Path
from typing import Any

from rich.console import Console

from wattsweep.api.comparing import Comparison
from wattsweep.cli.findings import print_ablation, print_chosen
from wattsweep.cli.sizing_tables import print_sizing
from wattsweep.cli.study_tables import print_study, print_winners
from wattsweep.home import home_flag
from wattsweep.results.folder import SweepFolder
from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.standing import Standing
from wattsweep.scoring.verdict import looks_at_test
from wattsweep.sizing.records import RECORD, Sizing
from wattsweep.terminal import (
    GUIDED,
    NONE,
    PROSE_WIDTH,
    interval_text,
    make_console,
    make_table,
    number_text,
    paragraph,
    print_json,
)

__all__ = [
    "PROSE_WIDTH",
    "print_comparison",
    "print_evaluation",
    "print_finished_sweep",
    "print_json",
]

MAX_PRINTED_WHOLE = 4
"""Of more scenarios, only the winners are printed."""


def print_comparison(comparison: Comparison, *, as_json: bool) -> None:
    if as_json:
        return print_json(comparison.to_dict())
    console, study = make_console(), comparison.study
    if study.is_several and len(comparison.leaderboards) > MAX_PRINTED_WHOLE:
        print_winners(console, comparison.leaderboards)
    else:
        for board in comparison.leaderboards:
            console.print()
            _print_leaderboard(console, board)
    if study.is_several:
        print_study(console, study)
    for ablation in comparison.ablations:
        print_ablation(console, ablation)
    if comparison.test_looks > 1:
        console.print()
        _prose(console, looks_at_test(comparison.test_looks))
    return None


def print_result(comparison: Comparison, home: Path, *, as_json: bool) -> Sizing | None:
    """A sweep's leaderboards or, if it is a sizing, that."""
    folder = getattr(comparison, "folder", home / comparison.sweeps[0])
    if not (folder / RECORD).exists():
        print_comparison(comparison, as_json=as_json)
        return None
    print_sizing(sizing := Sizing.read(folder), folder.parent, as_json=as_json)
    return sizing


def print_finished_sweep(comparison: Comparison, home: Path, *, as_json: bool) -> None:
    if print_result(comparison, home, as_json=as_json):
        return
    name, flag = comparison.sweeps[0], home_flag(home)
    which = " --scenario SCENARIO" * comparison.study.is_several
    if not as_json:
        print_chosen(make_console(), SweepFolder.open(home, name), comparison.leaderboards)
    print(
        f"\nThe chosen parameters are saved as the sweep file {home / name / 'best.yaml'}."
        f"\nThe report is {home / name / 'report.html'}. Next:\n"
        f"  wattsweep ui{flag}\n"
        f"  wattsweep export {shlex.quote(name)} --to policy{which}{flag}",
        file=sys.stderr if as_json else sys.stdout,
    )


def print_evaluation(result: dict[str, Any], *, as_json: bool) -> None:
    for warning in result["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        return print_json(result)
    console, currency = make_console(), result["currency"]
    where = f"{result['split']}, {result['days']:.0f} days{', in-sample' * result['in_sample']}"
    table = make_table(f"{result['agent']} on {result['scenario']}", where)
    table.add_row(f"bill ({currency})", number_text(result["bill"], 2))
    if len(parts := {part: money for part, money in result["bill_parts"].items() if money}) > 1:
        for part, money in parts.items():
            table.add_row(f"  {part}", number_text(money, 2))
    for key in ("saving", "idle_bill", "optimal_bill"):
        table.add_row(f"{key} ({currency})", number_text(result[key], 2))
    table.add_row("saving_share", number_text(result["saving_share"], 3), end_section=True)
    for key, value in result["measures"].items():
        if key != "bill":
            table.add_row(key, number_text(value, 3 if key.startswith("self_") else 2))
    console.print(table)
    _prose(console, f"The optimum is found by {result['optimal_method']}.")
    return None


def _print_leaderboard(console: Console, board: Leaderboard) -> None:
    unit = f"{board.block_word}{'s' * (board.blocks_shown != 1)}"
    kind = "in-sample" if board.in_sample else "test"
    unit += f" in {len(board.rotations) + 1} folds" if board.rotations else ""
    _prose(console, f"{board.title}: {board.blocks_shown} {kind} {unit}, {board.currency}")
    table = make_table(
        "agent", "valid.\nshare", "test\nshare", "95% interval", "bill", "saving", "trials", "CPU"
    )
    # Cents give way in large bills, so that the table fits in 80 columns.
    decimals = 2 if max(max(abs(row.bill), abs(row.saving)) for row in board.agents) < 1000 else 0
    for row in board.agents:
        table.add_row(*_cells(row, decimals), style="bold" if row is board.best else None)
    console.print(table)
    if board.pareto:
        _print_pareto(console, board)
    console.print()
    if any(row.guided for row in board.agents):
        _prose(console, f"{GUIDED} Guided: it learnt with a planner's forecasts or plan at hand.")
    for agent, reason in board.failures.items():
        _prose(console, f"{agent} failed: {reason}")
    if "gap of" in board.optimal_method or "grid error" in board.optimal_method:
        _prose(console, f"The optimum is found by {board.optimal_method}.")
    if any((row.saving_share or 0) > (board.best.saving_share or 0) for row in _rivals(board)):
        _prose(console, "The order is that of validation, on which the winner is chosen.")
    _prose(console, board.verdict)


def _rivals(board: Leaderboard) -> list[Standing]:
    return [row for row in board.agents if row.agent != "optimal"]


def _cells(row: Standing, decimals: int) -> list[str]:
    return [
        row.title + GUIDED * row.guided,
        number_text(row.validation_share, 3),
        number_text(row.saving_share, 3),
        NONE if row.agent in ("idle", "optimal") else interval_text(row.interval),
        number_text(row.bill, decimals),
        number_text(row.saving, decimals),
        str(row.trials or NONE),
        str(timedelta(seconds=round(row.cpu_seconds))).removeprefix("0:") if row.trials else NONE,
    ]


def _print_pareto(console: Console, board: Leaderboard) -> None:
    console.print("\nPareto set, chosen on validation (test in brackets):")
    table = make_table("trial", *board.objectives)
    for point in board.pareto:
        pairs = [(point.validation[name], point.test[name]) for name in board.objectives]
        table.add_row(
            point.trial, *(f"{number_text(v, 2)} ({number_text(t, 2)})" for v, t in pairs)
        )
    console.print(table)


def _prose(console: Console, text: str) -> None:
    console.print(paragraph(text))
