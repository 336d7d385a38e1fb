"""A finished paper's sweep in that paper's own terms: `python benchmarks/papers.py dairy`.

`wattsweep compare` ranks bills. The papers report percentages against other baselines, savings
by month and learning curves, which this prints as the tables in docs/presets/.
"""

import argparse
from collections.abc import Iterable, Sequence
from statistics import fmean

import wattsweep
from wattsweep.home import find_home
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Trial
from wattsweep.scoring.leaderboard import Leaderboard, Standing
from wattsweep.scoring.measures import measure, monthly_bills
from wattsweep.scoring.scorer import IDLE
from wattsweep.scoring.selection import chosen_finalists
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_envs.scenarios.scenario import Scenario

Boards = dict[str, Leaderboard]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for cells in (header, ["---", *["--:"] * (len(header) - 1)], *rows):
        print("|", " | ".join(cells), "|")


def standing(board: Leaderboard, agent: str) -> Standing:
    return next(row for row in board.agents if row.agent == agent)


def share(row: Standing) -> str:
    spread = " ({:.2f} to {:.2f})".format(*row.interval) if row.interval else ""
    return f"{row.saving_share:.3f}{spread}"


def print_shares(boards: Sequence[Leaderboard]) -> None:
    rows: dict[str, dict[str, str]] = {}
    for board in boards:
        for row in board.agents:
            rows.setdefault(row.agent, {})[board.scenario] = share(row)
    names = [board.scenario for board in boards]
    print_table(
        "Share of the optimal saving on the test weeks, with its 95% interval",
        ["Agent", *names],
        ([f"`{agent}`", *(by.get(name, "") for name in names)] for agent, by in rows.items()),
    )


def without_generation(scenario: Scenario) -> dict[str, float]:
    """The measures of the test weeks with neither generation nor battery."""
    frame = scenario.frame.assign(pv=0.0, wind=0.0)
    bare = Scenario.from_frame(scenario.spec, frame, scenario.timeline.step_minutes)
    return measure(bare, IDLE.dispatch(bare, bare.blocks("test")))


def cut(before: dict[str, float], after: dict[str, float], key: str) -> str:
    return f"{1 - after[key] / before[key]:.2%}"


def dairy(folder: SweepFolder, boards: Boards) -> None:
    for name, board in boards.items():
        bare = without_generation(folder.plan.scenarios[name])
        idle = standing(board, "idle").measures
        print_table(
            f"{name}: cuts against the bare farm, then against generation alone",
            ["Agent", "Imports", "Cost", "Imports", "Cost", "Monthly peak", "Saving"],
            (
                [
                    f"`{row.agent}`",
                    *(cut(bare, row.measures, key) for key in ("import_kwh", "bill")),
                    *(cut(idle, row.measures, k) for k in ("import_kwh", "bill", "peak_demand_kw")),
                    f"{row.saving:,.0f}",
                ]
                for row in board.agents
            ),
        )
        print(f"\nGeneration alone saves {bare['bill'] - idle['bill']:,.0f} of {bare['bill']:,.0f}")
        print(f"and cuts the monthly peak by {cut(bare, idle, 'peak_demand_kw')}.")


def community(folder: SweepFolder, boards: Boards) -> None:
    print_table(
        "Measures on the test weeks",
        ["Agent", "Bill", "Self-consumption", "Self-sufficiency"],
        (
            [
                f"`{row.agent}`",
                f"{row.bill:,.0f}",
                *(f"{row.measures[key]:.1%}" for key in ("self_consumption", "self_sufficiency")),
            ]
            for row in boards["community"].agents
        ),
    )

    grid: dict[tuple[float, float], dict[str, str]] = {}
    for trial in folder.trials():
        if trial.stage == "search" and trial.status == "complete" and trial.point:
            weights = trial.params["reward"]
            cell = grid.setdefault((weights["action_cut"], weights["soc_cut"]), {})
            cell[trial.contender] = f"{trial.curve[-1].validation['saving_share']:.2f}"
    labels = sorted({label for cell in grid.values() for label in cell})
    print_table(
        "Share on the validation weeks, by the weights of the two cuts",
        ["μ", "λ", *(f"`{label}`" for label in labels)],
        (
            [*(f"{weight:g}" for weight in pair), *(grid[pair].get(label, "") for label in labels)]
            for pair in sorted(grid)
        ),
    )


def residential(folder: SweepFolder, boards: Boards) -> None:
    scenario, board = folder.plan.scenarios["residential"], boards["residential"]
    year = scenario.blocks("all")
    idle = monthly_bills(scenario.timeline, IDLE.dispatch(scenario, year))
    savings = {}
    for row in board.agents:
        if row.policy and row.agent != "idle":
            policy = Bundle.read(folder.policies / row.policy).policy
            bills = monthly_bills(scenario.timeline, policy.dispatch(scenario, year))
            by_month = {month: idle[month] - bills[month] for month in idle}
            savings[f"`{row.agent}`"] = by_month | {"Year": sum(by_month.values())}
    print_table(
        "Saving of each exported policy over the whole year, training weeks included",
        ["Month", *savings],
        ([month, *(f"{by[month]:.2f}" for by in savings.values())] for month in (*idle, "Year")),
    )

    curves = {
        contender.label: seeds
        for contender in folder.plan.contenders
        if contender.agent.rounds > 1 and (seeds := _finalists(folder, contender.key))
    }
    print_table(
        "Share on the validation weeks, by the part of the budget spent",
        ["Agent", *(f"{point.fraction:.0%}" for point in next(iter(curves.values()))[0].curve)],
        ([f"`{label}`", *_mean_curve(seeds)] for label, seeds in curves.items()),
    )


def _finalists(folder: SweepFolder, contender: str) -> list[Trial]:
    return chosen_finalists(
        trial for trial in folder.trials() if (trial.contender, trial.stage) == (contender, "final")
    )


def _mean_curve(seeds: Sequence[Trial]) -> list[str]:
    rounds = zip(*(trial.curve for trial in seeds), strict=True)
    return [f"{fmean(p.validation['saving_share'] for p in points):.2f}" for points in rounds]


def microgrid(folder: SweepFolder, boards: Boards) -> None:
    rows = []
    for name, trading in boards.items():
        if (other := boards.get(f"{name}-non-trading")) is None:
            continue
        twins = {row.agent.removesuffix("-non-trading"): row for row in other.agents}
        days = trading.test_blocks * trading.block_days
        for row in trading.agents:
            with_sales, without = ((r.bill - r.measures["wear"]) for r in (row, twins[row.agent]))
            daily = (f"{cost / days:,.0f}" for cost in (with_sales, without))
            wear = f"{row.measures['wear'] / days:,.0f}"
            rows.append([name, f"`{row.agent}`", *daily, f"{without / with_sales - 1:.2%}", wear])
    header = ["Scenario", "Agent", "Trading", "Non-trading", "Increase", "Wear when trading"]
    print_table("Energy cost a day, without wear (eqs. 25 and 26)", header, rows)


PAPERS = {paper.__name__: paper for paper in (dairy, community, residential, microgrid)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", choices=PAPERS)
    parser.add_argument("--name", help="the name of the results, if it is not the paper's")
    parser.add_argument("--home", help="the results folder")
    arguments = parser.parse_args()
    name = arguments.name or arguments.paper
    try:
        folder = SweepFolder.open(find_home(arguments.home), name)
        leaderboards = wattsweep.compare(name, home=arguments.home).leaderboards
    except wattsweep.InputError as error:
        parser.error(str(error))
    print_shares([board for board in leaderboards if not board.in_sample])
    PAPERS[arguments.paper](folder, {board.scenario: board for board in leaderboards})


if __name__ == "__main__":
    main()
