"""Fitting a Student-t mixture to weighted points, and choosing its size by held-out likelihood."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcmckit._types import Array
from mcmckit.warmup.mixture import StudentMixture, log_student
from mcmckit.warmup.moments import moments_for, shrunk

DEGREES_OF_FREEDOM = (3.0, 5.0, 8.0, 14.0, 30.0, 100.0, 1000.0)
ITERATIONS = 5
MAX_COMPONENTS = 48
WORTH_GROWING = 0.015  # The least gain in held-out log-likelihood, for each point, that pays for more components.
EMPTY = 1e-5  # A component with less of the mass than this is dropped.
TILT = 2.5  # The most, in the log, by which a point's weight is raised or lowered for being badly fitted.
FLOOR = 0.05  # This much weight is spread evenly, so that a light mode is still proposed often.


class Sample(NamedTuple):
    """Weighted points."""

    points: Array
    log_density: Array
    """The target's."""
    weights: Array
    worth: float = 1.0
    """The share of an independent draw that each point is worth: under 1 for the states of a chain."""

    @property
    def size(self) -> float:
        """The effective number of independent draws."""
        return float(self.worth * self.weights.sum() ** 2 / (self.weights**2).sum())

    def take(self, rows: Array | slice) -> "Sample":
        return Sample(self.points[rows], self.log_density[rows], self.weights[rows], self.worth)


def refit(
    mixture: StudentMixture, sample: Sample, iterations: int = ITERATIONS, shares: Array | None = None
) -> StudentMixture:
    """Expectation-maximisation from `mixture`, shrunk towards it where the sample is too small to say otherwise.

    `shares`, `(k, n)`, divides the points among the components for the first iteration.
    """
    anchor = mixture
    moments = moments_for(anchor, sample.points)
    weights, indicators = sample.weights / sample.weights.sum(), _indicators(anchor, sample)
    for iteration in range(iterations if len(anchor.weights) > 1 else min(iterations, 2)):
        squared = moments.squared_distances(mixture)
        if iteration or shares is None:
            shares = _shares(mixture, squared, indicators)
        df = _best_df(mixture, squared, shares, weights) if iteration == min(iterations, 2) - 1 else mixture.df
        mass = shares @ weights + 1e-300
        pull = shares * weights / (df + squared)
        pull /= pull.sum(axis=1, keepdims=True) + 1e-300
        sizes = sample.worth * np.where(mass > 1e-100, 1 / (np.einsum("kn,kn->k", pull, pull) + 1e-300), 0.0) + 1e-9
        tables = anchor.tables and anchor.tables.refit(indicators, shares * weights, sizes)
        mixture = replace(
            anchor.reshaped(*shrunk(*moments(pull), sizes)), weights=mass / mass.sum(), df=df, tables=tables
        )
    kept = np.flatnonzero(mixture.weights > EMPTY)
    return mixture.take(kept, mixture.weights[kept] + FLOOR / len(kept))


def _indicators(mixture: StudentMixture, sample: Sample) -> Array:
    return np.empty(0) if mixture.tables is None else mixture.tables.indicators(sample.points)


def _shares(mixture: StudentMixture, squared: Array, indicators: Array) -> Array:
    """How much of each point belongs to each component, `(k, n)`. Single precision is ample, and faster."""
    terms = np.log(squared + mixture.df, dtype=np.float32)
    terms *= -(mixture.df + mixture.dim) / 2
    terms += mixture.log_heights.astype(np.float32)
    if mixture.tables is not None:
        terms += mixture.tables.log_chances(indicators)
    terms -= terms.max(axis=0)
    shares = np.exp(np.maximum(terms, -60, out=terms), out=terms)
    return np.asarray(shares / shares.sum(axis=0))


def _best_df(mixture: StudentMixture, squared: Array, shares: Array, weights: Array) -> float:
    nearest = np.einsum("kn,kn->n", shares, squared)
    # Tails a little too heavy cost little in few dimensions, and tails too light leave chains stuck.
    allowed = [df for df in DEGREES_OF_FREEDOM if df <= max(14, mixture.dim**2 / 4)]
    return max(allowed, key=lambda df: float(weights @ log_student(nearest, df, mixture.dim)))


def _split(mixture: StudentMixture, sample: Sample) -> StudentMixture | None:
    """Halve each component that has points enough, across the direction in which its spread changes most."""
    dim, moments = mixture.dim, moments_for(mixture, sample.points)
    squared, indicators = moments.squared_distances(mixture), _indicators(mixture, sample)
    shares = _shares(mixture, squared, indicators)
    owned = shares * sample.weights
    owned /= owned.sum(axis=1, keepdims=True)
    sizes = sample.worth / np.einsum("kn,kn->k", owned, owned)
    halved = np.argsort(-mixture.weights)
    halved = halved[sizes[halved] > 10 + dim * (dim + 3) / 2][: MAX_COMPONENTS - len(sizes)]
    if not halved.size:
        return None
    # The mean of the far points less that of the near ones.
    far, near = owned * np.log(squared + 1), owned / np.sqrt(squared + 1)
    direction = np.subtract(*(moments(side / side.sum(axis=1, keepdims=True))[0] for side in (far, near)))[halved]
    direction /= np.linalg.norm(direction, axis=1, keepdims=True) + 1e-300
    normal = (direction[:, None, :] @ mixture.inverses[halved])[:, 0]
    offsets = normal @ sample.points.T - (normal * mixture.centres[halved]).sum(axis=1, keepdims=True)
    side = (1 + np.tanh(2 * offsets)) / 2
    if mixture.tables is not None:
        smooth = np.delete(sample.points, mixture.tables.columns, axis=1).T
        for row, component in enumerate(halved):
            others = np.vstack([smooth, np.log(squared[component] + 1)])
            if (division := mixture.tables.best_division(indicators, others, owned[component])) is not None:
                side[row] = 0.01 + 0.98 * division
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
    if sample.size < mixture.dim**2 / 2 and score(mixture) > best_score:  # Too few points to improve on it.
        return mixture
    for _ in range(doublings):
        if (grown := _split(grown, training)) is None:
            break
        if (grown_score := score(grown)) > best_score + WORTH_GROWING:
            best, best_score = grown, grown_score
        elif grown_score < best_score - WORTH_GROWING:
            break
    # A single component is anchored where it was, so that the training rows don't count twice.
    best = replace(mixture, df=best.df) if len(best.weights) == len(mixture.weights) == 1 else best
    return _cover(refit(best, sample, 2), sample)


def _cover(mixture: StudentMixture, sample: Sample) -> StudentMixture:
    """Lean towards the points where the mixture is too thin: chains stick there, while too thick costs little.

    This is a step towards least variance of the importance weights, where EM gives the highest likelihood.
    """
    misfit = sample.log_density - mixture.log_density(sample.points)
    misfit -= np.average(misfit, weights=sample.weights)
    return refit(mixture, sample._replace(weights=sample.weights * np.exp(np.clip(misfit, -TILT, TILT))), 3)
