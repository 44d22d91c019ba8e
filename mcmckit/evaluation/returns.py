"""Reading what a user's function returned: the log-density, and any extras beside it."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmckit._types import Array, Shape
from mcmckit.errors import InputTypeError


def unpack(returned: Any) -> tuple[Any, dict[str, Any]]:
    """Split off the extras. Unnamed ones, as emcee's blobs are, become "blob_0", "blob_1" and so on."""
    if not isinstance(returned, tuple) or not returned:
        return returned, {}
    if len(returned) == 2 and isinstance(returned[1], Mapping):
        return returned[0], {str(name): extra for name, extra in returned[1].items()}
    return returned[0], {f"blob_{index}": extra for index, extra in enumerate(returned[1:])}


def read_log_density(returned: Any, count: int | None = None) -> Array:
    """The log-density as floats: one, or `count` from a vectorized function. A masked value is NaN."""
    try:
        array = np.asanyarray(returned)
    except ValueError:
        array = np.empty(0, dtype=object)
    if array.dtype.kind not in "fiu":
        kind = "None" if returned is None else reprlib.repr(returned)
        kind = f"the complex number {kind}" if array.dtype.kind == "c" else kind
        mend = "Is a return statement missing?" if returned is None else "It must return a real number."
        raise InputTypeError(f"log_density returned {kind}. {mend}")
    if count is None and array.size != 1:
        raise InputTypeError(
            f"log_density returned shape {array.shape}. It must return one number: sum the terms with np.sum."
        )
    if count is not None and array.size != count:
        raise InputTypeError(
            f"log_density is vectorized and got {count} points, but returned shape {array.shape}. It must return "
            f"shape ({count},): sum over every axis but the first."
        )
    return np.asarray(np.ma.filled(array.astype(float), np.nan)).reshape(() if count is None else count)


class Extras:
    """The names, shapes and types of the extras, which travel as columns of floats."""

    def __init__(self, example: Mapping[str, Any], taken: list[str], *, batched: bool) -> None:
        self.layout: dict[str, tuple[slice, Shape, np.dtype[Any]]] = {}
        self.width = 0
        for name, extra in example.items():
            array = np.asarray(extra)
            if array.dtype.kind not in "fiub":
                raise InputTypeError(
                    f"log_density returned the extra {name} = {reprlib.repr(extra)}. Extras must be real numbers or "
                    "arrays of them."
                )
            if name in taken:
                raise InputTypeError(f"log_density returned an extra named {name!r}. That name is taken: rename it.")
            shape = array.shape[1:] if batched else array.shape
            self.layout[name] = (slice(self.width, self.width + math.prod(shape)), shape, array.dtype)
            self.width += math.prod(shape)

    def write(self, extras: Mapping[str, Any], out: Array) -> None:
        """Fill one row, or a batch of rows, with the extras of points of positive density."""
        for name, extra in extras.items():
            if name not in self.layout:
                raise InputTypeError(
                    f"log_density returned the extra {name!r}, which it did not return at the start. Return the same "
                    "extras wherever the density is positive."
                )
            columns, shape, _ = self.layout[name]
            try:
                out[..., columns] = np.reshape(extra, out[..., columns].shape)
            except (TypeError, ValueError):
                raise InputTypeError(
                    f"log_density returned the extra {name} = {reprlib.repr(extra)}, but at the start it was numeric "
                    f"with shape {shape}. Keep its shape the same."
                ) from None

    def split(self, table: Array) -> dict[str, Array]:
        """Named arrays from columns, each of its first type where that loses nothing."""
        named = {}
        for name, (columns, shape, dtype) in self.layout.items():
            array = table[..., columns].reshape((*table.shape[:-1], *shape))
            with np.errstate(invalid="ignore"):
                typed = array.astype(dtype)
            named[name] = typed if dtype.kind != "f" and np.array_equal(typed, array) else array
        return named
