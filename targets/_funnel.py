"""Neal's funnel."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.targets._checks import between, whole
from mcmckit.targets._known import LOG_2PI, KnownDensity

MAX_SCALE = 37  # Beyond this the variance, exp(scale² / 2), overflows float64.


class Funnel(KnownDensity):
    """x[0] is N(0, scale²), and each other coordinate is normal with mean 0 and variance exp(x[0])."""

    def __init__(self, dim: int = 10, scale: float = 3, *, start: Any = None) -> None:
        dim, self.scale = whole("dim", dim, 2), between("scale", scale, 0, MAX_SCALE)
        variance = np.r_[self.scale**2, np.full(dim - 1, math.exp(self.scale**2 / 2))]
        log_normalizer = dim * LOG_2PI / 2 + math.log(self.scale)
        super().__init__(start, np.zeros(dim), mean=0, variance=variance, log_normalizer=log_normalizer)

    def _log_density(self, x: Any) -> Any:
        log_variance, squares = x[..., 0], np.sum(x[..., 1:] ** 2, axis=-1)
        return -0.5 * (
            (log_variance / self.scale) ** 2 + (self.dim - 1) * log_variance + squares / np.exp(log_variance)
        )

    def _draw(self, size: int, rng: Generator) -> Array:
        x = rng.standard_normal((size, self.dim))
        x[:, 0] *= self.scale
        x[:, 1:] *= np.exp(x[:, :1] / 2)
        return x
