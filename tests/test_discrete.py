"""Integer and periodic parameters, and starts taken from bounds."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import mcmckit as mk
from mcmckit import dist, proposals
from tests.exact import LIMIT, assert_mean, assert_moments

CHANCES = np.array([0.1, 0.0, 0.5, 0.4])
with np.errstate(divide="ignore"):
    LOG_CHANCES = np.log(CHANCES)
CENTRES = np.array([-3.0, 9.0, 0.0, 2.0])


def labelled(k, x):
    return LOG_CHANCES[k] - (x - CENTRES[k]) ** 2 / 2


class Labelled(mk.Target):
    def __init__(self):
        super().__init__(labelled, {"k": 2, "x": 0}, bounds={"k": mk.Integer(0, 3)}, vectorized=True)

    def draw(self, size, seed):
        k = seed.choice(4, size, p=CHANCES)
        return np.column_stack([k, seed.normal(CENTRES[k])])


class Angle(mk.Target):
    def __init__(self):
        super().__init__(lambda x: 3 * np.cos(x), 1.0, bounds=mk.Periodic(0, 2 * np.pi), vectorized=True)

    def draw(self, size, seed):
        return np.mod(seed.vonmises(0, 3, size), 2 * np.pi)


@pytest.mark.parametrize(
    ("target", "sampler"),
    [
        (Labelled(), None),
        (
            Labelled(),
            [proposals.IntegerStep(), proposals.CrankNicolson(0.6), proposals.MALA(), proposals.LearnedMixture()],
        ),
        (Angle(), None),
        (Angle(), [proposals.RandomWalk(1.0), proposals.CrankNicolson(0.3)]),
    ],
)
def test_invariance_and_posterior(target, sampler):
    validation = mk.validate(sampler, targets=[target], seed=0)
    assert (validation.table["outcome"] == "passed").all(), validation


@pytest.mark.parametrize("compile", [False, True])
def test_an_integer_is_an_index_and_always_in_range(compile):
    if compile:
        pytest.importorskip("jax")
    result = mk.sample(labelled, bounds={"k": mk.Integer(0, 3), "x": None}, seed=0, compile=compile)
    assert result.draws["k"].dtype == np.int64
    assert set(result.draws["k"].flat) == {0, 2, 3}
    assert_mean(result.draws["k"][..., None] == [0, 2, 3], CHANCES[[0, 2, 3]])
    assert abs(result.log_evidence.value - np.log(2 * np.pi) / 2) < LIMIT * result.log_evidence.error


def test_an_integer_inside_an_array():
    def log_density(point):
        k, x = point
        assert k >= 0 and isinstance(point[0], np.integer)
        return labelled(k, x) + 0 * np.sum(point**2)

    x = mk.sample(log_density, [0, 0], bounds=[mk.Integer(0, 3), None], seed=0).draws["x"]
    assert_mean(x, [CHANCES @ np.arange(4), CHANCES @ CENTRES])


@pytest.mark.parametrize(
    ("rate", "support"), [(0.7, mk.Integer(0, None)), (5000.0, mk.Integer(0)), (30.0, mk.Integer(0, 200))]
)
def test_counts(rate, support):
    result = mk.sample(lambda k: k * np.log(rate) - special.gammaln(k + 1), 1, bounds=support, seed=0, compile=False)
    assert_moments(result.draws["x"], rate, rate)


def test_coupled_indicators():
    coupling = np.random.default_rng(0).normal(size=(6, 6))
    states = np.array(list(itertools.product((0, 1), repeat=6)))
    chances = special.softmax(np.einsum("ni,ij,nj->n", states, coupling, states) / 2)
    result = mk.sample(lambda on: on @ coupling @ on / 2, np.zeros(6), bounds=mk.Integer(0, 1), seed=0, compile=False)
    assert_mean(result.draws["x"], chances @ states)


def test_discrete_priors_in_a_model():
    @mk.model
    def thinned(m):
        n = m.param("n", dist.Poisson(12))
        m.param("seen", dist.Binomial(n, 0.25))
        m.observe("count", dist.Binomial(n, 0.5), 9)
        m.observe("y", dist.Normal(CENTRES[m.param("k", dist.Categorical(CHANCES))], 2), 1.0)

    result = mk.sample(thinned(), seed=0, compile=False)
    assert_moments(result.draws["n"], 15, 6)
    assert_mean(result.draws["seen"], 15 / 4)
    weights = CHANCES * stats.norm.pdf(1, CENTRES, 2)
    assert_mean(result.draws["k"] == 3, weights[3] / weights.sum())
    assert result.posterior_predictive(seed=0)["count"].dtype.kind == "i"


def test_a_phase_on_the_seam_has_circular_summaries():
    def log_density(hour):
        assert 0 <= hour < 24
        return 8 * np.cos((hour - 23.9) * np.pi / 12)

    result = mk.sample(log_density, {"hour": 30}, bounds={"hour": mk.Periodic(0, 24)}, seed=0)
    row = result.summary().loc["hour"]
    assert abs((row["mean"] - 23.9 + 12) % 24 - 12) < LIMIT * row["mcse_mean"]
    assert row["sd"] == pytest.approx(
        12 / np.pi * np.sqrt(-2 * np.log(special.i1(8) / special.i0(8))), rel=LIMIT / np.sqrt(2000)
    )
    assert abs(result.log_evidence.value - np.log(24 * special.i0(8))) < LIMIT * result.log_evidence.error
    assert result.plot_density().axes


def test_a_von_mises_prior_wraps():
    @mk.model
    def heading(m):
        m.observe("y", dist.VonMises(m.param("angle", dist.VonMises(3, 1)), 4), 3 - 2 * np.pi)

    assert_mean(np.cos(mk.sample(heading(), seed=0).draws["angle"] - 3), special.i1(5) / special.i0(5))


def test_a_start_is_found_where_the_middle_of_the_bounds_is_impossible():
    x = mk.sample(lambda x: 0.0 if x[0] > x[1] + 0.5 else -np.inf, bounds=[(0, 1), (0, 1)], seed=0).draws["x"]
    assert_mean(x, [5 / 6, 1 / 6])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mk.Integer(3, 1), "no such range"),
        (lambda: mk.Integer(0, 2.5), "whole numbers"),
        (lambda: mk.Periodic(0, np.inf), "no such period"),
        (lambda: mk.Target(np.sum, 0.5, bounds=mk.Integer(0, 3)), "must be whole"),
        (lambda: mk.sample(np.negative, 1, bounds=mk.Integer(0), sampler=mk.Rejection(stats.norm())), "never lands"),
        (lambda: mk.Target(np.sum), "start is missing"),
        (lambda: mk.Target(np.sum, bounds={"p": mk.Simplex()}), "how large p is"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mk.MCMCKitError, match=message):
        call()
