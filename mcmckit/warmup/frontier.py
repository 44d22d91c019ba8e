"""Following the target beyond the edge of the mixture, patch by patch.

The thin end of a curved ridge holds too little mass to pull a fit towards it, yet may hold much of the variance, and
candidates seldom land on it. So climb density² / mixture, whose integral is the variance of the importance weights,
and put a component on each of its peaks (after Raftery and Bao 2010).
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.restricted import Restricted
from mcmckit.warmup.climb import Mode, climb
from mcmckit.warmup.mixture import StudentMixture

SUSPECT = np.log(0.5)  # A climb begins only where the target is at least this dense, against the mixture.
THIN = np.log(8.0)  # A patch goes where it is this much denser,
LIGHTEST = np.log(1e-5)  # if it would hold this share of the mass.
GENEROUS, WIDER, HEAVIEST = 2.0, 1.8, 0.03  # Its weight over that mass, its width over the peak's, its greatest weight.
AT_ONCE, MAX_ROUNDS, STEPS = 6, 12, 6
SPARE_ROUNDS = 1  # Once a patch has been needed, this many rounds may find none before the search ends.
FIRST_ROUND, ALL_ROUNDS = 1000, 30_000  # Evaluations.


class _Misfit(Restricted):
    """The log of density² / mixture."""

    def __init__(self, whole: Evaluator, mixture: StudentMixture) -> None:
        self._mixture = mixture
        super().__init__(whole, whole.start.points[0], np.ones(whole.dim, dtype=bool))

    def __call__(self, points: Array) -> Batch:
        batch = self._whole(points)
        return batch._replace(log_density=np.fmax(2 * batch.log_density - self._mixture.log_density(points), -np.inf))


def extend(
    evaluator: Evaluator, mixture: StudentMixture, seen: Batch, log_total: float, rng: Generator
) -> StudentMixture:
    """The mixture with patches. `seen` are evaluated points, and `log_total` is the log of the target's integral."""
    each, price = 30 + 5 * mixture.dim, STEPS * (mixture.dim + 2) ** 2 // 2
    fresh, began, spare = mixture, evaluator.budget.evaluations, 0
    for round_ in range(MAX_ROUNDS):
        climbs = AT_ONCE if round_ else int(np.clip(FIRST_ROUND // price, 2, AT_ONCE))
        if not evaluator.budget.affords(climbs * (price + each)) or evaluator.budget.evaluations > began + ALL_ROUNDS:
            break
        # Light components lie at the edge, and would hardly be drawn from by their weights.
        outward = fresh.take(np.arange(len(fresh.weights)), 1 / fresh.weights)
        seen = concatenate([seen, evaluator(outward.draw(2 * climbs * each, rng))])
        seen = seen.take(seen.log_density - log_total - mixture.log_density(seen.points) > SUSPECT)
        starts = _starts(mixture, seen, climbs)
        for start in starts:  # No place is tried twice.
            seen = seen.take(start.distance(seen.points) > _apart(mixture))
        patches = []
        for summit in climb(_Misfit(evaluator, mixture), starts, [], False, STEPS) if starts else []:
            peak = summit.mode
            patch = StudentMixture.around([replace(peak, basis=WIDER * peak.basis)], mixture.df)
            height = float(evaluator(peak.point[None]).log_density[0]) - log_total
            log_mass = height - float(patch.log_density(patch.centres)[0])
            if height - mixture.log_density(patch.centres)[0] > THIN and log_mass > LIGHTEST:
                mixture = mixture.joined(patch, min(GENEROUS * float(np.exp(min(log_mass, 0))), HEAVIEST))
                patches.append(len(mixture.weights) - 1)
        if patches:
            spare = SPARE_ROUNDS
            fresh = mixture.take(np.array(patches), np.ones(len(patches)))
        elif (spare := spare - 1) < 0:
            break
    return mixture


def _apart(mixture: StudentMixture) -> float:
    """In widths: two points of one component are seldom farther from each other."""
    return float(2 * np.sqrt(mixture.dim) + 1)


def _starts(mixture: StudentMixture, seen: Batch, count: int) -> list[Mode]:
    """The outermost and the worst-fitted points by turns, each with the shape of its nearest component."""
    starts: list[Mode] = []
    if len(seen.points) <= 2 * mixture.dim:
        return starts
    covered = mixture.log_density(seen.points)
    whitened = seen.points @ mixture.inverses[np.argmax(mixture.weights)].T
    leverage = (np.linalg.qr(whitened - whitened.mean(axis=0))[0] ** 2).sum(axis=1)
    scores = np.array([leverage, seen.log_density - covered])
    while len(starts) < count and np.isfinite((turn := scores[len(starts) % 2]).max()):
        point = seen.points[row := int(turn.argmax()), None]
        nearest = mixture.log_terms(point, mixture.squared_distances(point)).argmax() % len(mixture.weights)
        starts.append(Mode(point[0], mixture.bases[nearest], float(2 * seen.log_density[row] - covered[row])))
        scores[:, ~(starts[-1].distance(seen.points) > _apart(mixture))] = -np.inf
    return starts
