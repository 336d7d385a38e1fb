"""The inverter against values worked out by hand, and commands against their own rules."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sites import BATTERY, make_scenario
from wattsweep_envs import InputError
from wattsweep_envs.plant.commands import (
    MODES,
    Command,
    above_floor,
    command_at,
    held_power,
    mode_index,
    replaced,
)
from wattsweep_envs.plant.control import Control
from wattsweep_envs.plant.inverter import carry_out
from wattsweep_envs.plant.physics import Interval, step
from wattsweep_envs.plant.sending import as_sent, as_taken
from wattsweep_envs.scenarios.scenario import Site
from wattsweep_envs.support.jit import interpreted
from wattsweep_envs.support.spec import validate

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "discharge_to_grid": True}
levels = st.floats(-0.2, 1.2)
powers = st.floats(0, 9)
commands = st.builds(Command, *[levels] * 4, powers, powers, powers, levels)


@pytest.fixture(autouse=True)
def without_compiling():
    with interpreted():
        yield


def plant_of(modes=None, **battery):
    keys = {"timezone": "UTC", "battery": BATTERY | battery, "tariff": {"buy": 0.3}}
    return Site.model_validate({**keys, "control": {"modes": modes}}).plant(60)


@pytest.mark.parametrize(
    ("net_load_kw", "command", "power_kw"),
    [
        (2, Command(), -2),
        (-3, Command(), 3),
        (2, Command(reserve=0.4), -1),
        (2, Command(reserve=0.8), 0),
        (-3, Command(reserve=0.8), 3),
        (-3, Command(store_to=0.6), 1),
        (2, Command(reserve=0.9, charge_to=0.9, rate_kw=3), 3),
        (2, Command(reserve=0.6, charge_to=0.6, rate_kw=3), 1),
        (-4, Command(reserve=0.6, charge_to=0.6, rate_kw=3), 4),
        (1, Command(store_to=0.1, export_to=0.1, rate_kw=3), -3),
        (4, Command(store_to=0.3, export_to=0.3, rate_kw=3), -4),
        (2, Command(reserve=1, charge_to=1, rate_kw=5, import_cap_kw=3), 1),
        (4, Command(reserve=1, import_cap_kw=3), -1),
        (12, Command(reserve=1, import_cap_kw=3), -5),
        (12, Command(reserve=1, import_cap_kw=3, shave_to=0.3), -2),
        (1, Command(store_to=0, export_to=0, rate_kw=5, export_cap_kw=2), -3),
    ],
)
def test_half_a_battery_of_ten_kwh_for_an_hour(net_load_kw, command, power_kw):
    interval = Interval(max(net_load_kw, 0), max(-net_load_kw, 0), 0, 0.3, 0.1)
    flow = carry_out(plant_of(**LOSSLESS), interval, 0.5, command)
    assert flow.power_kw == pytest.approx(power_kw)


@given(st.floats(-5, 5), st.floats(0, 8), st.floats(0, 8), st.floats(0, 1))
def test_a_held_power_is_a_set_point(power_kw, load_kw, pv_kw, soc):
    plant, interval = plant_of(), Interval(load_kw, pv_kw, 0, 0.3, 0.1)
    held = carry_out(plant, interval, soc, held_power(power_kw))
    assert held.soc == pytest.approx(step(plant, interval, soc, power_kw).soc)


@given(st.floats(-50, 50), st.floats(0, 8), st.floats(0, 8), st.floats(0, 1))
def test_without_control_a_held_power_reaches_the_physics_uncut(power_kw, load_kw, pv_kw, soc):
    plant, interval = plant_of()._replace(takes_commands=False), Interval(load_kw, pv_kw, 0, 0.3, 0)
    sent = as_sent(plant, held_power(power_kw), soc, 0)
    assert carry_out(plant, interval, soc, sent) == step(plant, interval, soc, power_kw)


@pytest.mark.parametrize("field", Command._fields)
def test_no_field_of_a_command_is_dropped_on_its_way(field):
    command = Command(reserve=0.5, export_to=0.5, rate_kw=1)._replace(**{field: 0.25})
    assert command_at(np.array([command]), 0) == replaced(command) == command
    assert replaced(Command(), **{field: 0.25}) == Command(**{field: 0.25})
    guarded = above_floor(command, 0.0, command.import_cap_kw)
    assert getattr(as_sent(plant_of(**LOSSLESS), guarded, 0.5, 0.1), field) == 0.25


@given(commands, st.floats(0, 1))
def test_a_command_is_sent_with_its_levels_in_order(command, soc):
    sent = as_sent(plant_of(), command, soc, 0.1)
    assert 0 <= sent.charge_to <= sent.reserve <= 1
    assert 0 <= sent.store_to <= sent.export_to <= 1
    assert as_sent(plant_of(), sent, soc, 0.1) == sent


@given(commands, st.floats(0.1, 0.9), st.sets(st.sampled_from(MODES)))
def test_an_inverter_of_modes_gets_only_its_own(command, soc, others):
    modes = ["self-use", *others]
    plant = plant_of(modes, soc_min=0.1, soc_max=0.9)
    sent = as_taken(plant, command, soc, 0.1)
    mode = MODES[round(mode_index(plant, sent, soc))]
    assert mode in modes
    assert (
        sent
        == {
            "self-use": Command(),
            "hold": Command(reserve=1),
            "charge": Command(reserve=1, charge_to=1, rate_kw=5),
            "export": Command(store_to=0, export_to=0, rate_kw=5),
            "no-charge": Command(store_to=0),
        }[mode]
    )


SELL_ALL = Command(reserve=1, store_to=0, export_to=0, rate_kw=2)
BUY_ALL = Command(reserve=1, store_to=0, charge_to=1, rate_kw=2)


@pytest.mark.parametrize(
    ("battery", "wish", "sell", "sent"),
    [
        ({"soc_min": 0.25}, Command(), 0.1, Command(0.25, charge_to=0.25, shave_to=0.25)),
        ({"soc_max": 0.9}, BUY_ALL, 0.1, Command(0.9, 0, 0.9, 0.9, 2)),
        ({"charge_from_grid": False}, BUY_ALL, 0.1, Command(1, 0.7, rate_kw=2)),
        ({"discharge_to_grid": False}, SELL_ALL, 0.1, Command(0.3, 0, rate_kw=2)),
        ({}, SELL_ALL, -0.1, Command(0.3, 0, rate_kw=2, export_cap_kw=0)),
    ],
)
def test_a_command_states_every_limit(battery, wish, sell, sent):
    assert as_sent(plant_of(**LOSSLESS | battery), wish, 0.5, sell) == pytest.approx(sent)


def test_an_inverter_of_modes_curtails_only_if_the_scenario_says_so():
    control = {"modes": ["self-use"]}
    for grid, cap_kw in (({}, np.inf), ({"curtail_at_negative_price": True}, 0)):
        spec = make_scenario(control=control, grid=grid).spec
        stored = type(spec).model_validate(spec.model_dump(exclude_defaults=True))
        assert as_sent(stored.site().plant(60), Command(), 0.5, -0.1).export_cap_kw == cap_kw


@pytest.mark.parametrize(("step_minutes", "minutes"), [(1, 15), (10, 20), (15, 15), (60, 60)])
def test_commands_follow_the_data_but_not_faster_than_every_quarter_hour(step_minutes, minutes):
    assert Control().interval_minutes(step_minutes) == minutes


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"minutes": 7}, "divide an hour"),
        ({"modes": ["self-use", "hodl"]}, "Did you mean 'hold'"),
        ({"modes": ["hold"]}, "self-use"),
    ],
)
def test_a_bad_control_is_refused(control, message):
    with pytest.raises(InputError, match=message):
        validate(Control, control, "site")


def test_commands_cannot_come_faster_than_the_data():
    with pytest.raises(InputError, match="step_minutes: 15"):
        make_scenario(control={"minutes": 15})
    assert np.isfinite(make_scenario(control={"minutes": 60}).observed.buy).all()
