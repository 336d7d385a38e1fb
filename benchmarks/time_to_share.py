"""CPU time to a share, ours against Stable-Baselines3: `python benchmarks/time_to_share.py`.

Neither side has a guide. Both see `direct`'s features, and all but `direct` the SoC as well, which
critics need. We try `direct`, and `ppo` with `target` and with `anchored` actions. The peer's PPO,
SAC and TD3 each try those two, and `direct`'s actions, the four levels of a command. They start
from the settings of our `ppo`, `sac` and `ddpg`, with our scaling and shaping.

Each side gets the same number of trials: first its starting points, then random draws from the
search space of the best of those. The best trial on the validation blocks is trained again with
fresh seeds. Times are the CPU time of building and training on one thread, without scoring and
compilation. Times and shares are means over the sites and the seeds.
"""

import argparse
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import optuna
import torch
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from peer import EntropyDecay, PeerEnv, actor_layers, build_peer
from wattsweep.scoring.scorer import Scorer
from wattsweep.sweep.space import Space
from wattsweep_agents import find_agent
from wattsweep_agents.direct.agent import DirectParams
from wattsweep_agents.direct.gradients import LEVELS
from wattsweep_agents.interface.policy import Policy
from wattsweep_agents.onnx_models.graph import PolicyGraph
from wattsweep_agents.onnx_models.policy import OnnxPolicy
from wattsweep_agents.rllib.export import actor_policy, scaled_observation
from wattsweep_agents.rllib.training.scaling import Scaling
from wattsweep_envs.environments.vector_env import BatteryVectorEnv
from wattsweep_envs.plant.commands import DEFAULT, Command, replaced
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.scenarios.scenario import Scenario, load_scenario
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.jit import compiled
from wattsweep_envs.views.task import Dynamics, commanded_transition

TARGET_RATIO = 5
MARGIN = 0.005
"""How near to the peer's final share counts as reaching it. The curves are flat at their ends."""
SITES = (
    "simbench-home-2-day-ahead",
    "simbench-business-3-time-of-use",
    "simbench-business-4-day-ahead",
    "simbench-farm-2-time-of-use",
)
OUR_POINTS, PEER_POINTS = 40, 10
"""How often a training is scored. A coarse curve would overstate the time to a share."""
PEER_NAMES = {"ppo": "PPO", "sac": "SAC", "ddpg": "TD3"}
WARM_UP_STEPS = 10_240
OBSERVATION = (*DirectParams().observation, "soc")

Snapshots = list[tuple[float, Policy]]
"""The CPU seconds so far, and the policy at that time."""


@dataclass(frozen=True)
class Trial:
    agent: str
    params: Mapping[str, Any]
    sets_levels: bool = True
    is_ours: bool = False

    def __str__(self) -> str:
        name = f"`{self.agent}`" if self.is_ours else PEER_NAMES[self.agent]
        return f"{name}, {'four levels' if self.sets_levels else self.params['action_mode']}"


def as_soc(plant: Plant, action: Any) -> Any:
    """From −1 to 1, to empty to full."""
    return plant.soc_min + (action + 1.0) * (plant.soc_max - plant.soc_min) / 2


class LevelEnvs(BatteryVectorEnv):
    """Takes the four levels of a command as its action, and restarts in the same step."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.single_action_space = spaces.Box(-1.0, 1.0, (LEVELS,), np.float32)

    def step(self, actions: np.ndarray) -> Any:
        task = self.task
        levels = as_soc(task.plant, actions.astype(float))
        until = np.minimum(self._place + self._repeat, self._stop)
        rewards = carry_out(task.dynamics, task.rows, self._place, until, self._soc, levels)
        self._place[:] = until
        info = {"final_obs": self._observe(task.next_rows[until - 1])}
        ends, observations = self._place == self._stop, info["final_obs"]
        if ends.any():
            self._restart(ends)
            observations = self._observe(task.rows[self._place])
        return observations, rewards, np.zeros_like(ends), ends, info


@compiled
def carry_out(
    dynamics: Dynamics, rows: Ints, start: Ints, until: Ints, soc: Floats, levels: Floats
) -> Floats:
    rewards = np.zeros(len(soc))
    rate_kw = max(dynamics.plant.charge_kw, dynamics.plant.discharge_kw)
    for env, own in enumerate(levels):
        command = replaced(
            DEFAULT,
            reserve=own[0],
            store_to=own[1],
            charge_to=own[2],
            export_to=own[3],
            rate_kw=rate_kw,
        )
        for place in range(start[env], until[env]):
            flow, reward = commanded_transition(dynamics, rows[place], soc[env], command)
            soc[env] = flow.soc
            rewards[env] += reward
    return rewards


def level_policy(
    layers: Any, scaling: Scaling, params: Any, plant: Plant, squashed: bool
) -> Policy:
    graph = PolicyGraph(params, plant)
    op, values = graph.op, scaled_observation(graph, scaling)
    for weight, bias in layers[:-1]:
        values = op(params.activation.capitalize(), op("Gemm", values, weight, bias))
    values = op("Gemm", values, *layers[-1])
    actions = op("Tanh", values) if squashed else op("Clip", values, -1.0, 1.0)
    columns = [graph.node(op("Gather", actions, np.array([i]), axis=1)) for i in range(LEVELS)]
    command = Command(*(as_soc(plant, column) for column in columns))
    rate_kw = max(plant.charge_kw, plant.discharge_kw)
    return OnnxPolicy.from_graph(graph, graph.under_cap(command._replace(rate_kw=rate_kw)))


class Stopwatch:
    """CPU time, less what taking the snapshots costs."""

    def __init__(self) -> None:
        self.snapshots: Snapshots = []
        self._started = time.process_time()

    def snap(self, policy: Callable[[], Policy]) -> None:
        seconds = time.process_time() - self._started
        self.snapshots.append((seconds, policy()))
        self._started = time.process_time() - seconds


class AtEachPoint(BaseCallback):
    def __init__(self, steps: int, call: Callable[[], None]) -> None:
        super().__init__()
        self.due, self.call = list(np.linspace(0, steps, PEER_POINTS + 1)[1:-1]), call

    def _on_rollout_start(self) -> None:
        while self.due and self.model.num_timesteps >= self.due[0]:
            self.due.pop(0)
            self.call()

    def _on_training_end(self) -> None:
        self._on_rollout_start()
        self.call()

    def _on_step(self) -> bool:
        return True


def train_ours(trial: Trial, scenario: Scenario, seed: int) -> Snapshots:
    agent_type, watch = find_agent(trial.agent), Stopwatch()
    agent = agent_type(scenario, agent_type.Params(**trial.params), seed)
    for point in range(1, OUR_POINTS + 1):
        agent.train(point / OUR_POINTS)
        watch.snap(agent.policy)
    agent.close()
    return watch.snapshots


def train_peer(trial: Trial, scenario: Scenario, seed: int) -> Snapshots:
    name, watch, training = trial.agent, Stopwatch(), scenario.training.per_command
    continuous = {"action_levels": None} if trial.sets_levels else {}
    written, agent = {**trial.params, **continuous, "observation": OBSERVATION}, find_agent(name)
    params = agent.params_on(scenario, agent.Params(**written))
    scaling, plant = Scaling.fit(training, params), training.plant
    env = PeerEnv(training, params, scaling, LevelEnvs if trial.sets_levels else BatteryVectorEnv)
    model = build_peer(name, env, params, seed)
    model.set_logger(Logger(None, []))

    def policy() -> Policy:
        export = level_policy if trial.sets_levels else actor_policy
        return export(actor_layers(name, model), scaling, params, plant, squashed=name != "ppo")

    snapping = AtEachPoint(params.steps, lambda: watch.snap(policy))
    model.learn(params.steps, [snapping, EntropyDecay(params)] if name == "ppo" else snapping)
    return watch.snapshots


def train(trial: Trial, scenario: Scenario, seed: int) -> Snapshots:
    return (train_ours if trial.is_ours else train_peer)(trial, scenario, seed)


def budget_of(name: str, scenario: Scenario, budget: float) -> dict[str, Any]:
    """The budget of our network of that name."""
    agent = find_agent(name)
    return {"steps": round(budget * agent.params_on(scenario, agent.Params()).steps)}


def draws(trial: Trial, scenario: Scenario) -> Iterator[Trial]:
    space = Space(find_agent(trial.agent).search_space_for(scenario))
    distributions = {name: dimension.distribution for name, dimension in space.dimensions.items()}
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    while True:
        drawn = space.params_at(study.ask(distributions).params)
        drawn = {k: v for k, v in drawn.items() if k not in ("guide", "observation")}
        yield replace(trial, params={**drawn, **trial.params})


def tuned(starts: list[Trial], trials: int, scorers: list[Scorer]) -> Trial:
    scenario, scored = scorers[0].scenario, []

    def run(trial: Trial) -> None:
        [(seconds, share)] = mean_curve(trial, [0], scorers, slice(-1, None))
        scored.append((share, trial))
        print(f"| {trial} | {share:.3f} | {seconds:.1f} |", flush=True)

    def best() -> Trial:
        return max(scored, key=lambda pair: pair[0])[1]

    for trial in starts[:trials]:
        run(trial)
    others = draws(best(), scenario)
    while len(scored) < trials:
        run(next(others))
    return best()


def mean_curve(
    trial: Trial, seeds: Sequence[int], scorers: list[Scorer], points: slice = slice(None)
) -> np.ndarray:
    """By point, the seconds and the share."""
    scored = [
        [
            (seconds, scorer.score(policy)["saving_share"])
            for seconds, policy in train(trial, scorer.scenario, seed)[points]
        ]
        for scorer in scorers
        for seed in seeds
    ]
    return np.mean(scored, axis=0)


def seconds_to(share: float, curve: np.ndarray) -> float:
    return min((seconds for seconds, reached in curve if reached >= share), default=np.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", nargs="+", default=SITES, help="files or built-in names")
    parser.add_argument("--trials", type=int, default=12, help="for each side")
    parser.add_argument("--seeds", type=int, default=3, help="for each side's best trial")
    parser.add_argument("--budget", type=float, default=1.0, help="a factor on the peer's steps")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    scorers = [Scorer.of(load_scenario(s).installed, "validation") for s in arguments.scenario]
    scenario = scorers[0].scenario
    peers = [
        Trial(name, budget_of(name, scenario, arguments.budget) | mode, not mode)
        for name in PEER_NAMES
        for mode in ({}, {"action_mode": "target"}, {"action_mode": "anchored"})
    ]
    ours = [Trial("direct", {}, is_ours=True)]
    ours += [replace(t, is_ours=True) for t in peers if t.agent == "ppo" and not t.sets_levels]
    for start in (*ours, *peers):
        brief = {"updates": 1} if start.agent == "direct" else {"steps": WARM_UP_STEPS}
        trial = replace(start, params={**start.params, **brief})
        for scorer in scorers:
            train(trial, scorer.scenario, 0)  # compile, and work the features out

    print("| Trial | Validation share | CPU seconds |\n|---|--:|--:|")
    best = [tuned(starts, arguments.trials, scorers) for starts in (ours, peers)]
    curves = [mean_curve(trial, range(1, arguments.seeds + 1), scorers) for trial in best]
    share = curves[1][-1, 1] - MARGIN
    print(f"\n| Best trial | Final share | CPU seconds | CPU seconds to {share:.3f} |")
    print("|---|--:|--:|--:|")
    for trial, curve in zip(best, curves, strict=True):
        seconds, final = curve[-1]
        print(f"| {trial} | {final:.3f} | {seconds:.1f} | {seconds_to(share, curve):.1f} |")
    ours_s = seconds_to(share, curves[0])
    ratio, to_the_same = curves[1][-1, 0] / ours_s, seconds_to(share, curves[1]) / ours_s
    verdict = "met" if ratio >= TARGET_RATIO else "**missed**"
    print(f"\nThe peer takes {to_the_same:.1f} times as long to get there, and {ratio:.1f} in all.")
    print(f"The target of {TARGET_RATIO} in all is {verdict}.")


if __name__ == "__main__":
    main()
