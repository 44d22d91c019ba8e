"""The sums that fitting a mixture repeats: distances to its components, and their weighted moments."""

import numpy as np

from mcmckit._types import Array
from mcmckit.warmup.mixture import StudentMixture

MAX_FEATURE_DIM = 32  # The products of pairs take dim² / 2 numbers for each point.
MAX_SPREAD = 1e5  # In widths. Sums of squares about one origin lose twice this many digits.


class Moments:
    """Takes the sums in the coordinates of each component of `anchor`, where they are well conditioned."""

    def __init__(self, anchor: StudentMixture, points: Array) -> None:
        self.anchor, self.points = anchor, points

    def squared_distances(self, mixture: StudentMixture) -> Array:
        return mixture.squared_distances(self.points)

    def __call__(self, weights: Array) -> tuple[Array, Array]:
        """Means, `(k, dim)`, and covariances, for weights `(k, n)` whose rows sum to 1."""
        return weighted_moments(self.anchor.whiten(self.points), weights)


class PooledMoments(Moments):
    """The same by one matrix product with the points' products of pairs: several times faster for many components."""

    def __init__(self, anchor: StudentMixture, points: Array) -> None:
        super().__init__(anchor, points)
        self._origin, self._basis = anchor.weights @ anchor.centres, anchor.bases[np.argmax(anchor.weights)]
        lifted = np.vstack(
            [anchor.inverses[np.argmax(anchor.weights)] @ (points - self._origin).T, np.ones(len(points))]
        )
        self._rows, self._columns = np.tril_indices(len(lifted))
        self._products = np.vstack([row * lifted[: index + 1] for index, row in enumerate(lifted)])
        self._to_anchor = self._maps(anchor)
        self.spread = float(np.abs(self._to_anchor).max() * np.abs(lifted).max())

    def _maps(self, mixture: StudentMixture) -> Array:
        """From a lifted point to each component's coordinates, `(k, dim, dim + 1)`."""
        shift = mixture.inverses @ (self._origin - mixture.centres)[:, :, None]
        return np.concatenate([mixture.inverses @ self._basis, shift], axis=2)

    def squared_distances(self, mixture: StudentMixture) -> Array:
        maps = self._maps(mixture)
        forms = (maps.swapaxes(1, 2) @ maps)[:, self._rows, self._columns] * (1 + (self._rows != self._columns))
        return np.asarray(np.abs(forms @ self._products))

    def __call__(self, weights: Array) -> tuple[Array, Array]:
        maps = self._to_anchor
        second = np.empty((len(weights), maps.shape[2], maps.shape[2]))
        second[:, self._rows, self._columns] = second[:, self._columns, self._rows] = weights @ self._products.T
        mean = (maps @ second[:, :, -1:])[:, :, 0]
        return mean, maps @ second @ maps.swapaxes(1, 2) - mean[:, :, None] * mean[:, None, :]


def moments_for(anchor: StudentMixture, points: Array) -> Moments:
    """The faster of the two, where it is accurate."""
    if len(anchor.weights) > 2 and 0 < anchor.dim <= MAX_FEATURE_DIM:
        pooled = PooledMoments(anchor, points)
        if pooled.spread < MAX_SPREAD:
            return pooled
    return Moments(anchor, points)


def weighted_moments(whitened: Array, weights: Array) -> tuple[Array, Array]:
    mean = (weights[:, None, :] @ whitened)[:, 0]
    centred = whitened - mean[:, None]
    return mean, (centred * weights[:, :, None]).swapaxes(1, 2) @ centred


def shrunk(mean: Array, covariance: Array, sizes: Array) -> tuple[Array, Array]:
    """Means, and Cholesky factors of covariances, shrunk to 0 and I by the ratio of noise to signal.

    This is James-Stein shrinkage, with the noise of Ledoit and Wolf (2004) for `sizes` normal draws.
    """
    dim = mean.shape[1]
    trace, least = np.trace(covariance, axis1=1, axis2=2), 1 / (1 + (sizes / (dim + 1)) ** 2)
    noise = (trace**2 + (covariance**2).sum(axis=(1, 2))) / sizes
    signal = ((covariance - np.eye(dim)) ** 2).sum(axis=(1, 2)) + 1e-300
    shrink = np.clip(noise / signal, np.maximum(least, 1e-4), 1)[:, None, None]
    covariance = (1 - shrink) * covariance + (shrink + 1e-12 * np.abs(trace)[:, None, None]) * np.eye(dim)
    keep = 1 - np.clip(trace / sizes / ((mean**2).sum(axis=1) + 1e-300), 1 / (1 + sizes**2), 1)
    return mean * keep[:, None], np.linalg.cholesky(covariance)
