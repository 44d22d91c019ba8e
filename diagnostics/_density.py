"""Draws against the density that they should follow, and against a rejection sampler's envelope."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._curve import MARGIN, Curve, LogDensity, evaluate, tabulate
from mcmckit.diagnostics._draws import Draws
from mcmckit.diagnostics._figure import panels, window
from mcmckit.diagnostics._read import read
from mcmckit.errors import InputError, InputTypeError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE = (6.4, 4.0)
_GRID = 100  # Points a side: smooth contours for 10,000 evaluations.
_MASSES = (0.99, 0.9, 0.5)
_HEADROOM = 4  # A curve is cut off at this many times the tallest bar, lest a pole flatten all else.


def plot_density(
    draws_or_trace: Any, log_density: Callable[[Any], Any], *, bounds: Any = None, axes: Any = None
) -> "Figure":
    """Draw a histogram against the density in one dimension, or the draws over its contours in two.

    Takes whatever `check` takes, holding one scalar or two. `log_density` gets a float, or an array of two, and is
    normalized numerically. It is never called on or outside `bounds`: `(low, high)`, or such a pair for each scalar.
    One scalar whose draws are all whole numbers is taken to have a mass function. Returns the Matplotlib figure.
    """
    draws = read(draws_or_trace)
    return draw_density(draws, _batched(log_density, "log_density"), _limits(bounds, len(draws.names)), axes)


def plot_envelope(
    draws_or_trace: Any,
    log_density: Callable[[float], Any],
    log_envelope: Callable[[float], Any],
    *,
    bounds: Any = None,
    axes: Any = None,
) -> "Figure":
    """Draw a one-dimensional density under its rejection envelope, with the accepted draws.

    `log_envelope(x)` is `log_bound + proposal.logpdf(x)`. Both curves are divided by the density's integral. The
    other arguments are those of `plot_density`. Returns the Matplotlib figure.
    """
    draws = read(draws_or_trace)
    functions = _batched(log_density, "log_density"), _batched(log_envelope, "log_envelope")
    return draw_envelope(draws, *functions, _limits(bounds, len(draws.names)), axes)


def draw_density(draws: Draws, log_density: LogDensity, limits: Array, axes: Any) -> "Figure":
    """`plot_density`, for a function of batches and `limits` of shape `(dim, 2)`."""
    values = _points(draws, "plot_density", "one or two", 2)
    if len(values) == 2:
        return _contours(draws.names, values, log_density, limits, axes)
    curve = tabulate(values[0], log_density, *limits[0])
    figure, grid = panels(axes, (1, 1), _SIZE)
    _histogram(grid[0, 0], draws.names[0], values[0], curve, curve.heights)
    return figure


def draw_envelope(
    draws: Draws, log_density: LogDensity, log_envelope: LogDensity, limits: Array, axes: Any
) -> "Figure":
    """`plot_envelope`, for functions of batches and `limits` of shape `(1, 2)`."""
    values = _points(draws, "plot_envelope", "one", 1)[0]
    curve = tabulate(values, log_density, *limits[0])
    with np.errstate(all="ignore"):
        top = np.exp(log_envelope(curve.points[:, None]) - curve.log_normalizer)
    figure, grid = panels(axes, (1, 1), _SIZE)
    panel = grid[0, 0]
    panel.plot(curve.points, top, "_" if curve.discrete else "--", color="C3", label="envelope")
    panel.fill_between(
        curve.points, curve.heights, top, where=top > curve.heights, color="C3", alpha=0.12, lw=0, label="rejected"
    )
    _histogram(panel, draws.names[0], values, curve, top)
    return figure


def _points(draws: Draws, caller: str, allowed: str, most: int) -> Array:
    """The finite draws, `(dim, n)`."""
    if len(draws.names) > most:
        raise InputError(
            f"{caller} is for {allowed} dimension{'s' * (most > 1)}, and these draws have {len(draws.names)}. "
            "Use plot_corner to see them in pairs."
        )
    values = draws.values.reshape(len(draws.names), draws.chains * draws.length)
    values = values[:, np.isfinite(values).all(axis=0)]
    if values.size == 0:
        raise InputError("There are no finite draws to plot. The report says why.")
    return values


def _histogram(panel: "Axes", name: str, values: Array, curve: Curve, top: Array) -> None:
    bars = np.histogram(values, curve.edges)[0] / (len(values) * np.diff(curve.edges))
    hidden = np.mean((values < curve.edges[0]) | (values > curve.edges[-1]))
    label = f"draws ({hidden:.0%} out of view)" if hidden >= 0.01 else "draws"
    panel.stairs(bars, curve.edges, fill=True, color="C0", alpha=0.45, label=label)
    panel.plot(curve.points, curve.heights, "o" if curve.discrete else "-", color="C1", markersize=4, label="density")
    tallest = max(bars.max(), min(max(np.nanmax(top), curve.heights.max()), _HEADROOM * bars.max()))
    panel.set(xlim=curve.edges[[0, -1]], ylim=(0, 1.18 * tallest), ylabel="density")
    panel.set_xlabel(name, parse_math=False)
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False, ncols=4, loc="upper center", fontsize=9)


def _contours(names: list[str], values: Array, log_density: LogDensity, limits: Array, axes: Any) -> "Figure":
    sides = []
    for series, (low, high) in zip(values, limits, strict=True):
        first, last = window(series)
        margin = 2 * MARGIN * (last - first)
        sides.append(np.linspace(max(first - margin, low), min(last + margin, high), _GRID + 2)[1:-1])
    x, y = np.meshgrid(*sides)
    points = np.column_stack([x.ravel(), y.ravel()])
    inside = ((limits[:, 0] < points) & (points < limits[:, 1])).all(axis=1)
    logs = np.full(len(points), -np.inf)
    logs[inside] = evaluate(log_density, points[inside])
    heights = np.exp(logs - logs.max())
    falling = np.sort(heights)[::-1]
    levels = falling[np.searchsorted(np.cumsum(falling) / falling.sum(), _MASSES)]
    figure, grid = panels(axes, (1, 1), (5.5, 5.0))
    panel = grid[0, 0]
    panel.plot(*values, ".", color="C0", markersize=2, alpha=0.3, rasterized=True)
    panel.contour(x, y, heights.reshape(x.shape), np.unique(levels), colors="C1", zorder=3)
    panel.set(xlim=sides[0][[0, -1]], ylim=sides[1][[0, -1]])
    panel.set_title("Draws, and contours around 50, 90 and 99% of the mass in view", fontsize=9)
    panel.set_xlabel(names[0], parse_math=False)
    panel.set_ylabel(names[1], parse_math=False)
    return figure


def _batched(function: Callable[[Any], Any], argument: str) -> LogDensity:
    if not callable(function):
        raise InputTypeError(f"{argument} must be a function of one point, not {type(function).__name__}.")

    def at(point: Array) -> float:
        returned = function(float(point[0]) if len(point) == 1 else point.copy())
        number = np.asarray(returned[0] if isinstance(returned, tuple) else returned)
        if number.size != 1 or number.dtype.kind not in "iuf":
            raise InputTypeError(f"{argument} returned {returned!r} at {point}. It must return one real number.")
        return float(number.item())

    return lambda points: np.array([at(point) for point in points])


def _limits(bounds: Any, dim: int) -> Array:
    refusal = InputError(f"bounds is {bounds!r}. Give (low, high) with low below high, or a pair for each dimension.")
    try:
        pairs = [bounds] if bounds is None or any(map(np.isscalar, bounds)) else bounds
        ends = np.array([(None, None) if pair is None else pair for pair in pairs], dtype=float)
        ends = np.broadcast_to(ends[:1] if np.isnan(ends).all() else ends, (dim, 2))
    except (TypeError, ValueError):
        raise refusal from None
    limits = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
    if not (limits[:, 0] < limits[:, 1]).all():
        raise refusal
    return limits
