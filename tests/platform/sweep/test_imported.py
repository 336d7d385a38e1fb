"""`policy:` entries."""

import json
import shutil

import gymnasium
import pytest
import torch
import yaml

import wattsweep
from sites import make_frame
from sweeping import new_folder, run_trials, run_without_ray, score
from wattsweep.api.extending import record_extension
from wattsweep.api.sweeping import make_request
from wattsweep.results.best_sweep import best_sweep_text
from wattsweep.runner.progress import Progress
from wattsweep.sweep.loading import load_plan


def site(folder, name="site", weeks=6, **keys):
    frame = make_frame(weeks=weeks)[["load", "pv"]]
    (frame if name == "site" else frame.iloc[::-1].set_axis(frame.index)).to_csv(
        folder / f"{name}.csv", index_label="time"
    )
    series = {n: {"file": str(folder / f"{name}.csv"), "column": n, "unit": "kW"} for n in frame}
    battery = {"capacity_kwh": 10, "power_kw": 4}
    usual = {"timezone": "UTC", "tariff": {"buy": 0.3, "sell": 0.05}, "control": {}}
    written = {"name": name, "series": series, "battery": battery} | usual | keys
    return {key: value for key, value in written.items() if value is not None}


def imported(directory, scenario, **options):
    torch.manual_seed(0)
    env = gymnasium.make("wattsweep/Battery-v1", scenario=scenario, **options)
    return wattsweep.import_policy(torch.nn.Linear(7, 1), env, directory)


def plan_of(agents, scenario):
    return load_plan(make_request({"agents": agents}, scenario, None, None))


def test_it_is_scored_and_exported_from_the_sweeps_own_copy_on_unseen_blocks(tmp_path):
    scenario = site(tmp_path)
    policy = imported(tmp_path / "policy", scenario)
    alone = wattsweep.evaluate(policy, scenario)["bill"]
    times = json.loads((policy / "policy.json").read_text())["trained"]["times"]
    agents = {"mine": {"policy": policy}, "timer": {"trials": 1}}
    assert plan_of({"timer": {}}, scenario).folds_of("site")
    folder = new_folder(tmp_path, {"agents": agents}, scenario)
    moved = policy.rename(tmp_path / "moved")
    run_trials(folder)

    (board,) = score(folder).scores().boards
    assert (board.rotations, board.in_sample, board.failures) == ([], False, {})
    exported = wattsweep.export(folder.name, tmp_path / "out", agent="mine", home=tmp_path)
    assert exported.test_bill == pytest.approx(alone)
    assert json.loads((tmp_path / "out/policy.json").read_text())["trained"]["times"] == times

    added = {"agents.again.policy": str(tmp_path / "out")}
    folder = record_extension(folder, added, Progress(quiet=True))
    shutil.rmtree(tmp_path / "out")
    run_trials(folder)
    bills = {one.agent: one.test_bills for one in score(folder).scores().boards[0].outcomes}
    assert bills["again"] == bills["mine"]

    moved.rename(policy)
    best = yaml.safe_load(best_sweep_text(folder))
    del best["agents"]["again"]
    assert load_plan(make_request(best, None, None, None)).folds_of("site") == ()


def test_in_a_study_only_the_site_that_it_saw_loses_its_folds(tmp_path):
    scenarios = [site(tmp_path), site(tmp_path, "other")]
    agents = {"mine": {"policy": imported(tmp_path / "policy", scenarios[0])}}
    sweep = {"scenarios": scenarios, "search": "shared", "agents": agents}
    boards = run_without_ray(tmp_path, sweep).scores().boards
    assert [(bool(board.rotations), board.failures) for board in boards] == [
        (False, {}),
        (True, {}),
    ]


@pytest.mark.parametrize(
    ("trained", "keys", "entry", "message"),
    [
        ({"split": "all"}, {}, {}, "trained on 100% of the test rows of site"),
        ({"split": "validation"}, {}, {}, "trained on 100% of the validation rows"),
        ({}, {"split": {"block_days": 3}}, {}, r"trained on \d+% of the test rows"),
        ({}, {"control": None}, {}, "only one has control.*Add the line"),
        ({}, {}, {"params": {"steps": 5}}, "a policy is scored as it is"),
        ({}, {}, {"policy": "model.onnx"}, "has no policy.json.*import_policy"),
    ],
)
def test_what_cannot_be_scored_fairly_is_refused(trained, keys, entry, message, tmp_path):
    policy = imported(tmp_path / "policy", site(tmp_path), **trained)
    with pytest.raises(wattsweep.InputError, match=message):
        plan_of({"mine": {"policy": policy} | entry}, site(tmp_path, **keys))


def test_a_path_starts_at_the_sweep_file(tmp_path):
    scenario = site(tmp_path)
    imported(tmp_path / "policy", scenario)
    larger = scenario | {"battery": {"capacity_kwh": 20, "power_kw": 4}}
    sweep = {"scenario": larger, "agents": {"mine": {"policy": "policy"}}}
    (tmp_path / "sweep.yaml").write_text(yaml.safe_dump(sweep))
    notes = load_plan(make_request(tmp_path / "sweep.yaml", None, None, None)).notes
    assert "mine was made for another battery" in notes[0]
    assert "without further folds" in notes[1]


def test_a_sweep_passes_on_its_agents_warnings(tmp_path):
    params = {"algorithm": "DQN", "config": {"noisy": {"choice": [True, False]}}}
    assert plan_of({"rllib": {"params": params}}, site(tmp_path)).notes == (
        "rllib: RLlib's DQN never reads config.noisy, so it changes nothing. Remove it.",
    )
