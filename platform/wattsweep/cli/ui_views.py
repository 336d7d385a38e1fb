"""The pages of MLflow's UI that `ui` links to."""

import re

from wattsweep.results.attribution import Attribution
from wattsweep.results.folder import SweepFolder
from wattsweep.runner.run_params import searched_columns
from wattsweep.scoring.study import REPORTING, TUNING
from wattsweep_envs.support.errors import InputError, suggest
from wattsweep_mlflow.experiments import RunsView

_SHARE = "validation/saving_share"
_TEST_SHARE = ("test/saving_share", "test/saving_share_low", "test/saving_share_high")


def views_of(folder: SweepFolder, scenario: str | None, agent: str | None) -> dict[str, RunsView]:
    """Without a `scenario`, a study shows its overall leaderboard.

    Its trials are then those of its shared search, or else those of its first scenario.
    """
    names = list(folder.manifest.scenarios)
    if scenario is not None and scenario not in names:
        hint = suggest(scenario, names)
        raise InputError(f"{folder.name} has no scenario named {scenario!r}. {hint}")
    shown = scenario or folder.manifest.spec.scenarios[0]["name"]
    is_shared = scenario is None and folder.plan.is_shared
    contenders = [c for c in folder.plan.contenders if is_shared or c.scenario == shown]
    if agent is not None and agent not in (labels := [c.label for c in contenders]):
        raise InputError(
            f"{folder.name} searched no {agent!r} on {shown}. {suggest(agent, labels)}"
        )

    where, order = _tag_is("scenario", shown), f"metrics.`{_SHARE}`"
    columns = _metrics(_SHARE, *_TEST_SHARE, "test/saving_per_year", "budget/trials")
    columns += [*_metrics("budget/cpu_seconds"), "attributes.`Models`"]
    if Attribution.of(folder).experiment is not None:
        # Other sweeps of a shared experiment show too, if they ran on the same data.
        same_data = _tag_is("data_hash", folder.manifest.scenarios[shown].fingerprint["data"])
        where = f"{where} and {same_data}" if len(names) > 1 else same_data
        columns = ["tags.`sweep`", "attributes.`User`", *columns]
    leaderboard = RunsView(f"tags.level = 'agent' and {where}", order, columns)
    if scenario is None and len(folder.manifest.spec.scenarios) > 1 and folder.is_finished:
        leaderboard = _overall(folder)

    search = f"tags.stage = 'search' and {where}"
    if is_shared:
        search = f"tags.level = 'shared trial' and {_tag_is('sweep', folder.name)}"
    search += "" if agent is None else f" and {_tag_is('agent', agent)}"
    searched = searched_columns(c for c in contenders if agent in (None, c.label))
    columns = [order, *(f"params.`{name}`" for name in searched)]
    return {
        "leaderboard": leaderboard,
        "curves": RunsView(f"{search} and tags.status != 'pruned'", order, [order], [_SHARE]),
        "trials": RunsView(f"{search} and tags.status != 'pruned'", order, columns),
        "pruned": RunsView(f"{search} and tags.status = 'pruned'", order, columns),
    }


def _overall(folder: SweepFolder) -> RunsView:
    groups = {record.group for record in folder.manifest.scenarios.values()}
    columns = _metrics("rank", _SHARE, *_TEST_SHARE)
    columns += _metrics(*(f"{g}/saving_share" for g in (REPORTING, TUNING) if g in groups))
    columns += _metrics("test/iqm_share", "test/worst_share", "test/wins", "test/scenarios")
    search = f"tags.level = 'overall' and {_tag_is('sweep', folder.name)}"
    return RunsView(search, "metrics.`rank`", columns, is_lowest_best=True)


def _metrics(*names: str) -> list[str]:
    return [f"metrics.`{name}`" for name in names]


def _tag_is(tag: str, value: str) -> str:
    """MLflow's filters cannot escape a quote, so such a character becomes a wildcard."""
    pattern = re.sub(r"""['"`\\]""", "_", value)
    return f"tags.{tag} {'=' if pattern == value else 'LIKE'} '{pattern}'"
