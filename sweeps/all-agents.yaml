name: all-agents
description: Every agent on your own site (pass --scenario), in about 10 minutes on two cores.
scenario: demo-installed
seeds: 1
finalists: 1

# Agents without params use their default search spaces. One that is optional is skipped on a
# scenario that it cannot run on: it needs `control`, and peak-shaving a demand charge too.
agents:
  schedule:
  timer: {trials: 40}
  peak-shaving: {optional: true}
  mpc: {trials: 24}
  sdp: {trials: 24}
  q-learning: {trials: 14}
  td-lambda: {trials: 14}
  direct: {trials: 6, optional: true}
  ppo: &network {trials: 4, final_seeds: 2, prune: false}
  sac: *network
  ddpg: *network
