import math

import pytest

from wattsweep.sweep.space import Space

SHAPED = {"saving": 1, "throughput": {"uniform": [0, 0.1]}}


def test_named_choices_stand_as_their_names():
    space = Space({"see": {"choice": {"plain": ["a"], "rich": ["a", "b"]}}})
    assert space.grid() == [{"see": "plain"}, {"see": "rich"}]
    assert space.params_at({"see": "rich"}) == {"see": ["a", "b"]}
    assert space.point_of({"see": ("a", "b")}) == space.point_of({"see": "rich"}) == {"see": "rich"}


def test_a_range_in_a_choice_is_searched_only_under_that_choice():
    space = Space({"reward": {"choice": {"plain": {"saving": 1}, "shaped": SHAPED}}})
    assert space.completed({"reward": "plain", "reward.throughput": 0.05}, None) == {
        "reward": "plain"
    }
    point, params = (
        {"reward": "shaped", "reward.throughput": 0.05},
        {"reward": {"saving": 1, "throughput": 0.05}},
    )
    assert (space.params_at(point), space.point_of(params)) == (params, point)
    assert space.point_of({"reward": {"saving": 1, "throughput": 0.5}}) == {}
    assert {p["reward"].get("throughput") for p in space.probes({})} == {None, 0, 0.1}
    assert space.size == math.inf


def test_ranges_of_one_name_under_two_choices_stay_apart():
    rate = {"choice": {"off": 0, "low": {"int": [1, 2]}, "high": {"choice": [8, {"int": [9, 10]}]}}}
    space = Space({"rate": rate, "on": {"choice": [True, False]}})
    rates = [space.params_at(point)["rate"] for point in space.grid()]
    assert rates == [rate for rate in (0, 1, 2, 8, 9, 10) for _ in range(2)]
    assert space.size == 12
    assert all(space.point_of(space.params_at(point)) == point for point in space.grid())


@pytest.mark.parametrize("patience", [0.9, {"choice": [0.9, 0.99]}])
def test_a_guides_parameters_are_left_out_where_there_is_no_guide(patience):
    space = Space({"guide_params": {"discount": patience}, "guide": {"choice": [None, "sdp"]}})
    none, *guided = map(space.params_at, space.grid())
    assert none == {"guide": None}
    assert guided[0] == {"guide": "sdp", "guide_params": {"discount": 0.9}}
    assert space.size == 1 + len(guided) == (2 if patience == 0.9 else 3)


def test_every_choice_has_a_short_name_of_its_own():
    def short(*values):
        dimension = Space({"x": {"choice": values}}).dimensions["x"]
        return list(dimension.short_names.values())

    assert short(["hour", "soc"], {"saving": 1}, 0.5) == ["hour,soc", "saving=1", "0.5"]
    assert short(["hour"], ["hour"] * 9) == short([1], 1) == ["choice1", "choice2"]
