"""Drawing from the rows of a matrix of chances, by inverse transform."""

from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.targets._jit import Loop
from mcmckit.targets._marching import WORTH_VECTORS, compiles

FINENESS = 6  # A guide with 2**6 cells for each entry answers all but 1 in 64 picks without a search.
MOST_CELLS = 2**18  # A guide of a megabyte stays in the cache.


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
        self._bits, self._guide = 0, np.empty(0, dtype=np.int32)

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
        rows, states = len(self.starts) - 1, states.astype(np.int64, copy=False)
        if compiles(uniforms.size):
            bits = int(min(4 * uniforms.size, MOST_CELLS) // rows).bit_length() - 1
            bits = min(bits, self._halvings + FINENESS)
            if bits > self._bits:
                self._bits, self._guide = bits, np.empty(rows << bits, dtype=np.int32)
                _survey.compiled(self.starts, self.columns, self.sums, self._guide, bits)
            _walk.compiled(self.starts, self.columns, self.sums, self._guide, self._bits, states, uniforms, out)
        elif len(states) < WORTH_VECTORS:
            _walk.plain(self.starts, self.columns, self.sums, self._guide, 0, states, uniforms, out)
        else:
            for step in range(uniforms.shape[1]):
                out[:, step] = states = self.pick(states, uniforms[:, step])


@Loop
def _survey(starts: Array, columns: Array, sums: Array, guide: Array, bits: int) -> None:
    """Cut the unit interval into 2**bits cells, and note the column of each, or -1 where it has several."""
    for row in range(len(starts) - 1):
        at, last, width = starts[row], starts[row + 1] - 1, 0.5**bits
        for cell in range(1 << bits):
            while at < last and sums[at] <= cell * width:
                at += 1
            guide[(row << bits) + cell] = columns[at] if at == last or sums[at] > (cell + 1) * width else -1


@Loop
def _walk(
    starts: Array, columns: Array, sums: Array, guide: Array, bits: int, states: Array, uniforms: Array, out: Array
) -> None:
    cells = 1 << bits
    for path in range(len(states)):
        state = states[path]
        for step in range(uniforms.shape[1]):
            uniform, found = uniforms[path, step], -1
            if bits:  # An unsigned index spares numba the test for a negative one.
                found = guide[np.uint64((state << bits) + min(int(uniform * cells), cells - 1))]
            if found < 0:
                at, left = starts[state], starts[state + 1] - starts[state]
                while left > 1:
                    half = left >> 1
                    at = at + half if sums[at + half - 1] <= uniform else at
                    left -= half
                found = columns[at]
            out[path, step] = state = found
