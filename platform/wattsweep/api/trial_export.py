"""A bundle from any trial's checkpoint. Only those that were scored are in `policies`."""

import math
import tempfile
from contextlib import closing
from pathlib import Path

from wattsweep.results.checkpoints import POLICY, checkpoint_name, unpack
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Trial
from wattsweep.sweep.plan import Contender
from wattsweep_agents.deployment.bundle import Bundle, write_bundle
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate


def write_trial_bundle(folder: SweepFolder, trial: Trial, directory: Path) -> tuple[float, str]:
    """Write the policy of the trial's first seed. Returns its test bill, and the currency."""
    contender = next(c for c in folder.plan.contenders if c.key == trial.contender)
    scenario = folder.plan.scenarios[contender.scenario]
    if trial.test_place is not None:  # it has trained on the usual test blocks
        scenario = scenario.fold(trial.test_place)
    path = folder.checkpoints / checkpoint_name(trial.id)
    failure = f" It failed: {trial.error}" if trial.error else ""
    with tempfile.TemporaryDirectory(dir=directory.parent) as scratch:
        checkpoint = Path(scratch)
        if not (path.exists() and unpack(path.read_bytes(), checkpoint)):
            raise InputError(
                f"{trial.id} has no whole checkpoint at {path}. Pick another.{failure}"
            )
        if (checkpoint / POLICY).is_dir():
            (checkpoint / POLICY).rename(directory)
        else:
            _restore(folder, contender, scenario, trial, checkpoint, directory)
    policy = Bundle.read(directory).policy
    try:
        bill = float(policy.dispatch(scenario, scenario.blocks("test")).bill.sum())
    except FloatingPointError:
        bill = math.nan
    if not math.isfinite(bill):
        raise InputError(f"the policy of {trial.id} gives no numbers. Pick another.{failure}")
    return bill, scenario.spec.tariff.currency


def _restore(
    folder: SweepFolder,
    contender: Contender,
    scenario: Scenario,
    trial: Trial,
    checkpoint: Path,
    directory: Path,
) -> None:
    seed = trial.seeds[0]
    params = validate(contender.agent.Params, trial.params, trial.id)
    trained = {"sweep": folder.name, "trial": trial.id, "seed": seed, "params": trial.params}
    trained["fingerprint"] = scenario.fingerprint
    try:
        with closing(contender.agent(scenario, params, seed)) as agent:
            agent.restore(checkpoint / f"seed-{seed}")
            policy = agent.policy()
            if not isinstance(policy, CausalPolicy):
                raise InputError(f"{trial.id} reads the future, so it cannot run a battery.")
            write_bundle(directory, policy, agent.name, scenario, trained)
    except InputError:
        raise
    except Exception as error:
        if trial.error is None:
            raise
        raise InputError(
            f"{trial.id} failed ({trial.error}), and its checkpoint gives no policy "
            f"({type(error).__name__}: {error}). Pick another."
        ) from None
