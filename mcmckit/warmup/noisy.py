"""Finding the bulk of a density that is only estimated, where finite differences would see nothing but noise."""

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.climb import Mode

MAX_ROUNDS = 40
ELITE = 0.15  # Weights are tempered until this share of a round's points is effective.
FIRST_WIDTH = 0.5  # In a logarithmic coordinate; in any other, times the size of the start.
WIDENING = 1.3
BEST_VARIANCE = 0.8  # Of the log-likelihood estimate: the least work for each effective draw (Pitt and others 2012).
REPEATS = 30
FEWEST_PARTICLES, MOST_PARTICLES = 20, 20_000


def wander(evaluator: Evaluator, rng: Generator) -> Mode:
    """Move a normal distribution onto the target by tempered importance weights, tuning the particles on the way."""
    dim, centre = evaluator.dim, evaluator.start.points[0]
    basis = np.diag(FIRST_WIDTH * np.where(evaluator.space.logarithmic, 1, np.maximum(np.abs(centre), 1)))
    count, height, arrived, stalled = 60 + 30 * dim, -np.inf, 0, 0
    for _ in range(MAX_ROUNDS):
        if arrived == 2 or not evaluator.budget.affords(count):
            break
        steps = WIDENING * rng.standard_normal((count, dim))
        log_density = evaluator(centre + steps @ basis.T).log_density
        if np.isfinite(log_density).sum() <= dim + 1:
            basis, stalled = basis / 2, stalled + 1
        else:
            weights, power = tempered(log_density + (steps**2).sum(axis=1) / (2 * WIDENING**2), ELITE * count)
            # Spread is taken about the old centre, so that it grows along the way to go (Hansen 2016).
            spread = 0.8 * (steps.T * weights) @ steps + 0.2 * np.eye(dim)
            centre, basis = centre + basis @ (weights @ steps), basis @ np.linalg.cholesky(spread)
            before, height = height, float(weights @ np.where(weights > 0, log_density, 0))
            arrived, stalled = arrived + (power == 1), stalled + (height < before + 1)
        if stalled == 3:  # It is noise, and no longer distance, that keeps the weights uneven.
            stalled = 0
            tune_particles(evaluator, centre, rounds=1)
    tune_particles(evaluator, centre, rounds=4)
    return Mode(centre, basis, height if np.isfinite(height) else float(evaluator.start.log_density[0]))


def tempered(log_weights: Array, size: float) -> tuple[Array, float]:
    """Normalised weights raised to the highest power, up to 1, that leaves this effective size; and that power."""
    shifted = log_weights - log_weights.max()
    size = min(size, np.isfinite(shifted).sum() / 2)

    def weigh(power: float) -> Array:
        weights = np.exp(power * shifted)
        return np.asarray(weights / weights.sum())

    low, high = -100.0, 0.0  # The log of the power.
    if 1 / (weigh(1.0) ** 2).sum() >= size:
        return weigh(1.0), 1.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if 1 / (weigh(np.exp(middle)) ** 2).sum() >= size else (low, middle)
    return weigh(np.exp(low)), float(np.exp(low))


def tune_particles(evaluator: Evaluator, point: Array, rounds: int) -> None:
    """Set the number of particles by the variance of repeated estimates at a point, which falls as one over it."""
    noise = evaluator.written.noise
    for _ in range(rounds):
        if not noise.tunable or not evaluator.budget.affords(REPEATS):
            return
        estimates = evaluator(np.tile(point, (REPEATS, 1))).log_density
        variance = estimates.var(ddof=1) if np.isfinite(estimates).all() else np.inf
        factor = float(np.clip(variance / BEST_VARIANCE, 0.25, 4))
        noise.particles = int(np.clip(noise.particles * factor, FEWEST_PARTICLES, MOST_PARTICLES))
        if 0.5 < factor < 2:
            return
