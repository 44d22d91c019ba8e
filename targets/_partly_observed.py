"""A process seen only in part or with noise, and the bootstrap particle filter that estimates its likelihood."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from mcmckit._context import IN_MODEL, NOISE, Noise
from mcmckit._types import Array, Seed, Shape
from mcmckit.dist._base import Distribution
from mcmckit.dist._numbers import numbers
from mcmckit.dist._scipy import as_distribution
from mcmckit.errors import InputError, InputTypeError
from mcmckit.targets._checks import whole
from mcmckit.targets._process import Process


class PartlyObserved(Distribution):
    """Noisy observations of a hidden process, with a likelihood that a particle filter estimates without bias.

    Args:
        process: The hidden process, which begins at time 0.
        observation: A function from an array of states, one row for each particle, to the distribution of what is
            seen in each of them, such as `lambda state: mk.dist.Poisson(0.8 * state[:, 1])`.
        times: When it is seen; by default 0, 1, 2, ... NaN in the data is a time without an observation.
        particles: How many the filter uses. By default the sampler tunes this; outside a sampler it is 100.
    """

    _allows_gaps = True
    _estimated = True

    def __init__(
        self, process: Process, observation: Callable[[Array], Any], times: Any = None, *, particles: int | None = None
    ) -> None:
        if not isinstance(process, Process) or not callable(observation):
            raise InputTypeError("PartlyObserved takes a process from mk.targets, then a function of its states.")
        self.process, self.observation, self.particles = process, observation, particles
        self.times = None if times is None else np.asarray(times, dtype=float)
        if not IN_MODEL.get():
            self._check()
        seen = self._seen(process._initial(2, np.random.default_rng(0)))
        if seen.shape[:1] != (2,) or len(seen.shape) > 2:
            raise InputError(
                f"For 2 states, observation gave a distribution of shape {seen.shape}. It must have one entry, or one "
                "row, for each state: take a species as state[:, 1]."
            )
        self._width, self.event_ndim = seen.shape[1:], len(seen.shape)

    def at(self, times: Any) -> Self:
        """The same, seen at these times."""
        timed = copy.copy(self)
        timed.times = np.asarray(times, dtype=float)
        return timed

    @property
    def shape(self) -> Shape:
        return (1 if self.times is None else len(self.times), *self._width)

    @property
    def support(self) -> Any:
        raise InputError("PartlyObserved describes data. Use it in m.observe, not as a prior.")

    def log_density(self, value: Any, seed: Seed = None) -> Any:
        """The log of an unbiased estimate of the likelihood. Under `sample`, leave `seed` out: the run gives one."""
        self._check()
        data = numbers(value)
        if data.shape[data.ndim - len(self._width) :] != self._width or data.ndim < self.event_ndim:
            raise InputError(f"The data has shape {data.shape}. Give one entry of shape {self._width} for each time.")
        if seed is not None and NOISE.get() is not None:
            raise InputError("A fixed seed would bias the sampler. Leave it out: each evaluation gets a fresh one.")
        with np.errstate(all="ignore"):
            return self._estimate(data, seed)

    def _seen(self, states: Array) -> Distribution:
        return as_distribution(self.observation(states))

    def _schedule(self, count: int) -> Array:
        if self.times is not None and len(self.times) != count:
            raise InputError(f"There are {len(self.times)} times and {count} observations. Give one time for each.")
        return np.arange(float(count)) if self.times is None else self.times

    def _check(self) -> None:
        self.process._check()
        if self.particles is not None:
            whole("particles", self.particles, 1)
        times = self.times
        if times is not None and not (
            times.ndim == 1 and (np.diff(times, prepend=0) >= 0).all() and np.isfinite(times).all()
        ):
            raise InputError("times must be a list of finite times from 0 up, in order.")
        if times is not None and self.process._discrete_time and (times % 1).any():
            raise InputError(f"{type(self.process).__name__} moves in whole steps, so times must be whole numbers.")

    def _contains(self, value: Any) -> Any:
        return np.ones(value.shape[: value.ndim - self.event_ndim], dtype=bool)

    def _typical(self) -> Any:
        return np.nan

    def _log_density(self, value: Any) -> Any:
        return self._estimate(value, None)

    def _estimate(self, data: Array, seed: Seed) -> Any:
        noise = NOISE.get()
        rng = np.random.default_rng(seed) if noise is None else noise.generator()
        noise = noise or Noise(())
        noise.tunable |= self.particles is None
        leading = data.shape[: data.ndim - self.event_ndim]
        if not np.all(self.process._valid()):
            return np.full(leading, np.nan)[()]
        series = data.reshape(-1, *data.shape[len(leading) :])
        return np.reshape([self._filter(one, self.particles or noise.particles, rng) for one in series], leading)[()]

    def _filter(self, data: Array, count: int, rng: Generator) -> float:
        """Gordon, Salmond and Smith (1993). The product of the mean weights is unbiased (Del Moral 2004)."""
        states, now, total = self.process._initial(count, rng), 0.0, 0.0
        for time, seen in zip(self._schedule(len(data)).tolist(), data, strict=True):
            if (missing := np.isnan(seen)).all():
                continue
            if time > now:
                states, now = self.process._advance(states, now, time, rng), time
            law = self._seen(states)
            if law.event_ndim and missing.any():
                raise InputError(f"The observation at time {time:g} is partly missing. A vector must be seen whole.")
            terms = law._guarded(seen)
            log_weights = np.fmax(terms[:, ~missing].sum(axis=1) if terms.ndim > 1 else terms, -np.inf)
            if (top := log_weights.max()) == -np.inf:
                return -np.inf
            cumulative = np.cumsum(np.exp(log_weights - top))
            total += top + np.log(cumulative[-1] / count)
            # Systematic resampling keeps the estimate unbiased, with less noise than independent picks.
            states = states[
                np.searchsorted(cumulative[:-1], (rng.random() + np.arange(count)) * (cumulative[-1] / count), "right")
            ]
        return total

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        leading = shape[: len(shape) - self.event_ndim]
        count, now, seen = int(np.prod(leading)), 0.0, []
        states = self.process._initial(count, rng)
        for time in self._schedule(shape[len(leading)]).tolist():
            if time > now:
                states, now = self.process._advance(states, now, time, rng), time
            seen.append(self._seen(states)._draw((count, *self._width), rng))
        return np.stack(seen, axis=1).reshape(shape)
