"""Proximal policy optimisation, with the clipped objective."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Discrete
from ray.rllib.algorithms.ppo import PPO, PPOConfig
from ray.rllib.algorithms.ppo.torch.ppo_torch_learner import PPOTorchLearner
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from torch import Tensor, nn

from wattsweep_agents.rllib.algorithms.algorithm import ArrayAlgorithm, ArrayConfig
from wattsweep_agents.rllib.training.experience import Experience, generalised_advantages
from wattsweep_agents.rllib.training.learner import ArrayLearner
from wattsweep_agents.rllib.training.networks import ActorModule, Batch, width
from wattsweep_envs.support.arrays import Floats

ENTROPY = "entropy"
_KL_STRIDE = 17
"""Every so many rows are enough for a diagnostic. A prime meets every point of a rollout."""
_HEAD_START = 1.0
"""In logits. It makes an action the greedy one, and leaves the others well explored."""
_LOG_SQRT_2PI = math.log(2 * math.pi) / 2


class PpoModule(ActorModule, ValueFunctionAPI):
    """A Gaussian whose spread is the same in every state or, for discrete actions, a softmax."""

    def setup(self) -> None:
        super().setup()
        self.log_std: Tensor | None = None
        if isinstance(self.action_space, Discrete):
            outputs = int(self.action_space.n)
        else:
            outputs = width(self.action_space)
            log_std = math.log(self.settings.get("initial_noise", 1.0))
            self.log_std = nn.Parameter(torch.full((outputs,), log_std))
        self.actor = self.mlp(self.observation_size, outputs, output_gain=0.01)
        self.critic = self.mlp(self.observation_size, 1)
        if (first := self.settings.get("first_action")) is not None:
            _, bias = self.actor.layers[-1]
            bias.data[0, first] += _HEAD_START

    def act(self, outputs: Tensor, *, explore: bool) -> Tensor:
        if self.log_std is not None:
            return outputs.addcmul(self.noise(outputs), self.log_std.exp()) if explore else outputs
        if explore:  # the largest of logits plus Gumbel noise is a draw from their softmax
            outputs = outputs + torch.from_numpy(self.random.gumbel(size=outputs.shape)).to(outputs)
        return outputs.argmax(dim=1)

    def compute_values(self, batch: Batch, embeddings: Any = None) -> Tensor:
        values: Tensor = self.critic(self.scaled(batch[Columns.OBS]))
        return values.squeeze(1)

    def _forward_train(self, batch: Batch, **kwargs: Any) -> Batch:
        observations, actions = self.scaled(batch[Columns.OBS]), batch[Columns.ACTIONS]
        outputs = self.actor(observations)
        if self.log_std is None:
            # Torch vectorises along the last axis, so the batch goes there.
            log_probabilities = outputs.T.log_softmax(dim=0)
            logp = log_probabilities.gather(0, actions.unsqueeze(0)).squeeze(0)
            entropy = (log_probabilities.exp() * log_probabilities).sum() / -len(actions)
        else:
            log_normaliser = self.log_std.sum() + _LOG_SQRT_2PI * len(self.log_std)
            squares = ((actions - outputs) / self.log_std.exp()).square().sum(dim=1)
            logp = -0.5 * squares - log_normaliser
            entropy = log_normaliser + 0.5 * len(self.log_std)
        values = self.critic(observations).squeeze(1)
        return {Columns.ACTION_LOGP: logp, ENTROPY: entropy, Columns.VF_PREDS: values}


class PpoLearner(ArrayLearner, PPOTorchLearner):
    def configure_optimizers_for_module(self, module_id: str, config: Any = None) -> None:
        module: Any = self.module[module_id]
        self.register_adam("networks", module.parameters(), config.lr)

    def compute_loss_for_module(
        self, *, module_id: str, config: Any, batch: Batch, fwd_out: dict[str, Any]
    ) -> Any:
        advantages, clip = batch[Columns.ADVANTAGES], config.clip_param
        ratio = (fwd_out[Columns.ACTION_LOGP] - batch[Columns.ACTION_LOGP]).exp()
        # The lesser of the plain and the clipped objective, with a third of the graph to unwind.
        with torch.no_grad():
            clipped = ratio.clamp(1 - clip, 1 + clip) * advantages
        # The two are equal within the clip range, where `clamp` would not pass the whole gradient.
        plain = ratio * advantages
        policy_loss = -torch.where(plain > clipped, clipped, plain).mean()
        squared_errors = (fwd_out[Columns.VF_PREDS] - batch[Columns.VALUE_TARGETS]).square()
        if config.vf_clip_param < math.inf:
            squared_errors = squared_errors.clamp(max=config.vf_clip_param)
        value_loss, entropy = squared_errors.mean(), fwd_out[ENTROPY]
        self.diagnostics = {"policy_loss": policy_loss, "value_loss": value_loss, ENTROPY: entropy}
        bonus = float(self.entropy_coeff_schedulers_per_module[module_id].get_current_value())
        return policy_loss.add(value_loss, alpha=config.vf_loss_coeff).sub(entropy, alpha=bonus)


class PpoConfig(ArrayConfig, PPOConfig):
    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class or Ppo)
        self.use_kl_loss = False
        self.vf_clip_param = math.inf  # beyond it, an error has no gradient

    def validate(self) -> None:
        super().validate()
        if self.use_kl_loss or not (self.use_critic and self.use_gae):
            raise ValueError("Leave use_kl_loss off, and use_critic and use_gae on.")

    def get_default_rl_module_spec(self) -> RLModuleSpec:
        return RLModuleSpec(PpoModule, self.observation_space, self.action_space)

    def get_default_learner_class(self) -> type[PpoLearner]:
        return PpoLearner


class Ppo(ArrayAlgorithm, PPO):
    @classmethod
    def get_default_config(cls) -> PpoConfig:
        return PpoConfig()

    def learn_from(self, experience: Experience) -> dict[str, float]:
        batch = self._train_batch(experience)
        diagnostics = self.learner.learn(self._minibatches(batch), self.steps_sampled)
        with torch.inference_mode():
            sample = {name: column[::_KL_STRIDE] for name, column in batch.items()}
            logp = self.module.forward_train(sample)[Columns.ACTION_LOGP]
            log_ratio = logp - sample[Columns.ACTION_LOGP]
            return diagnostics | {
                "kl_divergence": (log_ratio.expm1() - log_ratio).mean().item(),
                "value_mean": batch[Columns.VALUE_TARGETS].mean().item(),
            }

    def _train_batch(self, experience: Experience) -> Batch:
        def tensor(values: np.ndarray) -> Tensor:
            dtype = torch.float32 if values.dtype.kind == "f" else torch.int64
            return torch.as_tensor(values, dtype=dtype, device=self.learner.device)

        batch = {
            Columns.OBS: tensor(experience.observations),
            Columns.ACTIONS: tensor(experience.actions),
        }
        with torch.no_grad():
            before = self.module.forward_train(batch)
            values = before[Columns.VF_PREDS].cpu().numpy()
            # Only at a cut is the next observation missing from the batch.
            next_values = np.roll(values, -1)
            last = {Columns.OBS: tensor(experience.next_observations[experience.is_cut])}
            next_values[experience.is_cut] = self.module.compute_values(last).cpu().numpy()
        next_values[experience.terminated] = 0.0
        discount = self.config.gamma
        with np.errstate(all="ignore"):  # divergence is reported from the losses
            errors = experience.rewards + discount * next_values - values
            decay = discount * self.config.lambda_
            advantages = generalised_advantages(errors, experience.is_cut, decay)
            own = self._less_group_mean(advantages)
            standardised = (own - own.mean()) / max(own.std(), 1e-4)
            return batch | {
                Columns.ACTION_LOGP: before[Columns.ACTION_LOGP],
                Columns.ADVANTAGES: tensor(standardised),
                Columns.VALUE_TARGETS: tensor(advantages + values),
            }

    def _less_group_mean(self, advantages: Floats) -> Floats:
        """No action moves the weather, so what a group shares at a step is luck."""
        if self._envs is None or self._envs.group_size == 1:
            return advantages
        size = self._envs.group_size
        by_group = advantages.reshape(self._envs.num_envs // size, size, -1)
        return np.ravel(by_group - by_group.mean(axis=1, keepdims=True))

    def _minibatches(self, batch: Batch) -> Iterator[Batch]:
        """Equal parts, so that a few rows left over never get a gradient step to themselves."""
        rows = len(batch[Columns.OBS])
        parts = max(1, round(rows / self.config.minibatch_size))
        for _ in range(self.config.num_epochs):
            order = torch.from_numpy(self.module.random.permutation(rows)).to(self.learner.device)
            split = [column.index_select(0, order).tensor_split(parts) for column in batch.values()]
            for columns in zip(*split, strict=True):
                yield dict(zip(batch, columns, strict=True))
