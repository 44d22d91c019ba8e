"""Quantiles from a distribution function, by bisection over the floats: exact at any scale, across gaps and jumps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcmckit._elementwise import elementwise
from mcmckit._types import Array
from mcmckit.errors import DensityError

# How far a computed CDF may stray from [0, 1], or fall: float32's rounding, with room.
_ROUNDING = 1e-6
_SIGN = np.uint64(1 << 63)


def invert_cdf(cdf: Callable[[Any], Any], low: float, high: float, uniforms: Array) -> Array:
    """For each of `uniforms` `(n,)`, in (0, 1), the least float x with cdf(x) >= u."""
    inside = min(max(0.0, low), high)
    start, floor = _end(cdf, inside, low, -1, uniforms.min(initial=_ROUNDING))
    stop, ceiling = _end(cdf, inside, high, 1, uniforms.max(initial=1 - _ROUNDING))
    left, right = (np.full(len(uniforms), _rank(end)) for end in (start, stop))
    below, above = np.full(len(uniforms), floor), np.full(len(uniforms), ceiling)
    while (right - left > 1).any():
        middle = left + (right - left) // 2
        points = _unrank(middle)
        chances = _chances(cdf, points)
        for index in np.flatnonzero((chances < below - _ROUNDING) | (chances > above + _ROUNDING)):
            raise DensityError(f"cdf falls near x = {points[index]:g}. A CDF never does: is it a density, or 1 - CDF?")
        reached = chances >= uniforms
        left, below = np.where(reached, left, middle), np.where(reached, below, chances)
        right, above = np.where(reached, middle, right), np.where(reached, chances, above)
    return _unrank(right)


def _end(cdf: Callable[[Any], Any], inside: float, end: float, side: int, chance: float) -> tuple[float, float]:
    """A point on the given side (-1 or 1) past the quantile at `chance`, and the CDF there."""
    limit = max(side, 0)
    step = 1.0
    # Doubling stops short of far points, where a formula may overflow.
    while np.isfinite(point := inside + side * step if np.isinf(end) else end):
        value = float(_chances(cdf, np.array([point]))[0])
        passed = value >= chance if side > 0 else value < chance
        if passed or (point == end and abs(value - limit) <= _ROUNDING):
            return point, value
        if point == end:
            break
        step *= 2
    raise DensityError(
        f"cdf is {value:.7g} at x = {end:g}, where it should be {limit}. Give a CDF that rises from 0 to 1 across "
        "support: rescale it to truncate a law, and widen support to take in a jump at its lower end."
    )


def _chances(cdf: Callable[[Any], Any], points: Array) -> Array:
    values = elementwise(cdf, points, "cdf")
    for index in np.flatnonzero(~(np.abs(values - 0.5) <= 0.5 + _ROUNDING)):
        raise DensityError(
            f"cdf({points[index]:g}) is {values[index]:g}, not between 0 and 1. "
            "If the formula holds only on an interval, pass support=(low, high)."
        )
    return values


def _rank(point: float) -> np.uint64:
    """The place of a float among all floats."""
    bits = np.float64(point).view(np.uint64)
    return ~bits if bits & _SIGN else bits | _SIGN


def _unrank(ranks: Array) -> Array:
    return np.where(ranks & _SIGN, ranks ^ _SIGN, ~ranks).view(np.float64)
