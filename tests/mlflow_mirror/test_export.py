import json
import warnings

import pytest

import wattsweep
from sites import write_scenario
from sweeping import run_without_ray
from wattsweep import InputError, export
from wattsweep.api.sweep_result import SweepResult
from wattsweep.api.sweeping import make_request, prepare
from wattsweep.results.attribution import experiment_of
from wattsweep.runner.launch import Compute
from wattsweep.runner.progress import Progress

SWEEP = {"name": "dials", "seeds": 1, "finalists": 1, "final_seeds": 1, "sampler": "grid"}
AGENTS = {
    "dial": {"params": {"error": {"choice": [0.1, 0.7]}}},
    "broken": {"agent": "dial", "params": {"fails": True}},
}


@pytest.fixture(scope="module")
def sweeps(tmp_path_factory):
    """The same name, run twice."""
    home = tmp_path_factory.mktemp("export")
    scenario = write_scenario(home)
    return [run_without_ray(home, SWEEP | {"agents": a}, scenario) for a in (AGENTS, {})]


def trained(directory):
    return json.loads((directory / "policy.json").read_text())["trained"]


@pytest.mark.filterwarnings("ignore:this exports the first")
def test_any_trial_with_a_checkpoint_is_exported(sweeps, tmp_path):
    folder, bills = sweeps[0], {}
    for trial in folder.trials():
        done = export("dials", tmp_path / trial.id, agent=trial.id, home=folder.home)
        assert trained(done.directory)["trial"] == trial.id
        bills[trial.contender, trial.stage, trial.params.get("error")] = done.test_bill
    ranked = export("dials", tmp_path / "ranked", agent="dial", home=folder.home).test_bill
    assert bills["dial", "search", 0.1] == bills["dial", "final", 0.1] == pytest.approx(ranked)
    assert bills["dial", "search", 0.7] > ranked
    assert len(bills) == 4

    (folder.checkpoints / "broken-000.zip").unlink()
    with pytest.raises(InputError, match=r"no whole checkpoint.*the dial came off"):
        export("dials", tmp_path / "none", agent="broken-000", home=folder.home)
    with pytest.raises(InputError, match=r"no agent or trial 'dial-00' on house\. Did you mean"):
        export("dials", tmp_path / "none", agent="dial-00", home=folder.home)
    assert not (tmp_path / "none").exists()


@pytest.mark.filterwarnings("ignore:this exports the first")
def test_a_damaged_bundle_is_refused(sweeps, tmp_path):
    (model,) = sweeps[0].policies.glob("dial-*/policy.onnx")
    content = model.read_bytes()
    try:
        model.write_bytes(content[:20])
        with pytest.raises(InputError):
            export("dials", tmp_path / "policy", agent="dial", home=sweeps[0].home)
    finally:
        model.write_bytes(content)


def test_a_name_warns_of_a_later_sweep_and_a_result_does_not(sweeps, tmp_path):
    home = sweeps[0].home
    with pytest.warns(UserWarning, match="run again later, as dials-2"):
        export("dials", tmp_path / "first", home=home)
    compared = wattsweep.compare("dials-2", home=home)
    result = SweepResult(**dict(compared), folder=sweeps[1].path)
    assert result == compared == result
    assert result.to_dict() == compared.to_dict()
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert trained(export(result, tmp_path / "second").directory)["sweep"] == "dials-2"
    both = wattsweep.compare("dials-2", "dials", home=home)
    done = export(both, tmp_path / "both", agent="dial", home=home)
    assert trained(done.directory)["sweep"] == "dials"


def prepared(home, scenario, experiment=None):
    request = make_request({"agents": {}}, scenario, None, None)
    return prepare(request, home, Compute(), Progress(), experiment)


def test_the_experiment_is_remembered_and_checked_first(tmp_path):
    scenario = write_scenario(tmp_path)
    with pytest.raises(InputError, match="--experiment"):
        prepared(tmp_path / "runs", scenario, " ")
    assert not (tmp_path / "runs").exists()
    assert experiment_of(prepared(tmp_path, scenario, "/Users/me/a")) == "/Users/me/a"


def test_a_users_scenario_without_control_is_told_what_flatters(tmp_path, capsys):
    prepared(tmp_path, write_scenario(tmp_path))
    assert "each week starts afresh" in (said := capsys.readouterr().err)
    assert "control: {minutes: 60}" in said
    for scenario in (write_scenario(tmp_path, control={}), "dairy", {"preset": "dairy"}):
        prepared(tmp_path, scenario)
        assert "flatter" not in capsys.readouterr().err
