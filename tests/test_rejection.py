"""Rejection sampling gives exact draws, or says why it can't."""

import math
import re

import numpy as np
import pytest
from scipy import special, stats

import mcmckit as mk
from mcmckit import Rejection, targets
from mcmckit.density.external import External
from mcmckit.errors import DensityError

LEAST_P = 1e-4  # For about 60 tests of fit, so that all pass by chance 99 times in 100.
BETA = stats.beta(2.5, 4)


def run(target, proposal=None, log_bound=None, *, draws=2000, **options):
    sampler = Rejection(proposal, log_bound)
    return mk.sample(target, sampler=sampler, draws=draws, seed=1, compile=False, diagnose=False, **options)


def batched(log_density, start, bounds=None):
    return mk.Target(log_density, start, bounds=bounds, vectorized=True)


def assert_follows(draws, cdf):
    assert stats.kstest(np.ravel(draws), cdf).pvalue > LEAST_P


def assert_evidence(result, exact):
    assert abs(result.log_evidence.value - exact) < 4.5 * result.log_evidence.error + 1e-9
    assert result.log_evidence.error < 0.02


def assert_acceptance(result, exact):
    assert abs(result.acceptance_rate - exact) < 4.5 * exact * math.sqrt((1 - exact) / result.draws["x"].size)


def refusal(result):
    assert not result.report.converged
    assert result.log_evidence is None
    return " ".join(result.report.problems)


def ramp(x):
    return np.log((1 + x) / 4) if 0 <= x <= 2 else -np.inf


@pytest.mark.parametrize("log_bound", [None, math.log(1.5)])
@pytest.mark.parametrize("bounds", [None, (0, 2)])
def test_the_textbook_ramp(bounds, log_bound):
    result = run(mk.Target(ramp, 1.0, bounds=bounds), stats.uniform(0, 2), log_bound)
    x = result.draws["x"]
    assert 1.5 <= math.exp(result.tuning["log_bound"]) < 1.501
    assert abs(x.mean() - 7 / 6) < 4.5 * stats.sem(x, axis=None)
    assert_follows(x, lambda x: x / 4 + x**2 / 8)
    assert_acceptance(result, 2 / 3)
    assert_evidence(result, 0)


@pytest.mark.parametrize("log_bound", [None, math.log(2.0581)])
def test_the_textbook_beta(log_bound):
    result = run(batched(BETA.logpdf, 0.5), stats.uniform(), log_bound)
    assert math.exp(result.tuning["log_bound"]) == pytest.approx(2.0581, abs=5e-4)
    assert_follows(result.draws["x"], BETA.cdf)
    assert_acceptance(result, 0.4859)
    assert result.report.converged


def test_surplus_candidates_count_as_accepted():
    assert run(batched(BETA.logpdf, 0.5), stats.uniform(), draws=1).acceptance_rate > 0.25


def test_a_shorter_run_is_the_beginning_of_a_longer_one():
    short, long = (run(targets.TwoWells(), stats.norm(0, 5), draws=draws).draws["x"] for draws in (30, 1500))
    assert np.array_equal(short, long[:, :30])
    assert np.unique(long).size == long.size


@pytest.mark.parametrize(
    ("law", "start", "bounds"),
    [
        (stats.norm(0, 1e-20), 0, None),
        (stats.norm(0, 1e20), 0, None),
        (stats.cauchy(3, 2), 0, None),
        (stats.t(0.5), 0, None),
        (stats.uniform(100, 1), 100.5, None),
        (stats.expon(), 1, None),
        (stats.laplace(), 1, None),
        (stats.beta(0.5, 0.5), 0.5, (0, 1)),
        (stats.gamma(0.3), 1, (0, None)),
    ],
)
def test_an_envelope_in_one_dimension(law, start, bounds):
    result = run(batched(lambda x: law.logpdf(x) + 7, start, bounds))
    assert_follows(result.draws["x"], law.cdf)
    assert_evidence(result, 7)
    assert result.acceptance_rate > 0.3


@pytest.mark.parametrize(
    ("target", "proposal"),
    [
        (targets.TwoWells(), None),
        (targets.NormalMixture([1, 3], [[-6, 0], [5, 5]], [0.5, 2]), None),
        (targets.Banana(), None),
        (targets.Funnel(2), None),
        (targets.StudentT(3), None),
        (targets.IllConditionedNormal(3), None),
        (targets.Normal(np.zeros(3), [1e-40, 1, 1e40]), None),
        (targets.CorrelatedNormal(), stats.multivariate_t(np.zeros(2), df=4)),
        (targets.CorrelatedNormal(3, 0.5), stats.norm(0, 1.6)),
        (targets.Normal([0, 5], [1, 4]), [stats.cauchy(), stats.Normal(mu=5, sigma=3)]),
    ],
)
def test_draws_match_exact_ones(target, proposal):
    result = run(target, proposal)
    ours, exact = result.draws["x"].reshape(-1, *target.mean.shape), target.draw(20_000, seed=2)
    for a, b in zip(*(np.c_[x, target.log_density(x)].T for x in (ours, exact)), strict=True):
        assert stats.ks_2samp(a, b).pvalue > LEAST_P
    assert_evidence(result, target.log_normalizer)
    assert result.acceptance_rate > 0.01


@pytest.mark.parametrize("proposal", [None, stats.dirichlet([1, 1, 1])])
def test_a_simplex(proposal):
    result = run(batched(lambda x: np.log(x) @ [1, 2, 4], [0.2, 0.3, 0.5], mk.Simplex()), proposal)
    assert_follows(result.draws["x"][..., 0], stats.beta(2, 8).cdf)
    assert_evidence(result, special.gammaln([2, 3, 5]).sum() - special.gammaln(10))


def test_a_peak_in_a_corner_of_the_support():
    result = run(batched(lambda x: np.where((np.abs(x) < 1).all(1), x.sum(1), -np.inf), [0, 0]), stats.uniform(-1, 2))
    assert 0 <= result.tuning["log_bound"] - (2 + math.log(4)) < 1e-3


def test_a_proposal_that_is_the_target_accepts_everything():
    assert run(batched(lambda x: -(x**2) / 2, 0), stats.norm(), math.log(2 * math.pi) / 2).acceptance_rate == 1


def test_a_discrete_proposal():
    law = stats.binom(10, 0.3)
    result = run(batched(law.logpmf, 3), stats.poisson(3))
    counts = np.bincount(np.minimum(result.draws["x"].ravel(), 7).astype(int))
    assert stats.chisquare(counts, counts.sum() * np.r_[law.pmf(range(7)), law.sf(6)]).pvalue > LEAST_P
    assert "never reaches" in refusal(run(batched(law.logpmf, 3), stats.randint(0, 5)))


def test_extras_follow_their_draws():
    result = run(mk.Target(lambda a: (-(a**2) / 2, {"square": a**2}), {"a": 0.0}), stats.cauchy(), draws=200)
    assert result.draws["square"] == pytest.approx(result.draws["a"] ** 2)


def test_too_small_a_bound_is_an_error_with_the_point_and_the_bound_needed():
    with pytest.raises(DensityError, match=r"x = 0\.33.* at least 0\.7218") as caught:
        run(batched(BETA.logpdf, 0.5), stats.uniform(), math.log(2))
    needed = float(re.search(r"at least (\d\.\d+)", str(caught.value))[1])
    assert run(batched(BETA.logpdf, 0.5), stats.uniform(), needed).report.converged


def spiked(x):
    """Uniform on (0, 1), but for a ledge too narrow for warm-up to be likely to see."""
    return np.where((x > 0) & (x < 1), np.where(np.abs(x - 0.9) < 1e-5, np.log(3), 0), -np.inf)


def test_every_candidate_checks_the_bound():
    with pytest.raises(DensityError, match=r"at least 1\.0986") as caught:
        run(batched(spiked, 0.5), stats.uniform(), 0, draws=150_000)
    assert "too small" in refusal(caught.value.result)


def test_a_found_bound_that_breaks_is_raised_and_the_run_starts_over():
    result = run(batched(spiked, 0.5), stats.uniform(), draws=150_000)
    assert result.tuning["log_bound"] == pytest.approx(math.log(3), abs=1e-3)
    assert_acceptance(result, 1 / 3)
    assert stats.binomtest(int((spiked(result.draws["x"]) > 0).sum()), 600_000, 6e-5).pvalue > LEAST_P


@pytest.mark.parametrize("draws", [None, 1000])
@pytest.mark.parametrize(
    ("law", "proposal", "log_bound", "reason"),
    [
        (stats.uniform(100, 1), stats.norm(), None, "wrong place"),
        (stats.cauchy(), stats.norm(), None, "tails are lighter"),
        (stats.uniform(0, 2), stats.uniform(), None, "never reaches about [45]"),
        (stats.uniform(0, 2), stats.uniform(), 0, "never reaches"),
        (stats.norm(), stats.uniform(-3, 6), None, r"never reaches about 0\.[23]"),
        (stats.norm(), stats.cauchy(), 50, "so high"),
    ],
)
def test_a_hopeless_run_stops_soon_and_says_why(law, proposal, log_bound, reason, draws):
    result = run(batched(law.logpdf, law.ppf(0.4)), proposal, log_bound, draws=draws)
    assert re.search(reason, refusal(result))
    assert result.evaluations < 20_000


def test_no_bound_can_hold_a_cauchy_under_a_normal():
    with pytest.raises(DensityError, match="tails are lighter"):
        run(batched(stats.cauchy.logpdf, 0), stats.norm(), 3)


def test_a_proposal_may_miss_a_negligible_tail():
    assert run(targets.Normal(), stats.uniform(-8, 16)).report.converged


def test_an_improper_density_is_reported():
    assert "improper" in refusal(run(batched(lambda x: -np.logaddexp(0, -x), 0)))


def test_the_budget_is_kept():
    assert run(targets.Banana(), draws=None, max_evaluations=3000).evaluations <= 3000


class Triangle:
    def rvs(self, size, random_state):
        return np.sqrt(random_state.random(size))

    def pdf(self, x):
        return np.where((x > 0) & (x < 1), 2 * x, 0)


def test_an_object_like_a_distribution():
    assert_follows(run(batched(BETA.logpdf, 0.5), Triangle()).draws["x"], BETA.cdf)


@pytest.mark.parametrize(
    ("distribution", "columns"),
    [
        (stats.norm(1, 2), [stats.norm(1, 2)] * 2),
        (stats.norm([0, 5], 2), [stats.norm(0, 2), stats.norm(5, 2)]),
        (stats.multivariate_normal([0, 5], 4), [stats.norm(0, 2), stats.norm(5, 2)]),
        (stats.Normal(mu=[0, 5], sigma=2), [stats.norm(0, 2), stats.norm(5, 2)]),
        ([stats.expon(), stats.t(3)], [stats.expon(), stats.t(3)]),
    ],
)
def test_each_kind_of_scipy_distribution(distribution, columns):
    external, rng = External(distribution, 2), np.random.default_rng(1)
    for n in (1, 2, 2000):
        values = external.draw(n, rng)
        exact = sum(law.logpdf(column) for law, column in zip(columns, values.T, strict=True))
        assert external.log_density(values) == pytest.approx(exact)
    for law, column in zip(columns, values.T, strict=True):
        assert_follows(column, law.cdf)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Rejection(log_bound=1), "without its proposal"),
        (lambda: Rejection(stats.norm(), math.inf), "finite"),
        (lambda: Rejection(stats.norm(), "1"), "one number"),
        (lambda: run(targets.StudentT(11)), "up to 10 dimensions"),
        (lambda: run(targets.Banana(), stats.multivariate_normal(np.zeros(3))), "3 dimensions and the target has 2"),
        (lambda: run(targets.Banana(), [stats.norm()] * 3), "3 dimensions and the target has 2"),
        (lambda: run(targets.Banana(), stats.gamma), "with its parameters"),
        (lambda: run(targets.Banana(), stats.norm(0, -1)), "can't draw"),
        (lambda: run(targets.Banana(), np.exp), "no method rvs"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(mk.MCMCKitError, match=message):
        call()
