import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import mcmckit as mk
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
