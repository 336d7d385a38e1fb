import numpy as np
import pytest
import ray
from ray.tune.trainable import trainable as tune_trainable

import wattsweep
from sites import make_scenario

SCENARIO = make_scenario()
BUDGETS = {"q-learning": {"episodes": np.int64(500)}, "ppo": {"steps": 4000}}


@pytest.fixture(autouse=True)
def without_ray(tmp_path, monkeypatch):
    monkeypatch.setattr(ray.util, "get_node_ip_address", lambda: "127.0.0.1")
    monkeypatch.setattr(tune_trainable, "DEFAULT_STORAGE_PATH", str(tmp_path))


@pytest.mark.parametrize("agent", BUDGETS)
def test_a_checkpoint_gives_the_share_reported_and_goes_on_with_another_config(agent, tmp_path):
    trainable = wattsweep.trainable(agent, SCENARIO)
    config = BUDGETS[agent] | {"learning_rate": 0.01, "learning_rate_decay": "constant"}
    trial = trainable(dict(config))
    reported = [trial.train() for _ in range(3)][-1]
    checkpoint = trial.save(str(tmp_path / "checkpoint"))
    scored = wattsweep.evaluate(tmp_path / "checkpoint/policy", SCENARIO, "validation")
    assert scored["saving_share"] == reported["validation_share"]
    rest = [trial.train() for _ in range(7)]
    assert [result["done"] for result in rest] == [False] * 6 + [True]

    resumed = trainable(dict(config))
    resumed.restore(checkpoint)
    assert [resumed.train() for _ in range(7)][-1]["validation_bill"] == rest[-1]["validation_bill"]

    assert trial.reset(config | {"learning_rate": 0.02})
    trial.restore(checkpoint)
    mutated = [trial.train() for _ in range(7)][-1]
    assert (mutated["learning_rate"], mutated["done"]) == (pytest.approx(0.02), True)


def test_a_wrong_agent_or_config_is_refused_by_name():
    with pytest.raises(wattsweep.InputError, match="optimal reads the future"):
        wattsweep.trainable("optimal", SCENARIO)
    with pytest.raises(wattsweep.InputError, match="config of q-learning: unknown key 'episode'"):
        wattsweep.trainable("q-learning", SCENARIO)({"episode": 5})


def test_remote_env_runners_get_their_cpus():
    request = wattsweep.trainable("ppo", SCENARIO).default_resource_request
    assert request({"seed": 1}) is None
    assert request({"env_runners": 2}).required_resources == {"CPU": 3}
