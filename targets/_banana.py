"""A normal density bent along a parabola."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.targets._checks import between, whole
from mcmckit.targets._known import LOG_2PI, KnownDensity


class Banana(KnownDensity):
    """x[0] is N(0, scale²), x[1] is N(curvature (x[0]² - scale²), 1), and any further coordinates are N(0, 1)."""

    def __init__(self, dim: int = 2, curvature: float = 0.03, scale: float = 10, *, start: Any = None) -> None:
        dim = whole("dim", dim, 2)
        self.curvature, self.scale = between("curvature", curvature), between("scale", scale, 0)
        variance = np.ones(dim)
        variance[:2] = self.scale**2, 1 + 2 * self.curvature**2 * self.scale**4
        log_normalizer = dim * LOG_2PI / 2 + math.log(self.scale)
        super().__init__(start, np.zeros(dim), mean=0, variance=variance, log_normalizer=log_normalizer)

    def _ridge(self, first: Any) -> Any:
        return self.curvature * (first**2 - self.scale**2)

    def _log_density(self, x: Any) -> Any:
        along, across = x[..., 0] / self.scale, x[..., 1] - self._ridge(x[..., 0])
        return -0.5 * (along**2 + across**2 + np.sum(x[..., 2:] ** 2, axis=-1))

    def _draw(self, size: int, rng: Generator) -> Array:
        x = rng.standard_normal((size, self.dim))
        x[:, 0] *= self.scale
        x[:, 1] += self._ridge(x[:, 0])
        return x
