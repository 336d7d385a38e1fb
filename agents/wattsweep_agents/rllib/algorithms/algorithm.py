"""What the three Algorithms share: sample arrays, learn from them, and resume exactly."""

import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np
import ray
from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.core import COMPONENT_LEARNER_GROUP, DEFAULT_MODULE_ID
from ray.rllib.utils.checkpoints import Checkpointable
from ray.rllib.utils.metrics import (
    ENV_RUNNER_RESULTS,
    LEARNER_RESULTS,
    NUM_ENV_STEPS_SAMPLED_LIFETIME,
)

from wattsweep_agents.rllib.training.experience import Experience, shaped_rewards
from wattsweep_agents.rllib.training.internals import ResumableEnvRunner, SelfContainedAlgorithm
from wattsweep_agents.rllib.training.learner import ArrayLearner
from wattsweep_agents.rllib.training.sampling import RunnerSampler, Sampler, VectorSampler
from wattsweep_envs.environments.vector_env import BatteryVectorEnv
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.views.plugins import PackedPlugins

PROGRESS = "progress"


class ArrayConfig(AlgorithmConfig):
    """Seed it with `model_config["seed"]`: RLlib's `seed` reseeds the whole process."""

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class)
        self.reward_gain = 1.0
        self.reward_limit: float | None = None
        self.observation_worth: list[float] | None = None
        self.plugins: PackedPlugins | None = None
        self.env_runner_cls: Any = ResumableEnvRunner
        self.num_env_runners = 0
        # A replaced runner or an iteration that is timed would make a run unrepeatable.
        self.restart_failed_env_runners = False
        self.min_time_s_per_iteration = None
        self.min_sample_timesteps_per_iteration = 0
        self.log_sys_usage = False
        self.grad_clip_by = "global_norm"

    def rewards(
        self,
        *,
        gain: float,
        observation_worth: list[float] | None = None,
        limit: float | None = None,
    ) -> Self:
        """Shape rewards by a potential that is linear in the observation; scale and clip them."""
        self.reward_gain, self.observation_worth, self.reward_limit = gain, observation_worth, limit
        return self

    @property
    def is_online(self) -> bool:
        """Whether RLlib builds env runners. Even a local one would start Ray."""
        return self.env is not None

    def validate(self) -> None:
        super().validate()
        if self.num_learners:
            raise ValueError(f"num_learners = {self.num_learners} is not supported. Use 0.")
        if self.grad_clip_by != "global_norm":
            raise ValueError(f"grad_clip_by = {self.grad_clip_by!r}: use 'global_norm'.")
        if self.is_online and not ray.is_initialized():
            raise InputError(
                f"env_runners = {self.num_env_runners} needs a running Ray, and none is started "
                "for you. Train in a sweep, connect to Ray first, or set env_runners to 0."
            )


class ArrayAlgorithm(SelfContainedAlgorithm):
    """Samples from `envs` without Ray, or else from the config's env through env runners."""

    config: Any
    metrics: Any

    def __init__(
        self, config: ArrayConfig, *, envs: BatteryVectorEnv | None = None, **kwargs: Any
    ) -> None:
        self._envs = envs
        super().__init__(config, **kwargs)

    def setup(self, config: Any) -> None:
        super().setup(config)
        learners: Any = self.learner_group
        self.learner: ArrayLearner = next(iter(learners.foreach_learner(lambda it: it))).get()
        self.module: Any = self.learner.module[DEFAULT_MODULE_ID]
        self.steps_sampled = 0
        self.diagnostics: dict[str, float] = {}
        seed = int(self.module.random.integers(2**31))
        self.sampler: Sampler
        if self.env_runner_group is not None:
            self.sampler = RunnerSampler(self.env_runner_group, seed)
        elif self._envs is not None:
            self.sampler = VectorSampler(self._envs, seed)
        else:
            raise ValueError("There is no environment. Pass `envs`, or set the config's `env`.")

    @abstractmethod
    def learn_from(self, experience: Experience) -> dict[str, float]:
        """Update the module from fresh experience, whose rewards are scaled."""

    def training_step(self) -> None:
        config = self.config
        experience = self.sampler.sample(self.module, config.get_rollout_fragment_length())
        rewards = experience.rewards
        if config.observation_worth is not None:
            rewards = shaped_rewards(experience, np.array(config.observation_worth), config.gamma)
        limit = getattr(config, "reward_limit", None) or np.inf  # older checkpoints have none
        scaled = experience._replace(rewards=(rewards * config.reward_gain).clip(-limit, limit))
        diagnostics = self.learn_from(scaled) | {"mean_reward": float(experience.rewards.mean())}
        self.steps_sampled += len(experience.rewards)
        self._check_finite(diagnostics)
        self.diagnostics |= diagnostics
        self.metrics.log_dict(diagnostics, key=(LEARNER_RESULTS, DEFAULT_MODULE_ID), reduce="item")
        self.metrics.log_value(
            (ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME),
            len(experience.rewards),
            reduce="lifetime_sum",
        )

    def get_progress(self) -> dict[str, Any]:
        """What RLlib's checkpoints leave out."""
        return {
            "steps_sampled": self.steps_sampled,
            "diagnostics": dict(self.diagnostics),
            "random": self.module.random.bit_generator.state,
            "sampler": self.sampler.get_state(),
        }

    def set_progress(self, progress: dict[str, Any]) -> None:
        self.steps_sampled = progress["steps_sampled"]
        self.diagnostics = dict(progress["diagnostics"])
        self.module.random.bit_generator.state = progress["random"]
        self.sampler.set_state(progress["sampler"])

    def get_state(self, components: Any = None, **kwargs: Any) -> dict[str, Any]:
        state = super().get_state(components, **kwargs)
        return state | {PROGRESS: self.get_progress()} if components is None else state

    # Algorithm's versions of the next two send weights to env runners, which may not exist.

    def set_state(self, state: dict[str, Any]) -> None:
        state, learners = dict(state), self.learner_group
        if COMPONENT_LEARNER_GROUP in state and learners is not None:
            learners.set_state(state.pop(COMPONENT_LEARNER_GROUP))
        super().set_state(state)
        if PROGRESS in state:
            self.set_progress(state[PROGRESS])

    def restore_from_path(self, path: Any, *args: Any, **kwargs: Any) -> None:
        Checkpointable.restore_from_path(self, path, *args, **kwargs)

    def _check_finite(self, diagnostics: dict[str, float]) -> None:
        causes = [f"{name} is {x}" for name, x in diagnostics.items() if not math.isfinite(x)]
        if not all(weights.isfinite().all() for weights in self.module.parameters()):
            causes.append("the weights are not finite")
        if causes:
            raise FloatingPointError(
                f"training diverged by step {self.steps_sampled}: {', '.join(causes)}. "
                "Lower learning_rate."
            )
