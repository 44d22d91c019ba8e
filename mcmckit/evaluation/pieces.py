"""Applying a compiled function of a fixed number of rows to any number, on several cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from mcmckit._cores import core_count
from mcmckit._types import Array

Job = TypeVar("Job")


def padded(array: Array, size: int, axis: int = 0) -> Array:
    """With the last row repeated, up to a multiple of `size`."""
    count = array.shape[axis]
    return array.take(np.minimum(np.arange(count + -count % size), count - 1), axis) if count % size else array


def shared_out(run: Callable[[Sequence[Job]], list[Any]], jobs: Sequence[Job], *, threads: bool) -> list[Any]:
    """`run(jobs)`; or, with `threads`, the same joined from a share of the jobs on each core."""
    cores = min(len(jobs), core_count()) if threads else 1
    if cores < 2:
        return run(jobs)
    shares = [jobs[len(jobs) * core // cores : len(jobs) * (core + 1) // cores] for core in range(cores)]
    with ThreadPoolExecutor(cores - 1) as pool:
        others = pool.map(run, shares[1:])
        return [*run(shares[0]), *(result for share in others for result in share)]


def in_pieces(function: Callable[..., Any], array: Array, size: int, *, threads: bool = False) -> list[Array]:
    """Hand XLA pieces of `size` rows, the last padded, and join the results. The cores don't affect them."""
    whole = padded(array, size)

    def run(starts: Sequence[int]) -> list[list[Array]]:
        with jax.enable_x64(True):
            begun = [function(whole[at : at + size]) for at in starts]
        return [[np.asarray(part) for part in piece] for piece in begun]

    pieces = shared_out(run, range(0, len(array), size), threads=threads)
    return [np.concatenate(parts)[: len(array)] for parts in zip(*pieces, strict=True)]
