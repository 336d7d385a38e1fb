"""Finding the experiment that a name stands for, and the views that are saved on it."""

import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

_PIXELS_A_LETTER = 5.5
"""Of a column's whole name, whose header leaves out the first word."""


def find_experiment(client: "MlflowClient", name: str) -> "tuple[str, Experiment | None]":
    """The name to log under, and its experiment if that exists.

    A deleted experiment keeps its name, and may hold others' runs, so `NAME (2)` takes its place.
    """
    for number in itertools.count(1):
        candidate = name if number == 1 else f"{name} ({number})"
        experiment = client.get_experiment_by_name(candidate)
        if experiment is None or experiment.lifecycle_stage == "active":
            break
    return candidate, experiment


def open_experiment(client: "MlflowClient", name: str, artifact_root: str | None) -> "Experiment":
    from mlflow.exceptions import MlflowException

    name, experiment = find_experiment(client, name)
    if experiment is not None:
        return experiment
    try:
        # Without this tag the UI opens on its pages for language models.
        tags = {"mlflow.experimentKind": "custom_model_development"}
        return client.get_experiment(client.create_experiment(name, artifact_root, tags))
    except MlflowException:
        if (made_by_another := client.get_experiment_by_name(name)) is None:
            raise
        return made_by_another


@dataclass(frozen=True)
class RunsView:
    """A state of the UI's page of runs. Columns are named as in a search: metrics.`bill`."""

    search: str
    best_first_by: str
    columns: Sequence[str] = ()
    curves: Sequence[str] = ()
    """Metrics to draw as lines. With any, the page opens on its charts."""
    is_lowest_best: bool = False

    def save(self, client: "MlflowClient", experiment_id: str, key: str) -> str:
        """Store it as the UI's Share button would, and return the query that opens it."""
        state: dict[str, Any] = {
            "searchFilter": self.search,
            "orderByKey": self.best_first_by,
            "orderByAsc": self.is_lowest_best,
            "selectedColumns": list(self.columns),
            "columnOrder": list(self.columns),
            # By default a header is cut off before the word that tells it from its neighbour's.
            "columnWidths": {name: round(_PIXELS_A_LETTER * len(name)) for name in self.columns},
        }
        if self.curves:
            state |= self._charts()
        client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{key}", json.dumps(state))
        return f"viewStateShareKey={key}" + "&compareRunsMode=CHART" * bool(self.curves)

    def _charts(self) -> dict[str, Any]:
        section = {"uuid": "curves", "name": "Learning curves", "display": True, "columns": 1}
        line = {"type": "LINE", "metricSectionId": "curves", "xAxisKey": "step", "deleted": False}
        line |= {"scaleType": "linear", "xAxisScaleType": "linear", "lineSmoothness": 0}
        return {
            "runsHiddenMode": "FIRST_20_RUNS",
            "isAccordionReordered": True,
            "compareRunSections": [section | {"isReordered": True, "cardHeight": 400}],
            "compareRunCharts": [line | {"uuid": key, "metricKey": key} for key in self.curves],
        }
