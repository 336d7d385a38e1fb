import numpy as np
import onnxruntime
import pytest
import torch

from sites import make_frame, make_scenario
from wattsweep_agents.interface.registry import find_agent
from wattsweep_agents.rllib.algorithms.ppo import PpoModule
from wattsweep_envs.environments.env import action_space, observation_space
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate
from wattsweep_envs.views.actions import request_kw
from wattsweep_envs.views.features import feature_matrix

SCENARIO = make_scenario(battery={"charge_power_kw": 3, "discharge_power_kw": 7})
AGENTS = ["ppo", "sac", "ddpg"]


def build(name, seed=0, scenario=SCENARIO, **params):
    agent = find_agent(name)
    return agent(scenario, validate(agent.Params, {"steps": 2000, **params}, "test"), seed)


def trained(name, **options):
    agent = build(name, **options)
    agent.train()
    return agent


def saving(scenario, agent):
    weeks, idle = scenario.blocks("validation"), find_agent("idle")
    policies = idle(scenario, idle.Params(), 0).policy(), agent.policy()
    before, after = (policy.dispatch(scenario, weeks).bill.sum() for policy in policies)
    return before - after


@pytest.mark.parametrize(("name", "steps"), [("ppo", 60_000), ("sac", 20_000), ("ddpg", 20_000)])
def test_learns_to_buy_at_night_where_no_rule_of_surplus_helps(name, steps):
    sunless = make_scenario(make_frame().assign(pv=0.0))
    optimal = find_agent("optimal")
    ceiling = saving(sunless, optimal(sunless, optimal.Params(), 0))
    assert saving(sunless, trained(name, scenario=sunless, steps=steps)) > 0.7 * ceiling


@pytest.mark.parametrize("name", AGENTS)
def test_only_the_seed_decides_the_policy(name):
    alone = trained(name)
    same, other = build(name), build(name, seed=1)
    for round_ in range(1, 8):
        torch.manual_seed(round_)
        same.train(round_ / 7)
        other.train(round_ / 7)
    assert same.policy().model == alone.policy().model != other.policy().model


@pytest.mark.parametrize("until", [0.0, 0.7])
@pytest.mark.parametrize("name", AGENTS)
def test_a_restored_run_ends_where_an_unbroken_one_does(name, until, tmp_path):
    # Short episodes restart and a small buffer wraps, on both sides of the break.
    params = {"episode_days": 1, "envs": 8, "learning_rate_decay": "exponential"}
    params |= {} if name == "ppo" else {"replay_capacity": 700, "n_step": 3}
    unbroken, restored = build(name, **params), build(name, **params)
    unbroken.train(until)
    folder = tmp_path / "a folder #1"
    folder.mkdir()
    unbroken.save(folder)
    restored.restore(folder)
    assert restored.steps == unbroken.steps
    assert restored.train() == unbroken.train()
    assert restored.policy().model == unbroken.policy().model


def test_checkpoints_stop_growing_when_the_replay_is_full(tmp_path):
    agent = build("sac", steps=6000, replay_capacity=1000, updates_per_step=0.01)
    sizes = []
    for until in (0.3, 1.0):
        agent.train(until)
        agent.save(tmp_path / str(until))
        sizes.append(sum(path.stat().st_size for path in (tmp_path / str(until)).rglob("*.*")))
    assert sizes[1] < 1.01 * sizes[0] < 600_000


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("ppo", {"action_levels": None, "action_mode": "absolute", "activation": "tanh"}),
        ("ppo", {"action_levels": 5, "action_mode": "anchored"}),
        ("sac", {"action_mode": "offset", "hidden_layers": 1, "twin_critics": False}),
        ("sac", {"action_mode": "anchored"}),
        ("ddpg", {"action_mode": "absolute", "observation": ["hour", "price", "wind"]}),
        ("ddpg", {"twin_critics": False, "policy_delay": 1, "target_noise": 0}),
    ],
)
def test_onnxruntime_alone_reproduces_the_module(name, params):
    agent = trained(name, **params)
    policy, view, plant = agent.policy(), agent.params, SCENARIO.plant
    names = [*view.observation, "soc", "balancing_power"]
    rows = SCENARIO.blocks("validation")[0][:64]
    columns = dict(zip(names, feature_matrix(names, SCENARIO.timeline, plant)[rows].T, strict=True))
    columns["soc"] = np.linspace(plant.soc_min, plant.soc_max, 64, dtype=np.float32)
    columns["price"][0] = 500.0  # a spike, which both must clip alike

    observations = torch.tensor(np.column_stack([columns[name] for name in view.observation]))
    actions = agent.algorithm.module.forward_inference({"obs": observations})["actions"].numpy()
    levels = view.levels[actions] if view.action_levels else actions[:, 0].clip(-1, 1)
    expected_kw = np.clip(
        [
            request_kw(view.action_map(plant), plant, *map(float, situation))
            for situation in zip(levels, columns["soc"], columns["balancing_power"], strict=True)
        ],
        -7,
        3,
    )
    assert np.ptp(levels) > 0.01

    session = onnxruntime.InferenceSession(policy.model)
    features = np.column_stack([columns[name] for name in policy.inputs])
    for size in (1, 64):
        parts = [
            session.run(None, {"features": part})[0] for part in np.split(features, 64 // size)
        ]
        np.testing.assert_allclose(np.concatenate(parts)[:, 0], expected_kw, rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", AGENTS)
def test_divergence_is_raised_with_its_reason(name):
    with pytest.raises(FloatingPointError, match=r"diverged.*(nan|NaN|inf|not finite)"):
        trained(name, learning_rate=1e30)


@pytest.mark.parametrize("name", AGENTS)
def test_a_budget_of_one_step_trains(name):
    assert trained(name, steps=1, learning_rate_decay="exponential").steps > 0


def test_the_learning_rate_follows_its_decay():
    def halfway(decay):
        agent = build("ppo", steps=1000, envs=10, learning_rate=0.01, learning_rate_decay=decay)
        return agent.train(0.6)["learning_rate"]  # the rate at which the sixth tenth was learned

    assert halfway("constant") == 0.01
    assert halfway("linear") == pytest.approx(0.0051)
    assert halfway("exponential") == pytest.approx(0.01 * 0.02**0.5, rel=0.01)


@pytest.mark.parametrize("name", ["sac", "ddpg"])
def test_updates_keep_their_ratio_to_steps(name):
    agent = trained(name, warm_up_steps=100, updates_per_step=0.03)
    assert agent.algorithm.learner.updates == int((agent.steps - 100) * 0.03)


def test_discrete_actions_are_refused_by_name():
    with pytest.raises(InputError, match=r"action_levels = 5.*use ppo"):
        build("sac", action_levels=5)


@pytest.mark.parametrize(
    ("keys", "params", "hours"),
    [
        ({"control": {}}, {}, 1.0),
        ({"control": {}}, {"hold_minutes": 5}, 0.25),
        ({"control": {}}, {"action_mode": "absolute"}, 0.25),
        ({}, {}, 0.25),
    ],
)
def test_a_command_is_held_for_an_hour_in_training(keys, params, hours):
    scenario = make_scenario(make_frame(step_minutes=15), step_minutes=15, **keys)
    plant, params = scenario.per_command.plant, find_agent("ppo").Params(**params)
    assert params.repeat(plant) * plant.step_hours == hours
    assert params.discount(plant) == pytest.approx(0.995**hours)


def test_a_new_ppo_makes_no_correction():
    params = find_agent("ppo").Params(guide="sdp")
    module = PpoModule(
        observation_space=observation_space(params),
        action_space=action_space(params),
        model_config=params.own_config().model_config,
    )
    observations = torch.randn(100, len(params.observation))
    assert not params.levels[module.forward_inference({"obs": observations})["actions"]].any()


@pytest.mark.parametrize("name", AGENTS)
def test_control_changes_only_the_defaults_that_were_not_set(name):
    agent, installed = find_agent(name), make_scenario(control={})
    plain = agent.params_on(SCENARIO, agent.Params())
    assert (len(plain.observation), plain.start_soc, plain.bootstrap) == (12, "initial", False)
    running_on = build(name, scenario=installed, start_soc="initial").params
    assert (len(running_on.observation), running_on.start_soc) == (18, "initial")
    assert running_on.bootstrap


def test_ppo_learns_nothing_from_a_reward_that_its_group_shares():
    def moves_its_actor(**params):
        agent = build("ppo", scenario=powerless, entropy_bonus=0, **view, **params)
        before = agent.policy().model
        agent.train()
        return agent.policy().model != before

    # This battery starts empty and can never charge, so its bill is all luck.
    battery = {"charge_from_grid": False, "soc_min": 0, "soc_initial": 0}
    powerless = make_scenario(make_frame().assign(pv=0.0), battery=battery, control={})
    view = {"reward": {"energy_cost": 1}, "start_soc": "initial"}
    assert not moves_its_actor()
    assert moves_its_actor(group_size=1)


@pytest.mark.parametrize(
    ("params", "message"),
    [({"group_size": 3}, "must divide envs"), ({"group_size": 2, "env_runners": 1}, "runners")],
)
def test_groups_that_cannot_be_formed_are_refused(params, message):
    with pytest.raises(InputError, match=message):
        build("ppo", **params)
