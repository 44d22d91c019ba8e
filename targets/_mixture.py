"""Densities with several modes."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.targets._checks import finite
from mcmckit.targets._known import LOG_2PI, KnownDensity

WELL = 4.0


class TwoWells(KnownDensity):
    """exp(-(x + 4)² / 2) + exp(-(x - 4)² / 2), for a number x."""

    def __init__(self, *, start: Any = 0.8) -> None:
        super().__init__(start, 0.8, mean=0, variance=1 + WELL**2, log_normalizer=math.log(2) + LOG_2PI / 2)

    def _log_density(self, x: Any) -> Any:
        return np.logaddexp(-0.5 * (x + WELL) ** 2, -0.5 * (x - WELL) ** 2)

    def _draw(self, size: int, rng: Generator) -> Array:
        return rng.normal(rng.choice([-WELL, WELL], size))


class NormalMixture(KnownDensity):
    """A normalized mixture of normals with diagonal covariances. It starts at the first one's mean.

    Args:
        weights: Positive, `(components,)`. They are scaled to sum to 1.
        means: `(components,)` for a scalar target, or `(components, dim)`.
        scales: Standard deviations: one for all, `(components,)` or `(components, dim)`.
    """

    def __init__(self, weights: Any, means: Any, scales: Any = 1.0, *, start: Any = None) -> None:
        weights, means, scales = finite("weights", weights), finite("means", means), finite("scales", scales)
        if weights.ndim != 1 or means.ndim > 2 or means.shape[:1] != weights.shape:
            raise InputError(
                f"weights has shape {weights.shape} and means {means.shape}. Give one weight, and one number or row "
                "of means, for each component."
            )
        if scales.shape not in ((), weights.shape, means.shape):
            raise InputError(f"scales has shape {scales.shape}. Give one number, one a component, or one a mean.")
        for name, array in (("weights", weights), ("scales", scales)):
            if array.min() <= 0:
                raise InputError(f"{name} must be positive, not {array.min()}.")
        self._weights, self._means = weights / weights.sum(), means.reshape(len(weights), -1)
        self._scales = np.full(self._means.shape, scales.reshape(len(weights), -1) if scales.ndim else scales)
        self._log_heights = np.log(self._weights) - np.sum(np.log(self._scales) + LOG_2PI / 2, axis=1)
        mean = self._weights @ self._means
        variance = self._weights @ (self._scales**2 + (self._means - mean) ** 2)
        shape = means.shape[1:]
        super().__init__(start, means[0], mean=mean.reshape(shape), variance=variance.reshape(shape), log_normalizer=0)

    def _log_density(self, x: Any) -> Any:
        rows = np.expand_dims(x, -2 if self.mean.ndim else (-2, -1))
        terms = self._log_heights - 0.5 * np.sum(((rows - self._means) / self._scales) ** 2, axis=-1)
        total = terms[..., 0][()]
        for component in range(1, len(self._weights)):
            total = np.logaddexp(total, terms[..., component])
        return total

    def _draw(self, size: int, rng: Generator) -> Array:
        component = rng.choice(len(self._weights), size, p=self._weights)
        return rng.normal(self._means[component], self._scales[component])
