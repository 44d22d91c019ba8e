"""A one-dimensional density, tabulated around a set of draws and normalized."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._figure import BINS, whole, window
from mcmckit.errors import DensityError, InputError

LogDensity: TypeAlias = Callable[[Array], Array]
"""From points inside the bounds, `(n, dim)`, to `(n,)`."""

_CELLS = 600  # Across the draws, again by their quantiles, and in each tail: the integral is good to about 0.1%.
_FARTHEST = 100  # The tails are followed for this many widths of the draws.
_NEAREST = 1e-12  # Cells shrink to this share of that width at a bound, where a density may have a pole.
_UNSEEN = 0.025  # The view leaves out at most this share of the density's mass on each side.
_MOST_WHOLE = 100_000  # Whole numbers that a mass function is summed over.
MARGIN = 0.05  # The share of its width that is added to each side of a view.


class Curve(NamedTuple):
    """The part of a normalized density that is worth showing."""

    points: Array
    heights: Array
    log_normalizer: float
    edges: Array
    """Bins for the draws."""
    discrete: bool


def evaluate(log_density: LogDensity, points: Array) -> Array:
    """The log-density, with NaN and poles as zero density."""
    with np.errstate(all="ignore"):
        logs = np.asarray(log_density(points), dtype=float)
    if not np.isfinite(logs).any():
        raise DensityError("log_density is nowhere finite around the draws. Check that the two belong together.")
    return np.where(np.isfinite(logs), logs, -np.inf)


def tabulate(draws: Array, log_density: LogDensity, low: float, high: float) -> Curve:
    """The density between `low` and `high`, ends excluded. Draws that are all whole numbers mean a mass function."""
    first, last = window(draws)
    discrete = whole(draws) and np.ptp(draws) > 0
    if discrete:
        if np.ptp(draws) > _MOST_WHOLE:
            raise InputError(f"The draws are whole numbers over {_MOST_WHOLE:,} apart, too many to sum. Use plot.")
        reach = 3 * np.ptp(draws) + BINS
        points = np.arange(draws.min() - reach, draws.max() + reach + 1)
        widths = np.ones_like(points)
    else:
        cuts = _cuts(draws, first, last, low, high)
        points, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    inside = (low < points) & (points < high)
    points, widths = points[inside], widths[inside]
    logs = evaluate(log_density, points[:, None])
    log_normalizer = float(np.logaddexp.reduce(logs + np.log(widths)))
    heights = np.exp(logs - log_normalizer)
    # Mass that the draws missed belongs in the picture.
    ends = points[np.searchsorted(np.cumsum(heights * widths), [_UNSEEN, 1 - _UNSEEN])]
    first, last = min(first, ends[0]), max(last, ends[1])
    if discrete:
        step = np.ceil((last - first + 1) / (2 * BINS))
        edges = np.arange(np.floor(first) - 0.5, last + step, step)
    else:
        margin = MARGIN * (last - first)
        edges = np.unique(np.linspace(max(first - margin, low), min(last + margin, high), 3 * BINS // 2 + 1))
    seen = (edges[0] <= points) & (points <= edges[-1])
    return Curve(points[seen], heights[seen], log_normalizer, edges, bool(discrete))


def _cuts(draws: Array, first: float, last: float, low: float, high: float) -> Array:
    width = last - first
    far, near = width * np.geomspace(1e-3, _FARTHEST, _CELLS), width * np.geomspace(_NEAREST, 0.1, _CELLS // 2)
    middle = [np.linspace(first, last, _CELLS), np.quantile(draws, np.linspace(0, 1, _CELLS))]
    cuts = np.concatenate([*middle, first - far, last + far, low + near, high - near])
    return np.unique(np.clip(cuts, max(low, first - far[-1]), min(high, last + far[-1])))
