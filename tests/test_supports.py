import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import mcmckit as mk
from mcmckit.density.bounds import read_support
from mcmckit.density.supports import Box
from tests.exact import assert_moments

inf = np.inf
BOX = Box(np.array([-inf, 2, -inf, -3, -1e6]), np.array([inf, inf, 1, 0.5, 1e6]))
# Each with the columns of the values that its density is taken over.
SUPPORTS = [
    (BOX, (5,), slice(None)),
    (mk.Simplex(), (4,), slice(3)),
    (mk.Simplex(), (2, 3), [0, 1, 3, 4]),
    (mk.Ordered(), (2, 3), slice(None)),
    (mk.Correlation(), (4, 4), [4, 8, 9, 12, 13, 14]),
]


@pytest.mark.parametrize(("support", "shape", "columns"), SUPPORTS)
@given(data=st.data())
def test_round_trip_jacobian_and_gradient(support, shape, columns, data):
    dim = support.dim(shape)
    free = np.array([data.draw(st.lists(st.floats(-2, 2), min_size=dim, max_size=dim))])
    values, log_jacobian = support.constrain(free, shape)
    assert support.contains(values, shape).all()
    np.testing.assert_allclose(support.unconstrain(values, shape), free, atol=1e-8)
    (up, up_term), (down, down_term) = (support.constrain(free + h * np.eye(dim), shape) for h in (1e-5, -1e-5))
    jacobian = (up - down) / 2e-5
    assert np.linalg.slogdet(jacobian[:, columns])[1] == pytest.approx(log_jacobian[0], abs=1e-5)
    gradient = np.cos(np.arange(values.size))[None]
    expected = jacobian @ gradient[0] + (up_term - down_term) / 2e-5
    np.testing.assert_allclose(support.pull_back(free, gradient, shape)[0], expected, rtol=1e-5, atol=1e-5)


ENDS, WIDTHS = st.integers(-20, 20), st.integers(1, 12)
INTEGERS = st.builds(lambda low, width: mk.Integer(low, low + width - 1), ENDS, WIDTHS)
CIRCLES = st.builds(lambda low, width: mk.Periodic(low / 3, low / 3 + width), ENDS, WIDTHS)
OPEN = st.sampled_from([None, (1, None), mk.Integer(), mk.Integer(2), mk.Integer(None, -1)])
PAIRS = st.builds(lambda low, width: (low, low + width), ENDS, WIDTHS)
MIXED = st.tuples(INTEGERS | CIRCLES, *[INTEGERS | CIRCLES | PAIRS | OPEN] * 2).flatmap(st.permutations)
quick = settings(max_examples=30, deadline=None, derandomize=True)


@quick
@given(entry=INTEGERS | CIRCLES | MIXED, seed=st.integers(0, 1000))
def test_integer_periodic_and_mixed_values_round_trip(entry, seed):
    support, rng = read_support("x", (3,), entry), np.random.default_rng(seed)
    values = support.constrain(rng.normal(0, 2, (20, support.dim((3,)))), (3,))[0]
    assert support.contains(values, (3,)).all()
    for free in (support.unconstrain(values, (3,)), support.lift(values, (3,), rng)):
        np.testing.assert_allclose(support.constrain(free, (3,))[0], values, atol=1e-9)


@quick
@given(support=INTEGERS)
def test_each_integer_has_a_mass_of_one(support):
    free, step = np.linspace(-20, 20, 40_001, retstep=True)
    values, log_jacobian = support.constrain(free[:, None], ())
    masses = np.bincount((values[:, 0] - support.low).astype(int), np.exp(log_jacobian) * step)
    # Each of a cell's two edges is placed to within half a step.
    np.testing.assert_allclose(masses, np.ones(support.high - support.low + 1), atol=step * np.exp(log_jacobian.max()))


@quick
@given(support=CIRCLES)
def test_a_circle_has_the_mass_of_its_period_spread_evenly(support):
    axis, step = np.linspace(-5, 5, 200, retstep=True)
    values, log_jacobian = support.constrain(np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2), ())
    period, masses = support.high - support.low, np.exp(log_jacobian) * step**2
    waves = np.exp(2j * np.pi * np.arange(5)[:, None] * values[:, 0] / period)
    np.testing.assert_allclose(waves @ masses / period, [1, 0, 0, 0, 0], atol=1e-6)


@quick
@given(entry=CIRCLES | MIXED, seed=st.integers(0, 1000))
def test_periodic_and_mixed_gradients_match_differences(entry, seed):
    support, rng = read_support("x", (3,), entry), np.random.default_rng(seed)
    dim = support.dim((3,))
    free, gradient = rng.normal(size=(1, dim)), rng.normal(size=(1, 3))
    (up, up_term), (down, down_term) = (support.constrain(free + h * np.eye(dim), (3,)) for h in (1e-7, -1e-7))
    expected, smooth = ((up - down) @ gradient[0] + up_term - down_term) / 2e-7, support.levels((3,)) == 0
    np.testing.assert_allclose(support.pull_back(free, gradient, (3,))[0, smooth], expected[smooth], 1e-5, 1e-5)


@quick
@given(integer=INTEGERS, circle=CIRCLES, pair=PAIRS, order=st.permutations(range(3)))
def test_mixed_bounds_have_the_product_of_their_masses(integer, circle, pair, order):
    support = read_support("x", (3,), [(integer, circle, pair)[index] for index in order])
    free = np.random.default_rng(0).logistic(size=(20_000, 4))
    weights = np.exp(support.constrain(free, (3,))[1] - stats.logistic.logpdf(free).sum(axis=1))
    mass = (integer.high - integer.low + 1) * (circle.high - circle.low) * (pair[1] - pair[0])
    assert abs(weights.mean() - mass) < 4 * stats.sem(weights)


def test_named_supports_give_their_exact_laws():
    alpha = np.array([2.0, 3.0, 5.0])

    def log_density(shares, sorted_pair, matrix, negative):
        assert shares.sum() == pytest.approx(1) and sorted_pair[0] < sorted_pair[1] and negative < 0
        return (alpha - 1) @ np.log(shares) - sorted_pair @ sorted_pair / 2 + negative

    start = {"shares": [1, 0, 0], "sorted_pair": [0, 0], "matrix": np.eye(3), "negative": 0}
    bounds = {"shares": mk.Simplex(), "sorted_pair": mk.Ordered(), "matrix": mk.Correlation(), "negative": (None, 0)}
    draws = mk.sample(log_density, start, bounds=bounds, seed=0, compile=False).draws
    assert_moments(draws["shares"], alpha / 10, alpha * (10 - alpha) / 1100)
    assert_moments(draws["sorted_pair"], np.array([-1, 1]) / np.sqrt(np.pi), 1 - 1 / np.pi)
    assert_moments(draws["matrix"][..., [1, 2, 2], [0, 0, 1]], 0, 1 / 4)
    assert_moments(draws["negative"], -1, 1)


@pytest.mark.parametrize(
    "bounds",
    [
        (0, None),
        [(0, inf)] * 2,
        np.array([[0, inf]] * 2),
        (np.zeros(2), None),
        optimize.Bounds(0, inf),
        {"x": (0, None)},
    ],
)
def test_forms_of_bounds(bounds):
    box = mk.Target(np.sum, [1, 2], bounds=bounds)._space.parameters[0].support
    assert (box.low.tolist(), box.high.tolist()) == ([0, 0], [inf, inf])


def test_huge_bounds_cost_no_digits():
    draws = mk.sample(lambda x: -((x - 3) ** 2) / 2, 1.0, bounds=(-1e30, 1e30), seed=0).draws["x"]
    assert_moments(draws, 3, 1)
    with pytest.raises(ValueError, match="None for an open end"):
        mk.Target(np.sum, 1.0, bounds=(-1e30, None))
