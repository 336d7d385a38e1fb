"""A user's program, written for release 1c268aa, whose answers are in `answers.json`.

Change neither. A later version may add keys, flags and warnings, and may change what is `FREE`.
Agents that fit themselves to a site may improve, so of theirs only the keys are held.
"""

import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import onnxruntime
import pandas as pd
import pytest
import typer

import wattsweep
from wattsweep.cli.main import app
from wattsweep_agents import Agent, InverterCommand, OnnxPolicy, PolicyGraph, Rule, find_agent
from wattsweep_envs import BatteryEnv, Command, Spec, View, feature_column

FIXTURES = Path(__file__).parents[2] / "fixtures/format-2"
FREE = {
    *("saving_per_year", "interval", "beats", "clear_winner", "rivals", "verdict"),
    *("warnings", "repairs", "cpu_seconds", "folder", "trained", "params", "optimal_method"),
}
"""Keys that must stay, whatever they hold. So must any other key that is money a year."""

BATTERY = {"capacity_kwh": 10, "power_kw": 5, "discharge_to_grid": True}
BANDS = [{"hours": "23:00-07:00", "price": 0.12}, {"hours": "17:00-21:00", "price": 0.4}]
HOME = {
    "name": "home",
    "timezone": "Europe/Berlin",
    "control": {},
    "series": {
        name: {"file": "house.csv", "column": name, "unit": "kW"} for name in ("load", "pv")
    },
    "battery": BATTERY,
    "tariff": {"buy": {"default": 0.26, "bands": BANDS}, "sell": 0.05},
}
SHOP = {
    "name": "shop",
    "timezone": "UTC",
    "control": {},
    "series": {name: {"file": "shop.csv", "column": name, "unit": "kW"} for name in ("load", "pv")},
    "battery": BATTERY,
    "tariff": HOME["tariff"]
    | {
        "fixed_per_month": 20,
        "demand": [{"price_per_kw": 9}, {"price_per_kw": 4, "hours": "17:00-21:00"}],
    },
}
SPOT = {"file": "shop.csv", "column": "spot", "unit": "EUR/kWh", "published": "16:00"}
STEPS = [{"up_to_kw": 5, "price": 20}, {"up_to_kw": 8, "price": 45}, {"up_to_kw": 20, "price": 90}]
RATE = {
    "name": "Made up",
    "energyratestructure": [[{"rate": 0.1, "unit": "kWh"}], [{"rate": 0.2, "adj": 0.01}]],
    "energyweekdayschedule": [[0] * 16 + [1] * 5 + [0] * 3] * 12,
    "energyweekendschedule": [[0] * 24] * 12,
    "flatdemandstructure": [[{"rate": 8}]],
    "flatdemandmonths": [0] * 12,
}
SITES = {
    "home": HOME,
    "home by modes": HOME | {"control": {"modes": ["self-use", "hold", "charge"]}},
    "home without control": {key: value for key, value in HOME.items() if key != "control"},
    "shop": SHOP,
    "shop in steps": SHOP
    | {"tariff": HOME["tariff"] | {"demand": [{"minutes": 60, "steps": STEPS}]}},
    "shop on spot prices": SHOP
    | {
        "series": SHOP["series"] | {"spot": SPOT},
        "tariff": {
            "buy": {"series": "spot", "percent": 25, "add": 0.1, "cap": 0.27},
            "sell": {"series": "spot"},
            "demand": [{"price_per_kw": 9, "highest_days": 3}],
        },
    },
    "shop with netting and tiers": SHOP
    | {
        "tariff": {
            "buy": {"default": 0.12, "tiers": [{"above_kwh": 500, "price": 0.2}]},
            "sell": 0.04,
            "netting": "month",
            "minimum_per_month": 25,
        }
    },
    "shop under an OpenEI rate": SHOP
    | {"series": {"load": SHOP["series"]["load"]}, "tariff": {"urdb": "rate.json"}},
}
TIMER = {"nov_jan": 0.9, "feb_apr": 0.3, "may_jul": 0.1, "aug_oct": 0.3, "cheap_below": 0.3}
TABLE = {
    "observation": ["hour", "soc"],
    "bins": {"hour": 12, "soc": 4},
    "binning": "quantile",
    "action_mode": "anchored",
    "action_levels": 5,
    "reward": {"saving": 1},
    "episode_days": 1,
    "start_soc": "random",
    "bootstrap": True,
    "episodes": 500,
    "update": "charges",
    "discount": 0.995,
    "smoothing": 0.1,
    "learning_rate": 0.7,
    "learning_rate_final": 0.003,
    "learning_rate_decay": "exponential",
    "learning_rate_decay_fraction": 0.8,
    "epsilon": 1.0,
    "epsilon_final": 0.5,
    "epsilon_decay": "linear",
    "epsilon_decay_fraction": 0.8,
}
"""Every setting is given, because defaults may be tuned again."""
SWEEP = {
    "sampler": "grid",
    "seeds": 1,
    "finalists": 1,
    "final_seeds": 1,
    "prune": False,
    "agents": {
        "timer": {"params": TIMER},
        "keep-a-level": {"params": {"level": {"choice": [0.2, 0.6]}}},
        "sell-at-peak": {"params": {"power_kw": 2}},
        "level-climber": {"params": {"attempts": 4}},
        "table": {"agent": "q-learning", "params": TABLE},
    },
}


def recent_pv_kw(timeline, plant):
    """Mean PV generation over the last six hours."""
    return pd.Series(timeline.pv_kw).rolling(timeline.rows_in(6), min_periods=1).mean()


def backup_kwh(plant, interval, before, flow):
    """Minus the kWh short of a 30% backup, and a little for each kW that was asked for in vain."""
    short_kwh = max(0.3 - flow.soc, 0.0) * plant.capacity_kwh * plant.step_hours
    return -short_kwh - interval.buy * abs(before.request_kw - flow.power_kw)


class LevelParams(Spec):
    level: float = 0.5
    cap_kw: float = 6.0


class KeepALevel(Rule):
    """Tops up off-peak, and under a demand charge holds the import to the peak so far."""

    name = "keep-a-level"
    Params = LevelParams
    search_space = {"level": {"uniform": [0, 1]}}  # noqa: RUF012

    @staticmethod
    def commander(params, timeline, plant):
        level = params.level * (feature_column("price_level", timeline, plant) == 0)

        def command(rows, soc, peaks_kw):
            if not peaks_kw.size:
                return Command(reserve=level[rows], charge_to=level[rows], rate_kw=plant.charge_kw)
            cap_kw = np.maximum(peaks_kw[:, 0], params.cap_kw)
            return Command(params.level, 1.0, level[rows], 1.0, plant.charge_kw, cap_kw)

        return command


class SaleParams(Spec):
    power_kw: float = 1.0


class SellAtPeak(Rule):
    """Answers in kW, which are held for the interval."""

    name = "sell-at-peak"
    Params = SaleParams

    @staticmethod
    def controller(params, timeline, plant):
        level = feature_column("price_level", timeline, plant)
        return lambda rows, soc: params.power_kw * (1 - level[rows])


class ClimberParams(View):
    observation: tuple[str, ...] = ("recent_pv_kw", "soc", "price")
    attempts: int = 8


class LevelClimber(Agent):
    """A linear policy on a feature of its own, which keeps each random change that earns more."""

    name = "level-climber"
    Params = ClimberParams
    defaults_with_control = {"action_mode": "target"}  # noqa: RUF012
    rounds = 2
    is_stochastic = True

    def __init__(self, scenario, params, seed):
        super().__init__(scenario, params, seed)
        self.weights, self.attempts = np.array([-0.3, 0.2, 1.0]), 0

    def train(self, until=1.0):
        view = {"observation": self.params.observation, "action_mode": self.params.action_mode}
        env = BatteryEnv(self.scenario, **view, episode_days=2)
        best = self.earnings(env, self.weights)
        while self.attempts < round(until * self.params.attempts):
            change = np.random.default_rng([self.seed, self.attempts]).normal(0, 0.1, 3)
            if (earned := self.earnings(env, self.weights + change)) > best + 0.01:
                best, self.weights = earned, self.weights + change
            self.attempts += 1
        return {"earned": best}

    def earnings(self, env, weights):
        observation, _ = env.reset(seed=0, options={"episode": 0, "soc": 0.5})
        total, is_over = 0.0, False
        while not is_over:
            action = np.clip([observation @ weights], -1, 1).astype(np.float32)
            observation, reward, terminated, truncated, _ = env.step(action)
            total, is_over = total + reward, terminated or truncated
            self.steps += 1
        return total

    def policy(self):
        graph = PolicyGraph(self.params, self.scenario.plant)
        level = graph.op("MatMul", graph.observation(), self.weights[:, None])
        return OnnxPolicy.from_graph(graph, level)

    def save(self, directory):
        np.savez(directory / "state.npz", weights=self.weights, counts=[self.attempts, self.steps])

    def restore(self, directory):
        with np.load(directory / "state.npz") as saved:
            self.weights, (self.attempts, self.steps) = saved["weights"], saved["counts"].tolist()


def is_free(key):
    return key in FREE or "per_year" in key


def pinned(answer):
    """The answer as plain data, with the values of free keys left out."""
    if isinstance(answer, dict):
        return {key: "free" if is_free(key) else pinned(value) for key, value in answer.items()}
    if isinstance(answer, list | tuple):
        return [pinned(item) for item in answer]
    return answer.tolist() if isinstance(answer, np.ndarray | np.generic) else answer


def keys_of(answer):
    """Its keys alone, at every depth. The first item of a list stands for them all."""
    if isinstance(answer, list) and answer and isinstance(answer[0], dict):
        return [keys_of(answer[0])]
    if isinstance(answer, dict):
        return {key: "free" if is_free(key) else keys_of(value) for key, value in answer.items()}
    return "free"


def pinned_scores(scores):
    """Many plans have one bill, so the optimum's other measures are not pinned."""
    if scores["agent"] != "optimal":
        return pinned(scores)
    return keys_of(scores) | {key: scores[key] for key in ("bill", "saving", "saving_share")}


def measured(file):
    table = pd.read_csv(file)
    return table.set_index(pd.to_datetime(table.pop("time"), utc=True))


def write_shop():
    """Six months of hours: a load with a daily peak of changing height, PV, and positive prices."""
    times = pd.date_range("2023-01-01", "2023-06-30 23:00", freq="h", tz="UTC", name="time")
    day, hour = times.day_of_year.to_numpy(), times.hour.to_numpy()
    columns = {
        "load": 2 + (hour >= 8) * (hour < 20) * 1.5 + (hour == 18) * (day * 7 % 11) / 2,
        "pv": np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * (2 + day * 5 % 7),
        "spot": 0.09 + 0.05 * np.sin((hour - 12) * np.pi / 12) + day % 5 / 200,
    }
    pd.DataFrame(columns, times).round(4).to_csv("shop.csv")


@pytest.fixture(scope="module", autouse=True)
def site(tmp_path_factory):
    """The user's folder, and their agents, feature and reward term."""
    for agent in (KeepALevel, SellAtPeak, LevelClimber):
        wattsweep.register_agent(agent)
    wattsweep.register_feature(history_hours=6, bins=3)(recent_pv_kw)
    wattsweep.register_reward_term(backup_kwh)
    folder = tmp_path_factory.mktemp("site")
    shutil.copy(FIXTURES / "house.csv", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_shop()
        Path("rate.json").write_text(json.dumps(RATE))
        Path("home.yaml").write_text(json.dumps(HOME))
        yield


@pytest.fixture(scope="module")
def result(site, home):
    return wattsweep.run(SWEEP, "home.yaml", name="installed", home=home, cpus=1, quiet=True)


def test_a_sweep_ranks_agents_as_installed(result, home, as_released):
    comparison = result.to_dict()
    rows = {row["agent"]: pinned_scores(row) for row in comparison["agents"]}
    as_released("run", pinned(comparison) | {"agents": rows, "leaderboards": "free"})
    as_released("frame columns", dict.fromkeys(result.to_frame().columns, "free"))
    assert wattsweep.compare(*result.sweeps, home=home).to_dict() == comparison


@pytest.mark.parametrize("agent", SWEEP["agents"])
def test_an_exported_policy_gives_commands(result, home, tmp_path, as_released, agent):
    done = wattsweep.export(result, tmp_path / "policy", agent=agent, home=home)
    bill = wattsweep.evaluate(done.directory, "home.yaml")["bill"]
    assert bill == pytest.approx(done.test_bill, abs=1e-4)

    policy, history = wattsweep.load_policy(done.directory), measured("house.csv")[["load", "pv"]]
    moments = [(history.iloc[:rows], rows % 7 / 7) for rows in range(200, 224, 3)]
    commands = [policy.command(*moment) for moment in moments]
    assert all(isinstance(command, InverterCommand) for command in commands)
    answer = {
        "test_bill": done.test_bill,
        "needs": [policy.step_minutes, policy.history_hours, policy.measurements],
        "commands": [command.to_dict() for command in commands],
        "power_kw": [policy.act(*moment) for moment in moments],
        "manifest": keys_of(policy.manifest),
    }
    as_released(f"export {agent}", pinned(answer))


def test_a_graph_gives_a_command_by_itself(result, home, tmp_path, as_released):
    wattsweep.export(result, tmp_path / "policy", agent="level-climber", home=home)
    manifest = json.loads((tmp_path / "policy/policy.json").read_text(encoding="utf-8"))
    now = {"recent_pv_kw": 0.2, "soc": 0.6, "price": 0.12, "balancing_power": -1.4}
    features = np.array([[now.get(f["name"], 0.0) for f in manifest["inputs"]]], dtype=np.float32)
    names = ["power_kw", "reserve", "store_to", "charge_to", "export_to", "rate_kw", "mode"]
    session = onnxruntime.InferenceSession(str(tmp_path / "policy/policy.onnx"))
    *outputs, cap_kw = session.run([*names, "import_cap_kw"], {"features": features})
    assert cap_kw >= 1e9
    as_released("graph", pinned([outputs, manifest["command"]["modes"]]))


def test_a_bundle_takes_a_new_tariff(result, home, command, as_released):
    bands = [{"hours": "10:00-15:00", "price": 0.1}]
    changed = HOME | {"tariff": {"buy": {"default": 0.35, "bands": bands}, "sell": 0.02}}
    Path("changed.yaml").write_text(json.dumps(changed))
    wattsweep.export(result, "old", agent="timer", home=home)
    assert wattsweep.set_tariff("old", changed, "new") == Path("new")
    command("set-tariff old --scenario changed.yaml --to typed")
    scores = {name: wattsweep.evaluate(name, changed) for name in ("old", "new", "typed")}
    assert scores["old"]["warnings"]
    as_released("set_tariff", {name: score["bill"] for name, score in scores.items()})


def test_a_policy_is_told_the_peaks_and_prices(home, tmp_path, as_released):
    sweep = SWEEP | {"agents": {"keep-a-level": {"params": {"level": 0.5}}}}
    ran = wattsweep.run(sweep, SITES["shop on spot prices"], name="peaks", home=home, quiet=True)
    rows = {row["agent"]: pinned_scores(row) for row in ran.to_dict()["agents"]}
    as_released("run under a demand charge", rows)

    done = wattsweep.export(ran, tmp_path / "policy", agent="keep-a-level", home=home)
    policy, table = wattsweep.load_policy(done.directory), measured("shop.csv")
    commands = [
        policy.command(table[["load", "pv"]].iloc[:rows], 0.4, table["spot"], peaks=[peaks_kw])
        for rows, peaks_kw in ((98, [3.0, 4.0]), (114, [9.0, 7.5, 8.5, 6.0]))
    ]
    as_released("commands under a demand charge", [command.to_dict() for command in commands])


@pytest.mark.parametrize(
    ("agent", "name", "split", "params"),
    [
        ("time-of-use", "home", "all", None),
        ("schedule", "home", "validation", {"charge": "01:00-05:00", "discharge": "17:00-21:00"}),
        ("optimal", "home", "train", None),
        ("timer", "home by modes", "test", TIMER),
        ("keep-a-level", "home without control", "test", None),
        ("keep-a-level", "shop", "test", {"cap_kw": 5}),
        ("keep-a-level", "shop in steps", "validation", {"cap_kw": 4}),
        ("self-consumption", "shop with netting and tiers", "test", None),
        ("time-of-use", "shop under an OpenEI rate", "test", None),
    ],
)
def test_evaluate(as_released, agent, name, split, params):
    scores = wattsweep.evaluate(agent, SITES[name], split, params=params)
    as_released(f"evaluate {agent} on {name}", pinned_scores(scores))


def test_a_dispatch_is_written(command, as_released):
    command("evaluate keep-a-level --scenario home.yaml --set level=0.7 --dispatch run.csv")
    as_released("dispatch", pinned(pd.read_csv("run.csv").iloc[:24:2].to_dict("list")))


def test_a_fitted_planner_takes_forecasts(as_released):
    policy = wattsweep.load_policy(FIXTURES / "bundles/planner")
    table = measured("house.csv")
    forecasts = table[["pv"]].iloc[199:248].rename(columns={"pv": "pv_forecast"})
    command = policy.command(table[["load", "pv"]].iloc[:200], soc=0.5, forecasts=forecasts)
    as_released("a planner's command", keys_of(command.to_dict()))


def test_plugins_are_computed_and_checked(as_released):
    scenario = wattsweep.load_scenario("home.yaml")
    column = feature_column("recent_pv_kw", scenario.timeline, scenario.plant)
    as_released("a feature", pinned(column[8:20]))

    @wattsweep.register_feature(name="next_load_kw")
    def reads_the_future(timeline, plant):
        return np.roll(timeline.load_kw, -2)

    with pytest.raises(wattsweep.InputError, match="next_load_kw"):
        observation = ["next_load_kw", "soc", "price"]
        wattsweep.evaluate("level-climber", scenario, params={"observation": observation})


ENVIRONMENTS = {
    "anchored": {"scenario": HOME, "observation": ["hour", "soc", "net_load"], "action_levels": 5},
    "control by default": {"scenario": SITES["home without control"], "split": "test"},
    "plugins": {
        "scenario": HOME,
        "action_mode": "target",
        "observation": ["recent_pv_kw", "soc", "price_rank"],
        "reward": {"saving": 1, "backup_kwh": 0.1},
    },
    "demand charge": {"scenario": SHOP, "observation": ["soc", "free_import", "headroom"]},
}


def action_at(step, space):
    if isinstance(space, gymnasium.spaces.Discrete):
        return (7 * step + 2) % int(space.n)
    return np.array([(7 * step % 11 - 5) / 5], dtype=np.float32)


def pinned_steps(steps):
    """A day in detail would be long, so all rewards and ends, and every sixth step whole."""
    return pinned({"outcomes": [step[1:4] for step in steps], "steps": steps[::6]})


@pytest.mark.parametrize("case", ENVIRONMENTS)
def test_the_installed_environment(as_released, case):
    env = gymnasium.make("wattsweep/Battery-v1", **ENVIRONMENTS[case])
    as_released(f"{case}: start", pinned([str(env.action_space), *env.reset(seed=0)]))
    steps = [env.step(action_at(step, env.action_space)) for step in range(24)]
    as_released(f"{case}: steps", pinned_steps(steps))


def test_the_installed_vector_environment(as_released):
    envs = gymnasium.make_vec("wattsweep/Battery-v1", num_envs=2, **ENVIRONMENTS["anchored"])
    as_released("vector: start", pinned(envs.reset(seed=0)))
    space = envs.single_action_space
    steps = [
        envs.step(np.array([action_at(step, space), action_at(step + 1, space)]))
        for step in range(31)
    ]
    as_released("vector: steps", pinned_steps(steps))


def test_every_command_keeps_its_flags(as_released):
    def flags(command):
        options = [option for param in command.params for option in param.opts]
        below = {name: flags(sub) for name, sub in getattr(command, "commands", {}).items()}
        return {option: "free" for option in options if option.startswith("-")} | below

    as_released("flags", flags(typer.main.get_command(app)))


def test_every_built_in_name_is_listed(command, as_released):
    lists = keys_of(json.loads(command("list --json")))
    as_released("wattsweep list", lists | {"results": "free"})


@pytest.mark.parametrize(
    "agent",
    [
        *("schedule", "timer", "peak-shaving", "mpc", "sdp", "q-learning", "td-lambda"),
        *("direct", "ppo", "sac", "ddpg", "rllib"),
    ],
)
def test_an_agent_keeps_its_parameters(as_released, agent):
    as_released(
        f"{agent}: parameters", dict.fromkeys(find_agent(agent).Params.model_fields, "free")
    )


def test_data_check(command, as_released):
    as_released("wattsweep data check", keys_of(json.loads(command("data check home.yaml --json"))))
