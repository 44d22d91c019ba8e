"""Reading a model's data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.density.bounds import label
from mcmckit.errors import InputTypeError

SHOWN = 5


def as_numbers(data: Any) -> Array | None:
    """A new array, with NaN for None, pandas' NA and masked entries. None if the data isn't numeric."""
    if np.ma.isMaskedArray(data):
        if data.dtype.kind not in "biuf":
            return None
        return np.array(np.ma.filled(data.astype(float), np.nan) if np.ma.is_masked(data) else np.ma.getdata(data))
    try:
        array = np.array(data)
        if array.dtype == object and not any(isinstance(entry, str | bytes) for entry in array.flat):
            entries = [np.nan if type(entry).__name__ == "NAType" else entry for entry in array.flat]
            array = np.array(entries, dtype=float).reshape(array.shape)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in "biuf" else None


def read_observed(name: str, data: Any) -> Array:
    array = as_numbers(data)
    if array is None:
        raise InputTypeError(
            f"The data of {name} is not an array of numbers. Turn labels into integer codes (pandas.factorize does), "
            "and give every row the same length."
        )
    return array


def plain(argument: Any) -> Any:
    """A model's argument as a plain array where it is a numeric list, column or array; otherwise as it is."""
    if type(argument) is dict:
        return {key: plain(value) for key, value in argument.items()}
    is_column = hasattr(argument, "to_numpy") and getattr(argument, "ndim", 0) == 1
    if is_column and hasattr(argument, "cat"):
        return argument
    array = as_numbers(argument) if is_column or isinstance(argument, list | np.ndarray) else None
    return argument if array is None else array


def positions(name: str, chosen: Array, values: Array | None = None) -> str:
    """The first few entries of a mask, by name and with their values."""
    indices = np.flatnonzero(chosen)
    shown = [label(name, chosen.shape, index) for index in indices[:SHOWN]]
    if values is not None:
        rows = values.reshape(chosen.size, -1)
        shown = [f"{text} = {_brief(rows[index])}" for text, index in zip(shown, indices, strict=False)]
    return ", ".join(shown) + (f" and {len(indices) - SHOWN:,} more" if len(indices) > SHOWN else "")


def _brief(event: Array) -> str:
    if event.size <= 2 * SHOWN:
        return str(np.squeeze(event).tolist())
    return f"{str(event[:SHOWN].tolist())[:-1]}, ...]"


def gaps(arguments: Mapping[str, Any]) -> list[str]:
    """Where a model's arguments hold NaN."""
    found = []
    for name, argument in arguments.items():
        if isinstance(argument, Mapping) or hasattr(argument, "columns"):
            found += gaps({f"{name}[{key!r}]": argument[key] for key in argument})
        elif argument is not None and (array := as_numbers(argument)) is not None and np.isnan(array).any():
            found.append(positions(name, np.isnan(array)))
    return found
