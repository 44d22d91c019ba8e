"""What all the plots share: their axes, their histograms, and showing once in a notebook."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError, InputTypeError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BINS = 40
# A histogram ends this many central-90% widths past the 5% and 95% quantiles, lest heavy tails leave one bar.
_REACH = 1.0
DIVERGED: dict[str, Any] = {"color": "crimson", "marker": "x", "markersize": 4, "linestyle": "", "label": "diverged"}


def panels(axes: Any, shape: tuple[int, int], size: tuple[float, float], **options: Any) -> tuple["Figure", Array]:
    """The user's axes, or else new ones, as a grid of `shape`, with their figure."""
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes

    if axes is None:
        figure, grid = plt.subplots(*shape, figsize=size, squeeze=False, layout="constrained", **options)
    else:
        grid = np.asarray(axes, dtype=object)
        if not all(isinstance(panel, Axes) for panel in grid.flat):
            raise InputTypeError(f"axes must be Matplotlib axes, as plt.subplots{shape} gives, not {axes!r}.")
        if grid.squeeze().shape != np.empty(shape).squeeze().shape:
            raise InputError(f"axes has the shape {grid.shape}. This plot needs those of plt.subplots{shape}.")
        grid = grid.reshape(shape)
        figure = grid[0, 0].figure.figure  # The second step leads out of a subfigure.
    figure._repr_mimebundle_ = partial(_being_shown, figure)
    return figure, grid


def _being_shown(figure: "Figure", **_: Any) -> dict[str, Any]:
    """A notebook shows a cell's value, then every open figure. Closing one as it is shown prevents a second copy."""
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(figure)
    return {}


def whole(values: Array) -> bool:
    """Whether finite values are all whole numbers, and small enough for that to mean something."""
    return bool((values == np.round(values)).all() and np.abs(values).max() < 2**51)


def window(values: Array) -> tuple[float, float]:
    """The range of finite values, less far outliers. It is never empty."""
    low, high = values.min(), values.max()
    first, last = np.quantile(values, [0.05, 0.95])
    if first < last:
        low, high = max(low, first - _REACH * (last - first)), min(high, last + _REACH * (last - first))
    margin = 0 if low < high else abs(low) / 100 or 1
    return float(low - margin), float(high + margin)


def bin_edges(values: Array) -> Array:
    """Bins for finite values: one for each whole number, where there are few."""
    if whole(values) and np.ptp(values) <= BINS:
        return np.asarray(np.arange(values.min() - 0.5, values.max() + 1))
    return np.asarray(np.unique(np.linspace(*window(values), BINS + 1)))


def marginal(axes: "Axes", values: Array, outlined: int = 0) -> None:
    """A histogram of `(chain, draw)`, with an outline for each of the first `outlined` chains."""
    axes.set_yticks([])
    axes.spines[["left", "top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    axes.locator_params(axis="x", nbins=5)
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return
    edges = bin_edges(finite)
    counts = np.array([np.histogram(chain[np.isfinite(chain)], edges)[0] for chain in values])
    axes.stairs(counts.mean(axis=0), edges, fill=True, color="0.5", alpha=0.35)
    for chain, heights in enumerate(counts[:outlined]):
        axes.stairs(heights, edges, color=f"C{chain}", linewidth=0.8)
    # A stuck chain's spike would flatten the rest.
    axes.set_ylim(0, 1.05 * min(counts.max(), 2 * counts.mean(axis=0).max()))
