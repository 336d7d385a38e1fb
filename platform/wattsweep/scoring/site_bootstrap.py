"""A bootstrap of a share over many scenarios, which resamples sites, blocks and seeds.

The scenarios of one site are resampled together. The spread between sites already holds the luck
of each site's own blocks and seeds, so resampling those again in full would count it twice. Blocks
and seeds therefore add only the variance that sites have in common, as when one cloudy week falls
on all of them. This is two-way clustering, as in Cameron, Gelbach and Miller (2011).
"""

import math
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from wattsweep.scoring.statistics import RESAMPLES
from wattsweep_envs.support.arrays import Floats

_ROUNDING_VARIANCE = 1e-24


@dataclass(frozen=True, eq=False)
class Score:
    """One agent's share on one scenario, or a weighted sum of several agents' shares there."""

    site: str
    share: float
    residuals: Mapping[str, Floats]
    """What each block, and each seed, adds to the share beyond an average one.

    Residuals of the same name and length are resampled together, in all scenarios and agents.
    """


def weighted_sum(terms: Iterable[tuple[float, Score]]) -> Score:
    """Of scores on one scenario. With weights of 1 and -1, it is a paired difference."""
    share, residuals = 0.0, dict[str, Floats]()
    for weight, score in terms:
        share += weight * score.share
        for name, values in score.residuals.items():
            residuals[name] = residuals.get(name, 0) + weight * values
    return Score(score.site, share, residuals)


def site_weights(sites: Sequence[str]) -> Floats:
    """A weight for each scenario, so that every site counts once however many scenarios it has."""
    counts = Counter(sites)
    return np.array([1 / (len(counts) * counts[site]) for site in sites])


class Resampled(NamedTuple):
    estimate: float
    draws: Floats
    """Plausible values on other sites of the same kind, on other blocks and with other seeds."""


class _Source(NamedTuple):
    """How far each resample of the sites, of the blocks or of the seeds moves an estimate."""

    departures: Floats
    size: int


class SiteBootstrap:
    def __init__(self, scores: Sequence[Score], resamples: int = RESAMPLES) -> None:
        sites = [score.site for score in scores]
        names, self._site_of = np.unique(sites, return_inverse=True)
        self._scores, self._resamples, self.sites = scores, resamples, len(names)
        self._shares = np.array([score.share for score in scores])
        self._weights = site_weights(sites)
        self._site_counts = _counts("sites", self.sites, resamples)

    def mean(self) -> Resampled:
        by_site = np.bincount(self._site_of, self._weights * self._shares)
        return self._around(float(by_site.sum()), self._site_counts @ by_site)

    def interquartile_mean(self) -> Resampled:
        """The mean of the middle half of the scenarios, by weight."""
        order = np.argsort(self._shares)

        def of(weights: Floats) -> Floats:
            reached = np.cumsum(weights, axis=-1).clip(0.25, 0.75)
            return np.asarray(2 * np.diff(reached, prepend=0.25) @ self._shares[order])

        weights = self._weights[order]
        resampled = self._site_counts[:, self._site_of[order]] * weights
        return self._around(float(of(weights)), of(resampled))

    def _around(self, estimate: float, on_resampled_sites: Floats) -> Resampled:
        """A plain bootstrap of a few sites is far too sure of itself, so it gets Student's tails.

        Each source lends its degrees of freedom in proportion to its variance. Satterthwaite's
        rule, which squares the proportions, covered the truth too seldom on two to four sites.
        """
        sources = list(self._blocks_and_seeds)
        if self.sites > 1:
            unbiased = math.sqrt(self.sites / (self.sites - 1))
            sources.append(_Source(unbiased * (on_resampled_sites - estimate), self.sites))
        variances = np.array([source.departures.var() for source in sources])
        if variances.sum() < _ROUNDING_VARIANCE:
            return Resampled(estimate, np.full(self._resamples, estimate))
        freedom = variances.sum() / np.sum(variances / [source.size - 1 for source in sources])
        tails = np.sqrt(freedom / np.random.default_rng(0).chisquare(freedom, self._resamples))
        return Resampled(estimate, estimate + tails * sum(source.departures for source in sources))

    @cached_property
    def _blocks_and_seeds(self) -> list[_Source]:
        by_site: dict[tuple[str, int], dict[str, Floats]] = defaultdict(dict)
        for score, weight in zip(self._scores, self._weights, strict=True):
            for name, values in score.residuals.items():
                sites = by_site[name, len(values)]
                sites[score.site] = sites.get(score.site, 0) + weight * values
        sources = []
        for (name, size), sites in sorted(by_site.items()):
            residuals = np.array(list(sites.values()))
            joint = residuals.sum(axis=0)
            common = total = np.sum(joint**2)
            if self.sites > 1:
                common = (total - np.sum(residuals**2)) * self.sites / (self.sites - 1)
            if size > 1 and common > _ROUNDING_VARIANCE:
                scale = math.sqrt(common / total * size / (size - 1))
                sources.append(_Source(_counts(name, size, self._resamples) @ joint * scale, size))
        return sources


@lru_cache(maxsize=64)
def _counts(name: str, size: int, resamples: int) -> Floats:
    """How often each of `size` things is drawn in each resample: the same whenever it is asked."""
    random = np.random.default_rng([zlib.crc32(name.encode()), size])
    return random.multinomial(size, np.full(size, 1 / size), resamples).astype(float)
