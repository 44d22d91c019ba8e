"""What the built-in densities share."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed
from mcmckit.density.target import Target
from mcmckit.errors import InputError
from mcmckit.targets._checks import finite, whole

LOG_2PI = math.log(2 * math.pi)


class KnownDensity(Target, ABC):
    """A target with exact draws and moments. Its `log_density` takes one point or a batch.

    Attributes:
        dim: The number of coordinates.
        mean: Of each coordinate, shaped like the start.
        variance: Of each coordinate, shaped like the start.
        log_normalizer: The log of the integral of `exp(log_density)`.
    """

    def __init__(self, start: Any, default: Any, *, mean: Any, variance: Any, log_normalizer: float) -> None:
        shape = np.shape(default)
        point = finite("start", default if start is None else start)
        self.dim = math.prod(shape)
        if point.size != self.dim or point.ndim > 1:
            raise InputError(f"start has shape {point.shape}, and this {type(self).__name__} needs shape {shape}.")
        self.mean: Array = np.full(shape, mean, dtype=float)
        self.variance: Array = np.full(shape, variance, dtype=float)
        self.log_normalizer = float(log_normalizer)
        super().__init__(self._log_density, point.reshape(shape), vectorized=True)

    def draw(self, size: int, seed: Seed = None) -> Array:
        """Exact, independent draws: `(size, dim)`, or `(size,)` where the start is a number."""
        count = whole("size", size, 0)
        return self._draw(count, np.random.default_rng(seed)).reshape(count, *self.mean.shape)

    @abstractmethod
    def _log_density(self, x: Any) -> Any:
        """In plain NumPy, for any leading axes."""

    @abstractmethod
    def _draw(self, size: int, rng: Generator) -> Array:
        """`(size, dim)`."""
