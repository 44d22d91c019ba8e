"""A move along a funnel: change the parameter that sets a scale, and rescale what it governs to match.

It is the non-centred parametrisation, found from the draws. No mixture of a few shapes can fill a neck that narrows
without end, and no move of a fixed size can travel it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.proposals.base import Candidates, Proposal

NECK, NEXT = 0.12, 0.45  # The outermost share of the points is compared with those up to this share.
NARROWER = 0.55  # A direction belongs to the funnel if its variance in the neck is under this share of the next.
EVIDENCE = 1.5  # The least loss of log volume from the one to the other that is worth a move.
SHORTEST, LONGEST = np.log([0.15, 1.5])  # The range of step sizes, in deviations of the driver.
DEEPEST = 1e4  # The most weight that one point has for locating the neck, against one at its mouth.


@dataclass(frozen=True, eq=False)
class FunnelStep(Proposal):
    """Add a normal step d to the coordinate `driver`, and stretch the offset from the neck by exp(slope d)."""

    driver: int
    spread: float
    slope: float
    centre: Array
    projector: Array
    """Onto the directions that narrow, `(dim, dim)`. It ignores the driver and leaves it alone."""
    unconstrained = True

    @property
    def depth(self) -> float:
        """How much the log volume changes over one deviation of the driver."""
        return float(abs(self.slope) * self.spread * np.trace(self.projector))

    def propose(self, points: Array, rng: Generator) -> Candidates:
        step = self.spread * np.exp(rng.uniform(SHORTEST, LONGEST, len(points))) * rng.standard_normal(len(points))
        candidates = points + np.expm1(self.slope * step)[:, None] * ((points - self.centre) @ self.projector)
        candidates[:, self.driver] += step
        return Candidates(candidates, self.slope * step * round(np.trace(self.projector)))  # The Jacobian.


def find_funnel(points: Array, smooth: Array) -> FunnelStep | None:
    """The move for the strongest funnel among the `smooth` coordinates of draws `(n, dim)`, if there is one."""
    columns, best = np.flatnonzero(smooth), None
    if len(columns) < 2 or NECK * len(points) < 10 * len(columns):
        return None
    try:
        for driver in columns:
            order = np.argsort(points[:, driver])
            others = columns[columns != driver]
            for ranked in (order, order[::-1]):
                outer = points[ranked[: int(NEXT * len(order))]]
                variances = _narrowing(outer[:, others], int(NECK * len(order)))
                narrow = variances[variances < NARROWER]
                if (loss := -np.log(narrow).sum() / 2) > (EVIDENCE if best is None else best[0]):
                    best = loss, int(driver), others, outer, len(narrow)
        return best and _fit(*best[1:], spread=float(points[:, best[1]].std()))
    except np.linalg.LinAlgError:  # The draws don't span the space yet.
        return None


def _narrowing(outer: Array, neck: int) -> Array:
    """The variances of the first `neck` rows, in directions where the rest have variance 1."""
    root = np.linalg.cholesky(np.atleast_2d(np.cov(outer[neck:].T)))
    return np.asarray(np.linalg.eigvalsh(np.atleast_2d(np.cov(np.linalg.solve(root, outer[:neck].T)))).clip(1e-12))


def _fit(driver: int, others: Array, outer: Array, rank: int, spread: float) -> FunnelStep:
    """Locate the neck by least squares, weighted by depth, and its slope by regression; in turn."""
    depth, rest = outer[:, driver], outer[:, others]
    root = np.linalg.cholesky(np.atleast_2d(np.cov(rest.T)))
    whitened, deep = np.linalg.solve(root, rest.T).T, slice(len(outer) // 2)
    weights = (np.arange(len(outer)) < len(outer) * NECK / NEXT) * 1.0
    for _ in range(3):
        centre = weights @ whitened / weights.sum()
        offsets = whitened - centre
        axes = np.linalg.eigh((offsets.T * weights) @ offsets)[1][:, :rank]
        radii = np.log(((offsets @ axes) ** 2).sum(axis=1) + 1e-300) / 2
        slope = float(np.cov(depth[deep], radii[deep])[0, 1] / (depth[deep].var(ddof=1) + 1e-300))
        weights = np.minimum(np.exp(-2 * slope * (depth - depth[-1])), DEEPEST)
    place, projector = np.zeros(outer.shape[1]), np.zeros((outer.shape[1],) * 2)
    place[others] = root @ centre
    projector[np.ix_(others, others)] = np.linalg.solve(root.T, axes) @ (root @ axes).T
    return FunnelStep(int(driver), spread, slope, place, projector)
