"""Guards the uses of RLlib's private API that keep an agent from touching anything else."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys, tempfile
from pathlib import Path

from sites import make_scenario
from wattsweep_agents import find_agent
from wattsweep_envs import InputError

agents = [find_agent(name) for name in ("ppo", "sac", "ddpg", "rllib")]
assert all(agent.Params() and agent.search_space for agent in agents)
assert not {"ray", "torch"} & sys.modules.keys(), "looking an agent up imported Ray or torch"

import numpy, ray, torch

def refuse(*args, **kwargs):
    raise SystemExit(f"called with {args}")

ray.init = refuse
sys.addaudithook(lambda event, args: refuse(*args) if event == "socket.connect" else None)

def global_state():
    random = torch.get_rng_state().tolist(), numpy.random.get_state()[1].tolist()
    return random, torch.get_num_threads(), torch.are_deterministic_algorithms_enabled()

before, scenario = global_state(), make_scenario()
for agent_class in agents:
    agent = agent_class(scenario, agent_class.Params(steps=300), 0)
    agent.train(0.5)
    with tempfile.TemporaryDirectory() as folder:
        agent.save(Path(folder))
        agent.restore(Path(folder))
    agent.train()
    agent.policy()
    agent.close()
    remote = {"config": {"num_env_runners": 2}} if agent.name == "rllib" else {"env_runners": 2}
    try:
        agent_class(scenario, agent_class.Params(**remote), 0)
    except InputError as error:
        assert "env_runners = 2 needs a running Ray" in str(error)
    else:
        raise SystemExit("remote runners were accepted without Ray")
assert global_state() == before
"""


@pytest.mark.cluster
def test_an_agent_starts_no_ray_opens_no_socket_and_leaves_no_trace(tmp_path):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("RAY_")}
    environment |= {"HOME": str(tmp_path), "PYTHONPATH": str(Path(__file__).parents[2])}
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert not (tmp_path / "ray_results").exists()
