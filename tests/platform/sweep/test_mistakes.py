import optuna
import pytest

from sites import write_scenario
from wattsweep import InputError
from wattsweep.api.sweeping import make_request
from wattsweep.sweep.loading import load_plan

RATE = {"learning_rate": {"log": [0.01, 0.5]}}


@pytest.fixture(scope="module")
def refusal(tmp_path_factory):
    scenario = str(write_scenario(tmp_path_factory.mktemp("site")))

    def lines(**keys):
        with pytest.raises(InputError) as error:
            load_plan(make_request({"scenario": scenario} | keys, None, None, None))
        return str(error.value).splitlines()

    return lines


def rate(written):
    return {"params": {"learning_rate": written}}


@pytest.mark.parametrize(
    ("entry", "fix"),
    [
        (rate({"loguniform": [0.01, 0.5]}), "Write it as {log: [low, high]}"),
        (rate("tune.loguniform(0.01, 0.5)"), "Write it as {log: [low, high]}"),
        (rate({"min": 0.1, "max": 1, "distribution": "log_uniform_values"}), "as {log: [low"),
        (rate({"grid_search": [0.1, 0.5]}), "{choice: [a, b]}, with sampler: grid"),
        (rate({"choice": [0.1, {"randint": [1, 2]}]}), "Write it as {int: [low, high]}"),
        (rate(optuna.distributions.FloatDistribution(0.1, 1)), "Write it as a mapping"),
        (rate([0.1, 0.5]), "Write {choice: [0.1, 0.5]}, or {uniform: [0.1, 0.5]}"),
        ({"params": {"observation": [["soc"], ["hour"]]}}, 'Write {choice: [["soc"], ["hour"]]}.'),
        ({"params": {"bins": {"hour": [6, 12, 24]}}}, "bins.hour = [6, 12, 24]: A list is not"),
        ({"params": {"lr": 0.1}}, "Here it is called learning_rate."),
        ({"params": {"gamma": {"uniform": [0.9, 1]}}}, "Here it is called discount."),
        ({"agent": "ppo", "params": {"gamma": 0.9}}, "Here it is called hourly_discount."),
        ({"agent": "rllib", "params": {"lr": 0.1}}, "such as lr, go under config."),
        (RATE, "Put it under agents.q-learning.params."),
        ({"lr": 0.1}, "Put it under agents.q-learning.params, as learning_rate."),
        ({"params": {"trials": 3}}, "Put it beside params"),
        ({"num_samples": 3}, "Here it is called trials."),
        ({"sampler": "grid", "params": RATE}, "cannot hold a range, as in learning_rate."),
        ({"sampler": "cma"}, "Did you mean 'cmaes'?"),
        ({"sampler": optuna.samplers.RandomSampler}, "an instance of an Optuna sampler"),
        ({"ablate": "learning_rate", "params": RATE}, "only a choice can be ablated"),
        ({"ablate": "update", "params": RATE}, "update: {choice: [a, b]}"),
        ({"start_from": [{"learning_rate": 0.9}], "params": RATE}, "outside learning_rate"),
        ({"start_from": [{"discount": 0.5}], "params": RATE}, "it is not searched"),
    ],
)
def test_a_mistake_is_told_once_with_its_fix(refusal, entry, fix):
    (line,) = refusal(agents={"q-learning": entry})
    assert fix in line


def test_all_of_a_files_mistakes_are_told_at_once(refusal):
    table = {"lr": 0.1, "gamma": 0.9, "episodes": 0, "smoothing": {"uniform": [1, 0]}}
    agents = {
        "q-learning": {"trails": 3, "seeds": 0, "params": table},
        "q-lerning": None,
        "td-lambda": {"sampler": "grid", "params": RATE},
        "sdp": {"ablate": "nothing"},
    }
    expected = [
        *("learning_rate = 0.3", "'sede'", "'trails'", "seeds = 0", "'lr'", "'gamma'", "smoothing"),
        *("episodes = 0", "'q-lerning'", "grid", "'nothing'"),
    ]
    lines = refusal(agents=agents, sede=1, learning_rate=0.3)
    assert len(lines) == len(expected)
    assert [part for part, line in zip(expected, lines, strict=True) if part not in line] == []


def test_a_scenarios_mistake_is_told_beside_the_sweeps(refusal):
    first, second = refusal(scenario={"preset": "demo", "batery": {}}, agents={"timer": {"x": 1}})
    assert ("'x'" in first, "Did you mean 'battery'" in second) == (True, True)
