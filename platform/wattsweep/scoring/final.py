"""Scoring the test blocks: once, after every choice, from the bundles that `export` hands out."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from wattsweep.results.checkpoints import unpack_policy
from wattsweep.results.folder import SweepFolder
from wattsweep.results.kept import BoardInputs, board_inputs, read_kept
from wattsweep.results.records import Board, Budget, Outcome, ParetoPoint, Scores, Trial
from wattsweep.scoring import selection
from wattsweep.scoring.evaluation import Evaluation
from wattsweep.scoring.peeking import why_not_causal
from wattsweep.scoring.scorer import Scorer
from wattsweep.scoring.unbroken import DAYS_A_YEAR as DAYS_A_YEAR
from wattsweep.sweep.plan import Contender
from wattsweep_agents.deployment.bundle import Bundle, write_bundle
from wattsweep_agents.deployment.training_times import share_seen, training_times
from wattsweep_agents.interface.policy import CausalPolicy, Policy
from wattsweep_agents.interface.registry import BASELINES, CEILING, find_agent, is_built_in
from wattsweep_agents.optimum.optimal import OptimalPolicy
from wattsweep_agents.rule_based.rules import Rule, RulePolicy, SelfConsumption
from wattsweep_envs.scenarios.scenario import Scenario

_SELF_USE = RulePolicy(SelfConsumption, SelfConsumption.Params())


def score_sweep(folder: SweepFolder, trials: list[Trial], say: Callable[[str], None]) -> Scores:
    """Gather the boards that workers have scored, and score here any that they have not."""
    boards = []
    for inputs in board_inputs(folder, trials):
        if (board := read_kept(folder.path / inputs.file, Board)) is None:
            say(f"Scoring the test blocks of {inputs.scored_on}")
            board = score_board(folder, inputs)
        boards.append(board)
    return Scores(finished=time.time(), boards=boards)


def score_board(folder: SweepFolder, inputs: BoardInputs) -> Board:
    trained_on, scored_on, trials = inputs
    scenario = folder.plan.scenarios[scored_on]
    contenders = [c for c in folder.plan.contenders if c.scenario == trained_on]
    is_searched_here = trained_on == scenario.name
    evaluation = Evaluation(scenario, folder.plan.folds_of(trained_on) if is_searched_here else ())
    outcomes, failures = [_baseline(folder, name, evaluation) for name in BASELINES], {}
    for contender in contenders:
        own = [trial for trial in trials if trial.contender == contender.key]
        outcome = _finalist(folder, contender, own, evaluation)
        if isinstance(outcome, Outcome):
            outcomes.append(outcome)
        else:
            failures[contender.label] = outcome
    seen = training_times(folder.plan.scenarios[trained_on])
    has_objectives = is_searched_here and len(folder.plan.spec.objectives) > 1
    return Board(
        scenario=scenario.name,
        trained_on=trained_on,
        currency=scenario.spec.tariff.currency,
        in_sample=scenario.spec.split.kind == "in-sample"
        or share_seen(seen, scenario, scenario.blocks("test")) > 0,
        block_days=scenario.spec.split.block_days,
        by_month=scenario.block_name == "month",
        installed=scenario.operation.is_lagged,
        rotations=list(evaluation.places),
        runs_on=True,
        fingerprint=scenario.fingerprint,
        optimal_method=OptimalPolicy().method(scenario, scenario.blocks("test")),
        days_of_data=evaluation.days_of_data,
        days_covered=evaluation.days_covered,
        optimal_saving_per_year=evaluation.optimal_saving_per_year,
        idle_bill_per_year=evaluation.unbroken.idle_bill_per_year,
        outcomes=outcomes,
        failures=failures,
        objectives=folder.plan.measures,
        pareto=_pareto(folder, contenders, trials, scenario) if has_objectives else [],
    )


def budget_of(trials: Sequence[Trial]) -> Budget:
    search = [trial for trial in trials if trial.stage == "search"]
    ends = [trial.curve[-1] for trial in trials if trial.curve]
    return Budget(
        # A shared search may bring its choice to a scenario without having searched there.
        trials=len(search) or len({trial.number for trial in trials}),
        pruned=sum(trial.status == "pruned" for trial in search),
        failed=sum(trial.status == "failed" for trial in trials),
        steps=sum(end.steps for end in ends),
        cpu_seconds=sum(end.cpu_seconds for end in ends),
    )


def _baseline(folder: SweepFolder, name: str, evaluation: Evaluation) -> Outcome:
    agent, scenario = find_agent(name), evaluation.scenario
    policy, key = agent(scenario, agent.Params(), 0).policy(), None
    if isinstance(policy, CausalPolicy):
        key = folder.plan.key(scenario.name, name)
        write_bundle(folder.policies / key, policy, name, scenario, {"sweep": folder.name})
    per_year = (
        evaluation.optimal_saving_per_year
        if name == CEILING
        else evaluation.unbroken.saving_per_year(policy)
    )
    bias = evaluation.block_bias_per_year(policy, per_year) if name == SelfConsumption.name else 0.0
    return evaluation.outcome(
        [policy],
        dict.fromkeys(evaluation.places, policy),
        agent=name,
        kind=name,
        validation_bill=_validation_bill([policy], scenario),
        saving_per_year=per_year,
        block_bias_per_year=bias,
        policy=key,
    )


def _finalist(
    folder: SweepFolder, contender: Contender, trials: list[Trial], evaluation: Evaluation
) -> Outcome | str:
    """The agent's row, or why it has none."""
    scenario, budget = evaluation.scenario, budget_of(trials)
    seeds = selection.chosen_finalists(trial for trial in trials if trial.stage == "final")
    if not seeds:
        return next((trial.error for trial in trials if trial.error), "no trial finished")
    policies, exported = [_policy_of(folder, t) for t in seeds], selection.seed_to_export(seeds)
    policy = policies[exported]
    if reason := _why_not_causal(contender, policy, scenario):
        return reason
    again = [t for t in trials if t.stage != "search" and t.number == seeds[0].number]
    is_rule = issubclass(contender.agent, Rule)
    # Where a fold's training failed, its blocks count as the inverter would then run them.
    by_fold = dict.fromkeys(evaluation.places, policy if is_rule else _SELF_USE)
    for trial in again:
        if trial.test_place in by_fold and trial.status == "complete":
            by_fold[trial.test_place] = _policy_of(folder, trial)
    is_transfer = scenario.name != contender.scenario
    per_year = evaluation.unbroken.saving_per_year(policy)
    return evaluation.outcome(
        policies,
        by_fold,
        agent=contender.label,
        kind=contender.agent_name,
        guided=policy.is_guided,
        params=seeds[0].params,
        budget=budget,
        lost_seeds=sum(trial.status == "failed" for trial in again),
        validation_bill=_validation_bill(policies, scenario)
        if is_transfer
        else selection.mean_validation_bill(seeds),
        saving_per_year=per_year if is_rule else None,
        block_bias_per_year=0.0 if is_rule else evaluation.block_bias_per_year(policy, per_year),
        exported_seed=exported,
        policy=seeds[exported].id,
    )


def _why_not_causal(contender: Contender, policy: CausalPolicy, scenario: Scenario) -> str | None:
    """The built-in agents are held to this by their tests."""
    if is_built_in(contender.agent_name):
        return None
    return why_not_causal(policy, scenario, scenario.blocks("validation"))


def _policy_of(folder: SweepFolder, trial: Trial) -> CausalPolicy:
    return Bundle.read(unpack_policy(folder, trial.id)).policy


def _validation_bill(policies: Sequence[Policy], scenario: Scenario) -> float:
    blocks = scenario.blocks("validation")
    return float(np.mean([policy.dispatch(scenario, blocks).bill.sum() for policy in policies]))


def _pareto(
    folder: SweepFolder, contenders: list[Contender], trials: list[Trial], scenario: Scenario
) -> list[ParetoPoint]:
    labels = {contender.key: contender.label for contender in contenders}
    search = [trial for trial in trials if trial.stage == "search" and trial.contender in labels]
    test = Scorer.of(scenario, "test")
    return [
        ParetoPoint(
            trial=trial.id,
            agent=labels[trial.contender],
            params=trial.params,
            validation=trial.curve[-1].validation,
            test=test.score(_policy_of(folder, trial)),
        )
        for trial in selection.pareto_set(search, folder.plan.measures)
    ]
