import numpy as np
import pytest

from wattsweep.scoring.site_bootstrap import Score, SiteBootstrap, weighted_sum
from wattsweep.scoring.statistics import interval

REPEATS = 800
SHARE = 0.7


def simulate(random, sites, site_spread, weather_spread, seed_spread, each=3, weeks=10, seeds=3):
    """Scores whose mean over all sites is `SHARE`.

    A site's scenarios share its level and its weeks' luck, and all sites share the weather.
    """
    optimal = random.lognormal(0, 0.4, weeks) * random.lognormal(1, 0.3, (sites, 1, 1, weeks))
    shares = (
        SHARE
        + random.normal(0, site_spread, (sites, 1, 1, 1))
        + random.normal(0, site_spread / 3, (sites, each, 1, 1))
        + random.normal(0, weather_spread, weeks)
        + random.normal(0, 0.1, (sites, 1, 1, weeks))
        + random.normal(0, seed_spread, (sites, each, seeds, 1))
        + random.normal(0, 0.03, (sites, each, seeds, weeks))
    )
    weights = optimal / optimal.sum(axis=3, keepdims=True)
    by_seed = (shares * weights).sum(axis=3)
    means = by_seed.mean(axis=2, keepdims=True)
    of_weeks, of_seeds = (shares.mean(axis=2) - means) * weights[:, 0], (by_seed - means) / seeds
    return [
        Score(str(at[0]), means[at][0], {"week": of_weeks[at], "seed": of_seeds[at]})
        for at in np.ndindex(sites, each)
    ]


@pytest.mark.parametrize(
    ("sites", "site_spread", "weather_spread", "seed_spread"),
    [
        (4, 0.1, 0.05, 0.02),
        pytest.param(4, 0.03, 0.12, 0.02, marks=pytest.mark.cluster),
        pytest.param(4, 0, 0, 0.1, marks=pytest.mark.cluster),
        (8, 0.1, 0.05, 0.02),
        pytest.param(8, 0.03, 0.12, 0.02, marks=pytest.mark.cluster),
        pytest.param(24, 0.1, 0.05, 0.02, marks=pytest.mark.cluster),
    ],
)
def test_the_overall_interval_covers_the_truth(sites, site_spread, weather_spread, seed_spread):
    random, covered = np.random.default_rng(1), []
    for _ in range(REPEATS):
        scores = simulate(random, sites, site_spread, weather_spread, seed_spread)
        bootstrap = SiteBootstrap(scores, resamples=1000)
        ends = [interval(each.draws) for each in (bootstrap.mean(), bootstrap.interquartile_mean())]
        covered.append([low <= SHARE <= high for low, high in ends])
    of_mean, of_iqm = np.mean(covered, axis=0)
    print(f"mean {of_mean:.1%}, interquartile mean {of_iqm:.1%}")
    assert 0.93 <= of_mean <= 0.98
    assert 0.93 <= of_iqm <= 0.98


def test_copies_of_a_sites_scenarios_change_nothing():
    scores = simulate(np.random.default_rng(0), 4, 0.1, 0.05, 0.02, each=1)
    once, copied = SiteBootstrap(scores).mean(), SiteBootstrap(scores + scores[:1] * 9).mean()
    assert copied.estimate == pytest.approx(once.estimate)
    assert copied.draws == pytest.approx(once.draws)


def test_the_interquartile_mean_ignores_the_outer_quarters():
    shares = [-40, 0.1, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
    scores = [Score(str(share), share, {}) for share in shares]
    assert SiteBootstrap(scores).interquartile_mean().estimate == pytest.approx(0.65)


def test_pairing_finds_a_steady_lead_among_sites_that_differ_widely():
    behind = simulate(np.random.default_rng(0), 4, 0.2, 0.1, 0)
    ahead = [Score(score.site, score.share + 0.01, score.residuals) for score in behind]
    leads = [weighted_sum([(1, a), (-1, b)]) for a, b in zip(ahead, behind, strict=True)]
    assert np.ptp(interval(SiteBootstrap(behind).mean().draws)) > 0.2
    assert SiteBootstrap(leads).mean().draws == pytest.approx(0.01)
