"""RLlib's Learner, without the bookkeeping that costs more than a small network's update."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.learner.torch.torch_learner import TorchLearner
from ray.rllib.utils.metrics import NUM_ENV_STEPS_SAMPLED_LIFETIME
from torch import Tensor

from wattsweep_agents.rllib.training.internals import adam_step
from wattsweep_agents.rllib.training.networks import Batch


@contextmanager
def rates_kept(learner: Any) -> Iterator[None]:
    """An optimiser's saved rate would undo a mutation of population-based training."""
    optimisers = [
        optimiser for _, optimiser in learner.get_optimizers_for_module(DEFAULT_MODULE_ID)
    ]
    rates = [optimiser.param_groups[0]["lr"] for optimiser in optimisers]
    yield
    for optimiser, rate in zip(optimisers, rates, strict=True):
        optimiser.param_groups[0]["lr"] = rate


class ArrayLearner(TorchLearner):
    """Learns from batches of tensors. A subclass writes the loss and registers its optimisers."""

    config: Any

    def build(self) -> None:
        super().build()
        self.updates = 0
        self.diagnostics: dict[str, Tensor] = {}
        """Left by the loss, and read once for many updates."""

    def register_adam(self, name: str, parameters: Iterable[Tensor], schedule: Any) -> None:
        params = list(parameters)
        self.register_optimizer(
            module_id=DEFAULT_MODULE_ID,
            optimizer_name=name,
            optimizer=torch.optim.Adam(params, eps=1e-7, fused=True),
            params=params,
            lr_or_lr_schedule=schedule,
        )

    def learn(self, batches: Iterable[Batch], steps_sampled: int) -> dict[str, float]:
        """Take a gradient step on each batch, and return the diagnostics of the last."""
        # Schedules move first, so they depend on the step count alone and need no restoring.
        self.after_gradient_based_update(timesteps={NUM_ENV_STEPS_SAMPLED_LIFETIME: steps_sampled})
        self.metrics.reduce()
        module = self.module[DEFAULT_MODULE_ID]
        optimisers = [
            optimiser for _, optimiser in self.get_optimizers_for_module(DEFAULT_MODULE_ID)
        ]
        for batch in batches:
            loss: Any = self.compute_loss_for_module(
                module_id=DEFAULT_MODULE_ID,
                config=self.config,
                batch=batch,
                fwd_out=self.forward(module, batch),
            )
            loss.backward()
            for optimiser in optimisers:
                adam_step(optimiser, self.config.grad_clip)
            self.after_step(module)
            self.updates += 1
        diagnostics = {name: value.item() for name, value in self.diagnostics.items()}
        return diagnostics | {"learning_rate": float(optimisers[0].param_groups[0]["lr"])}

    def forward(self, module: Any, batch: Batch) -> dict[str, Any]:
        outputs: Batch = module.forward_train(batch)
        return outputs

    def after_step(self, module: Any) -> None:
        """Called after every gradient step."""

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return super().get_state(*args, **kwargs) | {"updates": self.updates}

    def set_state(self, state: dict[str, Any]) -> None:
        with rates_kept(self):  # a schedule sets its rate before the next step anyway
            super().set_state(state)
        self.updates = state.get("updates", self.updates)
