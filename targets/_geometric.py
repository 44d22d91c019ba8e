"""Geometric Brownian motion."""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed
from mcmckit.dist._family import FINITE, NOT_NEGATIVE, POSITIVE, Rule
from mcmckit.dist._numbers import numbers, require
from mcmckit.targets._arguments import read_moments
from mcmckit.targets._paths import Paths
from mcmckit.targets._process import Explosion
from mcmckit.targets._ruled import Ruled, log_normal_steps


class GeometricBrownianMotion(Ruled):
    """dx = drift x dt + volatility x dW, by its exact transitions."""

    _rules: ClassVar[dict[str, Rule]] = {"drift": FINITE, "volatility": NOT_NEGATIVE, "start": POSITIVE}

    def __init__(self, drift: Any, volatility: Any, start: Any = 1.0) -> None:
        self._drift, self._volatility, self._start = map(numbers, (drift, volatility, start))
        self._built()

    @property
    def support(self) -> Any:
        """The positive numbers."""
        return float(np.finfo(float).tiny), np.inf

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None) -> Paths:
        """Independent paths at an array of times."""
        grid, count, rng = self._request(times, paths, seed)
        logs = rng.standard_normal((count, len(grid)))
        logs *= self._volatility * np.sqrt(np.diff(grid, prepend=0))
        np.cumsum(logs, axis=1, out=logs)
        logs += self._growth * grid
        return Paths(grid, _grown(self._start, logs), exact_mean=lambda: self.mean(grid))

    def mean(self, times: Any) -> Any:
        """The exact mean at each time."""
        return self._start * np.exp(self._drift * read_moments(times))

    def variance(self, times: Any) -> Any:
        """The exact variance at each time."""
        return self.mean(times) ** 2 * np.expm1(self._volatility**2 * read_moments(times))

    @property
    def _growth(self) -> Any:
        return self._drift - self._volatility**2 / 2

    def _log_steps(self, values: Any, times: Array) -> Any:
        logs, gaps = np.log(values), times[1:] - times[:-1]
        errors = logs[..., 1:] - logs[..., :-1] - self._growth * gaps
        terms = log_normal_steps(errors, self._volatility**2 * gaps) - logs[..., 1:]
        return terms.sum(axis=-1) + require(self._valid())

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        gap = end - start
        return _grown(states, self._growth * gap + self._volatility * gap**0.5 * rng.standard_normal(len(states)))


def _grown(start: Any, logs: Array) -> Array:
    with np.errstate(over="ignore"):
        np.exp(logs, out=logs)
        logs *= start
    if logs.max() == np.inf:
        raise Explosion("A path passed 1e308, the largest float. Stop sooner, or simulate its log by BrownianMotion.")
    return logs
