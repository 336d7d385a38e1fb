name: market
description: A battery that trades on real-time prices (pass --scenario). By default, made-up prices.
scenario: demo-market
seeds: 1
finalists: 1
final_seeds: 2

agents:
  thresholds: {trials: 30}
  storage-value: {trials: 5}
