import numpy as np
import pytest

from sites import make_scenario
from wattsweep_envs.environments.vector_env import BatteryVectorEnv
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.jit import interpreted
from wattsweep_envs.views.actions import command_for
from wattsweep_envs.views.view import View

LEVELS = np.array([-1, -0.75, -0.5, 0, 0.5, 1])


@pytest.mark.parametrize(
    ("sells", "ceilings"), [(True, [0.1, 0.5, 0.9, 0.9, 0.9, 0.9]), (False, [0.9] * 6)]
)
@pytest.mark.parametrize("soc", [0.2, 0.8])
def test_a_target_is_the_same_level_at_any_charge(sells, ceilings, soc):
    battery = {"soc_min": 0.1, "soc_max": 0.9, "discharge_to_grid": sells}
    plant = make_scenario(battery=battery, control={}).plant
    actions = View(action_mode="target").action_map(plant)
    with interpreted():
        command = command_for(actions, plant, LEVELS, soc, 0.0, None)
    assert command.reserve == pytest.approx([0.1, 0.1, 0.1, 0.1, 0.5, 0.9])
    assert command.charge_to == pytest.approx(command.reserve)
    assert command.export_to == pytest.approx(ceilings)
    assert command.store_to == pytest.approx(ceilings)


def test_a_target_needs_control():
    with pytest.raises(InputError, match=r"target gives commands. Add the line `control: \{\}`"):
        BatteryVectorEnv(1, make_scenario(), action_mode="target")
