"""Which controller should run this battery, how much will it save, and how sure is that?"""

from typing import TYPE_CHECKING, Any

from wattsweep.version import VERSION
from wattsweep_mlflow.shadowing import prefer_installed_packages

if TYPE_CHECKING:
    from wattsweep.api.comparing import Comparison, compare
    from wattsweep.api.evaluating import evaluate
    from wattsweep.api.exporting import export
    from wattsweep.api.extending import extend
    from wattsweep.api.importing import import_policy
    from wattsweep.api.sizing import size
    from wattsweep.api.sweeping import resume, run
    from wattsweep.api.tariff_change import set_tariff
    from wattsweep.api.tuning import trainable
    from wattsweep.runner.halt import SweepStoppedError
    from wattsweep.runner.ray_session import ray_session
    from wattsweep.sizing.records import Sizing
    from wattsweep_agents import load_policy, register_agent
    from wattsweep_envs import InputError, load_scenario, register_feature, register_reward_term

__version__ = VERSION

__all__ = [
    "Comparison",
    "InputError",
    "Sizing",
    "SweepStoppedError",
    "compare",
    "evaluate",
    "export",
    "extend",
    "import_policy",
    "load_policy",
    "load_scenario",
    "ray_session",
    "register_agent",
    "register_feature",
    "register_reward_term",
    "resume",
    "run",
    "set_tariff",
    "size",
    "trainable",
]


def __getattr__(name: str) -> Any:
    """Names are imported on first use, so that `wattsweep --help` need not wait for pandas."""
    if name not in __all__:
        raise AttributeError(f"module 'wattsweep' has no attribute {name!r}")
    prefer_installed_packages()
    from wattsweep_envs.support.lazy import lazy_name

    return lazy_name(__name__, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


prefer_installed_packages()
