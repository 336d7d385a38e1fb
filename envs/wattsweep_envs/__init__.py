"""Scenarios, battery physics and Gymnasium environments. Importing this registers the ids."""

from functools import partial
from typing import TYPE_CHECKING

from wattsweep_envs.environments.registration import register_envs
from wattsweep_envs.released_paths import serve_released_paths
from wattsweep_envs.support.lazy import lazy_name

if TYPE_CHECKING:
    from wattsweep_envs.environments.env import BatteryEnv
    from wattsweep_envs.plant.commands import Command
    from wattsweep_envs.plant.physics import Flow, Interval, Plant
    from wattsweep_envs.scenarios.scenario import Scenario, load_scenario
    from wattsweep_envs.scenarios.timeline import Timeline
    from wattsweep_envs.simulation.dispatch import Dispatch
    from wattsweep_envs.simulation.operation import Commander
    from wattsweep_envs.simulation.rollout import Controller
    from wattsweep_envs.support.errors import InputError
    from wattsweep_envs.support.spec import Spec
    from wattsweep_envs.views.features import Feature, feature_column
    from wattsweep_envs.views.plugins import register_feature, register_reward_term
    from wattsweep_envs.views.rewards import Situation
    from wattsweep_envs.views.view import View

__all__ = [
    "BatteryEnv",
    "Command",
    "Commander",
    "Controller",
    "Dispatch",
    "Feature",
    "Flow",
    "InputError",
    "Interval",
    "Plant",
    "Scenario",
    "Situation",
    "Spec",
    "Timeline",
    "View",
    "feature_column",
    "load_scenario",
    "register_feature",
    "register_reward_term",
]

__getattr__ = partial(lazy_name, __name__)

serve_released_paths()
register_envs()
