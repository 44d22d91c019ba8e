"""Differential evolution from an archive of past states (ter Braak and Vrugt 2008)."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.proposals.base import Candidates, History, Proposal, Setting, nudged
from mcmckit.proposals.random_walk import BEST_RATE, BEST_STEP

ARCHIVE = 2000
WHOLE_JUMPS = 0.1  # The share of steps that take the whole difference, which carries a chain between modes.
JITTER = 0.02  # Noise, in widths, so that a finite archive can reach every point.


@dataclass(frozen=True, eq=False)
class DifferentialEvolution(Proposal):
    """Add a multiple of the difference between two states from warm-up.

    The archive is frozen with everything else, so the chains stay independent of each other.
    """

    _archive: Array | None = field(default=None, repr=False, kw_only=True)
    _jitter: Array | None = field(default=None, repr=False, kw_only=True)
    _size: float = field(default=1.0, repr=False, kw_only=True)
    unconstrained = True

    def prepare(self, setting: Setting) -> Proposal:
        archive, size = setting.mixture.draw(ARCHIVE, setting._rng), BEST_STEP / np.sqrt(2 * setting.dim)
        return replace(self, _archive=archive, _jitter=JITTER * setting.mixture.basis, _size=size)

    def tune(self, acceptance: float, gain: float) -> Proposal:
        return replace(self, _size=nudged(self._size, acceptance, BEST_RATE, gain))

    def adapt(self, history: History) -> Proposal:
        points = history.points.reshape(-1, history.points.shape[2])
        if history.worth * len(points) < 10 * points.shape[1]:  # Too few to span the space.
            return self
        return replace(self, _archive=points[np.linspace(0, len(points) - 1, ARCHIVE).astype(int)])

    def propose(self, points: Array, rng: Generator) -> Candidates:
        assert self._archive is not None and self._jitter is not None, "prepare comes first"
        first, second = self._archive[rng.integers(len(self._archive), size=(2, len(points)))]
        multiple = np.where(rng.random((len(points), 1)) < WHOLE_JUMPS, 1.0, self._size)
        return Candidates(
            points + multiple * (first - second + rng.standard_normal(points.shape) @ self._jitter.T), 0.0
        )
