"""The programs in docs/examples run, on smaller budgets."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import wattsweep
from sites import make_frame, make_scenario
from wattsweep_agents.interface import registry
from wattsweep_envs import View

EXAMPLES = Path(__file__).parents[1] / "docs/examples"
SMALLER = {
    "100_000": "4000",
    "5000": "500",
    "TRIALS = 8": "TRIALS = 4",
    '"trials": 5': '"trials": 1',
}


def run(name, folder):
    text = (EXAMPLES / name).read_text()
    (folder / name).write_text(re.sub("|".join(SMALLER), lambda found: SMALLER[found[0]], text))
    done = subprocess.run(
        [sys.executable, name], cwd=folder, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def linear(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    return runpy.run_path(str(EXAMPLES / "learning_agent.py"))["Linear"]


def test_the_learning_agent_learns_and_resumes(linear, tmp_path):
    scenario = make_scenario(make_frame().assign(pv=0.0)).installed
    params = linear.Params(generations=10)
    unbroken, stopped, resumed = (linear(scenario, params, 0) for _ in range(3))
    before = unbroken.policy()
    unbroken.train()
    stopped.train(0.4)
    stopped.save(tmp_path)
    resumed.restore(tmp_path)
    resumed.train()
    assert (resumed.steps, resumed.policy().model) == (unbroken.steps, unbroken.policy().model)
    weeks = scenario.blocks("validation")
    bills = [policy.dispatch(scenario, weeks).bill.sum() for policy in (before, resumed.policy())]
    assert bills[1] < bills[0]


def test_an_agent_needs_no_default_for_until_and_is_asked_for_its_action_mode(linear):
    @wattsweep.register_agent
    class Hasty(linear):
        name, defaults_with_control = "hasty", {}

        def train(self, until):
            return {}

    scenario = make_scenario().installed
    (warning,) = wattsweep.evaluate("hasty", scenario)["warnings"]
    assert "hasty leaves action_mode at View's default, absolute" in warning
    assert Hasty(scenario, Hasty.Params(), 0).params.action_mode == "absolute"

    class Decided(View):
        action_mode: str = "absolute"

    assert not Hasty.warnings_for(scenario, Decided())
    assert not Hasty.warnings_for(scenario, Hasty.Params(action_mode="absolute"))
    assert not Hasty.warnings_for(make_scenario(), Hasty.Params())


@pytest.mark.cluster
def test_the_learning_agent_in_a_sweep(tmp_path):
    assert "saves an estimated" in run("learning_agent.py", tmp_path)


@pytest.mark.cluster
def test_a_stable_baselines_model_enters_a_sweep(tmp_path):
    assert "mine" in run("stable_baselines.py", tmp_path)
    (board,) = wattsweep.compare("mine", home=tmp_path / "wattsweep-runs").leaderboards
    (row,) = (row for row in board.agents if row.agent == "mine")
    alone = wattsweep.evaluate(tmp_path / "my-policy", "demo-installed")
    assert (row.exported_bill, board.in_sample) == (pytest.approx(alone["bill"]), False)


@pytest.mark.cluster
@pytest.mark.parametrize("name", ["tune_asha.py", "tune_pbt.py"])
def test_a_tuners_checkpoints_give_the_shares_that_it_reported(name, tmp_path):
    assert re.findall(r"^(q-learning|ppo) ", run(name, tmp_path), re.M) == ["q-learning", "ppo"]
    trials = list(tmp_path.glob("tune-results/*/*/result.json"))
    assert len(trials) == 8
    scenario = wattsweep.load_scenario("demo-installed")
    for results in trials:
        last = json.loads(results.read_text().splitlines()[-1])
        bundle = max(results.parent.glob("checkpoint_*")) / "policy"
        scored = wattsweep.evaluate(bundle, scenario, "validation")
        assert scored["saving_share"] == pytest.approx(last["validation_share"])
    if name == "tune_pbt.py":
        assert len(list(tmp_path.glob("tune-results/*/pbt_global.txt"))) == 2  # it has mutated
