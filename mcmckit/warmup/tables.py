"""The part of a mixture that serves integers with few values: a table of chances for each component."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.density.space import Space

MAX_LEVELS = 32  # An integer with more values is fitted as if it were continuous.
PSEUDO_COUNT = 2.0
ASTRAY = 0.1  # The chance that a draw takes some one of its integers uniformly, whatever the fit says.


def categorical(space: Space) -> Array:
    """Which unconstrained coordinates get a table."""
    return np.asarray(space.discrete & (space.levels <= MAX_LEVELS))


@dataclass(frozen=True, eq=False)
class Tables:
    """Within a component the integers are independent, and each is spread over its cell just as the target is."""

    columns: Array
    levels: Array
    chances: Array
    """`(k, levels.sum())`: the tables of the columns, end to end."""

    @classmethod
    def around(cls, space: Space, centres: Array) -> "Tables":
        """Half on the values at each centre, and half even."""
        columns = np.flatnonzero(categorical(space))
        bare = cls(columns, space.levels[columns].astype(int), np.empty(0))
        return replace(bare, chances=(bare.indicators(centres).T + bare._even) / 2)

    @cached_property
    def firsts(self) -> Array:
        return np.asarray(np.cumsum(self.levels) - self.levels)

    @cached_property
    def _even(self) -> Array:
        return np.repeat(1 / self.levels, self.levels)

    def indicators(self, points: Array) -> Array:
        """Which level each point has in each column, `(levels.sum(), n)`."""
        shares = np.nan_to_num((1 + np.tanh(points[:, self.columns] / 2)) / 2)
        table = np.zeros((len(self._even), len(points)))
        table[
            self.firsts + np.minimum((shares * self.levels).astype(int), self.levels - 1),
            np.arange(len(points))[:, None],
        ] = 1
        return table

    def log_chances(self, indicators: Array) -> Array:
        """`(k, n)`"""
        return np.asarray(np.log(self.chances) @ indicators)

    def log_density(self, points: Array) -> Array:
        """`(k, n)`. A cell is an equal share of the logistic distribution."""
        far = np.abs(points[:, self.columns])
        within = (np.log(self.levels) - far - 2 * np.log1p(np.exp(-far))).sum(axis=1)
        return np.asarray(self.log_chances(self.indicators(points)) + within)

    def draw(self, components: Array, rng: Generator) -> Array:
        """The unconstrained coordinates, `(n, columns)`."""
        shares = np.empty((len(components), len(self.columns)))
        for index, (first, count) in enumerate(zip(self.firsts, self.levels, strict=True)):
            edges = np.cumsum(self.chances[:, first : first + count - 1], axis=1)[components]
            shares[:, index] = (
                (edges < rng.random((len(components), 1))).sum(axis=1) + rng.random(len(components))
            ) / count
        return np.asarray(np.log(shares) - np.log1p(-shares))

    def refit(self, indicators: Array, owned: Array, sizes: Array) -> "Tables":
        """To the weights `owned`, `(k, n)`, which are worth `sizes` draws in each component."""
        counts = owned @ indicators.T
        pooled = counts.sum(axis=0) / owned.sum()
        shares = counts / (owned.sum(axis=1, keepdims=True) + 1e-300)
        chances = (sizes[:, None] * shares + PSEUDO_COUNT * pooled) / (sizes[:, None] + PSEUDO_COUNT)
        astray = ASTRAY / max(len(self.columns), 3)
        chances = (1 - astray) * chances + astray * self._even
        return replace(
            self, chances=chances / np.repeat(np.add.reduceat(chances, self.firsts, axis=1), self.levels, axis=1)
        )

    def best_division(self, indicators: Array, others: Array, weights: Array) -> Array | None:
        """The indicator that goes most with the other columns and with the rows of `others`, if any does."""
        rows = weights > 0.01 * weights.max()
        features, weights = np.vstack([indicators[:, rows], others[:, rows]]), weights[rows] / weights[rows].sum()
        features = features - (features @ weights)[:, None]
        features /= np.sqrt(features**2 @ weights)[:, None] + 1e-300
        ties = ((features[: len(indicators)] * weights) @ features.T) ** 2
        column = np.repeat(np.arange(len(self.levels)), self.levels)
        ties[:, : len(indicators)] *= column[:, None] != column
        share = indicators[:, rows] @ weights
        scores = ties.sum(axis=1) * (np.minimum(share, 1 - share) > 0.03)
        return indicators[np.argmax(scores)] if scores.max() > 0.05 else None
