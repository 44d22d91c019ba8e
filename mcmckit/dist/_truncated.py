"""Any univariate distribution, cut to an interval."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.dist._base import Distribution, common_shape
from mcmckit.dist._family import NUMBER, check_order, check_rule, first_failure
from mcmckit.dist._numbers import is_traced, numbers, require, spread
from mcmckit.dist._scipy import as_distribution
from mcmckit.dist._tails import log_between, log_tails
from mcmckit.errors import InputError

MIN_KEPT = 0.05  # With this much of the mass kept, drawing until all are inside beats 64 rounds of bisection.
_BEFORE_ALL, _AFTER_ALL = (np.float64(-np.inf), np.float64(0)), (np.float64(0), np.float64(-np.inf))


class Truncated(Distribution):
    """`dist` given that its value lies from `low` to `high`, both included. None leaves an end open."""

    _movable = True

    def __init__(self, dist: Any, low: Any = None, high: Any = None) -> None:
        self._dist, self._low, self._high = as_distribution(dist), numbers(low), numbers(high)
        self.discrete = self._dist.discrete
        if self._dist.event_ndim:
            raise InputError(f"{self._dist} is multivariate. Only a distribution of numbers can be truncated.")

    @property
    def shape(self) -> Shape:
        shapes = self._dist.shape, *(() if end is None else end.shape for end in (self._low, self._high))
        if (shape := common_shape(*shapes)) is None:
            raise InputError(f"In Truncated, dist, low and high have shapes {shapes}. Give shapes that broadcast.")
        return shape

    @property
    def support(self) -> Any:
        low, high = self._dist.support
        if self._low is not None:
            low = _tighter(np.ceil(self._low) if self.discrete else self._low, low, 1)
        if self._high is not None:
            high = _tighter(np.floor(self._high) if self.discrete else self._high, high, -1)
        return low, high

    def _check(self) -> None:
        self._dist._check()
        _ = self.shape
        for name, end in (("low", self._low), ("high", self._high)):
            if end is not None:
                check_rule("Truncated", name, end, NUMBER)
        low, high = self.support
        check_order(f"Truncated {type(self._dist).__name__}", low, high, low <= high if self.discrete else low < high)
        with np.errstate(all="ignore"):
            has_mass = self._log_mass() > -np.inf
        if not is_traced(has_mass) and not np.all(has_mass):
            where = f" at {list(first_failure(has_mass))}" if np.ndim(has_mass) else ""
            raise InputError(f"{self._dist} has no mass that can be computed from low to high{where}. Widen them.")

    def _valid(self) -> Any:
        return self._dist._valid() & (self._log_mass() > -np.inf)

    def _start(self) -> tuple[Any, Any]:
        if self._low is None:
            return _BEFORE_ALL
        return log_tails(self._dist, np.ceil(self._low) - 1 if self.discrete else self._low)

    def _end(self) -> tuple[Any, Any]:
        return _AFTER_ALL if self._high is None else log_tails(self._dist, self._high)

    def _log_mass(self) -> Any:
        """NaN where there is none."""
        if self._high is None:
            log_mass = self._start()[1]
        else:
            log_mass = self._end()[0] if self._low is None else log_between(self._start(), self._end())
        return log_mass + require(log_mass > -np.inf)

    def _contains(self, value: Any) -> Any:
        low, high = self.support
        return self._dist._contains(value) & (value >= low) & (value <= high)

    def _log_density(self, value: Any) -> Any:
        return self._dist._log_density(value) - self._log_mass()

    def _guarded(self, value: Any) -> Any:
        return np.where(self._contains(value), self._dist._guarded(value) - self._log_mass(), -np.inf)

    def _total(self, value: Any) -> Any:
        return self._dist._total(value) - spread(self._log_mass(), getattr(value, "size", 1))

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        here, log_mass = log_tails(self._dist, x), self._log_mass()
        return log_between(self._start(), here) - log_mass, log_between(here, self._end()) - log_mass

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        if not np.all(self._log_mass() > np.log(MIN_KEPT)):
            return self._quantile(np.maximum(rng.random(shape), 2.0**-54))
        draws = self._dist._draw(shape, rng)
        while not np.all(inside := self._contains(draws)):
            draws = np.where(inside, draws, self._dist._draw(shape, rng))
        return draws

    def _typical(self) -> Any:
        (low, high), typical = self.support, self._dist._typical()
        inside = (typical > low) & (typical < high)
        return typical if np.all(inside) else np.where(inside, typical, self._quantile(np.full(self.shape, 0.5)))

    @np.errstate(all="ignore")
    def _quantile(self, chance: Array) -> Array:
        """Found in the logs of the nearer tail of `dist`, so that it is right however far out the interval is."""
        self._check()
        log_mass = self._log_mass()
        below = np.logaddexp(self._start()[0], np.log(chance) + log_mass)
        above = np.logaddexp(self._end()[1], np.log1p(-chance) + log_mass)

        def reached(x: Array) -> Any:
            tails = log_tails(self._dist, x)
            return np.where(below < above, tails[0] >= below, tails[1] <= above)

        low, high = (end + np.zeros(chance.shape) for end in self.support)
        start, end = _bracket(reached, np.clip(self._dist._typical(), low, high), low - self.discrete, high)
        found = _bisect(reached, start, end, self.discrete)
        return np.asarray(found, dtype=np.int64 if self.discrete else float)

    def __repr__(self) -> str:
        return f"Truncated({self._dist}, low={self._low}, high={self._high})"


def _tighter(cut: Any, own: Any, sign: int) -> Any:
    """On a tie the cut wins whole, where `np.maximum` would halve its gradient."""
    wins = cut * sign >= own * sign
    return cut if wins is np.True_ or (type(own) is float and own * sign == -np.inf) else np.where(wins, cut, own)[()]


def _bracket(reached: Callable[[Array], Any], centre: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Step out from `centre` to points either side of where `reached` turns true."""
    start, end, step = centre, centre, np.float64(1)
    while True:
        short, past = ~reached(end) & (end < high), reached(start) & (start > low)
        if not (short | past).any():
            return start, end
        start = np.where(past, np.maximum(centre - step, low), start)
        end = np.where(short, np.minimum(centre + step, high), end)
        step *= 4


def _bisect(reached: Callable[[Array], Any], start: Array, end: Array, whole: bool) -> Array:
    """The first whole number, or the first float, at which `reached` is true."""
    while True:
        if whole:
            middle = np.floor(start / 2 + end / 2)
        else:  # Halve the count of floats in between, which takes 64 rounds at any scale.
            a, b = (np.where(x < 0, -1, 1) * np.asarray(np.abs(x)).view(np.int64) for x in (start, end))
            rank = (a >> 1) + (b >> 1) + (a & b & 1)
            middle = np.sign(rank) * np.asarray(np.abs(rank)).view(float)
        if not np.any(room := (middle > start) & (middle < end)):
            return end
        there = reached(middle)
        start, end = np.where(room & ~there, middle, start), np.where(room & there, middle, end)
