"""One agent's trials, and the validation score that its charts are drawn in."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from wattsweep.report.charts import LOWEST_SHARE_SHOWN, MUTED, Trace, axis, literal, rounded, spread
from wattsweep.results.records import Trial
from wattsweep.scoring.selection import chosen_finalists
from wattsweep.sweep.plan import Contender
from wattsweep_envs.support.arrays import Floats

MAX_DOTS = 400


@dataclass(frozen=True)
class Scale:
    """The saving share, or the bill where there is nothing to save."""

    has_share: bool
    currency: str

    @property
    def key(self) -> str:
        return "saving_share" if self.has_share else "bill"

    @property
    def hover_format(self) -> str:
        return ".1%" if self.has_share else ",.2f"

    def curve(self, trial: Trial) -> list[float]:
        return [point.validation[self.key] for point in trial.curve]

    def seed_curves(self, trial: Trial) -> Floats:
        """A row for each seed, or one for their mean where the trial kept no more."""
        if not all(point.by_seed for point in trial.curve):
            return np.array([self.curve(trial)])
        return np.transpose([point.by_seed[self.key] for point in trial.curve])

    def score(self, trial: Trial) -> float:
        return trial.curve[-1].validation[self.key]

    def axis(self, values: Sequence[float]) -> dict[str, Any]:
        if not self.has_share:
            return axis(f"Validation bill, {self.currency}")
        title, middle = "Validation share", float(np.median(values))
        if min(values) < LOWEST_SHARE_SHOWN < middle:
            reach = [LOWEST_SHARE_SHOWN, max(values) + 0.05]
            return axis(f"{title} (the worst are cut off)", tickformat=".0%", range=reach)
        # Scores that barely differ should look it.
        at_least = {"include": [middle - 0.01, middle + 0.01]}
        return axis(title, tickformat=".1~%", autorangeoptions=at_least)


@dataclass(frozen=True, eq=False)
class AgentTrials:
    contender: Contender
    trials: list[Trial]
    scale: Scale
    colour: str

    @cached_property
    def scored(self) -> list[Trial]:
        """The search's trials that ended with a score, in their order."""
        return [
            t for t in self.trials if t.stage == "search" and t.status in ("complete", "pruned")
        ]

    @cached_property
    def ranked(self) -> list[Trial]:
        """Best first. A trial that was pruned is behind all that went further."""
        return sorted(self.scored, key=standing_of)

    @cached_property
    def finalists(self) -> list[Trial]:
        return chosen_finalists(trial for trial in self.trials if trial.stage == "final")

    @cached_property
    def varied(self) -> list[str]:
        """The parameters of which the search tried more than one value."""
        return [
            name
            for name in self.contender.space.dimensions
            if len({trial.point[name] for trial in self.scored if name in trial.point}) > 1
        ]

    def having(self, name: str) -> Self:
        """The trials that set a parameter, which in a conditional space need not be all."""
        return replace(self, trials=[trial for trial in self.scored if name in trial.point])

    @cached_property
    def errors(self) -> Counter[str]:
        return Counter(t.error or "no reason given" for t in self.trials if t.status == "failed")

    @cached_property
    def dotted(self) -> list[Trial]:
        """The trials that get a dot: all, or an even sample from the best to the worst."""
        return spread(self.ranked, MAX_DOTS)

    @property
    def dots_caption(self) -> str:
        count = len(self.scored)
        caption = f"{MAX_DOTS} of {count:,} trials." if count > MAX_DOTS else "A dot is a trial."
        if any(trial.status == "pruned" for trial in self.dotted):
            caption += " Rings were stopped early, with less training."
        return caption

    @property
    def score_axis(self) -> dict[str, Any]:
        return self.scale.axis([self.scale.score(trial) for trial in self.dotted])

    def dots(self, positions: Sequence[float], score_on: str = "y") -> Trace:
        """The scores of `dotted` along one axis, against `positions` along the other."""
        are_pruned = [trial.status == "pruned" for trial in self.dotted]
        return {
            score_on: rounded([self.scale.score(trial) for trial in self.dotted]),
            "x" if score_on == "y" else "y": rounded(positions),
            "text": [literal(trial.id) for trial in self.dotted],
            "mode": "markers",
            "marker": {
                "size": 7 if len(self.dotted) < 100 else 5,
                "opacity": 0.75,
                "color": [MUTED if pruned else self.colour for pruned in are_pruned],
                "symbol": ["circle-open" if pruned else "circle" for pruned in are_pruned],
            },
            "hovertemplate": f"%{{text}}: %{{{score_on}:{self.scale.hover_format}}}<extra></extra>",
        }


def standing_of(trial: Trial) -> tuple[int, float]:
    return -len(trial.curve), trial.validation_bill
