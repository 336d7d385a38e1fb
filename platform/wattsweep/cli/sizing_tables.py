"""A sizing as the terminal shows it."""

import shlex
import sys
from pathlib import Path

from rich.table import Table

from wattsweep.sizing.records import BEST_SCENARIO, PAGE, Candidate, Sizing
from wattsweep.sizing.verdict import assumptions
from wattsweep.terminal import NONE, make_console, make_table, number_text, paragraph, print_json

_CLOSE = "~"


def print_sizing(sizing: Sizing, home: Path, *, as_json: bool, to: Path | None = None) -> None:
    if as_json:
        print_json(sizing.to_dict())
    else:
        console = make_console()
        against = f"the {sizing.baseline_tariff} tariff without a battery"
        console.print(f"\nIn the first year, against {against} ({sizing.currency}):")
        console.print(_savings(sizing))
        console.print(f"\n{paragraph(assumptions(sizing.investment))}")
        console.print(_values(sizing))
        if any(one.is_close for one in sizing.candidates):
            console.print(f"{_CLOSE} It cannot be told apart from the best.")
        console.print(f"\n{paragraph(sizing.verdict)}")
    for warning in sizing.warnings:
        print(paragraph(f"warning: {warning}"), file=sys.stderr)
    advice = f"\nThe plots are in {home / sizing.name / PAGE}."
    if sizing.best and sizing.best.scenario:
        best = shlex.quote(str(to or home / sizing.name / BEST_SCENARIO))
        advice += f" To choose its controller:\n  wattsweep run all-agents --scenario {best}"
    elif to is not None:
        advice += f" No battery is the best buy, so {to} was not written."
    print(advice, file=sys.stderr if as_json else sys.stdout)


def _savings(sizing: Sizing) -> Table:
    table = _table("bill", f"saving with\n{sizing.agent}", "95% interval", "self-use", "foresight")
    for one in sizing.candidates:
        interval = " to ".join(number_text(end, 0) for end in one.saving_per_year_interval or ())
        own = (number_text(money, 0) for money in (one.bill_per_year, one.saving_per_year))
        beside = (one.self_use_saving_per_year, one.optimal_saving_per_year)
        table.add_row(*_names(one), *own, interval or NONE, *(number_text(m, 0) for m in beside))
    return table


def _values(sizing: Sizing) -> Table:
    priced = ("cost", "net present\nvalue", "payback,\nyears", "rate of\nreturn")
    table = _table("break-even\nprice", *(priced if sizing.best else ()))
    for one in sizing.candidates:
        cells = [number_text(one.break_even_price, 0)]
        if sizing.best:
            never = one.cost and one.payback_years is None
            cells += [number_text(one.cost, 0), number_text(one.npv, 0)]
            cells += ["never" if never else number_text(one.payback_years, 1)]
            cells += [NONE if one.irr is None else f"{one.irr:z.1%}"]
        if sizing.best or one.capacity_kwh:
            table.add_row(*_names(one), *cells, style="bold" if one == sizing.best else None)
    return table


def _table(*headers: str) -> Table:
    return make_table("battery", "tariff", *headers, text_columns=2)


def _names(one: Candidate) -> tuple[str, str]:
    return one.battery + f" {_CLOSE}" * one.is_close, one.tariff
