"""Looking for hills that the known modes don't account for, at one evaluation a place."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.climb import Mode

LOG_RANGE = 5.0  # Scouts stay within e^5 of a mode or the start in a logarithmic coordinate.
FARTHEST = 100.0  # In widths beyond the bulk of a mode.
SHELL = 1.3  # The ratio of the outer to the inner radius of a shell.
MAX_SHELLS = 30
CROSSING = np.array([0.08, 0.25, 0.5, 0.75, 0.92])  # Where to look for a valley on the way to a mode.
VALLEY = 0.5  # The least depth, in log-density, that counts as one.


def dispersed(evaluator: Evaluator, count: int, rng: Generator) -> Array:
    """Points on the scale that the start and the bounds suggest, from a third of it to thirty times."""
    start, logarithmic = evaluator.start.points[0], evaluator.space.logarithmic
    spread = np.maximum(np.abs(start), 1) * np.exp(rng.uniform(np.log(0.3), np.log(30), (count, 1)))
    shape = (count, evaluator.dim)
    wide = np.where(rng.random((count, 1)) < 0.5, start, np.clip(start, -1, 1)) + np.clip(
        rng.logistic(size=shape), -LOG_RANGE, LOG_RANGE
    )
    return np.asarray(np.where(logarithmic, wide, start + spread * rng.standard_normal(shape)))


def scatter(evaluator: Evaluator, modes: Sequence[Mode], count: int, rng: Generator) -> Array:
    """Scouts: half in shells about the modes and half dispersed; of each, half move only one or two coordinates."""
    dim, logarithmic = evaluator.dim, evaluator.space.logarithmic
    groups = []
    for mode in modes:
        share = -(-count // (2 * len(modes)))
        directions = rng.standard_normal((share, dim))
        radii = (np.sqrt(dim) + 2) * np.exp(rng.uniform(0, np.log(FARTHEST / 3), (share, 1)))
        offsets = (radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)) @ mode.basis.T
        offsets /= np.maximum(1, np.abs(offsets[:, logarithmic]).max(axis=1, initial=0) / LOG_RANGE)[:, None]
        points = np.vstack([mode.point + offsets, dispersed(evaluator, share, rng)])
        moved = rng.random(points.shape) < np.where(rng.random((len(points), 1)) < 0.5, 1, 0.5 / dim)
        moved[np.arange(len(points)), rng.integers(dim, size=len(points))] = True
        groups.append(np.where(moved, points, mode.point))
    return np.vstack(groups)


def promising(evaluator: Evaluator, scouts: Batch, modes: Sequence[Mode]) -> list[Mode]:
    """The scouts worth a climb, best first, each with the basis of its nearest mode.

    Around a lone mode all points at one distance are about as high, so the highest of each shell is the one most
    likely to stand on another hill. It does if a valley lies between it and the mode.
    """
    scouts = scouts.take(np.argsort(-scouts.log_density)[: np.isfinite(scouts.log_density).sum()])
    if not len(scouts.points):
        return []
    distances = np.array([mode.distance(scouts.points) for mode in modes])
    shells = np.log(np.maximum(distances.min(axis=0) / (np.sqrt(evaluator.dim) + 1), 1 / SHELL)) / np.log(SHELL)
    shells = np.floor(shells * min(1, MAX_SHELLS / max(shells.max(), 1)))
    first = np.unique(shells, return_index=True)[1]
    rest = np.setdiff1d(np.arange(len(shells)), first)
    chosen = np.sort(np.r_[first, rest[np.unique(shells[rest], return_index=True)[1]]])
    homes = [modes[index] for index in distances.argmin(axis=0)[chosen]]
    starts = [Mode(scouts.points[i], home.basis, scouts.log_density[i]) for i, home in zip(chosen, homes, strict=True)]
    apart = separated(evaluator, starts, homes)
    return [
        start
        for start, home, valley in zip(starts, homes, apart, strict=True)
        if valley or start.log_density > home.log_density + VALLEY
    ]


def separated(evaluator: Evaluator, these: Sequence[Mode], those: Sequence[Mode]) -> Array:
    """For each pair, whether the density dips on the straight line between them."""
    ends = np.array([[mode.point for mode in side] for side in (these, those)])
    between = ends[0] + CROSSING[:, None, None] * (ends[1] - ends[0])
    heights = evaluator(between.reshape(-1, evaluator.dim)).log_density.reshape(len(CROSSING), -1)
    profile = np.vstack([[mode.log_density for mode in these], heights, [mode.log_density for mode in those]])
    rim = np.minimum(np.maximum.accumulate(profile), np.maximum.accumulate(profile[::-1])[::-1])
    return np.asarray((profile < rim - VALLEY).any(axis=0))
