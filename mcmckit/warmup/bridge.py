"""The integral of a density, by bridge sampling between it and a normalized proposal (Meng and Wong 1996)."""

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._steering import rough_ess

ITERATIONS = 100
STRETCHES = 5
FEWEST = 20  # Steps.


def bridge(at_draws: Array, at_candidates: Array) -> tuple[float, float] | None:
    """The log of the integral and its standard error, from log(density / proposal) at two sets of points.

    `at_draws`, `(steps, chains)`, is at draws from the density, and `at_candidates` at independent draws from the
    proposal. Every term is bounded, so heavy tails in the ratio can't hide the error, as they do in a plain mean.
    """
    if len(at_draws) < FEWEST or not np.isfinite(at_candidates).any() or not np.isfinite(at_draws).all():
        return None
    effective = min(float(rough_ess(at_draws.T[:, :, None])[0]), at_draws.size)
    odds = np.log(max(effective, 1) / len(at_candidates))
    estimate = float(np.median(at_draws))
    for _ in range(ITERATIONS):
        rising = (1 + np.tanh((at_candidates - estimate + odds) / 2)) / 2
        falling = (1 - np.tanh((at_draws - estimate + odds) / 2)) / 2
        change = float(np.log(rising.mean() + 1e-300) - np.log(falling.mean() + 1e-300) - odds)
        estimate += float(np.clip(change, -20, 20))
        if abs(change) < 1e-5:
            break
    # The error of Frühwirth-Schnatter (2004).
    # A long stay where the proposal is thin shows in the means of stretches of the chains, if not in the ESS.
    stretches = np.array([part.mean(axis=0) for part in np.array_split(falling, STRETCHES)])
    of_draws = max(falling.var() / max(effective, 1), stretches.var(ddof=1) / stretches.size)
    variance = rising.var() / rising.mean() ** 2 / len(rising) + of_draws / falling.mean() ** 2
    return (estimate, float(np.sqrt(variance))) if np.isfinite(variance) else None
