"""What the hidden states of a hidden Markov model give off."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.dist._base import Distribution
from mcmckit.dist._numbers import numbers
from mcmckit.dist._scipy import as_distribution
from mcmckit.errors import InputError
from mcmckit.targets._markov import are_chances, check_chances
from mcmckit.targets._table import Table

BATCH = 2**12  # Times handled at once for every state: they stay in the cache.


def read_emissions(emission: Any, size: int) -> "Symbols | Laws":
    def is_law(entry: Any) -> bool:
        return isinstance(entry, Distribution) or type(entry).__module__.startswith("scipy.stats")

    if is_law(emission):
        return Laws([as_distribution(emission)], size, together=True)
    if isinstance(emission, list | tuple) and any(map(is_law, emission)):
        return Laws([as_distribution(entry) for entry in emission], size, together=False)
    return Symbols(numbers(emission), size)


class Symbols:
    """`chances[state, symbol]`."""

    discrete = True
    shape: Shape = ()

    def __init__(self, chances: Any, size: int) -> None:
        if np.ndim(chances) != 2 or len(chances) != size:
            raise InputError(
                f"emission has shape {np.shape(chances)}. Give a row of chances for each of the {size} states, or "
                "distributions from mk.dist."
            )
        self._chances, self.support = chances, (0, chances.shape[1] - 1)

    def check(self) -> None:
        check_chances("emission", self._chances, 2)

    def score(self, observed: Array) -> tuple[Array, Array]:
        """The table `(states, columns)` of log-densities, and each observation's column. The last column is 0."""
        chances = np.asarray(self._chances)
        logs = np.zeros((len(chances), chances.shape[1] + 1))
        logs[:, :-1] = np.log(chances / chances.sum(axis=1, keepdims=True)) if are_chances(chances) else np.nan
        if observed.dtype.kind == "f":
            observed = np.where(np.isnan(observed), -1, observed)
        return logs, observed.astype(np.int64, copy=False)

    def draw(self, hidden: Array, rng: Generator) -> Array:
        return self.replay(hidden, rng.random(hidden.shape))

    def replay(self, hidden: Array, uniforms: Array) -> Array:
        return self._table.pick(hidden, uniforms)

    @cached_property
    def _table(self) -> Table:
        return Table(self._chances / self._chances.sum(axis=1, keepdims=True))


class Laws:
    """A distribution for each state, or (`together`) one whose parameters have an entry for each."""

    def __init__(self, laws: list[Distribution], size: int, together: bool) -> None:
        self._laws, self._size, self._together = laws, size, together
        self.shape: Shape = laws[0].shape[len(laws[0]._batch) :]
        self.discrete = laws[0].discrete
        self.support = -np.inf, np.inf
        shapes = [law.shape for law in laws]
        if shapes != ([(size, *self.shape)] if together else [self.shape] * size) or len(self.shape) > 1:
            raise InputError(
                f"emission has shapes {shapes}. Give a distribution of a number or a vector for each of the {size} "
                f"states: a list of them, or one whose parameters have {size} entries."
            )
        if any(law.discrete != self.discrete for law in laws):
            raise InputError("emission mixes discrete and continuous distributions. Give one kind.")

    def check(self) -> None:
        for law in self._laws:
            law._check()

    def score(self, observed: Array) -> tuple[Array, Array]:
        """As for `Symbols`."""
        flat = np.asarray(observed, dtype=float).reshape(-1, *self.shape)
        missing = np.isnan(flat)
        if self.shape:
            if (missing.any(axis=1) != missing.all(axis=1)).any():
                raise InputError("An observed vector is partly missing. Give it whole, or all as NaN.")
            missing = missing[:, 0]
        seen = flat[~missing] if missing.any() else flat
        logs = np.zeros((self._size, len(seen) + 1))
        if self._together:
            for done in range(0, len(seen), BATCH):
                some = seen[done : done + BATCH, None]
                # In Fortran order NumPy's inner loop runs along time, not along the few states.
                logs[:, done : done + len(some)] = (
                    self._laws[0]._guarded(np.asfortranarray(some.repeat(self._size, 1))).T
                )
        else:
            logs[:, :-1] = [law._guarded(seen) for law in self._laws]
        if not all(np.all(law._valid()) for law in self._laws):
            logs[:, :-1] = np.nan
        codes = np.where(missing, -1, (~missing).cumsum() - 1) if missing.any() else np.arange(len(flat))
        return logs, codes.reshape(observed.shape[: observed.ndim - len(self.shape)])

    def draw(self, hidden: Array, rng: Generator) -> Array:
        states = hidden.ravel()
        out = np.empty((len(states), *self.shape), dtype=np.int64 if self.discrete else float)
        if self._together:
            for done in range(0, len(states), BATCH):
                some = states[done : done + BATCH]
                each = self._laws[0]._draw((len(some), self._size, *self.shape), rng)
                out[done : done + BATCH] = each[np.arange(len(some)), some]
        else:
            for state, law in enumerate(self._laws):
                chosen = np.flatnonzero(states == state)
                out[chosen] = law._draw((len(chosen), *self.shape), rng)
        return out.reshape(*hidden.shape, *self.shape)

    def replay(self, hidden: Array, uniforms: Array) -> Array:
        raise InputError("uniforms can replay only emissions that are given as a matrix of chances. Use seed.")
