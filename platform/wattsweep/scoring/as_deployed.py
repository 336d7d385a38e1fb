"""Scoring a bundle as it would really run, which is by its own tariff and at its own interval."""

from dataclasses import replace

from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_agents.deployment.training_times import share_seen
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.scenarios.timeline import Timeline
from wattsweep_envs.simulation.dispatch import Dispatch, settled
from wattsweep_envs.simulation.warm_up import edges_of, with_edges_valued
from wattsweep_envs.support.arrays import Blocks

_NEW_TARIFF = "To give it this one: wattsweep set-tariff BUNDLE --scenario FILE --to DIR"


def deployed_dispatch(bundle: Bundle, scenario: Scenario, blocks: Blocks) -> Dispatch:
    """The policy acts on what its bundle believes, and the bill is the scenario's."""
    believed = _believed(bundle, scenario)
    dispatch = bundle.policy.dispatch(believed, blocks)
    if believed.timeline is scenario.timeline:
        return dispatch
    timeline, rows = scenario.timeline, dispatch.rows
    energy = dispatch.import_kw * timeline.buy[rows] - dispatch.export_kw * timeline.sell[rows]
    bill = energy * scenario.plant.step_hours + dispatch.wear
    by_row = replace(dispatch, bill=bill, carried=None, demand=None, fixed=None)
    billed = settled(by_row, timeline, scenario.plant)
    if scenario.has_warm_up(blocks):
        return with_edges_valued(billed, scenario.plant, edges_of(scenario, blocks))
    return billed


def _has_other_tariff(bundle: Bundle, scenario: Scenario) -> bool:
    own, other = (site.tariff.model_dump(mode="json") for site in (bundle.site, scenario.spec))
    return own != other


def _missing_prices(bundle: Bundle, scenario: Scenario) -> list[str]:
    return [name for name in bundle.site.tariff.price_series if name not in scenario.frame]


def deployment_warnings(bundle: Bundle, scenario: Scenario) -> list[str]:
    warnings, plant = [], scenario.per_command.plant
    if missing := _missing_prices(bundle, scenario):
        warnings.append(
            f"the bundle's tariff follows the series {missing[0]!r}, which the scenario lacks, so "
            f"it is scored as if it had the scenario's tariff. {_NEW_TARIFF}"
        )
    elif _has_other_tariff(bundle, scenario):
        warnings.append(
            "the bundle has another tariff than the scenario. It acts on its own, as it would if "
            f"installed, and is billed by the scenario's. {_NEW_TARIFF}"
        )
    if bundle.site.timezone != scenario.spec.timezone:
        warnings.append(
            f"the bundle keeps the clock of {bundle.site.timezone}, but is scored on that of "
            f"{scenario.spec.timezone}. {_NEW_TARIFF}"
        )
    own = bundle.site.plant(bundle.step_minutes)
    if own.takes_commands != plant.takes_commands:
        trained, scored = ("without", "with") if plant.takes_commands else ("with", "without")
        warnings.append(
            f"the policy was made {trained} `control`, and is scored {scored} it. "
            "Train it on this scenario."
        )
    said = ("takes_commands", "mode_bits", "has_negative_prices")
    if own._replace(**{name: getattr(plant, name) for name in said}) != plant:
        warnings.append("the policy was made for another battery, grid or step length.")
    return warnings


def is_in_sample(bundle: Bundle, scenario: Scenario, blocks: Blocks) -> bool | None:
    """Whether it was trained on any of these rows; None if its bundle does not record that."""
    times = bundle.manifest.get("trained", {}).get("times")
    return None if times is None else share_seen(times, scenario, blocks) > 0


def _believed(bundle: Bundle, scenario: Scenario) -> Scenario:
    scenario = scenario.commanded_every(bundle.step_minutes)
    spec, step_minutes = scenario.spec, scenario.timeline.step_minutes
    if _missing_prices(bundle, scenario) or not _has_other_tariff(bundle, scenario):
        return scenario
    spec = spec.model_copy(update={"tariff": bundle.site.tariff})
    timeline = Timeline.from_frame(scenario.frame, spec.tariff, step_minutes, bundle.published)
    return replace(scenario, spec=spec, timeline=timeline)
