"""Markov chains in continuous time."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._chances import _ROUNDING
from mcmckit._types import Array, Seed
from mcmckit.dist._numbers import is_traced, require
from mcmckit.errors import InputError
from mcmckit.targets._arguments import check_memory, read_times
from mcmckit.targets._checks import between
from mcmckit.targets._jit import Loop
from mcmckit.targets._marching import compiles
from mcmckit.targets._paths import Paths
from mcmckit.targets._process import Explosion
from mcmckit.targets._states import FiniteChain, is_sparse
from mcmckit.targets._table import Table

MOST_JUMPS = 10**9  # Of one path: under a minute, compiled.
JUMP_COST = 10  # As written, a jump costs about this many steps of a discrete chain.
MOST_DENSE = 500  # Up to this many states, a matrix exponential is quick.


class ContinuousMarkovChain(FiniteChain):
    """A chain that jumps from state i to state j at the rate `rates[i, j]`. The matrix may be SciPy sparse.

    Each entry of the diagonal is 0, or minus the sum of the rest of its row.
    """

    _table: Table | None = None

    def __init__(self, rates: Any, start: int | str = 0, *, labels: Sequence[str] | None = None) -> None:
        super().__init__(rates, start, labels)

    def _check(self) -> None:
        if is_traced(self._matrix):
            return
        rows, columns = self._matrix.nonzero()
        entries = self._matrix[rows, columns] if rows.size else np.zeros(0)
        for at in np.flatnonzero(~np.isfinite(entries) | ((entries < 0) & (rows != columns))):
            raise InputError(f"rates[{rows[at]}, {columns[at]}] is {entries[at]:g}. A rate is finite and not negative.")
        for row in np.flatnonzero(~self._balanced()):
            raise InputError(
                f"rates[{row}, {row}] is {self._matrix[row, row]:g}. It must be 0, or {-self._leaving()[row]:g} so "
                "that the row sums to 0. For a matrix of chances, use MarkovChain."
            )

    def _moves(self) -> Any:
        return self._flow() if is_sparse(self._matrix) else self._matrix * (1 - np.eye(self._size))

    def _leaving(self) -> Any:
        return self._moves().sum(axis=1)

    def _balanced(self) -> Any:
        diagonal, leaving = self._matrix.diagonal(), self._leaving()
        return (diagonal == 0) | (abs(diagonal + leaving) <= _ROUNDING * leaving)

    def _valid(self) -> Any:
        return self._balanced().all() & (self._moves().min() >= 0)

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None, *, events: bool = False) -> Paths:
        """Independent paths at an array of times. With `events`, the time of every jump is kept too."""
        grid, count, rng = self._request(times, paths, seed)
        first, twin, kept = self._initial(count, rng), copy.deepcopy(rng) if events else None, None
        values, jumps = self._run(first, grid, rng, np.empty(0))
        if twin is not None:
            check_memory(int(jumps.sum()), "That is the times of the jumps: leave out events.")
            self._run(first, grid, twin, moments := np.empty(jumps.sum()))
            kept = np.split(moments, jumps.cumsum()[:-1])
        return Paths(grid, values, labels=self.labels, events=kept, steps=True, exact_mean=self._mean(grid))

    def chances(self, times: Any) -> Array:
        """The exact chance of each state at each time, `(time, states)`."""
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import expm_multiply

        grid, law = read_times(times), (np.arange(self._size) == self._start).astype(float)
        check_memory(len(grid) * self._size)
        generator, out = (self._flow() - diags_array(self._leaving())).T, np.empty((len(grid), self._size))
        for index, gap in enumerate(np.diff(grid, prepend=0)):
            law = law @ self._transitions(gap) if self._size <= MOST_DENSE else expm_multiply(generator * gap, law)
            out[index] = law
        return out

    def events_log_density(self, states: Any, times: Any, end: float) -> Any:
        """The log-density of a path watched until `end`, whose only jumps were into `states` at `times`.

        The first state is taken as given. In a model, give the result to `m.factor`.
        """
        visited, entered = self.indices(states), read_times(times)
        if visited.shape != entered.shape or between("end", end) < entered[-1]:
            raise InputError("Give one time for each state, and an end that is not before the last of them.")
        with np.errstate(all="ignore"):
            jumps = np.log(self._moves()[visited[:-1], visited[1:]]).sum() if len(visited) > 1 else 0.0
            return jumps - (self._leaving()[visited] * np.diff(entered, append=end)).sum() + require(self._valid())

    def _transitions(self, gap: Any) -> Any:
        from scipy.linalg import expm

        return np.maximum(expm(np.asarray(self._generator()) * gap), 0)

    def _generator(self) -> Any:
        check_memory(8 * self._size**2, "That is the matrix of transitions: use events_log_density.")
        moves = self._moves().toarray() if is_sparse(self._matrix) else self._moves()
        return moves - np.diag(moves.sum(axis=1))

    def _log_steps(self, values: Any, times: Array) -> Any:
        from scipy.linalg import expm

        gaps, which = np.unique(np.diff(times), return_inverse=True)
        if len(gaps) * self._size**2 > MOST_DENSE**2:
            return self._log_moves(values, times) + require(self._valid())
        matrices, states = expm(np.asarray(self._generator()) * gaps[:, None, None]), np.asarray(values, dtype=np.int64)
        chances = np.maximum(matrices[which, states[..., :-1], states[..., 1:]], 0)
        return np.log(chances).sum(axis=-1) + require(self._valid())

    def _run(self, first: Array, times: Array, rng: Generator, moments: Array) -> tuple[Array, Array]:
        leaving = self._leaving()
        if self._table is None:
            self._check()
            self._table = Table(self._moves())
        values, jumps = np.empty((len(first), len(times)), dtype=np.int64), np.zeros(len(first), dtype=np.int64)
        work = JUMP_COST * (values.size + len(first) * times[-1] * leaving.max())
        loop = _jump.compiled if compiles(work) else _jump.plain
        table = self._table
        loop(table.starts, table.columns, table.sums, first.astype(np.int64), times, rng, values, jumps, moments)
        if jumps.max() > MOST_JUMPS:
            raise Explosion(f"A path passed the limit of {MOST_JUMPS:,} jumps. Stop sooner, or use chances(times).")
        return values, jumps

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        return self._run(states, np.array([end - start], dtype=float), rng, np.empty(0))[0][:, 0]


@Loop
def _jump(
    starts: Array,
    columns: Array,
    sums: Array,
    first: Array,
    times: Array,
    rng: Generator,
    values: Array,
    jumps: Array,
    moments: Array,
) -> None:
    total = 0
    for path in range(len(first)):
        state, now, index = first[path], 0.0, 0
        while True:
            low, high = starts[state], starts[state + 1] - 1
            now = now + rng.standard_exponential() / sums[high] if low <= high else np.inf
            while index < len(times) and times[index] < now:
                values[path, index] = state
                index += 1
            if index == len(times):
                break
            level = rng.random() * sums[high]
            while low < high and sums[low] <= level:
                low += 1
            state = columns[low]
            if total < len(moments):
                moments[total] = now
            total += 1
            jumps[path] += 1
            if jumps[path] > MOST_JUMPS:
                return
