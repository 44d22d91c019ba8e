"""The shape of an envelope: a mixture of Student-t's, each with tails of its own, in unconstrained space."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array


@dataclass(frozen=True)
class Bump:
    """A centre, `(dim,)`, and a square root of a scale matrix, `(dim, dim)`."""

    centre: Array
    basis: Array

    @cached_property
    def _whitener(self) -> Array:
        rows = np.abs(self.basis).max(axis=1)  # Taken out first, since coordinates may differ by any factor.
        return np.asarray(np.linalg.inv(self.basis / rows[:, None]) / rows).T

    def whiten(self, points: Array) -> Array:
        """Points in units of the basis, from the centre."""
        return np.asarray((points - self.centre) @ self._whitener)

    @cached_property
    def log_volume(self) -> float:
        """The log of the basis's determinant."""
        rows = np.abs(self.basis).max(axis=1)
        return float(np.log(rows).sum() + np.linalg.slogdet(self.basis / rows[:, None])[1])


@dataclass(frozen=True)
class Envelope:
    """A normalized mixture with one bump, one number of degrees of freedom and one weight for each component."""

    bumps: list[Bump]
    dfs: Array
    weights: Array

    def draw(self, n: int, rng: Generator) -> Array:
        """Independent points, `(n, dim)`."""
        chosen = rng.choice(len(self.bumps), n, p=self.weights)
        points = rng.standard_normal((n, len(self.bumps[0].centre)))
        points /= np.sqrt(rng.chisquare(self.dfs[chosen]) / self.dfs[chosen])[:, None]
        for index in np.unique(chosen):
            rows, bump = chosen == index, self.bumps[index]
            points[rows] = bump.centre + points[rows] @ bump.basis.T
        return points

    def log_terms(self, points: Array) -> Array:
        """The log of each component's weighted density, `(components, n)`."""
        dim, terms = points.shape[1], np.empty((len(self.bumps), len(points)))
        for term, bump, df, weight in zip(terms, self.bumps, self.dfs, self.weights, strict=True):
            height = math.lgamma((df + dim) / 2) - math.lgamma(df / 2) - dim * math.log(df * math.pi) / 2
            whitened = bump.whiten(points)
            fall = (df + dim) / 2 * np.log1p(np.einsum("ij,ij->i", whitened, whitened) / df)
            term[:] = math.log(weight) + height - bump.log_volume - fall
        return np.where(np.isnan(terms), -np.inf, terms)

    def log_density(self, points: Array) -> Array:
        """At each point, `(n,)`."""
        terms = self.log_terms(points)
        top = np.nan_to_num(terms.max(axis=0))
        return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))

    def owners(self, points: Array) -> Array:
        """The component most likely to have drawn each point, `(n,)`."""
        return np.asarray(self.log_terms(points).argmax(axis=0))

    def blended(self, other: "Envelope", share: float) -> "Envelope":
        """This mixture, with `share` of its mass given over to another."""
        weights = np.r_[(1 - share) * self.weights, share * other.weights]
        bumps, dfs = self.bumps + other.bumps, np.r_[self.dfs, other.dfs]
        # A component that both have is kept once.
        _, firsts, places = np.unique([id(bump) for bump in bumps], return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return Envelope([bumps[i] for i in firsts[order]], dfs[firsts[order]], np.bincount(places, weights)[order])


def even_mixture(bumps: list[Bump], shapes: tuple[tuple[float, float], ...]) -> Envelope:
    """Every bump in every shape, `(df, stretch)`, all with the same weight."""
    stretched = [Bump(bump.centre, stretch * bump.basis) for bump in bumps for _, stretch in shapes]
    dfs = np.tile([df for df, _ in shapes], len(bumps)).astype(float)
    return Envelope(stretched, dfs, np.full(len(dfs), 1 / len(dfs)))
