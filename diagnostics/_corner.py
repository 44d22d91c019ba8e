"""Every pair of scalars, with the divergences marked."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._arviz_plots import scatter_pairs
from mcmckit.diagnostics._choose import Names, caption, named, telling
from mcmckit.diagnostics._figure import DIVERGED, bin_edges, marginal, panels
from mcmckit.diagnostics._read import own_report, read
from mcmckit.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What stays legible on one screen: unasked, and when the user has named them.
_MOST_UNASKED, _MOST_NAMED = 5, 10
_MOST_POINTS = 4000  # More only blacken a panel.
_LABEL_COLUMNS = 18
_MARGIN = 0.04  # Room for a marker at the edge, as a share of the range.


def plot_corner(draws_or_trace: Any, *, var_names: Names = None, axes: Any = None) -> "Figure":
    """Scatter every pair of scalars, with marginals on the diagonal and divergences as red crosses.

    Takes whatever `check` takes. `var_names` picks variables or elements, such as `["tau", "z[0]"]`. Of more than five
    scalars, or ten that are named, it shows the worst-mixing, taking each variable in turn. Long runs are thinned and
    far outliers left out, but every divergence is shown. `axes` is a square grid with a row for each scalar. Returns
    the Matplotlib figure.
    """
    draws, report = named(read(draws_or_trace), var_names), own_report(draws_or_trace)
    if draws.length == 0:
        raise InputError("There are no draws to plot. The report says why.")
    room = _MOST_UNASKED if var_names is None else _MOST_NAMED
    blamed = [problem.parameter for problem in report.problems] if report else []
    shown = telling(draws, room if axes is None else max(math.isqrt(np.size(axes)), 1), blamed)
    count = len(shown.names)
    side = max(4.5, 1 + 1.6 * count)
    figure, grid = panels(axes, (count, count), (side, side))
    values = np.where(np.isfinite(shown.values), shown.values, np.nan)
    flat = values.reshape(count, -1)
    diverged = flat[:, :0] if shown.diverging is None else values[:, shown.diverging]
    if count > 1:
        scatter_pairs(flat[:, :: math.ceil(flat.shape[1] / _MOST_POINTS)], grid)
    labels = [textwrap.fill(name, _LABEL_COLUMNS) for name in shown.names]
    for (row, column), panel in np.ndenumerate(grid):
        if column > row:
            panel.set_visible(False)
            continue
        if column == row:
            marginal(panel, values[row])
        elif diverged.size:
            panel.plot(diverged[column], diverged[row], **DIVERGED)
        bottom, left = row == count - 1, column == 0 < row
        panel.set_xlabel(labels[column] if bottom else "", fontsize=10, parse_math=False, wrap=False)
        panel.set_ylabel(labels[row] if left else "", fontsize=10, parse_math=False, wrap=False)
        panel.tick_params(labelsize=8, labelbottom=bottom, labelleft=left)
        panel.spines[["top", "right"]].set_visible(False)
    hidden = np.zeros(flat.shape[1], dtype=bool)
    for index in np.flatnonzero(np.isfinite(flat).any(axis=1)).tolist():
        low, high = _set_range(grid, index, flat[index], diverged[index])
        hidden |= (flat[index] < low) | (flat[index] > high)
    title = [caption(shown, draws), f"Divergences (red crosses): {diverged.shape[1]:,}." if diverged.size else ""]
    if hidden.any():
        title.append(f"Outlying draws out of view: {hidden.sum():,} of {hidden.size:,}.")
    if axes is None and any(title):
        figure.suptitle("\n".join(filter(None, title)), fontsize=11)
    return figure


def _set_range(grid: Array, index: int, values: Array, diverged: Array) -> tuple[float, float]:
    """Give a scalar one range in its column and its row: that of its histogram, and of every divergence."""
    ends = np.r_[bin_edges(values[np.isfinite(values)]), diverged]
    low, high = np.nanmin(ends), np.nanmax(ends)
    limits = (low - _MARGIN * (high - low), high + _MARGIN * (high - low))
    for panel in grid[index:, index]:
        panel.set_xlim(limits)
        panel.locator_params(axis="x", nbins=4)
    for panel in grid[index, :index]:
        panel.set_ylim(limits)
    return limits
