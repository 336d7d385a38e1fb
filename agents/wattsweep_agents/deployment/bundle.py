"""The bundle: a folder with `policy.json` and the policy's files, none of them a pickle."""

import json
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np

from wattsweep_agents.deployment.live_inputs import GRID_FLOWS, MEASUREMENTS
from wattsweep_agents.deployment.training_times import training_times
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.interface.registry import find_agent
from wattsweep_agents.onnx_models.policy import OnnxPolicy
from wattsweep_envs.scenarios.scenario import Scenario, Site
from wattsweep_envs.series.common.publication import forecast_name
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.spec import validate

BUNDLE_FORMAT = 3
MANIFEST_FILE = "policy.json"


def write_bundle(
    directory: Path, policy: CausalPolicy, agent: str, scenario: Scenario, trained: dict[str, Any]
) -> None:
    """`trained` records where the policy came from. Its `agent` and `times`, if any, prevail."""
    directory.mkdir(parents=True, exist_ok=True)
    timeline = scenario.timeline
    times = [] if policy.kind == "rule" else training_times(scenario)
    manifest = {
        "format": BUNDLE_FORMAT,
        "kind": policy.kind,
        "agent": trained.get("agent", agent),
        "step_minutes": scenario.observed.step_minutes,
        "history_hours": policy.history_hours,
        "measurements": _measurements(scenario),
        "forecasts": [
            forecast_name(name) for name in (*timeline.forecasts, *timeline.price_forecasts)
        ],
        **policy.write(directory),
        **site_keys(scenario),
        "trained": {"wattsweep": version("wattsweep"), "times": times, **trained},
    }
    write_manifest(directory, manifest)


def write_manifest(directory: Path, manifest: dict[str, Any]) -> None:
    text = json.dumps(manifest, indent=2, ensure_ascii=False)
    (directory / MANIFEST_FILE).write_text(text + "\n", encoding="utf-8")


def site_keys(scenario: Scenario) -> dict[str, Any]:
    """What a bundle knows of where it runs. `usual` has only enough digits to tell a wrong unit."""
    timeline = scenario.timeline
    sizes = {"load": timeline.load_kw + timeline.pv_kw, **timeline.price_series}
    return {
        "site": scenario.spec.site().model_dump(mode="json", exclude_none=True),
        "published": scenario.spec.published,
        "usual": {name: float(f"{np.nanmean(np.abs(v)):.1g}") for name, v in sizes.items()},
    }


def _measurements(scenario: Scenario) -> list[str]:
    """The columns that it was trained on. A meter's flows stood in for load and pv, if no more
    was measured. A battery that only trades has none."""
    timeline, series = scenario.timeline, scenario.spec.series.keys()
    generation = {"pv": timeline.pv_kw, "wind": timeline.wind_kw}
    generated = [name for name, power_kw in generation.items() if np.nanmax(power_kw) > 0]
    if GRID_FLOWS[0] in series and not series & set(MEASUREMENTS):
        return list(GRID_FLOWS[: 1 + len(generated)])
    has_no_load = not series & {"load", GRID_FLOWS[0]} and (
        series & set(generation) or not np.nanmax(timeline.load_kw) > 0
    )
    return generated if has_no_load else ["load", *generated]


@dataclass(frozen=True)
class Bundle:
    policy: CausalPolicy
    site: Site
    step_minutes: int
    manifest: dict[str, Any]

    @property
    def published(self) -> dict[str, str]:
        """The rules of publication that its scenario gave, by series."""
        return dict(self.manifest.get("published", {}))

    @classmethod
    def read(cls, directory: Path) -> Self:
        path = directory / MANIFEST_FILE
        if not path.is_file():
            raise InputError(
                f"{directory} has no {MANIFEST_FILE}. Give a folder that `wattsweep export` wrote."
            )
        try:
            manifest = json.loads(path.read_text(encoding="utf-8-sig"))
            if manifest["format"] > BUNDLE_FORMAT:
                raise InputError(
                    f"{path} is in bundle format {manifest['format']}, and this wattsweep reads "
                    f"up to format {BUNDLE_FORMAT}. Upgrade wattsweep."
                )
            policy = _policy_type(manifest).read(directory, manifest)
            site = validate(Site, manifest["site"], path, key="site")
            return cls(policy, site, int(manifest["step_minutes"]), manifest)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OSError) as error:
            raise InputError(
                f"the bundle {directory} is damaged ({type(error).__name__}: {error}). "
                "Export the policy again."
            ) from None


def _policy_type(manifest: dict[str, Any]) -> type[CausalPolicy]:
    if manifest["kind"] == OnnxPolicy.kind:
        return OnnxPolicy
    if manifest["kind"] == "assisted":
        from wattsweep_agents.residual.policy import ResidualPolicy  # brings in the planners

        return ResidualPolicy
    policy_type = find_agent(manifest["agent"]).policy_type
    if policy_type is None or policy_type.kind != manifest["kind"]:
        raise ValueError(f"{manifest['agent']} has no policy of kind {manifest['kind']!r}")
    return policy_type
