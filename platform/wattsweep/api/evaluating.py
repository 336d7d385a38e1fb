"""Scoring one agent, or one exported policy, on one scenario."""

import sys
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from wattsweep.scoring.as_deployed import deployed_dispatch, deployment_warnings, is_in_sample
from wattsweep.scoring.measures import measure, monthly_bills, monthly_demand, monthly_peak_kw
from wattsweep.scoring.peeking import why_not_causal
from wattsweep.scoring.scorer import Scorer
from wattsweep.sweep.plugin_checks import check_agent_plugins, check_policy_plugins
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_agents.interface.policy import CausalPolicy, Policy
from wattsweep_agents.interface.registry import BASELINES, agent_names, find_agent, is_built_in
from wattsweep_agents.optimum.optimal import OptimalPolicy, is_convex
from wattsweep_agents.rule_based.rules import Rule
from wattsweep_envs.scenarios.scenario import Scenario, load_scenario
from wattsweep_envs.scenarios.scenario_file import ScenarioSource
from wattsweep_envs.scenarios.splits import Split
from wattsweep_envs.simulation.dispatch import Dispatch
from wattsweep_envs.support.errors import InputError, suggest
from wattsweep_envs.support.jit import interpreted
from wattsweep_envs.support.spec import validate

MOST_INTERPRETED_ROWS = 10_000
"""A year of hours."""


def evaluate(
    policy: str | Path,
    scenario: ScenarioSource | Scenario,
    split: Split = "test",
    *,
    params: Mapping[str, Any] | None = None,
    seed: int = 0,
    dispatch: str | Path | None = None,
) -> dict[str, Any]:
    """The bill, saving and measures of a bundle, or of an agent that is trained once.

    Args:
        policy: An agent's name, or a folder that `export` wrote.
        scenario: A file, a built-in name, a mapping of the file's keys, or a loaded scenario.
        split: The blocks to score: `train`, `validation`, `test`, or `all` as one run.
        params: The agent's parameters, where they differ from its defaults.
        seed: The seed of an agent that learns.
        dispatch: A CSV file to write, with the battery's power and the meter's flows at each
            scored row. Its `soc` is at the end of the row.
    """
    if policy not in agent_names() and not Path(policy).exists():
        hint = suggest(policy, agent_names())
        raise InputError(f"{str(policy)!r} is neither an agent nor a bundle's folder. {hint}")
    scenario = load_scenario(scenario)
    if dispatch is not None:
        _check_dispatch_file(Path(dispatch))
    with interpreted() if _is_light(policy, scenario) else nullcontext():
        return _evaluate(policy, scenario, split, params, seed, dispatch)


def _is_light(policy: str | Path, scenario: Scenario) -> bool:
    """Whether plain Python is done before Numba could have started, let alone compiled."""
    name = str(policy)
    return (
        "numba" not in sys.modules
        and is_built_in(name)
        and issubclass(find_agent(name), Rule)
        and len(scenario.timeline) <= MOST_INTERPRETED_ROWS
        and is_convex(scenario)
    )


def _evaluate(
    policy: str | Path,
    scenario: Scenario,
    split: Split,
    params: Mapping[str, Any] | None,
    seed: int,
    dispatch: str | Path | None,
) -> dict[str, Any]:
    blocks, warnings = scenario.blocks(split), list(scenario.warnings)
    is_training_split = split in ("train", "all") or scenario.spec.split.kind == "in-sample"
    if policy in agent_names():
        name, controller = (
            str(policy),
            _trained(str(policy), scenario, params or {}, seed, warnings),
        )
        in_sample = is_training_split and not (
            name in BASELINES or issubclass(find_agent(name), Rule)
        )
        run = controller.dispatch(scenario, blocks)
    elif params:
        raise InputError("a bundle's parameters are fixed. Leave out --set, or name an agent.")
    else:
        bundle = Bundle.read(Path(policy))
        name, controller = bundle.manifest["agent"], bundle.policy
        check_policy_plugins(controller, scenario)
        warnings += deployment_warnings(bundle, scenario)
        in_sample = _has_seen(bundle, scenario, split, is_training_split, warnings)
        run = deployed_dispatch(bundle, scenario, blocks)
    if isinstance(controller, CausalPolicy) and not is_built_in(name):
        reason = why_not_causal(controller, scenario, blocks)
        warnings += [f"no battery could run {name}, because {reason}"] if reason else []
    if dispatch is not None:
        _write_dispatch(Path(dispatch), scenario, run)
    return {
        "agent": name,
        "in_sample": in_sample,
        **_scores(scenario, split, run),
        "warnings": warnings,
    }


def _scores(scenario: Scenario, split: Split, run: Dispatch) -> dict[str, Any]:
    blocks, scorer = scenario.blocks(split), Scorer.of(scenario, split)
    measures = measure(scenario, run)
    savings = scorer.savings(measures["bill"])
    return {
        "scenario": scenario.name,
        "split": split,
        "blocks": len(blocks),
        "days": sum(map(len, blocks)) / scenario.timeline.rows_in(24),
        "currency": scenario.spec.tariff.currency,
        "bill": measures["bill"],
        "bill_parts": run.bill_parts,
        "carried": 0.0 if run.carried is None else float(run.carried.sum()),
        "saving": savings["saving"],
        "saving_share": savings.get("saving_share"),
        "idle_bill": scorer.idle_bill,
        "optimal_bill": scorer.optimal_bill,
        "optimal_method": OptimalPolicy().method(scenario, blocks),
        "measures": measures,
        "monthly_bills": monthly_bills(scenario.timeline, run),
        "monthly_peak_kw": monthly_peak_kw(scenario.timeline, run),
        "demand": [charge.model_dump() for charge in monthly_demand(scenario, run)],
    }


def _has_seen(
    bundle: Bundle, scenario: Scenario, split: Split, is_training_split: bool, warnings: list[str]
) -> bool:
    trained_on = bundle.manifest.get("trained", {}).get("fingerprint", {})
    is_same = {
        part: trained_on.get(part) == scenario.fingerprint[part] for part in ("data", "split")
    }
    has_seen = is_in_sample(bundle, scenario, scenario.blocks(split))
    if has_seen and not is_training_split:
        warnings.append(
            f"the policy was trained on some of these {split} rows, so its score flatters it."
        )
    if has_seen is None and bundle.policy.kind != "rule" and not all(is_same.values()):
        warnings.append(
            "the bundle does not record when it was trained, so it may have seen these rows."
        )
    return bool(has_seen) or (is_same["data"] and is_training_split)


def _trained(
    name: str, scenario: Scenario, params: Mapping[str, Any], seed: int, warnings: list[str]
) -> Policy:
    agent_type = find_agent(name)
    valid_params = validate(agent_type.Params, params, name)
    check_agent_plugins([(agent_type, valid_params)], scenario)
    warnings += agent_type.warnings_for(scenario, valid_params)
    agent = agent_type(scenario, valid_params, seed)
    try:
        agent.train(1.0)
        return agent.policy()
    finally:
        agent.close()


_DISPATCH_COLUMNS = ("time", "power_kw", "soc", "import_kw", "export_kw")


def _check_dispatch_file(path: Path) -> None:
    """Before any training. An earlier dispatch may be replaced, but not a meter's file."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"--dispatch {path} cannot be written. Name a file in a folder that exists."
        )
    if path.is_file():
        with path.open("rb") as file:
            first_line = file.readline(200).strip()
        if first_line not in (b"", ",".join(_DISPATCH_COLUMNS).encode()):
            raise InputError(f"--dispatch {path} holds something else. Name a new file.")


def _write_dispatch(path: Path, scenario: Scenario, run: Dispatch) -> None:
    columns = {name: getattr(run, name).round(9) + 0.0 for name in _DISPATCH_COLUMNS[1:]}
    times = scenario.timeline.times[run.rows].rename(_DISPATCH_COLUMNS[0])
    pd.DataFrame(columns, times).to_csv(path, lineterminator="\n")
