"""The result over several scenarios, as the terminal shows it."""

from collections.abc import Sequence

from rich.console import Console

from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.study import SharesAtValue, Study, Summary, counted
from wattsweep.sweep.space import label
from wattsweep.terminal import GUIDED, NONE, interval_text, make_table, number_text, paragraph
from wattsweep_agents.interface.registry import CEILING

MAX_VALUE_COLUMNS = 6
_MAX_NAMED = 5


def print_winners(console: Console, leaderboards: Sequence[Leaderboard]) -> None:
    """A line for each scenario, where there are too many to print whole."""
    table = make_table("scenario", "winner", "test\nshare", "95% interval", text_columns=2)
    for board in leaderboards:
        best = board.best
        table.add_row(
            board.title, best.title, number_text(best.saving_share, 3), interval_text(best.interval)
        )
    console.print("", table)
    console.print("For one whole leaderboard: wattsweep compare NAME --scenario SCENARIO")


def print_study(console: Console, study: Study) -> None:
    for key, values in study.varied.items():
        _print_along(console, key, values)
    for group, summary in study.distinct_summaries.items():
        if summary.agents:
            _print_summary(console, summary, "Overall" if group == "all" else group.capitalize())
    console.print()
    for line in _notes(study):
        console.print(paragraph(line))


def _print_along(console: Console, key: str, values: Sequence[SharesAtValue]) -> None:
    console.print(f"\nMean test share by {key}")
    for start in range(0, len(values), MAX_VALUE_COLUMNS):
        shown = values[start : start + MAX_VALUE_COLUMNS]
        table = make_table("agent", *(label(each.value) for each in shown))
        for agent in dict.fromkeys(agent for each in shown for agent in each.shares):
            means = (each.shares[agent].mean if agent in each.shares else None for each in shown)
            table.add_row(agent, *(number_text(mean, 2) for mean in means))
        console.print(table)


def _print_summary(console: Console, summary: Summary, title: str) -> None:
    where = f"{counted(summary.scenarios, 'scenario')} at {counted(summary.sites, 'site')}"
    console.print(f"\n{title}: test shares of {where}")
    table = make_table(
        *("agent", "mean", "95% interval", "IQM", "95% interval"),
        *("worst", "wins", "beats\nfirst"),
    )
    for row in summary.agents:
        if row.agent != CEILING and (row.agent != "idle" or row.wins):
            table.add_row(
                row.agent + GUIDED * row.guided,
                number_text(row.mean_share, 2),
                interval_text(row.interval),
                number_text(row.iqm_share, 2),
                interval_text(row.iqm_interval),
                number_text(row.worst_share, 2),
                str(row.wins or NONE),
                number_text(row.beats.get(summary.winner or ""), 2),
                style="bold" if row.agent == summary.winner else None,
            )
    console.print(table)


def _notes(study: Study) -> list[str]:
    legend = (
        "The order is that of validation. IQM is the interquartile mean, and `beats first` "
        "is the probability of a higher mean than the first row's."
    )
    notes = [legend] if study.agents else []
    if any(row.guided for row in study.agents):
        notes.append(f"{GUIDED} Guided: it learnt with a planner's forecasts or plan at hand.")
    if study.without_share:
        names = ", ".join(study.without_share)
        notes.append(f"No share to count, because even perfect foresight saves nothing: {names}.")
    for row in study.agents:
        if row.missing:
            names = ", ".join(row.missing[:_MAX_NAMED]) + ", ..." * bool(row.missing[_MAX_NAMED:])
            notes.append(
                f"{row.agent} failed or did not run in {counted(len(row.missing), 'scenario')} "
                f"({names}), so its scores are over the other {row.scenarios} and it comes last."
            )
        if row.agent == study.winner:
            notes.append(f"{row.agent} does worst on {row.worst_scenario}.")
    return [*notes, study.verdict]
