import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mcmckit import MCMCKitError, variates
from mcmckit._chances import checked_chances

N = 20_000
U = np.concatenate([[1e-5], np.linspace(0.001, 0.999, 200), [1 - 1e-5]])
SAMPLERS = {
    "exponential": (partial(variates.exponential, 2), stats.expon(scale=0.5)),
    "box_muller": (variates.box_muller, stats.norm()),
    "quantile": (partial(variates.from_quantile, lambda u: math.tan(math.pi * (u - 0.5))), stats.cauchy()),
    "cdf": (partial(variates.from_cdf, lambda x: 1 - np.exp(-2 * x), (0, None)), stats.expon(scale=0.5)),
    "density": (partial(variates.from_density, lambda x: x**2 * np.exp(-x), (0, None)), stats.gamma(3)),
}
LAWS = [
    stats.norm(0, 1e-20),
    stats.norm(0, 1e20),
    stats.norm(-5000, 1),
    stats.cauchy(),
    stats.uniform(100, 1),
    stats.beta(0.5, 0.5),
    stats.gamma(0.1),
    stats.lognorm(3),
]


def test_worked_examples():
    assert variates.discrete([0.3, 0.4, 0.1, 0.2], [1, 2, 3, 4], uniforms=[0.78, 0.11]).tolist() == [3, 1]
    assert variates.box_muller(uniforms=[0.225, 0.047]) == pytest.approx([1.6525, 0.5027], abs=5e-5)
    assert variates.exponential(0.2, uniforms=[0.5, 0.25]).cumsum() == pytest.approx([3.4657, 10.3972], abs=5e-5)


def test_a_sum_of_thirty_uniforms_is_near_normal():
    sums = variates.from_quantile(lambda u: 2 * u - 1, size=(N, 30), seed=1).sum(axis=1)
    assert abs(sums.mean()) < 4 * np.sqrt(10 / N)
    assert abs(sums.var() - 10) < 4 * 10 * np.sqrt(2 / N)
    assert stats.kstest(sums, stats.norm(0, np.sqrt(10)).cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", SAMPLERS)
def test_draws_follow_their_law(name):
    sampler, law = SAMPLERS[name]
    draws = sampler(size=N, seed=1)
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3
    assert stats.kstest(1.2 * draws, law.cdf).pvalue < 1e-3
    assert abs(stats.spearmanr(np.abs(draws[::2]), np.abs(draws[1::2])).statistic) < 4 / np.sqrt(N / 2)


@pytest.mark.parametrize("sampler", [partial(variates.discrete, [0.5, 0.5]), *(pair[0] for pair in SAMPLERS.values())])
def test_shapes_and_seeds(sampler):
    assert np.isscalar(sampler(seed=1))
    assert sampler(size=0).shape == (0,)
    assert sampler(uniforms=np.full((3, 2), 0.3)).shape == (3, 2)
    assert sampler(size=(3, 5), seed=1).shape == (3, 5)
    assert np.array_equal(sampler(size=30, seed=1), sampler(size=30, seed=np.random.default_rng(1)))


@given(st.lists(st.integers(0, 9), min_size=1, max_size=12).filter(any))
def test_each_value_gets_its_share_of_the_uniforms(weights):
    total = sum(weights)
    chances = np.float32(weights) / np.float32(total)
    drawn = variates.discrete(chances, uniforms=(np.arange(total) + 0.5) / total)
    assert np.bincount(drawn, minlength=len(weights)).tolist() == weights
    assert (chances[variates.discrete(chances, uniforms=[0, 1])] > 0).all()


@pytest.mark.parametrize("law", LAWS, ids=lambda law: f"{law.dist.name}{law.args}")
def test_inversion_is_accurate_at_any_place_and_scale(law):
    np.testing.assert_allclose(law.cdf(variates.from_cdf(law.cdf, uniforms=U)), U, atol=1e-10, rtol=0)
    np.testing.assert_allclose(law.cdf(variates.from_density(law.pdf, uniforms=U)), U, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("other", "options"),
    [
        (stats.norm(8, 1), {}),
        (stats.norm(-3000, 0.5), {}),
        (stats.norm(1.2345, 0.0013), {}),
        (stats.uniform(777, 0.8), {}),
        (stats.norm(1e6, 1e-3), {"near": 1e6 + 0.5}),
    ],
)
def test_a_second_mode_gets_its_mass(other, options):
    def cdf(x):
        return 0.7 * stats.norm.cdf(x) + 0.3 * other.cdf(x)

    draws = variates.from_density(lambda x: 7 * stats.norm.pdf(x) + 3 * other.pdf(x), uniforms=U, **options)
    np.testing.assert_allclose(cdf(draws), U, atol=1e-6, rtol=0)
    np.testing.assert_allclose(cdf(variates.from_cdf(cdf, uniforms=U)), U, atol=1e-6, rtol=0)


def test_a_cdf_with_jumps_gives_its_atoms_exactly():
    assert np.array_equal(variates.from_cdf(stats.poisson(3).cdf, uniforms=U), stats.poisson(3).ppf(U))


def test_a_density_for_single_numbers_is_called_only_inside_its_support():
    def ramp(x):
        assert 0 < x < 2
        return 1 + x

    np.testing.assert_allclose(variates.from_density(ramp, (0, 2), uniforms=U), np.sqrt(1 + 8 * U) - 1, atol=1e-9)
    draws = variates.from_density(lambda x: 1 / math.cosh(x), uniforms=U)
    np.testing.assert_allclose(stats.hypsecant.cdf(draws), U, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: variates.discrete([0.5, 0.48]), "sums to 0.98"),
        (lambda: variates.discrete([0.5, np.nan]), r"chances\[1\] is nan"),
        (lambda: variates.discrete([1.1, -0.1]), r"chances\[1\] is -0.1"),
        (lambda: variates.discrete([]), "not empty"),
        (lambda: variates.discrete([0.5, 0.5], [1, 2, 3]), "one each"),
        (lambda: checked_chances([[1, 0], [0.5, 0.48]], "matrix", ndim=2), "Row 1 of matrix sums to 0.98"),
        (lambda: checked_chances([[1, 0], [2, -1]], "matrix", ndim=2), r"matrix\[1, 1\] is -1"),
        (lambda: variates.exponential(0), "rate is 0"),
        (lambda: variates.exponential(uniforms=[0.5, 0]), r"uniforms\[1\] is 0"),
        (lambda: variates.exponential(uniforms=0.5, size=3), "Leave out size"),
        (lambda: variates.exponential(size=-1), "size is -1"),
        (lambda: variates.box_muller(size=2.5), "size is 2.5"),
        (lambda: variates.box_muller(uniforms=[0.1, 0.2, 0.3]), "pairs"),
        (lambda: variates.box_muller(uniforms=[0, 0.2]), "infinite"),
        (lambda: variates.from_quantile(lambda u: np.log(-u)), "is nan"),
        (lambda: variates.from_quantile(lambda u: None), "one real number"),
        (lambda: variates.from_quantile(stats.norm()), "Pass a function"),
        (lambda: variates.from_cdf(stats.norm.pdf), "should be 1"),
        (lambda: variates.from_cdf(stats.norm.cdf, (0, None)), "0.5 at x = 0"),
        (lambda: variates.from_cdf(lambda x: 1 - np.exp(-x)), "pass support"),
        (lambda: variates.from_cdf(lambda x: x + np.sin(4 * np.pi * x) / 5, (0, 1), uniforms=U), "falls"),
        (lambda: variates.from_density(np.exp, (1, 0)), "low below high"),
        (lambda: variates.from_density(stats.norm.logpdf), "not its logarithm"),
        (lambda: variates.from_density(lambda x: 1.0), "improper"),
        (lambda: variates.from_density(np.exp), "overflows|improper"),
        (lambda: variates.from_density(lambda x: 1 / x, (0, 1)), "improper"),
        (lambda: variates.from_density(lambda x: 1 / abs(x - 0.3), (0, 1)), "improper"),
        (lambda: variates.from_density(lambda x: np.where(x > 1, np.nan, np.exp(-x * x))), "near x = 1:"),
        (lambda: variates.from_density(stats.norm(1.2345e9, 1).pdf), "Say where its mass is"),
        (lambda: variates.from_density(lambda x: x / x.max(), (0, 1)), "each point by itself"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(MCMCKitError, match=message):
        call()
