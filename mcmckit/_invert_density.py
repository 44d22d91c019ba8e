"""Quantiles from an unnormalized density, through a piecewise linear table of it.

The inverters of scipy.stats.sampling work outward from one centre and stop where the density is small, so they lose
any mode beyond a deep valley. This scans every scale first, then refines.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcmckit._elementwise import elementwise
from mcmckit._types import Array
from mcmckit.errors import DensityError

# Distances scanned from each anchor: 0.23% apart over sixty decades, and coarsely nearer in, for a pole.
_FAR = 1e30
_DISTANCES = np.concatenate([np.geomspace(1e-300, 1 / _FAR, 1_000), np.geomspace(1 / _FAR, _FAR, 60_001)])
_EVEN_POINTS = 100_001
# A cell is halved while that moves this share of the mass. The errors then sum to about 1e-7.
_CELL_ERROR = 1e-11
# A local peak this many times its neighbour may be the foot of a tall, narrow mode, however low it is.
_STEEP = 1e3
# The share of the mass that may lie where the table can't follow.
_LOST = 1e-6
# Bounds on memory and time. Halving a scanned cell reaches the spacing of floats in about 50 rounds.
_MOST_POINTS, _MOST_ROUNDS = 4_000_000, 120
# Below this a density's tails are lost to underflow.
_FAINTEST = 1e-290


@np.errstate(over="ignore")  # An infinite total is refused by name.
def invert_density(density: Callable[[Any], Any], low: float, high: float, near: Array, uniforms: Array) -> Array:
    """The quantiles at `uniforms` `(n,)`, in (0, 1). The scan is finest around 0, the ends and `near`."""
    points, values = _refine(density, _scan(low, high, near))
    heights = np.nan_to_num(values)
    masses = _masses(points, heights)
    cumulative = np.concatenate([[0], np.cumsum(masses)])
    _check_nothing_lost(points, values, low, high, cumulative[-1])
    wanted = uniforms * cumulative[-1]
    cell = np.searchsorted(cumulative, wanted).clip(1) - 1
    share = ((wanted - cumulative[cell]) / masses[cell]).clip(0, 1)
    # The root of a t + (1 - 2 a) t^2 / 2 = share / 2, in the form that survives a flat cell.
    a = heights[cell] / (heights[cell] + heights[cell + 1])
    fraction = share / (a + np.sqrt((a * a + (1 - 2 * a) * share).clip(0)))
    return np.asarray(np.minimum(points[cell] + fraction * np.diff(points)[cell], points[cell + 1]))


def _scan(low: float, high: float, near: Array) -> Array:
    anchors = [anchor for anchor in {0.0, low, high, *near} if np.isfinite(anchor)]
    grids = [anchor + side * _DISTANCES for anchor in anchors for side in (-1, 1)]
    if np.isfinite(high - low):
        grids.append(np.linspace(low, high, _EVEN_POINTS))
    points = np.unique(np.concatenate(grids))
    return points[(low < points) & (points < high)]


def _refine(density: Callable[[Any], Any], points: Array) -> tuple[Array, Array]:
    """Halve cells until straight lines fit. Values are NaN where the density is not finite."""
    values = _values(density, points)
    error = np.full(max(len(points) - 1, 0), np.inf)
    for _ in range(_MOST_ROUNDS):
        heights = np.nan_to_num(values)
        middles = points[:-1] / 2 + points[1:] / 2
        rough = (error > _CELL_ERROR * _masses(points, heights).sum()) | _beside_steep_peak(heights)
        rough |= np.isnan(values[:-1]) != np.isnan(values[1:])
        cells = np.flatnonzero(rough & (points[:-1] < middles) & (middles < points[1:]))
        if cells.size == 0:
            return points, values
        if len(points) + len(cells) > _MOST_POINTS:
            break
        found = _values(density, middles[cells])
        error[cells] = np.abs(np.nan_to_num(found) - heights[cells] / 2 - heights[cells + 1] / 2)
        error[cells] *= np.diff(points)[cells]
        points, values = np.insert(points, cells + 1, middles[cells]), np.insert(values, cells + 1, found)
        error = np.insert(error, cells + 1, error[cells])
    raise DensityError("density is too rough to tabulate. Narrow support, or use mcmckit.sample on its logarithm.")


def _beside_steep_peak(heights: Array) -> Array:
    before, here, after = heights[:-2], heights[1:-1], heights[2:]
    peak = (here >= np.maximum(before, after)) & (here / _STEEP > np.minimum(before, after))
    cells = np.zeros(max(len(heights) - 1, 0), dtype=bool)
    cells[:-1] |= peak & (before < here)
    cells[1:] |= peak & (after < here)
    return cells


def _masses(points: Array, heights: Array) -> Array:
    return np.asarray(np.diff(points) * (heights[:-1] / 2 + heights[1:] / 2))


def _values(density: Callable[[Any], Any], points: Array) -> Array:
    values = elementwise(density, points, "density")
    if (values < 0).any():
        index = np.flatnonzero(values < 0)[np.abs(np.abs(points[values < 0]) - 1).argmin()]
        raise DensityError(
            f"density({points[index]:g}) is {values[index]:g}, below zero. Give the density, not its logarithm; "
            "if the formula holds only on an interval, pass support=(low, high)."
        )
    return np.where(np.isfinite(values), values, np.nan)


def _check_nothing_lost(points: Array, values: Array, low: float, high: float, total: float) -> None:
    """Refuse a table that may lack mass: past its ends, where the density is not finite, or between two floats."""
    if not (values > _FAINTEST).any() or total == 0:
        raise DensityError(
            "density is zero, vanishingly small or not finite wherever it was tried. "
            "Say where its mass is, with support=(low, high) or near=[x], or multiply it by a constant."
        )
    if not np.isfinite(total):
        raise DensityError("The integral of density overflows. Divide it by a constant, or pass support=(low, high).")
    known = np.flatnonzero(np.isfinite(values))
    edges = np.concatenate([[low], points[known], [high]])
    heights = np.concatenate([[0], values[known], [0]])
    widths = np.diff(edges)
    unseen = np.concatenate([[True], np.diff(known) > 1, [True]])
    adjacent = np.nextafter(edges[:-1], np.inf) == edges[1:]
    # A tail that falls like a power holds about x f(x) beyond x.
    reach = np.maximum(np.minimum(np.abs(edges[:-1]), np.abs(edges[1:])), 1)
    lost = np.where(unseen, np.maximum(heights[:-1], heights[1:]), adjacent * np.abs(np.diff(heights)))
    lost *= np.minimum(widths, reach)
    if lost.sum() > _LOST * total:
        raise DensityError(
            f"density has mass that can't be measured, near x = {edges[max(lost.argmax(), 1)]:g}: it may be improper, "
            "NaN or infinite there, or too sharp for floats. Pass support=(low, high), or change the variable."
        )
