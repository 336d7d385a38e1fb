"""Search, pruning, selection and resuming, with the real workers but no Ray."""

import json

import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend

import wattsweep
from sites import write_scenario
from sweeping import new_folder, run_trials, score
from wattsweep import InputError
from wattsweep.results.checkpoints import Storage
from wattsweep.results.folder import SweepFolder
from wattsweep.runner.coordination.coordinator import MAX_LOST_WORKERS, Coordinator

ERROR = {"error": {"uniform": [0, 1]}, "noise": 0.2}
SEARCH = {"finalists": 2, "agents": {"dial": {"trials": 8, "params": ERROR}}}


@pytest.fixture
def start(tmp_path):
    scenario = write_scenario(tmp_path, split={"block_days": 2})  # quick to score
    return lambda sweep: new_folder(tmp_path / "runs", sweep, scenario)


def finished(folder):
    run_trials(folder)
    return score(folder)


def essence(folder):
    return [
        (trial.id, trial.status, trial.params, trial.seeds, [r.validation for r in trial.curve])
        for trial in folder.trials()
    ]


def test_poor_trials_are_pruned_at_the_rungs_and_keep_their_checkpoints(start):
    folder = finished(start(SEARCH))
    search = [trial for trial in folder.trials() if trial.stage == "search"]
    pruned = [trial for trial in search if trial.status == "pruned"]
    assert len(search) == 8
    assert pruned
    assert {len(trial.curve) for trial in pruned} <= {3, 6}
    assert min(search, key=lambda trial: trial.params["error"]).status == "complete"
    assert all((folder.checkpoints / f"{trial.id}.zip").exists() for trial in search)
    journal = optuna.storages.JournalStorage(JournalFileBackend(str(folder.journal)))
    states = [t.state.name for t in optuna.load_study(study_name="dial", storage=journal).trials]
    assert states == [trial.status.upper() for trial in search]


def test_the_best_configurations_are_retrained_on_fresh_seeds(start):
    folder = finished(start(SEARCH | {"prune": False}))
    search, final = ([t for t in folder.trials() if t.stage == s] for s in ("search", "final"))
    best = sorted(search, key=lambda trial: trial.params["error"])[:2]
    assert sorted(t.number for t in final) == sorted(3 * [t.number for t in best])
    assert len({seed for trial in folder.trials() for seed in trial.seeds}) == 2 + 3

    outcome = folder.scores().boards[0].outcomes[-1]
    assert outcome.params == best[0].params
    assert outcome.policy == min(final, key=lambda trial: trial.validation_bill).id
    assert (outcome.budget.trials, outcome.budget.steps) == (8, 8 * 2 * 10 + 6 * 10)


@pytest.mark.parametrize("sampler", ["tpe", "random"])
def test_a_sweep_that_crashes_again_and_again_ends_like_an_unbroken_one(start, sampler):
    unbroken, broken = start(SEARCH | {"sampler": sampler}), start(SEARCH | {"sampler": sampler})
    run_trials(unbroken)
    for attempt in range(6):
        run_trials(SweepFolder(broken.path), max_reports=3, crashes=attempt % 2)
        assert essence(broken) != essence(unbroken)
    run_trials(SweepFolder(broken.path))
    assert essence(broken) == essence(unbroken)


def test_truncated_files_lose_nothing(start):
    unbroken, folder = start(SEARCH), start(SEARCH)
    run_trials(unbroken)
    run_trials(folder, max_reports=10)
    running = next(trial for trial in folder.trials() if trial.status == "running")
    damaged = [folder.path / "sweep.json", folder.journal, *folder.path.glob("trials/*")]
    for path in (*damaged, folder.checkpoints / f"{running.id}.zip"):
        path.write_bytes(path.read_bytes()[:40])
    run_trials(SweepFolder.open(folder.home, folder.name))
    assert essence(folder) == essence(unbroken)


def test_no_choice_depends_on_the_test_weeks(tmp_path):
    def choices(test_load_factor):
        (site := tmp_path / str(test_load_factor)).mkdir()
        scenario = write_scenario(site)
        frame = pd.read_csv(site / "house.csv")
        frame.loc[frame["time"] >= "2023-04-03", "load"] *= test_load_factor
        frame.to_csv(site / "house.csv", index=False)
        folder = finished(new_folder(site, SEARCH, scenario))
        rows = wattsweep.compare(folder.name, home=site).leaderboards[0].agents
        return essence(folder), [(row.agent, row.policy) for row in rows], rows[1].bill

    (*usual, bill), (*other, other_bill) = choices(1), choices(0.01)
    assert usual == other
    assert bill != other_bill


def test_an_error_is_recorded_with_its_traceback_and_spares_the_rest(start):
    sweep = {"agents": {"dial": {"params": {"fails": {"choice": [True, False]}}}}}
    folder = finished(start(sweep))
    (failed,) = (trial for trial in folder.trials() if trial.status == "failed")
    assert failed.error == "FloatingPointError: the dial came off"
    assert "in train" in failed.traceback
    assert len(failed.curve) == 1
    assert (folder.checkpoints / f"{failed.id}.zip").exists()
    assert folder.scores().boards[0].outcomes[-1].params["fails"] is False


def test_a_network_that_diverges_fails_with_its_reason_and_the_sweep_goes_on(start):
    params = {"steps": 1500, "learning_rate": {"choice": [1e-3, 1e30]}}
    folder = finished(start({"seeds": 1, "final_seeds": 1, "agents": {"sac": {"params": params}}}))
    (failed,) = (trial for trial in folder.trials() if trial.status == "failed")
    assert "diverged" in failed.error
    assert folder.scores().boards[0].outcomes[-1].params["learning_rate"] == 1e-3


def test_an_agent_that_always_fails_is_given_up_early(start):
    agents = {
        "broken": {"agent": "dial", "params": ERROR | {"fails": True}},
        "schedule": {"trials": 1},
    }
    folder = finished(start({"trials": 500, "agents": agents}))
    assert sum(trial.contender == "broken" for trial in folder.trials()) == 12
    assert "came off" in folder.scores().boards[0].failures["broken"]


def test_a_trial_that_keeps_killing_its_worker_fails(start):
    folder = start(SEARCH)
    coordinator = Coordinator(folder, Storage(str(folder.checkpoints)), 1, lambda trial: None)
    for _ in range(MAX_LOST_WORKERS + 1):
        assert coordinator.next_assignment().trial == "dial-000"
        coordinator.worker_lost("dial-000", "killed")
    assert coordinator.next_assignment().trial == "dial-001"
    assert folder.trials()[0].status == "failed"


def test_a_grid_visits_each_point_once(start):
    params = {"error": {"choice": [0.1, 0.2, 0.3]}, "noise": {"int": [0, 1]}}
    run_trials(folder := start({"sampler": "grid", "agents": {"dial": {"params": params}}}))
    points = sorted(tuple(t.point.values()) for t in folder.trials() if t.stage == "search")
    assert points == [(error, noise) for error in ("0.1", "0.2", "0.3") for noise in (0, 1)]


def test_a_time_budget_ends_the_search(start):
    run_trials(folder := start({"minutes": 0.02, "agents": {"dial": {"params": ERROR}}}))
    seconds = [trial.curve[-1].seconds for trial in folder.trials() if trial.stage == "search"]
    assert sum(seconds[:-1]) < 1.2 <= sum(seconds)


def test_several_objectives_give_a_pareto_set_that_can_be_exported(start, tmp_path):
    folder = finished(start(SEARCH | {"objectives": ["cycles"], "seeds": 1}))
    front = folder.scores().boards[0].pareto
    bills, cycles = ([p.validation[key] for p in front] for key in ("bill", "full_cycles"))
    assert len(front) > 1
    assert (bills, cycles) == (sorted(bills), sorted(cycles, reverse=True))
    assert bills[0] == min(t.validation_bill for t in folder.trials() if t.stage == "search")
    wattsweep.export(folder.name, tmp_path / "out", agent=front[-1].trial, home=folder.home)
    scored = wattsweep.evaluate(tmp_path / "out", tmp_path / "house.yaml")
    assert scored["bill"] == pytest.approx(front[-1].test["bill"])


def test_a_sweep_spans_scenarios_and_scores_a_policy_where_it_was_not_trained(tmp_path):
    a, b, c = (str(write_scenario(tmp_path, name=n, seed=s)) for s, n in enumerate("abc"))
    agents = {"dial": {}, "schedule": {"scenarios": ["b"]}}
    sweep = {"scenarios": [a, b], "transfer": {"a": [c]}, "agents": agents}
    folder = finished(new_folder(tmp_path / "runs", sweep))
    boards = wattsweep.compare(folder.name, home=folder.home).leaderboards
    assert [(b.trained_on, b.scenario, len(b.agents)) for b in boards] == [
        ("a", "a", 5),
        ("b", "b", 6),
        ("a", "c", 5),
    ]
    wattsweep.export(folder.name, tmp_path / "out", agent="dial", scenario="a", home=folder.home)
    moved = next(row for row in boards[2].agents if row.agent == "dial")
    assert wattsweep.evaluate(tmp_path / "out", c)["bill"] == pytest.approx(moved.exported_bill)


def test_a_name_that_is_taken_gets_a_number(start):
    assert [start(SEARCH).name for _ in range(3)] == ["sweep", "sweep-2", "sweep-3"]
    assert start(SEARCH | {"name": "mlflow.db"}).name == "mlflow.db-2"


def test_resume_refuses_changed_data_or_a_changed_sweep_file(tmp_path):
    write_scenario(tmp_path)
    path = tmp_path / "mine.yaml"
    path.write_text("scenario: house.yaml\nagents: {dial: {seeds: 1}}")
    folder = new_folder(tmp_path / "runs", path)

    path.write_text("scenario: house.yaml\nagents: {dial: {seeds: 2}}")
    with pytest.raises(InputError, match=r"mine\.yaml changed, at agents\.dial\.seeds"):
        wattsweep.resume("mine", home=folder.home)
    write_scenario(tmp_path, seed=1)
    with pytest.raises(InputError, match=r"the data of .*house\.yaml changed.*house\.csv"):
        wattsweep.resume("mine", home=folder.home)


def test_a_newer_results_format_is_refused_by_name(start):
    folder = start(SEARCH)
    (folder.path / "sweep.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match=r"results format 99.*Upgrade"):
        wattsweep.compare(folder.name, home=folder.home)
