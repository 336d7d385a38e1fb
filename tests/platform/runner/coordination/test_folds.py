"""The chosen configuration, trained again for each other test place."""

import io
import zipfile

import numpy as np
import pytest

from sites import write_scenario
from sweeping import Dial, new_folder, run_trials
from wattsweep.results.folder import SweepFolder
from wattsweep.runner.progress import Progress
from wattsweep.scoring.final import budget_of
from wattsweep.scoring.selection import chosen_finalists

SWEEP = {
    "seeds": 1,
    "final_seeds": 1,
    "agents": {
        "dial": {"params": {"error": {"choice": [0.1, 0.6]}}, "prune": False},
        "schedule": {"trials": 1},
    },
}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Stopped after every few reports. Returns the rows that each seed was trained on, too."""
    scenario = write_scenario(site := tmp_path_factory.mktemp("site"))
    scenario.write_text(scenario.read_text() + "control: {}\n")
    folder, rows, train = new_folder(site, SWEEP, scenario), {}, Dial.train

    def watched(agent, until):
        rows[agent.seed] = np.concatenate(agent.scenario.blocks("train"))
        return train(agent, until)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dial, "train", watched)
        for reports in (4, 2, 1, float("inf")):
            run_trials(SweepFolder(folder.path), reports)
    return folder, rows


def test_each_place_gets_the_chosen_configuration_on_a_new_seed_and_never_trains_there(swept):
    folder, rows = swept
    scenario, trials = folder.plan.scenarios["house"], folder.trials()
    folds = [trial for trial in trials if trial.stage == "rotation"]
    (chosen,) = chosen_finalists(t for t in trials if (t.stage, t.contender) == ("final", "dial"))
    assert tuple(trial.test_place for trial in folds) == scenario.folds != ()
    assert len(rows) == 1 + 1 + len(folds)
    for trial in folds:
        assert (trial.contender, trial.status, trial.params) == ("dial", "complete", chosen.params)
        assert [bool(point.validation) for point in trial.curve] == [False] * 9 + [True]
        fold = scenario.fold(trial.test_place)
        held_out = np.concatenate([*fold.blocks("test"), *fold.blocks("validation")])
        assert not np.intersect1d(rows[trial.seeds[0]], held_out).size
        with zipfile.ZipFile(folder.checkpoints / f"{trial.id}.zip") as checkpoint:
            assert "policy/policy.json" in checkpoint.namelist()
    budget = budget_of([trial for trial in trials if trial.contender == "dial"])
    assert (budget.trials, budget.steps) == (2, Dial.rounds * (2 + 2 + len(folds)))


def test_a_damaged_fold_is_trained_again_and_progress_counts_it_once(swept, monkeypatch):
    folder, _ = swept
    monkeypatch.setattr("sys.stderr", shown := io.StringIO())
    progress, before = Progress(), folder.trials()
    damaged = folder.checkpoints / f"{next(t for t in before if t.test_place is not None).id}.zip"
    damaged.write_bytes(b"")
    run_trials(SweepFolder(folder.path))
    assert zipfile.is_zipfile(damaged)
    with progress.showing(folder.plan):
        for trial in before + folder.trials():
            progress.trial(trial)
    count = len(folder.plan.scenarios["house"].folds)
    assert f"finalists 2 done, folds {count}/{count}); schedule 1/1" in shown.getvalue()
