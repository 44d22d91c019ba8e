"""Arithmetic that is quick on small arrays and also works on traced stand-ins.

Stand-ins pass `isinstance` checks as the real thing, so the shortcuts for real numbers test `type(x) is`.
"""

import math
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from numpy import float64, ndarray

from mcmckit.errors import InputTypeError

LOG_2, LOG_PI, LOG_ROOT_2PI = math.log(2), math.log(math.pi), math.log(2 * math.pi) / 2
MAX_REMEMBERED = 64  # More data sets than a model is likely to have, and few enough to bound the memory.
_FLOAT = np.dtype(float)
_sum = np.add.reduce
_remembered: dict[Any, tuple[Any, Any]] = {}


class _Lazy:
    """A module, loaded when first used."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        vars(self)[name] = function = getattr(import_module(self._module), name)
        return function


special, lapack = _Lazy("scipy.special"), _Lazy("scipy.linalg.lapack")


def is_traced(value: Any) -> bool:
    return hasattr(type(value), "_mcmckit_traced")


def numbers(value: Any) -> Any:
    """`value` as a float64 number or array, or as a stand-in for one. None stays None."""
    kind = type(value)
    if kind is float64 or value is None:
        return value
    if kind is int or kind is float:
        return float64(value)
    if kind is ndarray and value.dtype is _FLOAT:
        return value
    if is_traced(value):
        value = value if value._labels is None else value.to_numpy()
        return value.astype(float, copy=False)
    if (kind is list or kind is tuple) and _holds_traced(value):
        return np.stack(np.broadcast_arrays(*map(numbers, value)))
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)[()]
    try:
        if np.asarray(value).dtype.kind not in "biufO":
            raise TypeError
        return np.asarray(value, dtype=float)[()]
    except (TypeError, ValueError):
        mend = " Give it a name with m.param, and pass what that returns." if hasattr(value, "log_density") else ""
        raise InputTypeError(f"A distribution takes real numbers or arrays of them, not {value!r:.80}.{mend}") from None


def _holds_traced(items: Any) -> bool:
    kinds = set(map(type, items))
    if any(hasattr(kind, "_mcmckit_traced") for kind in kinds):
        return True
    return (list in kinds or tuple in kinds) and any(_holds_traced(x) for x in items if type(x) in (list, tuple))


def log(x: Any) -> Any:
    return math.log(x) if type(x) is float64 and x > 0 else np.log(x)


def require(valid: Any) -> Any:
    """A term that is 0 where `valid` holds and NaN elsewhere."""
    if valid is np.True_ or valid is True or (type(valid) is ndarray and np.count_nonzero(valid) == valid.size):
        return 0.0
    return np.where(valid, 0.0, np.nan)


def log_gamma(x: Any) -> Any:
    """NaN unless x is positive."""
    return math.lgamma(x) if type(x) is float64 and 0 < x < 1e300 else special.gammaln(x) + require(x > 0)


def xlogy(x: Any, y: Any) -> Any:
    """`x log y`, with 0 log 0 = 0. Unlike SciPy's, it is NaN for any negative y, and its gradient is finite at 0."""
    return x * np.log(y + ((x == 0) & (y == 0)))


def times(count: Any, log_chance: Any) -> Any:
    """`count * log_chance`, with 0 times -inf = 0."""
    return np.where((count == 0) & (log_chance == -np.inf), 0.0, count * log_chance)


def log_of_chance(chance: Any) -> Any:
    """The log of a number that may be 0, where its gradient is then 0."""
    return np.where(chance == 0, -np.inf, np.log(chance)) if is_traced(chance) else np.log(chance)


def softplus(x: Any) -> Any:
    return np.logaddexp(0.0, x)


def total(terms: Any) -> Any:
    return _sum(terms, None) if getattr(terms, "ndim", 0) else terms


def spread(terms: Any, size: int) -> Any:
    """The sum of `terms` once broadcast to `size` entries."""
    if getattr(terms, "ndim", 0):
        return _sum(terms, None) * (size // (terms.size or 1))
    return terms * size


def inner(a: Any, b: Any) -> Any:
    """The sum of `a * b`."""
    if getattr(a, "ndim", 0) == 1 and getattr(b, "shape", None) == a.shape:
        return a.dot(b)
    return total(a * b)


def is_settled(result: Any) -> bool:
    """Whether a quick formula gave a real, finite number. If not, the careful one has to decide."""
    return type(result) is float64 and math.isfinite(result)


def remembered(function: Callable[..., Any], *arrays: Any) -> Any:
    """The sum of `function(*arrays)`, for a costly term that mostly depends on data alone."""
    contents = []
    for array in arrays:
        if type(array) is not ndarray and type(array) is not float64:
            return total(function(*arrays))
        contents.append((array.tobytes(), array.shape, array.dtype))
    key = (function, contents[0][0][:256], contents[0][1])  # Hashing all the bytes would cost more than comparing them.
    found = _remembered.get(key)
    if found is None or found[0] != contents:
        if len(_remembered) >= MAX_REMEMBERED:
            _remembered.clear()
        found = _remembered[key] = (contents, total(function(*arrays)))
    return found[1]
