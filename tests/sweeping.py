"""Whole sweeps in the test's own process: the real coordinator and workers, without Ray."""

from pathlib import Path

import numpy as np

from wattsweep.api.sweeping import make_request
from wattsweep.report.outputs import write_outputs
from wattsweep.results.checkpoints import Storage
from wattsweep.results.folder import SweepFolder
from wattsweep.runner.coordination.coordinator import Coordinator
from wattsweep.runner.training.payload import Payload
from wattsweep.runner.training.worker import TrialWorker
from wattsweep.scoring.final import score_sweep
from wattsweep.sweep.loading import load_plan
from wattsweep_agents import Agent, OnnxPolicy, PolicyGraph, register_agent
from wattsweep_envs import View
from wattsweep_envs.support.spec import Spec


def new_folder(home, sweep, scenario=None):
    request = make_request(sweep, scenario, None, None)
    return SweepFolder.create(Path(home), load_plan(request), request)


def run_trials(folder, max_reports=float("inf"), *, crashes=False):
    """Run trials one after another, and stop after `max_reports`, in good order or not."""
    storage = Storage(str(folder.checkpoints))
    payload = Payload.of(folder, storage)
    coordinator = Coordinator(folder, storage, 1, lambda trial: None)
    while assignment := coordinator.next_assignment():
        worker, is_over = TrialWorker(assignment, payload), False
        while not is_over:
            report = worker.advance()
            if (max_reports := max_reports - 1) < 0:
                if not crashes:
                    coordinator.save_running(behind_by_s=0)
                return worker.close()
            is_over = coordinator.receive(assignment.trial, report)
        worker.close()
    return None


def score(folder):
    folder.save_scores(score_sweep(folder, folder.trials(), lambda message: None))
    return folder


def run_without_ray(home, sweep, scenario=None):
    """A finished results folder under `home`, with its report; nothing goes to MLflow."""
    folder = new_folder(home, sweep, scenario)
    run_trials(folder)
    write_outputs(score(folder))
    return folder


class DialParams(Spec):
    error: float = 0.5
    noise: float = 0.0
    fails: bool = False


@register_agent
class Dial(Agent):
    """Approaches self-consumption as it trains, and stays `error` short of it."""

    name = "dial"
    Params = DialParams
    rounds = 10
    is_stochastic = True
    trained = 0.0

    def train(self, until=1.0):
        if self.params.fails and until > 0.15:
            raise FloatingPointError("the dial came off")
        self.steps += 1
        self.trained += 0.1
        return {"trained": self.trained}

    def policy(self):
        luck = self.params.noise * np.random.default_rng(self.seed).uniform()
        plant = self.scenario.plant
        gain = self.trained * (1 - self.params.error) * (1 - luck) / plant.charge_kw
        graph = PolicyGraph(View(observation=("balancing_power",)), plant)
        return OnnxPolicy.from_graph(graph, graph.op("Mul", graph.observation(), gain))

    def save(self, directory):
        np.savez(directory / "dial.npz", trained=self.trained, steps=self.steps)

    def restore(self, directory):
        with np.load(directory / "dial.npz") as saved:
            self.trained, self.steps = float(saved["trained"]), int(saved["steps"])
