"""A jump that carries a state to the matching place in another mode.

It needs no good fit to either mode, only that they are alike: curved in the same way, say.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.proposals.base import Candidates, Proposal
from mcmckit.warmup.climb import Mode


class ModeShift(Proposal):
    """Whiten by the nearest mode and colour by another. It is refused unless that one is then the nearest."""

    unconstrained = True

    def __init__(self, modes: Sequence[Mode]) -> None:
        self._centres = np.array([mode.point for mode in modes])
        # Cholesky factors, since a mode's own basis is turned at random against the others.
        upper = np.linalg.qr(np.array([mode.basis.T for mode in modes]))[1]
        diagonals = np.diagonal(upper, axis1=1, axis2=2)
        self._factors = upper.swapaxes(1, 2) * np.sign(diagonals)[:, None, :]
        self._inverses, self._log_volumes = np.linalg.inv(self._factors), np.log(np.abs(diagonals)).sum(axis=1)

    def _nearest(self, points: Array) -> tuple[Array, Array]:
        """Each point's mode, and its place there."""
        whitened = (points - self._centres[:, None]) @ self._inverses.swapaxes(1, 2)
        homes = (whitened**2).sum(axis=2).argmin(axis=0)
        return homes, whitened[homes, np.arange(len(points))]

    def propose(self, points: Array, rng: Generator) -> Candidates:
        old, whitened = self._nearest(points)
        new = (old + rng.integers(1, len(self._centres), len(points))) % len(self._centres)
        candidates = self._centres[new] + (self._factors[new] @ whitened[:, :, None])[:, :, 0]
        log_jacobian = self._log_volumes[new] - self._log_volumes[old]
        return Candidates(candidates, np.where(self._nearest(candidates)[0] == new, log_jacobian, -np.inf))
