"""The particle filter and particle MCMC, against a linear-Gaussian model whose likelihood is exact."""

import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from mcmckit import dist, targets
from tests.exact import assert_mean, assert_moments

TIMES = np.arange(1.0, 13)
DATA = np.array([0.9, 1.1, 0.2, np.nan, 2.4, 1.9, 3.1, 2.2, 4.0, 4.4, 3.6, 5.1])
SEEN = ~np.isnan(DATA)


def seen(drift, volatility, noise=0.5, **options):
    hidden = targets.BrownianMotion(drift=drift, volatility=volatility)
    return targets.PartlyObserved(hidden, lambda state: dist.Normal(state, noise), TIMES, **options)


def exact_log_likelihood(drift, volatility, noise=0.5):
    times = TIMES[SEEN]
    covariance = volatility**2 * np.minimum.outer(times, times) + noise**2 * np.eye(len(times))
    return stats.multivariate_normal(cov=covariance).logpdf(DATA[SEEN] - np.multiply.outer(drift, times))


@mk.model
def drifting(m, particles=None):
    drift, volatility = m.param("drift", dist.Normal(0, 1)), m.param("volatility", dist.Gamma(6, rate=8))
    m.observe("y", seen(drift, volatility, particles=particles), DATA)


def test_the_estimate_is_unbiased_even_with_few_particles():
    rng, law = np.random.default_rng(0), seen(0.4, 0.7, particles=16)
    errors = np.array([law.log_density(DATA, rng) for _ in range(3000)]) - exact_log_likelihood(0.4, 0.7)
    assert errors.std() > 0.5
    assert_mean(np.exp(errors)[None], 1)


@pytest.mark.parametrize(
    ("sampler", "particles"),
    [
        (None, None),
        pytest.param(None, 12, marks=pytest.mark.slow),
        pytest.param(mk.MetropolisHastings(), None, marks=pytest.mark.slow),
    ],
)
def test_particle_mcmc_matches_the_exact_posterior(sampler, particles):
    grids = np.linspace(-2, 3, 201), np.linspace(0.01, 3, 200)
    log_posterior = np.array([exact_log_likelihood(grids[0], volatility) for volatility in grids[1]]).T
    weights = np.exp(log_posterior) * np.outer(stats.norm.pdf(grids[0]), stats.gamma(6, scale=1 / 8).pdf(grids[1]))
    result = mk.sample(drifting(particles), sampler=sampler, seed=0)
    for name, grid, marginal in zip(result.draws, grids, (weights.sum(axis=1), weights.sum(axis=0)), strict=True):
        mean = np.average(grid, weights=marginal)
        assert_moments(result.draws[name], mean, np.average((grid - mean) ** 2, weights=marginal))
    kept = ~result.sample_stats["accepted"][:, 1:]
    assert kept.any() and not np.diff(result.sample_stats["lp"])[kept].any()
    assert result.posterior_predictive(seed=0)["y"].shape[2:] == DATA.shape


def test_particles_are_tuned_in_a_plain_function_and_a_seed_repeats_the_run():
    def run(noise):
        return mk.sample(lambda drift: seen(drift, 0.7, noise).log_density(DATA), 0.0, draws=10, seed=0, diagnose=False)

    sharp = run(0.1)
    particles = sharp.tuning["particles"]
    assert particles > 3 * run(1.0).tuning["particles"]
    estimates = [seen(0.4, 0.7, 0.1, particles=particles).log_density(DATA, seed) for seed in range(200)]
    assert 0.2 < np.var(estimates) < 3
    np.testing.assert_array_equal(run(0.1).draws["x"], sharp.draws["x"])


@pytest.mark.parametrize("sampler", [mk.Rejection(), mk.MetropolisHastings(mk.proposals.HMC())])
def test_samplers_that_need_the_exact_density_refuse(sampler):
    with pytest.raises(ValueError, match="only estimates it"):
        mk.sample(drifting(), sampler=sampler)


def test_bad_input():
    with pytest.raises(ValueError, match="12 times and 3 observations"):
        seen(0, 1).log_density([1, 2, 3])
    with pytest.raises(ValueError, match="for each state"):
        targets.PartlyObserved(targets.BrownianMotion(), lambda state: dist.Normal(0, 1))
