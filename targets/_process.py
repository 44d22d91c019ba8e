"""What every stochastic process offers: paths, their density, and steps for a particle filter."""

import copy
import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from mcmckit._context import IN_MODEL
from mcmckit._types import Array, Seed, Shape
from mcmckit.dist._base import Distribution
from mcmckit.dist._numbers import numbers
from mcmckit.errors import InputError, MCMCKitError
from mcmckit.targets._arguments import check_memory, read_seed, read_steps, read_times
from mcmckit.targets._checks import whole
from mcmckit.targets._paths import Paths


class Explosion(MCMCKitError, OverflowError):
    """A path grew past a stated limit."""


class Process(Distribution):
    """A stochastic process: a simulator, and a distribution over its own paths.

    A subclass keeps its state at time 0 in `_start`, and writes `_check`, `simulate` (beginning with `_request`),
    `_log_steps` and `_advance`.
    """

    _discrete_time: bool = False
    _times: Array | None = None
    _start: Any

    def _built(self) -> None:
        """Call last in a constructor: checks the arguments, unless a model will."""
        if not IN_MODEL.get():
            self._check()

    @property
    def _state_shape(self) -> Shape:
        """`()` for a scalar state, `(k,)` for a vector."""
        return ()

    @property
    def event_ndim(self) -> int:  # type: ignore[override]
        """How many trailing axes make up one path."""
        return 1 + len(self._state_shape)

    @property
    def shape(self) -> Shape:
        """The shape of one path. Until `at` fixes the times its length is 1, which stands for any length."""
        return (1 if self._times is None else len(self._times), *self._state_shape)

    @property
    def support(self) -> Any:
        """The range of the values."""
        return -np.inf, np.inf

    @abstractmethod
    def simulate(self, times: Any, paths: int = 1, seed: Seed = None) -> Paths:
        """Independent paths. `times` is a number of steps, for discrete time, or an array of times."""

    def at(self, times: Any) -> Self:
        """The same process as a distribution over its values at these times. Without it, they are 0, 1, 2, ..."""
        timed = copy.copy(self)
        timed._times = self._read_times(times)
        return timed

    def log_density(self, value: Any, times: Any = None) -> Any:
        """The log-density of a path seen at `times` (by default 0, 1, 2, ...). Leading axes are independent paths.

        A value at time 0 is taken as given. If the first time is later, the path runs from `start`.
        """
        law = self if times is None else self.at(times)
        value = numbers(value)
        with np.errstate(all="ignore"):
            law._check()
            law._check_fit(value)
            missing = np.isnan(value).any(axis=law._event_axes) & (not law._allows_gaps)
            return np.where(missing, np.nan, law._guarded(value))[()]

    def sample(self, size: int | Shape | None = None, seed: Seed = None) -> Any:
        """The values of random paths, at the times given to `at`."""
        if self._times is None:
            raise InputError("A path needs times. Write process.at(times).sample(), or process.simulate(times).")
        return super().sample(size, seed)

    def _read_times(self, times: Any) -> Array:
        return read_steps(times) if self._discrete_time else read_times(times)

    def _request(self, times: Any, paths: Any, seed: Seed) -> tuple[Array, int, Generator]:
        """The arguments of `simulate`, checked: the times, the number of paths and the generator."""
        if IN_MODEL.get():
            self._check()
        grid, count = self._read_times(times), whole("paths", paths, 1)
        check_memory(count * len(grid) * math.prod(self._state_shape))
        return grid, count, read_seed(seed)

    @property
    def _event_axes(self) -> tuple[int, ...]:
        return tuple(range(-self.event_ndim, 0))

    def _grid(self, shape: Shape) -> Array:
        """The times of paths that have this shape."""
        if self._times is not None:
            return self._times
        return np.arange(shape[-self.event_ndim], dtype=int if self._discrete_time else float)

    def _check_fit(self, value: Any) -> None:
        state, name = self._state_shape, type(self).__name__
        shape, axes = np.shape(value), 1 + len(state)
        if len(shape) < axes or shape[len(shape) - len(state) :] != state or not shape[-axes]:
            wanted = f"(times, {state[0]})" if state else "(times,)"
            raise InputError(f"The path has shape {shape}. A path of this {name} has shape {wanted}.")
        if self._times is not None and shape[-axes] != len(self._times):
            raise InputError(f"The path has {shape[-axes]} values, but there are {len(self._times)} times.")
        if self._times is None and shape[-axes] == 1 and math.prod(shape[:-axes]) > 1:
            raise InputError(
                f"The data has shape {shape}, which reads as many paths of one value each. Drop the axis of length 1 "
                "(np.squeeze does), or give the one time with .at([time])."
            )

    def _contains(self, value: Any) -> Any:
        self._check_fit(value)
        low, high = self.support
        inside = np.isfinite(value) & (value >= low) & (value <= high)
        if self.discrete:
            inside = inside & (np.floor(value) == value)
        return (inside | np.isnan(value) if self._allows_gaps else inside).all(axis=self._event_axes)

    def _guarded(self, value: Any) -> Any:
        inside = np.asarray(self._contains(value)) if type(value) is np.ndarray else self._contains(value)
        harmless = np.where(inside[(..., *[None] * self.event_ndim)], value, self._typical())
        return np.where(inside, self._log_density(harmless), -np.inf)

    def _log_density(self, value: Any) -> Any:
        times = self._grid(value.shape)
        if times[0] > 0:
            first = np.broadcast_to(self._start, (*value.shape[: -self.event_ndim], 1, *self._state_shape))
            value, times = np.concatenate([first, value], axis=-self.event_ndim), np.concatenate([[0], times])
        return self._log_steps(value, times)

    def _log_steps(self, values: Any, times: Array) -> Any:
        """The log-density of each path `(..., time, *state_shape)`, given its first value. `times[0]` is 0."""
        raise InputError(f"{type(self).__name__} has no density for a path.")

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return self.simulate(self._grid(shape), math.prod(shape[: -self.event_ndim]), rng).values.reshape(shape)

    def _typical(self) -> Any:
        return self._start

    def _initial(self, count: int, rng: Generator) -> Array:
        """`count` states at time 0, `(count, *state_shape)`."""
        return np.full((count, *self._state_shape), self._start, dtype=np.int64 if self.discrete else float)

    @abstractmethod
    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        """Each of the states, moved on independently from time `start` to `end`."""
