"""A little mass in an awkward place: down a funnel's neck, or in a faint, curved mode."""

import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals.funnel import find_funnel
from mcmckit.proposals.mode_shift import ModeShift
from mcmckit.proposals.neck import with_neck
from mcmckit.samplers.accept import step
from mcmckit.warmup.climb import Mode
from mcmckit.warmup.mixture import StudentMixture
from tests.exact import LIMIT, assert_average, assert_mean, kinds


@pytest.mark.parametrize("sign", [1, -1])
def test_the_neck_is_measured_exactly_and_its_density_is_that_of_its_draws(sign):
    def log_density(x):  # The group mean, x[:, 1], doesn't narrow; the offsets from it do.
        log_scale = sign * x[:, 0] / 2
        offsets = stats.norm.logpdf(x[:, 2:], x[:, 1:2], np.exp(log_scale)[:, None]).sum(axis=1)
        return stats.norm.logpdf(x[:, 0], 0, 3) + stats.norm.logpdf(x[:, 1], 5) + offsets

    rng = np.random.default_rng(0)
    driver, mean = 3 * rng.normal(size=(2000, 1)), rng.normal(5, size=(2000, 1))
    exact = np.hstack([driver, mean, mean + np.exp(sign * driver / 2) * rng.normal(size=(2000, 4))])
    mixture = StudentMixture.around([Mode(exact.mean(axis=0), np.diag(exact.std(axis=0)), 0.0)], 8.0)
    with np.errstate(all="ignore"):
        evaluator = Evaluator(mk.Target(log_density, np.ones(6), vectorized=True))
        proposal = with_neck(evaluator, mixture, find_funnel(exact, np.ones(6, dtype=bool)), exact[:200])
        candidates = proposal.draw(200_000, rng)
        weights = np.exp(log_density(candidates) - proposal.log_density(candidates))
    assert proposal.narrow.sum() == 4 and proposal.slope == pytest.approx(sign / 2, rel=1e-2)
    for depth in (4, 8):
        deep = weights * (sign * candidates[:, 0] < -depth)
        assert_average(deep, stats.norm.cdf(-depth / 3))
        assert deep.std() / len(deep) ** 0.5 < 0.05 * deep.mean(), "the comparison must be a sharp one"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_centred_hierarchy_has_the_right_mass_in_its_neck(seed):
    y = np.random.default_rng(0).normal(1, 1.4, 22)

    def log_density(x):
        mu, tau, theta = x[0], x[1], x[2:]
        groups = -len(y) * np.log(tau) - np.sum((theta - mu) ** 2) / (2 * tau**2)
        return -(mu**2) / 50 - tau**2 / 8 + groups - np.sum((y - theta) ** 2) / 2

    taus = (np.arange(6000) + 0.5) / 1000
    marginal = [stats.multivariate_normal.logpdf(y, cov=25 + (1 + tau**2) * np.eye(len(y))) for tau in taus]
    chances = np.exp(marginal - taus**2 / 8 - max(marginal))
    bounds = [None, (0, None), *[None] * len(y)]
    result = mk.sample(log_density, np.ones(2 + len(y)), bounds=bounds, seed=seed, draws=10_000)
    for edge in (0.3, 0.1, 0.02):
        assert_mean(result.draws["x"][..., 1] < edge, chances[taus < edge].sum() / chances.sum())


@pytest.mark.parametrize("jacobian", [True, False])
def test_shifts_between_unlike_modes_keep_their_weights(jacobian):
    rng, weights, count = np.random.default_rng(0), np.array([0.6, 0.3, 0.1]), 20_000
    centres, bases = np.array([[0.0, 0], [4, 1], [-3, 4]]), rng.normal(size=(3, 2, 2)) + np.eye(2)
    laws = [stats.multivariate_normal(centre, basis @ basis.T) for centre, basis in zip(centres, bases, strict=True)]
    shift = ModeShift([Mode(centre, 1.3 * basis, 0.0) for centre, basis in zip(centres, bases, strict=True)])
    shift._log_volumes *= jacobian

    def parts(x):
        return weights[:, None] * [np.atleast_1d(law.pdf(x)) for law in laws]

    homes = rng.choice(3, count, p=weights)
    exact = centres[homes] + (bases[homes] @ rng.normal(size=(count, 2, 1)))[..., 0]
    with np.errstate(all="ignore"):
        evaluator = Evaluator(mk.Target(lambda x: np.log(parts(x).sum(axis=0)), np.zeros(2), vectorized=True))
        state = evaluator(exact)
        for _ in range(5):
            state = step(evaluator, shift, state, -rng.standard_exponential(count), rng).state
    shares = parts(state.points) / parts(state.points).sum(axis=0)
    assert (state.points != exact).any(axis=1).mean() > 0.3
    assert (np.abs(shares.mean(axis=1) - weights) < LIMIT * shares.std(axis=1) / count**0.5).all() == jacobian


def faint(x):
    """Twenty to one in x[0], nine deviations apart; and a bent pair of coordinates, six times over."""
    modes = np.logaddexp(np.log(0.95) - x[0] ** 2 / 2, np.log(0.05) - (x[0] - 9) ** 2 / 2)
    return modes - np.sum(x[1:7] ** 2) / 2 - np.sum((x[7:] - x[1:7] ** 2) ** 2) / 0.32


@pytest.mark.slow
def test_a_faint_curved_mode_gets_its_weight():
    pytest.importorskip("jax")
    result = mk.sample(faint, np.zeros(13), seed=0)
    assert_mean(result.draws["x"][..., 0] > 4.5, 0.05)


def test_the_tails_of_one_curved_mode_do_not_pass_for_visits_to_another():
    class Exact(mk.Proposal):
        """Perfect draws, but from the first mode alone."""

        def prepare(self, setting):
            setting.mixture  # noqa: B018 (It starts the search.)
            return self

        def propose(self, points, rng):
            new = rng.normal(size=points.shape)
            new[:, 7:] = new[:, 1:7] ** 2 + 0.4 * new[:, 7:]
            return mk.Candidates(new, np.full(len(new), np.inf))

    result = mk.sample(faint, np.zeros(13), sampler=mk.MetropolisHastings(Exact()), warmup=5, seed=0, diagnose=False)
    assert result.draws["x"][..., 0].max() < 6
    assert "modes" in kinds(result)
    assert any("crossed 0 times" in problem for problem in result.report.problems)


def test_a_run_goes_on_until_its_modes_are_weighed():
    def two(x):
        return np.logaddexp(np.log(0.98) - x**2 / 2, np.log(0.02) - (x - 12) ** 2 / 2)

    short = mk.sample(two, 0.0, seed=0, draws=420, diagnose=False)
    assert any("too few to weigh them. Run longer" in problem for problem in short.report.problems)
    assert mk.sample(two, 0.0, seed=0, ess=400).report.converged
