"""Reaction networks: counts of species that change by random events."""

import functools
import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed, Shape
from mcmckit.dist._numbers import is_traced, log_of_chance, numbers, require
from mcmckit.errors import InputError, InputTypeError
from mcmckit.targets import _gillespie, _master
from mcmckit.targets._arguments import check_memory, read_times
from mcmckit.targets._checks import between, finite, whole
from mcmckit.targets._equations import padded, parse
from mcmckit.targets._kinetics import Kinetics
from mcmckit.targets._leaping import leap
from mcmckit.targets._linear_moments import linear_moments
from mcmckit.targets._paths import Paths
from mcmckit.targets._process import Process

MAX_EVENTS = 10_000_000  # A runaway path is stopped in about a second when compiled, and a minute when not.


class ReactionNetwork(Process):
    """Reactions such as `("S + I -> 2 I", rate)` among the species in `start`, simulated by Gillespie's exact method.

    A reaction's propensity is its rate times the product of binomial(count, order) over its reactants. In place of
    the rate, a function of a dict of the counts gives the whole propensity, wherever the reactants are present.
    With `tau`, paths are approximate, in leaps of at most that length. A path stops with an error after `max_events`.
    """

    discrete = True
    _scalar = False
    _cap = math.inf
    _every_event = False
    _takes_functions = True

    def __init__(
        self,
        reactions: Sequence[tuple[str, Any]],
        start: Mapping[str, Any],
        *,
        tau: float | None = None,
        max_events: int = MAX_EVENTS,
    ) -> None:
        if not isinstance(start, Mapping) or not start:
            raise InputTypeError(f"start is {start!r}. Give a dict of each species' count, such as {{'X': 10}}.")
        try:
            equations, rates = zip(*reactions, strict=True)
        except (TypeError, ValueError):
            equations = rates = ()
        if not equations or not all(isinstance(equation, str) for equation in equations):
            raise InputTypeError(f"reactions is {reactions!r:.80}. Give a list of pairs, such as [('X -> 2 X', 0.5)].")
        self._scheme = parse(equations, tuple(start), self._cap)
        self._functions = {j: rate for j, rate in enumerate(rates) if callable(rate) and not is_traced(rate)}
        if self._functions and not self._takes_functions:
            raise InputTypeError(f"The rates of {type(self).__name__} are numbers. For functions, use ReactionNetwork.")
        self._rates = [1.0 if j in self._functions else rate for j, rate in enumerate(rates)]
        self._counts, self._tau, self._max_events = list(start.values()), tau, max_events
        self._built()

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species, in the order of the last axis."""
        return self._scheme.species

    @property
    def support(self) -> Any:
        """Counts, from 0 up."""
        return 0, np.inf

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None) -> Paths:
        """Independent paths, seen at `times`."""
        grid, count, rng = self._request(times, paths, seed)
        values = self._run(self._initial(count, rng), 0.0, grid, rng, threads=True)
        return self._paths(grid, values, exact_mean=(lambda: self.mean(grid)) if self._is_linear else None)

    def simulate_events(self, until: float, seed: Seed = None) -> Paths:
        """One exact path, event by event. Its times are 0, the time of each event, and `until`."""
        until = between("until", until, 0)
        key = _gillespie.new_keys(1, self._request([until], 1, seed)[2])
        kinetics, start = self._kinetics, np.array(self._counts, dtype=np.int64)
        count = _gillespie.log_events(kinetics, start, until, key)
        check_memory(count * (3 * len(start) + 4))
        log = np.empty((count, 2))
        if _gillespie.log_events(kinetics, start, until, key, log) != count:
            raise InputError("A propensity gave two answers for one state. Make it a function of the counts alone.")
        values = np.vstack([start, self._scheme.changes[log[:, 1].astype(int)], 0 * start]).cumsum(axis=0)
        times = np.concatenate([[0], log[:, 0], [until]])
        return self._paths(times, values[None], events=[times[1:-1]])

    def at(self, times: Any) -> Self:
        """The distribution of the counts at these times, whatever happened between them."""
        timed = super().at(times)
        timed._every_event = False
        return timed

    def at_events(self, times: Any) -> Self:
        """The distribution of a path whose every event was seen: it changes at these times only, by one reaction.

        A value that repeats the one before says that nothing happened, as at the end of the watch.
        """
        timed = self.at(times)
        timed._every_event = True
        return timed

    def mean(self, times: Any) -> Array:
        """The exact mean count of each species at `times`."""
        return self._moments(times, variance=False)

    def variance(self, times: Any) -> Array:
        """The exact variance of each species' count at `times`."""
        return self._moments(times, variance=True)

    def chances(self, time: float) -> tuple[Array, Array]:
        """The states that may be held at `time`, in sorted order, and the chance of each, by the master equation."""
        states, chances = next(_master.state_chances(self._kinetics, np.array(self._counts), read_times([time])))
        order = np.lexsort(states.T[::-1])
        return states[order].reshape(-1, *self._state_shape), chances[order]

    @property
    def _state_shape(self) -> Shape:
        return () if self._scalar else (len(self._counts),)

    @property
    def _start(self) -> Any:
        return numbers(self._counts[0] if self._scalar else self._counts)

    @property
    def _is_linear(self) -> bool:
        return not self._functions and self._cap == math.inf and bool(self._scheme.needs.sum(axis=1).max() <= 1)

    @functools.cached_property
    def _kinetics(self) -> Kinetics:
        """The network on real, valid numbers."""
        if not self._valid():
            self._check()
        constants = np.array(self._rates, dtype=float) * self._scheme.scale
        constants[list(self._functions)] = 1
        return Kinetics(self._scheme, constants, self._functions, int(self._max_events))

    def _valid(self) -> Any:
        valid: Any = True
        for rate in self._rates:
            valid = valid & (rate >= 0) & (rate < math.inf)
        for count in self._counts:
            valid = valid & (count >= 0) & (count < _gillespie.MAX_COUNT) & (count % 1 == 0)
        return valid

    def _check(self) -> None:
        for name, count in zip(self.species, self._counts, strict=True):
            number = finite(f"The start of {name}", count)
            if number.ndim or number % 1 or not 0 <= number < _gillespie.MAX_COUNT or isinstance(count, str):
                raise InputError(f"The start of {name} is {count!r}. Give one whole number from 0 to 2**53.")
        for equation, rate in zip(self._scheme.equations, self._rates, strict=True):
            check_rate(f"The rate of {equation!r}", rate)
        for reaction, function in self._functions.items():
            _check_signature(self._scheme.equations[reaction], function)
        if self._tau is not None:
            between("tau", self._tau, 0)
        if whole("max_events", self._max_events, 1) >= 2**63:
            raise InputError(f"max_events is {self._max_events}. Give a number below 2**63.")

    def _paths(self, times: Array, values: Array, **extras: Any) -> Paths:
        if self._scalar:
            return Paths(times, values[..., 0], steps=True, **extras)
        return Paths(times, values, names=self.species, steps=True, **extras)

    def _run(self, states: Array, start: float, grid: Array, rng: Generator, threads: bool = False) -> Array:
        states, grid = states.reshape(len(states), len(self._counts)), np.array(grid, dtype=float)
        if self._tau is None:
            return _gillespie.run(self._kinetics, states, start, grid, rng, threads)
        return leap(self._kinetics, states, start, grid, rng, self._tau)

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        if not start <= end < math.inf:
            raise InputError(f"A path can't be moved from time {start} to {end}. Give finite times that rise.")
        return self._run(states, start, np.array([end]), rng).reshape(states.shape)

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        if self._every_event:
            raise InputError("The times of events are random, so a path can't be drawn at them. Use simulate_events.")
        return super()._draw(shape, rng)

    def _moments(self, times: Any, variance: bool) -> Array:
        grid = read_times(np.atleast_1d(times))
        if self._is_linear:
            moments = linear_moments(self._kinetics, np.array(self._counts), grid, variance)
        else:
            laws = _master.state_chances(self._kinetics, np.array(self._counts), grid)
            moments = np.array([p @ (x - p @ x) ** 2 if variance else p @ x for x, p in laws])
        return moments.reshape((*np.shape(times), *self._state_shape))[()]

    def _log_steps(self, values: Any, times: Array) -> Any:
        counts = np.asarray(values, dtype=float)
        counts = counts[..., None] if self._scalar else counts
        paths, size = counts.shape[:-2], counts.shape[-1]
        before, after = counts[..., :-1, :].reshape(-1, size), counts[..., 1:, :].reshape(-1, size)
        gaps = np.tile(np.diff(times), math.prod(paths))
        terms = self._log_moves(before, after, gaps) if len(gaps) else gaps
        return terms.reshape(*paths, len(times) - 1).sum(axis=-1) + require(self._valid())

    def _log_moves(self, before: Array, after: Array, gaps: Array) -> Any:
        """The log-density of each step from one observed state to the next."""
        if not self._every_event:
            return _master.log_chances(self._kinetics, before, after, gaps) if self._valid() else gaps * np.nan
        scheme = self._scheme
        if not self._functions:  # Array code in the rates, which can be traced.
            rates = (scheme.ways(padded(before).T).T * scheme.scale) * numbers(self._rates)
        elif self._valid():
            rates = self._kinetics.propensities(before).T
        else:
            return gaps * np.nan
        fits = ((after - before)[:, None] == scheme.changes).all(axis=-1)
        return log_of_chance((rates * fits).sum(axis=1) + (after == before).all(axis=1)) - rates.sum(axis=1) * gaps


def check_rate(name: str, rate: Any) -> None:
    """A rate is one finite number, from 0 up."""
    if isinstance(rate, str) or (number := finite(name, rate)).ndim:
        raise InputTypeError(f"{name} must be one number, not {rate!r}.")
    if number < 0:
        raise InputError(f"{name} must be at least 0, not {rate}.")


def _check_signature(equation: str, function: Any) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some built-in callables don't tell.
        return
    try:
        signature.bind({})
    except TypeError:
        raise InputTypeError(
            f"The propensity of {equation!r} takes {signature}. It must take one argument, a dict of the counts, as "
            "in lambda x: 2 / (1 + x['P']). A propensity that depends on time can't be simulated by this method."
        ) from None
