"""Drawing from the rows of a matrix of chances, by inverse transform."""

from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.targets._jit import Loop
from mcmckit.targets._marching import WORTH_VECTORS, compiles


class Table:
    """The positive entries of a dense or CSR matrix, row by row: their columns and their running sums."""

    def __init__(self, matrix: Any) -> None:
        if isinstance(matrix, np.ndarray):
            kept = matrix > 0
            starts, columns = np.append(0, kept.sum(axis=1).cumsum()), kept.nonzero()[1]
            self.sums = matrix.cumsum(axis=1)[kept]
        else:
            starts, columns, self.sums = matrix.indptr, matrix.indices, np.empty(matrix.nnz)
            for length in np.unique(lengths := np.diff(starts)):
                entries = starts[:-1][lengths == length, None] + np.arange(length)
                self.sums[entries] = matrix.data[entries].cumsum(axis=1)
        self.starts, self.columns = starts.astype(np.int64), columns.astype(np.int64)
        self._halvings = int(np.diff(starts).max() - 1).bit_length()

    def pick(self, rows: Array, uniforms: Array) -> Array:
        """For each row, the first column whose running sum exceeds its uniform."""
        if compiles(rows.size):
            out = np.empty(rows.shape, dtype=np.int64)
            self.walk(rows.ravel(), uniforms.reshape(-1, 1), out.reshape(-1, 1))
            return out
        low, high = self.starts[rows], self.starts[rows + 1] - 1
        for _ in range(self._halvings):
            middle = (low + high) >> 1
            above = (self.sums[middle] <= uniforms) & (low < high)
            low, high = np.where(above, middle + 1, low), np.where(above, high, middle)
        return np.asarray(self.columns[low])

    def walk(self, states: Array, uniforms: Array, out: Array) -> None:
        """Fill `out`, `(paths, steps)`, with each pick taken as the next row."""
        if compiles(uniforms.size):
            unsigned = (array.view(np.uint64) for array in (self.starts, self.columns, states.astype(np.int64), out))
            _walk.compiled(*unsigned, self.sums, uniforms, np.uint64(1))
        elif len(states) < WORTH_VECTORS:
            _walk.plain(self.starts, self.columns, states.copy(), out, self.sums, uniforms, 1)
        else:
            for step in range(uniforms.shape[1]):
                out[:, step] = states = self.pick(states, uniforms[:, step])


@Loop
def _walk(starts: Array, columns: Array, states: Array, out: Array, sums: Array, uniforms: Array, one: Any) -> None:
    # With unsigned indices, `one` among them, numba has no negative index to allow for.
    # Paths take turns, so that the processor overlaps their searches.
    for step in range(uniforms.shape[1]):
        for path in range(len(states)):
            uniform, at = uniforms[path, step], starts[states[path]]
            left = starts[states[path] + one] - at
            while left > one:
                half = left >> one
                at = at + half if sums[at + half - one] <= uniform else at
                left -= half
            out[path, step] = states[path] = columns[at]
