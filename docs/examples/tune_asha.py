"""Search a table and a network with Ray Tune's own Tuner and ASHA."""

from pathlib import Path

from ray import tune
from ray.tune.schedulers import ASHAScheduler

import wattsweep

TRIALS = 8
SPACES = {
    "q-learning": {"learning_rate": tune.loguniform(0.01, 0.8), "episodes": 5000},
    "ppo": {"learning_rate": tune.loguniform(3e-4, 1e-2), "steps": 100_000},
}

with wattsweep.ray_session(cpus=2):
    for agent, space in SPACES.items():
        results = tune.Tuner(
            wattsweep.trainable(agent, "demo-installed"),
            param_space=space,
            tune_config=tune.TuneConfig(
                metric="validation_share",
                mode="max",
                scheduler=ASHAScheduler(max_t=10, grace_period=3),
                num_samples=TRIALS,
                reuse_actors=True,
            ),
            run_config=tune.RunConfig(
                storage_path=str(Path("tune-results").resolve()),
                checkpoint_config=tune.CheckpointConfig(checkpoint_frequency=1, num_to_keep=1),
                verbose=0,
            ),
        ).fit()
        best = results.get_best_result()
        test = wattsweep.evaluate(Path(best.checkpoint.path, "policy"), "demo-installed", "test")
        print(agent, best.config, best.metrics["validation_share"], test["saving_share"])
