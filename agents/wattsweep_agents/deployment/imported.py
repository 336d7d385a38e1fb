"""The agent behind a sweep's `policy:` entry, whose training was done elsewhere."""

from pathlib import Path

from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.policy import Policy
from wattsweep_agents.interface.registry import IMPORTED
from wattsweep_envs.support.spec import Spec


class ImportedParams(Spec):
    bundle_digest: str = ""
    """Names the sweep's copy of the bundle."""


class Imported(Agent[ImportedParams]):
    """A policy that was trained elsewhere. It is restored from its bundle, and learns nothing."""

    name = IMPORTED
    Params = ImportedParams

    def policy(self) -> Policy:
        return self._bundle.policy

    def save(self, directory: Path) -> None:
        for name, content in self._files.items():
            (directory / name).write_bytes(content)

    def restore(self, directory: Path) -> None:
        self._bundle = Bundle.read(directory)
        self._files = {path.name: path.read_bytes() for path in directory.iterdir()}
        trained = self._bundle.manifest.get("trained", {})
        self.origin = {
            "agent": self._bundle.manifest["agent"],
            "times": trained.get("times"),
            "origin": {key: value for key, value in trained.items() if key != "times"},
        }
