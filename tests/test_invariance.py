"""Chains that start at exact draws must still be exact draws after some steps."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from mcmckit import proposals
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.leapfrog import Metric, Phase
from mcmckit.proposals.funnel import FunnelStep, find_funnel
from mcmckit.samplers.automatic import Automatic
from mcmckit.samplers.rescue import RescuedKernel
from mcmckit.warmup.metric import diagonal, fit_metric

CHAINS, STEPS, LEVEL = 6000, 12, 1e-4


def log_density(x):
    """A rate that is Gamma(3), a normal of that precision, and a Beta(2, 5): skewed, dependent and bounded."""
    rate, y, share = x.T
    return 2.5 * np.log(rate) - rate - rate * y**2 / 2 + np.log(share) + 4 * np.log1p(-share)


def gradient(x):
    rate, y, share = x.T
    return np.stack([2.5 / rate - 1 - y**2 / 2, -rate * y, 1 / share - 4 / (1 - share)], axis=1)


def least_p_value(sampler, *, compile=False, gradient=gradient):
    rng = np.random.default_rng(0)
    bounds = [(0, None), None, (0, 1)]
    target = mk.Target(log_density, [1, 0, 0.5], bounds=bounds, gradient=gradient, vectorized=True)
    rate = rng.gamma(3, size=CHAINS)
    exact = np.column_stack([rate, rng.normal(size=CHAINS) / np.sqrt(rate), rng.beta(2, 5, CHAINS)])
    with np.errstate(all="ignore"):
        evaluator = Evaluator(target, compile=compile)
        kernel = sampler._warm_up(evaluator, 4, 200, rng)
        assert kernel.move_to(evaluator.at_values(exact))
        end = kernel.advance(STEPS, STEPS, rng).states.values[-CHAINS:]
    assert (end != exact).any(axis=1).mean() > 0.7, "a kernel that never moves is invariant too"
    rate, y, share = end.T
    pivots = [(rate, stats.gamma(3)), (y * np.sqrt(rate), stats.norm()), (share, stats.beta(2, 5))]
    return min(stats.kstest(sample, law.cdf).pvalue for sample, law in pivots)


@dataclass(frozen=True)
class LogStep(mk.Proposal):
    hastings: float = 1.0

    def propose(self, points, rng):
        step = 0.5 * rng.standard_normal(points.shape)
        return mk.Candidates(points * np.exp(step), self.hastings * step.sum(axis=1))


def drifting(x, rng):
    step = rng.normal(0.05, 0.2, 3)
    return x + step, -2 * 0.05 * step.sum() / 0.2**2


INDEPENDENCE = proposals.Independence([stats.expon(scale=3), stats.t(3), stats.uniform()])
PROPOSALS = {
    "fixed walk": proposals.RandomWalk([1.5, 0.5, 0.2]),
    "walk with a covariance": proposals.RandomWalk(covariance=[[2, 0.3, 0], [0.3, 0.3, 0], [0, 0, 0.03]]),
    "adaptive walk": proposals.RandomWalk(),
    "independence": INDEPENDENCE,
    "learned mixture": proposals.LearnedMixture(),
    "Crank-Nicolson": proposals.CrankNicolson(),
    "short Crank-Nicolson": proposals.CrankNicolson(0.5),
    "differential evolution": proposals.DifferentialEvolution(),
    "MALA": proposals.MALA(),
    "HMC": proposals.HMC(),
    "funnel": FunnelStep(0, 0.6, -0.5, np.array([0, 0.1, 0]), np.outer([0, 1, 0.3], [0, 1, 0])),
    "function": drifting,
    "subclass": LogStep(),
    "mixture": [(2, INDEPENDENCE), (2, proposals.LearnedMixture()), (1, proposals.MALA()), (1, LogStep())],
}


@pytest.mark.parametrize("name", PROPOSALS)
def test_proposal_is_invariant(name):
    assert least_p_value(mk.MetropolisHastings(PROPOSALS[name])) > LEVEL


def test_default_sampler_is_invariant():
    assert least_p_value(Automatic()) > LEVEL


def test_rescue_is_invariant_where_it_does_most_of_the_moving():
    class PoorFit(mk.MetropolisHastings):
        def _warm_up(self, evaluator, *args):
            kernel = super()._warm_up(evaluator, *args)
            mixture = kernel.moves[0][1]._mixture
            shifted = proposals.LearnedMixture(_mixture=replace(mixture, centres=mixture.centres + 1))
            weights = kernel.state.log_density - shifted.log_density(kernel.state.points)
            return RescuedKernel(
                evaluator, [(1, shifted), *kernel.moves[1:]], kernel.state, kernel.remarks(), weights.min()
            )

    assert least_p_value(PoorFit([proposals.LearnedMixture(), proposals.RandomWalk(), LogStep()])) > LEVEL


def test_a_funnel_is_found_from_draws():
    draws, smooth = mk.targets.Funnel(6).draw(5000, seed=0), np.ones(6, dtype=bool)
    found = find_funnel(draws, smooth)
    assert (found.driver, round(np.trace(found.projector))) == (0, 5)
    assert found.slope == pytest.approx(0.5, abs=0.03)
    assert find_funnel(mk.targets.CorrelatedNormal(6).draw(5000, seed=0), smooth) is None


def test_hmc_by_finite_differences_is_invariant():
    assert least_p_value(mk.MetropolisHastings(proposals.HMC()), gradient=None) > LEVEL


def test_compiled_hmc_is_invariant():
    pytest.importorskip("jax")
    assert least_p_value(mk.MetropolisHastings(proposals.HMC()), compile=True, gradient=None) > LEVEL


@pytest.mark.parametrize("hastings", [0, 0.5, -1])
def test_a_wrong_hastings_term_is_caught(hastings):
    assert least_p_value(mk.MetropolisHastings(LogStep(hastings))) < LEVEL


def test_leapfrog_is_reversible():
    rng = np.random.default_rng(0)
    evaluator = Evaluator(mk.targets.Banana())
    metric = Metric(np.array([5.0, 1.0]), np.array([[0.6, 0.8]]), np.array([2.0]))
    start, step = evaluator.with_gradient(rng.normal(size=(5, 2))), np.full((5, 1), 0.05)
    first = Phase(start.points, rng.normal(size=(5, 2)), start.log_density, start.gradient, np.zeros(5))
    there = evaluator.integrate(first, step, 20, metric)[0]
    back = evaluator.integrate(there._replace(momentum=-there.momentum), step, 20, metric)[0]
    assert np.abs(there.points - first.points).min() > 0.01
    np.testing.assert_allclose(back.points, first.points, atol=1e-6)


def test_metric_is_exact_for_a_normal_whatever_the_draws():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6)) * np.logspace(-3, 3, 6)[:, None]
    points = rng.uniform(size=(20, 4, 6)) @ root.T
    metric = fit_metric(points, -points @ np.linalg.inv(root @ root.T), diagonal(np.ones(6)))
    whitened = metric.whiten(root.T)
    np.testing.assert_allclose(whitened.T @ whitened, np.eye(6), atol=1e-5)


def test_adaptation_ends_before_the_kept_draws():
    calls = []

    class Spy(mk.Proposal):
        def propose(self, points, rng):
            calls.append("propose")
            return mk.Candidates(points + rng.normal(size=points.shape), 0.0)

        def tune(self, acceptance, gain):
            calls.append("tune")
            return self

        def adapt(self, history):
            calls.append("adapt")
            return self

    mk.sample(lambda x: -x * x, 0, sampler=mk.MetropolisHastings(Spy()), warmup=100, draws=50, seed=0, diagnose=False)
    assert calls[-50:] == ["propose"] * 50
    assert calls.count("propose") == 150
    assert {"tune", "adapt"} <= set(calls)
