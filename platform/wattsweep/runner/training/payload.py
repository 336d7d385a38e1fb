"""What every worker gets through Ray, so that it needs none of the user's files."""

from dataclasses import dataclass
from typing import Any, Self

from wattsweep.results.checkpoints import Storage
from wattsweep.results.folder import SweepFolder
from wattsweep.scoring.scorer import Scorer
from wattsweep_agents.interface.agent import Agent
from wattsweep_envs.views.plugins import PackedPlugins


@dataclass(frozen=True)
class Payload:
    sweep: str
    storage: Storage
    agents: dict[str, type[Agent[Any]]]
    scorers: dict[str, Scorer]
    plugins: PackedPlugins

    @classmethod
    def of(cls, folder: SweepFolder, storage: Storage) -> Self:
        plan = folder.plan
        agents = {contender.agent_name: contender.agent for contender in plan.contenders}
        scorers = {n: Scorer.of(plan.scenarios[n], "validation") for n in plan.trained_on}
        return cls(folder.name, storage, agents, scorers, PackedPlugins.of_this_process())
