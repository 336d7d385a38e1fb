import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from sites import make_scenario
from wattsweep_envs.environments.env import BatteryEnv
from wattsweep_envs.environments.vector_env import BatteryVectorEnv
from wattsweep_envs.support.errors import InputError

SCENARIO = make_scenario(battery={"charge_efficiency": 0.9})
REST = np.zeros((3, 1))


@pytest.mark.parametrize(
    "view",
    [
        {},
        {"action_mode": "anchored", "action_levels": 5, "bootstrap": False},
        {"action_mode": "offset", "observation": ["hour", "price"], "reward": {"energy_cost": 2}},
    ],
)
def test_each_copy_steps_as_the_single_env_does(view):
    episodes, socs = [0, 3, 6], [0.2, 0.5, 0.9]
    envs = BatteryVectorEnv(3, SCENARIO, **view)
    singles = [BatteryEnv(SCENARIO, **view) for _ in episodes]
    observations, _ = envs.reset(options={"episode": episodes, "soc": socs})
    for env, episode, soc, seen in zip(singles, episodes, socs, observations, strict=True):
        assert np.array_equal(env.reset(options={"episode": episode, "soc": soc})[0], seen)
    envs.action_space.seed(0)
    for _ in range(24):
        actions = envs.action_space.sample()
        *outcome, info = envs.step(actions)
        assert outcome[0] in envs.observation_space
        for index, env in enumerate(singles):
            *expected, flow = env.step(actions[index])
            for column, value in zip(outcome, expected, strict=True):
                assert np.array_equal(column[index], value)
            assert {name: info[name][index] for name in flow} == flow
    assert (outcome[2] | outcome[3]).all()


def after_one_day(mode):
    envs = BatteryVectorEnv(3, SCENARIO, autoreset_mode=mode, observation=["hour", "soc"])
    envs.reset(seed=0, options={"episode": 0, "soc": 0.5})
    return envs, [envs.step(REST) for _ in range(24)][-1]


def test_by_default_a_copy_restarts_on_the_step_after_its_last():
    envs, (last, _, _, truncated, _) = after_one_day(AutoresetMode.NEXT_STEP)
    assert truncated.all() and (last == [0, 0.5]).all()
    first, rewards, _, truncated, info = envs.step(REST + 1)
    assert (first[:, 0] == 0).all() and (first[:, 1] != 0.5).all()
    assert not (rewards.any() or truncated.any() or info["_bill"].any())
    assert (envs.step(REST)[0][:, 0] == 1).all()


def test_a_restart_in_the_same_step_keeps_the_last_observation():
    envs, (first, _, _, truncated, info) = after_one_day("SameStep")
    assert truncated.all() and info["_final_obs"].all()
    assert (info["final_obs"] == [0, 0.5]).all() and (first[:, 1] != 0.5).all()
    assert (envs.step(REST)[0][:, 0] == 1).all()


def test_stagger_spreads_the_copies_over_the_day():
    envs = BatteryVectorEnv(500, SCENARIO, stagger=True, observation=["hour"])
    assert set(envs.reset(seed=0)[0][:, 0]) == set(range(24))


def test_saved_state_replays_the_same_future():
    envs, other = (BatteryVectorEnv(3, SCENARIO, stagger=True) for _ in range(2))
    envs.reset(seed=1)
    envs.step(REST + 0.3)
    other.set_state(envs.get_state())
    for _ in range(60):
        assert np.array_equal(envs.step(REST + 0.1)[0], other.step(REST + 0.1)[0])


def test_make_vec_gives_the_native_env():
    envs = gymnasium.make_vec("wattsweep_envs:wattsweep/Battery-v0", 4, scenario=SCENARIO)
    assert isinstance(envs, BatteryVectorEnv) and envs.num_envs == 4


@pytest.mark.parametrize(
    ("levels", "actions"),
    [(None, [0, np.nan]), (None, [0]), (3, [0, 3]), (3, [-1, 0]), (3, [0.5, 1])],
)
def test_actions_outside_the_space_are_refused(levels, actions):
    envs = BatteryVectorEnv(2, SCENARIO, action_levels=levels)
    envs.reset()
    with pytest.raises(InputError, match="are not in"):
        envs.step(np.array(actions))


def test_misuse_is_named():
    with pytest.raises(gymnasium.error.ResetNeeded):
        BatteryVectorEnv(3, SCENARIO).step(REST)
    with pytest.raises(InputError, match="soc"):
        BatteryVectorEnv(2, SCENARIO).reset(options={"soc": [0.5, 1.5]})
    with pytest.raises(InputError, match="num_envs = 0"):
        BatteryVectorEnv(0, SCENARIO)
    with pytest.raises(InputError, match="autoreset_mode"):
        BatteryVectorEnv(1, SCENARIO, autoreset_mode=AutoresetMode.DISABLED)


def test_a_repeated_action_is_as_many_steps_and_stops_at_the_end_of_the_episode():
    start = {"episode": 0, "soc": 0.5}
    single, held = (BatteryVectorEnv(1, SCENARIO, repeat=repeat) for repeat in (1, 5))
    single.reset(options=start)
    held.reset(options=start)
    for level, hours in zip((0.2, -0.1, 0.3, -0.4, 0.1), (5, 5, 5, 5, 4), strict=True):
        steps = [single.step(np.array([level])) for _ in range(hours)]
        observation, reward, _, truncated, _ = held.step(np.array([level]))
        np.testing.assert_array_equal(observation, steps[-1][0])
        assert reward == pytest.approx(sum(step[1] for step in steps))
        assert truncated == (hours == 4)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_group_shares_each_episode_and_its_start(mode):
    view = {"observation": ["hour", "load", "soc"], "stagger": True}
    envs = BatteryVectorEnv(6, SCENARIO, autoreset_mode=mode, group_size=2, **view)
    seen = np.array([envs.reset(seed=0)[0], *(envs.step(np.zeros(6))[0] for _ in range(80))])
    assert np.array_equal(seen[:, ::2], seen[:, 1::2])
    assert (seen[:, 0] != seen[:, 2]).any(axis=1).all()
    with pytest.raises(InputError, match="group_size = 4 must divide num_envs = 6"):
        BatteryVectorEnv(6, SCENARIO, group_size=4)
