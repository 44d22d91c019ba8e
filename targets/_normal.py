"""Normal densities."""

from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.targets._checks import between, finite, whole
from mcmckit.targets._known import LOG_2PI, KnownDensity

ASYMMETRY = 1e-6  # In correlation: float32 input passes.
MAX_CONDITION = 1e14  # Beyond this a rotated covariance is singular in float64.


class Normal(KnownDensity):
    """A normal density. It starts at its mean.

    Args:
        mean: A number, for a scalar target, or a vector.
        covariance: A matrix, a vector of variances, or one variance for every coordinate.
    """

    def __init__(self, mean: Any = 0.0, covariance: Any = 1.0, *, start: Any = None) -> None:
        mean, covariance = finite("mean", mean), finite("covariance", covariance)
        if not mean.ndim and covariance.ndim:
            mean = np.full(len(covariance), mean)
        dim = mean.size
        if mean.ndim > 1 or covariance.shape not in ((), (dim,), (dim, dim)):
            raise InputError(
                f"mean has shape {mean.shape} and covariance {covariance.shape}. Give a vector, and a square matrix "
                "or a vector of variances of the same length."
            )
        self.covariance: Array = covariance if covariance.ndim == 2 else covariance * np.eye(dim)
        self._factor = _cholesky(self.covariance)
        self._whitener = np.linalg.inv(self._factor).T
        log_normalizer = dim * LOG_2PI / 2 + np.log(np.diag(self._factor)).sum()
        variance = np.diag(self.covariance).reshape(mean.shape)
        super().__init__(start, mean, mean=mean, variance=variance, log_normalizer=log_normalizer)

    def _log_density(self, x: Any) -> Any:
        if not self.mean.ndim:
            return -0.5 * (x - self.mean) ** 2 / self.variance
        return -0.5 * np.sum(((x - self.mean) @ self._whitener) ** 2, axis=-1)

    def _draw(self, size: int, rng: Generator) -> Array:
        return np.asarray(self.mean + rng.standard_normal((size, self.dim)) @ self._factor.T)


class CorrelatedNormal(Normal):
    """A normal with mean 0, variance 1 and the same correlation between every two coordinates."""

    def __init__(self, dim: int = 2, correlation: float = 0.9, *, start: Any = None) -> None:
        dim = whole("dim", dim, 2)
        correlation = between("correlation", correlation, -1 / (dim - 1), 1)
        super().__init__(np.zeros(dim), correlation + (1 - correlation) * np.eye(dim), start=start)


class IllConditionedNormal(Normal):
    """A normal with mean 0 whose variances run from 1 to `condition`, evenly in the log, along rotated axes."""

    def __init__(self, dim: int = 10, condition: float = 1e6, *, start: Any = None) -> None:
        dim = whole("dim", dim, 2)
        if not 1 <= between("condition", condition) <= MAX_CONDITION:
            raise InputError(f"condition must be from 1 to {MAX_CONDITION:g}, not {condition}.")
        # The type-IV cosine basis is orthonormal and has no zero entry, so every axis mixes all the coordinates.
        middles = np.arange(dim) + 0.5
        rotation = np.sqrt(2 / dim) * np.cos(np.pi / dim * np.outer(middles, middles))
        root = rotation * np.sqrt(np.geomspace(1, condition, dim))
        super().__init__(np.zeros(dim), root @ root.T, start=start)


def _cholesky(covariance: Array) -> Array:
    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError("covariance must be positive definite. Check for a variance of 0 or less.") from None
    deviations = np.sqrt(np.diag(covariance))
    if (np.abs(covariance - covariance.T) > ASYMMETRY * np.outer(deviations, deviations)).any():
        raise InputError("covariance must be symmetric. If this is a Cholesky factor L, pass L @ L.T.")
    return factor
