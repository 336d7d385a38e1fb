"""A Home Assistant in memory, with a battery behind it and a clock that need not wait."""

import numpy as np
import pandas as pd

from wattsweep.live.clock import Clock
from wattsweep.live.home_assistant import RefusedError

OPTIONS = {
    "self-use": "Self Use",
    "hold": "Hold",
    "charge": "Force Charge",
    "export": "Force Discharge",
    "no-charge": "No Charge",
}
LEVELS = {"reserve": 0, "store_to": 100, "charge_to": 0, "export_to": 100}


def select(mode):
    return [{"action": "select.select_option", "entity_id": "select.mode", "option": OPTIONS[mode]}]


CONFIG = {
    "home_assistant": {"url": "http://127.0.0.1:9"},
    "sensors": {"load": "sensor.load", "pv": "sensor.pv", "soc": "sensor.soc"},
    "modes": {mode: select(mode) for mode in OPTIONS},
}


class SimulatedHome(Clock):
    """Stands for both the server and the clock. Its inverter knows only its own entities."""

    def __init__(self, scenario, start, soc=0.5):
        super().__init__(scenario.spec.timezone)
        self.frame, self.battery = scenario.frame, scenario.spec.battery
        self.starts_s = self.frame.index.as_unit("s").asi8
        self.step_s = 60 * scenario.timeline.step_minutes
        self.load, self.pv = self.frame["load"].to_numpy(), self.frame["pv"].to_numpy()
        self.time, self.end, self.soc = start, None, soc
        self.bought_kwh, self.sold_kwh = np.zeros((2, len(self.frame)))
        self.writes, self.ignored, self.answers, self.is_down = [], set(), {}, False
        self.battery_kw, self.entities, self.stuck = 0.0, {}, set()
        self.set("select.mode", OPTIONS["self-use"], options=list(OPTIONS.values()))
        for name, percent in LEVELS.items():
            self.set(f"number.{name}", percent, min=0, max=100, step=1, unit_of_measurement="%")
        for name in ("rate", "import_cap", "export_cap"):
            self.set(f"number.{name}", 30000, min=0, max=30000, step=10, unit_of_measurement="W")
        for name in ("load", "pv", "grid", "battery", "soc"):
            unit = "%" if name == "soc" else "W"
            self.set(f"sensor.{name}", 0, unit_of_measurement=unit, state_class="measurement")
        self.measure()

    def set(self, entity_id, state, **attributes):
        before, now = self.entities.get(entity_id, {}), self.time.isoformat()
        self.entities[entity_id] = {
            "entity_id": entity_id,
            "state": str(state),
            "attributes": before.get("attributes", {}) | attributes,
            "last_changed": before["last_changed"] if before.get("state") == str(state) else now,
            "last_updated": now,
        }

    def state(self, entity_id):
        return self.entities[entity_id]["state"]

    @property
    def row(self):
        return np.searchsorted(self.starts_s, self.time.timestamp(), side="right") - 1

    def measure(self):
        load, pv = self.load[self.row], self.pv[self.row]
        kw = {"load": load, "pv": pv, "battery": self.battery_kw}
        readings = {name: 1000 * value for name, value in kw.items()}
        readings |= {"grid": 1000 * (load - pv + self.battery_kw), "soc": 100 * self.soc}
        for name in readings.keys() - self.stuck:
            self.set(f"sensor.{name}", round(readings[name], 1))

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.wait_until(self.time + pd.Timedelta(seconds=seconds))

    def wait_until(self, instant):
        while self.time < instant:
            row_ends_s = self.starts_s[self.row] + self.step_s
            seconds = min(row_ends_s, instant.timestamp()) - self.time.timestamp()
            self.run_inverter(seconds / 3600)
            self.time += pd.Timedelta(seconds=seconds)
        self.measure()
        self.is_stopped = self.end is not None and self.time >= self.end

    def run_inverter(self, hours):
        battery, mode, row = self.battery, self.state("select.mode"), self.row
        level = {name: float(self.state(f"number.{name}")) / 100 for name in LEVELS}
        rate_kw, cap_kw = (float(self.state(f"number.{n}")) / 1000 for n in ("rate", "import_cap"))

        def reaching(soc):
            kwh = (soc - self.soc) * battery.capacity_kwh
            up, down = battery.charge_efficiency, battery.discharge_efficiency
            return (kwh / up if kwh > 0 else kwh * down) / hours

        surplus_kw = self.pv[row] - self.load[row]
        low = 0 if mode == "Hold" else min(0, reaching(level["reserve"]))
        high = 0 if mode == "No Charge" else max(0, reaching(level["store_to"]))
        kw = min(max(surplus_kw, low), high)
        if mode == "Force Charge":
            kw = max(kw, 0, min(rate_kw, reaching(level["charge_to"] or 1)))
        elif mode == "Force Discharge":
            kw = min(kw, 0, max(-rate_kw, reaching(level["export_to"] % 1)))
        kw = min(kw, surplus_kw + cap_kw, battery.power_kw, reaching(battery.soc_max))
        kw = self.battery_kw = max(kw, -battery.power_kw, reaching(battery.soc_min))
        kept = battery.charge_efficiency if kw > 0 else 1 / battery.discharge_efficiency
        self.soc += kw * hours * kept / battery.capacity_kwh
        self.bought_kwh[row] += max(kw - surplus_kw, 0) * hours
        self.sold_kwh[row] += max(surplus_kw - kw, 0) * hours

    def ask(self, kind, **keys):
        if self.is_down:
            raise ConnectionError("cannot reach Home Assistant")
        if kind == "get_states":
            return list(self.entities.values())
        if kind == "get_services":
            services = {"select": ["select_option"], "input_select": ["select_option"]}
            return services | {"number": ["set_value"], "script": ["charge", "rest", "prices"]}
        assert kind == "recorder/statistics_during_period"
        net_kw = (self.bought_kwh - self.sold_kwh) * 3600 / self.step_s
        means = {"sensor.load": self.load, "sensor.pv": self.pv, "sensor.grid": net_kw}
        length_s = {"hour": 3600, "5minute": 300}[keys["period"]]
        first_s = max(pd.Timestamp(keys["start_time"]).timestamp(), self.starts_s[0])
        if length_s == 300:  # only the last hours, as if the rest were purged
            first_s = max(first_s, self.time.timestamp() // 3600 * 3600 - 7200)
        times_s = np.arange(first_s, self.time.timestamp() - length_s - 10, length_s).astype(int)
        rows = np.searchsorted(
            self.starts_s, times_s[:, None] + np.arange(0, length_s, 300), "right"
        )
        return {
            name: [
                {"start": 1000 * start, "mean": mean}
                for start, mean in zip(times_s, means[name][rows - 1].mean(axis=1), strict=True)
            ]
            for name in means.keys() & set(keys["statistic_ids"])
        }

    def render(self, template):
        return pd.Timestamp(self.entities["sensor.load"]["last_updated"]).timestamp()

    def call(self, action, data, answers=False):
        if answers:
            if data.get("date") not in self.answers:
                raise RefusedError("not_found", "no prices")
            return self.answers[data.get("date")]
        if action == "timer.start":
            return self.set(data["entity_id"], "active", duration=data["duration"])
        self.writes.append((self.time, action, data))
        if "entity_id" in data and data["entity_id"] not in self.ignored:
            self.set(data["entity_id"], data.get("option", data.get("value")))
        return None
