"""The leapfrog step, written once for NumPy and for JAX."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcmckit._types import Array


class Metric(NamedTuple):
    """A linear map A from whitened to unconstrained space: A = diag(scales) (I + Uᵀ diag(stretch - 1) U)."""

    scales: Array
    """`(dim,)`"""
    directions: Array
    """U, with orthonormal rows, `(rank, dim)`."""
    stretch: Array
    """`(rank,)`"""

    def bend(self, vectors: Array, power: float = 1) -> Array:
        """Apply the low-rank factor alone, or a power of it, to each row."""
        if not len(self.stretch):
            return vectors
        bent: Array = vectors + ((vectors @ self.directions.T) * (self.stretch**power - 1)) @ self.directions
        return bent

    def forward(self, whitened: Array) -> Array:
        """A z, for each row z."""
        moved: Array = self.scales * self.bend(whitened)
        return moved

    def whiten(self, offsets: Array) -> Array:
        """The inverse of `forward`."""
        return self.bend(offsets / self.scales, -1)

    def force(self, gradient: Array) -> Array:
        """Aᵀ g: a gradient as it is in whitened space."""
        return self.bend(self.scales * gradient)


class Phase(NamedTuple):
    """A batch of positions and whitened momenta along their trajectories."""

    points: Array
    momentum: Array
    log_density: Array
    gradient: Array
    peak: Array
    """The highest finite energy met so far."""

    @property
    def energy(self) -> Array:
        energy: Array = (self.momentum**2).sum(axis=1) / 2 - self.log_density
        return energy


def leapfrog(
    evaluate: Callable[[Array], tuple[Array, Array]], phase: Phase, step: Array, metric: Metric, xp: Any = np
) -> Phase:
    """One step of size `step`, `(n, 1)`. It is reversible and keeps volume whatever `evaluate` gives as gradient."""
    momentum = phase.momentum + step / 2 * metric.force(phase.gradient)
    points = phase.points + step * metric.forward(momentum)
    log_density, gradient = evaluate(points)
    moved = Phase(points, momentum + step / 2 * metric.force(gradient), log_density, gradient, phase.peak)
    # Zero density is a wall, not a failure of the integrator, so it doesn't count towards a divergence.
    return moved._replace(peak=xp.where(log_density > -np.inf, xp.maximum(phase.peak, moved.energy), phase.peak))


class Plan(NamedTuple):
    """The random numbers for a run of Hamiltonian transitions."""

    momenta: Array
    """`(steps, chains, dim)`"""
    sizes: Array
    """`(steps, chains)`"""
    counts: Array
    """Of leapfrog steps, `(steps,)`."""
    log_uniforms: Array


class Transitions(NamedTuple):
    """What came of them."""

    points: Array
    log_density: Array
    log_ratio: Array
    accepted: Array
    energy: Array
    peak: Array
