"""The tabular learners against Q-learning in plain Python: `python benchmarks/tabular.py`.

Every figure is CPU time on one core, the best of several turns that alternate between the
contestants, with compilation left out. Sweeps search with `update: all`. That and `charges`
learn from many transitions at each row, and every update counts, though most look their outcome up.
The lists are the faster baseline.
"""

import argparse
import random
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from wattsweep_agents import find_agent
from wattsweep_envs.scenarios.scenario import Scenario, load_scenario

TURNS = 5
TARGET_RATIO = 150
TARGET_DAIRY_SECONDS = 2.0

SOC_BINS, LEVELS = 10, (-1.0, 0.0, 1.0)
LEARNING_RATE, EPSILON, DISCOUNT = 0.1, 0.1, 0.9
TEXTBOOK = {
    "update": "taken",
    "observation": ["hour", "soc"],
    "bins": {"hour": 24, "soc": SOC_BINS},
    "action_mode": "absolute",
    "action_levels": len(LEVELS),
    "reward": {"energy_cost": 1},
    "discount": DISCOUNT,
    "learning_rate": LEARNING_RATE,
    "learning_rate_decay": "constant",
    "epsilon": EPSILON,
    "epsilon_decay": "constant",
}
DAIRY_PAPER = {
    **TEXTBOOK,
    "reward": "dairy",
    "episodes": 1_000_000,
    "learning_rate": 0.8,
    "learning_rate_final": 0.1,
    "learning_rate_decay": "linear",
    "learning_rate_decay_episodes": 7000,
    "epsilon": 0.8,
    "epsilon_final": 0.1,
    "epsilon_decay": "linear",
    "epsilon_decay_episodes": 7000,
}

Work = Callable[[], int]
"""Trains from scratch, and returns how many steps that took."""


class MinimalEnv(gymnasium.Env[int, int]):
    """The least that poses the same problem: lists and floats, no checks, wrappers or info."""

    def __init__(self, scenario: Scenario) -> None:
        timeline, plant = scenario.timeline, scenario.plant
        rows = np.concatenate(scenario.blocks("train"))
        self.net_kw, self.buy, self.sell, self.hour = (
            column[rows].tolist()
            for column in (timeline.net_load_kw, timeline.buy, timeline.sell, timeline.minute // 60)
        )
        self.hour.append(0)
        self.day_rows, self.hours = timeline.rows_in(24), plant.step_hours
        self.days = len(rows) // self.day_rows
        self.usable_kwh = plant.capacity_kwh * (plant.soc_max - plant.soc_min)
        self.requests_kw = [level * plant.charge_kw for level in LEVELS]
        self.kwh_per_kw_in = plant.step_hours * plant.charge_efficiency
        self.kwh_per_kw_out = plant.step_hours / plant.discharge_efficiency
        self.bins_per_kwh = SOC_BINS / self.usable_kwh * (1 - 1e-9)
        self.observation_space = gymnasium.spaces.Discrete(24 * SOC_BINS)
        self.action_space = gymnasium.spaces.Discrete(len(LEVELS))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict[str, Any]]:
        self.row = random.randrange(self.days) * self.day_rows
        self.stop, self.kwh = self.row + self.day_rows, random.random() * self.usable_kwh
        return self.hour[self.row] * SOC_BINS + int(self.kwh * self.bins_per_kwh), {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        row, kw = self.row, self.requests_kw[action]
        net_kw = self.net_kw[row]
        if kw > 0:
            kw = min(kw, (self.usable_kwh - self.kwh) / self.kwh_per_kw_in)
            self.kwh += kw * self.kwh_per_kw_in
        elif kw < 0 and net_kw > 0:
            kw = max(kw, -net_kw, -self.kwh / self.kwh_per_kw_out)
            self.kwh += kw * self.kwh_per_kw_out
        else:
            kw = 0.0
        meter_kw = net_kw + kw
        bill = meter_kw * (self.buy[row] if meter_kw > 0 else self.sell[row]) * self.hours
        self.row = row = row + 1
        state = self.hour[row] * SOC_BINS + int(self.kwh * self.bins_per_kwh)
        return state, -bill, False, row == self.stop, {}


def numpy_table(env: MinimalEnv, episodes: int) -> int:
    """Q-learning as it is usually written."""
    q, generator = np.zeros((24 * SOC_BINS, len(LEVELS))), np.random.default_rng(0)
    for _ in range(episodes):
        state, truncated = env.reset()[0], False
        while not truncated:
            explores = generator.random() < EPSILON
            action = int(generator.integers(len(LEVELS)) if explores else q[state].argmax())
            next_state, reward, _, truncated, _ = env.step(action)
            target = reward + DISCOUNT * q[next_state].max()
            q[state, action] += LEARNING_RATE * (target - q[state, action])
            state = next_state
    return episodes * env.day_rows


def list_table(env: MinimalEnv, episodes: int) -> int:
    """The same without NumPy, whose calls cost more than they save on three values."""
    q = [[0.0] * len(LEVELS) for _ in range(24 * SOC_BINS)]
    for _ in range(episodes):
        values, truncated = q[env.reset()[0]], False
        while not truncated:
            explores = random.random() < EPSILON
            action = random.randrange(len(LEVELS)) if explores else values.index(max(values))
            next_state, reward, _, truncated, _ = env.step(action)
            target = reward + DISCOUNT * max(q[next_state])
            values[action] += LEARNING_RATE * (target - values[action])
            values = q[next_state]
    return episodes * env.day_rows


def training(name: str, scenario: Scenario, **params: Any) -> Work:
    agent_type = find_agent(name)

    def train(until: float = 1.0) -> int:
        agent = agent_type(scenario, agent_type.Params(**params), 0)
        agent.train(until)
        return agent.steps

    train(0.01)
    return train


def race(works: dict[str, Work], turns: int = TURNS) -> dict[str, tuple[int, float]]:
    """Each one's steps and its shortest time."""
    results = dict.fromkeys(works, (0, float("inf")))
    for _ in range(turns):
        for name, work in works.items():
            started = time.process_time()
            steps = work()
            results[name] = steps, min(results[name][1], time.process_time() - started)
    return results


def verdict(is_met: bool) -> str:
    return "met" if is_met else "**missed**"


def compare_speeds(scenario: Scenario) -> None:
    env = MinimalEnv(scenario)
    days = 100_000 // env.day_rows
    usual, lists = "Plain Python, NumPy table", "Plain Python, lists only"
    fused = "`q-learning`, `update: taken`"
    traced = {**TEXTBOOK, "episodes": 30 * days, "trace_decay": 0.8}
    large = {**traced, "bins": {"hour": 24, "soc": 1000}}
    charges = {**TEXTBOOK, "episodes": 3 * days, "update": "charges"}
    every = {**charges, "update": "all"}
    results = race(
        {
            usual: lambda: numpy_table(env, days),
            lists: lambda: list_table(env, 4 * days),
            fused: training("q-learning", scenario, **TEXTBOOK, episodes=150 * days),
            "`td-lambda`, λ = 0.8": training("td-lambda", scenario, **traced),
            "The same on 100 times the cells": training("td-lambda", scenario, **large),
            "`update: charges`": training("q-learning", scenario, **charges),
            "`update: all`": training("q-learning", scenario, **every),
            "`td-lambda`, `update: all`": training("td-lambda", scenario, **every, trace_decay=0.8),
        }
    )
    speed = {name: steps / seconds for name, (steps, seconds) in results.items()}
    heading = f"Learner on `{scenario.name}` | Million updates/s | × NumPy table | × lists"
    print(f"| {heading} | Target |")
    print("|---|--:|--:|--:|---|")
    for name, rate in speed.items():
        ratio, bare_ratio = rate / speed[usual], rate / speed[lists]
        target = f"{TARGET_RATIO} × NumPy table: {verdict(ratio >= TARGET_RATIO)}"
        cells = [name, f"{rate / 1e6:.2f}", f"{ratio:.1f}", f"{bare_ratio:.1f}"]
        print("|", " | ".join([*cells, target if name == fused else ""]), "|")


def time_dairy_paper() -> None:
    work = training("q-learning", load_scenario("dairy"), **DAIRY_PAPER)
    steps, seconds = race({"dairy": work}, turns=3)["dairy"]
    target = f"under {TARGET_DAIRY_SECONDS:g} s: {verdict(seconds < TARGET_DAIRY_SECONDS)}"
    print("| Training on `dairy` | Million steps | Seconds | Target |")
    print("|---|--:|--:|---|")
    print(f"| The paper's million episodes | {steps / 1e6:.1f} | {seconds:.2f} | {target} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="demo", help="a file or a built-in name")
    compare_speeds(load_scenario(parser.parse_args().scenario))
    print()
    time_dairy_paper()


if __name__ == "__main__":
    main()
