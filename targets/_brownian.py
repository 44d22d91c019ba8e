"""Brownian motion."""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed, Shape
from mcmckit.dist._family import FINITE, NOT_NEGATIVE, Rule
from mcmckit.dist._numbers import numbers, require
from mcmckit.errors import InputError
from mcmckit.targets._arguments import read_moments
from mcmckit.targets._checks import between, whole
from mcmckit.targets._paths import Paths
from mcmckit.targets._ruled import Ruled, log_normal_steps


class BrownianMotion(Ruled):
    """dx = drift dt + volatility dW, in `dim` independent coordinates. Each parameter may have one entry for each.

    With `walk_step`, W is a random walk that moves by ±sqrt(walk_step) after every `walk_step` of time.
    """

    _rules: ClassVar[dict[str, Rule]] = {"drift": FINITE, "volatility": NOT_NEGATIVE, "start": FINITE}

    def __init__(
        self, drift: Any = 0.0, volatility: Any = 1.0, start: Any = 0.0, dim: int = 1, *, walk_step: float | None = None
    ) -> None:
        self._drift, self._volatility, self._start = map(numbers, (drift, volatility, start))
        vectors = [value.shape[:1] for value in (self._drift, self._volatility, self._start) if np.ndim(value)]
        self._axes: Shape = (dim,) if whole("dim", dim, 1) > 1 else max(vectors, default=())
        self._walk_step = None if walk_step is None else between("walk_step", walk_step, 0)
        self._built()

    @property
    def _state_shape(self) -> Shape:
        return self._axes

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None) -> Paths:
        """Independent paths at an array of times."""
        grid, count, rng = self._request(times, paths, seed)
        values, mean = self._noise(np.append(0, grid), count, rng), self.mean(grid)
        np.cumsum(values, axis=1, out=values)
        values += mean
        return Paths(grid, values, exact_mean=mean, steps=self._walk_step is not None)

    def mean(self, times: Any) -> Any:
        """The exact mean at each time."""
        return self._start + self._drift * self._by_axis(read_moments(times))

    def variance(self, times: Any) -> Any:
        """The exact variance of each coordinate at each time."""
        return self.covariance(times, times)

    def covariance(self, first: Any, second: Any) -> Any:
        """The exact covariance of a coordinate's values at two times."""
        shared = np.minimum(read_moments(first), read_moments(second))
        if self._walk_step is not None:
            shared = self._turns(shared) * self._walk_step
        return self._volatility**2 * self._by_axis(shared)

    def _by_axis(self, times: Any) -> Any:
        return np.multiply.outer(times, np.ones(self._axes)) if self._axes else times

    def _turns(self, times: Any) -> Any:
        return np.floor(times / self._walk_step * (1 + 1e-12)).astype(np.int64)  # 0.3 / 0.1 is just under 3.

    def _noise(self, times: Array, count: int, rng: Generator) -> Array:
        """The random part of the increments, `(count, len(times) - 1, ...)`."""
        shape = (count, len(times) - 1, *self._axes)
        if self._walk_step is None:
            noise = rng.standard_normal(shape)
            noise *= self._volatility * np.sqrt(self._by_axis(times[1:] - times[:-1]))
            return noise
        turns = self._by_axis(np.diff(self._turns(times))).astype(np.int64)
        return np.asarray((2 * rng.binomial(turns, 0.5, shape) - turns) * self._volatility * self._walk_step**0.5)

    def _log_steps(self, values: Any, times: Array) -> Any:
        if self._walk_step is not None:
            raise InputError("A scaled walk has no density. Leave out walk_step, or use RandomWalk for its steps.")
        gaps = self._by_axis(times[1:] - times[:-1])
        errors = np.diff(values, axis=-self.event_ndim) - self._drift * gaps
        return log_normal_steps(errors, self._volatility**2 * gaps).sum(axis=self._event_axes) + require(self._valid())

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        noise = self._noise(np.array([start, end]), len(states), rng)[:, 0]
        return np.asarray(states + self._drift * (end - start) + noise)
