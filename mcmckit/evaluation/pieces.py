"""Applying a compiled function of a fixed number of rows to any number, on several cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from mcmckit._cores import core_count
from mcmckit._types import Array


def in_pieces(function: Callable[..., Any], arrays: list[Array], size: int, *, threads: bool = False) -> list[Array]:
    """Cut the arrays into pieces of `size` rows, the last padded, and join the results. The cores don't affect them."""
    count = len(arrays[0])
    if count % size:
        rows = np.minimum(np.arange(count + -count % size), count - 1)
        arrays = [array[rows] for array in arrays]

    def run(starts: range) -> list[list[Array]]:
        with jax.enable_x64(True):
            begun = [function(*(array[at : at + size] for array in arrays)) for at in starts]
        return [[np.asarray(part) for part in piece] for piece in begun]

    starts = range(0, count, size)
    cores = min(len(starts), core_count()) if threads else 1
    if cores < 2:
        pieces = run(starts)
    else:
        shares = [starts[len(starts) * core // cores : len(starts) * (core + 1) // cores] for core in range(cores)]
        with ThreadPoolExecutor(cores - 1) as pool:
            others = pool.map(run, shares[1:])
            pieces = [*run(shares[0]), *(piece for share in others for piece in share)]
    return [np.concatenate(parts)[:count] for parts in zip(*pieces, strict=True)]
