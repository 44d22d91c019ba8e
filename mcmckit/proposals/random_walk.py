"""The normal random walk."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.proposals.base import Candidates, History, Proposal, Setting, nudged
from mcmckit.warmup.moments import shrunk, weighted_moments

# Optimal for a normal target as dim grows (Roberts, Gelman and Gilks 1997); in one dimension the rate is 0.44.
BEST_STEP, BEST_RATE = 2.38, 0.234


@dataclass(frozen=True, eq=False)
class RandomWalk(Proposal):
    """Add a normal step.

    With `scale` (a deviation, or one for each coordinate) or `covariance` the step is fixed, and is taken in your
    own coordinates. With neither, warm-up learns its covariance and size in unconstrained space.
    """

    scale: Any = None
    covariance: Any = None

    def __post_init__(self) -> None:
        if self.scale is not None and self.covariance is not None:
            raise InputError("RandomWalk got both scale and covariance. Give one of them.")
        if self.scale is not None and not np.all((np.asarray(self.scale) > 0) & np.isfinite(self.scale)):
            raise InputError(f"RandomWalk's scale is {self.scale!r}. Give positive deviations.")
        if self.covariance is not None:
            matrix = np.atleast_2d(self.covariance)
            symmetric = matrix.shape == matrix.T.shape and np.allclose(matrix, matrix.T, atol=0)
            try:
                np.linalg.cholesky(matrix if symmetric else -np.eye(1))
            except np.linalg.LinAlgError:
                raise InputError("RandomWalk's covariance must be a symmetric, positive definite matrix.") from None

    def propose(self, points: Array, rng: Generator) -> Candidates:
        noise = rng.standard_normal(points.shape)
        if self.covariance is not None:
            return Candidates(points + noise @ np.linalg.cholesky(np.atleast_2d(self.covariance)).T, 0.0)
        return Candidates(points + noise * (1.0 if self.scale is None else self.scale), 0.0)

    def prepare(self, setting: Setting) -> Proposal:
        if self.scale is None and self.covariance is None:
            return TunedWalk(setting.mixture.basis, BEST_STEP / np.sqrt(setting.dim))
        setting._require_full_dimension("A fixed RandomWalk")
        if setting.evaluator.space.whole.any():
            raise InputError(
                "A fixed RandomWalk never lands on an integer. Use RandomWalk() with no scale, or IntegerStep()."
            )
        size = setting.evaluator.space.size
        given = np.shape(self.scale) if self.covariance is None else np.atleast_2d(self.covariance).shape[:1]
        if given not in ((), (size,)):
            raise InputError(f"RandomWalk's step has shape {given}, but the target has {size} coordinates.")
        return self


@dataclass(frozen=True, eq=False)
class TunedWalk(Proposal):
    """A normal step with covariance size² basis basisᵀ."""

    basis: Array
    size: float
    unconstrained = True

    def propose(self, points: Array, rng: Generator) -> Candidates:
        return Candidates(points + self.size * rng.standard_normal(points.shape) @ self.basis.T, 0.0)

    def tune(self, acceptance: float, gain: float) -> Proposal:
        return replace(self, size=nudged(self.size, acceptance, BEST_RATE + 0.2 / len(self.basis), gain))

    def adapt(self, history: History) -> Proposal:
        offsets = (history.points - history.points.mean(axis=0)).reshape(-1, len(self.basis))
        if not offsets.any():
            return self
        scales = np.linalg.norm(self.basis, axis=1)
        whitened = np.linalg.lstsq(self.basis / scales[:, None], (offsets / scales).T, rcond=1e-15)[0].T
        whitened /= np.sqrt((whitened**2).mean())  # The overall size is `tune`'s to find.
        weights, size = np.full((1, len(offsets)), 1 / len(offsets)), np.array([history.worth * len(offsets)])
        return replace(self, basis=self.basis @ shrunk(*weighted_moments(whitened[None], weights), size)[1][0])
