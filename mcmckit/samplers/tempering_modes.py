"""Climbing from tempered scouts. A narrow mode holds almost no mass when hot, so tempering alone would lose it."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.climb import Mode, Summit, climb
from mcmckit.warmup.importance import Guess, refine
from mcmckit.warmup.mixture import StudentMixture
from mcmckit.warmup.scouts import promising
from mcmckit.warmup.search import MAX_CLIMB_DIM, MAX_MODES, _distinct, _measure
from mcmckit.warmup.survey import NO_MASS

SCOUTS = 1000  # Times dim²: a far basin fills an ever smaller share of the directions.
MOST_SCOUTS, MOST_NUMBERS = 100_000, 2**22
SCOUT_SHARE = 0.05  # Of a limit on evaluations.
CLIMBS = 8
SHELL = 200  # Particles at about one distance from the modes, which are compared with each other.
CLIMB_COST = 10  # Times dim², in evaluations.


def with_new_modes(evaluator: Evaluator, guess: Guess, hot: list[StudentMixture], rng: Generator) -> Guess | None:
    """The guess with the modes added on whose slopes draws from `hot` land; None if no such mode holds mass."""
    known, dim = guess.survey.modes, evaluator.dim
    if evaluator.space.discrete.any() or dim > MAX_CLIMB_DIM or len(known) >= MAX_MODES:
        return None
    budget = evaluator.budget
    count = int(min(SCOUTS * dim**2, MOST_SCOUTS, MOST_NUMBERS / dim, SCOUT_SHARE * budget.max_evaluations))
    if not budget.affords(budget.evaluations + count + CLIMBS * CLIMB_COST * dim**2):  # A find takes another pilot.
        return None
    particles = concatenate([evaluator(mixture.draw(count // len(hot) + 1, rng)) for mixture in hot])
    seen = known + guess.survey.empty
    starts = _outliers(particles, seen) + promising(evaluator, particles, seen)[: CLIMBS // 2]
    summits = climb(evaluator, starts, known, evaluator.target.gradient is not None) if starts else []
    floor = known[0].log_mass - NO_MASS
    fresh = _distinct(evaluator, [s for s in summits if s.mode.log_mass > floor], [Summit(m, m) for m in known])
    new = [mode for mode in (_measure(evaluator, summit.mode) for summit in fresh) if isinstance(mode, Mode)]
    if not new:
        return None
    modes = sorted(known + new, key=lambda mode: -mode.log_mass)[:MAX_MODES]
    return refine(evaluator, replace(guess.survey, modes=modes), rng)


def _outliers(particles: Batch, modes: list[Mode]) -> list[Mode]:
    """Those far higher than others at their distance from the modes. At the rim of a basin no valley shows yet."""
    particles = particles.take(np.isfinite(particles.log_density))
    if (shells := len(particles.points) // SHELL) == 0:
        return []
    distances = np.array([mode.distance(particles.points) for mode in modes])
    homes, distance = distances.argmin(axis=0), distances.min(axis=0)
    fall = (np.array([mode.log_density for mode in modes])[homes] - particles.log_density) / (1 + distance**2)
    rows = np.argsort(distance)[-shells * SHELL :].reshape(shells, SHELL)
    low, middle = np.quantile(fall[rows], [0.1, 0.5], axis=1, keepdims=True)
    surprise = (middle - fall[rows]) / (middle - low + 1e-3 * np.abs(middle))
    chosen = rows.ravel()[np.argsort(-surprise.ravel())[: CLIMBS // 2]]
    return [Mode(particles.points[row], modes[homes[row]].basis, particles.log_density[row]) for row in chosen]
