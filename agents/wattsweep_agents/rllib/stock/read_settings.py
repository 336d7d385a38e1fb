"""The settings that each algorithm reads. RLlib also accepts those of its old API stack."""

from collections.abc import Mapping
from typing import Any

ALIASES = {"train_batch_size": "train_batch_size_per_learner", "lambda": "lambda_"}
"""There is one Learner, so its batch is the whole batch."""
SAMPLING = (
    "num_env_runners",
    "num_envs_per_env_runner",
    "rollout_fragment_length",
    "batch_mode",
    "sample_timeout_s",
)

_ALL = (
    "gamma grad_clip grad_clip_by train_batch_size_per_learner learner_class "
    "add_default_connectors_to_learner_pipeline"
)
_ON_POLICY = (
    "lr num_epochs minibatch_size shuffle_batch_per_epoch clip_param vf_loss_coeff entropy_coeff "
    "use_kl_loss kl_coeff kl_target"
)
_REPLAYING = (
    "n_step tau target_network_update_freq training_intensity replay_buffer_config "
    "num_steps_sampled_before_learning_starts"
)
READ = {
    "PPO": f"{_ALL} {_ON_POLICY} lambda_ use_critic vf_clip_param".split(),
    "APPO": f"{_ALL} {_ON_POLICY} tau target_network_update_freq broadcast_interval "
    "vtrace_clip_rho_threshold vtrace_clip_pg_rho_threshold use_circular_buffer "
    "circular_buffer_num_batches circular_buffer_iterations_per_batch "
    "timeout_s_sampler_manager".split(),
    "SAC": f"{_ALL} {_REPLAYING} actor_lr critic_lr alpha_lr initial_alpha target_entropy twin_q "
    "clip_actions".split(),
    "DQN": f"{_ALL} {_REPLAYING} lr epsilon double_q dueling num_atoms v_min v_max "
    "td_error_loss_fn burn_in_len".split(),
}

_HEAD = ("head_fcnet_hiddens", "head_fcnet_activation")
_GAUSSIAN = ("free_log_std", "log_std_clip_param")
_ACTOR_CRITIC = ("fcnet_", *_HEAD, *_GAUSSIAN, "head_fcnet_use_layernorm", "vf_share_layers")
_READ_IN_MODEL = {
    "PPO": _ACTOR_CRITIC,
    "APPO": _ACTOR_CRITIC,
    "SAC": ("fcnet_", *_HEAD, *_GAUSSIAN, "fusionnet_"),
    "DQN": ("fcnet_", *_HEAD, "head_fcnet_kernel_", "head_fcnet_bias_"),
}
"""How the keys of `model_config` begin."""
_INSTEAD = {
    "vf_share_layers": "Write it under model_config.",
    "optimization_config": "Use actor_lr, critic_lr and alpha_lr.",
    "num_sgd_iter": "Use num_epochs.",
}


def unread_settings(algorithm: str, config: Mapping[str, Any]) -> list[str]:
    """A warning for each key of `config` that makes no difference to the algorithm."""
    read = (*READ[algorithm], *SAMPLING, "model_config")
    unread = [key for key in config if ALIASES.get(key, key) not in read]
    in_model = config.get("model_config", {})
    unread += [f"model_config.{k}" for k in in_model if not k.startswith(_READ_IN_MODEL[algorithm])]
    return [
        f"RLlib's {algorithm} never reads config.{key}, so it changes nothing. "
        + _INSTEAD.get(key, "Remove it.")
        for key in unread
    ]
