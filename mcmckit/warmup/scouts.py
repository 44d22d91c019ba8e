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
FROM_A_SHELL = 2
OUT_OF_LINE = 8.0  # In quartile deviations: over five standard ones.
MOST_DOUBTFUL = 3  # Climbs, for each known mode, from scouts with no valley before them.
SPARSE = 200  # Scouts for each coordinate that move little else.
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


def scout_count(dim: int) -> int:
    """The share of directions that lead to another hill falls fast with `dim`, until no number would be enough."""
    return int(np.clip(dim**4, 1500, 12_000)) if dim <= 16 else 4000


def scatter(evaluator: Evaluator, modes: Sequence[Mode], count: int, rng: Generator) -> Array:
    """Scouts: half in shells about the modes and half dispersed. Some move only one or two coordinates."""
    dim, logarithmic = evaluator.dim, evaluator.space.logarithmic
    groups = []
    for mode in modes:
        share = -(-count // (2 * len(modes)))
        directions = rng.standard_normal((share, dim))
        radii = (np.sqrt(dim) + 2) * np.exp(rng.uniform(0, np.log(FARTHEST / 3), (share, 1)))
        offsets = (radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)) @ mode.basis.T
        offsets /= np.maximum(1, np.abs(offsets[:, logarithmic]).max(axis=1, initial=0) / LOG_RANGE)[:, None]
        points = np.vstack([mode.point + offsets, dispersed(evaluator, share, rng)])
        sparse = rng.random((len(points), 1)) < min(0.5, SPARSE * dim / count)
        moved = rng.random(points.shape) < np.where(sparse, 0.5 / dim, 1)
        moved[np.arange(len(points)), rng.integers(dim, size=len(points))] = True
        groups.append(np.where(moved, points, mode.point))
    return np.vstack(groups)


def promising(evaluator: Evaluator, scouts: Batch, modes: Sequence[Mode]) -> list[Mode]:
    """The scouts worth a climb, best first, each with the basis of its nearest mode.

    Around a lone mode all points at one distance fall about as far below it. So in each shell, the scout that falls
    least for its distance is the likeliest to stand on another hill. It does if a valley lies between it and the
    mode, and it may if it is far out of line with the rest of its shell.
    """
    scouts = scouts.take(np.isfinite(scouts.log_density))
    if not len(scouts.points):
        return []
    distances = np.array([mode.distance(scouts.points) for mode in modes])
    tops = np.array([mode.log_density for mode in modes])
    nearest = (tops[:, None] - distances**2 / 2).argmax(axis=0)
    distance = distances[nearest, np.arange(len(nearest))]
    falls = (tops[nearest] - scouts.log_density + 1) / (distance**2 / 2 + 1)  # 1 for a normal density.
    shells = np.log(np.maximum(distance / (np.sqrt(evaluator.dim) + 1), 1 / SHELL)) / np.log(SHELL)
    shells = np.floor(shells * min(1, MAX_SHELLS / max(shells.max(), 1)))
    chosen, odd = [], []
    for shell in np.unique(shells):
        members = np.flatnonzero(shells == shell)
        low, middle = np.quantile(falls[members], [0.25, 0.5])
        best = members[np.argsort(falls[members])[:FROM_A_SHELL]]
        best = np.union1d(best, members[scouts.log_density[members].argmax()])
        chosen += best.tolist()
        odd += (falls[best] < low - OUT_OF_LINE * (middle - low) - 1e-3).tolist()
    homes = [modes[index] for index in nearest[chosen]]
    starts = [Mode(scouts.points[i], home.basis, scouts.log_density[i]) for i, home in zip(chosen, homes, strict=True)]
    sure = separated(evaluator, starts, homes) | (falls[chosen] < 0)
    order = np.lexsort((-scouts.log_density[chosen], ~sure))
    doubtful = [starts[index] for index in order if odd[index] and not sure[index]]
    return [starts[index] for index in order if sure[index]] + doubtful[: MOST_DOUBTFUL * len(modes)]


def separated(evaluator: Evaluator, these: Sequence[Mode], those: Sequence[Mode]) -> Array:
    """For each pair, whether the density dips on the straight line between them."""
    ends = np.array([[mode.point for mode in side] for side in (these, those)])
    between = ends[0] + CROSSING[:, None, None] * (ends[1] - ends[0])
    heights = evaluator(between.reshape(-1, evaluator.dim)).log_density.reshape(len(CROSSING), -1)
    profile = np.vstack([[mode.log_density for mode in these], heights, [mode.log_density for mode in those]])
    rim = np.minimum(np.maximum.accumulate(profile), np.maximum.accumulate(profile[::-1])[::-1])
    return np.asarray((profile < rim - VALLEY).any(axis=0))
