"""The deep agents' parameters. The defaults were chosen on validation weeks."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from wattsweep_agents.residual.policy import LearnerParams
from wattsweep_envs.plant.physics import Plant
from wattsweep_envs.support.spec import Fraction, PositiveFraction
from wattsweep_envs.views.actions import ActionMode
from wattsweep_envs.views.view import View

ROUNDS = 10
OBSERVATION = (
    "hour_sin",
    "hour_cos",
    "day_type",
    "soc",
    "net_load",
    "net_load_24h",
    "net_load_forecast",
    "surplus_ahead",
    "deficit_ahead",
    "price",
    "price_mean_ahead",
    "price_rank",
)
INSTALLED_OBSERVATION = (*OBSERVATION, "price_position", "price_gain", "dearer_need")
DEFAULTS_WITH_CONTROL = {
    "observation": INSTALLED_OBSERVATION,
    # Blocks then have a warm-up, where otherwise each is scored from `soc_initial` to its end.
    "start_soc": "random",
    "bootstrap": True,
}
MARKET_OBSERVATION = (
    *("hour_sin", "hour_cos", "soc", "net_load", "log_price_scale"),
    *("relative_price", "relative_price_1h", "relative_price_4h", "relative_swing_24h"),
    *("relative_expected_now", "relative_expected_1_2h", "relative_expected_4_8h"),
    "relative_expected_max",
)
DEFAULTS_IN_MARKET = {
    **DEFAULTS_WITH_CONTROL,
    "observation": MARKET_OBSERVATION,
    # A spike may last one interval, so an action that is held would miss it.
    "hold_minutes": 5,
    "reward_limit": 10.0,
}

_FINAL_RATE_SHARE = 0.02
_SCHEDULE_KNOTS = 33
_GROUP_SIZE = 2
"""Larger groups cancel no more luck, and leave each update fewer different days."""


class NetworkParams(LearnerParams):
    """How a network's task is posed, whichever algorithm learns it."""

    observation: tuple[str, ...] = Field(OBSERVATION, min_length=1)
    action_mode: ActionMode = "anchored"
    episode_days: int = Field(7, ge=1)
    start_soc: Literal["random", "initial"] = "initial"
    bootstrap: bool = False
    guided_defaults: ClassVar[Mapping[str, Any]] = {
        "observation": (*INSTALLED_OBSERVATION, "plan_reserve", "plan_charge_to", "fitted_surplus"),
        "correction_span": 0.1,
    }

    hourly_discount: Fraction = 0.995
    """The discount γ for an hour, so that it means the same at any step length."""
    hold_minutes: PositiveInt = 60
    """With `control`, how long an action lasts in training. The policy still decides every time.

    Random actions that last a quarter of an hour cancel out before they have taught anything.
    """
    credit_storage: bool = True
    """Whether energy is credited at its usual worth as it is stored, and debited as it leaves."""

    @property
    def view(self) -> dict[str, Any]:
        """The keyword arguments of the environment."""
        return {name: getattr(self, name) for name in View.model_fields}

    def repeat(self, plant: Plant) -> int:
        """The intervals in one step of training. A set-point in kW cannot be held so long."""
        holds = plant.takes_commands and self.action_mode not in ("absolute", "offset")
        return max(1, round(self.hold_minutes / 60 / plant.step_hours)) if holds else 1

    def discount(self, plant: Plant) -> float:
        """That of one step of training."""
        return float(self.hourly_discount ** (self.repeat(plant) * plant.step_hours))


class DeepParams(NetworkParams):
    steps: PositiveInt
    """The budget in environment steps, rounded up to a whole iteration. A held action is one
    step."""
    reward_limit: PositiveFloat | None = None
    """The most that one step's reward counts, where 1 is what an hour of random actions gains or
    loses. Without it, a few spikes can outweigh all the other steps of a batch."""
    learning_rate: PositiveFloat
    """Adam's, for every network and for SAC's temperature."""
    learning_rate_decay: Literal["constant", "linear", "exponential"] = "linear"
    """`constant`, or a `linear` or `exponential` fall to 2% at the end of the budget."""
    hidden_size: PositiveInt = 64
    """The units in each hidden layer of the actor and of each critic."""
    hidden_layers: PositiveInt = 2
    """The number of those layers."""
    activation: Literal["relu", "tanh"] = "relu"
    """That of the hidden layers."""
    batch_size: PositiveInt
    """Steps in one gradient step."""
    envs: PositiveInt
    """Environments stepped together, in this process or in each env runner."""
    rollout_steps: PositiveInt
    """How many steps each environment takes between updates. A small budget lowers it."""
    env_runners: NonNegativeInt = 0
    """RLlib's remote samplers. Each takes one more CPU, and needs a running Ray."""

    @property
    def total_envs(self) -> int:
        return self.envs * max(self.env_runners, 1)

    @property
    def fragment_steps(self) -> int:
        """`rollout_steps`, shortened if a small budget would leave some round nothing to do."""
        return max(1, min(self.rollout_steps, self.steps // (ROUNDS * self.total_envs)))

    def envs_a_group(self, plant: Plant) -> int:
        """How many environments go through each episode side by side."""
        return 1

    @abstractmethod
    def own_config(self) -> Any:
        """The RLlib config of this agent's algorithm, with the settings that only it has."""

    def rate_schedule(self, rate: float) -> float | list[list[float]]:
        """In RLlib's form: a constant, or knots of [step, rate] joined by straight lines."""
        if self.learning_rate_decay == "constant":
            return rate
        knots = 2 if self.learning_rate_decay == "linear" else min(_SCHEDULE_KNOTS, self.steps + 1)
        steps = np.linspace(0, self.steps, knots)
        rates = np.geomspace(rate, rate * _FINAL_RATE_SHARE, knots)
        return [[math.floor(step), float(x)] for step, x in zip(steps, rates, strict=True)]


class PpoParams(DeepParams):
    action_levels: int | None = Field(5, ge=2, le=255)
    steps: PositiveInt = 1_500_000
    learning_rate: PositiveFloat = 3e-3
    batch_size: PositiveInt = 1024
    envs: PositiveInt = 256
    rollout_steps: PositiveInt = 32
    epochs: PositiveInt = 3
    """Passes over each rollout."""
    clip: PositiveFloat = 0.2
    """How far the probability ratio may move from 1."""
    gae_lambda: Fraction = 0.85
    """λ of generalised advantage estimation, for a step."""
    entropy_bonus: NonNegativeFloat = 0.01
    """The weight of entropy at the start. It falls to zero in a straight line, because the greedy
    policy is scored."""
    value_loss_weight: PositiveFloat = 0.5
    """The weight of the critic's loss beside the actor's."""
    max_gradient_norm: PositiveFloat | None = 0.5
    """The norm at which gradients are clipped; `null` turns that off."""
    initial_noise: PositiveFloat = 0.5
    """The standard deviation of a continuous action at the start."""
    group_size: PositiveInt | None = None
    """Environments that share each episode, so that its weather cancels out of their advantages. It
    must divide `envs`, and needs `env_runners: 0`. Without it, they form pairs where that is
    possible and the scenario has `control`."""

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        if self.group_size and self.envs % self.group_size:
            raise ValueError(f"group_size = {self.group_size} must divide envs = {self.envs}.")
        if self.env_runners and self.group_size not in (None, 1):
            raise ValueError("env runners cannot form groups. Remove group_size or env_runners.")
        return self

    def envs_a_group(self, plant: Plant) -> int:
        has_groups = plant.takes_commands and not self.env_runners
        return self.group_size or (math.gcd(self.envs, _GROUP_SIZE) if has_groups else 1)

    def own_config(self) -> Any:
        from wattsweep_agents.rllib.algorithms.ppo import PpoConfig

        steps_per_iteration = self.total_envs * self.fragment_steps
        model: dict[str, Any] = {"initial_noise": self.initial_noise}
        if self.action_levels and self.action_mode in ("correction", "cap"):
            model["first_action"] = int(np.abs(self.levels).argmin())  # that which changes nothing
        config: Any = PpoConfig().rl_module(model_config=model)
        return config.training(
            lr=self.rate_schedule(self.learning_rate),
            train_batch_size_per_learner=steps_per_iteration,
            minibatch_size=min(self.batch_size, steps_per_iteration),
            num_epochs=self.epochs,
            clip_param=self.clip,
            lambda_=self.gae_lambda,
            entropy_coeff=[[0, self.entropy_bonus], [self.steps, 0.0]],
            vf_loss_coeff=self.value_loss_weight,
            grad_clip=self.max_gradient_norm,
        )


class OffPolicyParams(DeepParams):
    steps: PositiveInt = 200_000
    learning_rate: PositiveFloat = 3e-3
    batch_size: PositiveInt = 256
    envs: PositiveInt = 64
    rollout_steps: PositiveInt = 32
    updates_per_step: PositiveFloat = 1 / 32
    """Gradient steps for each environment step."""
    replay_capacity: int = Field(100_000, ge=1, le=5_000_000)
    """Transitions in the replay buffer, at most 5,000,000."""
    warm_up_steps: NonNegativeInt = 4096
    """Steps before the first update; at most a tenth of the budget."""
    n_step: PositiveInt = 3
    """Rewards that are summed before bootstrapping; fewer at the end of a rollout."""
    target_rate: PositiveFraction = 0.05
    """τ: how far the target networks move towards the trained ones at each update."""
    twin_critics: bool = True
    """Whether to bootstrap from the lesser of two critics."""

    @field_validator("action_levels")
    @classmethod
    def _check_continuous(cls, levels: int | None) -> None:
        if levels is not None:
            raise ValueError("this agent's actions are continuous. Remove the key, or use ppo.")

    def _replay_settings(self) -> dict[str, Any]:
        return {
            "actor_lr": self.rate_schedule(self.learning_rate),
            "critic_lr": self.rate_schedule(self.learning_rate),
            "train_batch_size_per_learner": self.batch_size,
            "training_intensity": self.updates_per_step * self.batch_size,
            "num_steps_sampled_before_learning_starts": min(self.warm_up_steps, self.steps // 10),
            "replay_buffer_config": {"capacity": self.replay_capacity},
            "n_step": min(self.n_step, self.fragment_steps),
            "tau": self.target_rate,
            "twin_q": self.twin_critics,
        }


class SacParams(OffPolicyParams):
    initial_temperature: PositiveFloat = 0.05
    """The first weight of entropy against reward."""
    target_entropy: float = Field(-1.0, lt=math.log(2))
    """What the temperature steers the entropy to, in nats. No distribution on the actions from −1
    to 1 has more than log 2."""

    def own_config(self) -> Any:
        from wattsweep_agents.rllib.algorithms.sac import SacConfig

        return SacConfig().training(
            **self._replay_settings(),
            alpha_lr=self.rate_schedule(self.learning_rate),
            initial_alpha=self.initial_temperature,
            target_entropy=self.target_entropy,
        )


class DdpgParams(OffPolicyParams):
    exploration_noise: NonNegativeFloat = 0.3
    """The standard deviation of the Gaussian noise on the action."""
    policy_delay: PositiveInt = 2
    """Critic updates for each update of the actor and the targets."""
    target_noise: NonNegativeFloat = 0.1
    """The standard deviation of the noise on the target's action."""
    target_noise_clip: NonNegativeFloat = 0.3
    """The most that this noise can be."""

    def own_config(self) -> Any:
        from wattsweep_agents.rllib.algorithms.ddpg import DdpgConfig

        return DdpgConfig().training(
            **self._replay_settings(),
            exploration_noise=self.exploration_noise,
            policy_delay=self.policy_delay,
            target_noise=self.target_noise,
            target_noise_clip=self.target_noise_clip,
        )
