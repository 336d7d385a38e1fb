"""Does a Q-table gain from seeing prices and the load? Ablate its state, then search on."""

import wattsweep

STATES = {"clock": ["hour", "soc"], "rich": ["hour", "price_rank", "net_load_24h", "soc"]}
SWEEP = {
    "name": "states",
    "scenario": {
        "preset": "demo-installed",
        "end": "2023-04-30",
        "split": {"folds": 1, "block_days": 3},
    },
    "seeds": 1,
    "finalists": 1,
    "final_seeds": 2,
    "agents": {
        "q-learning": {
            "ablate": "observation",  # each state gets its own search of the learning rate
            "trials": 2,
            "start_from": [{"learning_rate": 0.2}],
            "params": {
                "episodes": 1000,
                "observation": {"choice": STATES},
                "learning_rate": {"log": [0.02, 0.8]},
            },
        }
    },
}

if __name__ == "__main__":
    result = wattsweep.run(SWEEP)
    result = wattsweep.extend(result, {"agents.q-learning.trials": 3})

    search = result.trials.query("stage == 'search'")
    print(search[["observation", "learning_rate", "status", "validation_share"]])

    (ablation,) = result.ablations
    for lead in ablation.differences:
        low, high = lead.interval
        print(f"{lead.value} less {lead.other}: {lead.difference:+.3f} ({low:+.3f} to {high:+.3f})")
    print(ablation.verdict)
