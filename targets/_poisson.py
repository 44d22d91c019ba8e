"""Poisson processes."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._context import IN_MODEL
from mcmckit._types import Array, Seed
from mcmckit.dist._family import NOT_NEGATIVE, check_rule
from mcmckit.dist._numbers import numbers, require, special, xlogy
from mcmckit.errors import InputError, InputTypeError
from mcmckit.targets._arguments import check_memory, read_moments, read_uniforms
from mcmckit.targets._checks import between
from mcmckit.targets._paths import Paths
from mcmckit.targets._process import Explosion, Process
from mcmckit.targets._rate import integrals, rate_at

BATCH = 2**17  # Candidates thinned at once.
MOST_CANDIDATES = 1e10  # Several minutes of thinning.
MOST_EVENTS = 1e18  # Counts are 64-bit integers.


class PoissonProcess(Process):
    """The count of events that come independently at `rate`: a number, or a function of time.

    A function is simulated by thinning, and needs `max_rate`, a bound on it. The density integrates it numerically,
    unless `cumulative(times)` gives its integral from 0.
    """

    discrete = True
    _start = 0

    def __init__(self, rate: Any, max_rate: Any = None, *, cumulative: Callable[[Any], Any] | None = None) -> None:
        self._function = rate if callable(rate) else None
        self._rate: Any = None if callable(rate) else numbers(rate)
        self._max_rate, self._cumulative = numbers(max_rate), cumulative
        self._built()

    @property
    def support(self) -> Any:
        """The counts."""
        return 0, np.inf

    def _check(self) -> None:
        if self._function is None and (self._rate is None or self._cumulative is not None):
            raise InputTypeError("rate must be a number, or a function of time. Only a function takes cumulative.")
        for name, value in (("rate", self._rate), ("max_rate", self._max_rate)):
            if value is not None and value.ndim:
                raise InputError(f"{name} has shape {value.shape}. Give one number.")
            if value is not None:
                check_rule("PoissonProcess", name, value, NOT_NEGATIVE)
        if self._rate is not None and self._max_rate is not None and self._rate > self._max_rate:
            raise InputError(f"The rate is {self._rate} from time 0, above max_rate = {self._max_rate}. Drop max_rate.")

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None, *, uniforms: Any = None) -> Paths:
        """The counts at an array of times, with each path's event times in `events`.

        Given `uniforms`, each wait is -log(u) / rate. Thinning takes pairs: u for a wait at `max_rate`, and v, which
        keeps the candidate if v < rate / max_rate.
        """
        grid, count, rng = self._request(times, paths, seed)
        events: Sequence[Array]
        if uniforms is None and self._function is None:
            values = rng.poisson(self._bound(grid, 1) * np.diff(grid, prepend=0), (count, len(grid))).cumsum(axis=1)
            events = _Scattered(grid, values, int(rng.integers(2**63)))
        else:
            if uniforms is None:
                events = self._thinned(grid, count, rng)
            else:
                events = [self._replayed(grid, row) for row in read_uniforms(uniforms, count, seed)]
            values = np.array([path.searchsorted(grid, side="right") for path in events])
        return Paths(grid, values, events=events, steps=True, exact_mean=lambda: self.mean(grid))

    def mean(self, times: Any) -> Any:
        """The exact mean count at each time."""
        edges, at = np.unique(np.append(0, moments := read_moments(times)), return_inverse=True)
        return np.append(0, self._expected(edges).cumsum())[at[1:]].reshape(moments.shape)[()]

    def variance(self, times: Any) -> Any:
        """The exact variance of the count at each time."""
        return self.mean(times)

    def events_log_density(self, events: Any, end: float) -> Any:
        """The log-density of seeing events at just these times, from 0 to `end`. In a model, give it to `m.factor`."""
        span, moments = np.array([0, between("end", end, 0)]), np.asarray(numbers(events))
        if moments.ndim != 1 or not ((moments >= 0) & (moments <= end)).all():
            raise InputError(f"events must be a list of times from 0 to end = {end:g}.")
        with np.errstate(all="ignore"):
            if self._function is None:
                return xlogy(len(moments), self._rate) - self._rate * end
            try:
                return np.log(rate_at(self._function, moments, None)).sum() - self._expected(span)[0]
            except InputError as error:
                return self._invalid(error)

    def _expected(self, times: Array) -> Any:
        if self._function is None:
            return self._rate * (times[1:] - times[:-1])
        if self._cumulative is None:
            return integrals(self._function, times)
        return np.diff(numbers(self._cumulative(times)))

    def _invalid(self, error: InputError) -> float:
        if not IN_MODEL.get():
            raise error
        return np.nan

    def _log_steps(self, values: Any, times: Array) -> Any:
        counts = values[..., 1:] - values[..., :-1]
        try:
            expected = self._expected(times)
        except InputError as error:
            return np.full(values.shape[:-1], self._invalid(error))
        terms = np.where(counts < 0, -np.inf, xlogy(counts, expected) - expected - special.gammaln(counts + 1))
        return terms.sum(axis=-1) + require((expected >= 0).all())

    def _bound(self, times: Array, count: int) -> float:
        """The rate of candidates, once it is seen that `count` paths to the last time are within reach."""
        bound, most = (self._rate, MOST_EVENTS) if self._function is None else (self._max_rate, MOST_CANDIDATES)
        if bound is None:
            raise InputError("A rate that varies is simulated by thinning. Give max_rate, a number it never exceeds.")
        if bound * times[-1] * count > most:
            raise Explosion(f"A rate of {bound:g} to time {times[-1]:g} passes the limit of {most:g} events. Lower it.")
        if self._function is not None:
            rate_at(self._function, times, bound)
        return float(bound)

    def _kept(self, times: Array, count: int, rng: Generator) -> Iterator[tuple[Array, Array]]:
        """Batches of events from the first time to the last: their paths, and their times."""
        assert self._function is not None
        bound = self._bound(times, count)
        total = rng.poisson(bound * (times[-1] - times[0]) * count)
        for done in range(0, total, BATCH):
            moments = rng.uniform(times[0], times[-1], min(BATCH, total - done))
            moments = moments[rng.random(len(moments)) * bound < rate_at(self._function, moments, bound)]
            yield rng.integers(count, size=len(moments)), moments

    def _thinned(self, grid: Array, count: int, rng: Generator) -> list[Array]:
        self._bound(grid, count)
        # Sorting the events by path holds five numbers for each.
        check_memory(5 * count * self.mean(grid[-1]), "That is the times of the events: ask for fewer paths.")
        batches = [(np.zeros(0, int), np.zeros(0)), *self._kept(np.append(0, grid), count, rng)]
        owners, moments = map(np.concatenate, zip(*batches, strict=True))
        ends = np.bincount(owners, minlength=count).cumsum()
        # Events are dealt out independently of their times, so the first few may as well be the first path's.
        return [np.sort(path) for path in np.split(moments, ends[:-1])]

    def _replayed(self, grid: Array, uniforms: Array) -> Array:
        bound, thins = self._bound(grid, 1), self._function is not None
        if thins and len(uniforms) % 2:
            raise InputError(
                "Thinning takes uniforms in pairs, one for the wait and one to decide. Give an even count."
            )
        with np.errstate(all="ignore"):
            moments = np.cumsum(-np.log(uniforms[:: 1 + thins]) / bound)
        if moments[-1] < grid[-1]:
            warnings.warn(f"The uniforms ran out at time {moments[-1]:g}: no later event is simulated.", stacklevel=3)
        moments = moments[moments <= grid[-1]]
        if self._function is not None:
            moments = moments[uniforms[1::2][: len(moments)] * bound < rate_at(self._function, moments, bound)]
        return np.asarray(moments)

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        span = np.array([start, end], dtype=float)
        if self._function is None:
            return states + rng.poisson(self._bound(span, 1) * (end - start), len(states))
        batches = self._kept(span, len(states), rng)
        return np.asarray(states + sum(np.bincount(owners, minlength=len(states)) for owners, _ in batches))


class _Scattered(Sequence[Array]):
    """Event times at a constant rate, made when asked for: given the counts, they are uniform in each interval."""

    def __init__(self, times: Array, counts: Array, key: int) -> None:
        self._edges, self._counts, self._key = np.append(0, times), counts, key

    def __len__(self) -> int:
        return len(self._counts)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[path] for path in chosen]
        check_memory(3 * int(self._counts[chosen, -1]), "That is the times of one path's events: use the counts.")
        interval = np.repeat(np.arange(len(self._edges) - 1), np.diff(self._counts[chosen], prepend=0))
        rng = np.random.default_rng([self._key, chosen])
        return np.sort(rng.uniform(self._edges[interval], self._edges[interval + 1]))

    def __repr__(self) -> str:
        return repr(self[:]) if self._counts[:, -1].sum() + len(self) < 1000 else f"<the events of {len(self)} paths>"
