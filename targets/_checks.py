"""Checks on the arguments of the built-in targets."""

import math
import numbers
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError, InputTypeError


def whole(name: str, value: Any, least: int) -> int:
    """An integer that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def finite(name: str, value: Any) -> Array:
    """A copy, as an array of finite floats that is not empty."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputTypeError(f"{name} must be made of real numbers, not {value!r}.") from None
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be made of finite numbers, not {value!r}.")
    return array


def between(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A single number strictly between `low` and `high`."""
    number = finite(name, value)
    if number.ndim:
        raise InputTypeError(f"{name} must be one number, not {value!r}.")
    if not low < number < high:
        limits = f"above {low:g}" if high == math.inf else f"strictly between {low:g} and {high:g}"
        raise InputError(f"{name} must be {limits}, not {value}.")
    return float(number)
