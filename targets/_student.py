"""Student's t density."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.targets._checks import between, whole
from mcmckit.targets._known import KnownDensity


class StudentT(KnownDensity):
    """The standard multivariate Student's t: heavy tails. A point is a vector, even where `dim` is 1.

    The mean is NaN for `df <= 1`. The variance is infinite for `df <= 2`, and NaN where the mean is.
    """

    def __init__(self, dim: int = 1, df: float = 3, *, start: Any = None) -> None:
        dim, self.df = whole("dim", dim, 1), between("df", df, 0)
        df = self.df
        super().__init__(
            start,
            np.zeros(dim),
            mean=0 if df > 1 else math.nan,
            variance=df / (df - 2) if df > 2 else math.inf if df > 1 else math.nan,
            log_normalizer=math.lgamma(df / 2) - math.lgamma((df + dim) / 2) + dim * math.log(df * math.pi) / 2,
        )

    def _log_density(self, x: Any) -> Any:
        return -0.5 * (self.df + self.dim) * np.log1p(np.sum(np.square(x), axis=-1) / self.df)

    def _draw(self, size: int, rng: Generator) -> Array:
        return rng.standard_normal((size, self.dim)) / np.sqrt(rng.chisquare(self.df, (size, 1)) / self.df)
