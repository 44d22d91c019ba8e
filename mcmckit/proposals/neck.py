"""Independent candidates for a funnel's neck, which is measured from the density itself, deeper than any draws reach.

The neck holds too little mass to be fitted, yet much of the variance, and local moves seldom find their way in. But
its cross-section is nearly normal and only shrinks with depth, so the curvature at two depths describes all of it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.restricted import Restricted
from mcmckit.proposals.base import IndependentProposal
from mcmckit.proposals.funnel import FunnelStep
from mcmckit.warmup.climb import Mode, climb
from mcmckit.warmup.mixture import StudentMixture

# Depth is the fall in the log of the neck's width.
SECTIONS = (1.5, 2.5)  # The depths, beyond the deepest draw, at which it is measured.
NARROWS = 0.6  # A direction belongs to the neck if it shrinks to this share from the one to the other.
STEPS = 12
MOUTH = 0.2  # The neck begins where this share of the draws lies deeper.
MEAN_DEPTH, DEEPEST = 1.6, 15.0  # The tail of a log scale falls by e at each unit, or faster. Rounding sets the end.
SHARE = 0.2  # Of the candidates.


@dataclass(frozen=True, eq=False)
class WithNeck(IndependentProposal):
    """A mixture, or else a depth from an exponential law and a point of the cross-section, shrunk to that depth."""

    mixture: StudentMixture
    driver: int
    mouth: float
    slope: float
    """The change in the log of the width, for each unit of the driver."""
    section: StudentMixture
    """Over the other coordinates, as wide as it would be at the mouth."""
    narrow: Array
    """The directions that shrink: a mask over the section's own coordinates."""
    unconstrained = True

    def draw(self, count: int, rng: Generator) -> Array:
        points, chosen = self.mixture.draw(count, rng), rng.random(count) < SHARE
        depths = rng.exponential(MEAN_DEPTH, chosen.sum()) % DEEPEST  # The remainder has the truncated law.
        across = self._stretched(self.section.draw(len(depths), rng), -depths)
        points[chosen] = np.insert(across, self.driver, self.mouth - depths / self.slope, axis=1)
        return points

    def log_density(self, points: Array) -> Array:
        depths = (self.mouth - points[:, self.driver]) * self.slope
        inside = (depths >= 0) & (depths < DEEPEST)
        depths, neck = depths[inside], np.full(len(points), -np.inf)
        across = self._stretched(np.delete(points[inside], self.driver, axis=1), depths)
        along = math.log(abs(self.slope) / MEAN_DEPTH / -math.expm1(-DEEPEST / MEAN_DEPTH)) - depths / MEAN_DEPTH
        neck[inside] = along + self.section.log_density(across) + self.narrow.sum() * depths
        return np.asarray(np.logaddexp(math.log(1 - SHARE) + self.mixture.log_density(points), math.log(SHARE) + neck))

    def _stretched(self, across: Array, logs: Array) -> Array:
        whitened = self.section.whiten(across)[0] * np.exp(logs[:, None] * self.narrow)
        return np.asarray(self.section.centres + whitened @ self.section.bases[0].T)


def with_neck(evaluator: Evaluator, mixture: StudentMixture, funnel: FunnelStep, points: Array) -> WithNeck | None:
    """For a funnel that was found in these draws. None if it doesn't go on narrowing."""
    driver, others = funnel.driver, np.arange(evaluator.dim) != funnel.driver
    ranked = points[np.argsort(funnel.slope * points[:, driver])]
    place, basis, sections = ranked[0].copy(), np.diag(points[:, others].std(axis=0)), []
    for depth in SECTIONS:
        if not evaluator.budget.affords(STEPS * evaluator.dim**2):
            return None
        place[driver] = ranked[0, driver] - depth / funnel.slope
        view = Restricted(evaluator, place.copy(), others)
        if (height := float(view.start.log_density[0])) == -np.inf:
            return None
        sections.append(mode := climb(view, [Mode(place[others], basis, height)], [], False, STEPS)[0].mode)
        place[others], basis = mode.point, mode.basis
    upper, lower = sections
    _, ratios, axes = np.linalg.svd(upper.inverse @ lower.basis)
    if not (narrow := ratios < NARROWS).any():
        return None
    slope = funnel.slope * float(np.log(ratios[narrow]).mean()) / (SECTIONS[0] - SECTIONS[1])
    mouth = float(ranked[int(MOUTH * len(ranked)), driver])
    widened = lower.basis @ axes.T * np.exp(narrow * slope * (mouth - place[driver]))
    section = StudentMixture.around([Mode(lower.point, widened, 0.0)], max(8.0, evaluator.dim**2 / 8))
    return WithNeck(mixture, driver, mouth, slope, section, narrow)
