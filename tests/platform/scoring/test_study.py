import numpy as np
import pytest

from wattsweep import Comparison
from wattsweep.cli.printing import print_comparison
from wattsweep.results.records import Board, Outcome
from wattsweep.scoring.contrasts import estimate, with_shares
from wattsweep.scoring.leaderboard import rank
from wattsweep.scoring.study import study_of

WEEKS = np.arange(1.0, 11.0)


def leaderboard(name, shares, *, optimal=WEEKS, trained_on=None, **described):
    """Each agent has its share in every week. A pair gives a validation and a test share."""
    outcomes = []
    for agent, share in ({"idle": 0, "optimal": 1} | shares).items():
        validation, test = np.broadcast_to(share, 2)
        bills = 20 - test * optimal
        outcomes.append(
            Outcome(
                **dict.fromkeys(("agent", "kind"), agent),
                validation_bill=100 - validation * optimal.sum(),
                test_bills=[bills.tolist()],
                measures={"bill": bills.sum()},
                monthly_bills={},
                monthly_peak_kw={},
            )
        )
    board = Board(
        scenario=name,
        trained_on=trained_on or name,
        optimal_method="x",
        currency="EUR",
        in_sample=False,
        block_days=7,
        fingerprint={},
        days_of_data=365,
        optimal_saving_per_year=1000,
        outcomes=outcomes,
    )
    return rank({"sweep": board}).model_copy(update=described)


def rows_of(summary):
    return {row.agent: row for row in summary.agents}


def test_overall_scores_against_a_study_worked_by_hand():
    a, b = [0.9, 0.8, 0.6, 0.1], [0.5, 0.5, 0.5, 0.5]
    study = study_of([leaderboard(f"s{i}", {"a": a[i], "b": b[i]}) for i in range(4)])
    row = rows_of(study)["a"]
    assert (row.mean_share, row.iqm_share, row.worst_share) == pytest.approx((0.6, 0.7, 0.1))
    assert (row.worst_site, row.wins, row.improves_on["b"]) == ("s3", 3, 0.75)
    # Student's t on these four differences gives 0.693, and a lower end of 0.034.
    assert row.beats["b"] == pytest.approx(0.693, abs=0.03)
    assert -0.1 < row.interval[0] < 0.034  # the one bad site lengthens the lower side
    assert row.beats["b"] + rows_of(study)["b"].beats["a"] == 1
    assert (study.winner, study.clear_winner) == ("a", False)
    assert study.verdict.endswith("at 4 sites, but does not clearly beat b or idle.")


def test_a_site_counts_once_however_many_scenarios_it_has():
    boards = [leaderboard(f"home-{i}", {"a": 0.9}, site="home") for i in range(5)]
    study = study_of([*boards, leaderboard("farm", {"a": 0.5})])
    assert (study.scenarios, study.sites) == (6, 2)
    assert rows_of(study)["a"].mean_share == pytest.approx(0.7)
    assert "One site cannot show" in study_of(boards).verdict


def test_transfers_and_scenarios_with_nothing_to_save_do_not_count(capsys):
    boards = [
        leaderboard("flat", {"a": 0}, optimal=0 * WEEKS),
        leaderboard("home", {"a": 0.8}),
        leaderboard("farm", {"a": 0.2}, trained_on="home"),
    ]
    comparison = Comparison(sweeps=["sweep"], leaderboards=boards)
    assert rows_of(comparison.study)["a"].mean_share == pytest.approx(0.8)
    assert comparison.to_dict()["study"]["without_share"] == ["flat"]
    print_comparison(comparison, as_json=False)
    assert "perfect foresight saves nothing: flat." in capsys.readouterr().out
    print_comparison(Comparison(sweeps=["sweep"], leaderboards=boards[:1] * 2), as_json=False)
    assert "saves nothing in any scenario" in capsys.readouterr().out


def test_an_agent_that_skips_the_hard_scenarios_does_not_win():
    easy = [leaderboard(f"easy-{i}", {"a": 0.9, "b": 0.8}) for i in range(2)]
    study = study_of([*easy, leaderboard("hard", {"a": 0.1})])
    row = rows_of(study)["b"]
    assert (study.winner, row.missing, row.beats["a"]) == ("a", ["hard"], 0)
    better = study_of([leaderboard("easy", {"a": 0.8, "b": 0.9}), leaderboard("hard", {"a": 0.7})])
    assert "does not clearly beat b (on the 1 scenario of both)" in better.verdict


def test_the_winner_is_chosen_on_the_tuning_sites_and_judged_on_the_others():
    tuning = [leaderboard(f"t{i}", {"a": (0.7, 0.1), "b": 0.6}, group="tuning") for i in range(2)]
    others = [leaderboard(f"r{i}", {"a": 0.3, "b": 0.9}, group="reporting") for i in range(3)]
    study = study_of(tuning + others)
    assert [summary.winner for summary in study.summaries.values()] == ["a"] * 3
    assert study.verdict.startswith("No clear winner overall: a saves 30%")
    assert list(study_of(tuning).distinct_summaries) == ["tuning"]
    table = study.to_frame().set_index(["agent", "group"])["mean_share"]
    assert table["a"].to_dict() == pytest.approx({"all": 0.22, "tuning": 0.1, "reporting": 0.3})


def test_shares_along_a_varied_key_and_contrasts_between_rows():
    boards = [
        leaderboard(f"{i}-{kwh}", {"a": kwh / 20 + i / 10, "b": 0.2}, site=str(i), varied=varied)
        for i in range(3)
        for kwh in (5, 10)
        for varied in [{"kwh": kwh, "kind": "home"}]
    ]
    ((key, values),) = study_of(boards).varied.items()
    assert key == "kwh"
    assert {at.value: at.shares["a"].mean for at in values} == pytest.approx({5: 0.35, 10: 0.6})
    lead = estimate(with_shares(boards), {"a": 1, "b": -1})
    assert (lead.mean, lead.scenarios, lead.sites) == (pytest.approx(0.275), 6, 3)
    assert estimate(with_shares(boards), {"a": 1, "c": -1}) is None


def test_one_site_with_two_test_weeks_has_no_interval():
    boards = [leaderboard(name, {"a": 0.8}, optimal=WEEKS[:2], site="home") for name in "xy"]
    row = rows_of(study_of(boards))["a"]
    assert (row.interval, row.iqm_interval, row.beats) == (None, None, {})
