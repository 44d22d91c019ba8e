"""The two tests of a sampler. Each gives z-scores, which are standard normal if it is right."""

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.diagnostics._arviz import mcse_mean
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.run.sample import sample
from mcmckit.samplers.base import Sampler
from mcmckit.validation.cases import Case

CHAINS, STEPS = 4000, 8
REFERENCE = 200_000  # Exact draws: so many that they stand for the exact law.
LEAST_MOVED = 100  # With fewer chains than this moving, a mean of their changes is not normal.
MAX_EVALUATIONS = 400_000
CAUTION = 1.15  # A Monte Carlo error is itself estimated, to about 5%; this keeps false alarms under the stated rate.


class Inconclusive(Exception):
    """A test could not be made. The message says why."""


class Features:
    """Bounded functions of a draw: the place and the spread of each coordinate, and how neighbours go together."""

    def __init__(self, case: Case, rng: Generator) -> None:
        self._exact = case.draw(REFERENCE, rng).reshape(REFERENCE, -1)
        self._sorted = np.sort(self._exact, axis=0)
        table = self(self._exact)
        self.mean, self.error = table.mean(axis=0), table.std(axis=0) / np.sqrt(REFERENCE)

    def __call__(self, values: Array) -> Array:
        places = [np.searchsorted(exact, column) for exact, column in zip(self._sorted.T, values.T, strict=True)]
        ranks = np.column_stack(places) / REFERENCE - 0.5
        return np.hstack([ranks, ranks**2, ranks[:, 1:] * ranks[:, :-1]])


def invariance(sampler: Sampler, case: Case, features: Features, rng: Generator) -> Array:
    """Start many chains at exact draws and take a few steps: no feature may drift.

    Each chain is compared with its own start, which keeps the test sharp however short the steps are.
    """
    with np.errstate(all="ignore"):
        evaluator = Evaluator(case.target)
        kernel = sampler._warm_up(evaluator, 4, 200, rng)
        start = evaluator.at_values(case.draw(CHAINS, rng).reshape(CHAINS, -1).astype(float), rng)
        if not kernel.move_to(start):
            raise Inconclusive("its draws don't come from a chain that can be started anywhere")
        end = kernel.advance(STEPS, STEPS, rng).states.values[-CHAINS:]
    changes = features(end) - features(start.values)
    moving = (changes != 0).sum(axis=0) >= LEAST_MOVED
    if not moving.any():
        raise Inconclusive("the chains hardly moved")
    return np.asarray(changes[:, moving].mean(axis=0) / changes[:, moving].std(axis=0) * np.sqrt(CHAINS))


def posterior(sampler: Sampler, case: Case, features: Features, rng: Generator) -> Array:
    """Make a whole run, as a user would: if it is called converged, it must be right."""
    result = sample(
        case.target,
        sampler=sampler,
        seed=rng,
        compile=False,
        max_evaluations=MAX_EVALUATIONS,
        diagnose=False,
        progress=False,
    )
    if not result.report.converged:
        raise Inconclusive(f"the run was not converged ({result.report.problems[0].kind})")
    values = case.target._space.join(result.draws, result.sample_stats["lp"].shape)
    table = features(values.reshape(-1, values.shape[2])).reshape(*values.shape[:2], -1)
    errors = np.array([mcse_mean(table[..., index]) for index in range(table.shape[2])])
    return np.asarray((table.mean(axis=(0, 1)) - features.mean) / np.hypot(CAUTION * errors, features.error))
