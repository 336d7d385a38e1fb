import gymnasium
import numpy as np
import onnx
import pytest
import torch
from onnx import version_converter
from torch import nn

import wattsweep
from sites import make_scenario
from wattsweep_agents.deployment.bundle import Bundle

SCENARIO = make_scenario().installed
FEATURES = ["hour_sin", "soc", "net_load", "price"]


def make_env(id="Battery-v1", scenario=SCENARIO, **view):
    return gymnasium.make(f"wattsweep/{id}", scenario=scenario, observation=FEATURES, **view)


def network(outputs=1, inputs=4):
    torch.manual_seed(0)
    layers = nn.Linear(inputs, 16), nn.Dropout(), nn.Tanh(), nn.Linear(16, outputs)
    nn.init.normal_(layers[0].weight, std=2)
    return nn.Sequential(*layers)


class Function(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.forward = function


def assert_acts_as(directory, act, **view):
    """The bundle moves the battery through a week as the model does in the environment."""
    scenario = view.setdefault("scenario", SCENARIO)
    env = make_env(split="validation", episode_days=7, **view)
    run = Bundle.read(directory).policy.dispatch(scenario, scenario.blocks("validation")[:1])
    soc = scenario.plant.soc_initial if run.start_soc is None else run.start_soc[0]
    observation, _ = env.reset(options={"episode": 0, "soc": soc})
    powers, actions = [], set()
    for _ in run.rows:
        action = act(observation)
        observation, _, _, _, info = env.step(action)
        powers.append(info["power_kw"])
        actions.add(np.asarray(action).item())
    assert len(actions) > 1 and np.ptp(powers) > 0.1
    np.testing.assert_allclose(run.power_kw, powers, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*Battery-v0 is out of date")
@pytest.mark.parametrize(
    "view",
    [{}, {"action_levels": 5}, {"id": "Battery-v0", "scenario": make_scenario()}],
    ids=["continuous", "scores", "set-points"],
)
def test_a_torch_module_acts_as_in_its_environment(view, tmp_path):
    module = network(view.get("action_levels", 1))
    wattsweep.import_policy(module, make_env(**view), tmp_path)
    assert module[1].training
    module.eval()

    def act(observation):
        outputs = module(torch.tensor(observation)).detach().numpy()
        return outputs.argmax() if len(outputs) > 1 else outputs

    assert_acts_as(tmp_path, act, **view)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("opset", [11, 21])
def test_an_onnx_file_for_one_observation_in_double_precision(opset, tmp_path):
    module, file = network().double().eval(), tmp_path / "model.onnx"
    torch.onnx.export(module, (torch.zeros(1, 4).double(),), file, opset_version=11, dynamo=False)
    onnx.save(version_converter.convert_version(onnx.load(file), opset), file)
    envs = gymnasium.make_vec("wattsweep/Battery-v1", 2, scenario=SCENARIO, observation=FEATURES)
    wattsweep.import_policy(file, envs, tmp_path / "policy")
    assert_acts_as(tmp_path / "policy", lambda x: module(torch.tensor(x).double()).item())


@pytest.mark.parametrize(
    ("algorithm", "levels", "is_normalised"),
    [("PPO", None, True), ("PPO", 5, True), ("SAC", None, False), ("DQN", 5, False)],
)
def test_a_stable_baselines_model_gives_its_own_actions(algorithm, levels, is_normalised, tmp_path):
    baselines = pytest.importorskip("stable_baselines3")
    vec_env = baselines.common.vec_env
    envs = vec_env.DummyVecEnv([lambda: make_env(action_levels=levels)] * 2)
    envs = vec_env.VecNormalize(envs, norm_obs=is_normalised)
    short = {"n_steps": 32, "n_epochs": 1} if algorithm == "PPO" else {"buffer_size": 100}
    model = getattr(baselines, algorithm)("MlpPolicy", envs, seed=0, **short).learn(64)
    for weights in model.policy.parameters():  # so little training leaves one action the best
        weights.data.normal_(std=0.5 if levels else 0.1)
    wattsweep.import_policy(model, make_env(action_levels=levels), tmp_path)

    def act(observation):
        return model.predict(envs.normalize_obs(observation), deterministic=True)[0]

    assert_acts_as(tmp_path, act, action_levels=levels)


@pytest.mark.parametrize(("split", "seen"), [("train", False), ("all", True)])
def test_the_bundle_records_the_environments_times(split, seen, tmp_path):
    wattsweep.import_policy(network(), make_env(split=split), tmp_path)
    assert wattsweep.evaluate(tmp_path, SCENARIO, "test")["in_sample"] == seen


@pytest.mark.parametrize(
    ("model", "view", "message"),
    [
        (network(inputs=7), {}, "env's 4 features .*shapes cannot be multiplied"),
        (network(3), {}, r"shape \[256, 3\], but for each env takes one level"),
        (network(3), {"action_levels": 5}, "one of 5 actions, or a score for each"),
        (network(), {"action_levels": 5}, "the whole numbers from 0 to 4"),
        (Function(lambda x: x[:, 0] / 0), {}, "NaN or infinity"),
        (Function(lambda x: torch.special.zeta(2, x[:, 1] + 1)), {}, "does not export.*zeta"),
        (Function(lambda x: x[:, 0] + torch.randn_like(x[:, 0])), {}, "must not draw at random"),
        (Function(lambda x: x[:, 0] if len(x) > 2 else x[:, 1]), {}, "other actions than it does"),
        (print, {}, "model is a builtin_function_or_method"),
        ("ppo.zip", {}, "cannot be read as ONNX.*PPO.load"),
    ],
)
def test_a_wrong_model_is_refused_with_the_cause(model, view, message, tmp_path):
    with pytest.raises(wattsweep.InputError, match=message):
        wattsweep.import_policy(model, make_env(**view), tmp_path / "policy")
    assert not (tmp_path / "policy").exists()


def test_a_wrong_environment_or_folder_is_refused(tmp_path):
    normalised = gymnasium.wrappers.NormalizeObservation(make_env())
    with pytest.raises(wattsweep.InputError, match="wrapped in NormalizeObservation"):
        wattsweep.import_policy(network(), normalised, tmp_path)
    with pytest.raises(wattsweep.InputError, match="env is a CartPoleEnv"):
        wattsweep.import_policy(network(), gymnasium.make("CartPole-v1"), tmp_path)
    (tmp_path / "notes.txt").touch()
    with pytest.raises(wattsweep.InputError, match="holds other files"):
        wattsweep.import_policy(network(), make_env(), tmp_path)
