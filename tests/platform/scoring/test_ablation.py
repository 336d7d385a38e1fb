import json

import pytest
from typer.testing import CliRunner

import wattsweep
from sites import write_scenario
from sweeping import new_folder, run_trials, score
from wattsweep.api.extending import record_extension
from wattsweep.cli.main import app
from wattsweep.runner.progress import Progress

ERROR = {"choice": {"large": 0.6, "small": 0.1}}
ONE_EACH = {"seeds": 1, "finalists": 1, "final_seeds": 1, "prune": False}


def site(folder, **keys):
    return write_scenario(folder, split={"block_days": 2}, **keys)


def finished(folder):
    run_trials(folder)
    return wattsweep.compare(score(folder).name, home=folder.home)


def test_each_value_gets_its_own_search_and_row_and_a_paired_interval(tmp_path):
    entry = {
        "ablate": "error",
        "trials": 2,
        "params": {"error": ERROR, "noise": {"log": [0.01, 1]}},
    }
    folder = new_folder(tmp_path, ONE_EACH | {"agents": {"dial": entry}}, site(tmp_path))
    result = finished(folder)
    search = result.trials.query("stage == 'search'")
    noises = search.groupby(["agent", "error"])["noise"].apply(list).to_dict()
    assert noises["dial+large", "large"] == noises["dial+small", "small"]

    rows = {row.agent: row for row in result.leaderboards[0].agents}
    ((lead,),) = (ablation.differences for ablation in result.ablations)
    assert (lead.value, lead.other, lead.is_clear) == ("small", "large", True)
    small, large = rows["dial+small"], rows["dial+large"]
    assert lead.difference == pytest.approx(small.saving_share - large.saving_share)
    assert lead.probability == small.beats["dial+large"]
    assert result.ablations[0].values[0].interval == small.interval
    assert 0 < lead.interval[0] < lead.difference < lead.interval[1]
    assert lead.interval[1] - lead.interval[0] < small.interval[1] - small.interval[0]

    words = ["compare", folder.name, "--home", str(tmp_path)]
    assert "clearly beats large" in CliRunner().invoke(app, words).stdout.replace("\n", " ")
    (shown,) = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)["ablations"]
    assert shown["differences"][0]["interval"] == list(lead.interval)

    wider = {"agents.dial.params.error.choice.none": 0}
    (ablation,) = finished(record_extension(folder, wider, Progress(quiet=True))).ablations
    assert [value.value for value in ablation.values] == ["none", "small", "large"]


def test_two_parameters_across_a_study_with_rows_that_fail(tmp_path):
    sites = [str(site(tmp_path, name=name, seed=n)) for n, name in enumerate("ab")]
    params = {"error": ERROR, "noise": {"choice": [0, 0.5]}, "fails": {"choice": [False, True]}}
    agents = {"dial": {"ablate": ["error", "noise", "fails"], "params": params}}
    sweep = ONE_EACH | {"scenarios": sites, "search": "shared", "agents": agents}
    result = finished(new_folder(tmp_path / "runs", sweep))
    error, noise = result.ablations
    assert (error.best, noise.best, error.sites, len(error.failed)) == ("small", "0", 2, 4)
    assert error.values[0].rows == [f"dial+small+noise={n}+fails=false" for n in (0, 0.5)]
    rows = [row for board in result.leaderboards for row in board.agents if row.kind == "dial"]
    lead = sum(row.saving_share * (1 if "small" in row.agent else -1) for row in rows) / 4
    assert error.differences[0].difference == pytest.approx(lead)
