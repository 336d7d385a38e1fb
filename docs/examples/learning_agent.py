"""An agent that learns: a linear policy, trained by the cross-entropy method."""

from typing import ClassVar

import gymnasium
import numpy as np

import wattsweep
from wattsweep_agents import Agent, OnnxPolicy, PolicyGraph
from wattsweep_envs import View

POPULATION, DAYS = 40, 16


class LinearParams(View):
    episode_days: int = 7
    generations: int = 30
    elite: int = 8


@wattsweep.register_agent
class Linear(Agent):
    """A linear policy, trained by the cross-entropy method."""

    name = "linear"
    Params = LinearParams
    search_space: ClassVar = {"elite": {"int": [4, 16]}}
    defaults_with_control: ClassVar = {"action_mode": "anchored"}
    needs_control = True
    rounds = 5
    is_stochastic = True

    def __init__(self, scenario, params, seed):
        super().__init__(scenario, params, seed)
        # The environment and the exported graph must get the same view.
        view = self.params.model_dump(include=set(View.model_fields))
        self.envs = gymnasium.make_vec(
            "wattsweep/Battery-v1", POPULATION * DAYS, scenario=self.scenario, **view
        )
        self.mean = np.zeros(len(self.params.observation) + 1)  # the weights, then the bias
        self.spread = np.full_like(self.mean, 0.5)
        self.generation = 0

    def train(self, until=1.0):
        while self.generation < round(until * self.params.generations):
            random = np.random.default_rng([self.seed, self.generation])
            tried = random.normal(self.mean, self.spread, (POPULATION, len(self.mean)))
            elite = tried[np.argsort(self.returns(tried, random))[-self.params.elite :]]
            self.mean, self.spread = elite.mean(axis=0), elite.std(axis=0) + 0.02
            self.generation += 1
        return {"spread": float(self.spread.mean())}

    def returns(self, tried, random):
        """Each candidate's mean return, on the same days as the others."""
        days = random.integers(len(self.envs.task.episode_starts), size=DAYS)
        start = {"episode": np.tile(days, POPULATION), "soc": self.envs.task.plant.soc_min}
        observations, _ = self.envs.reset(options=start)
        weights, total, is_over = np.repeat(tried, DAYS, axis=0), 0.0, np.zeros(POPULATION * DAYS)
        while not is_over.all():
            levels = np.tanh((observations * weights[:, :-1]).sum(axis=1) + weights[:, -1])
            observations, rewards, terminated, truncated, _ = self.envs.step(levels[:, None])
            total += rewards * (is_over == 0)
            is_over += terminated | truncated
            self.steps += len(levels)
        return total.reshape(POPULATION, DAYS).mean(axis=1)

    def policy(self):
        graph = PolicyGraph(self.params, self.scenario.plant)
        linear = graph.op("Gemm", graph.observation(), self.mean[:-1, None], self.mean[-1:])
        return OnnxPolicy.from_graph(graph, graph.op("Tanh", linear))

    def save(self, directory):
        progress = [self.generation, self.steps]
        np.savez(directory / "state.npz", mean=self.mean, spread=self.spread, progress=progress)

    def restore(self, directory):
        with np.load(directory / "state.npz") as state:
            self.mean, self.spread = state["mean"], state["spread"]
            self.generation, self.steps = state["progress"].tolist()


if __name__ == "__main__":
    print(wattsweep.evaluate("linear", "demo-installed")["saving_share"])
    sweep = {"name": "linear", "agents": {"linear": {"trials": 4}}}
    print(wattsweep.run(sweep, "demo-installed").verdict)
