"""What a search found, beside its leaderboards: the chosen parameters, and the ablations."""

from collections.abc import Iterable
from typing import Any

from rich.console import Console

from wattsweep.results.folder import SweepFolder
from wattsweep.scoring.ablation import Ablation
from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.study import counted
from wattsweep.sweep.space import flatten, label
from wattsweep.terminal import PROSE_WIDTH, interval_text, make_table, number_text, paragraph

MAX_SCENARIOS_LISTED = 30
_AT_THIS_BUDGET = "More trials or longer training may change that."


def print_ablation(console: Console, ablation: Ablation) -> None:
    names = ablation.scenarios
    sites = counted(ablation.sites, "site")
    where = names[0] if len(names) == 1 else f"{len(names)} scenarios at {sites}"
    console.print(f"\n{ablation.agent}: {ablation.parameter}, on {where}")
    table = make_table(
        *("value", "valid.\nshare", "test\nshare", "95% interval"),
        *(f"minus\n{ablation.best}", "95% interval"),
    )
    leads = {d.other: d for d in ablation.differences if d.value == ablation.best}
    for value in ablation.values:
        shares = [number_text(share, 3) for share in (value.validation_share, value.share)]
        shares.append(interval_text(value.interval, 3))
        if lead := leads.get(value.value):
            behind = lead.interval and (-lead.interval[1], -lead.interval[0])
            shares += [f"{-lead.difference:+z.3f}", interval_text(behind, 3)]
        table.add_row(value.value, *shares, style=None if lead else "bold")
    console.print(table)
    console.print(paragraph(f"{ablation.verdict} {_AT_THIS_BUDGET}"))


def print_chosen(console: Console, folder: SweepFolder, leaderboards: list[Leaderboard]) -> None:
    """Every agent's on one scenario, or each scenario's winner's. Only what the sweep set."""
    plan = folder.plan
    contenders = {(c.scenario, c.label): c for c in plan.contenders}
    boards = [board for board in leaderboards if board.scenario == board.trained_on]
    is_by_agent = len(boards) == 1 or plan.is_shared
    lines: dict[str, str] = {}
    for board in boards if is_by_agent else boards[:MAX_SCENARIOS_LISTED]:
        for row in board.agents if is_by_agent else [board.best]:
            if contender := contenders.get((board.scenario, row.agent)):
                written = {
                    k: row.params[k] for k in contender.entry.params or {} if k in row.params
                }
                title = row.agent if is_by_agent else f"{board.scenario}: {row.agent}"
                if contender.entry.policy:
                    written = {"policy": str(contender.entry.policy)}
                lines.setdefault(title, ", ".join(_settings(written)) or "its defaults")
    if lines:
        table = make_table(
            "agent" if is_by_agent else "winner", "chosen parameters", text_columns=2
        )
        for line in lines.items():
            table.add_row(*line)
        console.print()
        console.print(table, width=PROSE_WIDTH)


def _settings(params: dict[str, Any]) -> Iterable[str]:
    return (f"{name}={_text(value)}" for name, value in flatten(params).items() if value != {})


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else label(value)
