"""Fitting a Student-t mixture to weighted points, and choosing its size by held-out likelihood."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcmckit._types import Array
from mcmckit.warmup.mixture import StudentMixture, log_student, log_sum_exp

DEGREES_OF_FREEDOM = (3.0, 5.0, 8.0, 14.0, 30.0, 100.0, 1000.0)
ITERATIONS = 5
MAX_COMPONENTS = 48
WORTH_GROWING = 0.015  # The least gain in held-out log-likelihood, for each point, that pays for more components.
EMPTY = 1e-5  # A component with less of the mass than this is dropped.
FLOOR = 0.05  # This much weight is spread evenly, so that a light mode is still proposed often.


class Sample(NamedTuple):
    """Weighted points."""

    points: Array
    weights: Array
    worth: float = 1.0
    """The share of an independent draw that each point is worth: under 1 for the states of a chain."""

    @property
    def size(self) -> float:
        """The effective number of independent draws."""
        return float(self.worth * self.weights.sum() ** 2 / (self.weights**2).sum())

    def take(self, rows: Array | slice) -> "Sample":
        return Sample(self.points[rows], self.weights[rows], self.worth)


def refit(
    mixture: StudentMixture, sample: Sample, iterations: int = ITERATIONS, shares: Array | None = None
) -> StudentMixture:
    """Expectation-maximisation from `mixture`, shrunk towards it where the sample is too small to say otherwise.

    `shares`, `(k, n)`, divides the points among the components for the first iteration.
    """
    dim, anchor = mixture.dim, mixture
    whitened = anchor.whiten(sample.points)  # All the sums are taken here, where they are well conditioned.
    squared = np.einsum("knd,knd->kn", whitened, whitened)
    weights = sample.weights / sample.weights.sum()
    for iteration in range(iterations if len(anchor.weights) > 1 else min(iterations, 2)):
        if iteration:
            squared = mixture.squared_distances(sample.points)
        df = _best_df(mixture, squared, weights) if iteration in (0, iterations - 1) else mixture.df
        if iteration or shares is None:
            terms = log_student(squared, df, dim) + mixture.log_heights
            shares = np.exp(terms - log_sum_exp(terms))
        owned = shares * weights
        mass = owned.sum(axis=1) + 1e-300
        pull = owned * (df + dim) / (df + squared)
        pull /= pull.sum(axis=1, keepdims=True) + 1e-300
        sizes = sample.worth * np.where(mass > 1e-100, 1 / ((pull**2).sum(axis=1) + 1e-300), 0.0) + 1e-9
        shift, factor = shrunk_moments(whitened, pull, sizes)
        mixture = StudentMixture(
            mass / mass.sum(),
            anchor.centres + (anchor.bases @ shift[:, :, None])[:, :, 0],
            anchor.bases @ factor,
            np.linalg.inv(factor) @ anchor.inverses,
            anchor.log_volumes + np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1),
            df,
        )
    kept = np.flatnonzero(mixture.weights > EMPTY)
    return mixture.take(kept, mixture.weights[kept] + FLOOR / len(kept))


def shrunk_moments(whitened: Array, weights: Array, sizes: Array) -> tuple[Array, Array]:
    """Means, `(k, dim)`, and Cholesky factors of covariances, shrunk to 0 and I by the ratio of noise to signal.

    This is James-Stein shrinkage, with the noise of Ledoit and Wolf (2004) for normal data.
    """
    dim = whitened.shape[2]
    mean = (weights[:, None, :] @ whitened)[:, 0]
    centred = whitened - mean[:, None]
    covariance = (centred * weights[:, :, None]).swapaxes(1, 2) @ centred
    trace, least = np.trace(covariance, axis1=1, axis2=2), 1 / (1 + sizes * sizes / (dim + 1) ** 2)
    noise = (trace**2 + (covariance**2).sum(axis=(1, 2))) / sizes
    signal = ((covariance - np.eye(dim)) ** 2).sum(axis=(1, 2)) + 1e-300
    shrink = np.clip(noise / signal, np.maximum(least, 1e-4), 1)[:, None, None]
    covariance = (1 - shrink) * covariance + shrink * np.eye(dim)
    covariance += 1e-12 * trace[:, None, None] * np.eye(dim)
    keep = 1 - np.clip(trace / sizes / ((mean**2).sum(axis=1) + 1e-300), 1 / (1 + sizes**2), 1)
    return mean * keep[:, None], np.linalg.cholesky(covariance)


def _best_df(mixture: StudentMixture, squared: Array, weights: Array) -> float:
    terms = log_student(squared, mixture.df, mixture.dim) + mixture.log_heights
    nearest = np.take_along_axis(squared, terms.argmax(axis=0)[None], axis=0)[0]
    # Tails a little too heavy cost little in few dimensions, and tails too light leave chains stuck.
    allowed = [df for df in DEGREES_OF_FREEDOM if df <= max(14, mixture.dim**2 / 4)]
    return max(allowed, key=lambda df: float(weights @ log_student(nearest, df, mixture.dim)))


def _split(mixture: StudentMixture, sample: Sample) -> StudentMixture | None:
    """Halve each component that has points enough, across the direction in which its spread changes most."""
    dim = mixture.dim
    whitened = mixture.whiten(sample.points)
    squared = np.einsum("knd,knd->kn", whitened, whitened)
    terms = log_student(squared, mixture.df, dim) + mixture.log_heights
    shares = np.exp(terms - log_sum_exp(terms))
    owned = shares * sample.weights
    sizes = sample.worth * owned.sum(axis=1) ** 2 / ((owned**2).sum(axis=1) + 1e-300)
    halved = np.argsort(-mixture.weights)
    halved = halved[sizes[halved] > 10 + dim * (dim + 3) / 2][: MAX_COMPONENTS - len(sizes)]
    if not halved.size:
        return None
    damped = whitened * np.sqrt((mixture.df + dim) / (mixture.df + squared))[:, :, None]
    spread = np.log(squared + 1)
    spread -= (owned * spread).sum(axis=1, keepdims=True) / (owned.sum(axis=1, keepdims=True) + 1e-300)
    direction = ((owned * spread)[:, None, :] @ damped)[:, 0]
    side = 1 / (
        1
        + np.exp(
            -4 * (whitened @ (direction / np.linalg.norm(direction, axis=1, keepdims=True))[:, :, None])[halved, :, 0]
        )
    )
    side = np.nan_to_num(side, nan=0.5)
    second = shares[halved] * side
    shares[halved] -= second
    components = np.r_[np.arange(len(sizes)), halved]
    return refit(
        mixture.take(components, mixture.weights[components]), sample, 2 * ITERATIONS, np.vstack([shares, second])
    )


def improve(mixture: StudentMixture, sample: Sample, held_out: Array, doublings: int = 2) -> StudentMixture:
    """Refit, with more components for as long as they predict the rows of the mask `held_out` better."""
    if sample.size < 3:
        return mixture
    training, test = sample.take(~held_out), sample.take(held_out)
    if not (training.weights.sum() > 0 and test.weights.sum() > 0):
        return refit(mixture, sample)

    def score(candidate: StudentMixture) -> float:
        return float(np.average(candidate.log_density(test.points), weights=test.weights))

    grown: StudentMixture | None = refit(mixture, training)
    assert grown is not None
    best, best_score = grown, score(grown)
    for _ in range(doublings):
        if (grown := _split(grown, training)) is None:
            break
        if (grown_score := score(grown)) > best_score + WORTH_GROWING:
            best, best_score = grown, grown_score
        elif grown_score < best_score - WORTH_GROWING:
            break
    # A single component is anchored where it was, so that the training rows don't count twice.
    return refit(replace(mixture, df=best.df) if len(best.weights) == len(mixture.weights) == 1 else best, sample, 2)
