from wattsweep.sweep.spec import SweepSpec
from wattsweep_envs import load_scenario
from wattsweep_envs.support.spec import validate
from wattsweep_envs.support.yaml_file import parse_yaml


def test_a_description_may_be_left_empty():
    empty = parse_yaml("description:\n", "a file")
    site = {
        "timezone": "UTC",
        "series": {"load": {"profile": "h0", "yearly_kwh": 4000}},
        "battery": {"capacity_kwh": 5, "power_kw": 2},
        "tariff": {"buy": 0.3},
    }
    assert load_scenario(site | empty).spec.description == ""
    assert (
        validate(
            SweepSpec,
            empty | {"name": "mine", "scenarios": ["demo"], "agents": {"timer": {}}},
            "a sweep",
        ).description
        == ""
    )
