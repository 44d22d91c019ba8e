"""Densities and starts of the kinds that have broken other tools."""

import math

import numpy as np
import pandas as pd
import pytest

import mcmckit as mk
from tests.exact import assert_moments, kinds


def normal(x):
    return -0.5 * np.sum(x**2)


def short(log_density, start=0.5, **options):
    return mk.sample(log_density, start, **{"draws": 60, "seed": 0, "diagnose": False, "compile": False} | options)


@pytest.mark.parametrize("seed", range(4))
def test_unguarded_beta_is_right_or_says_so(seed):
    result = mk.sample(
        lambda x: -0.5 * np.log(x) - 0.5 * np.log(1 - x), 0.5, seed=seed, diagnose=False, max_evaluations=60_000
    )
    if result.report.converged:
        assert_moments(result.draws["x"], 0.5, 0.125)
    assert any("NaN at" in note and "x = " in note for note in result.report.notes)


def test_forms_of_one_number_give_the_same_draws():
    first, *others = (short(lambda x, f=f: f(normal(x))).draws["x"] for f in (float, np.array, np.atleast_1d))
    for draws in others:
        np.testing.assert_array_equal(draws, first)
    assert_moments(mk.sample(lambda x: np.float32(normal(x)), 0.5, seed=0).draws["x"], 0, 1)


@pytest.mark.parametrize(("returned", "named"), [(np.zeros(3), r"shape \(3,\)"), (None, "None"), (1j, "complex")])
def test_what_is_not_one_number_is_named(returned, named):
    with pytest.raises(mk.MCMCKitError, match=named):
        short(lambda x: returned)


@pytest.mark.parametrize("compile", ["auto", True])
def test_plus_infinity_is_an_error_with_its_point(compile):
    if compile is True:
        pytest.importorskip("jax")
    with pytest.raises(ValueError, match=r"\+inf at x = \d") as caught:
        short(lambda x: np.inf if x > 2 else normal(x), compile=compile)
    assert np.isfinite(caught.value.result.sample_stats["lp"]).all()


def test_a_function_may_change_its_argument():
    def log_density(x):
        x -= 3
        return normal(x)

    start = np.zeros(2)
    assert_moments(mk.sample(log_density, start, seed=0).draws["x"], 3, 1)
    assert not start.any()


@pytest.mark.parametrize("sampler", [None, mk.MetropolisHastings(), mk.MetropolisHastings(mk.proposals.HMC())])
@pytest.mark.parametrize("blobs", [False, True])
def test_extras_match_their_draws(sampler, blobs):
    def log_density(x):
        if x < -2:
            return -np.inf
        return (normal(x), x**2, [x, x > 0]) if blobs else (normal(x), {"square": x**2, "pair": np.array([x, x > 0])})

    result = short(log_density, sampler=sampler, warmup=60, compile="auto")
    x, square, pair = result.draws.values()
    assert not result.sample_stats["accepted"].all()
    np.testing.assert_allclose(square, x**2)
    np.testing.assert_allclose(pair, np.stack([x, x > 0], axis=-1))
    assert list(result.extras) == (["blob_0", "blob_1"] if blobs else ["square", "pair"])


@pytest.mark.parametrize(
    "failure", [lambda: math.exp(1000), lambda: math.log(-1), lambda: np.linalg.inv(np.zeros((2, 2))), lambda: 1 / 0]
)
def test_numerical_failures_far_out_are_counted(failure):
    result = mk.sample(lambda x: failure() if abs(x) > 6 else normal(x), 0.5, seed=0)
    assert_moments(result.draws["x"], 0, 1)
    assert "raised an error such as" in str(result.report)


def failing_after(calls, error):
    counter = iter(range(calls))

    def log_density(x):
        if next(counter, None) is None:
            raise error
        return normal(x)

    return log_density


def test_another_exception_carries_its_point_and_the_draws():
    with pytest.raises(KeyError) as caught:
        short(failing_after(8000, KeyError("mine")), draws=10_000)
    assert "at x = " in caught.value.__notes__[0]
    so_far = caught.value.result.draws["x"]
    assert so_far.shape[1] > 100
    np.testing.assert_array_equal(so_far, short(normal, draws=so_far.shape[1]).draws["x"])


@pytest.mark.parametrize("calls", [20, 8000])
def test_ctrl_c_returns_the_draws_so_far(calls):
    result = short(failing_after(calls, KeyboardInterrupt()), draws=10_000)
    assert (result.draws["x"].shape[1] > 100) == (calls > 20)
    assert "interrupted" in str(result.report)


@pytest.mark.parametrize(
    ("log_density", "start", "bounds", "hint"),
    [
        (lambda x: -np.logaddexp(0, -x), 0.0, None, "improper"),
        (lambda x: 0.0, [0.0, 0.0], None, "improper"),
        (lambda x: 0.0, 1.0, (0, None), "improper"),
        (lambda x: -np.log(x) - x, 1.0, (0, None), "improper"),
        (lambda x: -np.log1p(abs(x)), 1.0, None, "improper"),
        (lambda x: -((x[0] + 2 * x[1] - 1) ** 2), [0.0, 0.0], None, "improper"),
        (lambda x: np.exp(normal(x)), 0.5, None, "log of the density"),
        (lambda x: np.exp(normal(x)), [0.5, 1, 0], None, "log of the density"),
        (lambda x: -normal(x), 0.0, None, "loss"),
        (lambda x: np.sum((np.arange(5) - x[0]) ** 2) / x[1] + np.log(x[1]), [1, 1], [None, (0, None)], "loss"),
    ],
)
def test_densities_without_a_finite_integral(log_density, start, bounds, hint):
    with pytest.warns(mk.ConvergenceWarning, match=hint):
        result = mk.sample(log_density, start, bounds=bounds, seed=0, compile=False)
    assert "improper" in kinds(result)
    assert result.evaluations < 20_000


def test_forms_of_a_start_give_the_same_draws():
    expected = short(normal, np.array([1.0, 2.0])).draws["x"]
    for start in (np.array([1, 2]), [1, 2], (1, 2.0), pd.Series([1, 2], index=["a", "b"]), np.float32([1, 2])):
        np.testing.assert_array_equal(short(normal, start).draws["x"], expected)


def test_a_start_on_a_bound_moves_inside():
    def log_density(x):
        assert 0 < x[0] < 1 and x[1] > 0
        return np.log(x[0]) - x[1]

    draws = mk.sample(log_density, [0, 0], bounds=[(0, 1), (0, None)], seed=0).draws["x"]
    assert_moments(draws, [2 / 3, 1], [1 / 18, 1])


@pytest.mark.parametrize(
    ("start", "bounds", "message"),
    [
        ({"sigma": -1}, None, r'-inf at the start \(sigma = -1.0\).*bounds=\{"sigma": \(0, None\)\}'),
        ({"sigma": -1}, {"sigma": (0, None)}, "start of sigma, -1.0, is outside its bounds"),
        ({"sigma": 1}, {"sigma": (2, 0)}, "bounds of sigma.*low below high"),
        ({"sigma": 1}, {"sigam": (0, None)}, "Did you mean 'sigma'"),
        ({"sigma": [1, np.nan]}, None, r"sigma\[1\] is nan"),
        ({"sigma": [0.5, 0.6]}, {"sigma": mk.Simplex()}, "sum to 1"),
        ({"sigma": [1, 2, 3]}, {"sigma": [(0, 1)] * 2}, "don't fit its shape"),
        ({"draw": 1}, None, "Rename"),
        (np.ones((8, 2)), None, "one point, not one for each chain"),
    ],
)
def test_bad_starts_and_bounds(start, bounds, message):
    with pytest.raises(mk.MCMCKitError, match=message):
        short(lambda sigma: -sigma if sigma > 0 else -np.inf, start, bounds=bounds)


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_scales_from_tiny_to_huge(start):
    scales = np.array([1e-20, 1, 1e20])
    result = mk.sample(lambda x: normal(x / scales), np.full(3, start), seed=0)
    assert_moments(result.draws["x"] / scales, 0, 1)
    assert "e-2" in str(result.summary())


@pytest.mark.parametrize("bounds", [None, (-1, 1)])
def test_uniform(bounds):
    x = mk.sample(lambda x: 0.0 if abs(x) < 1 else -np.inf, 0, bounds=bounds, seed=0).draws["x"]
    assert_moments(x, 0, 1 / 3)
    between_chains = np.corrcoef(np.diff(x))[np.triu_indices(4, 1)]
    assert np.abs(between_chains).max() < 4.5 * np.sqrt(1.5 / x.shape[1])  # Differences have lag-1 correlation -1/2.


def test_forms_of_data():
    def log_density(mean, data):
        return -0.5 * np.sum((data - mean) ** 2)

    clean, gappy = [1.0, 2.0, 4.0], np.array([1.0, np.nan, 2.0, 4.0])
    expected = short(log_density, args=(np.array(clean),)).draws["x"]
    for data in (clean, pd.Series(clean), pd.Series(gappy), np.ma.masked_invalid(gappy)):
        np.testing.assert_allclose(short(log_density, args=(data,)).draws["x"], expected)
    with pytest.raises(ValueError, match=r"missing values: args\[0\]\[1\]"):
        short(log_density, args=(gappy,))
    with pytest.raises(ValueError, match=r"missing values: gappy\[1\]"):
        short(lambda mean: log_density(mean, gappy))
