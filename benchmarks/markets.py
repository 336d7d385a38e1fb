"""The shares of untuned agents in a market: `python benchmarks/markets.py SCENARIO AGENT...`

Each is trained once, with its defaults. The test run is scored week by week, each week with a
warm-up, which comes to nearly the same and is many times quicker.
"""

import sys
import time

import numpy as np

from wattsweep.scoring.scorer import IDLE
from wattsweep_agents import find_agent
from wattsweep_agents.optimum.optimal import OptimalPolicy
from wattsweep_envs import load_scenario


def main(source: str, *names: str) -> None:
    scenario = load_scenario(source)
    rows, a_week = np.concatenate(scenario.blocks("test")), scenario.timeline.rows_in(7 * 24)
    weeks = tuple(np.split(rows, range(a_week, len(rows), a_week)))
    idle, optimal = (
        policy.dispatch_with_warm_up(scenario, weeks).bill.sum()
        for policy in (IDLE, OptimalPolicy())
    )
    for name in names:
        agent_type, start_s = find_agent(name), time.process_time()
        agent = agent_type(scenario, agent_type.Params(), 0)
        agent.train()
        bill = agent.policy().dispatch_with_warm_up(scenario, weeks).bill.sum()
        agent.close()
        share, cpu_s = (idle - bill) / (idle - optimal), time.process_time() - start_s
        print(f"{scenario.name} {name}: {share:.3f} in {cpu_s:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
