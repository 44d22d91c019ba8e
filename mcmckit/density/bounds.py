"""Reading the `start` and `bounds` that users write."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mcmckit._types import Array, Shape
from mcmckit.density.patchwork import Patchwork
from mcmckit.density.supports import Box, Support
from mcmckit.errors import InputError, InputTypeError


def label(name: str, shape: Shape, index: Any) -> str:
    """The name of one element of a parameter, from its flat index."""
    return f"{name}[{', '.join(str(i) for i in np.unravel_index(index, shape))}]" if shape else name


def read_start(name: str, start: Any) -> Array:
    """One parameter's start, as a new array of finite floats."""
    try:
        if start is None or np.iscomplexobj(start) or isinstance(start, str):
            raise TypeError
        value = np.array(np.ma.filled(start.astype(float), np.nan) if np.ma.isMaskedArray(start) else start, float)
    except (TypeError, ValueError):
        raise InputTypeError(f"The start of {name} is {start!r}. Give a real number or an array of them.") from None
    if value.size == 0:
        raise InputError(f"The start of {name} is empty. Give at least one number.")
    for index in np.flatnonzero(~np.isfinite(value)):
        raise InputError(
            f"The start of {label(name, value.shape, index)} is {value.flat[index]}. Start at a finite number."
        )
    return value


def check_names(given: Iterable[Any], known: list[str], argument: str) -> None:
    """Refuse a name that is no parameter's, and suggest the nearest one that is."""
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(str(name), known, n=1)
            mend = f"Did you mean {near[0]!r}?" if near else f"The parameters are {', '.join(known)}."
            raise InputError(f"{argument} names {name!r}, which is not a parameter. {mend}")


def read_support(name: str, shape: Shape, entry: Any) -> Support:
    """One parameter's support, from a support, None, one pair for all its elements or a pair for each."""
    if isinstance(entry, type) and issubclass(entry, Support):
        raise InputTypeError(f"The bounds of {name} are a class. Call it: mk.{entry.__name__}().")
    if isinstance(entry, Support):
        if not entry.fits(shape):
            raise InputError(f"The start of {name} has shape {shape}. With {entry!r} it must be {entry.rule}.")
        return entry
    if (
        len(shape) == 1
        and isinstance(entry, list | tuple)
        and len(entry) == shape[0]
        and any(isinstance(e, Support) for e in entry)
    ):
        return Patchwork([read_support(label(name, shape, index), (), each) for index, each in enumerate(entry)])
    try:
        low, high = (end.ravel() for end in _ends(entry, shape))
    except (TypeError, ValueError):
        raise InputError(
            f"The bounds of {name}, {entry!r}, don't fit its shape {shape}. Give None, one (low, high) pair, a pair "
            "for each element, or one support such as mk.Simplex(). To give parts their own supports, name them: "
            "make start and bounds dicts."
        ) from None
    for index in np.flatnonzero(~(low < high)):
        raise InputError(
            f"The bounds of {label(name, shape, index)} are ({low[index]}, {high[index]}). Give (low, high) with low "
            "below high, and None for an open end. Pass a fixed value through args."
        )
    return Box(low, high)


def _ends(entry: Any, shape: Shape) -> tuple[Array, Array]:
    if entry is None:
        entry = (None, None)
    if hasattr(entry, "lb") and hasattr(entry, "ub"):  # scipy.optimize.Bounds
        entry = (np.asarray(entry.lb), np.asarray(entry.ub))
    if isinstance(entry, Mapping | str):
        raise TypeError
    parts = list(entry)
    arrays_as_ends = isinstance(entry, tuple) and any(isinstance(part, np.ndarray) for part in parts)
    if len(parts) == 2 and (arrays_as_ends or all(part is None or np.isscalar(part) for part in parts)):
        low, high = (open_end if end is None else end for end, open_end in zip(parts, (-np.inf, np.inf), strict=True))
        return np.broadcast_to(np.asarray(low, float), shape), np.broadcast_to(np.asarray(high, float), shape)
    if not shape and len(parts) == 1:
        return _ends(parts[0], shape)
    if not shape or len(parts) != shape[0]:
        raise ValueError
    lows, highs = zip(*(_ends(part, shape[1:]) for part in parts), strict=True)
    return np.stack(lows), np.stack(highs)
