"""What chains on a finite set of states share, in discrete or continuous time."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.dist._numbers import is_traced, numbers
from mcmckit.errors import InputError, InputTypeError
from mcmckit.targets import _flows
from mcmckit.targets._paths import Paths
from mcmckit.targets._process import Process

MOST_PLOTTED_WORK = 1e8  # Multiplications, with 1,000 for each call into NumPy: about a second.


def read_matrix(matrix: Any) -> Any:
    """A copy, as floats: an array, a stand-in for one, or a CSR array."""
    if is_traced(matrix):
        return numbers(matrix)
    if not hasattr(matrix, "tocsr"):
        return np.copy(array) if type(array := numbers(matrix)) is np.ndarray else array
    from scipy.sparse import csr_array

    sparse = csr_array(matrix, dtype=float, copy=True)
    sparse.sum_duplicates()
    sparse.eliminate_zeros()
    return sparse


def is_sparse(matrix: Any) -> bool:
    return not is_traced(matrix) and hasattr(matrix, "tocsr")


def check_square(name: str, matrix: Any) -> None:
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"{name} has shape {shape}. Give a square matrix, with a row for each state.")


class FiniteChain(Process):
    """A Markov process whose values are the indices of its states."""

    discrete = True

    def __init__(self, matrix: Any, start: Any, labels: Sequence[str] | None) -> None:
        self._matrix = read_matrix(matrix)
        check_square("The matrix", self._matrix)
        self._size: int = self._matrix.shape[0]
        self.labels = None if labels is None else tuple(labels)
        if self.labels is not None:
            if not all(isinstance(label, str) for label in self.labels):
                raise InputTypeError("labels must be strings, so that none is taken for the index of a state.")
            if not len(set(self.labels)) == len(self.labels) == self._size:
                raise InputError(f"labels is {labels!r:.80}. Give {self._size} different names, one for each state.")
        if np.ndim(start):
            raise InputError(f"start is {start!r:.80}. Give one state, by its index or its label.")
        self._start = start if type(start) is int and 0 <= start < self._size else int(self.indices(start))
        self._built()

    @property
    def support(self) -> Any:
        """The first and the last index."""
        return 0, self._size - 1

    def indices(self, states: Any) -> Array:
        """The index of each state, given by its label or its index."""
        given = np.asarray(states.values if isinstance(states, Paths) else states)
        if given.dtype.kind in "iuf":
            found = np.where((given >= 0) & (given < self._size) & (np.floor(given) == given), given, -1)
        else:
            known = {label: index for index, label in enumerate(self.labels or ())}
            found = np.reshape([known.get(state, -1) for state in given.flat], given.shape)
        if (found < 0).any():
            named = f", or {self.labels!r:.200}" if self.labels else ""
            raise InputError(
                f"{given[found < 0].tolist()[0]!r} is not a state. The states are 0 to {self._size - 1}{named}."
            )
        return found.astype(np.int64)

    def log_density(self, value: Any, times: Any = None) -> Any:
        """The log-chance of a path of indices or labels. A state at time 0 is taken as given."""
        labelled = self.labels is not None and not is_traced(value) and np.asarray(value).dtype.kind in "UO"
        return super().log_density(self.indices(value) if labelled else value, times)

    def stationary(self) -> Array:
        """The law of the state that time leaves unchanged. It is an error if there is more than one."""
        return _flows.stationary(self._flow())

    def hitting_chance(self, states: Any) -> float:
        """The chance of ever being in one of these states, from `start`."""
        return _flows.hitting(self._flow(), self._start, self.indices(states))[0]

    def mean_hitting_time(self, states: Any) -> float:
        """The mean time to reach one of these states from `start`: infinite if that may never happen."""
        return _flows.hitting(self._flow(), self._start, self.indices(states))[1]

    def occupancy(self, path: Any) -> Array:
        """The share of a path's values that are in each state, `(..., states)`. It takes `Paths` too."""
        states = np.atleast_1d(self.indices(path))
        rows = states.reshape(-1, states.shape[-1])
        counts = np.array([np.bincount(row, minlength=self._size) for row in rows])
        return np.asarray(counts.reshape(*states.shape[:-1], -1) / states.shape[-1])

    @abstractmethod
    def chances(self, times: Any) -> Array:
        """The exact chance of each state at each time, `(time, states)`."""

    @abstractmethod
    def _transitions(self, gap: Any) -> Any:
        """The matrix of chances over this much time."""

    def _mean(self, times: Array) -> Any:
        """The exact mean for a plot, where the indices are numbers and it is quick to work out."""
        rounds = int(times[-1]) if self._discrete_time else 20 * len(times)
        if self.labels or rounds * (self._matrix.size + 1000) > MOST_PLOTTED_WORK:
            return None
        return lambda: self.chances(times) @ np.arange(self._size)

    def _flow(self) -> Any:
        """The chances or rates of moving to another state, as a CSR array."""
        from scipy.sparse import csr_array, diags_array

        matrix = csr_array(self._matrix)
        flow = csr_array(matrix - diags_array(matrix.diagonal()))
        flow.eliminate_zeros()
        return flow

    def _log_moves(self, values: Any, times: Array) -> Any:
        states, gaps = values.astype(np.int64, copy=False), times[1:] - times[:-1]
        before, after, total = states[..., :-1], states[..., 1:], np.zeros(values.shape[:-1])
        even = (gaps == gaps[:1]).all()
        for gap in gaps[:1] if even else np.unique(gaps):
            chosen = slice(None) if even else np.flatnonzero(gaps == gap)
            matrix, rows, columns = self._transitions(gap), before[..., chosen], after[..., chosen]
            if is_sparse(matrix):
                chances = matrix[rows.ravel(), columns.ravel()].reshape(rows.shape)
            else:
                chances = np.take(matrix, rows * self._size + columns)
            total = total + np.log(chances).sum(axis=-1)
        return total
