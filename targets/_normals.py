"""A supply of normal variates, made ahead on other cores: they are most of the cost of an SDE's step."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape

CHUNK = 2**17  # Numbers: a millisecond's work, and within the cache.
AHEAD = 3


def normal_rows(count: int, shape: Shape, rng: Generator) -> Iterator[Array]:
    """`count` arrays of this shape. Each chunk has its own stream, so the numbers don't depend on the cores."""
    rows = max(1, CHUNK // math.prod(shape))
    if count <= rows:
        yield from rng.standard_normal((count, *shape))
        return
    key = int(rng.integers(2**63))

    def chunk(first: int) -> Array:
        return np.random.Generator(np.random.SFC64([first, key])).standard_normal((min(rows, count - first), *shape))

    with ThreadPoolExecutor(2) as pool:
        pending = deque(pool.submit(chunk, first) for first in range(0, count, rows)[:AHEAD])
        for first in range(0, count, rows):
            if first + AHEAD * rows < count:
                pending.append(pool.submit(chunk, first + AHEAD * rows))
            yield from pending.popleft().result()
