"""Histograms of ranks that should be uniform."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._figure import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST, COLUMNS, BINS = 9, 3, 10


def plot_ranks(ranks: Mapping[str, Array], levels: int, title: str, axes: Any) -> "Figure":
    """The first few histograms, each against the band that holds a bar of uniform ranks 99 times in 100."""
    from scipy import stats

    names = list(ranks)[: MOST if axes is None else np.size(axes)]
    columns = min(len(names), COLUMNS)
    shape = (-(-len(names) // columns), columns) if np.ndim(axes) < 2 else np.shape(axes)
    shape = (1, np.size(axes)) if axes is not None and np.ndim(axes) < 2 else (shape[0], shape[1])
    figure, grid = panels(axes, shape, (max(6.5, 3.2 * columns), 2.2 * shape[0] + 0.8))
    for name, panel in zip(names, grid.flat, strict=False):
        panel.axhspan(*stats.binom(len(ranks[name]), 1 / BINS).interval(0.99), color="0.5", alpha=0.2, linewidth=0)
        panel.hist(ranks[name], np.linspace(0, levels, BINS + 1), rwidth=0.85)
        panel.set_title(name, parse_math=False, fontsize=10)
        panel.set_xlabel("rank of the true value")
    for panel in grid.flat[len(names) :]:
        panel.set_axis_off()
    if axes is None:
        figure.suptitle(textwrap.fill(title, int(12 * figure.get_figwidth())), parse_math=False, fontsize=10)
    return figure
