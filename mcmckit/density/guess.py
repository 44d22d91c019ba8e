"""A start, where the user gave only bounds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.density.bounds import read_support
from mcmckit.density.integer import Integer
from mcmckit.density.periodic import Periodic
from mcmckit.density.supports import Support
from mcmckit.errors import InputError

_MISSING = "start is missing{}. Give a point of positive density: a number, a 1-D array or a dict."


def start_from(bounds: Any) -> Any:
    """The middle of each range, or one unit inside a lone bound, in the form that `bounds` has."""
    if bounds is None:
        raise InputError(_MISSING.format(", and there are no bounds to take one from"))
    if isinstance(bounds, Mapping):
        return {name: _middle(name, entry) for name, entry in bounds.items()}
    return _middle("x", bounds)


def _middle(name: str, entry: Any) -> Array:
    if isinstance(entry, Integer | Periodic):
        shape = np.broadcast_shapes(np.shape(entry.low), np.shape(entry.high))
    elif isinstance(entry, Support):
        raise InputError(_MISSING.format(f", and {entry!r} doesn't say how large {name} is"))
    elif hasattr(entry, "lb"):
        shape = np.shape(entry.lb)
    elif not hasattr(entry, "__len__") or (len(entry) == 2 and all(end is None or np.isscalar(end) for end in entry)):
        shape = ()
    elif isinstance(entry, tuple) and any(isinstance(end, np.ndarray) for end in entry):
        shape = np.broadcast_shapes(*map(np.shape, entry))
    else:
        shape = (len(entry),)
    support = read_support(name, shape, entry)
    return support.constrain(np.zeros((1, support.dim(shape))), shape)[0].reshape(shape)
