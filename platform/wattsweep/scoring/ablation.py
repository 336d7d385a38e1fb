"""What an ablation found: each value's share, and the paired difference between any two."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

import numpy as np
from pydantic import BaseModel, computed_field

from wattsweep.results.folder import SweepFolder
from wattsweep.scoring import statistics
from wattsweep.scoring.contrasts import Estimate, ScenarioScores, estimate, with_shares
from wattsweep.scoring.leaderboard import Leaderboard, leaderboards_of, share_draws
from wattsweep.scoring.standing import Range
from wattsweep.sweep.ablation import rows_of
from wattsweep.sweep.spec import SweepSpec

MAX_VALUES_PAIRED = 12
"""With more values, each is compared only with the best."""


class AblatedValue(BaseModel):
    value: str
    rows: list[str]
    """The leaderboards' rows with this value. Its shares are their mean."""
    validation_share: float | None
    share: float
    interval: Range | None


class Difference(BaseModel):
    """The test share of `value` less that of `other`, on the same sites and blocks."""

    value: str
    other: str
    difference: float
    interval: Range | None
    probability: float | None
    """That `value` is the better."""
    is_clear: bool
    """Whether the interval excludes zero."""


class Ablation(BaseModel):
    """One parameter of one entry, over the `scenarios` on which all of its rows have a share."""

    sweep: str
    agent: str
    parameter: str
    scenarios: list[str]
    sites: int
    best: str
    """The value with the highest validation share, on the sites that are not for reporting."""
    values: list[AblatedValue]
    """In the order of their validation shares."""
    differences: list[Difference]
    """For each pair, in that order."""
    failed: list[str] = []
    """Rows that have no policy on any scenario, and so are left out."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def verdict(self) -> str:
        leads = [lead for lead in self.differences if lead.value == self.best]
        if any(lead.interval is None for lead in leads):
            finding = "there are too few test blocks to say how sure that is"
        else:
            groups = {
                "clearly beats": [d.other for d in leads if d.is_clear and d.difference > 0],
                "is clearly beaten by": [d.other for d in leads if d.is_clear and d.difference < 0],
                "cannot be told from": [d.other for d in leads if not d.is_clear],
            }
            said = [f"{verb} {', '.join(names)}" for verb, names in groups.items() if names]
            finding = f"on the test blocks it {'; it '.join(said)}"
        failed = f" Left out, since they failed: {', '.join(self.failed)}." * bool(self.failed)
        return f"{self.best} is the best on validation, and {finding}.{failed}"


def ablations_of(
    folder: SweepFolder, leaderboards: Sequence[Leaderboard] | None = None
) -> list[Ablation]:
    """`leaderboards` are the folder's own, if they are at hand."""
    spec = folder.manifest.spec
    if not any(entry.ablate for entry in spec.agents.values()):
        return []
    return list(_ablations(folder.name, spec, with_shares(leaderboards or leaderboards_of(folder))))


def _ablations(sweep: str, spec: SweepSpec, scored: list[ScenarioScores]) -> Iterator[Ablation]:
    for label, entry in spec.agents.items():
        own = [s for s in scored if s.board.scenario in (entry.scenarios or [s.board.scenario])]
        for parameter in entry.ablate:
            rows = {r.label: r.values for s in own for r in rows_of(label, entry, s.board.scenario)}
            failed = [row for row in rows if not any(row in s.rows for s in own)]
            by_value = _balanced({r: v for r, v in rows.items() if r not in failed}, parameter)
            labels = set(itertools.chain(*by_value.values()))
            common = [s for s in own if labels <= s.rows.keys()]
            if common and len(by_value) > 1:
                values = [_value(value, its_rows, common) for value, its_rows in by_value.items()]
                values.sort(key=lambda value: -(value.validation_share or 0.0))
                yield Ablation(
                    sweep=sweep,
                    agent=label,
                    parameter=parameter,
                    scenarios=[s.board.scenario for s in common],
                    sites=len({s.board.site or s.board.scenario for s in common}),
                    best=values[0].value,
                    values=values,
                    differences=[_difference(*pair, common) for pair in _pairs(values)],
                    failed=failed,
                )


def _balanced(rows: Mapping[str, dict[str, str]], parameter: str) -> dict[str, list[str]]:
    """Each value's rows, at the combinations of other ablated values that all of them have."""
    by_value: dict[str, dict[tuple[str, ...], str]] = defaultdict(dict)
    for label, values in rows.items():
        others = tuple(value for name, value in values.items() if name != parameter)
        by_value[values[parameter]][others] = label
    kept = {
        value: [
            label for others, label in own.items() if all(others in o for o in by_value.values())
        ]
        for value, own in by_value.items()
    }
    return {value: labels for value, labels in kept.items() if labels}


def _value(value: str, rows: list[str], scenarios: list[ScenarioScores]) -> AblatedValue:
    share = _estimate(scenarios, _mean_of(rows))
    # A site counts once, however many scenarios it has. One that is for reporting chooses nothing.
    by_site, tuning = defaultdict(list), [s for s in scenarios if s.board.group != "reporting"]
    for scenario, row in itertools.product(tuning or scenarios, rows):
        if (own := scenario.rows[row].validation_share) is not None:
            by_site[scenario.board.site or scenario.board.scenario].append(own)
    return AblatedValue(
        value=value,
        rows=rows,
        validation_share=fmean(map(fmean, by_site.values())) if by_site else None,
        share=share.mean,
        interval=share.interval,
    )


def _pairs(values: list[AblatedValue]) -> Iterator[tuple[AblatedValue, AblatedValue]]:
    pairs = itertools.combinations(values, 2)
    return pairs if len(values) <= MAX_VALUES_PAIRED else itertools.islice(pairs, len(values) - 1)


def _difference(one: AblatedValue, other: AblatedValue, scored: list[ScenarioScores]) -> Difference:
    lead = _estimate(scored, _mean_of(one.rows) | _mean_of(other.rows, sign=-1))
    chance = lead.probability
    return Difference(
        value=one.value,
        other=other.value,
        difference=lead.mean,
        interval=lead.interval,
        probability=chance,
        is_clear=chance is not None and statistics.is_clear(max(chance, 1 - chance)),
    )


def _estimate(scenarios: list[ScenarioScores], weights: dict[str, float]) -> Estimate:
    """On one scenario it uses the leaderboard's own resamples, so that the two never disagree."""
    found = estimate(scenarios, weights)
    assert found is not None
    if len(scenarios) == 1 and (by_row := share_draws(scenarios[0].board.agents)):
        draws = np.sum([weight * by_row[row] for row, weight in weights.items()], axis=0)
        is_share = min(weights.values()) > 0
        found.interval = statistics.interval(draws) if is_share else statistics.central(draws)
        found.probability = statistics.probability_of_beating(draws, np.zeros_like(draws))
    return found


def _mean_of(rows: list[str], sign: int = 1) -> dict[str, float]:
    return dict.fromkeys(rows, sign / len(rows))
