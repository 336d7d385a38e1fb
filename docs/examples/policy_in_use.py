"""Ask an exported policy for a day of commands, as the program beside a battery would.

First run `wattsweep run quickstart` and `wattsweep export quickstart --to policy`.
"""

import pandas as pd

import wattsweep

policy = wattsweep.load_policy("policy")
step = pd.Timedelta(minutes=policy.step_minutes)

# The built-in household stands in for the meter and the battery.
site = wattsweep.load_scenario("demo-installed")
meter, battery = site.frame[list(policy.measurements)], site.plant
soc = 0.5

for start in pd.date_range("2023-03-01", "2023-03-02", freq=step, tz="UTC", inclusive="left"):
    first = start - step - pd.Timedelta(hours=policy.history_hours)
    command = policy.command(meter[first : start - step], soc)
    print(f"{command.start:%H:%M}  SoC {soc:4.0%}  {command.mode:9}  reserve {command.reserve:.0%}")

    # An inverter would now carry the command out. `act` gives the mean power that comes of it.
    energy_kwh = policy.act(meter[first:start], soc) * policy.step_minutes / 60
    efficiency = battery.charge_efficiency if energy_kwh > 0 else 1 / battery.discharge_efficiency
    soc += energy_kwh * efficiency / battery.capacity_kwh
