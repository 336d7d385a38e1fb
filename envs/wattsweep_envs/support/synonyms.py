"""What other tools and textbooks call our keys, for messages that name the fix."""

from collections.abc import Container

_OURS = {
    "learning_rate": ("lr", "alpha", "step_size"),
    "learning_rate_decay": ("lr_schedule", "lr_decay"),
    "discount": ("gamma", "discount_factor", "hourly_discount"),
    "hourly_discount": ("gamma", "discount_factor", "discount"),
    "trace_decay": ("lambda", "lambda_", "lam"),
    "gae_lambda": ("lambda", "lambda_", "lam"),
    "epsilon": ("eps", "exploration_initial_eps"),
    "epsilon_final": ("exploration_final_eps",),
    "episodes": ("n_episodes", "num_episodes"),
    "steps": ("total_timesteps", "timesteps"),
    "rollout_steps": ("n_steps", "rollout_fragment_length"),
    "envs": ("n_envs", "num_envs"),
    "epochs": ("n_epochs", "num_epochs", "num_sgd_iter"),
    "batch_size": ("minibatch_size", "train_batch_size"),
    "clip": ("clip_range", "clip_param"),
    "entropy_bonus": ("ent_coef", "entropy_coeff"),
    "value_loss_weight": ("vf_coef", "vf_loss_coeff"),
    "max_gradient_norm": ("max_grad_norm", "grad_clip"),
    "hidden_size": ("net_arch", "fcnet_hiddens"),
    "trials": ("num_samples", "n_trials", "max_evals"),
    "sampler": ("search_alg", "searcher"),
    "concurrent": ("max_concurrent_trials", "n_jobs"),
    "prune": ("scheduler", "pruner"),
    "params": ("param_space", "search_space", "parameters", "hyperparameters", "space"),
    "start_from": ("points_to_evaluate",),
}


def own_name(key: object, known: Container[str]) -> str | None:
    """Which of the `known` keys is elsewhere called `key`, if any."""
    return next((ours for ours, theirs in _OURS.items() if key in theirs and ours in known), None)
