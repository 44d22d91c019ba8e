"""Markov chains in discrete time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._chances import _ROUNDING, checked_chances
from mcmckit._types import Array, Seed
from mcmckit.dist._numbers import is_traced, require
from mcmckit.errors import InputError
from mcmckit.targets._arguments import check_memory, read_uniforms
from mcmckit.targets._marching import march
from mcmckit.targets._paths import Paths
from mcmckit.targets._states import FiniteChain, is_sparse
from mcmckit.targets._table import Table


def are_chances(rows: Any) -> Any:
    """Whether every row is a law, in a form that can be traced."""
    return (rows.min() >= 0) & (abs(rows.sum(axis=-1) - 1).max() <= _ROUNDING)


def check_chances(name: str, rows: Any, ndim: int) -> None:
    if type(rows) is np.ndarray and rows.ndim == ndim and rows.size and are_chances(rows):
        return
    if not is_traced(rows):
        checked_chances(rows, name, ndim=ndim)


class MarkovChain(FiniteChain):
    """A chain that moves from state i to state j with chance `matrix[i, j]`. The matrix may be SciPy sparse.

    Values are indices of states. With `labels`, a state may also be given by its name.
    """

    _discrete_time = True
    _table: Table | None = None

    def __init__(self, matrix: Any, start: int | str = 0, *, labels: Sequence[str] | None = None) -> None:
        super().__init__(matrix, start, labels)

    def _check(self) -> None:
        if not is_sparse(self._matrix):
            return check_chances("matrix", self._matrix, 2)
        entries, sums = self._matrix.tocoo(), self._matrix.sum(axis=1)
        for at in np.flatnonzero(~(entries.data >= 0)):
            raise InputError(
                f"matrix[{entries.row[at]}, {entries.col[at]}] is {entries.data[at]:g}. A chance must be from 0 to 1."
            )
        for row in np.flatnonzero(abs(sums - 1) > _ROUNDING):
            raise InputError(f"Row {row} of matrix sums to {sums[row]:.7g}, not 1. Divide the row by its sum.")

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None, *, uniforms: Any = None) -> Paths:
        """Independent paths. Given `uniforms`, one a step, each picks the first state whose running sum exceeds it."""
        steps, count, rng = self._request(times, paths, seed)
        given = None if uniforms is None else read_uniforms(uniforms, count, seed, int(steps[-1]))
        first = self._initial(count if given is None else len(given), rng)
        values = march(first, steps, self._rows().walk, rng if given is None else given)
        return Paths(steps, values, labels=self.labels, steps=True, exact_mean=self._mean(steps))

    def chances(self, times: Any) -> Array:
        """The exact chance of each state at each step, `(time, states)`."""
        steps = self._read_times(times)
        check_memory(len(steps) * self._size)
        law = (np.arange(self._size) == self._start).astype(float)
        out, matrix = np.empty((len(steps), self._size)), self._transitions(1)
        for index, gap in enumerate(np.diff(steps, prepend=0)):
            if gap > self._size and not is_sparse(matrix):
                law = law @ self._transitions(gap)
            else:
                for _ in range(gap):
                    law = law @ matrix
            out[index] = law = law / law.sum()
        return out

    def _transitions(self, gap: Any) -> Any:
        sums = self._matrix.sum(axis=1)[:, None]
        if not is_sparse(self._matrix):
            return self._matrix / sums if gap == 1 else np.linalg.matrix_power(self._matrix / sums, int(gap))
        from scipy.sparse.linalg import matrix_power

        return matrix_power(self._matrix.multiply(1 / sums).tocsr(), int(gap)).tocsr()

    def _rows(self) -> Table:
        if self._table is None:
            self._check()
            self._table = Table(self._transitions(1))
        return self._table

    def _log_steps(self, values: Any, times: Array) -> Any:
        return self._log_moves(values, times) + require(are_chances(self._matrix))

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        return march(states, np.array([round(end - start)]), self._rows().walk, rng)[:, 0]
