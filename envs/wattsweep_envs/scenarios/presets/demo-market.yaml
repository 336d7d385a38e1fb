name: demo-market
description: A battery alone in a five-minute market. The prices are made up, and those of no real market.
timezone: UTC
control: {minutes: 5}
start: 2023-01-01
end: 2023-12-31
split: {test_from: 2023-10-01}
series:
  spot: {made_up: real-time, published: start}
  spot_forecast: {made_up: day-ahead, published: "11:00"}
battery:
  capacity_kwh: 2000
  power_kw: 1000
  charge_efficiency: 0.92
  discharge_efficiency: 0.92
  soc_initial: 0.5
  discharge_to_grid: true
  wear: {cost_per_kwh: 0.01}
tariff: {currency: USD, buy: {series: spot}, sell: {series: spot}}
