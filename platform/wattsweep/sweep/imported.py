"""`policy:` entries: bundles that were trained elsewhere, and the blocks that they never saw."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from wattsweep.sweep.plan import Plan
from wattsweep.sweep.spec import SweepSpec
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_agents.deployment.training_times import share_seen
from wattsweep_agents.interface.registry import BASELINES, IMPORTED, agent_names
from wattsweep_agents.onnx_models.policy import OnnxPolicy
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.views.plugin_checks import check_features


def locate_policies(
    spec: SweepSpec, source: str, folders: Sequence[Path], before: SweepSpec | None = None
) -> SweepSpec:
    """The sweep with an agent for each `policy`, which is looked for in each folder in turn.

    `before` is the sweep that this one extends, whose policies stay as they were.
    """
    held = {(label, entry.policy) for label, entry in before.agents.items()} if before else set()
    agents = dict(spec.agents)
    for label, entry in spec.agents.items():
        where = f"{source}: agents.{label}"
        if entry.policy is None:
            if (entry.agent or label) == IMPORTED and IMPORTED not in agent_names():
                raise InputError(f"{where} names no bundle. Add `policy: FOLDER`.")
            continue
        if (label, entry.policy) in held:
            continue
        if label in BASELINES:
            raise InputError(f"{where} is the name of a baseline. Give your policy another.")
        has_params = entry.scenario_params or (entry.params and not entry.bundle_digest)
        if has_params or entry.agent not in (None, IMPORTED):
            raise InputError(f"{where}: a policy is scored as it is. Remove agent and params.")
        places = [(folder / Path(entry.policy).expanduser()).resolve() for folder in folders]
        path = next(filter(Path.exists, places), places[0])
        try:
            Bundle.read(path)
        except InputError as error:
            hint = "" if path.is_dir() else " For a model, wattsweep.import_policy writes one."
            raise InputError(f"{where}.policy: {error}{hint}") from None
        located = {
            "agent": IMPORTED,
            "policy": str(path),
            "params": {"bundle_digest": _digest(path)},
        }
        agents[label] = entry.model_copy(update=located)
    return spec.model_copy(update={"agents": agents})


def keep_to_unseen_blocks(plan: Plan, source: str, kept: Path | None) -> Plan:
    """Refuse a policy that was trained on held-out blocks, and drop the folds that one has seen.

    The folds are dropped for every agent, so that all are compared on the same blocks.
    """
    entries, notes = dict(plan.spec.agents), list(plan.notes)
    for label, entry in plan.spec.agents.items():
        if entry.policy is None:
            continue
        copy = kept / str(entry.bundle_digest) if kept else None
        bundle, seen_on = Bundle.read(copy if copy and copy.exists() else Path(entry.policy)), []
        times = bundle.manifest.get("trained", {}).get("times")
        for trained_on, scored_on in plan.boards:
            if trained_on not in (entry.scenarios or plan.trained_on):
                continue
            scenario = plan.scenarios[scored_on]
            notes += _check(bundle, scenario, f"{source}: agents.{label}", label)
            folds = scenario.folds if trained_on == scored_on else ()
            if folds and (times is None or share_seen(times, scenario, scenario.blocks("train"))):
                seen_on.append(scored_on)
        entries[label] = entry.model_copy(update={"seen_folds": tuple(seen_on)})
        if times is None:
            notes.append(
                f"{label} does not record when it was trained, so it may have seen any row."
            )
        if seen_on:
            notes.append(
                f"{label} has seen the training blocks of {', '.join(seen_on)}, so there every "
                "agent is scored on the usual test blocks alone, without further folds."
            )
    return replace(plan, spec=plan.spec.model_copy(update={"agents": entries}), notes=tuple(notes))


def _check(bundle: Bundle, scenario: Scenario, where: str, label: str) -> list[str]:
    """Raises if the policy cannot be scored fairly there, and returns what else to say."""
    times = bundle.manifest.get("trained", {}).get("times") or []
    for split in ("test", "validation") if scenario.spec.split.kind != "in-sample" else ():
        if share := share_seen(times, scenario, scenario.blocks(split)):
            raise InputError(
                f"{where}: it was trained on {share:.0%} of the {split} rows of {scenario.name}, "
                "so its score there would flatter it. Train it on this scenario with "
                "split='train', or score it on other data."
            )
    if isinstance(bundle.policy, OnnxPolicy):
        check_features(bundle.policy.inputs, scenario)
    own, here = bundle.site.plant(bundle.step_minutes), scenario.per_command.plant
    if own == here or bundle.policy.kind == "rule":
        return []
    if own.takes_commands != here.takes_commands:
        fix = (
            "Add the line `control: {}` to the scenario, as wattsweep/Battery-v1 does"
            if own.takes_commands
            else "Train it on wattsweep/Battery-v1, or on this scenario"
        )
        raise InputError(
            f"{where}: of the policy and {scenario.name}, only one has control, so it would see "
            f"and answer other things than it was trained to. {fix}."
        )
    if (own.step_hours, own.has_demand_charge) != (here.step_hours, here.has_demand_charge):
        raise InputError(
            f"{where}: it decides every {bundle.step_minutes} minutes "
            f"{'under' if own.has_demand_charge else 'without'} a demand charge, which is not so "
            f"on {scenario.name}. Train it on this scenario."
        )
    return [f"{label} was made for another battery or grid than that of {scenario.name}."]


def _digest(directory: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, directory.iterdir())):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()[:16]
