"""Fitting an envelope to a target, and with it a weighted sample that shows where the target's mass is."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.budget import Budget
from mcmckit.warmup.envelope_mixture import Bump, Envelope, even_mixture

# Shapes are (degrees of freedom, stretch).
SCOUTS = ((4, 1), (1, 1), (2, 0.2), (2, 5))  # The curvature at a mode can misjudge its width either way.
MODE_SHAPES = ((30, 1), (1, 1), (0.25, 1))  # From a normal's tails to far heavier ones than a Cauchy's.
CELL_SHAPES = ((30, 1.1), (3, 1.1))
OUTSKIRT_SHAPES = ((3, 1.3), (1, 1.3))
TEMPER = 0.3  # The target to this power reaches nearly twice as far, to where the ratio tends to peak.
EXPLORING = 0.5  # The share of each later round that is drawn from the outskirts.
GUARD_SHAPES = ((1, 1), (1, 4))
GUARD_SHARE = 0.06  # Mass kept on Cauchy tails whatever the sample says: it costs that share of the acceptance.
ROUNDS = 5  # Fits seldom gain after this many.
ROUND_SIZE = 500  # Points a round for each dimension, up to `LARGEST_ROUND`.
LARGEST_ROUND = 3000
SMALLEST_ROUND = 32
GOOD_ENOUGH = 0.6  # The acceptance rate at which another round would cost more than it could save.
SPLITS = 3  # Each mode is halved this many times: eight cells follow a curved ridge.
CELL_POINTS = 8  # Effective points for each dimension that a cell needs for a covariance.
POWER = 12  # The ratio's norm of this order stands in for its maximum, and is smooth.
SWEEPS = 120  # Of the update of the weights, which has about settled by then.
SLIGHT = 1e-2  # A component that nowhere gives this share of the envelope is dropped.


class Fit(NamedTuple):
    """An envelope, and the points of positive density that were seen on the way to it."""

    envelope: Envelope
    sample: Batch
    log_weights: Array
    """Importance weights, whose sum estimates the target's normalizer."""


def fit_envelope(evaluate: Callable[[Array], Batch], modes: list[Bump], budget: Budget, rng: Generator) -> Fit:
    """Draw from an envelope and refit it, in rounds, starting from a bump at each mode."""
    size = min(ROUND_SIZE * len(modes[0].centre), LARGEST_ROUND)
    while size > SMALLEST_ROUND and not budget.affords(3 * size):
        size //= 2
    envelope = explorer = even_mixture(modes, SCOUTS)
    used: list[Envelope] = []
    batches: list[Batch] = []
    while True:
        fresh = evaluate(explorer.draw(size, rng))
        used.append(explorer)
        batches.append(fresh.take(fresh.log_density > -np.inf))
        sample = concatenate(batches)
        # Weighing against all the rounds' envelopes together keeps the weights even (Veach's balance heuristic).
        log_drawn = np.logaddexp.reduce([each.log_density(sample.points) for each in used], axis=0)
        log_weights = sample.log_density - log_drawn - np.log(size)
        if not len(log_weights):
            return Fit(envelope, sample, log_weights)
        log_ratio = sample.log_density - envelope.log_density(sample.points)
        if np.logaddexp.reduce(log_weights) - log_ratio.max() > np.log(GOOD_ENOUGH):
            return Fit(envelope, sample, log_weights)
        envelope, explorer = _refit(modes, sample, log_weights)
        if len(used) == ROUNDS or not budget.affords(2 * size):
            return Fit(envelope, sample, log_weights)


def _refit(modes: list[Bump], sample: Batch, log_weights: Array) -> tuple[Envelope, Envelope]:
    """The best envelope for the sample, and a wider mixture to draw the next round from."""
    owners = even_mixture(modes, ((1, 1),)).owners(sample.points)
    tempered = log_weights - (1 - TEMPER) * sample.log_density
    cells: list[Bump] = []
    wholes: list[Bump] = []
    outskirts: list[Bump] = []
    for index, mode in enumerate(modes):
        own = owners == index
        found = list(cell_bumps(mode, sample.points[own], log_weights[own], SPLITS))
        cells += found
        wholes += found[:1]
        outskirts += cell_bumps(mode, sample.points[own], capped(tempered[own]), SPLITS)
    outer = even_mixture(outskirts or modes, OUTSKIRT_SHAPES)
    choices = even_mixture(modes, MODE_SHAPES + SCOUTS[2:]).blended(outer, 0.5)
    if cells:
        choices = choices.blended(even_mixture(cells, CELL_SHAPES), 0.5)
    guard = even_mixture(modes + wholes, GUARD_SHAPES).blended(outer, 0.5)
    envelope = lowest_mixture(choices, sample).blended(guard, GUARD_SHARE)
    return envelope, envelope.blended(outer, EXPLORING)


def capped(log_weights: Array) -> Array:
    """Weights with the greatest few cut down, so that no one point decides a fit."""
    if not len(log_weights):
        return log_weights
    return np.asarray(np.minimum(log_weights, np.sort(log_weights)[-math.isqrt(len(log_weights))]))


def cell_bumps(frame: Bump, points: Array, log_weights: Array, splits: int) -> Iterator[Bump]:
    """The weighted points' own bump, then those of their halves, and so on. `frame` gives the units."""
    weights = np.exp(log_weights - np.logaddexp.reduce(log_weights))
    if not len(points) or 1 / np.square(weights).sum() < CELL_POINTS * points.shape[1]:
        return
    whitened = frame.whiten(points)
    mean = weights @ whitened
    covariance = (weights * (whitened - mean).T) @ (whitened - mean)
    if not np.isfinite(covariance).all():
        return
    variances, axes = np.linalg.eigh(covariance)
    if not variances[0] > 1e-12 * variances[-1]:
        return
    yield Bump(frame.centre + frame.basis @ mean, frame.basis @ axes * np.sqrt(variances))
    if splits:
        side = (whitened - mean) @ axes[:, -1] > 0
        for half in (side, ~side):
            yield from cell_bumps(frame, points[half], log_weights[half], splits - 1)


def lowest_mixture(choices: Envelope, sample: Batch) -> Envelope:
    """The weights that make the greatest ratio of target to envelope, over the sample, about as low as it can be."""
    terms = choices.log_terms(sample.points)
    top = terms.max(axis=0)
    heights, log_target = np.exp(terms - top), sample.log_density - top
    factors = np.ones(len(terms))
    for _ in range(SWEEPS):
        total = factors @ heights
        log_ratio = log_target - np.log(total)
        pull = heights @ (np.exp(POWER * (log_ratio - log_ratio.max())) / total) / choices.weights
        # This power makes the step exact for components that don't overlap. The floor lets any of them come back.
        factors *= np.maximum(pull / pull.max(), 1e-12) ** (1 / (POWER + 1))
        factors /= factors @ choices.weights
    total = factors @ heights
    log_ratio = log_target - np.log(total)
    need = (factors[:, None] * heights * (np.exp(log_ratio - log_ratio.max()) / total)).max(axis=1)
    kept = np.flatnonzero(need >= SLIGHT * need.max())
    weights = (factors * choices.weights)[kept]
    return Envelope([choices.bumps[index] for index in kept], choices.dfs[kept], weights / weights.sum())
