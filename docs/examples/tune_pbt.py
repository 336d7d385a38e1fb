"""Train a table and a network with Ray Tune's population-based training.

A trial goes on from another's checkpoint, so mutate nothing that shapes the table or the network.
"""

from pathlib import Path

from ray import tune
from ray.tune.schedulers import PopulationBasedTraining

import wattsweep

TRIALS = 4
BUDGETS = {"q-learning": {"episodes": 5000}, "ppo": {"steps": 100_000}}
RATES = {"q-learning": [0.02, 0.05, 0.1, 0.2, 0.5], "ppo": [3e-4, 1e-3, 3e-3, 1e-2]}

with wattsweep.ray_session(cpus=2):
    for agent, budget in BUDGETS.items():
        scheduler = PopulationBasedTraining(
            time_attr="training_iteration",
            perturbation_interval=3,
            hyperparam_mutations={"learning_rate": RATES[agent]},
            synch=True,
        )
        results = tune.Tuner(
            wattsweep.trainable(agent, "demo-installed"),
            param_space={**budget, "learning_rate_decay": "constant"},
            tune_config=tune.TuneConfig(
                metric="validation_share",
                mode="max",
                scheduler=scheduler,
                num_samples=TRIALS,
                reuse_actors=True,
            ),
            run_config=tune.RunConfig(storage_path=str(Path("tune-results").resolve()), verbose=0),
        ).fit()
        best = results.get_best_result()
        test = wattsweep.evaluate(Path(best.checkpoint.path, "policy"), "demo-installed", "test")
        print(agent, best.config, best.metrics["validation_share"], test["saving_share"])
