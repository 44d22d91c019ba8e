"""The Ornstein-Uhlenbeck process."""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed
from mcmckit.dist import Normal
from mcmckit.dist._family import FINITE, NOT_NEGATIVE, POSITIVE, Rule
from mcmckit.dist._numbers import numbers, require
from mcmckit.targets._arguments import read_moments
from mcmckit.targets._jit import Loop
from mcmckit.targets._marching import WORTH_VECTORS, compiles
from mcmckit.targets._paths import Paths
from mcmckit.targets._ruled import Ruled, log_normal_steps


class OrnsteinUhlenbeck(Ruled):
    """dx = rate (mean - x) dt + volatility dW, by its exact transitions."""

    _rules: ClassVar[dict[str, Rule]] = {"rate": POSITIVE, "mean": FINITE, "volatility": NOT_NEGATIVE, "start": FINITE}

    def __init__(self, rate: Any = 1.0, mean: Any = 0.0, volatility: Any = 1.0, start: Any = 0.0) -> None:
        self._rate, self._mean, self._volatility, self._start = map(numbers, (rate, mean, volatility, start))
        self._built()

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None) -> Paths:
        """Independent paths at an array of times."""
        grid, count, rng = self._request(times, paths, seed)
        gaps, mean = np.diff(grid, prepend=0), self.mean(grid)
        values, decay = rng.standard_normal((count, len(grid))), np.exp(-self._rate * gaps)
        values *= np.sqrt(self._spread(gaps))
        if count < WORTH_VECTORS:
            (_remember.compiled if compiles(values.size) else _remember.plain)(values, decay)
        else:
            for index in range(1, len(grid)):
                values[:, index] += decay[index] * values[:, index - 1]
        values += mean
        return Paths(grid, values, exact_mean=mean)

    def mean(self, times: Any) -> Any:
        """The exact mean at each time."""
        return self._pulled(self._start, read_moments(times))

    def variance(self, times: Any) -> Any:
        """The exact variance at each time."""
        return self._spread(read_moments(times))

    def stationary(self) -> Normal:
        """The law that the value settles into."""
        return Normal(self._mean, self._volatility / np.sqrt(2 * self._rate))

    def _pulled(self, states: Any, gaps: Any) -> Any:
        return states - (self._mean - states) * np.expm1(-self._rate * gaps)

    def _spread(self, gaps: Any) -> Any:
        return -(self._volatility**2) * np.expm1(-2 * self._rate * gaps) / (2 * self._rate)

    def _log_steps(self, values: Any, times: Array) -> Any:
        gaps = times[1:] - times[:-1]
        errors = values[..., 1:] - self._pulled(values[..., :-1], gaps)
        return log_normal_steps(errors, self._spread(gaps)).sum(axis=-1) + require(self._valid())

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        noise = np.sqrt(self._spread(end - start)) * rng.standard_normal(len(states))
        return np.asarray(self._pulled(states, end - start) + noise)


@Loop
def _remember(noise: Array, decay: Array) -> None:
    for path in range(noise.shape[0]):
        for index in range(1, noise.shape[1]):
            noise[path, index] += decay[index] * noise[path, index - 1]
