"""The agent `rllib`. Ray and torch are imported when one is built, not when it is looked up."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.residual.policy import BaseController
from wattsweep_agents.rllib.params import DEFAULTS_WITH_CONTROL, ROUNDS
from wattsweep_agents.rllib.stock.params import StockParams
from wattsweep_agents.rllib.stock.read_settings import unread_settings
from wattsweep_agents.rllib.training.scaling import Scaling
from wattsweep_envs.scenarios.scenario import Scenario

_CHECKPOINT_FILE = "algorithm.pkl"


class StockAgent(Agent[StockParams]):
    """RLlib's own PPO, SAC, APPO or DQN, unmodified, with its settings open to the search.

    For RLlib, see Liang et al. (2018), arXiv:1712.09381.
    """

    name = "rllib"
    Params = StockParams
    rounds = ROUNDS
    is_stochastic = True
    defaults_with_control = DEFAULTS_WITH_CONTROL
    search_space: ClassVar[Mapping[str, Any]] = {
        "config": {
            "lr": {"log": [5e-4, 5e-3]},
            "lambda_": {"uniform": [0.8, 0.95]},
            "entropy_coeff": {"log": [1e-3, 2e-2]},
        }
    }

    def __init__(self, scenario: Scenario, params: StockParams, seed: int) -> None:
        from wattsweep_agents.rllib.stock.run import StockRun

        super().__init__(scenario, params, seed)
        self.base = BaseController.fit(scenario, params)
        training = self.base.training(scenario)
        self.scaling = Scaling.fit(training, self.params)
        self.run = StockRun(training, self.params, self.scaling, seed)

    @classmethod
    def warnings_for(cls, scenario: Scenario, params: StockParams) -> list[str]:
        return unread_settings(params.algorithm, params.config)

    @classmethod
    def extra_cpus(cls, params: StockParams) -> int:
        return params.env_runners

    def train(self, until: float = 1.0) -> dict[str, float]:
        self.run.train(round(until * self.params.steps))
        self.steps = self.run.steps
        return dict(self.run.diagnostics)

    def policy(self) -> CausalPolicy:
        from wattsweep_agents.rllib.stock.export import greedy_policy

        learnt = greedy_policy(self.run.module, self.scaling, self.params, self.scenario.plant)
        return self.base.policy(learnt)

    def save(self, directory: Path) -> None:
        (directory / _CHECKPOINT_FILE).write_bytes(self.run.checkpoint())

    def restore(self, directory: Path) -> None:
        self.run.restore((directory / _CHECKPOINT_FILE).read_bytes())
        self.steps = self.run.steps

    def close(self) -> None:
        self.run.close()
