"""Running a discrete-time process that takes one uniform for each step."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.targets import _jit

TILE = 2**16  # Steps taken at once, over all paths: their uniforms stay in the cache.
SHORTEST_RUN = 128  # Steps of one path in a tile, so that the output is written in long rows.
WORTH_COMPILING = 2_000  # Fewer steps take about a millisecond as written; loading numba takes a second.
WORTH_VECTORS = 16  # From this many paths, NumPy across paths beats a Python loop.


def compiles(work: float) -> bool:
    return work >= WORTH_COMPILING and _jit.has_numba()


def march(first: Array, times: Array, fill: Callable[[Array, Array, Array], None], source: Generator | Array) -> Array:
    """The states at `times`, `(paths, time, ...)`, from a generator or from uniforms `(paths, steps)`.

    `fill(states, uniforms, out)` writes the state after each step to `out`.
    """
    count, steps, state = len(first), int(times[-1]), first.shape[1:]
    values = np.empty((count, len(times), *state), dtype=np.int64)
    values[:, 0] = first
    run = max(1, min(steps, max(SHORTEST_RUN, TILE // count)))
    width, every = max(1, TILE // run), len(times) == steps + 1
    for top in range(0, count, width):
        rows = slice(top, top + width)
        states = first[rows].astype(np.int64)
        for done in range(0, steps, run):
            shape = (len(states), min(run, steps - done))
            given = source.random(shape) if isinstance(source, Generator) else source[rows, done : done + run].copy()
            place = values[rows, done + 1 : done + run + 1]
            direct = every and place.flags.c_contiguous
            out = place if direct else np.empty((*shape, *state), dtype=np.int64)
            fill(states, given, out)
            states = out[:, -1].copy()
            if not direct:
                low, high = np.searchsorted(times, [done + 1, done + run + 1])
                values[rows, low:high] = out if every else out[:, times[low:high] - done - 1]
    return values
