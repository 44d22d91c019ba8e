"""A mixture of multivariate Student-t distributions: the shape that warm-up learns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.density.space import Space
from mcmckit.warmup.climb import Mode
from mcmckit.warmup.tables import Tables, categorical

# Each component lends a share of its weight to a wide copy with heavy tails, which keeps the importance weights
# bounded where the fit is too narrow (Hesterberg 1995).
GUARD_SHARE, GUARD_DF = 0.2, 3.0
CACHED = 50_000  # Numbers that fit the processor's cache.


def log_sum_exp(terms: Array) -> Array:
    """Over the first axis."""
    top = terms.max(axis=0)
    return np.asarray(top + np.log(np.exp(np.fmax(terms - top, -700)).sum(axis=0)))


def log_student(squared: Array, df: float, dim: int, variance: float = 1.0) -> Array:
    """The log-density of a spherical Student-t at the given squared distances."""
    constant = math.lgamma((df + dim) / 2) - math.lgamma(df / 2) - dim / 2 * math.log(math.pi * df * variance)
    return np.asarray(constant - (df + dim) / 2 * np.log1p(squared / (df * variance)))


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """Component k is `centres[k] + bases[k] @ z`, with z a spherical Student-t."""

    weights: Array
    """`(k,)`"""
    centres: Array
    """`(k, dim)`"""
    bases: Array
    """`(k, dim, dim)`"""
    inverses: Array
    """Kept beside the bases and updated with them, since inverting an ill-conditioned one would lose digits."""
    log_volumes: Array
    """The log of each basis's determinant."""
    df: float
    tables: Tables | None = None
    """For integers with few values. The Student-t's then span the other coordinates only: `dim` counts those."""

    @classmethod
    def around(cls, modes: Sequence[Mode], df: float, space: Space | None = None) -> "StudentMixture":
        """One component at each mode, with weights flattened, since Laplace's masses are rough."""
        masses = np.array([mode.log_mass for mode in modes])
        weights = np.exp((masses - masses.max()) / 2) + 0.1
        centres = np.array([mode.point for mode in modes])
        tables = Tables.around(space, centres) if space is not None and categorical(space).any() else None
        smooth = np.delete(np.arange(centres.shape[1]), tables.columns if tables else [])
        return cls(
            weights / weights.sum(),
            centres,
            np.array([mode.basis[:, smooth] for mode in modes]),
            np.array([mode.inverse[smooth] for mode in modes]),
            np.array([mode.log_volume(smooth) for mode in modes]),
            df,
            tables,
        )

    @property
    def dim(self) -> int:
        return int(self.bases.shape[2])

    @property
    def guard_variance(self) -> float:
        """Widening a guard thins it by a power of `dim`, so it is wide only in few dimensions."""
        return min(4.0, 1.5 + 8 / max(self.dim, 1))

    @cached_property
    def log_heights(self) -> Array:
        return np.asarray(np.log(self.weights) - self.log_volumes)[:, None]

    @cached_property
    def basis(self) -> Array:
        """A square root of the covariance of the heaviest component, over every coordinate."""
        basis: Array = self.bases[np.argmax(self.weights)]
        if self.tables is None:
            return basis
        return np.hstack([basis, np.eye(len(basis))[:, self.tables.columns]])

    def take(self, components: Array, weights: Array) -> "StudentMixture":
        """The mixture of the given components, which may repeat, with new weights."""
        parts = (self.centres, self.bases, self.inverses, self.log_volumes)
        centres, bases, inverses, log_volumes = (part[components] for part in parts)
        tables = self.tables and replace(self.tables, chances=self.tables.chances[components])
        return StudentMixture(weights / weights.sum(), centres, bases, inverses, log_volumes, self.df, tables)

    def reshaped(self, shift: Array, factor: Array) -> "StudentMixture":
        """Each component moved and stretched in its own coordinates, by `(k, dim)` and lower triangles."""
        return replace(
            self,
            centres=self.centres + (self.bases @ shift[:, :, None])[:, :, 0],
            bases=self.bases @ factor,
            inverses=np.linalg.inv(factor) @ self.inverses,
            log_volumes=self.log_volumes + np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1),
        )

    def joined(self, other: "StudentMixture", share: float) -> "StudentMixture":
        """With the components of `other` too, which get this share of the weight. Neither may have tables."""
        names = ("centres", "bases", "inverses", "log_volumes")
        parts: dict[str, Any] = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in names}
        return replace(self, weights=np.r_[(1 - share) * self.weights, share * other.weights], **parts)

    def whiten(self, points: Array) -> Array:
        """Each point in the coordinates of each component, `(k, n, dim)`."""
        return np.asarray((points - self.centres[:, None]) @ self.inverses.swapaxes(1, 2))

    def squared_distances(self, points: Array) -> Array:
        """`(k, n)`"""
        whitened = self.whiten(points)
        return np.asarray(np.einsum("knd,knd->kn", whitened, whitened))

    def log_terms(self, points: Array, squared: Array) -> Array:
        """The log of each term of the density, `(2 k, n)`: the components, then their guards."""
        heights = self.log_heights if self.tables is None else self.log_heights + self.tables.log_density(points)
        own = log_student(squared, self.df, self.dim) + (heights + math.log(1 - GUARD_SHARE))
        guard = log_student(squared, GUARD_DF, self.dim, self.guard_variance) + (heights + math.log(GUARD_SHARE))
        return np.concatenate([own, guard])

    def log_density(self, points: Array) -> Array:
        rows = max(16, CACHED // self.centres.size)
        if len(points) > rows:
            return np.concatenate([self.log_density(points[at : at + rows]) for at in range(0, len(points), rows)])
        return log_sum_exp(self.log_terms(points, self.squared_distances(points)))

    def tails(self, guarded: Array) -> tuple[Array, Array]:
        """The degrees of freedom and the variance factor, for points of a component or of its guard."""
        return np.where(guarded, GUARD_DF, self.df), np.where(guarded, self.guard_variance, 1.0)

    def choose(self, count: int, rng: Generator) -> Array:
        """Components, by their weights."""
        return np.minimum(np.searchsorted(np.cumsum(self.weights), rng.random(count)), len(self.weights) - 1)

    def stretch(self, components: Array, whitened: Array) -> Array:
        """Each row times the basis of its component."""
        if len(self.weights) == 1:
            return np.asarray(whitened @ self.bases[0].T)
        if whitened.size * self.dim < CACHED:  # Copying a basis for each row beats a loop while it fits the cache.
            return np.asarray((self.bases[components] @ whitened[:, :, None])[:, :, 0])
        stretched = np.empty((len(whitened), self.centres.shape[1]))
        for index, basis in enumerate(self.bases):
            rows = components == index
            stretched[rows] = whitened[rows] @ basis.T
        return stretched

    def draw(self, count: int, rng: Generator) -> Array:
        components = self.choose(count, rng)
        df, variance = self.tails(rng.random(count) < GUARD_SHARE)
        whitened = rng.standard_normal((count, self.dim)) * np.sqrt(variance * df / rng.chisquare(df))[:, None]
        points: Array = self.centres[components] + self.stretch(components, whitened)
        if self.tables is not None:
            points[:, self.tables.columns] = self.tables.draw(components, rng)
        return points
