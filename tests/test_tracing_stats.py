"""Traced scipy.stats gives SciPy's values, at the edges too, and gradients that stay finite."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

jax = pytest.importorskip("jax")

from mcmckit.evaluation.tracing import trace  # noqa: E402
from mcmckit.evaluation.tracing.laws import LAWS  # noqa: E402
from tests.test_tracing import Y, _float64, check, compiled  # noqa: E402, F401

SHAPES = {
    "truncnorm": (-1.0, 2.0),
    "loguniform": (0.5, 3.0),
    "reciprocal": (0.5, 3.0),
    "triang": (0.3,),
    "bernoulli": (0.3,),
    "geom": (0.3,),
    "binom": (3.0, 0.3),
    "nbinom": (2.5, 0.3),
    "betabinom": (3.0, 1.5, 2.5),
    "randint": (1.0, 3.0),
}
WHOLE = {"binom": [0], "betabinom": [0], "randint": [0, 1]}  # Shapes that have no gradient.
ROWS = 256  # One size for all, so that JAX compiles each primitive once.
QUICK = ("norm", "uniform", "poisson")


def methods_of(name):
    density = "pmf" if hasattr(getattr(stats, name), "pmf") else "pdf"
    return ["log" + density, density, *(m for m in ("cdf", "sf", "logcdf", "logsf") if LAWS[name].tail(m))]


def table_of(name):
    """Rows of (value, shapes, loc, scale): the ends of the support, values outside it, and invalid parameters."""
    family = getattr(stats, name)
    usual = SHAPES.get(name, (1.7, 2.6)[: family.numargs])
    shapes = [usual, *((*usual[:i], odd, *usual[i + 1 :]) for i in range(len(usual)) for odd in (-1.0, 0.0, 1.0))]
    values = [-7.0, -1.0, 0.0, 0.125, 0.5, 0.75, 1.0, 2.0, 2.25, 3.0, 9.0, np.nan]
    if hasattr(family, "pmf"):
        rows = [(z + loc, *s, loc) for s, z, loc in itertools.product(shapes, values, (0, 2))]
    else:
        rows = [(0.5 + 2 * z, *s, 0.5, 2) for s, z in itertools.product(shapes, values)]
        rows += [(z, *usual, 0.5, scale) for z in values for scale in (0, -1)]
    return np.resize(np.array(rows, float), (max(ROWS, len(rows)), len(rows[0])))


@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in LAWS])
def test_each_family_matches_scipy(name):
    family, methods, table = getattr(stats, name), methods_of(name), table_of(name)

    def function(row):
        return np.array([getattr(family, method)(*row) for method in methods])

    def mixed(row):  # As in a mixture, where a value outside one part's support still has a gradient.
        return np.logaddexp(getattr(family, methods[0])(*row), -3.0)

    def traced(row):
        return trace(function, (row,), {}, lambda values: (0.0, {"all": values}))[1]["all"]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = function(table.T).T
        steps = 1e-6 * np.eye(table.shape[1])
        ahead, behind = (np.array([mixed((table + sign * h).T) - mixed(table.T) for h in steps]).T for sign in (1, -1))
    if hasattr(family, "pmf"):  # SciPy's discrete logcdf forgets invalid parameters above the support.
        expected[np.isnan(expected[:, 0])] = np.nan
    values = jax.vmap(traced)(table)
    for column, method in enumerate(methods):
        np.testing.assert_allclose(values[:, column], expected[:, column], rtol=1e-8, atol=1e-12, err_msg=method)
    gradient = np.asarray(jax.vmap(jax.grad(compiled(mixed, example=table[0])))(table))
    smooth = abs(ahead + behind) < 1e-9
    if hasattr(family, "pmf"):
        smooth[:, [0, -1, *(1 + i for i in WHOLE.get(name, []))]] = False
    else:
        smooth &= smooth.all(axis=1, keepdims=True) & (table[:, :1] != table[:, -2:-1])
    assert smooth.any() or name == "randint"
    np.testing.assert_allclose(gradient[smooth], (ahead - behind)[smooth] / 2e-6, rtol=1e-5, atol=1e-6)


FROZEN, LOGPDF = stats.gamma(a=[2, 3, 4], loc=-1), stats.t(4, scale=2).logpdf
PAIR, CLOUD = stats.multivariate_normal([1, 0], [[2, 1], [1, 3]]), Y[:8].reshape(4, 2)
FORMS = {
    "frozen": lambda x: np.logaddexp(FROZEN.logpdf(x), 0).sum() + LOGPDF(x[0]) + FROZEN.mean()[1],
    "keywords": lambda x: (
        stats.norm(scale=np.exp(x[1]), loc=x[0]).logsf(x=Y).sum() + stats.poisson.pmf(mu=2 + x[2], k=1)
    ),
    "broadcast": lambda x: stats.uniform.pdf(0.3, x[:, None] - 2, [3, 4]).sum() * x[0],
    "infinite shapes": lambda x: stats.truncnorm.logpdf(3, x[0], np.inf) + stats.t.logpdf(x[1], np.inf),
    "tails": lambda x: stats.t.logcdf(x[0], 3 + x[1]) + stats.gamma.logsf(2, 2 + x[2]) + stats.norm.logcdf(x[0] - 40),
    "support": lambda x: stats.uniform(x[0], 2 + x[1]).support()[1],
    "known normal": lambda x: (
        PAIR.logpdf(x[:2]) + PAIR.pdf(CLOUD * x[2]).sum() + stats.multivariate_normal.pdf(x, 1) @ x
    ),
    "unknown normal": lambda x: (
        stats.multivariate_normal(x[:2], [[3, 99], [x[2], 2]]).logpdf(CLOUD).sum()
        + stats.multivariate_normal.logpdf(Y[:3], x, np.exp(x))
        + stats.multivariate_normal.logpdf(Y[:3], x, np.exp(x[0]))
    ),
    "simplex": lambda x: (
        stats.dirichlet(np.exp(x)).logpdf([[0.2, 0.1], [0.3, 0.6]]).sum()
        + stats.multinomial.pmf([[1, 2], [1, 1]], 3, [0.5 + x[0] / 4, 0.5 - x[0] / 4]).sum()
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_ways_of_calling(name):
    check(FORMS[name])


@pytest.mark.slow
def test_a_bad_covariance_reaches_the_except_clause():
    def function(x):
        try:
            return stats.multivariate_normal.logpdf(CLOUD, cov=[[1, x[2]], [x[2], 1]]).sum()
        except ValueError:
            return x[0]

    check(function)


@pytest.mark.slow
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["norm", "t", "gamma", "lognorm", "beta", "weibull_min"]), st.integers(0, 2**32), st.booleans())
def test_random_parameters(name, seed, frozen):
    family, rng = getattr(stats, name), np.random.default_rng(seed)
    point = np.exp(rng.normal(size=4))
    data = family.rvs(*point[: family.numargs] + 1, loc=point[2], scale=point[3], size=5, random_state=rng)

    def function(x):
        shapes, options = x[: family.numargs] + 1, {"loc": x[2], "scale": x[3]}
        return (family(*shapes, **options).logpdf(data) if frozen else family.logpdf(data, *shapes, **options)).sum()

    value, gradient = jax.value_and_grad(compiled(function, example=point))(point)
    slopes = [(function(point + h) - function(point - h)) / 2e-7 for h in 1e-7 * np.eye(4)]
    np.testing.assert_allclose(value, function(point), rtol=1e-10)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-5)
