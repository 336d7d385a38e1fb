name: all-agents
description: Every agent on your own site (pass --scenario), in under 20 minutes on two cores.
scenario: demo-installed
seeds: 1
finalists: 1

# Agents without params use their default search spaces. One that is optional is skipped on a
# scenario that it cannot run on: it needs `control`, and peak-shaving a demand charge too.
agents:
  schedule:
  timer: {trials: 40}
  peak-shaving: {optional: true}
  mpc: {trials: 12}
  sdp: {trials: 14}

  # These learn alone.
  q-learning: {trials: 12}
  td-lambda: {trials: 12}
  direct: {trials: 5, optional: true}
  ppo: &network {trials: 6, prune: false}
  sac: *network
  ddpg: *network

  # These observe a planner's plan, and learn corrections to it.
  guided-table:
    agent: td-lambda
    trials: 6
    optional: true
    params:
      guide: sdp
      guide_params: &patience {discount: {choice: [0.994, 0.999]}}
      update: all
      episodes: 5000
      discount: 0.998
      trace_decay: {uniform: [0.9, 1.0]}
      learning_rate: {log: [0.04, 0.2]}
      correction_span: {uniform: [0.04, 0.15]}
  guided-direct:
    agent: direct
    trials: 10
    optional: true
    params:
      guide: {choice: [sdp, mpc]}
      guide_params: *patience
      learning_rate: {log: [0.004, 0.02]}
      weight_decay: {log: [0.2, 2]}
      correction_span: {uniform: [0.15, 0.45]}
  guided-ppo:
    agent: ppo
    trials: 6
    optional: true
    params:
      guide: {choice: [sdp, mpc]}
      guide_params: *patience
      steps: 200000
      correction_span: {uniform: [0.04, 0.15]}
