"""Shares of the best possible saving, and a paired bootstrap of them over blocks and seeds."""

import math

import numpy as np

from wattsweep_envs.support.arrays import Floats

NEGLIGIBLE_SAVING = 0.005
"""Under half a cent, a share of the optimal saving would be a ratio of rounding errors."""
CONFIDENCE = 0.95
RESAMPLES = 10_000
MIN_WEEKS = 3
"""With fewer test weeks, resampling them says nothing about other weeks."""


def saving_share(saving: float, optimal_saving: float) -> float | None:
    return saving / optimal_saving if optimal_saving > NEGLIGIBLE_SAVING else None


class Bootstrap:
    """Resamples of the test weeks, the same for every agent, which is what pairs them.

    A plain bootstrap is too sure of itself on ten weeks and three seeds. Each resample's
    departure from the estimate is therefore stretched, for weeks and for seeds apart, by what
    turns a normal interval into Student's: √(n / (n − 1)) × t(n − 1) / z.

    The resampling is the percentile bootstrap of Efron and Tibshirani (1993).

    Where prices spike, a few weeks settle the share, and so seem to agree with it. With `is_spiky`,
    each week's departure is taken from the share of the other weeks (MacKinnon and White, 1985),
    and t has the degrees of freedom of the weeks that matter (Satterthwaite, 1946).
    """

    def __init__(
        self, optimal_savings: Floats, resamples: int = RESAMPLES, *, is_spiky: bool = False
    ) -> None:
        self._is_spiky = is_spiky
        self._random = np.random.default_rng(0)
        self._optimal = optimal_savings
        self._weights = self._counts(len(optimal_savings), resamples)

    @property
    def is_informative(self) -> bool:
        return len(self._optimal) >= MIN_WEEKS and float(self._optimal.sum()) > NEGLIGIBLE_SAVING

    def shares(self, savings: Floats) -> Floats:
        """Plausible saving shares, from an agent's savings by seed (rows) and week (columns)."""
        return self.around(savings.mean(axis=0), savings.sum(axis=1) / self._optimal.sum())

    def around(self, weekly: Floats, by_seed: Floats) -> Floats:
        """The same, from its mean saving in each week and its share on each seed."""
        seeds, weeks, share = len(by_seed), len(weekly), by_seed.mean()
        # A resample of weeks with nothing to save has no share, and stays at the estimate.
        optimal = self._weights @ self._optimal
        departures = weekly - weekly.sum() / self._optimal.sum() * self._optimal
        stretch = _stretch(weeks)
        if self._is_spiky:
            parts = self._optimal / self._optimal.sum()
            departures = departures / np.maximum(1 - parts, 1 / weeks)
            departures -= departures.sum() * parts
            freedom = float(1 + (parts @ parts) ** 2 / (parts**4).sum())
            stretch = _stretch(weeks, min(freedom, weeks - 1))
        missed = self._weights @ departures
        from_weeks = missed / np.where(optimal > NEGLIGIBLE_SAVING, optimal, np.inf)
        from_seeds = self._counts(seeds, len(optimal)) @ by_seed / seeds - share
        return np.asarray(share + stretch * from_weeks + _stretch(seeds) * from_seeds)

    def totals(self) -> Floats:
        """What the optimum saves in each resample, over what it saves in the weeks themselves."""
        ratios = np.maximum(self._weights @ self._optimal / self._optimal.sum(), 0.0)
        return np.asarray(ratios ** _stretch(len(self._optimal)))

    def normals(self) -> Floats:
        """A standard normal number for each resample."""
        return self._random.standard_normal(len(self._weights))

    def _counts(self, size: int, resamples: int) -> Floats:
        return self._random.multinomial(size, np.full(size, 1 / size), resamples).astype(float)


def _stretch(size: int, freedom: float | None = None) -> float:
    if size < 2:
        return 0.0
    from scipy.special import ndtri, stdtrit  # scipy.stats takes several times as long to import

    tail = (1 + CONFIDENCE) / 2
    return float(math.sqrt(size / (size - 1)) * stdtrit(freedom or size - 1, tail) / ndtri(tail))


def central(draws: Floats) -> tuple[float, float]:
    low, high = np.quantile(draws, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(low), float(high)


def interval(shares: Floats) -> tuple[float, float]:
    low, high = central(shares)
    # Stretching can pass the ceiling, which no true share does.
    return low, float(min(high, max(1.0, np.median(shares))))


def probability_of_beating(shares: Floats, other: Floats) -> float:
    """How often one agent's resample is the better. A tie counts half."""
    lead = np.round(shares - other, 9)
    return float(np.mean(lead > 0) + np.mean(lead == 0) / 2)


def is_clear(probability: float) -> bool:
    """Whether the interval of the difference excludes zero, on the winning side."""
    return probability >= (1 + CONFIDENCE) / 2
