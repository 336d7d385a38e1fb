"""Many copies of the Gymnasium environment, stepped by one compiled loop."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from wattsweep_envs.environments.env import action_space, observation_space, scenario_for
from wattsweep_envs.plant.physics import Flow
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.scenario_file import ScenarioSource
from wattsweep_envs.scenarios.splits import Split
from wattsweep_envs.support.arrays import Flags, Floats, Ints
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.jit import kernel
from wattsweep_envs.support.spec import validate
from wattsweep_envs.views.task import Dynamics, Task, transition
from wattsweep_envs.views.view import View

_FLOW_MASKS = tuple(f"_{name}" for name in Flow._fields)


class BatteryVectorEnv(VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """`num_envs` copies of `BatteryEnv`, with its actions, observations, reward, start and end.

    A copy whose episode is over restarts on the next step, or with `AutoresetMode.SAME_STEP` at
    once. `info["final_obs"]` then holds every copy's observation from before any restart.

    Episodes start at midnight, so all copies would show the same time of day. With `stagger`,
    `reset` drops each at a random point of its first episode instead.

    With `repeat`, a step holds its action for that many intervals, or to the end of the episode.
    The reward is their sum, and `info` is that of the last.

    With `group_size`, that many neighbouring copies always draw the same episode and start.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource | Scenario = "demo",
        split: Split = "train",
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        stagger: bool = False,
        repeat: int = 1,
        installed: bool = False,
        group_size: int = 1,
        **view: Any,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs = {num_envs} leaves nothing to step. Use 1 or more.")
        if repeat < 1:
            raise InputError(f"repeat = {repeat} would never move the battery. Use 1 or more.")
        if group_size < 1 or num_envs % group_size:
            raise InputError(f"group_size = {group_size} must divide num_envs = {num_envs}.")
        modes = (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
        if autoreset_mode not in (*modes, *(mode.value for mode in modes)):
            raise InputError(
                f"autoreset_mode = {autoreset_mode!r} is not supported. Use NextStep or SameStep."
            )
        self.num_envs, self.group_size = num_envs, group_size
        self.metadata = {"autoreset_mode": AutoresetMode(autoreset_mode)}
        self.view = validate(View, view, "environment")
        self.scenario, self.split = scenario_for(scenario, installed), split
        self.task = Task.build(self.scenario, self.view, split)
        self.single_observation_space = observation_space(self.view)
        self.single_action_space = action_space(self.view)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._stagger, self._repeat, self._levels = stagger, repeat, self.view.levels
        self._place, self._stop = np.zeros((2, num_envs), dtype=np.int64)
        self._soc = np.zeros(num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """The options `episode` and `soc` take one value for all copies, or one for each."""
        super().reset(seed=seed)
        task, options = self.task, options or {}
        everyone = np.ones(self.num_envs, dtype=bool)
        self._restart(everyone)
        if "episode" in options:
            self._place[:] = task.episode_starts[options["episode"]]
            self._stop[:] = task.episode_stops[options["episode"]]
        if "soc" in options:
            soc = np.asarray(options["soc"], dtype=float)
            if not np.all((task.plant.soc_min <= soc) & (soc <= task.plant.soc_max)):
                raise InputError(f"soc = {soc} is outside the battery's soc_min and soc_max.")
            self._soc[:] = soc
        if self._stagger:
            self._place = self._as_in_group(self.np_random.integers(self._place, self._stop))
        return self._observe(task.rows[self._place]), {"soc": self._soc.copy(), "_soc": everyone}

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, Floats, Flags, Flags, dict[str, Any]]:
        if not self._stop[0]:
            raise gymnasium.error.ResetNeeded("No episode has started. Call reset() first.")
        task, levels = self.task, self._levels_of(actions)
        moves = self._place < self._stop
        rewards, flows = np.zeros(self.num_envs), np.zeros((len(Flow._fields), self.num_envs))
        until = np.minimum(self._place + self._repeat, self._stop)
        _step_all(task.dynamics, task.rows, self._place, self._soc, until, levels, rewards, flows)
        rows = task.next_rows[self._place - 1]
        ends = moves & (self._place == self._stop)
        info: dict[str, Any] = dict(zip(Flow._fields, flows, strict=True))
        info.update(dict.fromkeys(_FLOW_MASKS, moves))

        restarts = ~moves
        if self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP and ends.any():
            restarts = ends
            info |= {"final_obs": self._observe(rows), "final_info": dict(info)}
            info["_final_obs"] = info["_final_info"] = ends
        if restarts.any():
            self._restart(restarts)
            rows[restarts] = task.rows[self._place[restarts]]
        never = np.zeros(self.num_envs, dtype=bool)
        terminated, truncated = (never, ends) if self.view.bootstrap else (ends, never)
        return self._observe(rows), rewards, terminated, truncated, info

    def get_state(self) -> dict[str, Any]:
        """Where every copy stands, and the random state that decides its next episode."""
        return {
            "place": self._place.copy(),
            "stop": self._stop.copy(),
            "soc": self._soc.copy(),
            "random": self.np_random.bit_generator.state,
        }

    def set_state(self, state: dict[str, Any]) -> None:
        self._place[:], self._stop[:], self._soc[:] = state["place"], state["stop"], state["soc"]
        self.np_random.bit_generator.state = state["random"]

    def _restart(self, which: Flags) -> None:
        task, count = self.task, np.count_nonzero(which)
        episodes = self._as_in_group(self.np_random.integers(len(task.episode_starts), size=count))
        self._place[which] = task.episode_starts[episodes]
        self._stop[which] = task.episode_stops[episodes]
        self._soc[which] = self._as_in_group(self.np_random.uniform(*task.start_soc_range, count))

    def _as_in_group(self, draws: np.ndarray) -> np.ndarray:
        """Each copy takes the draw of its group's first. A group's episodes end together."""
        return draws[:: self.group_size].repeat(self.group_size)[: len(draws)]

    def _levels_of(self, actions: np.ndarray) -> Floats:
        values = np.asarray(actions, dtype=float).ravel()
        if len(values) == self.num_envs and not np.isnan(values).any():
            if not len(self._levels):
                return values
            indices = values.clip(0, len(self._levels) - 1).astype(np.int64)
            if (indices == values).all():
                return self._levels[indices]
        raise InputError(f"the actions {actions!r} are not in {self.action_space}.")

    def _observe(self, rows: Ints) -> np.ndarray:
        observations = self.task.features.take(rows, axis=0)
        if (column := self.task.soc_column) is not None:
            observations[:, column] = self._soc
        return observations


@kernel
def _step_all(
    dynamics: Dynamics,
    rows: Ints,
    place: Ints,
    soc: Floats,
    until: Ints,
    levels: Floats,
    rewards: Floats,
    flows: Floats,
) -> None:
    for env in range(len(place)):
        while place[env] < until[env]:
            level = min(max(levels[env], -1.0), 1.0)
            flow, reward = transition(dynamics, rows[place[env]], soc[env], level)
            rewards[env] += reward
            for field, value in enumerate(flow):
                flows[field, env] = value
            soc[env] = flow.soc
            place[env] += 1
