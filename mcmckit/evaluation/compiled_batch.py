"""A compiled log-density on batches of any size."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.lanes import LaneScan, Unsupported
from mcmckit.evaluation.pieces import in_pieces, padded, shared_out

LANES = 8  # The widest register.
QUICK_WORK = 60_000  # Instructions: about a microsecond for each point.
THREADED_WORK = 2e6  # Instructions: enough to repay starting a thread.
# In XLA each batch size costs a compilation, so batches are cut and padded to one of two.
SMALL, LARGE = 4, 512
LARGE_FROM = 24  # Below this many points, a few small calls are cheaper than a padded large one.
# A large batch shrinks to keep its biggest intermediate array in the cache; but not below 32 rows, which a matrix
# product needs to be efficient, unless that array would pass 32 MB.
CACHED, FEWEST, MAX_ELEMENTS = 2**16, 32, 2**22
THREADED_FROM = 8  # Pieces.


class LaneBatches:
    def __init__(self, closed: Any) -> None:
        self._scan = LaneScan(closed, 0, 0, 0, LANES)
        self.is_quick = self._scan.work < QUICK_WORK

    def piece_size(self, count: int) -> int:
        """Only workers heed it. A piece is long enough to dwarf the cost of a call."""
        return LANES * int(np.clip(THREADED_WORK // (self._scan.work + 1), 1, LARGE // LANES))

    def evaluate(self, values: Array, size: int) -> list[Array]:
        groups = padded(values, LANES).reshape(-1, LANES, values.shape[1])

        def run(share: Sequence[int]) -> list[list[Array]]:
            results = self._scan([groups[share[0] : share[-1] + 1]], len(share))
            return [[result.reshape(len(share) * LANES, *result.shape[2:]) for result in results]]

        shares = shared_out(run, range(len(groups)), threads=self._scan.work * len(groups) > THREADED_WORK)
        return [np.concatenate(parts)[: len(values)] for parts in zip(*shares, strict=True)]


class XlaBatches:
    is_quick = False

    def __init__(self, closed: Any) -> None:
        biggest = max([1, *(getattr(v.aval, "size", 1) for e in closed.jaxpr.eqns for v in e.outvars)])
        self._large = int(np.clip(max(CACHED // biggest, min(FEWEST, MAX_ELEMENTS // biggest)) // 8 * 8, SMALL, LARGE))
        # The data goes in as arguments: as constants, XLA would spend its time folding them.
        with jax.enable_x64(True):
            data = jax.device_put(list(closed.consts))
        self._call = partial(jax.jit(jax.vmap(partial(jax.core.eval_jaxpr, closed.jaxpr), in_axes=(None, 0))), data)

    def piece_size(self, count: int) -> int:
        return self._large if count >= LARGE_FROM else SMALL

    def evaluate(self, values: Array, size: int) -> list[Array]:
        return in_pieces(self._call, values, size, threads=len(values) >= THREADED_FROM * size)


def compile_batches(closed: Any) -> LaneBatches | XlaBatches:
    """For the closed jaxpr of one point. Rounding may depend on the size of a piece, but not on a row's neighbours."""
    try:
        return LaneBatches(closed)
    except Unsupported:
        return XlaBatches(closed)
