"""Calling a user's function of one number on many."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError, InputTypeError

# Batched and single calls may round differently, in float32 too.
_AGREEMENT = 1e-4


def elementwise(function: Callable[[Any], Any], points: Array, name: str) -> Array:
    """`function` at each of `points` `(n,)`: in one call if it takes arrays. An overflow gives NaN."""
    if not callable(function):
        raise InputTypeError(f"{name} is a {type(function).__name__}. Pass a function of one number.")
    with np.errstate(all="ignore"):
        values = _at_once(function, points)
        if values is None:
            return _real([_at_one(function, point) for point in points], points, name)
        values = _real(values, points, name)
        for index in {0, len(points) // 2} if len(points) > 1 else ():
            alone = _at_once(function, points[index : index + 1])
            if alone is not None and not np.allclose(alone, values[index], _AGREEMENT, 1e-12, equal_nan=True):
                raise InputError(
                    f"{name}({points[index]:g}) is {alone[0]:g} alone but {values[index]:g} among other points. "
                    "It must treat each point by itself: don't divide by a sum or a maximum over them."
                )
        return values


def _at_once(function: Callable[[Any], Any], points: Array) -> Array | None:
    try:
        values = np.asarray(function(points.copy()))
    except (TypeError, ValueError, ArithmeticError):
        # Written for one number. A true fault is raised again by the single calls.
        return None
    return values if values.shape == points.shape else None


def _at_one(function: Callable[[Any], Any], point: float) -> Any:
    try:
        return np.squeeze(function(point))
    except ArithmeticError:
        return np.nan


def _real(values: Any, points: Array, name: str) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or array.shape != points.shape:
        raise InputTypeError(f"{name}({points[0]:g}) returned {array[0]!r}. It must return one real number.")
    return array.astype(float)
