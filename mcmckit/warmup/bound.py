"""Finding the greatest ratio of a target to a proposal."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.warmup.envelope_mixture import Bump, Envelope
from mcmckit.warmup.envelope_ratio import Ratio, Scored

CLIMBERS = 6  # Each starts at the best point under a different component of the envelope.
FIRST_STEP = 0.25  # In units of that component's width.
LEVEL = 1e-6  # A climber stops when the log ratio changes less than this around it.
MOVES = 60  # For each dimension, up to `MOST_MOVES`. A smooth peak or an edge takes about 25.
MOST_MOVES = 240
MEMORY = 0.7  # How much of its heading a climber keeps, which carries it along a ridge.
THIN_SHARE = 1e-3  # The share of the target's mass that counts as its thin end, which a sample can still place.
DEPTH = 12.0  # The search goes this far in log-density below that end. Further out, rounding swamps the ratio.


class Peak(NamedTuple):
    """The greatest log ratio found, and where, in the user's coordinates."""

    log_ratio: float
    value: Array
    summits: list[Bump]
    """Where each climber ended, in unconstrained space, with the shape of the component it began under."""


def search_floor(log_density: Array, log_weights: Array) -> float:
    """From a weighted sample of the target, the log-density below which it has next to no mass."""
    if not (log_weights > -np.inf).any():
        return np.inf
    order = np.argsort(log_density)
    shares = np.cumsum(np.exp(log_weights[order] - np.logaddexp.reduce(log_weights)))
    return float(log_density[order][np.searchsorted(shares, THIN_SHARE)]) - DEPTH


def climb(ratio: Ratio, seen: Scored, guide: Envelope, floor: float, rng: Generator) -> Peak:
    """Climb the ratio from the best points seen, where the target's log-density is above `floor`.

    This is a pattern search: the peak is often on an edge of the support or at a kink, where a gradient misleads.
    `guide` gives the size and shape of the steps.
    """
    heights = _heights(seen, floor)
    order = np.argsort(-heights, kind="stable")[: max(1, np.isfinite(heights).sum())]
    owners = guide.owners(seen.batch.points[order])
    firsts = np.sort(np.unique(owners, return_index=True)[1])[:CLIMBERS]
    starts = order[firsts]
    points, values, heights = seen.batch.points[starts], seen.batch.values[starts], heights[starts]
    bases = FIRST_STEP * np.array([guide.bumps[owner].basis for owner in owners[firsts]])
    headings, dim = np.zeros_like(points), points.shape[1]
    active = np.flatnonzero(np.isfinite(heights))
    for _ in range(min(MOVES * dim, MOST_MOVES)):
        if not len(active) or not ratio.evaluator.budget.affords(len(active) * (2 * dim + 1)):
            break
        axes = np.swapaxes(bases[active] @ np.linalg.qr(rng.standard_normal((dim, dim)))[0], 1, 2)
        steps = np.concatenate([axes, -axes, headings[active, None]], axis=1)
        tried = ratio.score(ratio.evaluate((points[active, None] + steps).reshape(-1, dim)))
        reached = _heights(tried, floor).reshape(steps.shape[:2])
        gains = reached - heights[active, None]
        best = gains.argmax(axis=1)
        rose = gains.max(axis=1) > 0
        movers, rows = active[rose], (np.arange(len(active)) * steps.shape[1] + best)[rose]
        headings[active] *= MEMORY
        headings[movers] += tried.batch.points[rows] - points[movers]
        points[movers], values[movers] = tried.batch.points[rows], tried.batch.values[rows]
        heights[movers] = reached.ravel()[rows]
        bases[active] *= np.where(rose, 1.5, 0.4)[:, None, None]
        inside = np.isfinite(gains[:, :-1])
        active = active[~inside.any(axis=1) | (inside & (np.abs(gains[:, :-1]) > LEVEL)).any(axis=1)]
    summits = [Bump(point, guide.bumps[owner].basis) for point, owner in zip(points, owners[firsts], strict=True)]
    return Peak(float(heights.max()), values[heights.argmax()], summits)


def _heights(scored: Scored, floor: float) -> Array:
    counts = (scored.batch.log_density >= floor) & np.isfinite(scored.log_ratio)
    return np.where(counts, scored.log_ratio, -np.inf)
