"""An agent as an ordinary Trainable, for a Tuner of the user's own."""

import json
import math
import pickle
import warnings
import zlib
from pathlib import Path
from typing import Any, ClassVar

from ray import cloudpickle, tune

from wattsweep.results.checkpoints import POLICY
from wattsweep.scoring.scorer import Scorer
from wattsweep.sweep.plugin_checks import check_agent_plugins
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.interface.registry import CEILING, find_agent
from wattsweep_envs.scenarios.scenario import Scenario, load_scenario
from wattsweep_envs.scenarios.scenario_file import ScenarioSource
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate
from wattsweep_envs.views.plugins import PackedPlugins

_STATE, _PROGRESS = "agent", "progress.json"


def trainable(
    agent: str, scenario: ScenarioSource | Scenario, *, seed: int = 0
) -> type[tune.Trainable]:
    """A Ray Tune `Trainable` whose config is the agent's parameters.

    Each step trains a round and reports `validation_share`, `validation_bill`, `steps` and the
    agent's own metrics. The last round reports `done`. Each checkpoint holds a bundle, in the
    folder `policy`. Fit the Tuner inside `ray_session`, or Ray starts with its calls to the cloud.

    Args:
        agent: The name of a built-in or registered agent.
        scenario: A file, a built-in name, a mapping of the file's keys, or a loaded scenario.
            It is read now and sent to the workers.
        seed: The seed of every trial whose config has no `seed`.
    """
    if agent == CEILING:
        raise InputError(f"{agent} reads the future, and has nothing to tune. Name another agent.")
    agent_type = find_agent(agent)
    scorer = Scorer.of(load_scenario(scenario), "validation")
    # As bytes, because Ray would hand arrays over read-only, and Numba would compile again.
    data = zlib.compress(cloudpickle.dumps((scorer, PackedPlugins.of_this_process())), level=1)
    return type(agent, (_AgentTrainable,), {"agent_type": agent_type, "data": data, "seed": seed})


class _AgentTrainable(tune.Trainable):
    agent_type: ClassVar[type[Agent[Any]]]
    data: ClassVar[bytes]
    seed: ClassVar[int]
    _round: int

    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> Any:
        try:
            helpers = cls.agent_type.extra_cpus(cls._params(config))
        except InputError:  # the trial reports it
            return None
        return tune.PlacementGroupFactory([{"CPU": 1}] * (1 + helpers)) if helpers else None

    def setup(self, config: dict[str, Any]) -> None:
        self._scorer, plugins = pickle.loads(zlib.decompress(self.data))
        plugins.install()
        self._start(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.cleanup()
        self._start(new_config)
        return True

    def step(self) -> dict[str, Any]:
        agent, rounds = self._agent, self.agent_type.rounds
        self._round = min(self._round + 1, rounds)
        training = agent.train(self._round / rounds)
        scores = self._scorer.score(agent.policy())
        if not math.isfinite(scores["bill"]):
            raise FloatingPointError(f"the validation bill is {scores['bill']}")
        return training | {
            "validation_share": scores.get("saving_share", math.nan),
            "validation_bill": scores["bill"],
            "steps": agent.steps,
            "done": self._round == rounds,
        }

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        agent, scenario, policy = self._agent, self._scorer.scenario, self._agent.policy()
        if not isinstance(policy, CausalPolicy):
            raise TypeError(f"{agent.name} must yield a CausalPolicy, so that it can be exported")
        Path(checkpoint_dir, _STATE).mkdir(exist_ok=True)
        agent.save(Path(checkpoint_dir, _STATE))
        Path(checkpoint_dir, _PROGRESS).write_text(json.dumps(self._round), encoding="utf-8")
        trained = {
            "trial": self.trial_id,
            "seed": agent.seed,
            "params": agent.params.model_dump(mode="json"),
            "fingerprint": scenario.fingerprint,
        }
        write_bundle(Path(checkpoint_dir, POLICY), policy, agent.name, scenario, trained)

    def load_checkpoint(self, checkpoint: Any) -> None:
        """Under population-based training it is another trial's, and this one keeps its config."""
        self._agent.restore(Path(checkpoint, _STATE))
        self._round = json.loads(Path(checkpoint, _PROGRESS).read_bytes())

    def cleanup(self) -> None:
        self._agent.close()

    def _start(self, config: dict[str, Any]) -> None:
        params, scenario = self._params(config), self._scorer.scenario
        check_agent_plugins([(self.agent_type, params)], scenario)
        for warning in self.agent_type.warnings_for(scenario, params):
            warnings.warn(warning, stacklevel=1)
        self._agent = self.agent_type(scenario, params, int(config.get("seed", self.seed)))
        self._round = 0

    @classmethod
    def _params(cls, config: dict[str, Any]) -> Any:
        # Tune's searchers give NumPy's numbers, which a parameter of any JSON value would refuse.
        plain = json.loads(json.dumps(config, default=lambda value: value.tolist()))
        if "seed" not in cls.agent_type.Params.model_fields:
            plain.pop("seed", None)
        return validate(cls.agent_type.Params, plain, f"the config of {cls.agent_type.name}")
