"""What every stochastic process offers: paths, their density, and steps for a particle filter."""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from mcmckit._context import IN_MODEL
from mcmckit._types import Array, Seed, Shape
from mcmckit.dist._base import Distribution
from mcmckit.targets._paths import Paths


class Process(Distribution):
    """A stochastic process: a simulator, and a distribution over its own paths."""

    _discrete_time: bool = False
    _times: Array | None = None

    def _built(self) -> None:
        """Call last in a constructor: checks the arguments, unless a model will."""
        if not IN_MODEL.get():
            self._check()

    @property
    def _state_shape(self) -> Shape:
        """`()` for a scalar state, `(k,)` for a vector."""
        return ()

    @abstractmethod
    def simulate(self, times: Any, paths: int = 1, seed: Seed = None) -> Paths:
        """Independent paths. `times` is a number of steps, for discrete time, or an array of times."""

    def at(self, times: Any) -> Self:
        """The same process as a distribution over its values at these times. Without it, they are 0, 1, 2, ..."""
        timed = copy.copy(self)
        timed._times = np.asarray(times)
        return timed

    @abstractmethod
    def _initial(self, count: int, rng: Generator) -> Array:
        """`count` states at time 0, `(count, *state_shape)`."""

    @abstractmethod
    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        """Each of the states, moved on independently from time `start` to `end`."""
