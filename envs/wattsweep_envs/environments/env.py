"""The Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from wattsweep_envs.scenarios.scenario import Scenario, load_scenario
from wattsweep_envs.scenarios.scenario_file import ScenarioSource
from wattsweep_envs.scenarios.splits import Split
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate
from wattsweep_envs.views.task import Task, transition
from wattsweep_envs.views.view import View

_LARGEST = float(np.finfo(np.float32).max)


def observation_space(view: View) -> spaces.Box:
    # Bounds taken from the data would carry held-out weeks into training.
    return spaces.Box(-_LARGEST, _LARGEST, (len(view.observation),), np.float32)


def action_space(view: View) -> spaces.Space[Any]:
    if view.action_levels is None:
        return spaces.Box(-1.0, 1.0, (1,), np.float32)
    return spaces.Discrete(view.action_levels)


def scenario_for(source: ScenarioSource | Scenario, installed: bool) -> Scenario:
    scenario = load_scenario(source)
    return scenario.installed if installed else scenario


class BatteryEnv(gymnasium.Env[np.ndarray, Any]):
    """A battery beside load and generation, on the weeks of one split.

    Actions: a level from −1 to 1, or one of `action_levels` evenly spaced ones. By default −1
    discharges and 1 charges at full power; see `action_mode`.

    Observations: the features named in `observation`, unscaled.

    Reward: the terms named in `reward`, weighted. By default, the money saved.

    Start: a random local midnight, at a random SoC. `reset(options={"episode": 0, "soc": 0.5})`
    chooses either.

    End: truncated after `episode_days`, or at the end of the week.

    With `control` in the scenario, or `installed=True`, a step is a control interval. The action
    becomes a command, which the inverter carries out at the data's step, and the observation holds
    no measurement of the interval that it commands. `info` holds the fields of `Flow`.

    Args:
        scenario: A file, a built-in name, a mapping of the file's keys, or a loaded scenario.
        split: The blocks that episodes are drawn from: `train`, `validation`, `test` or `all`.
        installed: Whether a scenario without `control` is given one.
        **view: The fields of `View`.
    """

    def __init__(
        self,
        scenario: ScenarioSource | Scenario = "demo",
        split: Split = "train",
        *,
        installed: bool = False,
        **view: Any,
    ) -> None:
        self.view = validate(View, view, "environment")
        self.scenario, self.split = scenario_for(scenario, installed), split
        self.task = Task.build(self.scenario, self.view, split)
        self.observation_space = observation_space(self.view)
        self.action_space = action_space(self.view)
        self._levels = self.view.levels
        self._place = self._stop = 0
        self._soc = self.task.plant.soc_initial

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        task, options = self.task, options or {}
        episode = options.get("episode", self.np_random.integers(len(task.episode_starts)))
        self._soc = float(options.get("soc", self.np_random.uniform(*task.start_soc_range)))
        if not task.plant.soc_min <= self._soc <= task.plant.soc_max:
            raise InputError(f"soc = {self._soc} is outside the battery's soc_min and soc_max.")
        self._place, self._stop = task.episode_starts[episode], task.episode_stops[episode]
        return self._observe(task.rows[self._place]), {"soc": self._soc}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._place == self._stop:
            raise gymnasium.error.ResetNeeded("The episode is over. Call reset() first.")
        task, place = self.task, self._place
        flow, reward = transition(task.dynamics, task.rows[place], self._soc, self._level(action))
        self._soc, self._place = flow.soc, place + 1
        is_over = bool(self._place == self._stop)
        terminated, truncated = is_over and not self.view.bootstrap, is_over and self.view.bootstrap
        return self._observe(task.next_rows[place]), reward, terminated, truncated, flow._asdict()

    def _level(self, action: Any) -> float:
        value = np.asarray(action).item()
        if not len(self._levels) and not np.isnan(value):
            return min(max(float(value), -1.0), 1.0)
        if value not in range(len(self._levels)):
            raise InputError(f"the action {action!r} is not in {self.action_space}.")
        return float(self._levels[int(value)])

    def _observe(self, row: int) -> np.ndarray:
        observation: np.ndarray = self.task.features[row].copy()
        if (column := self.task.soc_column) is not None:
            observation[column] = self._soc
        return observation
