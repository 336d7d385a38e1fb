import numpy as np
import pytest

from wattsweep.scoring.statistics import Bootstrap, interval, probability_of_beating

REPEATS = 1000


def simulate(random, weeks, seeds, seed_spread, share=0.7):
    """Savings whose long-run share is `share`: skewed weeks, noisy weeks and lucky seeds."""
    optimal = random.lognormal(1.5, 0.5, weeks)
    by_week = random.normal(0, 0.12, weeks) + random.normal(0, 0.03, (seeds, weeks))
    return optimal, optimal * (share + by_week + random.normal(0, seed_spread, (seeds, 1)))


@pytest.mark.parametrize(
    ("weeks", "seeds", "seed_spread"),
    [(9, 1, 0), (19, 1, 0), (9, 3, 0.02), (19, 3, 0.02), (10, 3, 0.1), (50, 10, 0.05)],
)
def test_the_interval_covers_the_true_share_about_95_times_in_100(weeks, seeds, seed_spread):
    random, covered = np.random.default_rng(1), 0
    for _ in range(REPEATS):
        optimal, savings = simulate(random, weeks, seeds, seed_spread)
        low, high = interval(Bootstrap(optimal, resamples=400).shares(savings))
        covered += low <= 0.7 <= high
    print(f"{weeks} weeks, {seeds} seeds, spread {seed_spread}: {covered / REPEATS:.1%}")
    assert 0.91 <= covered / REPEATS <= 0.995


def test_pairing_finds_a_small_steady_lead_inside_wide_intervals():
    optimal, savings = simulate(np.random.default_rng(0), 10, 1, 0)
    bootstrap = Bootstrap(optimal)
    behind, ahead = bootstrap.shares(savings), bootstrap.shares(savings + 0.01 * optimal)
    assert interval(ahead)[0] < interval(behind)[1]
    assert probability_of_beating(ahead, behind) == 1
    assert probability_of_beating(behind, behind) == 0.5


def test_too_few_weeks_or_nothing_to_save_give_no_interval():
    assert Bootstrap(np.ones(3)).is_informative
    assert not Bootstrap(np.ones(2)).is_informative
    assert not Bootstrap(np.zeros(10)).is_informative


def spiky_weeks(random, weeks):
    """A quarter of the weeks have a spike with a Pareto tail, of which a policy gets any part."""
    calm = random.lognormal(0, 0.4, weeks)
    spike = (random.random(weeks) < 0.25) * np.minimum(3 * random.pareto(1.2, weeks) + 1, 60)
    caught = random.beta(2.4, 1.6, weeks)
    return calm + spike, calm * random.normal(0.75, 0.08, weeks) + spike * caught


def test_the_interval_allows_for_a_few_weeks_earning_much():
    random = np.random.default_rng(2)
    optimal, savings = spiky_weeks(random, 10**6)
    share, covered = savings.sum() / optimal.sum(), {False: 0, True: 0}
    for _ in range(REPEATS):
        optimal, savings = spiky_weeks(random, 52)
        for is_spiky in covered:
            low, high = interval(Bootstrap(optimal, 200, is_spiky=is_spiky).shares(savings[None]))
            covered[is_spiky] += (low <= share <= high) / REPEATS
    print(f"52 spiky weeks: {covered[True]:.1%}, and {covered[False]:.1%} without allowing for it")
    assert covered[False] < 0.86
    assert 0.9 <= covered[True] <= 0.99
