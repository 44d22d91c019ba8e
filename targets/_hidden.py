"""Hidden Markov models."""

from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed, Shape
from mcmckit.dist._numbers import numbers
from mcmckit.errors import InputError
from mcmckit.targets import _forward
from mcmckit.targets._arguments import check_memory, read_uniforms
from mcmckit.targets._emissions import read_emissions
from mcmckit.targets._marching import march
from mcmckit.targets._markov import MarkovChain, are_chances, check_chances
from mcmckit.targets._paths import Paths
from mcmckit.targets._process import Process
from mcmckit.targets._states import is_sparse
from mcmckit.targets._table import Table


class HiddenMarkov(Process):
    """What a Markov chain emits at each step. Its first state is drawn from the chances `initial`.

    `emission` is a matrix of chances `[state, symbol]`, a distribution whose parameters have an entry for each state,
    or a list of distributions. NaN in an observed path is a missing observation.
    """

    _discrete_time = _allows_gaps = True
    _start = 0

    def __init__(self, matrix: Any, emission: Any, initial: Any) -> None:
        self._chain, self._first = MarkovChain(matrix), numbers(initial)
        size = self._chain._size
        if np.shape(self._first) != (size,):
            raise InputError(f"initial has shape {np.shape(self._first)}. Give a chance for each of the {size} states.")
        self._emissions = read_emissions(emission, size)
        self.discrete = self._emissions.discrete
        self._built()

    @property
    def _state_shape(self) -> Shape:
        return self._emissions.shape

    @property
    def support(self) -> Any:
        """The range of the emissions."""
        return self._emissions.support

    def _check(self) -> None:
        self._chain._check()
        check_chances("initial", self._first, 1)
        self._emissions.check()

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None, *, uniforms: Any = None) -> Paths:
        """Emissions, with the states in `hidden`. `uniforms` come in pairs from step 0: a state, then its symbol."""
        steps, count, rng = self._request(times, paths, seed)
        check_memory(3 * count * len(steps))
        if uniforms is None:
            hidden = march(self._initial(count, rng), steps, self._chain._rows().walk, rng)
            values = self._emissions.draw(hidden, rng)
        else:
            given = read_uniforms(uniforms, count, seed, 2 * int(steps[-1]) + 2)
            hidden = march(self._first_states(given[:, 0].copy()), steps, self._chain._rows().walk, given[:, 2::2])
            values = self._emissions.replay(hidden, given[:, 1::2][:, steps].copy())
        return Paths(steps, values, hidden=hidden, steps=self.discrete)

    def log_density(self, value: Any, times: Any = None) -> Any:
        """The log-likelihood of the observations, over all hidden paths. Leading axes are independent paths."""
        return super().log_density(value, times)

    def stationary(self) -> Array:
        """The stationary law of the hidden state."""
        return self._chain.stationary()

    def smooth(self, observed: Any, times: Any = None) -> Array:
        """The chance of each hidden state at each time, given all the observations: `(..., time, states)`."""
        with np.errstate(all="ignore"):
            laws, rows, steps, shape = self._decoding(observed, times)
            chances = np.array([_forward.smooth(*laws, codes)[steps] for codes in rows])
        _need_possible(not np.isnan(chances).any())
        return chances.reshape(*shape, -1)

    def most_likely_path(self, observed: Any, times: Any = None) -> Array:
        """The sequence of hidden states that is most likely as a whole, by Viterbi's method: `(..., time)`."""
        with np.errstate(all="ignore"):
            (log_first, matrix, logs), rows, steps, shape = self._decoding(observed, times)
            states = np.empty(rows.shape, dtype=np.int64)
            for codes, path in zip(rows, states, strict=True):
                _need_possible(_forward.viterbi(log_first, np.log(matrix), logs, codes, path) > -np.inf)
        return states[:, steps].reshape(shape)

    def _decoding(self, observed: Any, times: Any) -> tuple[tuple[Array, Array, Array], Array, Array, Shape]:
        law, value = self if times is None else self.at(times), numbers(observed)
        law._check()
        _need_possible(law._contains(value).all())
        return *law._tables(value), law._grid(value.shape), value.shape[: value.ndim - len(self._state_shape)]

    def _tables(self, value: Array) -> tuple[tuple[Array, Array, Array], Array]:
        """What the recursions take: the laws, and each path's codes at every step from 0."""
        logs, codes = self._emissions.score(np.asarray(value))
        rows = codes.reshape(-1, codes.shape[-1])
        if self._times is not None and self._times[-1] >= len(self._times):
            check_memory(len(rows) * float(self._times[-1]), "That is every hidden step: use a coarser unit of time.")
            rows, seen = np.full((len(rows), self._times[-1] + 1), -1), rows
            rows[:, self._times] = seen
        matrix = self._chain._transitions(1)
        matrix = np.ascontiguousarray(matrix.toarray() if is_sparse(matrix) else matrix)
        return (np.log(np.asarray(self._first / self._first.sum())), matrix, logs), np.ascontiguousarray(rows)

    def _log_density(self, value: Any) -> Any:
        shape = value.shape[: -self.event_ndim]
        laws, rows = self._tables(value)
        if not (are_chances(self._chain._matrix) and are_chances(self._first) and laws[2].max() < np.inf):
            return np.full(shape, np.nan)
        return np.reshape([_forward.log_likelihood(*laws, codes) for codes in rows], shape)

    def _first_states(self, uniforms: Array) -> Array:
        return Table(self._first[None] / self._first.sum()).pick(np.zeros(len(uniforms), dtype=np.int64), uniforms)

    def _initial(self, count: int, rng: Generator) -> Array:
        """Hidden states."""
        return self._first_states(rng.random(count))

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        return self._chain._advance(states, start, end, rng)


def _need_possible(possible: Any) -> None:
    if not possible:
        raise InputError("No hidden path can give these observations. Check them, and the zeros among the chances.")
