name: ablations
description: Which learning rate, decay schedule, state space and reward? Needs wattsweep[sites].
# The benchmark's eight sites, each under one tariff and on one seed: the intervals resample sites,
# so more of either would narrow them little. Every row chooses on the four tuning sites.
scenarios:
  - simbench-home-1-time-of-use
  - simbench-business-1-day-ahead
  - simbench-business-2-time-of-use
  - simbench-farm-1-day-ahead
  - simbench-home-2-day-ahead
  - simbench-business-3-time-of-use
  - simbench-business-4-day-ahead
  - simbench-farm-2-time-of-use
search: shared
seeds: 1
finalists: 1
final_seeds: 1
prune: false

# q-learning has its default budget, and ppo a quarter of its own.
# The best learning rate depends on the other three, so each of their values searches it again.
agents:
  q-rate:
    agent: q-learning
    ablate: learning_rate
    params: &table
      learning_rate: {choice: [0.05, 0.2, 0.7]}
  q-decay:
    agent: q-learning
    ablate: learning_rate_decay
    params:
      <<: *table
      learning_rate_decay: {choice: [constant, linear, exponential, visits]}
  q-state:
    agent: q-learning
    ablate: observation
    params:
      <<: *table
      observation:
        choice:
          clock: [hour, soc]
          prices: [hour, price_rank, soc]
          full: [hour, day_type, price_rank, net_load_24h, soc]
  q-reward:
    agent: q-learning
    ablate: reward
    params:
      <<: *table
      reward: &rewards
        choice:
          saving: {saving: 1}
          bill: {energy_cost: 1, wear: 1}
          shaped: {saving: 1, clipped_action: 0.02}

  ppo-rate:
    agent: ppo
    ablate: learning_rate
    params: &network
      steps: 250000
      learning_rate: {choice: [0.001, 0.003, 0.01]}
  ppo-decay:
    agent: ppo
    ablate: learning_rate_decay
    params:
      <<: *network
      learning_rate_decay: {choice: [constant, linear, exponential]}
  ppo-state:
    agent: ppo
    ablate: observation
    params:
      <<: *network
      observation:
        choice:
          clock: [hour_sin, hour_cos, soc]
          prices: [hour_sin, hour_cos, price, price_rank, soc]
          full:
            [hour_sin, hour_cos, day_type, soc, net_load, net_load_24h, net_load_forecast,
             surplus_ahead, deficit_ahead, price, price_mean_ahead, price_rank, price_position,
             price_gain, dearer_need]
  ppo-reward:
    agent: ppo
    ablate: reward
    params:
      <<: *network
      reward: *rewards
