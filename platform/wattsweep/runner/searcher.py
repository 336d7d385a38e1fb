"""A user's Tune `Searcher` as the sampler of one agent's search."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from wattsweep.results.records import Trial
from wattsweep.sweep.space import Dimension, Point, Space
from wattsweep_envs.support.errors import InputError


class TuneSearcher:
    """A Tune `Searcher`. It is given the space, and minimises `validation_bill`.

    One that has a `metric` and a `mode` of its own keeps them, and may name `validation_share`.
    """

    def __init__(self, searcher: Any, space: Space, where: str) -> None:
        self._searcher, self._space, self._where = searcher, space, where
        metric = searcher.metric or "validation_bill"
        mode = searcher.mode or ("max" if metric == "validation_share" else "min")
        self._metric = metric
        config = {name: _domain(dimension) for name, dimension in space.dimensions.items()}
        searcher.set_search_properties(metric, mode, config)
        self._asked: dict[int, tuple[str, dict[str, Any]]] = {}
        self._questions = 0

    def propose(self, number: int, seed: int) -> Point | None:
        if passed_over := self._asked.pop(number, None):
            self._searcher.on_trial_complete(passed_over[0], error=True)
        self._questions += 1
        config = self._searcher.suggest(name := f"{number:05d}_{self._questions}")
        if not isinstance(config, Mapping):  # it waits, or it has finished
            return None
        self._asked[number] = (name, dict(config))
        return self._point_of(config)

    def tell(self, trial: Trial, frozen: FrozenTrial) -> None:
        has_failed = trial.status == "failed"
        result = None if has_failed or not trial.curve else self._result(trial)
        if trial.number not in self._asked:
            if trial.status != "running":
                self._teach(frozen.params, result)
            return
        name, config = self._asked[trial.number]
        if result:
            self._searcher.on_trial_result(name, result | {"config": config})
        if trial.status != "running":
            del self._asked[trial.number]
            last = result and result | {"config": config}
            self._searcher.on_trial_complete(name, result=last, error=has_failed)

    def _teach(self, point: Point, result: dict[str, Any] | None) -> None:
        """Of a trial that it did not propose, if it can learn from those."""
        config = {name: _shown(d, point[name]) for name, d in self._space.dimensions.items()}
        # One that was made with a space of its own may refuse a point of ours.
        with suppress(NotImplementedError, ValueError):
            if result and isinstance(self._metric, str):
                self._searcher.add_evaluated_point(config, result[self._metric])

    def _result(self, trial: Trial) -> dict[str, Any]:
        scores = trial.curve[-1].validation
        result = {f"validation_{name}": value for name, value in scores.items()}
        result["validation_share"] = scores.get("saving_share", 0.0)
        for metric in [self._metric] if isinstance(self._metric, str) else self._metric:
            if metric not in result:
                raise InputError(
                    f"{self._where}: the searcher's metric is {metric!r}, which no trial reports. "
                    f"Leave it out, or choose from: {', '.join(result)}."
                )
        return result | {"training_iteration": len(trial.curve)}

    def _point_of(self, config: Mapping[str, Any]) -> Point:
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in config.items()}
        point, written = self._space.point_of(plain), self._space.params_at({})
        if unknown := plain.keys() - self._space.dimensions.keys() - written.keys():
            raise InputError(
                f"{self._where}: the searcher suggests {min(unknown)}, which is not in params. "
                "Give its range there."
            )
        for name, dimension in self._space.dimensions.items():
            if name in plain and name not in point:
                is_named = dimension.kind == "choice" and plain[name] in dimension.extremes
                point[name] = plain[name] if is_named else dimension.coordinate_of(plain[name])
                if point[name] is None:
                    raise InputError(
                        f"{self._where}: the searcher suggests {name} = {plain[name]!r}, which is "
                        "outside params. Widen params, or leave the space to wattsweep."
                    )
        return point


def _domain(dimension: Dimension) -> Any:
    from ray import tune

    if dimension.kind == "choice":
        return tune.choice([_shown(dimension, choice) for choice in dimension.extremes])
    low, high = dimension.values
    if dimension.kind == "int":
        return tune.randint(low, high + 1)
    return (tune.loguniform if dimension.kind == "log" else tune.uniform)(low, high)


def _shown(dimension: Dimension, coordinate: Any) -> Any:
    """A number as itself, and a list or a mapping as text, which every searcher can take."""
    value = dimension.value_at(coordinate)
    return coordinate if isinstance(value, list | tuple | Mapping) else value
