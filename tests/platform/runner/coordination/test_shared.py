"""`search: shared`: one configuration for all scenarios, chosen on the tuning ones."""

from collections import Counter, defaultdict
from statistics import fmean

import pytest

import wattsweep
from sites import write_scenario
from sweeping import new_folder, run_trials, score
from wattsweep.api.sweeping import make_request
from wattsweep.report.outputs import write_outputs
from wattsweep.results.checkpoints import Storage
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Round
from wattsweep.runner.coordination.coordinator import Coordinator
from wattsweep.runner.tracking import SweepLog
from wattsweep.runner.training.messages import Report
from wattsweep.scoring.selection import chosen_finalists
from wattsweep.scoring.shared_trials import SharedTrials, with_shared_trials
from wattsweep.sweep.loading import load_plan
from wattsweep_envs import InputError
from wattsweep_mlflow.writer import RunWriter

ERRORS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
BEST_ERROR = {"a": 0.1, "b": 0.2, "c": 0.4, "d": 0.5, "held": 0.8}
"""The tuning scenarios' compromise is 0.3, which is the best on none of them."""


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    for seed, name in enumerate(BEST_ERROR):
        group = {"group": "reporting"} if name == "held" else {}
        write_scenario(folder, name=name, seed=seed, control={}, **group)
    return folder


def sweep_on(sites, **dial):
    dial = {"params": {"error": {"choice": ERRORS}}, "prune": False} | dial
    keys = {"search": "shared", "seeds": 1, "finalists": 3, "final_seeds": 1}
    return {"scenarios": [f"{sites}/*.yaml"], "agents": {"dial": dial}} | keys


def play(
    folder, *, slots=1, reports=10_000, fails=lambda task: False, on_change=lambda trial: None
):
    """Made-up workers, of which the last to start ends first. Returns what they were given."""
    coordinator = Coordinator(folder, Storage(str(folder.checkpoints)), slots, on_change)
    given, running = [], []
    for _ in range(reports):
        while len(running) < slots and (assignment := coordinator.next_assignment()):
            running.append(assignment)
        if not running:
            assert coordinator.is_idle and not coordinator.demand
            break
        given.append(task := running.pop())
        share = 1 - (task.params["error"] - BEST_ERROR[task.scenario]) ** 2
        # One scenario's bills are so large that they would decide, if bills were averaged.
        scores = {"saving_share": share, "bill": (1 - share) * 1000 ** (task.scenario == "a")}
        spent = {"time": 0, "steps": 1, "seconds": 1, "cpu_seconds": 1, "training": {}}
        curve = [Round(fraction=n / 10, validation=scores, **spent) for n in range(1, 11)]
        report = Report(curve=[], error="broke") if fails(task) else Report(curve=curve)
        (folder.checkpoints / f"{task.trial}.zip").parent.mkdir(exist_ok=True)
        (folder.checkpoints / f"{task.trial}.zip").write_bytes(b"PK\5\6" + bytes(18))
        assert coordinator.receive(task.trial, report)
    return given


def wholes(folder):
    return SharedTrials(folder.plan, folder.sites).wholes(folder.trials())


def chosen_errors(folder):
    finalists = defaultdict(list)
    for trial in (trial for trial in folder.trials() if trial.stage == "final"):
        finalists[trial.contender].append(trial)
    return {key: chosen_finalists(own)[0].params["error"] for key, own in finalists.items()}


def test_the_best_mean_share_on_the_tuning_scenarios_is_chosen_for_all(sites, tmp_path):
    play(folder := new_folder(tmp_path, sweep_on(sites)), slots=3)
    assert chosen_errors(folder) == {f"{name}.dial": 0.3 for name in BEST_ERROR}
    for whole in wholes(folder):
        losses = [(whole.params["error"] - BEST_ERROR[name]) ** 2 for name in "abcd"]
        assert whole.curve[-1].validation["saving_share"] == pytest.approx(1 - fmean(losses))
    held = [trial for trial in folder.trials() if trial.contender == "held.dial"]
    assert Counter(trial.stage for trial in held) == {"final": 1, "rotation": 3}
    folds = [trial for trial in folder.trials() if trial.stage == "rotation"]
    assert [trial.params["error"] for trial in folds] == [0.3] * 3 * len(BEST_ERROR)


def test_one_trial_keeps_a_worker_busy_for_each_scenario(sites, tmp_path):
    folder = new_folder(tmp_path, sweep_on(sites, concurrent=1))
    coordinator = Coordinator(folder, Storage(str(folder.checkpoints)), 8, lambda trial: None)
    given = list(iter(coordinator.next_assignment, None))
    assert sorted(task.trial for task in given) == [f"{name}.dial-000" for name in "abcd"]
    assert all(task.trial.startswith(task.scenario) and not task.rungs for task in given)


@pytest.mark.parametrize("slots", [1, 3])
def test_a_poor_trial_is_pruned_after_some_scenarios(sites, tmp_path, slots):
    play(folder := new_folder(tmp_path, sweep_on(sites, prune=True)), slots=slots)
    lengths = Counter((whole.status, len(whole.curve)) for whole in wholes(folder))
    assert lengths.keys() <= {("complete", 4), ("pruned", 2), ("pruned", 3)}
    assert lengths["pruned", 2] and lengths.total() == len(ERRORS)
    parts = [trial for trial in folder.trials() if trial.stage == "search"]
    assert len(parts) == sum(length * count for (_, length), count in lengths.items())


def test_mlflow_gets_a_run_for_each_trial_and_each_part_as_they_end_and_on_resume(
    sites, tmp_path, monkeypatch
):
    folder, runs = new_folder(tmp_path, sweep_on(sites, trials=3, sampler="grid")), {}
    monkeypatch.setattr(RunWriter, "put", lambda writer, run: runs.update({run.key: run}))
    play(folder, on_change=SweepLog(folder).trial)
    means = {key: run.metrics[-1].value for key, run in runs.items() if key.startswith("shared/")}
    assert means == {
        f"shared/{whole.id}": whole.curve[-1].validation["saving_share"] for whole in wholes(folder)
    }
    assert len(means) == 3 and {f"trial/{trial.id}" for trial in folder.trials()} < runs.keys()
    as_they_ended, log = dict(runs), SweepLog(folder)
    runs.clear()
    for trial in with_shared_trials(folder):
        log.trial(trial)
    assert runs.items() <= as_they_ended.items() and means.keys() < runs.keys()


def test_resuming_at_any_moment_loses_and_doubles_nothing(sites, tmp_path):
    def outcome(folder):
        return [(t.id, t.status, t.params, t.passed_over) for t in folder.trials()]

    sweep = sweep_on(sites, prune=True, params={"error": {"choice": ERRORS[1:6]}})
    unbroken = play(folder := new_folder(tmp_path, sweep))
    broken, given = new_folder(tmp_path, sweep), []
    while more := play(broken, reports=1):
        given += more
    assert sorted(task.trial for task in given) == sorted(task.trial for task in unbroken)
    assert outcome(broken) == outcome(folder)


def test_a_configuration_that_fails_on_one_scenario_is_not_chosen(sites, tmp_path):
    folder = new_folder(tmp_path, sweep_on(sites))
    play(folder, slots=2, fails=lambda task: (task.scenario, task.params["error"]) == ("b", 0.3))
    (failed,) = (whole for whole in wholes(folder) if whole.status == "failed")
    assert failed.error == f"b.dial-{failed.number:03d}: broke"
    assert set(chosen_errors(folder).values()) in ({0.2}, {0.4})


def test_one_configuration_is_trained_once_and_a_failure_stops_no_other_scenario(sites, tmp_path):
    folder = new_folder(tmp_path, sweep_on(sites, params={"error": 0.3}))
    play(folder, fails=lambda task: task.scenario == "b")
    trials = [trial for trial in folder.trials() if trial.stage != "rotation"]
    assert [t.id for t in trials] == [f"{name}.dial-final-0" for name in BEST_ERROR]
    assert [t.contender for t in trials if t.status != "complete"] == ["b.dial"]


def test_the_choice_is_scored_reported_and_exported_on_a_reporting_site(sites, tmp_path):
    sweep = sweep_on(sites, params={"error": {"choice": [0.1, 0.6]}})
    sweep["scenarios"] = [str(sites / f"{name}.yaml") for name in ("a", "held")]
    sweep["vary"] = {"split.folds": {"once": 1}}
    run_trials(folder := new_folder(tmp_path, sweep))
    write_outputs(score(SweepFolder(folder.path)))
    for board in folder.scores().boards:
        assert [row.params["error"] for row in board.outcomes if row.agent == "dial"] == [0.1]
    assert board.outcomes[-1].budget.trials == 1
    wattsweep.export(
        folder.name, tmp_path / "policy", agent="dial", scenario="held.once", home=tmp_path
    )
    assert "held.once.dial-" in (tmp_path / "policy" / "policy.json").read_text()


def test_the_default_space_is_one_that_every_scenario_can_run(sites, tmp_path):
    def spaces(*scenarios, search="shared"):
        keys = {"scenarios": list(map(str, scenarios)), "search": search, "agents": ["td-lambda"]}
        return [c.entry.params for c in load_plan(make_request(keys, None, None, None)).contenders]

    both = (sites / "a.yaml", write_scenario(tmp_path, seed=9))
    with_control, without = spaces(*both, search="each")
    assert with_control != without
    assert spaces(*both) == [without, without]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"group": "reporting"}, "all of its scenarios are for reporting"),
        ({"objectives": ["cycles"]}, "takes no other objective"),
        ({"agents": {"dial": {"scenario_params": {"a": {}}}}}, "one configuration for all"),
        (
            {"scenarios": ["demo", {"preset": "demo", "name": "twin", "group": "reporting"}]},
            "twin is for reporting, but the search would choose on demo",
        ),
    ],
)
def test_what_a_shared_search_cannot_honour_is_refused(sites, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        new_folder(tmp_path, sweep_on(sites) | keys)
