"""Looking at the data that a user's function can reach: for its size, and for NaN."""

import functools
import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcmckit.density.bounds import label
from mcmckit.density.target import Target

SHOWN = 5  # Positions named in a message.


def missing_data(target: Target) -> str:
    """The positions of NaN in the arguments, closure and globals of the function; empty where there are none."""
    found = [position for name, data in _reachable(target) for position in _positions(name, data)]
    more = f" and {len(found) - SHOWN} more" if len(found) > SHOWN else ""
    return ", ".join(found[:SHOWN]) + more


def data_sizes(target: Target) -> tuple[int, int]:
    """The numbers in the vectors, and in the other arrays, among the function's arguments, closure and globals."""
    found = [data for _, data in _reachable(target)]
    found += [
        part
        for data in found
        if type(data) in (dict, tuple)
        for part in (data.values() if type(data) is dict else data)
    ]
    arrays = {id(data): data for data in found if isinstance(data, np.ndarray)}.values()
    return sum(a.size for a in arrays if a.ndim == 1), sum(a.size for a in arrays if a.ndim > 1)


def _reachable(target: Target) -> Iterator[tuple[str, Any]]:
    yield from ((f"args[{index}]", data) for index, data in enumerate(target.args))
    yield from target.kwargs.items()
    function = target.log_density
    while isinstance(function, functools.partial):
        yield from ((f"partial.args[{index}]", data) for index, data in enumerate(function.args))
        yield from function.keywords.items()
        function = function.func
    if inspect.isfunction(function) or inspect.ismethod(function):
        try:
            variables = inspect.getclosurevars(function)
        except ValueError:  # A closure's cell is still empty.
            return
        yield from {**variables.globals, **variables.nonlocals}.items()
    if not inspect.isfunction(function):
        owner = getattr(function, "__self__", function)
        yield from ((f"self.{name}", data) for name, data in getattr(owner, "__dict__", {}).items())


def _positions(name: str, data: Any, *, nested: bool = False) -> Iterator[str]:
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        for key in () if nested else data:
            yield from _positions(f"{name}[{key!r}]", data[key], nested=True)
    elif isinstance(data, list | tuple | float) or (hasattr(data, "__array__") and not inspect.isclass(data)):
        try:
            array: Any = np.ma.filled(np.ma.asarray(data, dtype=float), 0.0)
        except (TypeError, ValueError):
            return
        yield from (label(name, array.shape, index) for index in np.flatnonzero(np.isnan(array)))
