"""Fitting the metric of a gradient sampler to draws and their gradients together.

The map that minimises the Fisher divergence from a standard normal has the covariance S that solves
S Cov(g) S = Cov(x). For a normal target that is exact from any `dim + 1` points, however they were drawn.
"""

import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.leapfrog import Metric
from mcmckit.warmup.importance import Guess

KINDS = ("diagonal", "low-rank", "dense")
MAX_RANK = 32
MAX_DENSE_DIM = 400
NOTABLE = 1.4  # A direction joins a low-rank metric if it is stretched or squeezed by more than this.
WORTH_IT = 0.8  # A richer metric costs more a step, so it must cut the held-out misfit to this share.
RIDGE = 1e-10


def diagonal(scales: Array) -> Metric:
    return Metric(scales, np.zeros((0, len(scales))), np.zeros(0))


def embedded(metric: Metric, moving: Array) -> Metric:
    """The metric of some coordinates as one of all, under which the others stay still."""
    if moving.all():
        return metric
    scales, directions = np.zeros(len(moving)), np.zeros((len(metric.stretch), len(moving)))
    scales[moving], directions[:, moving] = metric.scales, metric.directions
    return Metric(scales, directions, metric.stretch)


def first_metric(guess: Guess, moving: Array | slice = slice(None)) -> Metric:
    """The metric to begin with: the covariance of the heaviest component of the first guess."""
    basis = guess.mixture.basis[moving]
    scales = np.sqrt((basis**2).sum(axis=1))
    if len(scales) > MAX_DENSE_DIM:
        return diagonal(scales)
    directions, stretch, _ = np.linalg.svd(basis / scales[:, None], full_matrices=False)
    return Metric(scales, directions.T, np.maximum(stretch, 1e-12))


def describe(metric: Metric) -> str:
    rank = len(metric.stretch)
    return "diagonal" if not rank else "dense" if rank == len(metric.scales) else "low-rank"


def fit_metric(points: Array, gradients: Array, current: Metric) -> Metric:
    """The diagonal, low-rank or dense metric that best whitens held-out draws; both are `(steps, chains, dim)`."""
    half = len(points) // 2
    first, second = ((_centred(points[part]), _centred(gradients[part])) for part in (slice(half), slice(half, None)))
    folds = [
        [_misfit(metric, *test) for metric in _candidates(*training, current)]
        for training, test in ((first, second), (second, first))
    ]
    misfits, choice = np.mean(folds, axis=0), 0
    for index in (1, 2):
        if misfits[index] < WORTH_IT * misfits[choice]:
            choice = index
    everything = _centred(points), _centred(gradients)
    if _misfit(current, *everything) < WORTH_IT * misfits[choice]:
        return current
    return _candidates(*everything, current, diagonal_only=choice == 0)[choice]


def fit_kind(points: Array, gradients: Array, current: Metric, kind: str) -> Metric:
    """As `fit_metric`, for one of the `KINDS`."""
    return _candidates(_centred(points), _centred(gradients), current, kind == "diagonal")[KINDS.index(kind)]


def longest_axis(points: Array, metric: Metric) -> float:
    """The largest standard deviation in whitened space: along a coordinate, or along the first principal axis.

    The axis comes from one half of the draws and its spread from the other, which keeps noise from inflating it.
    """
    half = len(points) // 2
    centred = _centred(points).reshape(points.shape)
    first, second = (metric.whiten(part.reshape(-1, points.shape[2])) for part in (centred[:half], centred[half:]))
    axis = first[np.argmax((first**2).sum(axis=1))]
    for _ in range(10):
        axis = (first @ axis) @ first
        axis /= np.linalg.norm(axis) + 1e-300
    along_coordinates = np.sqrt((first**2).mean(axis=0) / 2 + (second**2).mean(axis=0) / 2).max()
    return float(max(along_coordinates, np.sqrt(((second @ axis) ** 2).mean())))


def _centred(array: Array) -> Array:
    """About each chain's own mean, so that chains in different modes don't inflate the spread."""
    return np.reshape(array - array.mean(axis=0), (-1, array.shape[2]))


def _misfit(metric: Metric, points: Array, gradients: Array) -> float:
    """The Fisher divergence at the best overall scale, which the step size supplies. It is 0 for a perfect fit."""
    misfit = np.sqrt((metric.whiten(points) ** 2).mean() * (metric.force(gradients) ** 2).mean())
    misfit = max(misfit / np.abs((points * gradients).mean()) - 1, 1e-12)
    return float(misfit) if np.isfinite(misfit) else np.inf


def _candidates(points: Array, gradients: Array, current: Metric, diagonal_only: bool = False) -> list[Metric]:
    """The diagonal, low-rank and dense fits."""
    dim = points.shape[1]
    spread, steepness = np.sqrt((points**2).mean(axis=0)), np.sqrt((gradients**2).mean(axis=0))
    scales = np.where(steepness > 0, np.sqrt(spread / steepness), spread)  # A flat density has only its walls.
    scales = np.where(np.isfinite(scales) & (scales > 0), scales, current.scales)
    if diagonal_only or dim == 1:
        return [diagonal(scales)] * 3
    x, g = points / scales, gradients * scales
    span = np.eye(dim)
    if dim > min(MAX_DENSE_DIM, len(x)):  # Work in the few directions that the draws or the gradients stand out in.
        leading = [np.linalg.svd(side[-400:], full_matrices=False)[2][:MAX_RANK] for side in (x, g)]
        span = np.linalg.qr(np.vstack(leading).T)[0].T
        x, g = x @ span.T, g @ span.T
    ridge = RIDGE * (x**2).mean() * np.eye(len(span)) + 1e-300
    root, inverse_root = _powers(g.T @ g / len(g) + ridge, 0.5, -0.5)
    middle = _powers(root @ (x.T @ x / len(x) + ridge) @ root, 0.5)[0]
    variances, axes = np.linalg.eigh(inverse_root @ middle @ inverse_root)
    stretch, directions = np.sqrt(np.clip(variances, 1e-12, 1e12)), axes.T @ span
    notable = np.argsort(-np.abs(np.log(stretch)))[:MAX_RANK]
    notable = notable[np.abs(np.log(stretch[notable])) > np.log(NOTABLE)]
    return [
        diagonal(scales),
        Metric(scales, directions[notable], stretch[notable]),
        Metric(scales, directions, stretch),
    ]


def _powers(matrix: Array, *powers: float) -> list[Array]:
    values, axes = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-18 * values[-1] + 1e-300)
    return [(axes * values**power) @ axes.T for power in powers]
