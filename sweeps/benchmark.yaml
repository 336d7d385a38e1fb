name: benchmark
description: Every agent's defaults on eight SimBench sites under three tariffs. Needs wattsweep[sites].
# Four sites are for tuning and four for reporting. To run one half: --set group=tuning
scenarios: ["simbench-*"]
search: shared
seeds: 1
finalists: 1
final_seeds: 1

# To search an agent's default space on the tuning sites instead: --set agents.mpc.params=null
agents:
  timer: {params: {}}
  peak-shaving: {params: {}, optional: true}
  mpc: {params: {}}
  sdp: {params: {}}
  q-learning: {params: {}}
  td-lambda: {params: {}}
  direct: {params: {}}
  ppo: {params: {}}
  sac: {params: {}}
  ddpg: {params: {}}
