name: community
description: DDPG, SAC and PPO with the community's view and a grid of μ and λ, beside their defaults.
scenario: community
sampler: grid
prune: false  # so that every pair of weights gets the whole budget
seeds: 1
finalists: 1
final_seeds: 3
agents:
  paper-ddpg:
    agent: ddpg
    params: &paper
      observation: [soc, pv, load, hour_sin, hour_cos, weekday_sin, weekday_cos]
      action_mode: absolute
      action_levels: null  # continuous
      episode_days: 7
      start_soc: random
      bootstrap: true
      reward:
        preset: community
        action_cut: {choice: [0, 0.02, 0.2]}  # μ
        soc_cut: {choice: [0, 1, 10]}  # λ
      credit_storage: false
      steps: 50000
  paper-sac: {agent: sac, params: *paper}
  paper-ppo: {agent: ppo, params: {<<: *paper, steps: 500000}}
  # Each agent's own view and the saving as reward, on the same budgets.
  ddpg: {params: {steps: 50000}}
  sac: {params: {steps: 50000}}
  ppo: {params: {steps: 500000}}
