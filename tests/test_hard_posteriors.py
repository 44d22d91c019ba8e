"""The default on hard targets, and what the report says of modes and weights."""

import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from benchmarks import gauntlet
from mcmckit import proposals, targets
from tests.exact import LIMIT, assert_mean, kinds

QUICK = ["two_wells", "mixture_2d", "mixture_10d", "empty_mode", "ring", "change_point"]
SLOW = [name for name in gauntlet.BUILDERS if name not in (*QUICK, "gp_poisson")]


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)])
def test_gauntlet(name):
    run = gauntlet.run(name, "off", seed=0)
    assert run.converged and run.errors.right, run
    assert abs(run.evidence_error) < min(0.1, LIMIT * run.stated_error), run


def test_modes_are_weighed_and_named():
    result = mk.sample(targets.TwoWells(), seed=0)
    assert_mean(result.draws["x"] > 0, 0.5)
    assert abs(result.log_evidence.value - 1.6121) < LIMIT * result.log_evidence.error
    assert any("2 modes" in note and "near x = " in note and "crossed" in note for note in result.report.notes)


def test_modes_that_are_seldom_crossed_are_a_problem():
    result = mk.sample(
        targets.TwoWells(), sampler=mk.MetropolisHastings(proposals.RandomWalk(1.2)), draws=2000, seed=0, diagnose=False
    )
    assert "modes" in kinds(result)


def test_the_stated_error_of_the_evidence_is_honest():
    target = targets.Banana()
    found = [mk.sample(target, draws=300, seed=seed, compile=False, diagnose=False).log_evidence for seed in range(20)]
    squares = sum(((value - target.log_normalizer) / error) ** 2 for value, error in found)
    assert 1e-4 < stats.chi2(20).cdf(squares) < 1 - 1e-4


def test_evidence_after_hmc():
    pytest.importorskip("jax")
    result = mk.sample(lambda x: np.sum(2 * x - np.exp(x)), np.zeros(60), seed=0)
    assert "HMC" in result.method
    assert abs(result.log_evidence.value) < LIMIT * result.log_evidence.error < 1


def test_an_independence_proposal_with_light_tails():
    def run(distribution):
        sampler = mk.MetropolisHastings(proposals.Independence(distribution))
        return mk.sample(lambda x: -x * x / 2, 0, sampler=sampler, draws=20_000, seed=0, diagnose=False, compile=False)

    assert "weights" in kinds(run(stats.norm(0, 0.3)))
    assert not kinds(run(stats.t(3)))


def test_a_higher_density_than_any_draw():
    def spiked(x):
        return np.logaddexp(-x * x / 2, 30 - ((x - 40) / 0.01) ** 2 / 2)

    def propose(x, rng):  # It looks at the spike, but can never go there.
        return (40.0, -np.inf) if rng.random() < 0.01 else (x + 2 * rng.normal(), 0.0)

    result = mk.sample(spiked, 0, sampler=mk.MetropolisHastings(propose), warmup=0, seed=0, diagnose=False)
    assert kinds(result) == {"higher"}
    assert "x = 40" in result.report.problems[0]
