"""A whole study through the real dispatcher and slots, which share no folder with the driver."""

import pickle
from collections import Counter
from dataclasses import replace

import pytest

from sites import write_scenario
from sweeping import Dial, new_folder, run_trials, score
from wattsweep.report import behaviour
from wattsweep.report.outputs import write_outputs
from wattsweep.results.checkpoints import MemoryStorage, Storage
from wattsweep.results.folder import SweepFolder
from wattsweep.runner.coordination.capacity import Capacity
from wattsweep.runner.coordination.coordinator import MAX_LOST_WORKERS, Coordinator
from wattsweep.runner.coordination.dispatcher import Dispatcher
from wattsweep.runner.coordination.scenario_tasks import ScenarioTasks
from wattsweep.runner.training import payload as payloads
from wattsweep.runner.training.messages import TaskResult
from wattsweep.runner.training.payload import Payload
from wattsweep.runner.training.slot import Slot
from wattsweep.scoring import final
from wattsweep_envs import InputError

AGENTS = {"dial": {"params": {"error": 0.2}, "seeds": 1, "finalists": 1, "final_seeds": 1}}


def new_study(home, sites="ab", agents=AGENTS):
    short = {"weeks": 1, "split": {"block_days": 1}}
    files = [str(write_scenario(home, name=name, seed=ord(name), **short)) for name in sites]
    return new_folder(home, {"scenarios": files, "agents": agents})


class Driver:
    """One slot, to and from which everything goes pickled."""

    def __init__(self, folder):
        folder, self.fetched, self.done = SweepFolder(folder.path), [], Counter()
        storage, self._payload = Storage(str(folder.checkpoints)), Payload.of(folder, None)
        self.dispatcher = Dispatcher(
            Coordinator(folder, storage, 1, lambda trial: None),
            Capacity([{"CPU": 1}]),
            tasks=ScenarioTasks(folder, lambda line: None),
            own_storage=storage,
        )
        self.order = None if self.dispatcher.is_done else self.start_slot()

    def start_slot(self):
        def fetch(name):
            self.fetched.append(name)
            return self._payload.read_data(name)

        own = {"storage": MemoryStorage(), "read_data": fetch, "validation_bills": {}}
        self.slot = Slot(replace(self._payload, **own))
        assert self.dispatcher.open_slot("slot")
        self.dispatcher.slot_ready("slot")
        return self.dispatcher.wake_slots()["slot"]

    def lose_slot(self):
        self.dispatcher.slot_lost("slot", "killed")
        self.order = self.start_slot()

    def run(self, until=lambda driver: False):
        while self.order and not until(self):
            if task := self.order.task:
                self.done["board" if task.board else "optimum"] += 1
            self.order.report_every_s = 0
            answer = self.slot.obey(pickle.loads(pickle.dumps(self.order)))
            self.order = self.dispatcher.receive("slot", pickle.loads(pickle.dumps(answer)))
        return self


def forbid(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *_: pytest.fail(f"{name} was called"))


def test_workers_do_each_scenarios_work_once_and_the_driver_none(tmp_path, monkeypatch):
    run_trials(alone := new_study(tmp_path))
    expected, folder = score(alone).scores().boards, new_study(tmp_path)
    first = Driver(folder).run(until=lambda driver: driver.done["board"] == 1)
    assert first.done == {"optimum": 2, "board": 1}

    resumed = Driver(folder).run()
    assert (resumed.done, resumed.fetched) == ({"board": 1}, ["b"])
    assert Driver(folder).dispatcher.is_done

    forbid(monkeypatch, final, "score_board")
    forbid(monkeypatch, behaviour, "draw_behaviour")
    write_outputs(score(folder))
    for ours, theirs in zip(folder.scores().boards, expected, strict=True):
        assert [o.test_bills for o in ours.outcomes] == [o.test_bills for o in theirs.outcomes]
        assert (folder.policies / ours.outcomes[-1].policy / "policy.json").exists()


def test_what_is_damaged_or_stale_is_worked_out_again(tmp_path):
    Driver(folder := new_study(tmp_path, "a")).run()
    next(folder.path.glob("kept/board-*")).write_text("{")
    assert Driver(folder).run().done == {"board": 1}
    next(folder.checkpoints.glob("*final*")).unlink()
    assert Driver(folder).run().done == {"board": 1}


def test_a_lost_trial_goes_on_from_the_checkpoint_that_the_driver_was_sent(tmp_path, monkeypatch):
    rounds, train = [], Dial.train
    monkeypatch.setattr(Dial, "train", lambda self, until: rounds.append(until) or train(self))
    monkeypatch.setattr("wattsweep.runner.training.worker.CHECKPOINT_EVERY_S", 0)
    driver = Driver(new_study(tmp_path, "a")).run(until=lambda _: len(rounds) == 4)
    driver.lose_slot()
    forbid(monkeypatch, payloads.Scorer, "of")
    driver.run(until=lambda _: len(rounds) == Dial.rounds)
    assert rounds == [number / 10 for number in range(1, 11)]


def test_a_worker_holds_only_its_last_few_scenarios(tmp_path, monkeypatch):
    monkeypatch.setattr(payloads, "SCENARIOS_KEPT", 2)
    driver = Driver(new_study(tmp_path, "abc"))
    for name in "ababca":
        assert driver.slot._payload.plan.scenarios[name].name == name
    assert driver.fetched == list("abca")


def test_scenarios_are_searched_a_few_at_a_time(tmp_path):
    searched = {"dial": {"params": {"error": {"uniform": [0, 1]}}, "trials": 2}}
    folder = new_study(tmp_path, "abcde", searched)
    coordinator = Coordinator(folder, Storage(str(folder.checkpoints)), 1, lambda trial: None)
    assert coordinator.demand.total() == 10
    assert "".join(one.scenario for one in iter(coordinator.next_assignment, None)) == "abcdabcdee"
    assert not coordinator.demand


def test_a_task_that_fails_or_kills_its_workers_stops_the_sweep(tmp_path):
    folder = new_study(tmp_path, "a")
    with pytest.raises(InputError, match="mend it"):
        Driver(folder).dispatcher.receive("slot", TaskResult(error="mend it"))
    with pytest.raises(OSError, match=r"optimum of a failed \(KeyError\); see .*traceback.txt"):
        Driver(folder).dispatcher.receive("slot", TaskResult(error="KeyError", traceback="..."))
    driver = Driver(folder)
    for _ in range(MAX_LOST_WORKERS):
        driver.lose_slot()
    with pytest.raises(OSError, match="4 workers died finding the optimum of a"):
        driver.lose_slot()
