"""Patching an envelope where the target stands highest above it: in corners, and far along curved ridges."""

import math

import numpy as np
from numpy.random import Generator

from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.warmup.bound import Peak, climb
from mcmckit.warmup.envelope import capped, cell_bumps, lowest_mixture
from mcmckit.warmup.envelope_mixture import even_mixture
from mcmckit.warmup.envelope_ratio import EnvelopeRatio

PATCHINGS = 6
WORTH_PATCHING = 0.15  # Above this acceptance rate, a patching costs more than it saves in a usual run.
LOOK = 150  # Points for each dimension around each peak: enough for a covariance.
WINDOW_SHAPES = ((3, 0.5), (3, 1.5))
PATCH_SHAPES = ((3, 1), (3, 2))
KEPT_SHARE = 0.2  # Left as it was, so that a patching can lower the envelope nowhere by more than this factor.


def patched(
    ratio: EnvelopeRatio, peak: Peak, seen: Batch, log_mass: float, floor: float, rng: Generator
) -> tuple[EnvelopeRatio, Peak]:
    """Add components at the ratio's peaks and climb again, while acceptance is poor. Returns the best found."""
    evaluator, best = ratio.evaluator, (ratio, peak)
    for _ in range(PATCHINGS):
        size = LOOK * evaluator.dim
        poor = log_mass - peak.log_ratio < math.log(WORTH_PATCHING)
        # The climb that follows must be affordable too, or an unfinished one would pass for a lower peak.
        if not poor or not evaluator.budget.affords(4 * size * len(peak.summits)):
            break
        patches = list(peak.summits)
        for summit in peak.summits:
            near = evaluator(np.vstack([summit.centre, even_mixture([summit], WINDOW_SHAPES).draw(size, rng)]))
            near = near.take(near.log_density > -np.inf)
            patches += cell_bumps(summit, near.points, capped(ratio.score(near).log_ratio), 1)
            seen = concatenate([seen, near])
        seen = seen.take(seen.log_density >= floor)
        added = even_mixture(patches, PATCH_SHAPES)
        envelope = lowest_mixture(ratio.envelope.blended(added, 0.5), seen).blended(ratio.envelope, KEPT_SHARE)
        ratio = EnvelopeRatio(evaluator, envelope)
        peak = climb(ratio, ratio.score(seen), envelope, floor, rng)
        if peak.log_ratio < best[1].log_ratio:
            best = ratio, peak
    return best
