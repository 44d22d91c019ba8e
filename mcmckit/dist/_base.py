"""What every distribution offers, to users and to models."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed, Shape


class Distribution(ABC):
    """A probability distribution, or an array of independent ones: parameters broadcast as in NumPy.

    A model builds its distributions afresh at every evaluation, perhaps from traced stand-ins for arrays. So
    constructors only store their arguments; `_check` judges them, once, on real numbers.
    """

    discrete: bool = False
    """Whether the values are integers."""
    event_ndim: int = 0
    """How many trailing axes make up one value: 1 for a vector, 2 for a matrix."""
    _movable: bool = False
    """Whether the support depends on the arguments, so that a value once inside it may not stay inside."""

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """The shape of one draw: the broadcast shape of the parameters, then the axes of an event."""

    @property
    @abstractmethod
    def support(self) -> Any:
        """`(low, high)`, with infinities for open ends and both ends included if `discrete`; or a `Support`."""

    def log_density(self, value: Any) -> Any:
        """The normalized log-density, or log-mass, of each event in `value`. It is -inf outside the support."""
        raise NotImplementedError

    def sample(self, size: int | Shape | None = None, seed: Seed = None) -> Any:
        """Random draws. `size` is the shape of the array of events, as in NumPy."""
        raise NotImplementedError

    @abstractmethod
    def _check(self) -> None:
        """Raise `InputError`, naming the argument, its position and the mend, if a parameter is not valid."""

    @abstractmethod
    def _contains(self, value: Any) -> Any:
        """Whether each event in `value` is in the support."""

    @abstractmethod
    def _log_density(self, value: Any) -> Any:
        """`log_density` for values known to be in the support. Invalid parameters give NaN or -inf, never a number."""

    def _guarded(self, value: Any) -> Any:
        """`log_density` without `_check`."""
        return np.where(self._contains(value), self._log_density(value), -np.inf)

    def _total(self, value: Any) -> Any:
        """The sum of `_log_density`, where `value` has the full broadcast shape. This is a model's inner loop."""
        return self._log_density(value).sum()

    @abstractmethod
    def _draw(self, shape: Shape, rng: Generator) -> Array:
        """Draws of the given full shape, event axes included, to which `self.shape` broadcasts."""

    @abstractmethod
    def _typical(self) -> Any:
        """A value well inside the support, such as the median, that broadcasts to `shape`: a model's start."""
