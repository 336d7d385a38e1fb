"""RLlib's algorithms, subclassed so that they need neither a running Ray nor a second thread.

These are all the private names of RLlib that the agent `rllib` uses.
"""

from typing import Any

import ray
from ray.rllib.algorithms.appo import APPO
from ray.rllib.algorithms.appo.torch.appo_torch_learner import APPOTorchLearner
from ray.rllib.core import COMPONENT_LEARNER, COMPONENT_RL_MODULE
from ray.rllib.core.learner.learner import Learner
from ray.rllib.core.learner.training_data import TrainingData
from ray.rllib.env.env_runner_group import EnvRunnerGroup
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
from ray.rllib.utils.actor_manager import FaultTolerantActorManager

from wattsweep_agents.rllib.training.internals import QuietAlgorithm


def build(config: Any) -> Any:
    """The config's own algorithm. It needs Ray only if it has remote env runners."""
    stock, base = config.algo_class, QuietAlgorithm
    if stock is APPO:
        stock = InlineAppo
        config.learners(learner_class=InlineAppoLearner)
    if not config.num_env_runners:
        base = LocalAlgorithm
        config._is_online = False  # RLlib then builds no env runners of its own
    return type(stock.__name__, (stock, base), {})(config)


class LocalAlgorithm(QuietAlgorithm):
    """Samples in this process. RLlib's own would call `ray.put` for that, and so start Ray."""

    def setup(self, config: Any) -> None:
        runners = LocalRunnerGroup(self.config)
        super().setup(config)
        self.env_runner_group = runners
        runners.sync_weights(from_worker_or_learner_group=self.learner_group)


class LocalRunnerGroup(EnvRunnerGroup):
    def __init__(self, config: Any) -> None:
        self._local_env_runner: Any = SingleAgentEnvRunner(config=config, worker_index=0)
        self._worker_manager = FaultTolerantActorManager()
        self._num_env_runners_dropped_lifetime = 0

    def sync_weights(self, *args: Any, **kwargs: Any) -> None:
        weights = kwargs["from_worker_or_learner_group"].get_state(
            components=f"{COMPONENT_LEARNER}/{COMPONENT_RL_MODULE}", inference_only=True
        )
        self._local_env_runner.set_state(weights[COMPONENT_LEARNER])


class InlineAppo(APPO):
    config: Any

    def _sample_and_get_connector_states(self) -> Any:
        """A local runner's episodes are passed on as they are, rather than by `ray.put`."""
        if self.config.num_env_runners:
            return super()._sample_and_get_connector_states()  # type: ignore[no-untyped-call]
        return [self.env_runner.sample()], [], [self.env_runner.get_metrics()], set()


class InlineAppoLearner(APPOTorchLearner):
    """Learns from each batch as it arrives.

    RLlib's thread would move the weights between scoring a policy and exporting it, and would
    leave `train()` waiting for ever if it failed. A trial's Learner has one core either way.
    """

    config: Any

    def build(self) -> None:
        super().build()  # type: ignore[no-untyped-call]
        self.shutdown()  # stops the thread

    def update(self, *args: Any, return_state: bool = False, **kwargs: Any) -> Any:
        parts = kwargs.pop("training_data").episodes_refs
        parts = ray.get(parts) if self.config.num_env_runners else parts
        episodes = [episode for part in parts for episode in part]
        batch = self._make_batch_if_necessary(TrainingData(episodes=episodes))  # type: ignore[no-untyped-call]
        is_replayed = self.config.use_circular_buffer
        for _ in range(self.config.circular_buffer_iterations_per_batch if is_replayed else 1):
            Learner.update(self, batch=batch, _no_metrics_reduce=True, **kwargs)
        results = self.metrics.reduce()
        if return_state:
            weights = self.get_state(components=COMPONENT_RL_MODULE, inference_only=True)
            results["_rl_module_state_after_update"] = weights
        return results
