"""What every distribution offers, to users and to models."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed, Shape
from mcmckit.dist._numbers import numbers, total
from mcmckit.errors import InputError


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
    _periodic: bool = False
    """Whether the two ends of the support are one point, and any real value is accepted as an angle."""
    _estimated: bool = False
    """Whether the log-density is the log of a random, unbiased estimate."""
    _everywhere: bool = False
    """Whether `_log_density` is right for every real value."""
    _allows_gaps: bool = False
    """Whether an event may be partly missing. NaN then reaches `_contains` and `_log_density`."""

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
        value = numbers(value)
        with np.errstate(all="ignore"):
            self._check()
            self._check_fit(value)
            missing = np.isnan(value)
            if self.event_ndim:
                missing = missing.any(axis=tuple(range(-self.event_ndim, 0)))
            return np.where(missing, np.nan, self._guarded(value))[()]

    def sample(self, size: int | Shape | None = None, seed: Seed = None) -> Any:
        """Random draws. `size` is the shape of the array of events, as in NumPy."""
        try:
            rng = np.random.default_rng(seed)
        except (TypeError, ValueError) as error:
            raise InputError(f"seed is {seed!r}. Give an integer from 0 up, a Generator or None.") from error
        with np.errstate(all="ignore"):
            self._check()
            return np.asarray(self._draw(self._full_shape(size), rng))[()]

    @property
    def _batch(self) -> Shape:
        shape = self.shape
        return shape[: len(shape) - self.event_ndim]

    def _full_shape(self, size: int | Shape | None) -> Shape:
        if size is None:
            return self.shape
        batch = self._batch
        try:
            asked = np.broadcast_shapes(size)
        except (TypeError, ValueError) as error:
            raise InputError(f"size is {size!r}. Give a whole number from 0 up, or a tuple of them.") from error
        if common_shape(asked, batch) != asked:
            raise InputError(
                f"size is {size}, but the parameters have shape {batch}. Give a size that ends in that shape, "
                f"such as {(*asked, *batch)}."
            )
        return (*asked, *self.shape[len(batch) :])

    def _check_fit(self, value: Any) -> None:
        if value is None:
            raise InputError("The value is None. Give a number or an array.")
        shape, axes = self.shape, self.event_ndim
        if common_shape(value.shape, shape) is None or (axes and value.shape[-axes:] != shape[-axes:]):
            raise InputError(
                f"The value has shape {value.shape} and {type(self).__name__} has shape {shape}. "
                "Make their last axes match."
            )

    def _valid(self) -> Any:
        """Whether the parameters are valid, for each event: `_check` in a form that can be traced."""
        return True

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        """log P(X <= x) and log P(X > x), for x from the low end of the support up to but not at the high end."""
        raise InputError(f"{type(self).__name__} has no distribution function, so it can't be truncated.")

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
        return total(self._log_density(value))

    @abstractmethod
    def _draw(self, shape: Shape, rng: Generator) -> Array:
        """Draws of the given full shape, event axes included, to which `self.shape` broadcasts."""

    @abstractmethod
    def _typical(self) -> Any:
        """A value well inside the support, such as the median, that broadcasts to `shape`: a model's start."""


def common_shape(*shapes: Shape) -> Shape | None:
    """The broadcast shape, or None if there is none."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        return None
