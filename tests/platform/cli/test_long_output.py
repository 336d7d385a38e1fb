"""What a study prints in a pipe stays short enough to read."""

import pytest

from sites import write_scenario
from sweeping import run_without_ray
from wattsweep.cli.findings import print_chosen
from wattsweep.runner.progress import Progress
from wattsweep.scoring.leaderboard import leaderboards_of
from wattsweep.terminal import PROSE_WIDTH, make_console


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    home = tmp_path_factory.mktemp("study")
    sweep = {"scenario": str(write_scenario(home)), "vary": {"battery.capacity_kwh": [5, 10]}}
    return run_without_ray(home, sweep | {"agents": {"timer": {"trials": 2}}})


def test_a_line_of_progress_sums_each_agent_over_the_scenarios(study, capsys):
    progress = Progress()
    with progress.showing(study.plan):
        for trial in study.trials():
            progress.trial(trial)
    line = capsys.readouterr().err
    assert line.split()[1:3] == ["timer", "4/4"]
    assert ";" not in line


def test_the_chosen_parameters_fold_and_none_is_lost(study, capsys):
    boards = leaderboards_of(study)[:1]
    print_chosen(make_console(), study, boards)
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= PROSE_WIDTH
    for name in study.plan.contenders[0].entry.params:
        assert f" {name}=" in text
