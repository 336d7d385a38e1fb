import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import ray
import torch
from ray.rllib.algorithms import APPO, DQN, PPO, SAC, AlgorithmConfig

from sites import make_frame, make_scenario
from wattsweep_agents import find_agent
from wattsweep_agents.rllib.stock.read_settings import READ
from wattsweep_agents.rllib.stock.settings import algorithm_config
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate
from wattsweep_envs.views.features import feature_matrix

SCENARIO = make_scenario()
Stock = find_agent("rllib")


@pytest.fixture
def build():
    agents = []

    def build(seed=0, scenario=SCENARIO, **params):
        params = {"steps": 300, "episode_days": 1, **params}
        params["config"] = {"num_envs_per_env_runner": 6, **params.get("config", {})}
        agents.append(Stock(scenario, validate(Stock.Params, params, "test"), seed))
        return agents[-1]

    yield build
    for agent in agents:
        agent.close()
    assert not ray.is_initialized()


def greedy_levels(agent, observations):
    """As RLlib's module and its distribution give them."""
    module = agent.run.module
    scaled = ((observations - agent.scaling.centre) * agent.scaling.gain).clip(-5, 5)
    outputs = module.forward_inference({"obs": torch.tensor(scaled)})
    if (actions := outputs.get("actions")) is None:
        distribution = module.get_inference_action_dist_cls().from_logits
        actions = distribution(outputs["action_dist_inputs"]).to_deterministic().sample()
    if agent.params.action_levels:
        return agent.params.levels[actions.numpy()]
    squash = torch.tanh if agent.params.algorithm == "SAC" else lambda x: x.clamp(-1, 1)
    return squash(actions[:, 0]).detach().numpy()


@pytest.mark.parametrize(
    ("algorithm", "levels", "config", "model"),
    [
        (PPO, 5, {}, {"fcnet_activation": "swish", "head_fcnet_hiddens": [8]}),
        (PPO, None, {}, {"free_log_std": True, "vf_share_layers": True}),
        (APPO, 9, {}, {"fcnet_use_layernorm": True, "fcnet_activation": "elu"}),
        (SAC, None, {}, {"fcnet_activation": "tanh"}),
        (SAC, 5, {}, {}),
        (DQN, 5, {}, {}),
        (DQN, 9, {"num_atoms": 11, "dueling": False}, {}),
        (DQN, 9, {"num_atoms": 11}, {}),
    ],
)
def test_the_exported_graph_takes_the_modules_greedy_action(
    build, algorithm, levels, config, model
):
    agent = build(
        algorithm=algorithm.__name__,
        steps=60,
        action_mode="absolute",
        action_levels=levels,
        config={**config, "model_config": model},
    )
    agent.train()
    assert isinstance(agent.run.algorithm, algorithm)
    assert type(agent.run.module).__module__.startswith("ray.rllib.")
    torch.manual_seed(0)
    for weights in agent.run.module.parameters():  # so little training leaves one action the best
        weights.data.normal_(std=0.25)

    policy, plant = agent.policy(), SCENARIO.plant
    features = feature_matrix(policy.inputs, SCENARIO.timeline, plant)[100:300].copy()
    features[:, policy.inputs.index("soc")] = np.linspace(0, 1, len(features))
    features[0, policy.inputs.index("price")] = 500.0  # a spike, which both must clip alike
    expected = greedy_levels(agent, features)
    assert np.ptp(expected) > 0.1
    np.testing.assert_allclose(policy.power_kw(features), expected * plant.charge_kw, atol=1e-4)


@pytest.mark.parametrize(
    ("algorithm", "config"),
    [
        ("PPO", {"kl_target": 1e-6}),
        ("APPO", {"circular_buffer_iterations_per_batch": 4}),
        ("SAC", {"replay_buffer_config": {"capacity": 100}}),
        ("DQN", {}),
    ],
)
def test_a_checkpoint_holds_what_was_learnt_and_always_goes_on_alike(
    build, algorithm, config, tmp_path
):
    def learnt(agent):
        left_out = pickle.loads(agent.run.checkpoint())["left_out"]
        replay = left_out.pop("replay")
        return agent.policy().model, agent.steps, left_out, replay and replay.get_num_timesteps()

    first, second = (build(algorithm=algorithm, steps=120, config=config) for _ in range(2))
    first.train(0.6)
    first.save(tmp_path)
    saved = learnt(first)
    first.train()
    for agent in (first, second):
        agent.restore(tmp_path)
        assert learnt(agent) == saved
        assert agent.run.algorithm.env_runner.num_env_steps_sampled_lifetime == agent.steps
        torch.manual_seed(id(agent))
        agent.train()
        assert 120 <= agent.steps < 140
    assert first.policy().model == second.policy().model != saved[0]


def test_a_released_checkpoint_goes_on(build):
    agent = build(algorithm="SAC", steps=60, config={"model_config": {"fcnet_hiddens": [4]}})
    agent.restore(Path(__file__).with_name("released-sac"))
    weights = sum(part.sum().item() for part in agent.run.module.parameters())
    assert (agent.steps, weights) == (30, pytest.approx(6.488327))
    agent.train()
    assert agent.run.algorithm.local_replay_buffer.get_num_timesteps() >= agent.steps >= 60


def test_a_restore_keeps_the_agents_own_constant_rate(build, tmp_path):
    build(config={"lr": 0.01}).save(tmp_path)
    mutated = build(config={"lr": 0.002})
    mutated.restore(tmp_path)
    (learner,) = mutated.run.algorithm.learner_group.foreach_learner(lambda it: it)
    assert learner.get().get_optimizer().param_groups[0]["lr"] == 0.002


@pytest.mark.parametrize(
    ("algorithm", "config", "unread"),
    [
        ("DQN", {"noisy": True, "sigma0": 1, "adam_epsilon": 1e-4, "n_step": 2}, 3),
        ("PPO", {"optimizer": {}, "vf_share_layers": True, "lambda": 0.9}, 2),
        ("SAC", {"optimization_config": {"actor_learning_rate": 0.1}, "train_batch_size": 8}, 1),
        ("APPO", {"lambda_": 0.9, "model_config": {"vf_share_layers": True}}, 1),
    ],
)
def test_settings_that_are_never_read_get_a_warning_by_name(algorithm, config, unread):
    warnings = Stock.warnings_for(SCENARIO, Stock.Params(algorithm=algorithm, config=config))
    assert [text.split("config.")[1].split(",")[0] for text in warnings] == list(config)[:unread]


@pytest.mark.parametrize("algorithm", READ)
def test_every_setting_without_a_warning_is_read(build, algorithm, monkeypatch):
    read = {"timeout_s_sampler_manager"}  # only with remote runners

    def watched(config, name):
        caller = sys._getframe(1).f_code.co_name
        if (
            not caller.strip("_").startswith(("validate", "training", "setattr"))
            or "step" in caller
        ):
            read.add(name)
        return object.__getattribute__(config, name)

    config = {"grad_clip": 1.0, "use_kl_loss": True, "target_network_update_freq": 0}
    config = {key: value for key, value in config.items() if key in READ[algorithm]}
    monkeypatch.setattr(AlgorithmConfig, "__getattribute__", watched, raising=False)
    build(algorithm=algorithm, steps=20, config=config).train()
    assert set(READ[algorithm]) - read == set()


def test_seeds_differ(build):
    assert build(seed=0).policy().model != build(seed=1).policy().model


@pytest.mark.parametrize("algorithm", ["PPO", "APPO"])
def test_divergence_is_raised(build, algorithm):
    agent = build(algorithm=algorithm, action_levels=None, config={"lr": 1e30})
    with pytest.raises(FloatingPointError, match="diverged"):
        agent.train()


def test_it_learns_to_buy_at_night(build):
    sunless = make_scenario(make_frame().assign(pv=0.0))
    agent = build(scenario=sunless, steps=8000, config={"num_envs_per_env_runner": 32})
    agent.train()
    idle, optimal = (a(sunless, a.Params(), 0) for a in map(find_agent, ("idle", "optimal")))
    weeks = sunless.blocks("validation")
    most, own, least = (
        a.policy().dispatch(sunless, weeks).bill.sum() for a in (idle, agent, optimal)
    )
    assert most - own > 0.5 * (most - least)


def test_config_is_laid_over_the_starting_settings():
    given = {"train_batch_size": 64, "lambda": 0.5, "model_config": {"fcnet_hiddens": [8]}}
    config = algorithm_config("PPO", 300_000, given)
    assert (config.total_train_batch_size, config.minibatch_size, config.lambda_) == (64, 64, 0.5)
    assert config.model_config["fcnet_hiddens"] == [8]
    assert config.model_config["fcnet_activation"] == "relu"


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"algorithm": "DDPG"}, "'PPO', 'SAC', 'APPO' or 'DQN'"),
        ({"algorithm": "DQN", "action_levels": None}, "DQN chooses among levels"),
        ({"config": {"clip_parm": 0.1}}, "config.clip_parm is not a setting of PPO.*clip_param"),
        ({"config": {"fcnet_hiddens": [8]}}, "Write it under model_config"),
        ({"config": {"model": {"fcnet_hiddens": [8]}}}, "ignores it. Use model_config"),
        ({"config": {"seed": 1}}, "The sweep gives each trial its seeds"),
        ({"config": {"model_config": {"use_lstm": True}}}, "keeps no state"),
        ({"config": {"model_config": {"fcnet_hiddens": 64}}}, "should list layer sizes"),
        ({"config": {"model_config": {"fcnet_activation": "GELU"}}}, "cannot be exported"),
        ({"config": {"num_epochs": "many"}}, "config.num_epochs = 'many' should be a number"),
        ({"algorithm": "SAC", "config": {"lr": 0.1}}, "SAC refuses config.*actor_lr"),
        ({"config": {"num_env_runners": 2}}, "num_env_runners = 2 needs a running Ray"),
    ],
)
def test_bad_settings_are_refused_by_name(build, params, message):
    with pytest.raises(InputError, match=message):
        build(**params)
