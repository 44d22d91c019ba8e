"""Distributions built from parameters compile, with the values and gradients of the code as written."""

import numpy as np
import pytest

from mcmckit import dist as d
from mcmckit.errors import CompileError

jax = pytest.importorskip("jax")

POINT = np.array([1.0, 2.0, 0.3, 0.6])
COUNTS, BITS = np.array([0, 1, 2, 2]), np.array([0, 1, 1])
REALS = np.array([0.4, 0.7, 0.9])


def matrix(x):
    return np.array([[x[0], x[2]], [x[2], x[1]]])


def correlation(x):
    return np.array([[1, x[2]], [x[2], 1]])


# Each gives a distribution and a value inside its support.
QUICK = {
    "Normal": lambda x: (d.Normal([x[0], 0, x[2]], x[1]), REALS * x[3]),
    "Poisson with no exposure": lambda x: (d.Poisson(x[0] * COUNTS), COUNTS),
    "Mixture": lambda x: (d.Mixture([x[2], 1 - x[2]], [d.Normal(x[0], 1), d.Gamma(x[1], rate=1)]), REALS - x[3]),
}
CONTINUOUS = {
    "Normal": lambda x: d.Normal(x[0], x[1] * REALS),
    "HalfNormal": lambda x: d.HalfNormal(x[0]),
    "LogNormal": lambda x: d.LogNormal(x[0], x[1]),
    "StudentT": lambda x: d.StudentT(x[1], x[0], x[2]),
    "Cauchy": lambda x: d.Cauchy(x[0], x[1]),
    "HalfCauchy": lambda x: d.HalfCauchy(x[0]),
    "Laplace": lambda x: d.Laplace(x[2], x[1]),
    "Logistic": lambda x: d.Logistic(x[0], x[1]),
    "Uniform": lambda x: d.Uniform(-x[0], x[1]),
    "LogUniform": lambda x: d.LogUniform(x[2] / 2, x[1]),
    "Exponential": lambda x: d.Exponential(scale=x[1]),
    "Gamma": lambda x: d.Gamma(x[0], rate=x[1]),
    "InverseGamma": lambda x: d.InverseGamma(x[0], x[1]),
    "Beta": lambda x: d.Beta(x[0], x[1]),
    "Weibull": lambda x: d.Weibull(x[0], x[1]),
    "Mixture": lambda x: d.Mixture([x[2], 1 - x[2]], [d.Uniform(0.5, x[1]), d.Normal(x[0])]),
}
DISCRETE = {
    "Binomial": lambda x: d.Binomial(5, x[2]),
    "Binomial logit": lambda x: d.Binomial(COUNTS + 2, logit=x[0] - 1),
    "Poisson": lambda x: d.Poisson(log_rate=x[0]),
    "NB": lambda x: d.NegativeBinomial(n=x[1], p=x[2]),
    "NB mean": lambda x: d.NegativeBinomial(mean=x[0], dispersion=x[1]),
    "NB log": lambda x: d.NegativeBinomial(log_mean=x[0], dispersion=x[1]),
    "Categorical": lambda x: d.Categorical([x[2], x[3], 1 - x[2] - x[3], 0]),
    "Categorical logits": lambda x: d.Categorical(logits=np.outer(COUNTS, x)),
    "zero-inflated": lambda x: d.Mixture([x[2], 1 - x[2]], [d.Poisson(0), d.Poisson(x[1])]),
}
SLOW = {
    "half t": lambda x: (d.Truncated(d.StudentT(x[1], x[0] - 1, x[2]), low=0), x[3]),
    **{name: lambda x, f=f: (f(x), REALS * x[3]) for name, f in CONTINUOUS.items()},
    **{f"cut {k}": lambda x, f=f: (d.Truncated(f(x), x[2] * 0.7, 0.9), REALS * x[3]) for k, f in CONTINUOUS.items()},
    **{name: lambda x, f=f: (f(x), COUNTS) for name, f in DISCRETE.items()},
    **{f"cut {k}": lambda x, f=f: (d.Truncated(f(x), 1), np.maximum(COUNTS, 1)) for k, f in DISCRETE.items()},
    "open ends": lambda x: (d.Truncated(d.Gamma(x[1], rate=x[0]), [0, -1, 0.1], [np.inf, 4, np.inf]), REALS),
    "far normal": lambda x: (d.Truncated(d.Normal(x[0], x[1]), 90 + x[2]), 91 + x[3]),
    "far gamma": lambda x: (d.Truncated(d.Gamma(x[1], rate=x[0]), 900 + x[2]), 901 + x[3]),
    "Bernoulli": lambda x: (d.Bernoulli(x[2]), BITS),
    "Bernoulli logit": lambda x: (d.Bernoulli(logit=(x[0] - 1) + np.array([0, 900, -900])), BITS),
    "Binomial at the ends": lambda x: (d.Binomial(2, x[2] * BITS), BITS),
    "integer value": lambda x: (d.Categorical(logits=x), x[1].astype(int) * 0 + 1),
    "VonMises": lambda x: (d.VonMises(x[0], x[1]), 9 * x[2]),
    "Flat": lambda x: (d.HalfFlat(), x),
    "covariance": lambda x: (d.MultivariateNormal(x[3], matrix(x)), np.outer(REALS, x[:2])),
    "precision": lambda x: (d.MultivariateNormal(x[2:], precision=matrix(x)), REALS[:2]),
    "cholesky": lambda x: (d.MultivariateNormal(0, cholesky=np.tril(matrix(x))), x[2:]),
    "fixed covariance": lambda x: (d.MultivariateNormal(x[:2], [[2, 1], [1, 2]]), x[2:]),
    "batch": lambda x: (d.MultivariateNormal(0, [matrix(x), correlation(x)]), x.reshape(2, 2)),
    "Dirichlet": lambda x: (d.Dirichlet(x[:2]), np.array([x[2], 1 - x[2]])),
    "LKJ": lambda x: (d.LKJ(2, x[1]), correlation(x)),
    "LKJ at the identity": lambda x: (d.LKJ(2, 2), correlation(x - 0.3)),
    "cut, fixed dispersion": lambda x: (d.Truncated(d.NegativeBinomial(mean=x[0], dispersion=2), 1), COUNTS + 1),
    "cut, fixed shapes": lambda x: (d.Truncated(d.Beta(2, 3), x[2]), x[3]),
}
REFUSED = {name: SLOW.pop(name) for name in ("cut Beta", "cut NB", "cut NB mean", "cut NB log")}


@pytest.mark.parametrize("case", REFUSED.values(), ids=REFUSED)
def test_what_would_take_minutes_to_compile_is_refused(case):
    from mcmckit.evaluation.tracing import trace

    def function(x):
        distribution, value = case(x)
        return distribution.log_density(value).sum()

    with jax.enable_x64(True), pytest.raises(CompileError, match="actual array"):
        jax.jit(lambda x: trace(function, (x,), {}, lambda out: (out, {})))(POINT)


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, id=f"quick {name}") for name, case in QUICK.items()]
    + [pytest.param(case, id=name, marks=pytest.mark.slow) for name, case in SLOW.items()],
)
def test_values_and_gradients(case):
    from mcmckit.evaluation.tracing import trace

    def function(x):
        distribution, value = case(x)
        _ = distribution.support
        with np.errstate(all="ignore"):
            return distribution.log_density(value).sum() + 2 * distribution._total(value)

    with jax.enable_x64(True):
        traced = jax.value_and_grad(lambda x: trace(function, (x,), {}, lambda out: (out, {}))[0])
        value, gradient = jax.jit(traced)(POINT)
    with np.errstate(all="ignore"):
        differences = [(function(POINT + step) - function(POINT - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
        assert np.isfinite(value)
        assert float(value) == pytest.approx(function(POINT), rel=1e-9)
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)
