"""An agent that a test can halt at a chosen point, and that notes each round that it trains.

It meets the test in the folder `PROBE_DIR`; `cluster.probe` is the test's side.
"""

import json
import os
import time
import traceback
from contextlib import suppress
from pathlib import Path

import numpy as np

from wattsweep_agents.rule_based.rules import Rule, RulePolicy
from wattsweep_envs.support.spec import Spec
from wattsweep_envs.views.features import feature_column


class ProbeParams(Spec):
    gain: float = 0.5
    mishap: str = "none"


class Probe(Rule[ProbeParams]):
    """Covers a share of the net load, which creeps up to `gain`: a lost round shows in the bill."""

    name = "probe"
    Params = ProbeParams
    rounds = 4
    is_stochastic = True

    def __init__(self, scenario, params, seed):
        super().__init__(scenario, params, seed)
        self.learnt = 0.0

    def train(self, until=1.0):
        self.steps += 1
        who = {"gain": self.params.gain, "seed": self.seed, "round": self.steps}
        who["site"] = self.scenario.name
        _pass_gate(f"round-{self.steps}", who)
        _pass_gate(f"seed-{self.seed}", who)
        if self.steps == 2 and self.params.mishap == "raise":
            raise RuntimeError("the probe was told to fail")
        if self.params.mishap == "die":
            os._exit(1)
        pace = np.random.default_rng([self.seed, self.steps]).uniform(0.2, 0.4)
        self.learnt += pace * (self.params.gain - self.learnt)
        with Path(os.environ["PROBE_DIR"], "rounds.jsonl").open("a") as ledger:
            ledger.write(_signed(who) + "\n")
        return {}

    def policy(self):
        return RulePolicy(type(self), ProbeParams(gain=self.learnt))

    def save(self, directory):
        (directory / "state.json").write_text(json.dumps([self.learnt, self.steps]))

    def restore(self, directory):
        self.learnt, self.steps = json.loads((directory / "state.json").read_text())

    @staticmethod
    def controller(params, timeline, plant):
        if any(frame.f_code.co_name == "score_board" for frame, _ in traceback.walk_stack(None)):
            _pass_gate("scoring", {})
        request_kw = params.gain * feature_column("balancing_power", timeline, plant)
        return lambda rows, soc: request_kw[rows]


def _signed(who):
    return json.dumps({**who, "pid": os.getpid(), "node": os.environ.get("PROBE_NODE")})


def _pass_gate(name, who):
    """A gate is shut while its folder exists. Each ticket in there lets one caller through."""
    gate = Path(os.environ["PROBE_DIR"], name)
    with suppress(FileNotFoundError):
        while not _take_ticket(gate):
            if not (mark := gate / f"held-{os.getpid()}").exists():
                draft = gate / f"draft-{os.getpid()}"
                draft.write_text(_signed(who))
                draft.rename(mark)
            time.sleep(0.05)


def _take_ticket(gate):
    for name in os.listdir(gate):  # noqa: PTH208 (it must raise once the folder is gone)
        if name.startswith("ticket-"):
            with suppress(FileNotFoundError):
                (gate / name).unlink()
                return True
    return False
