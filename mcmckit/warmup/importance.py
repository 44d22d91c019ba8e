"""Refining the mixture at the modes by adaptive importance sampling (Cornuet and others 2012)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.fitting import Sample, improve
from mcmckit.warmup.mixture import StudentMixture, log_sum_exp
from mcmckit.warmup.survey import Survey

MAX_ROUNDS = 5
TYPICAL_DRAWS = 3500  # The effective draws of the mean that a default run needs before its tails have enough.
LIKELY_GAIN = 0.3  # The share of the cost that one more round can be hoped to save.
NOISE_COST = 4.0  # The holding time that a tuned particle filter causes by itself, however good the mixture.
GOOD_FIT = 6.0  # Evaluations for each effective draw, up to which a mixture is used as it is.
CLOSE_FIT = 1.9  # Below this the guards are most of the cost, and more components can't help.
HOPELESS = 0.01  # With this share of effective draws, weights say too little to learn from.


def truncated(log_weights: Array) -> Array:
    """Weights with a mean of 1 or less, cut off at sqrt(n) so that no one point rules a fit (Ionides 2008)."""
    if not np.isfinite(log_weights).any():
        return np.zeros(len(log_weights))
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(np.minimum(weights / weights.mean(), np.sqrt(len(weights))))


def holding_time(log_weights: Array, at: Array | None = None) -> float:
    """Steps per effective draw of an independence sampler whose candidates have these importance weights.

    A state that is left with chance a is held for (2 - a) / a steps, as autocorrelation counts them. That is
    averaged over the states with log weights `at`, or else over the candidates, weighted.
    """
    if not np.isfinite(log_weights).any():
        return np.inf
    top = log_weights.max()
    weights = np.sort(np.exp(log_weights - top))
    states = weights[weights > 0] if at is None else np.exp(np.clip(at - top, -700, 700))
    below = np.searchsorted(weights, states)
    leaving = (np.r_[0, np.cumsum(weights)][below] / states + len(weights) - below) / len(weights)
    return float(np.average(2 / np.maximum(leaving, 1 / len(weights)) - 1, weights=states if at is None else None))


@dataclass(frozen=True)
class Guess:
    """A first approximation to the target, and weighted points from it."""

    survey: Survey
    mixture: StudentMixture
    pool: Batch
    log_weights: Array
    cost: float
    """The steps per effective draw that the mixture is expected to take as an independence proposal."""

    def resample(self, count: int, rng: Generator) -> Batch:
        """Starts that are spread like the target, as far as the weights can tell, and are mostly distinct."""
        weights = np.exp(self.log_weights - self.log_weights.max())
        for power in 0.7 ** np.arange(40):
            weights = np.exp(power * (self.log_weights - self.log_weights.max()))
            if weights.sum() ** 2 / (weights**2).sum() >= min(count, np.isfinite(self.log_weights).sum()) / 2:
                break
        return self.pool.take(rng.choice(len(weights), count, p=weights / weights.sum()))

    def spread(self, count: int, rng: Generator) -> Batch:
        """Starts in as many of the heavier modes as there are chains, so that chains which can't cross disagree."""
        starts = self.resample(max(count, 200 * (len(self.survey.modes) > 1)), rng)
        homes = np.argmin([mode.distance(starts.points) for mode in self.survey.modes], axis=0)
        turn = np.array([(homes[:index] == home).sum() for index, home in enumerate(homes)])
        return starts.take(np.argsort(turn, kind="stable")[:count])


def refine(evaluator: Evaluator, survey: Survey, rng: Generator) -> Guess:
    """Draw from the mixture, weigh, refit; and again for as long as that saves more evaluations than it costs."""
    dim = evaluator.dim
    mixture = StudentMixture.around(survey.modes + survey.shoulders, max(8.0, dim * dim / 8), evaluator.space)
    count, cost = int(np.clip(80 * dim, 600, 2000)), np.inf
    pool, log_mixed = evaluator.start, np.full(1, np.inf)  # The start has no weight: it was not drawn.
    used: list[tuple[int, StudentMixture]] = []
    for _ in range(MAX_ROUNDS):
        if survey.problems or not evaluator.budget.affords(count):
            break
        batch = evaluator(mixture.draw(count, rng))
        # Each point is weighed against all the mixtures so far together, which bounds the weights.
        log_mixed = np.logaddexp(log_mixed, np.log(count) + mixture.log_density(pool.points))
        used.append((count, mixture))
        terms = np.array([np.log(n) + earlier.log_density(batch.points) for n, earlier in used])
        pool, log_mixed = concatenate([pool, batch]), np.r_[log_mixed, log_sum_exp(terms)]
        before, cost = (
            cost,
            holding_time(batch.log_density - terms[-1]) / (NOISE_COST if evaluator.written.noisy else 1),
        )
        weights = truncated(pool.log_density - log_mixed)
        rows = np.flatnonzero(weights > 1e-4)
        sample = Sample(pool.points[rows], pool.log_density[rows], weights[rows])
        if not rows.size or sample.size < max(dim, HOPELESS * count):
            break
        mixture = improve(mixture, sample, rows % 4 == 0, doublings=0 if cost < CLOSE_FIT else 2)
        count = int(1.5 * count)
        if LIKELY_GAIN * (cost - 1) * TYPICAL_DRAWS < count or (len(used) > 2 and cost > 0.8 * before):
            break
    log_weights = pool.log_density - log_mixed
    if not np.isfinite(log_weights).any():
        return Guess(
            survey, mixture, evaluator(survey.modes[0].point[None]) if used else evaluator.start, np.zeros(1), np.inf
        )
    return Guess(survey, mixture, pool, log_weights, cost)
