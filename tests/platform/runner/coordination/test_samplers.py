"""What each sampler proposes, with the real coordinator and bills from a formula."""

from statistics import fmean

import optuna
import pytest

from simulated_cluster import ROUNDS, regret, unwritten
from sites import write_scenario
from sweeping import new_folder
from wattsweep import InputError
from wattsweep.results.checkpoints import Storage
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Round
from wattsweep.runner.coordination.coordinator import Coordinator
from wattsweep.runner.training.messages import Report

UNIT = {"uniform": [0, 1]}
THREE = {"choice": [0.1, 0.5, 0.9]}
QUICK = ["tpe", "random", "qmc", "cmaes"]


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    scenario = write_scenario(site := tmp_path_factory.mktemp("site"))

    def start(agents=("hartmann",), **entry):
        agents = dict.fromkeys(agents, {"agent": "hartmann", "prune": False} | entry)
        return new_folder(site / "runs", {"agents": agents}, scenario)

    return start


def search(folder, bill=regret, *, seed=None, at_once=1, stop_after=None):
    """The parameters of the search trials in their order. A bill of None is a failure."""
    if seed is not None:
        samplers, folder = folder.samplers, unwritten(folder, seed)
        folder.samplers = samplers
    coordinator, tried = Coordinator(folder, Storage(str(folder.checkpoints)), 1, bool), []
    while len(tried) != stop_after:
        wave = [task for _ in range(at_once) if (task := coordinator.next_assignment())]
        if not wave:
            break
        for task in wave:
            tried += [task.params] * ("final" not in task.trial)
            times = dict.fromkeys(("time", "seconds", "cpu_seconds", "steps", "fraction"), 1)
            if (value := bill(task.params)) is None:
                coordinator.receive(task.trial, Report(curve=[], error="diverged"))
            else:
                end = Round(**times, validation={"bill": value}, training={})
                coordinator.receive(task.trial, Report(curve=[end] * ROUNDS))
    assert stop_after or not coordinator.demand
    return tried


def bowl(params):
    return (params["x"] - 0.2) ** 2 + (params["y"] - 0.8) ** 2


def half_fails(params):
    return None if params["x"] > 0.5 else regret(params)


@pytest.mark.parametrize(("sampler", "trials"), [("cmaes", 40), ("gp", 9)])
def test_a_sampler_closes_in_on_the_best(start, sampler, trials):
    tried = search(
        start(sampler=sampler, trials=trials, params={"x": UNIT, "y": UNIT}), bowl, seed=0
    )
    assert fmean(map(bowl, tried[-3:])) < 0.06  # chance gives 0.35


def test_sobol_points_fill_the_space_evenly_across_a_resume(start):
    folder = start(sampler="qmc", trials=16)
    tried = search(folder, stop_after=5) + search(SweepFolder(folder.path))
    assert all(sorted(int(16 * p[name]) for p in tried) == list(range(16)) for name in "xyz")


def test_cma_es_goes_on_near_the_best_after_a_resume(start):
    folder = start(sampler="cmaes", trials=36, params={"x": UNIT, "y": UNIT, "z": THREE})
    search(folder, bowl, stop_after=30)
    assert fmean(map(bowl, search(SweepFolder(folder.path), bowl))) < 0.1  # afresh, 0.23


@pytest.mark.parametrize("sampler", ["tpe", optuna.samplers.TPESampler(seed=0)])
def test_a_search_keeps_away_from_where_trials_fail(start, sampler):
    folder, seeds = start(sampler=sampler, trials=30), range(4 if sampler == "tpe" else 1)
    late = [p for seed in seeds for p in search(folder, half_fails, seed=seed)[10:]]
    assert fmean(half_fails(params) is None for params in late) < 0.3


def test_a_few_unlucky_draws_do_not_end_a_search(start):
    unlucky = [{"x": x} for x in (0.6, 0.7, 0.8, 0.9, 1.0)]
    assert len(search(start(start_from=unlucky), half_fails, seed=0)) == 20


@pytest.mark.parametrize("sampler", QUICK)
def test_no_point_is_trained_twice(start, sampler):
    folder = start(sampler=sampler, trials=25, params=dict.fromkeys("xyz", THREE))
    tried = search(folder, stop_after=12, at_once=3) + search(SweepFolder(folder.path), at_once=3)
    assert len({tuple(params.values()) for params in tried}) == len(tried) == 25


@pytest.mark.parametrize("sampler", QUICK)
def test_a_conditional_space_is_searched_from_where_the_user_says(start, sampler):
    params = {"x": {"choice": {"off": 0, "on": {"uniform": [0.5, 1]}}}, "y": THREE}
    starts = [{"x": 0.75, "y": 0.9}, {"x": "off"}]
    folder = start(sampler=sampler, trials=6, params=params, start_from=starts)
    tried = search(folder, stop_after=1) + search(SweepFolder(folder.path))
    assert [(p["x"], p["y"]) for p in tried[:2]] == [(0.75, 0.9), (0, 0.5)]
    assert len({(p["x"], p["y"]) for p in tried}) == 6
    assert all(("x[on]" in t.point) == (t.params["x"] > 0) for t in folder.trials())


def test_an_optuna_sampler_decides_each_agents_trials_and_may_run_out(start):
    grid = optuna.samplers.GridSampler({"x": [0.25, 0.75], "y": [0.5]}, seed=0)
    folder = start(["one", "two"], sampler=grid, params={"x": UNIT, "y": UNIT})
    assert sorted(params["x"] for params in search(folder)) == [0.25, 0.25, 0.75, 0.75]
    assert sum(trial.stage == "final" for trial in folder.trials()) == 2


def test_a_resumed_search_needs_its_sampler_again_and_repeats_nothing(start):
    folder = start(sampler=optuna.samplers.RandomSampler(seed=0), trials=6)
    first, again = search(folder, stop_after=3), SweepFolder(folder.path)
    with pytest.raises(InputError, match=r"RandomSampler from Python.*sampler="):
        search(again)
    again.samplers = {"python:RandomSampler": optuna.samplers.RandomSampler(seed=0)}
    assert len({params["x"] for params in first + search(again)}) == 6


def test_a_tune_searcher_learns_within_its_own_limit_of_trials_at_once(start):
    from ray.tune.search import ConcurrencyLimiter
    from ray.tune.search.optuna import OptunaSearch

    searcher = OptunaSearch(sampler=optuna.samplers.TPESampler(seed=0))
    params = {"x": UNIT, "y": UNIT, "z": THREE, "helpers": {"int": [0, 1]}}
    folder = start(sampler=ConcurrencyLimiter(searcher, 2), trials=30, params=params)
    tried = search(folder, bowl, seed=0, at_once=4)
    assert len(tried) == 30
    assert fmean(map(bowl, tried[-10:])) < 0.15  # chance gives 0.35


def test_a_tune_searcher_may_finish_early_but_not_leave_the_space(start):
    from ray.tune.search import Searcher

    class Listed(Searcher):
        def __init__(self, *values):
            super().__init__()
            self.values, self.bills = list(values), []

        def suggest(self, trial_id):
            return {"x": self.values.pop(0)} if self.values else Searcher.FINISHED

        def on_trial_complete(self, trial_id, result=None, error=False):
            self.bills.append(None if error else result["validation_bill"])

    folder = start(sampler=(searcher := Listed(0.25, 0.75)), params={"x": UNIT})
    first, _ = search(folder, half_fails)
    assert searcher.bills == [regret(first), None]
    assert [trial.number for trial in folder.trials() if trial.stage == "final"] == [0]
    with pytest.raises(InputError, match="suggests x = 2, which is outside params"):
        search(start(sampler=Listed(2), params={"x": UNIT}))
