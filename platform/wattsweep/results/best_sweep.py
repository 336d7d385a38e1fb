"""`best.yaml`: a sweep file that trains each agent's chosen configuration, and searches nothing."""

import re
from collections import defaultdict
from typing import Any

import yaml

from wattsweep.results.folder import SweepFolder
from wattsweep.sweep.plan import Contender
from wattsweep_envs.support.spec import MAX_NAME_LENGTH

_OF_THE_SEARCH = {
    *("sampler", "trials", "minutes", "seeds", "finalists", "prune", "grace", "concurrent"),
    *("ablate", "start_from", "params", "scenario_params", "scenarios"),
}


def best_sweep_text(folder: SweepFolder) -> str:
    """It keeps the seed and the final seeds, so running it gives the same scores again."""
    plan, boards = folder.plan, folder.scores().boards
    outcomes = {
        (board.scenario, outcome.agent): outcome.params
        for board in boards
        if board.scenario == board.trained_on
        for outcome in board.outcomes
    }
    chosen: dict[str, dict[Contender, dict[str, Any]]] = defaultdict(dict)
    for contender in plan.contenders:
        if (params := outcomes.get((contender.scenario, contender.label))) is not None:
            chosen[contender.label][contender] = params
    agents = {
        _as_name(label): _entry(by_contender, len(plan.trained_on))
        for label, by_contender in chosen.items()
    }
    data = {"name": f"{folder.name[: MAX_NAME_LENGTH - 5]}-best", "seed": plan.spec.seed}
    data |= {"seeds": 1, "agents": agents}
    data |= plan.spec.model_dump(
        mode="json", include={"scenarios", "transfer"}, exclude_defaults=True
    )
    header = f"# The configuration that {folder.name} chose for each agent.\n"
    return header + yaml.safe_dump(data, sort_keys=False, default_flow_style=None, width=100)


def _entry(chosen: dict[Contender, dict[str, Any]], scenarios: int) -> dict[str, Any]:
    first, usual = next(iter(chosen.items()))
    entry = first.entry.model_dump(mode="json", exclude=_OF_THE_SEARCH, exclude_defaults=True)
    if len(chosen) < scenarios:
        entry["scenarios"] = [contender.scenario for contender in chosen]
    if usual:
        entry["params"] = usual
    if differing := {one.scenario: params for one, params in chosen.items() if params != usual}:
        entry["scenario_params"] = differing
    return entry


def _as_name(label: str) -> str:
    """The label of an ablation's row may hold signs that an entry's key cannot."""
    return re.sub(r"[^\w .+-]", "-", label)[-MAX_NAME_LENGTH:].strip(" .+-")
