import pytest
from pydantic import model_validator

from wattsweep_envs import InputError, Spec
from wattsweep_envs.support.spec import validate


class Size(Spec):
    kw: float = 1.0
    hours: int = 1

    @model_validator(mode="before")
    @classmethod
    def _take_watts(cls, data):
        return {"kw" if k == "w" else k: v / 1000 if k == "w" else v for k, v in data.items()}


def test_a_subclass_may_take_keys_of_its_own_and_every_mistake_is_named():
    assert validate(Size, {"w": 500}, "it").kw == 0.5
    with pytest.raises(InputError, match=r"unknown key 'hour'.*\n.*hours = 'two'"):
        validate(Size, {"w": 500, "hour": 1, "hours": "two"}, "it")
