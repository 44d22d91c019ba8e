"""Targets that the tests of SMC and of parallel tempering share."""

import numpy as np

import mcmckit as mk
from tests.exact import LIMIT


def run(target, sampler, seed=1, **options):
    return mk.sample(target, sampler=sampler, seed=seed, **{"compile": False, "diagnose": False} | options)


def assert_evidence(result, exact):
    value, error = result.log_evidence
    assert abs(value - exact) < LIMIT * error < 0.4, f"{result.log_evidence}, exact {exact}"


@mk.model
def half_model(m):
    x = m.param("x", mk.dist.Normal(0, 1))
    m.factor("positive", 0.0 if x > 0 else np.nan)


def half_density():
    return mk.Target(lambda x: np.where(x > 0, -(x**2 + np.log(2 * np.pi)) / 2, np.nan), 1.0, vectorized=True)


def counted():
    """k is Binomial(20, 0.3), and x is normal about it. The integral is 1."""

    def log_density(k, x):
        return mk.dist.Binomial(20, 0.3).log_density(k) - ((x - k) ** 2 + np.log(2 * np.pi)) / 2

    return mk.Target(log_density, {"k": 3, "x": 0.0}, bounds={"k": mk.Integer(0, 20)}, vectorized=True)
